import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import shockbayes as sb
from shockbayes._compat import get_group
from shockbayes.inference import groups, sampling
from shockbayes.inference.potentials import record_potentials
from tests.cases import PUMP_PRIOR, PUMPS, RETURNS, SYSTEMS, as_fit, logp

pytestmark = pytest.mark.filterwarnings("ignore:Estimated shape parameter of Pareto")  # few records


def fit(model, **options):
    return sb.fit(model, **{"random_seed": 1, "progressbar": False} | options)


@pytest.fixture(scope="module")
def model():
    return sb.models.autopsy(PUMPS, RETURNS, PUMP_PRIOR)


@pytest.fixture(scope="module")
def idata(model):
    return fit(model)


@pytest.fixture(scope="module")
def exact():
    return sb.exact.autopsy(PUMPS, RETURNS, PUMP_PRIOR)


def test_nutpie_agrees_with_the_exact_posterior(idata, exact):
    assert idata.posterior.attrs["inference_library"] == "nutpie"
    assert sb.check_draws(idata, exact).verdict == "agree"
    assert_allclose(PUMPS.reliability(3000, idata).mean(), exact.reliability(3000), atol=0.005)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*use of fork\\(\\) may lead to deadlocks")  # PyMC's choice
def test_pymcs_own_nuts_in_several_processes(model, exact):
    idata = fit(model, nuts_sampler="pymc", cores=2, chains=2, draws=1500, tune=500)
    assert sb.check_draws(idata, exact).verdict == "agree"
    assert idata.log_likelihood["autopsy"].shape == (2, 1500, 24)


def test_arviz_reads_the_result(idata):
    assert list(az.summary(idata).index) == [f"rate[{name}]" for name in PUMPS.rate_names]
    assert az.loo(idata, pointwise=True).pareto_k.sizes == {"record": len(RETURNS)}
    draw = {"chain": 2, "draw": 7}
    expected = logp(PUMPS, RETURNS, idata.posterior["rate"].sel(draw))
    assert_allclose(idata.log_likelihood["autopsy"].sel(draw), expected, rtol=1e-12)


def test_a_seed_fixes_the_draws(model):
    first = fit(model, draws=100, tune=100, cores=2, random_seed=None)
    seed = int(first.posterior.attrs["random_seed"])
    again = fit(model, draws=100, tune=100, cores=1, random_seed=seed, log_likelihood=False)
    assert_array_equal(again.posterior["rate"], first.posterior["rate"])
    assert "log_likelihood" not in again


def test_a_run_that_diverges_is_replaced_unless_the_target_was_chosen(model, idata, monkeypatch):
    assert idata.posterior.attrs["target_accept"] == 0.8
    monkeypatch.setattr(sampling, "_TARGETS", (0.05, 0.95))
    assert fit(model, target_accept=0.05).sample_stats["diverging"].any()
    replaced = fit(model)
    assert replaced.posterior.attrs["target_accept"] == 0.95
    assert_array_equal(replaced.posterior["rate"], fit(model, target_accept=0.95).posterior["rate"])


def test_netcdf_round_trip(idata, exact, tmp_path):
    idata.to_netcdf(str(tmp_path / "fit.nc"))
    back = az.from_netcdf(str(tmp_path / "fit.nc"))
    for group in ("posterior", "log_likelihood", "observed_data"):
        for name, values in idata[group].data_vars.items():
            xr.testing.assert_equal(back[group][name], values)
    assert back.observed_data["autopsy_failed"].values.tolist() == RETURNS["failed"].tolist()
    assert back.posterior.attrs["random_seed"] == "1"
    xr.testing.assert_equal(PUMPS.reliability([1000], back), PUMPS.reliability([1000], idata))
    assert sb.check_draws(back, exact).verdict == "agree"


def test_hours_and_seconds_give_one_posterior():
    seconds = fit(sb.models.autopsy(PUMPS, RETURNS.assign(time=RETURNS["time"] * 3600)))
    assert seconds.posterior["rate"].min("rate_name").median() < 5e-9
    seconds.posterior["rate"] = seconds.posterior["rate"] * 3600
    assert sb.check_draws(seconds, sb.exact.autopsy(PUMPS, RETURNS)).verdict == "agree"


def test_a_vague_prior_whose_rates_underflow():
    arguments = PUMPS, RETURNS, sb.GammaPrior(0.001, 0.001)
    idata = fit(sb.models.autopsy(*arguments))
    assert (idata.posterior["rate"].sel(rate_name="controller") == 0).mean() > 0.4
    assert sb.check_draws(idata, sb.exact.autopsy(*arguments)).verdict == "agree"


def test_a_posterior_as_the_prior(exact):
    first = sb.exact.autopsy(PUMPS, RETURNS[:14], PUMP_PRIOR)
    model = sb.models.autopsy(PUMPS, RETURNS[14:], first)
    idata = fit(model)
    assert sb.check_draws(idata, exact).verdict == "agree"
    assert list(idata.log_likelihood.data_vars) == ["autopsy"]
    assert idata.log_likelihood.sizes["record"] == 10

    before = sb.sample_predictive(model, draws=4000, random_seed=0)["time"] > 5000
    assert before.mean() == pytest.approx(first.reliability(5000), abs=0.015)
    assert len(model.potentials) == 2


def test_compare_finds_wear_and_the_common_shock():
    system, rates = SYSTEMS["parallel"], {"A": 1, "B": 1, "AB": 0.5}
    table = system.simulate_autopsy(rates, 150, rng=0, censor_at=0.8, weibull_shape=2.5)
    prior, shape = sb.GammaPrior(2, 2), {"family": "weibull", "shape_prior": sb.GammaPrior(8, 4)}
    models = {
        "true": sb.models.autopsy(system, table, prior, **shape),
        "exponential": sb.models.autopsy(system, table, prior),
        "independent": sb.models.autopsy(sb.System(system.structure), table, prior, **shape),
    }
    fits = {name: fit(model, draws=500, tune=500) for name, model in models.items()}
    assert az.compare(fits).index[0] == "true"


@pytest.mark.slow
def test_a_model_of_ones_own_with_a_covariate():
    system, load = SYSTEMS["series"], np.linspace(-1, 1, 200)
    table = system.simulate_autopsy(dict.fromkeys(system.rate_names, np.exp(load)), 200, rng=0)
    with pm.Model(coords={"rate_name": system.rate_names}) as model:
        base = pm.Gamma("base", 2.0, 2.0, dims="rate_name")
        effect = pm.Normal("effect")
        pm.Normal("bench", effect, 1, observed=[0.5, 1.5])
        rate = base * pm.math.exp(effect * load)[:, None]
        sb.likelihoods.autopsy_potential("field", system, table, rate)
        pm.Potential("lab", sb.likelihoods.autopsy_logp(system, table[98:102], base).sum())
    idata = fit(model.copy(), draws=300, tune=300, var_names=["effect"])
    draws = idata.posterior
    assert abs(draws["effect"].mean() - 1) < 3 * draws["effect"].std()
    assert set(idata.log_likelihood.data_vars) == {"field", "lab", "bench"}
    rate = draws["base"].values[0, 5] * np.exp(draws["effect"].values[0, 5] * load)[:, None]
    assert_allclose(idata.log_likelihood["field"][0, 5], logp(system, table, rate), rtol=1e-12)

    again = sb.sample_predictive(model, idata, name="field", random_seed=0)["time"]
    means = again.groupby("record").mean()
    assert means[:20].mean() > 3 * means[-20:].mean()
    with pytest.raises(sb.InputError, match="name="):
        sb.sample_predictive(model, idata)


def test_predictive_records(model, idata, exact):
    prior = sb.exact.autopsy(PUMPS, RETURNS[:0], PUMP_PRIOR)
    for source, truth in [(idata, exact), (None, prior)]:
        table = sb.sample_predictive(model, source, draws=2000, censor_at=4000, random_seed=0)
        assert table.index.names == ["draw", "record"]
        share = (table["status"] == "working").groupby("draw").mean()
        assert abs(share.mean() - truth.reliability(4000)) < 4 * share.sem()
        assert np.isfinite(logp(PUMPS, table.loc[0], [1e-4] * 3)).all()
    assert table.equals(sb.sample_predictive(model, draws=2000, censor_at=4000, random_seed=0))


def test_a_misspelt_argument_is_not_swallowed(model):
    with pytest.raises(sb.InputError, match="did you mean 'random_seed'"):
        sb.fit(model, randomseed=1)


def test_pointwise_values_where_the_rates_prior_depends_on_the_shapes():
    total, weights = sb.GammaPrior(1, 1000), dict.fromkeys(PUMPS.rate_names, 1)
    prior = sb.SharesPrior(total, weights, at=2000)
    model = sb.models.autopsy(PUMPS, RETURNS, prior, family="weibull")
    rates, shapes = (dict.fromkeys(PUMPS.rate_names, x) for x in (1e-4, 1.5))
    fit = as_fit({name: [[x]] for name, x in rates.items()}, weibull_shape=[[[1.5] * 3]])
    found = groups.pointwise(record_potentials(model)[0], get_group(fit, "posterior"), "record")
    assert found["autopsy"].values[0, 0] == pytest.approx(logp(PUMPS, RETURNS, rates, shapes))
