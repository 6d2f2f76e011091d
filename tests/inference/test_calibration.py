from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from distributed import Client

import shockbayes as sb
from shockbayes.evidence.autopsies import as_autopsies
from shockbayes.inference import calibration
from shockbayes.inference.potentials import RecordPotential
from tests.cases import PUMP_PRIOR, PUMPS, RETURNS

QUICK = {"draws": 300, "tune": 150, "random_seed": 0, "progressbar": False}


@pytest.fixture(scope="module")
def model():
    return sb.models.autopsy(PUMPS, RETURNS, PUMP_PRIOR)


@pytest.fixture(scope="module")
def study(model):
    return sb.calibrate(model, 60, censor_at=6000, **QUICK)


@pytest.mark.slow
def test_a_right_model_agrees(study):
    assert study.verdict == "agree"
    assert list(study.ranks) == [*(f"rate[{n}]" for n in PUMPS.rate_names), "log likelihood"]
    inside = ((study.ranks >= 5) & (study.ranks < 95)).mean()
    pd.testing.assert_series_equal(study.table["90% coverage"], inside, check_names=False)
    assert "log likelihood" in repr(study)


@pytest.mark.slow
def test_the_plot_shows_each_quantity_within_a_simultaneous_band(study):
    axes = sb.plots.calibration(study, prob=0.9)
    x, y = axes[3].lines[0].get_data()
    assert y[10] == (study.ranks["log likelihood"] < 50).mean() - 0.5
    corners = axes[0].collections[0].get_paths()[0].vertices
    edges = np.array([np.sort(corners[corners[:, 0] == at, 1])[[0, -1]] for at in x]).T
    curves = (np.random.default_rng(0).random((4000, 60, 1)) < x).mean(axis=1) - x
    held = ((curves >= edges[0] - 1e-9) & (curves <= edges[1] + 1e-9)).all(axis=1)
    assert held.mean() == pytest.approx(0.9, abs=0.03)


@pytest.mark.slow
def test_only_the_log_likelihood_exposes_a_fit_that_ignores_the_data(model, monkeypatch):
    nothing = as_autopsies(RETURNS[:0], PUMPS).summed_program(exponential=True)
    sample = calibration.Sampler.sample
    monkeypatch.setattr(
        calibration.Sampler,
        "sample",
        lambda self, swaps, **options: sample(self, dict.fromkeys(swaps, nothing), **options),
    )
    study = sb.calibrate(model, 30, **QUICK)
    assert study.verdict == "disagree"
    assert study.table.index[study.table["p_value"] < 1e-3].tolist() == ["log likelihood"]


@pytest.mark.slow
def test_the_workers_do_not_matter_and_each_compiles_once(model, monkeypatch):
    alone = sb.calibrate(model, 6, **QUICK)
    assert alone.verdict == "inconclusive"
    calibration._open.cache_clear()
    with ThreadPoolExecutor(3) as threads:
        assert sb.calibrate(model, 6, executor=threads, **QUICK).ranks.equals(alone.ranks)
    assert calibration._open.cache_info().misses == 1
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with Client(n_workers=2, **local) as client:
        on_dask = sb.calibrate(model, 6, executor=client.get_executor(), **QUICK)
    assert on_dask.ranks.equals(alone.ranks)


@pytest.mark.slow
def test_a_failed_fit_is_reported_and_the_rest_are_kept():
    # Half of this prior is rates that underflow, at which a life never ends.
    model = sb.models.autopsy(PUMPS, RETURNS[:3], sb.GammaPrior(0.001, 0.001))
    study = sb.calibrate(model, 12, **QUICK)
    assert study.verdict == "inconclusive"
    assert sorted([*study.failures, *study.ranks.index]) == list(range(12))
    assert len(study.ranks)
    assert "censor_at=" in study.reason


@pytest.mark.slow
def test_observed_variables_and_a_prior_with_a_potential():
    with pm.Model() as model:
        centre = pm.Normal("centre")
        pm.Potential("tilt", 2 * centre)
        pm.Normal("seen", centre, 1, observed=[30.0, 40.0])
    assert sb.calibrate(model, 60, **QUICK).verdict == "agree"
    with model:
        pm.Potential("feedback", model["seen"].sum() * centre)
    with pytest.raises(sb.InputError, match="depends on an observed"):
        sb.calibrate(model)


def test_simulated_autopsies_skip_the_same_components():
    design = pd.DataFrame({"time": 1.0, "failed": ["A;B", "", "A"], "unknown": ["", "", "B;C"]})
    design["status"] = "failed"
    full = design.assign(failed="B;C", unknown="")
    seen = as_autopsies(design, PUMPS).like(full).table()
    assert seen[["failed", "unknown"]].values.tolist() == [["B;C", ""], ["", ""], ["none", "B;C"]]


def weibull_model():
    priors = {"prior": sb.GammaPrior(4, 4), "shape_prior": sb.GammaPrior(8, 4)}
    return sb.models.autopsy(PUMPS, RETURNS, family="weibull", **priors)


def covariate_model():
    with pm.Model(coords={"rate_name": PUMPS.rate_names}) as model:
        load = pm.Data("x", np.linspace(-1, 1, len(RETURNS)))
        rate = pm.LogNormal("rate", dims="rate_name") * pm.math.exp(pm.Normal("b") * load)[:, None]
        sb.likelihoods.autopsy_potential("field", PUMPS, RETURNS, rate)
    return model


@pytest.mark.slow
@pytest.mark.parametrize(
    ("build", "column"), [(weibull_model, "weibull_shape[controller]"), (covariate_model, "b")]
)
def test_weibull_shapes_and_rates_by_record(build, column, monkeypatch):
    model = build()
    study = sb.calibrate(model, 50, censor_at=2, **QUICK)
    assert (study.verdict, study.failures) == ("agree", {})
    assert column in study.ranks

    def wrong(self, *arguments):
        """The times go to the wrong records, and are too spread out."""
        table = simulate(self, *arguments)[::-1]
        return table.assign(time=table["time"] ** 2)

    simulate = RecordPotential.simulate
    monkeypatch.setattr(RecordPotential, "simulate", wrong)
    assert sb.calibrate(model, 15, censor_at=2, **QUICK).verdict == "disagree"
