"""Calls that give all their own priors still give the release's numbers."""

import pytest

import shockbayes as sb
from tests.released.answers import CALLS, OF_EXACT, assert_same, exact, of_model, plain, stored
from tests.released.problems import MODELS

RELEASED = stored("numbers")


@pytest.mark.parametrize("name", RELEASED["models"])
def test_models(name):
    released = RELEASED["models"][name]
    today = of_model(MODELS[name](sb.models), released["point"])
    # The release itself differs by 2e-9 between the lines: PyMC 5 takes log Γ(5) in float32.
    assert_same(plain(today), released["answers"], 1e-8)


@pytest.mark.parametrize("name", RELEASED["exact"])
def test_exact_posteriors(name):
    released = RELEASED["exact"][name]
    today = {key: plain(OF_EXACT[key](exact(name))) for key in released}
    assert_same(today, released, 1e-6)  # another quadrature rule may differ in the last digits


@pytest.mark.parametrize("name", RELEASED["calls"])
def test_calls(name):
    assert_same(plain(CALLS[name]()), RELEASED["calls"][name], 1e-7)


@pytest.mark.parametrize(
    "today", [{"x": [1.001, "a"]}, {"x": [1.0, "b"]}, {"x": [1.0]}, {"y": [1.0, "a"]}]
)
def test_the_comparison_catches_a_change(today):
    released = {"x": [1.0, "a"]}
    assert_same(released | {"new": 0}, released, 1e-6)
    with pytest.raises(AssertionError):
        assert_same(today, released, 1e-6)
