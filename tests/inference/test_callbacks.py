import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.link.numba import cache

from shockbayes.inference import graph


def from_disk():
    point = pt.dvector()
    return bool(graph.callback(graph.EXPAND, point, [point[::-1]], []).cache_hits)


def test_pytensors_cache_costs_only_time(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "NUMBA_CACHE_PATH", tmp_path)
    assert [from_disk(), from_disk()] == [False, True]
    for path in tmp_path.iterdir():
        path.write_bytes(b"")
    assert [from_disk(), from_disk()] == [False, True]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pytensor, "__version__", "0.1")
        assert not from_disk()
    assert from_disk()
    monkeypatch.setattr(cache, "NUMBA_CACHE_PATH", tmp_path / "unwritable")
    (tmp_path / "unwritable").touch()
    assert not from_disk()
