"""Section 5 of Gåsemyr: a new system's life, given the lifetimes of others."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.special import factorial, gamma

import shockbayes as sb
from tests.cases import SYSTEMS


def case(system):
    a = np.linspace(0.5, 3, len(system.shocks))
    b = 4.5 - a
    return a, b, dict(zip(system.shocks, map(sb.GammaPrior, a, b), strict=True))


def test_equations_15_to_17():
    a, b, prior = case(bridge := SYSTEMS["bridge"])
    expected = dict(zip(bridge.shocks, 1 - (b / (b + 0.7)) ** a, strict=True))
    found = sb.exact.autopsy(bridge, pd.DataFrame({"time": []}), prior).unreliability(0.7)
    assert found == pytest.approx(bridge.failure_probability(expected), rel=1e-12)


@pytest.mark.parametrize("lives", [[0.9], [0.9, 0.2, 1.3]])
def test_equations_19_to_21(lives):
    a, b, prior = case(chain := SYSTEMS["series"])
    splits = np.array([r for r in product(range(4), repeat=3) if sum(r) == len(lives)])

    def survival(t):
        end = b + sum(lives) + t
        return (gamma(a + splits) / factorial(splits) / end ** (a + splits)).prod(axis=1).sum()

    found = sb.exact.autopsy(chain, pd.DataFrame({"time": lives}), prior).reliability(0.5)
    assert found == pytest.approx(survival(0.5) / survival(0), rel=1e-12)


def test_equation_22_with_common_shocks():
    a, b, prior = case(bridge := SYSTEMS["bridge"])
    terms = [
        (delta, np.array([bool(hit & members) for hit in bridge.shocks.values()]))
        for members, delta in sb.reliability.signed_domination(bridge).items()
    ]

    def survival(t):
        total = 0
        for (first, seen), (second, new) in product(terms, terms):
            end = b + 0.9 * seen + t * new
            total += first * second * (end**-a).prod() * (a / end)[seen].sum()
        return total

    found = sb.exact.autopsy(bridge, pd.DataFrame({"time": [0.9]}), prior).reliability(0.5)
    assert found == pytest.approx(survival(0.5) / survival(0), rel=1e-11)
