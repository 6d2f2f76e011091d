import re
import runpy
import sys
from pathlib import Path
from types import ModuleType

import numba
import pytest
from numba.core import caching

import shockbayes
from shockbayes.numerics import jit

SOURCE = "from shockbayes.numerics.jit import njit\n@njit\ndef scale(x):\n    return FACTOR * x\n"


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Define the function again, as a new process would. FACTOR stands for another file's code."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setitem(sys.modules, "scaling", ModuleType("scaling"))
    (path := tmp_path / "scaling.py").write_text(SOURCE)
    return lambda factor=2: runpy.run_path(str(path), {"FACTOR": factor}, "scaling")["scale"]


def run(function):
    """The answer, and whether it came from the disk."""
    return function(3), bool(function.stats.cache_hits)


def flipped(data):
    middle = len(data) // 2
    return data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]


@pytest.mark.parametrize(
    ("suffix", "damage"),
    [
        *((end, lambda data: b"") for end in ("nbi", "nbc")),
        *((end, lambda data: data[: len(data) // 2]) for end in ("nbi", "nbc")),
        ("nbc", flipped),
    ],
)
def test_a_damaged_file_is_compiled_again_and_mended(load, tmp_path, suffix, damage):
    assert run(load()) == (6, False)
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    assert run(load()) == (6, False)
    assert run(load()) == (6, True)


def test_with_nowhere_to_write_it_still_compiles(load, tmp_path, monkeypatch):
    (tmp_path / "__pycache__").touch()  # a file stops even an administrator
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(tmp_path / "__pycache__"))
    with pytest.raises(RuntimeError, match="no locator"):
        numba.njit(cache=True)(load().py_func)
    assert run(load()) == (6, False)


def test_old_code_is_not_used_after_a_change_elsewhere_and_a_full_disk(load, monkeypatch):
    def full(*_):
        raise OSError("No space left on device")

    assert run(load(2)) == (6, False)
    monkeypatch.setattr(jit, "SOURCE_DIGEST", jit.SOURCE_DIGEST + 1)
    with monkeypatch.context() as patch:
        patch.setattr(caching.IndexDataCacheFile, "_save_data", full)
        assert run(load(5)) == (15, False)
    assert run(load(5)) == (15, False)
    assert run(load(5)) == (15, True)


def test_the_digest_follows_the_files_with_compiled_code(tmp_path):
    (tmp_path / "inner").mkdir()
    (tmp_path / "inner" / "compiled.py").write_text(SOURCE)
    first = jit._digest(tmp_path)
    (tmp_path / "plain.py").write_text("x = 1")
    assert jit._digest(tmp_path) == first
    (tmp_path / "inner" / "compiled.py").write_text(SOURCE.replace("*", "+"))
    assert jit._digest(tmp_path) != first


def test_the_digest_covers_every_file_that_uses_numba():
    sources = {p: p.read_text("utf-8") for p in Path(shockbayes.__file__).parent.rglob("*.py")}
    users = [p for p, text in sources.items() if re.search(r"^(import|from) numba", text, re.M)]
    assert users
    # Each is in the digest, has no compiled code of its own, or keys its cache by its own source.
    covered = "numerics.jit import", "numerics.linking import", "def linked(", "crc32(source"
    assert [p for p in users if not any(mark in sources[p] for mark in covered)] == []
