"""The procedure from each expert model, against reweighted draws and quadrature."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special

import shockbayes as sb
from tests.exact.test_demand_tests import FAILURES, PAIR, likelihood, outcome
from tests.experts import cases

E, TIME = sb.exact.experts, 0.5
EXPOSURES, GAMMA = cases.by_expert([[3, 2, 4], [2, 3, 5]], PAIR.shocks), sb.GammaPrior(1, 2)
PANEL = cases.panel_of([1, 2, 1], [[1, 2], [2, 3]])
REPORTS = {"1": 9.0, "2": 12.0, "1&2": 30.0}
TOTALS = {"system": PAIR, "reports": REPORTS, "observations": 4, "prior": GAMMA, "precision": 6}
EXPERTS = {
    "pooled": lambda: E.pooled(PAIR, EXPOSURES, GAMMA, dict.fromkeys(PAIR.shocks, 1)),
    "conjugate": lambda: E.conjugate(PAIR, EXPOSURES, PANEL, GAMMA, background="survivals"),
    "overlap": lambda: E.overlap(PAIR, EXPOSURES, PANEL, GAMMA),
    "ordered totals": lambda: E.noisy_totals(**TOTALS, ordered=True),
}


@pytest.mark.parametrize("name", EXPERTS)
def test_against_reweighted_draws_of_the_prior(name):
    prior, tests = EXPERTS[name](), {"1": outcome(5, 2)}
    posterior = sb.exact.demand_tests(
        PAIR, prior, component_tests=tests, system_tests=outcome(4, 1), mission_time=TIME
    )
    one, two, both = np.exp(-TIME * prior.rvs(20_000, rng=0).values.T)
    h = both * (one + two - one * two)
    weight = likelihood(one * both, 5, 2) * likelihood(h, 4, 1)
    for miss in weight * (h - posterior.reliability()), weight - math.exp(posterior.log_evidence):
        assert abs(miss.mean()) < 4 * miss.std() / len(miss) ** 0.5


def test_a_lognormal_prior_takes_importance_sampling():
    prior = sb.LogNormalPrior(0.2, 3)
    experts = E.pooled(PAIR, EXPOSURES, prior)
    assert sb.experts.mtp2(experts).verdict == "unknown"
    posterior = sb.exact.demand_tests(PAIR, experts, component_tests=FAILURES, mission_time=TIME)
    rates = np.random.default_rng(0).lognormal(math.log(0.2), prior.sigma, (200_000, 3))
    one, two, both = np.exp(-TIME * rates.T)
    weight = likelihood(one * both, 5, 2) * likelihood(two * both, 3, 1)
    weight *= np.exp(-rates @ EXPOSURES.sum().to_numpy())
    expected = [np.average((1 - one * both) ** m, weights=weight) for m in (1, 2)]
    assert_allclose(posterior.moments(component="1", unreliability=True), expected, rtol=0.02)


def total_moment(name, function):
    """Its posterior mean, from the Bessel form of the total rate's density."""

    def density(rate):
        bessel = special.kv(4 - 6, 2 * math.sqrt(6 * REPORTS[name] * rate))
        tested = likelihood(math.exp(-TIME * rate), **FAILURES[name])
        return rate**5 * math.exp(-2 * rate) * bessel * tested

    top = integrate.quad(lambda rate: function(rate) * density(rate), 0, 20, epsabs=0)[0]
    return top / integrate.quad(density, 0, 20, epsabs=0)[0]


def test_total_rates_give_both_sides_of_the_bounds_on_components():
    first, second = ({name: FAILURES[name]} for name in "12")
    prior = E.noisy_totals(**TOTALS)
    earlier = sb.exact.demand_tests(PAIR, prior, component_tests=first, mission_time=TIME)
    posterior = sb.exact.demand_tests(PAIR, earlier, component_tests=second)
    assert_allclose(posterior.mean()[:2], [total_moment(name, float) for name in "12"])
    p, square = (
        np.array([total_moment(n, lambda rate, m=m: math.exp(-m * TIME * rate)) for n in "12"])
        for m in (1, 2)
    )
    assert_allclose(posterior.component_reliability(), p)
    assert_allclose(posterior.moments(component="2"), [p[1], square[1]])
    neither, neither_twice = (1 - p).prod(), (1 - 2 * p + square).prod()
    expected = [[p.max(), 1 - neither], [square.max(), 1 - 2 * neither + neither_twice]]
    assert_allclose(posterior.moment_bounds(), expected)
    beta = posterior.beta_approximation(source="bounds")
    assert_allclose(beta.passed / (beta.passed + beta.failed), p.max())
    for exact_answer in posterior.moments, posterior.beta_approximation:
        with pytest.raises(sb.InputError, match="only bound it"):
            exact_answer()


@pytest.mark.parametrize("home", [sb.exact, sb.models], ids=["exact", "models"])
@pytest.mark.parametrize("tests", [{"opinion": outcome(1, 0)}, {"shock_tests": FAILURES}])
def test_total_rates_take_only_component_tests(home, tests):
    with pytest.raises(sb.InputError, match="ordered=True"):
        home.demand_tests(PAIR, home.experts.noisy_totals(**TOTALS), **tests, mission_time=TIME)
