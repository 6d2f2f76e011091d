import math

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import shockbayes as sb
from tests import oracle
from tests.cases import PUMP_PRIOR, PUMPS, as_fit
from tests.reliability import brute

R = sb.reliability
PAIR = sb.System(sb.parallel("A", "B"), {"AB": ["A", "B"]})
RNG = np.random.default_rng(0)
DRAWS = {name: RNG.gamma(3, 0.1, (2, 30)) for name in PAIR.rate_names}
WEIBULL = as_fit(DRAWS, weibull_shape=RNG.uniform(0.5, 3, (2, 30, 3)))


@given(st.data(), oracle.models(), st.sampled_from([1, 1, 0.05, 0.5, 3, 200]))
def test_mean_life_is_the_sum_over_signed_terms(data, model, k):
    rates = data.draw(oracle.by_rate(model, oracle.powers_of_ten(-9, 3)))
    expected = mp.gamma(1 + 1 / mp.mpf(k)) * mp.fsum(
        c * mp.fsum(mp.mpf(rates[model.rate_of[s]]) ** k for s in shocks) ** (-1 / mp.mpf(k))
        for shocks, c in brute.terms(model).items()
    )
    assert_allclose(R.mean_life(model.system, rates, weibull_shape=k), float(expected), rtol=1e-9)


def test_mean_life_with_a_shape_for_each_shock():
    rates, shapes = {"A": 1.0, "B": 0.2, "AB": 0.1}, {"A": 0.3, "B": 40, "AB": 1.5}

    def reliability(t):
        a, b, both = (mp.exp(-((rates[n] * t) ** shapes[n])) for n in rates)
        return (a + b - a * b) * both

    with mp.workdps(20):
        expected = mp.quad(reliability, [0, 1, 4, 5, 6, 20, 300])
    assert_allclose(R.mean_life(PAIR, rates, weibull_shape=shapes), float(expected), rtol=1e-9)


@given(st.data(), oracle.models(4, 2), st.sampled_from([1e-10, 10, 50, 99.9999]))
def test_that_share_has_failed_at_the_b_life(data, model, percent):
    rates = data.draw(oracle.by_rate(model, oracle.powers_of_ten(-6, 2)))
    shapes = data.draw(oracle.by_rate(model, oracle.powers_of_ten(-1, 1)))
    life = R.b_life(model.system, rates, percent=percent, weibull_shape=shapes)
    failed = brute.chance(model, brute.occurred_by(model, life, rates, shapes), works=False)
    assert_allclose([float(100 * failed), float(100 - 100 * failed)], [percent, 100 - percent])


def test_lives_at_rates_of_zero_and_nearly():
    rates = {"A": [0, 1e-300, 0], "B": 1.0, "AB": [0, 0, 2]}
    assert_allclose(R.mean_life(PAIR, rates), [np.inf, 1e300, 0.5], rtol=1e-9)
    assert_allclose(R.b_life(PAIR, rates), -math.log(0.9) * np.array([np.inf, 1e300, 0.5]))


def test_conditional_survival_is_a_ratio_of_reliabilities():
    result = R.conditional_survival(PAIR, [0, 1, 2], WEIBULL, age=[0, 3])
    assert result.dims == ("chain", "draw", "age", "time")
    assert_allclose(result.sel(age=0), PAIR.reliability([0, 1, 2], WEIBULL))
    later = PAIR.reliability([3, 4, 5], WEIBULL)
    assert_allclose(result.sel(age=3), later / later.sel(time=3), rtol=1e-12)


def test_conditional_survival_where_the_reliability_underflows():
    rates = {"A": 1.0, "B": 2.0, "AB": 0.5}  # by then only A can be alive
    assert_allclose(R.conditional_survival(PAIR, 2, rates, age=5000), math.exp(-3), rtol=1e-10)
    with pytest.raises(sb.InputError, match="one time unit"):
        R.conditional_survival(PAIR, 2, rates, age=1e18)


def test_the_band_is_that_of_the_gamma():
    rate = stats.gamma(3, scale=0.1)
    draws = rate.ppf((np.arange(20_000) + 0.5) / 20_000).reshape(4, -1)
    result = R.curve(sb.System("A"), [0, 2], as_fit({"A": draws}), prob=0.9).to_dataframe()
    assert list(result.loc[0]) == [1, 1, 1, 1]
    expected = [1.2**-3, *np.exp(-2 * rate.ppf([0.5, 0.95, 0.05]))]
    assert_allclose(result.loc[2, ["mean", "median", "lower", "upper"]], expected, rtol=2e-4)


FUNCTIONS = {
    "mean_life": lambda rates, **k: R.mean_life(PAIR, rates, **k),
    "b_life": lambda rates, **k: R.b_life(PAIR, rates, percent=[1, 10], **k),
    "conditional": lambda rates, **k: R.conditional_survival(PAIR, [1, 2], rates, age=1, **k),
    "fatal": lambda rates, **k: R.fatal_probability(PAIR, rates, **k),
    "fatal_by": lambda rates, **k: R.fatal_probability(PAIR, rates, by=[1, 2], **k),
    "importance": lambda rates, **k: R.importance(PAIR, [1, 2], rates, **k)["birnbaum"],
    "independence": lambda rates, **k: R.independence_error(PAIR, 1, rates, **k)["error"],
}


@pytest.mark.parametrize("function", FUNCTIONS.values(), ids=FUNCTIONS)
def test_one_draw_broadcasts_as_many_do(function):
    whole, draws = function(WEIBULL), WEIBULL.posterior
    assert whole.dims[:2] == ("chain", "draw")
    for at in [{"chain": 1, "draw": 7}, {"chain": [1], "draw": [7]}, {"draw": []}]:
        rate, shape = (draws[name].isel(at) for name in ["rate", "weibull_shape"])
        xr.testing.assert_allclose(function(rate, weibull_shape=shape), whole.isel(at))
    rate, shape = (draws[name][1, 7].to_series().to_dict() for name in ["rate", "weibull_shape"])
    assert_allclose(function(rate, weibull_shape=shape), whole[1, 7])
    turned = {name: draws["weibull_shape"].sel(rate_name=name).T for name in shape}
    xr.testing.assert_allclose(function(draws["rate"], weibull_shape=turned), whole)


def test_a_curve_at_no_times_is_empty():
    assert R.curve(PAIR, [], WEIBULL).sizes == {"time": 0}


def test_other_dimensions_stay_in_the_curve():
    rates = WEIBULL.posterior["rate"] * xr.DataArray([1, 2], {"site": ["dry", "wet"]})
    result = R.curve(PAIR, [1, 2], rates)["upper"]
    assert_allclose(result.sel(site="wet", time=1), result.sel(site="dry", time=2))
    assert result.sel(site="wet", time=1) < result.sel(site="dry", time=1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: R.curve(PAIR, 1, WEIBULL, prob=95), "between 0 and 1"),
        (lambda: R.curve(PAIR, 1, WEIBULL.posterior["rate"].isel(draw=[])), "no draws"),
        (
            lambda: R.monte_carlo(
                PAIR, t=1, rates=dict.fromkeys(PAIR.rate_names, 1), size=2, rng=0
            ).interval("95%"),
            "prob",
        ),
        (lambda: R.b_life(PAIR, WEIBULL, percent=100), "between 0 and 100"),
        (lambda: R.conditional_survival(PAIR, 1, WEIBULL, age=-1), "age must be"),
        (lambda: R.mean_life(PAIR.structure, WEIBULL), "expected a System"),
        (lambda: R.mean_life(PAIR, {"A": [1, 2], "B": [1, 2, 3], "AB": 1}), "same draws"),
        (lambda: R.importance(PAIR, 1), "exactly one way"),
        (
            lambda: R.curve(
                PUMPS, 1, sb.exact.autopsy(PUMPS, pd.DataFrame({"time": []}), PUMP_PRIOR)
            ),
            r"\.rvs\(4000\)",
        ),
    ],
)
def test_refusals(call, message):
    with pytest.raises(sb.InputError, match=message):
        call()
