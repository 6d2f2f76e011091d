import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import shockbayes as sb
from shockbayes import BetaPrior
from tests.exact.demands.test_after_experts import TOTALS
from tests.exact.test_demand_tests import PAIR, STARTS, likelihood, outcome

TESTS = {
    "component_tests": {"1": outcome(6, 2)},
    "opinion": outcome(3, 0),
    "system_tests": outcome(7, 2),
}
BETAS = {"1": BetaPrior(4, 1), "2": BetaPrior(0.5, 0.5), "1&2": BetaPrior(200, 0.5)}
CASES = STARTS | {"betas": {"prior": BETAS, "shock_tests": {"2": outcome(4, 1)}}}


@pytest.mark.slow
@pytest.mark.parametrize("start", CASES.values(), ids=CASES)
def test_draws_agree_with_the_exact_posterior(start, tmp_path):
    idata = sb.fit(sb.models.demand_tests(PAIR, **start, **TESTS), random_seed=1, progressbar=False)
    exact = sb.exact.demand_tests(PAIR, **start, **TESTS)
    check = sb.check_draws(idata, exact)
    assert check.verdict == "agree", check
    draws = idata.posterior["reliability"]
    assert abs(draws.mean() - exact.reliability()) < 4 * draws.std() / az.ess(draws.values) ** 0.5

    idata.to_netcdf(str(tmp_path / "fit.nc"))
    saved = sb.read_fit(tmp_path / "fit.nc")
    assert saved.system == PAIR
    assert (saved.prior == BETAS) == (start["prior"] is BETAS)


def test_the_hazard_is_that_of_the_beta():
    hazard, shapes = sb.models.demand_tests(PAIR, BETAS)["hazard"], [[4, 0.5, 200], [1, 0.5, 0.5]]
    value = np.array([2, 0.3, 1e-4])
    logp = pm.logp(hazard, value).eval(mode="FAST_COMPILE")
    assert_allclose(logp, stats.beta.logpdf(np.exp(-value), *shapes) - value)
    draws = pm.draw(hazard, 1000, random_seed=0, mode="FAST_COMPILE")
    assert stats.kstest(stats.beta.cdf(np.exp(-draws), *shapes).ravel(), "uniform").pvalue > 0.001


def value_of(model, name, given):
    return model[name].eval({model[key]: given[key] for key in given}, mode="FAST_COMPILE")


@pytest.mark.parametrize("shape", [None, np.array([2, 0.5, 1.5])], ids=["exponential", "weibull"])
def test_a_model_as_prior_is_copied_and_read_by_name(shape):
    with pm.Model(coords={"rate_name": ["1&2", "1", "2"]}) as prior:
        pm.Exponential("rate", 1, dims="rate_name")
        given = {"rate": np.array([0.1, 0.2, 0.3])}
        if shape is not None:
            pm.Exponential("weibull_shape", 1, dims="rate_name")
            given["weibull_shape"] = shape
    model = sb.models.demand_tests(PAIR, prior, **TESTS, mission_time=2)
    both, one, two = np.exp(-((2 * given["rate"]) ** given.get("weibull_shape", 1)))
    h = both * (one + two - one * two)
    expected = np.log(likelihood(one * both, 6, 2) * likelihood(h, 10, 2))
    assert_allclose(value_of(model, "demand_tests", given), expected)
    assert_allclose(value_of(model, "reliability", given), h)
    assert not prior.potentials
    with pytest.raises(sb.InputError, match="in one call"):
        sb.models.demand_tests(PAIR, model, mission_time=2)
    with pytest.raises(sb.InputError, match="give mission_time"):
        sb.models.demand_tests(PAIR, prior)


def test_a_model_with_covariates_is_no_prior():
    part, records = sb.System("A"), pd.DataFrame({"time": [3.0, 2, 1], "load": [1, 2, 3]})
    prior = sb.models.autopsy(part, records, sb.GammaPrior(1, 1), covariates="load")
    with pytest.raises(sb.InputError, match="have no conditions"):
        sb.models.demand_tests(part, prior, system_tests=outcome(3, 0), mission_time=1)


def test_tests_of_total_rates():
    prior, tests = sb.models.experts.noisy_totals(**TOTALS), {"2": outcome(6, 2)}
    model = sb.models.demand_tests(PAIR, prior, component_tests=tests, mission_time=2)
    found = value_of(model, "demand_tests", {"total_rate": np.array([0.1, 0.2, 0.3])})
    assert_allclose(found, np.log(likelihood(np.exp(-0.4), 6, 2)))
    with pytest.raises(sb.InputError, match="Start from its model"):
        sb.models.demand_tests(PAIR, sb.exact.experts.noisy_totals(**TOTALS), mission_time=2)
    with pytest.raises(sb.InputError, match="needs the variable 'rate'"):
        sb.models.demand_tests(PAIR, sb.models.demand_tests(PAIR, BETAS), mission_time=2)
