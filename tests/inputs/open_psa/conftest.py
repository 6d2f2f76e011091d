from itertools import count

import pytest

import shockbayes as sb


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    """Read the text inside <opsa-mef> of one or more files. It starts on line 2."""
    folder, number = tmp_path_factory.mktemp("trees"), count()

    def read(*bodies, **options):
        paths = [folder / f"tree{next(number)}.xml" for _ in bodies]
        for path, body in zip(paths, bodies, strict=True):
            path.write_text(f"<opsa-mef>\n{body}\n</opsa-mef>", encoding="utf-8")
        return sb.read_open_psa(*paths, **options)

    return read
