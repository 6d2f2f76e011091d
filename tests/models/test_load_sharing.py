"""The models of load sharing, from a table to a verdict and a saved result."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import shockbayes as sb
from shockbayes.fitted.fit import resolve

QUIET = {"random_seed": 0, "progressbar": False}
RATES = {"after 0": 0.01, "after 1": 0.03, "after 2": 0.08}
TABLE = sb.simulate_load_sharing(RATES, 40, components=list("ABC"), rng=0, censor_at=70)


@pytest.fixture(scope="module")
def fitted():
    model = sb.models.load_sharing(TABLE)
    return model, sb.fit(model, **QUIET), sb.exact.load_sharing(TABLE)


def test_the_twins_agree(fitted):
    _, idata, exact = fitted
    assert sb.check_draws(idata, exact).verdict == "agree"
    median = idata.posterior["load_factor"].median(["chain", "draw"]).to_series()
    assert_allclose(median, exact.load_factors()["50%"][median.index], rtol=0.03)
    curve = sb.reliability.curve(sb.System(sb.k_of_n(2, *"ABC")), 40, idata)
    assert curve["mean"] == pytest.approx(exact.reliability(40, 2), abs=0.005)


def test_each_records_likelihood_is_its_parts_hazards_and_survivals(fitted):
    rate = fitted[1].posterior["rate"].values[0, 0]
    time, failed = np.split(TABLE.values, 2, axis=1)
    expected = np.zeros(len(time))
    for row, part in np.ndindex(time.shape):
        others = np.sort(time[row][time[row] < time[row, part]])
        spells = np.diff([0, *others, time[row, part]])
        expected[row] += (
            failed[row, part] * np.log(rate[len(others)]) - spells @ rate[: len(spells)]
        )
    assert_allclose(fitted[1].log_likelihood["load_sharing"][0, 0], expected, rtol=1e-12)


def test_predictive_tables_are_by_part_or_in_order_as_the_real_one(fitted):
    model, idata, exact = fitted
    lives = sb.sample_predictive(model, idata, draws=1000, random_seed=0)[list("ABC")]
    assert_allclose((lives > 40).mean(), exact.component_reliability(40), atol=0.015)
    in_order = sb.models.load_sharing(lives[:30].apply(np.sort, axis=1, raw=True))
    lives = sb.sample_predictive(in_order, idata, draws=1000, random_seed=0)[list("ABC")]
    assert_allclose((lives > 40).mean(), [exact.reliability(40, k) for k in (3, 2, 1)], atol=0.015)


def test_a_saved_fit_is_checked_from_the_file_alone(fitted, tmp_path):
    model, idata, _ = fitted
    idata.to_netcdf(tmp_path / "fit.nc")
    saved = sb.check_sensitivity(sb.read_fit(tmp_path / "fit.nc"), t=30, random_seed=0)
    assert saved.table.equals(sb.check_sensitivity(model, idata, t=30, random_seed=0).table)
    medians = saved.table["median"].xs("as fitted", level="prior")
    risk = sb.System(sb.k_of_n(2, *"ABC")).unreliability(30, idata).median()
    assert saved.verdict == "robust"
    assert medians["unreliability of 2 out of 3 at 30"] == pytest.approx(risk)
    assert medians["load factor after 2"] == pytest.approx(
        idata.posterior["load_factor"].sel(stage="after 2").median()
    )


def test_a_stage_that_no_group_reached_rests_on_the_prior():
    time = np.sort(TABLE.values[:, :3])
    stopped = TABLE.assign(**{c: np.minimum(TABLE[c], time[:, 1]) for c in "ABC"})
    stopped = stopped.assign(
        **{f"{c}_event": TABLE[f"{c}_event"] * (TABLE[c] == stopped[c]) for c in "ABC"}
    )
    model = sb.models.load_sharing(stopped)
    check = sb.check_sensitivity(model, sb.fit(model, **QUIET), t=30, random_seed=0)
    moves = check.table["factor"].groupby("quantity").max()
    assert moves["unreliability of 2 out of 3 at 30"] < 1.5 < moves["load factor after 2"]


def test_freunds_model_from_the_summary_alone(tmp_path):
    summary = {"n": 10, "r": 6, "gamma1": 0.217732, "gamma2": 2.00668, "gamma3": 0.39944}
    idata = sb.fit(sb.models.freund(summary, "jeffreys"), **QUIET)
    assert sb.check_draws(idata, sb.exact.freund(summary, "jeffreys")).verdict == "agree"
    idata.to_netcdf(tmp_path / "fit.nc")
    problem = resolve(sb.read_fit(tmp_path / "fit.nc").idata).problem
    at = problem.log_likelihood(np.log([[1.0, 2, 3, 4]]), np.ones((1, 4)))
    assert at == pytest.approx(np.log(6**4 * 4**6) - 3 * 2.00668 - 3 * 0.39944 - 4 * 0.217732)
