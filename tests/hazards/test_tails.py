"""Each family's functions and their gradients, far into both tails."""

from dataclasses import replace
from itertools import cycle, product

import mpmath as mp
import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest

from shockbayes.hazards import limited
from shockbayes.hazards.family import log_cumulative_hazard_at, log_cumulative_hazard_between
from shockbayes.hazards.registry import FAMILIES
from tests.hazards import precise

SCORES = [-900, -45, -20.1, -19.9, -8, -1.5, -1e-9, 0, 0.3, 2, 4.3, 7, 19.9, 20.1, 45, 300]
every_family = pytest.mark.parametrize("name", [n for n in precise.CHANCES if n != "exponential"])
limited_or_not = pytest.mark.parametrize("fractions", [[], [1e-9, 0.3, 1 - 1e-12, 1]], ids=len)


def scores(name):
    return [z for z in SCORES if name != "frechet" or z > -50]


def both_ways(function, points):
    """NumPy's values, and PyTensor's with their gradients. `function` takes columns and `xp`."""
    columns = list(np.array(points, float).T[..., None])
    blanks = [pt.dmatrix() for _ in columns]
    value = function(*blanks, pt)
    outputs = [value, *pt.grad(value.sum(), blanks, disconnected_inputs="ignore")]
    compiled = pytensor.function(blanks, outputs, mode="FAST_COMPILE", on_unused_input="ignore")
    with np.errstate(over="ignore"):
        return function(*columns, np)[:, 0], np.hstack(compiled(*columns))


def packed(shape, fraction, family, xp):
    return xp.concatenate([shape, limited.to_odds(fraction)], axis=-1) if family.limited else shape


@every_family
def test_the_score_is_the_inverse(name):
    z = np.append(scores(name), np.linspace(-5, 5, 41))
    points = [[float(mp.log(precise.hazard(name, each)))] for each in z]
    plain, symbolic = both_ways(FAMILIES[name].standardised_log_time, points)
    assert plain == pytest.approx(z, rel=1e-12, abs=2e-11)
    assert symbolic[:, 1] == pytest.approx(1 / FAMILIES[name].slope(z, np), rel=1e-9, abs=0)


@pytest.mark.slow
@every_family
@limited_or_not
@pytest.mark.parametrize("output", [0, 1], ids=["hazard", "slope"])
def test_at_a_time(name, fractions, output):
    family = replace(FAMILIES[name], limited=bool(fractions))
    # The slope's reference divides by S, whose exponent must fit the digits.
    points = [(z / 2, 2, p) for z, p in product(scores(name), fractions or [1]) if z < 50]

    def ours(log_rate, shape, fraction, xp):
        return log_cumulative_hazard_at(
            [family], log_rate, packed(shape, fraction, family, xp), 0, xp
        )[output]

    def true(log_rate, shape, fraction):
        _, survival, density = precise.chances(name, shape * log_rate, fraction)
        hazard = precise.hazard(name, shape * log_rate, fraction)
        return mp.log(density / survival / hazard if output else hazard)

    check(ours, true, points, fractions)


@pytest.mark.slow
@every_family
@limited_or_not
def test_between_two_times(name, fractions):
    family = replace(FAMILIES[name], limited=bool(fractions))
    ratios = [1e-9, 1e-4, 0.002, 0.004, 0.03, 1, np.log(1e6)]
    pairs = zip(product(scores(name), ratios), cycle(fractions or [1]), strict=False)
    points = [(z / 2, 2, p, ratio) for (z, ratio), p in pairs]
    points = [point for point in points if point[0] < 20 or name != "weibull"]

    def ours(log_rate, shape, fraction, ratio, xp):
        shape = packed(shape, fraction, family, xp)
        return log_cumulative_hazard_between([family], log_rate, shape, 0, ratio, xp)

    def true(log_rate, shape, fraction, ratio):
        return mp.log(precise.between(name, shape * log_rate, shape * (log_rate + ratio), fraction))

    check(ours, true, points, fractions)


def check(ours, true, points, fractions):
    plain, symbolic = both_ways(ours, points)
    expected = np.array([precise.with_gradient(true, point) for point in points])
    for values in (plain, symbolic[:, 0]):
        assert values == pytest.approx(expected[:, 0], rel=1e-13, abs=1e-10)
    assert symbolic[:, 1:3] == pytest.approx(expected[:, 1:3], rel=1e-8, abs=1e-8)
    if fractions:  # at one, the reference's step must be small beside S
        fair = [p < 1 or x < 0.5 > max(rest, default=0) for x, _, p, *rest in points]
        scale = np.array(points)[fair, 2]
        assert scale * symbolic[fair, 3] == pytest.approx(scale * expected[fair, 3], 1e-8, 1e-8)
    assert np.isfinite(symbolic[:, :3]).all()


def test_each_rate_has_its_own_family_and_fraction():
    names, fraction = ["lognormal", "weibull", "lognormal"], np.array([1, 0.2, 0.7])
    log_rate, shape = np.array([0.1, -0.4, 0.6]), np.array([2, 0.5, 1.5])
    expected = [
        float(mp.log(precise.between(name, k * (x + 0.3), k * (x + 0.8), p)))
        for name, x, k, p in zip(names, log_rate, shape, fraction, strict=True)
    ]
    plain = [FAMILIES[name] for name in names]
    found = log_cumulative_hazard_between(plain, log_rate, shape, 0.3, 0.5, np, fraction)
    assert found == pytest.approx(expected, rel=1e-12)
    some = [replace(family, limited=i > 0) for i, family in enumerate(plain)]
    shape = np.append(shape, limited.to_odds(fraction))
    assert log_cumulative_hazard_between(some, log_rate, shape, 0.3, 0.5, np) == pytest.approx(
        found
    )
