"""Pass/fail tests and experts by importance sampling, against the exact routes."""

import numpy as np
import pandas as pd
import pytest

import shockbayes as sb
from shockbayes.exact.rates import RateSolution

PAIR = sb.System(sb.parallel("A", "B"), {"both": ["A", "B"]})
PRIOR = {"A": sb.GammaPrior(2, 4), "B": sb.GammaPrior(1, 5), "both": sb.GammaPrior(0.5, 6)}
EXPOSURES = pd.DataFrame({"A": [30.0, 20.0], "B": [8.0, 9.0], "both": [40.0, 50.0]}, ["x", "y"])
PANEL = sb.experts.Panel({"a": 2, "b": 3, "c": 1}, {"x": ["a", "b"], "y": ["b", "c"]})
TESTS = {"opinion": {"passed": 3}, "system_tests": {"passed": 9, "failed": 2}, "mission_time": 1}
BENCH = {"counts": {"A": 2}, "time_on_test": {"A": 3}, "mission_time": 1}
TWINS = {
    "tests": lambda: sb.exact.demand_tests(PAIR, PRIOR, **TESTS),
    "pooled": lambda: sb.exact.experts.pooled(PAIR, EXPOSURES, PRIOR, {"A": 5}, **BENCH),
    "conjugate": lambda: sb.exact.experts.conjugate(
        PAIR, EXPOSURES, PANEL, PRIOR, background="shock times", **BENCH
    ),
    "overlap": lambda: sb.exact.experts.overlap(PAIR, EXPOSURES, PANEL, PRIOR, **BENCH),
}


def out_of_reach(*_):
    raise sb.TooLargeError("out of reach")


@pytest.mark.parametrize("name", TWINS)
def test_the_routes_agree(name, monkeypatch):
    exact = TWINS[name]()
    mean, sd, risk = exact.mean(), exact.std(), exact.unreliability()
    if name == "tests":
        moments, beta = exact.moments(3, unreliability=True), exact.beta_approximation()
    monkeypatch.setattr(RateSolution, "__init__", out_of_reach)
    sampled = TWINS[name]()
    assert sampled.method == "importance sampling" != exact.method
    assert (abs(sampled.mean() - mean) < 0.04 * sd).all()  # four of the stated errors
    assert sampled.log_evidence == pytest.approx(exact.log_evidence, abs=4 * sampled.error)
    assert sampled.unreliability() == pytest.approx(risk, rel=4 * sampled.error)
    if name == "tests":
        found = sampled.moments(3, unreliability=True)
        assert found.values == pytest.approx(moments.values, rel=4 * sampled.error)
        assert sampled.beta_approximation().mean == pytest.approx(beta.mean, abs=0.01)


def test_tests_that_couple_too_many_rates():
    """Against plain draws from the prior, weighted by the chance of the tests."""
    system, prior = sb.System(sb.k_of_n(5, *"ABCDEFGH")), sb.LogNormalPrior(0.2, 4)
    tests = {"system_tests": {"passed": 40, "failed": 3}, "mission_time": 1}
    posterior = sb.exact.demand_tests(system, prior, **tests)
    assert posterior.method == "importance sampling"
    rates = np.random.default_rng(1).lognormal(np.log(0.2), prior.sigma, (8, 200_000))
    h = system.reliability(1, dict(zip(system.rate_names, rates, strict=True)))
    mean = np.average(h, weights=h**40 * (1 - h) ** 3)
    assert posterior.reliability() == pytest.approx(mean, abs=0.04 * 0.03)  # its sd is about 0.03
    assert posterior.reliability_rvs(4000, rng=1).mean() == pytest.approx(mean, abs=0.003)
    later = sb.exact.demand_tests(system, posterior, system_tests={"failed": 1})
    assert np.exp(later.log_evidence) == pytest.approx(1 - mean, rel=0.05)
