"""Files that a release wrote or read still open, with the same answers."""

import pickle
from pathlib import Path

import pytest

import shockbayes as sb

from .answers import OF_SAVED, PICKLES, READERS, RETURNED_PRIORS, of_rebuilt
from .problems import FILES
from .storage import assert_same, pins, plain

RTOL = 1e-8


@pytest.mark.parametrize(("name", "released"), pins("files", "fits"))
def test_saved_fits(name, released):
    saved = sb.read_fit(FILES / name)
    assert_same({key: plain(OF_SAVED[key](saved)) for key in released}, released, RTOL)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "released"), pins("files", "rebuilt"))
def test_saved_fits_give_their_models_again(name, released):
    # PyMC 5 takes some constants in float32, and a file is written under one line only.
    assert_same(plain(of_rebuilt(sb.read_fit(FILES / name), "mean" in released)), released, 1e-6)


@pytest.mark.parametrize(("name", "released"), pins("files", "pickles"))
def test_pickles(name, released):
    loaded = pickle.loads((FILES / f"{name}.pickle").read_bytes())
    built, ask = PICKLES[Path(name).name]
    assert (loaded, hash(loaded)) == (built, hash(built))
    assert_same(plain(ask(loaded)), released, RTOL)


@pytest.mark.parametrize(("name", "released"), pins("files", "returned priors"))
def test_pickles_of_returned_priors(name, released):
    loaded = pickle.loads((FILES / f"{name}.pickle").read_bytes())
    _, ask = RETURNED_PRIORS[Path(name).name]
    assert_same(plain(ask(loaded)), released, RTOL)


@pytest.mark.parametrize(("name", "released"), pins("files", "readers"))
def test_system_files_and_tables(name, released):
    assert_same(plain(READERS[name]()), released, RTOL)
