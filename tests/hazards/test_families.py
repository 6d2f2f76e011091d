"""Every family against SciPy, through all that takes hazards."""

from functools import cache
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import shockbayes as sb
from shockbayes.hazards.registry import FAMILIES
from tests.cases import evaluate, value_and_gradient

SCIPY = {
    "exponential": lambda shape, scale: stats.expon(scale=scale),
    "weibull": lambda shape, scale: stats.weibull_min(shape, scale=scale),
    "loglogistic": lambda shape, scale: stats.fisk(shape, scale=scale),
    "lognormal": lambda shape, scale: stats.lognorm(1 / shape, scale=scale),
    "frechet": lambda shape, scale: stats.invweibull(shape, scale=scale),
}
PAIR = sb.System(sb.parallel("A", "B"), {"both": ["A", "B"]})
RATES, SHAPES = {"A": 0.5, "B": 0.2, "both": 0.1}, {"A": 2.5, "B": 1.7}
RECORDS = pd.DataFrame(
    {
        "time": [1.5, 4.0, 9.0],
        "status": ["failed", "working", "found failed"],
        "failed": ["A;B", "A", ""],
    }
)
every_family = pytest.mark.parametrize(
    "family", [(name, p) for name in SCIPY for p in (1, 0.3)], ids=str
)


def case(family, rates=RATES, shapes=SHAPES, fraction=None):
    """Both components of this family, A perhaps limited, and a common shock at a constant rate."""
    (name, p), shapes = family, None if family[0] == "exponential" else shapes
    return sb.Hazards(
        rates,
        dict.fromkeys("AB", name),
        shapes,
        {"A": p if p == 1 else (p if fraction is None else fraction)},
    )


@cache
def twins(family):
    (name, p), both = family, stats.expon(scale=10)
    a, b = (SCIPY[name](SHAPES[n], 1 / RATES[n]) for n in "AB")
    some = SimpleNamespace(
        cdf=lambda t: p * a.cdf(t), pdf=lambda t: p * a.pdf(t), sf=lambda t: 1 - p + p * a.sf(t)
    )
    return some, b, both


def survival(family, t):
    a, b, both = twins(family)
    return both.sf(t) * (a.sf(t) + a.cdf(t) * b.sf(t))


def test_no_family_is_left_out():
    assert FAMILIES.keys() == SCIPY.keys()


@every_family
def test_reliability_and_lives(family):
    hazards, t = case(family), np.array([0, 1e-3, 2, 40])
    assert PAIR.reliability(t, hazards) == pytest.approx(survival(family, t), rel=1e-12)
    mean = integrate.quad(lambda t: survival(family, t), 0, np.inf, epsabs=1e-11)[0]
    assert sb.reliability.mean_life(PAIR, hazards) == pytest.approx(mean, rel=1e-8)
    b10 = optimize.brentq(lambda t: survival(family, t) - 0.9, 0, 50, xtol=1e-13)
    assert sb.reliability.b_life(PAIR, hazards) == pytest.approx(b10, rel=1e-10)
    a, b, both = twins(family)
    last = integrate.quad(lambda t: a.pdf(t) * b.cdf(t) * both.sf(t), 0, np.inf, epsabs=1e-11)[0]
    fatal = sb.reliability.fatal_probability(PAIR, hazards)
    assert fatal.sel(shock="A").item() == pytest.approx(last, rel=1e-7)


@every_family
def test_simulated_lives(family):
    lives = PAIR.simulate_autopsy(case(family), 20_000, rng=1)["time"]
    assert stats.kstest(lives, lambda t: 1 - survival(family, t)).pvalue > 0.001


@every_family
def test_likelihoods(family):
    (a, b, both), (t, u, v) = twins(family), RECORDS["time"]
    density = both.sf(t) * (a.pdf(t) * b.cdf(t) + b.pdf(t) * a.cdf(t))
    density += both.pdf(t) * (1 - a.cdf(t) * b.cdf(t))
    expected = np.log([density, a.cdf(u) * b.sf(u) * both.sf(u), 1 - survival(family, v)])
    found = evaluate(sb.likelihoods.autopsy_logp(PAIR, RECORDS, case(family)))
    assert found == pytest.approx(expected, rel=1e-11)
    lives = pd.DataFrame({"A": [t, u], "B": [u, u]})
    apart = a.pdf(t) * (b.pdf(u) * both.sf(u) + both.pdf(u) * b.sf(u))
    expected = np.log([apart, both.pdf(u) * a.sf(u) * b.sf(u)])
    found = evaluate(sb.likelihoods.marshall_olkin_logp(PAIR, lives, case(family)))
    assert found == pytest.approx(expected, rel=1e-11)


@every_family
def test_gradients(family):
    def logp(x):
        hazards = case(family, x[:3], {"A": x[3], "B": x[4]}, x[5])
        return sb.likelihoods.autopsy_logp(PAIR, RECORDS, hazards) + 0 * x.sum()

    function, x = value_and_gradient(logp, 6), np.array([*RATES.values(), *SHAPES.values(), 0.3])
    slopes = [(function(x + h)[0] - function(x - h)[0]) / 2e-6 for h in 1e-6 * np.eye(6)]
    assert function(x)[1] == pytest.approx(slopes, rel=1e-6, abs=1e-8)
