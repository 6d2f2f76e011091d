import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import shockbayes as sb
from shockbayes import BetaPrior
from tests.exact.test_demand_tests import PAIR, STARTS, outcome

TESTS = {
    "component_tests": {"1": outcome(6, 2)},
    "opinion": outcome(3, 0),
    "system_tests": outcome(7, 2),
}
BETAS = {"1": BetaPrior(4, 1), "2": BetaPrior(0.5, 0.5), "1&2": BetaPrior(200, 0.5)}
CASES = STARTS | {"betas": {"prior": BETAS, "shock_tests": {"2": outcome(4, 1)}}}


@pytest.mark.parametrize("start", CASES.values(), ids=CASES)
def test_draws_agree_with_the_exact_posterior(start):
    idata = sb.fit(sb.models.demand_tests(PAIR, **start, **TESTS), random_seed=1, progressbar=False)
    exact = sb.exact.demand_tests(PAIR, **start, **TESTS)
    check = sb.check_draws(idata, exact)
    assert check.verdict == "agree", check
    draws = idata.posterior["reliability"]
    assert abs(draws.mean() - exact.reliability()) < 4 * draws.std() / 400**0.5


def test_the_hazard_is_that_of_the_beta():
    hazard, shapes = sb.models.demand_tests(PAIR, BETAS)["hazard"], [[4, 0.5, 200], [1, 0.5, 0.5]]
    value = np.array([2, 0.3, 1e-4])
    logp = pm.logp(hazard, value).eval(mode="FAST_COMPILE")
    assert_allclose(logp, stats.beta.logpdf(np.exp(-value), *shapes) - value)
    draws = pm.draw(hazard, 1000, random_seed=0, mode="FAST_COMPILE")
    assert stats.kstest(stats.beta.cdf(np.exp(-draws), *shapes).ravel(), "uniform").pvalue > 0.001
