"""Calls that give all their own priors still give each release's numbers."""

import pytest

import shockbayes as sb

from .answers import CALLS, OF_EXACT, exact, of_model
from .problems import ALL_MODELS
from .storage import assert_same, pins, plain


@pytest.mark.parametrize(("name", "released"), pins("numbers", "models"))
def test_models(name, released):
    today = of_model(ALL_MODELS[name](sb.models), released["point"])
    # The release itself differs by 2e-9 between the lines: PyMC 5 takes log Γ(5) in float32.
    assert_same(plain(today), released["answers"], 1e-8)


@pytest.mark.parametrize(("name", "released"), pins("numbers", "exact"))
def test_exact_posteriors(name, released):
    today = {key: plain(OF_EXACT[key](exact(name))) for key in released}
    assert_same(today, released, 1e-6)  # another quadrature rule may differ in the last digits


@pytest.mark.parametrize(("name", "released"), pins("numbers", "calls"))
def test_calls(name, released):
    assert_same(plain(CALLS[name]()), released, 1e-7)


@pytest.mark.parametrize(
    "today", [{"x": [1.001, "a"]}, {"x": [1.0, "b"]}, {"x": [1.0]}, {"y": [1.0, "a"]}]
)
def test_the_comparison_catches_a_change(today):
    released = {"x": [1.0, "a"]}
    assert_same(released | {"new": 0}, released, 1e-6)
    with pytest.raises(AssertionError):
        assert_same(today, released, 1e-6)
