"""Files that the release wrote or read still open, with the same answers."""

import pickle

import pytest

import shockbayes as sb
from tests.released.answers import OF_SAVED, PICKLES, READERS, assert_same, plain, stored
from tests.released.problems import FILES

RELEASED = stored("files")
RTOL = 1e-8


@pytest.mark.parametrize("name", RELEASED["fits"])
def test_saved_fits(name):
    saved, released = sb.read_fit(FILES / name), RELEASED["fits"][name]
    assert_same({key: plain(OF_SAVED[key](saved)) for key in released}, released, RTOL)


@pytest.mark.parametrize("name", RELEASED["pickles"])
def test_pickles(name):
    loaded, (built, ask) = pickle.loads((FILES / f"{name}.pickle").read_bytes()), PICKLES[name]
    assert (loaded, hash(loaded)) == (built, hash(built))
    assert_same(plain(ask(loaded)), RELEASED["pickles"][name], RTOL)


@pytest.mark.parametrize("name", RELEASED["readers"])
def test_system_files_and_tables(name):
    assert_same(plain(READERS[name]()), RELEASED["readers"][name], RTOL)
