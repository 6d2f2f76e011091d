from copy import deepcopy

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import shockbayes as sb
from shockbayes._compat import PYMC_6
from shockbayes.inference.density import Direct
from shockbayes.inference.potentials import record_potentials, table_attributes
from tests.cases import as_fit

QUICK = {"draws": 100, "tune": 100, "random_seed": 0, "progressbar": False}
PRIOR, BOTH = sb.GammaPrior(2, 2), {"AB": ["A", "B"]}
PAIR, RATES = sb.System(sb.parallel("A", "B"), BOTH), {"A": 1, "B": 1, "AB": 0.5}
RECORDS = PAIR.simulate_autopsy(RATES, 80, rng=0, censor_at=1.0)
LIVES = PAIR.simulate_lifetimes(RATES, 80, rng=0, censor_at=1.0)

# ArviZ 0.23 under matplotlib 3.11
pytestmark = pytest.mark.filterwarnings("ignore:Passing a dict or None as alias_mapping")


@pytest.fixture(scope="module")
def model():
    return sb.models.autopsy(PAIR, RECORDS, PRIOR)


@pytest.fixture(scope="module")
def fitted(model):
    return sb.fit(model, **QUICK)


@pytest.fixture
def idata(fitted):
    return deepcopy(fitted)


def plot_ppc(idata):
    (az.plot_ppc_dist if PYMC_6 else az.plot_ppc)(idata)
    return [ax for ax in plt.gcf().axes if ax.lines]


def test_arviz_plots_times_that_are_censored_like_the_records(model, idata, tmp_path):
    table = sb.sample_predictive(model, idata, random_seed=0)
    assert table.equals(sb.sample_predictive(model, idata.copy(), random_seed=0))
    assert len(plot_ppc(idata)) == 1
    stored, lives = idata.posterior_predictive["autopsy_time"], table["time"].values
    assert stored.sizes == {"chain": 4, "draw": 50, "record": 80}
    assert lives.max() > 1
    assert_array_equal(stored.values.ravel(), np.minimum(lives, 1))
    idata.to_netcdf(tmp_path / "fit.nc")
    back = sb.read_fit(tmp_path / "fit.nc").idata
    assert back.observed_data["autopsy_status"].values.tolist() == RECORDS["status"].tolist()
    plt.close("all")
    assert len(plot_ppc(back)) == 1

    table = sb.sample_predictive(model, idata, draws=8, censor_at=2)
    sb.plots.kaplan_meier(model, idata, draws=4)
    assert_array_equal(idata.posterior_predictive["autopsy_time"].values.ravel(), table["time"])


def test_each_table_of_a_model_is_stored():
    model = sb.models.marshall_olkin(PAIR, LIVES, PRIOR, records=RECORDS)
    idata = sb.fit(model, **QUICK)
    for name in ("marshall_olkin", "autopsy"):
        sb.sample_predictive(model, idata, name=name, random_seed=0)
    assert len(plot_ppc(idata)) == 3
    assert idata.posterior_predictive["marshall_olkin_A"].max() == 1


def test_the_group_is_left_to_pymc_if_the_model_has_observed_variables(idata):
    with sb.models.autopsy(PAIR, RECORDS, PRIOR) as model:
        pm.Exponential("bench", model["rate"][0], observed=[1.0])
    sb.sample_predictive(model, idata)
    assert "posterior_predictive" not in idata
    sb.sample_predictive(model, idata, extend_inferencedata=True)
    assert list(idata.posterior_predictive.data_vars) == ["autopsy_time"]


def test_a_fit_serves_for_other_records_of_the_same_system(idata):
    rewritten = sb.System(sb.from_paths([["A"], ["B"]]), BOTH)
    in_series = sb.System(sb.series("A", "B"), BOTH)  # which lifetimes do not depend on
    thinned = idata.sel(draw=slice(None, None, 5))
    for other in [
        sb.models.autopsy(PAIR, RECORDS[:7], PRIOR),
        sb.models.autopsy(rewritten, RECORDS[:7], PRIOR),
        sb.models.marshall_olkin(in_series, LIVES[:7], PRIOR),
    ]:
        assert len(sb.sample_predictive(other, thinned, draws=3)) == 21
    assert "posterior_predictive" not in thinned


@pytest.mark.parametrize("call", [sb.sample_predictive, sb.check_prior, sb.plots.kaplan_meier])
def test_the_fit_of_another_model_is_refused(call, model, idata):
    in_series = sb.System(sb.series("A", "B"), BOTH)
    for other, cause in [
        (
            sb.models.autopsy(in_series, in_series.simulate_autopsy(RATES, 5, rng=0), PRIOR),
            "another system",
        ),
        (sb.models.autopsy(PAIR, RECORDS, PRIOR, family="weibull"), "of the exponential model"),
        (sb.models.freund(LIVES[LIVES["A"] != LIVES["B"]], PRIOR), "of the Freund model"),
    ]:
        with pytest.raises(sb.InputError, match=cause):
            call(other, idata)
    idata.posterior["weibull_shape"] = idata.posterior["rate"]
    del idata.posterior.attrs["shockbayes_records"]  # as from pm.sample, or from version 0.1
    with pytest.raises(sb.InputError, match="of the weibull model"):
        call(model, idata)


def test_a_weibull_fit_is_refused_whatever_its_shape_is_called(model, idata):
    with pm.Model(coords={"rate_name": PAIR.rate_names}) as own:
        rate = pm.LogNormal("rate", dims="rate_name")
        sb.likelihoods.autopsy_potential("autopsy", PAIR, RECORDS, rate, weibull_shape=2.0)
    idata.posterior.attrs.update(table_attributes(record_potentials(own)))
    assert len(sb.sample_predictive(own, idata, draws=1)) == len(RECORDS)
    with pytest.raises(sb.InputError, match="of the weibull model"):
        sb.sample_predictive(model, idata)


def test_labels_in_another_order_are_refused(idata):
    idata.posterior["factor"] = idata.posterior["rate"].rename(rate_name="plant")
    with pm.Model(coords={"plant": PAIR.rate_names[::-1]}) as model:
        sb.likelihoods.autopsy_potential(
            "field", PAIR, RECORDS, 2 * pm.LogNormal("factor", dims="plant")
        )
    with pytest.raises(sb.InputError, match="'plant' in the order"):
        sb.sample_predictive(model, idata)


@pytest.mark.slow
def test_a_named_model_works_throughout(tmp_path, monkeypatch):
    monkeypatch.setattr(Direct, "of", lambda model: None)  # both by their graphs, to round alike
    plain, options = sb.models.autopsy(PAIR, RECORDS, PRIOR), QUICK | {"draws": 1000}
    with pm.Model("plant") as plant:
        sb.models.autopsy(PAIR, RECORDS, PRIOR)
    sb.fit(plant, **options).to_netcdf(tmp_path / "fit.nc")
    saved, expected = sb.read_fit(tmp_path / "fit.nc"), sb.fit(plain, **options)
    idata = saved.idata
    assert saved.system == PAIR
    assert_allclose(idata.log_likelihood["plant::autopsy"], expected.log_likelihood["autopsy"])
    exact = sb.exact.autopsy(PAIR, RECORDS, PRIOR)
    assert sb.check_draws(idata, exact).table.equals(sb.check_draws(expected, exact).table)
    for call in [
        lambda model, fit: sb.sample_predictive(model, fit, name="autopsy", random_seed=0),
        lambda model, fit: sb.check_prior(model, fit, random_seed=0),
        lambda model, fit: sb.calibrate(model, 2, **QUICK).ranks,
    ]:
        assert_array_equal(call(plant, idata), call(plain, expected))
    assert len(plot_ppc(idata)) == 1
    idata.posterior["plant::weibull_shape"] = idata.posterior["plant::rate"]
    with pytest.raises(sb.InputError, match="exponential"):
        sb.check_draws(idata, exact)


def test_fitting_a_part_warns_of_the_data_that_it_leaves_out(caplog):
    with pm.Model():
        part = sb.models.autopsy(PAIR, RECORDS, PRIOR)
        pm.Normal("unrelated", observed=0.0)
        pm.Exponential("bench", part["rate"][0], observed=[1.0])
    sb.fit(part, **QUICK)
    assert "leaves out 'bench', which" in caplog.text


def test_a_large_table_is_simulated_a_few_draws_at_a_time(monkeypatch):
    monkeypatch.setattr("shockbayes.inference.predictive._RECORDS_AT_ONCE", 1000)
    part = sb.System("A")
    records = pd.DataFrame({"entry": 1.0, "time": [2.0, 3.0], "status": "failed", "count": 200})
    records = sb.read_autopsy(records, part, columns={"entry": "entry"}, expand=False)
    model = sb.models.autopsy(part, records, sb.GammaPrior(1, 1))
    rates = 10.0 ** np.arange(5)
    table = sb.sample_predictive(model, as_fit({"A": rates[None]}), draws=5, random_seed=0)
    means = (table["time"] - table["entry"]).groupby("draw").mean()
    np.testing.assert_allclose(np.sort(1 / means), rates, rtol=4 / np.sqrt(400))
    assert (len(table), table.attrs["ages"]) == (2000, ["entry"])
