"""Every result is a `Posterior`, whose members agree with one another."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import shockbayes as sb
from shockbayes import exact

PAIR = sb.System(sb.parallel("B", "A"), {"both": ["A", "B"]})
GAMMA, SIZE = sb.GammaPrior(2, 4), 4000
PANEL = sb.experts.Panel({"handbook": 2}, {"first": ["handbook"]})
EXPOSURES = pd.DataFrame({"A": 3.0, "B": 5.0, "both": 9.0}, ["first"])
LIVES = pd.DataFrame({"A": [0.5, 2.0, 0.9], "B": [1.0, 0.7, 3.0]})
TESTS = {"component_tests": {"A": {"passed": 2, "failed": 1}}}
CHANCES = {"first": {(1, 1): 0.6, (1, 0): 0.2, (0, 1): 0.1, (0, 0): 0.1}}


def totals(**options):
    reports = {"A": 3, "B": 5, "both": 20}
    return exact.experts.noisy_totals(PAIR, reports, 3, GAMMA, precision=20, **options)


def states():
    return exact.experts.states(PAIR, CHANCES, PANEL, 1, precision=10)


OF_RATES = {
    "autopsy": lambda: exact.autopsy(PAIR, pd.DataFrame({"time": [1.0]}), GAMMA),
    "marshall_olkin": lambda: exact.marshall_olkin(PAIR, LIVES, GAMMA),
    "freund": lambda: exact.freund(LIVES, GAMMA),
    "pooled": lambda: exact.experts.pooled(PAIR, EXPOSURES, GAMMA),
    "overlap": lambda: exact.experts.overlap(PAIR, EXPOSURES, PANEL, GAMMA),
    "conjugate": lambda: exact.experts.conjugate(
        PAIR, EXPOSURES, PANEL, GAMMA, background="survivals"
    ),
    "noisy_lifetimes": lambda: exact.experts.noisy_lifetimes(
        PAIR, EXPOSURES[["A", "B"]], PANEL, GAMMA, precision=2
    ),
    "totals": totals,
    "ordered totals": lambda: totals(ordered=True),
    "tested totals": lambda: exact.demand_tests(PAIR, totals(), **TESTS, mission_time=1),
}
OF_A_MISSION = {
    "states": states,
    "tested states": lambda: exact.demand_tests(PAIR, states(), **TESTS),
    "tested betas": lambda: exact.demand_tests(PAIR, sb.BetaPrior(3, 1), **TESTS),
    "tested rates": lambda: exact.demand_tests(PAIR, GAMMA, **TESTS, mission_time=1),
}


def chance_of_a(draws):
    """Each draw's chance that A works at time 1."""
    if draws.name == "probability":
        return draws.sel(state=["A up" in s for s in draws.state.values]).sum("state")
    if draws.name == "total_rate":
        return np.exp(-draws.sel(shock="A"))
    if "both" not in draws.rate_name:  # a Freund pair: A lasts together, or outlives B
        a, b, alone = (draws.sel(rate_name=name) for name in ("A", "B", "A alone"))
        return np.exp(-a - b) + b * (np.exp(-alone) - np.exp(-a - b)) / (a + b - alone)
    spared = draws if draws.name == "survival" else np.exp(-draws)
    return spared.sel(rate_name=["A", "both"]).prod("rate_name")


@pytest.mark.parametrize("name", OF_RATES | OF_A_MISSION)
def test_the_members(name):
    posterior = pickle.loads(pickle.dumps((OF_RATES | OF_A_MISSION)[name]()))
    assert isinstance(posterior, exact.Posterior)
    assert posterior.method in repr(posterior)
    assert np.isfinite([posterior.error, posterior.log_evidence]).all()

    draws, mean, sd = posterior.rvs(SIZE, rng=0), posterior.mean(), posterior.std()
    assert (abs(draws.mean("draw") - mean) < 4 * sd / SIZE**0.5).all()
    assert_allclose(np.diag(posterior.cov()), sd**2)
    below = (draws < posterior.summary()["50%"].values).mean("draw")
    assert_allclose(below, 0.5, atol=2 / SIZE**0.5)
    chance, ours = chance_of_a(draws), posterior.component_reliability(*[1] * (name in OF_RATES))
    assert abs(ours.sel(component="A") - chance.mean()) < 4 * chance.std() / SIZE**0.5

    mean[:] = 0
    assert posterior.mean().all()
