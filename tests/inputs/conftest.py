import pytest

import shockbayes as sb

SERIES = sb.System(sb.series("A", "B"))


@pytest.fixture
def save(tmp_path):
    """Write text or bytes to a file, and give its path."""

    def write(content, name="records.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def read(save):
    return lambda content, **options: sb.read_autopsy(save(content), SERIES, **options)


@pytest.fixture
def pair(save):
    return lambda content, **options: sb.read_lifetimes(save(content), ["A", "B"], **options)
