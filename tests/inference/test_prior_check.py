import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import shockbayes as sb
from shockbayes import _compat
from shockbayes.inference import pilot
from shockbayes.inference.pilot import Mode
from tests.cases import as_fit
from tests.experts.cases import arguments_of, by_expert


def test_a_rate_that_the_records_never_see_rests_on_its_prior():
    system = sb.System(sb.series("A", "B", "C"))
    lives = pd.DataFrame({"A": [0.1] * 10, "B": [2.0] + [np.nan] * 9, "C": np.nan})
    prior = sb.GammaPrior(2, 1)
    model = sb.models.marshall_olkin(system, lives, prior)
    after = {
        "A": stats.gamma(12, scale=1 / 2),
        "B": stats.gamma(3, scale=1 / 3),
        "C": stats.gamma(2),
    }
    rng = np.random.default_rng(0)
    idata = as_fit({name: gamma.rvs((4, 1000), rng) for name, gamma in after.items()})
    table = sb.check_prior(model, idata, random_seed=0)

    x = np.linspace(0, 40, 4001)
    moved = [np.ptp(gamma.cdf(x) - stats.gamma(2).cdf(x)) for gamma in after.values()]
    np.testing.assert_allclose(table["moved"], moved, atol=0.05)
    np.testing.assert_allclose(table["prior_sd"], np.sqrt(2), rtol=0.06)
    assert table.index[table["prior_only"]].tolist() == ["rate[C]"]


def test_pass_fail_tests_are_the_data_and_opinion_is_prior():
    system, prior = sb.System("A"), sb.BetaPrior(2, 2)
    start = sb.exact.demand_tests(system, prior, shock_tests={"A": {"passed": 10}})
    tests = {"opinion": {"passed": 20, "failed": 8}, "system_tests": {"passed": 4, "failed": 6}}
    model = sb.models.demand_tests(system, start, **tests)
    before, after = stats.beta(32, 10), stats.beta(36, 16)
    draws = xr.DataArray(after.rvs((4, 1000), np.random.default_rng(0)), dims=["chain", "draw"])
    draws = {"survival": draws.expand_dims(rate_name=["A"], axis=-1), "reliability": draws}
    idata = _compat.from_tree(xr.DataTree.from_dict({"posterior": xr.Dataset(draws)}))
    table = sb.check_prior(model, idata, random_seed=0)

    x = np.linspace(0, 1, 1001)
    assert table.index.tolist() == ["survival[A]", "reliability"]
    np.testing.assert_allclose(table["prior_mean"], before.mean(), atol=0.007)
    np.testing.assert_allclose(table["prior_sd"], before.std(), rtol=0.07)
    np.testing.assert_allclose(table["moved"], np.ptp(after.cdf(x) - before.cdf(x)), atol=0.05)


def test_experts_are_the_data_where_there_are_no_others():
    exposures = pd.DataFrame({"A": [30.0], "B": [0.0]}, ["first"])
    model = sb.models.experts.pooled(sb.System(sb.series("A", "B")), exposures, sb.GammaPrior(2, 1))
    draws = np.random.default_rng(0).gamma(2, size=(2, 4, 1000))
    table = sb.check_prior(model, as_fit({"A": draws[0] / 31, "B": draws[1]}), random_seed=0)
    assert table["prior_only"].tolist() == [False, True]


def test_freunds_statistics_are_data():
    statistics = {"n": 3, "r": 3, "gamma1": 30, "gamma2": 20, "gamma3": 0}
    model, exact = (t.freund(statistics, sb.GammaPrior(2, 1)) for t in (sb.models, sb.exact))
    draws = exact.rvs(4000, rng=0).to_dataset("rate_name")
    idata = as_fit({name: values.values[None] for name, values in draws.items()})
    table = sb.check_prior(model, idata, random_seed=0)
    assert table.index[table["prior_only"]].tolist() == ["rate[X alone]"]


def test_a_model_without_data_is_refused():
    with pm.Model() as model:
        pm.Normal("x")
    with pytest.raises(sb.InputError, match="no table of records"):
        sb.check_prior(model, None)


@pytest.mark.parametrize("noise", [0, 1e-16])
def test_a_map_is_fitted_to_points_whose_gradient_is_constant(noise):
    """As in the prior of `experts.overlap`, whose free position has two exponential tails."""
    rng = np.random.default_rng(0)
    points = np.column_stack([rng.exponential(size=128), rng.normal(size=128)])
    gradients = np.column_stack([-1 + noise * rng.normal(size=128), -points[:, 1]])
    start = pilot._gaussian(Mode(np.zeros(2), 0, np.eye(2), np.eye(2)), 0)
    found = pilot._fitted(start, points, gradients, np.zeros(128))
    widths = np.linalg.norm(np.linalg.inv(found.whitening), axis=1)
    assert ((widths > 0.8) & (widths < 2)).all()  # both coordinates have a true width of 1
    assert np.isfinite(found.forward(rng.normal(size=(10, 2)))[0]).all()


@pytest.mark.slow
def test_the_prior_of_overlapping_experts_for_any_seed():
    system = sb.System(sb.series("A", "B"), {"both": ["A", "B"]})
    exposures = by_expert([[11, 9, 30], [15, 14, 25]], system.shocks)
    panel = arguments_of("overlap")["panel"]
    model = sb.models.experts.overlap(system, exposures, panel, sb.GammaPrior(2, 10))
    idata = sb.fit(model, random_seed=0, progressbar=False)
    for seed in range(3):
        table = sb.check_prior(model, idata, random_seed=seed)
        np.testing.assert_allclose(table["prior_mean"], 0.2, rtol=0.1)
        np.testing.assert_allclose(table["prior_sd"], np.sqrt(2) / 10, rtol=0.15)
