import json
import subprocess
import sys

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import shockbayes as sb
from tests.cases import PUMP_PRIOR, PUMPS, RETURNS, ROOT, as_fit

FIXTURES = ROOT / "tests/fixtures"
BRIEF = {"draws": 20, "chains": 2, "progressbar": False, "compute_convergence_checks": False}


def round_trip(model, path, **options):
    idata = sb.fit(model, **BRIEF, **options)
    idata.to_netcdf(str(path))
    saved = sb.read_fit(path)
    assert type(saved.idata) is type(idata)
    for group in ("posterior", "log_likelihood", "observed_data", "sample_stats"):
        for name, values in idata[group].data_vars.items():
            assert_array_equal(saved.idata[group][name], values)
    return saved


@pytest.mark.parametrize("line", ["5", "6"])
def test_format_1_from_either_pymc_line(line):
    saved = sb.read_fit(FIXTURES / f"format_1_pymc{line}.nc")
    assert (saved.system, saved.random_seed, saved.versions["pymc"][0]) == (PUMPS, 1, line)
    assert saved.prior["pump"] == sb.GammaPrior(2, 20_000)
    assert saved.shape_prior["flood"] == sb.GammaPrior(4, 3)
    draws, seen = saved.idata.posterior.isel(chain=0, draw=0), saved.idata.observed_data
    table = seen["autopsy_time"].to_dataframe("time")
    for column in ("status", "failed", "unknown"):
        table[column] = seen[f"autopsy_{column}"].values
    logp = sb.likelihoods.autopsy_logp(saved.system, table, draws["rate"], draws["weibull_shape"])
    assert_allclose(saved.idata.log_likelihood["autopsy"][0, 0], logp.eval(mode="FAST_COMPILE"))
    assert len(az.summary(saved.idata)) == 6
    assert sb.plots.reliability(saved.system, [0, 1000], saved.idata).lines[0].get_ydata()[0] == 1


def test_format_2():
    saved = sb.read_fit(FIXTURES / "format_2.nc")  # of simulated records
    assert saved.limited == {"flaw": sb.BetaPrior(passed=3, failed=2)}
    assert saved.shape_prior == {"wear": sb.GammaPrior(4, 2)}
    draws = saved.idata.posterior
    (flaw, wear), shape = draws["rate"].values.T, draws["lognormal_shape"].values.T[0]
    spared = 1 + draws["fraction"].values.T[0] * np.expm1(-3 * flaw)
    expected = spared * stats.lognorm.sf(3, 1 / shape, scale=1 / wear)
    assert_allclose(saved.system.reliability(3, saved.idata), expected.T, rtol=1e-12)


def test_format_3():
    saved = sb.read_fit(FIXTURES / "format_3.nc")  # of simulated records; its rates are at 60 °C
    draws = saved.idata.posterior
    rate, shape = draws["group_rate"].sel(group="north"), draws["weibull_shape"]
    heat = (1 / 333.15 - 1 / 343.15) * 11604.52
    hot = rate * np.exp(draws["effect"].sel(covariate="celsius") * heat)
    hazards = sb.Hazards.from_fit(saved.idata, at={"celsius": 70, "plant": "north"})
    expected = np.exp(-((1000 * hot) ** shape)).sel(rate_name="seal")
    assert_allclose(saved.system.reliability(1000, hazards), expected, rtol=1e-8)
    assert {rv.name for rv in saved.model().free_RVs} <= set(draws.data_vars)


@pytest.mark.slow
def test_a_new_process_repeats_the_fit_from_what_was_saved(tmp_path):
    saved = round_trip(sb.models.autopsy(PUMPS, RETURNS), tmp_path / "fit.nc")
    assert saved.prior["pump"].joint.total == sb.GammaPrior(0.5, RETURNS["time"].max() / 64)
    code = f"""
import shockbayes as sb
saved = sb.read_fit({str(tmp_path / "fit.nc")!r})
model = sb.models.autopsy(saved.system, sb.read_autopsy("examples/returns.csv", saved.system), saved.prior)
again = sb.fit(model, random_seed=saved.random_seed, **{BRIEF})
assert (again.posterior["rate"].values == saved.idata.posterior["rate"].values).all()
"""  # noqa: E501
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == 0


def test_other_priors_are_described_and_cannot_be_mistaken_for_gammas(tmp_path):
    earlier = sb.exact.autopsy(PUMPS, RETURNS[:5], PUMP_PRIOR)
    saved = round_trip(sb.models.autopsy(PUMPS, RETURNS[5:], earlier), tmp_path / "fit.nc")
    assert "updated by 5 earlier records" in saved.prior
    with pm.Model(coords={"rate_name": PUMPS.rate_names}) as model:
        rate = pm.LogNormal("rate", -10, 2, dims="rate_name")
        sb.likelihoods.autopsy_potential("field", PUMPS, RETURNS, rate)
    saved = round_trip(model, tmp_path / "fit.nc")
    assert (saved.system, "LogNormal(-10, 2)" in saved.prior) == (PUMPS, True)


def test_files_that_are_not_saved_fits(tmp_path):
    good, path = FIXTURES / "format_1_pymc5.nc", tmp_path / "fit.nc"

    def refused(message):
        with pytest.raises(sb.InputError, match=message):
            sb.read_fit(path)

    refused("no such file")
    for content in (b"", b"time\n1\n", good.read_bytes()[:5000]):
        path.write_bytes(content)
        refused("damaged, or not a netCDF")
    as_fit({"A": [[1.0]]}).to_netcdf(str(path))
    refused("az.from_netcdf")
    with xr.open_datatree(good) as opened:
        tree = opened.load()
    for text, message in [(json.dumps({"format": 99}), "newer shockbayes"), ("{", "is damaged")]:
        tree["posterior"].attrs["shockbayes"] = text
        tree.to_netcdf(path)
        refused(message)


@pytest.mark.slow
def test_parts_whose_names_differ_by_a_slash(tmp_path):
    system = sb.System(sb.parallel("P/1", "P_1"))
    lives = sb.read_lifetimes(pd.DataFrame({"P/1": [1, "2+"], "P_1": [30, 40]}), system.components)
    model = sb.models.marshall_olkin(system, lives, sb.GammaPrior(1, 1))
    saved = round_trip(model, tmp_path / "fit.nc", random_seed=1)
    assert_allclose(saved.exact().mean().sel(rate_name=["P/1", "P_1"]), [2 / 4, 3 / 71])

    attrs = saved.idata.posterior.attrs  # as version 0.2 wrote it, with one variable for both
    attrs["shockbayes"] = attrs["shockbayes"].replace("P_1_2", "P_1")
    saved.idata.to_netcdf(str(tmp_path / "old.nc"))
    old = sb.read_fit(tmp_path / "old.nc")
    assert_array_equal(old.idata.posterior["rate"], saved.idata.posterior["rate"])
    with pytest.raises(sb.InputError, match="saved the columns 'P/1', 'P_1' over each other"):
        old.exact()


def test_shocks_whose_names_differ_by_a_slash():
    system = sb.System(sb.parallel("A", "B", "C"), {"P/1": ["A", "B"], "P_1": ["B", "C"]})
    reports = {"first": {"A": 30, "B": 20, "C": 25, "P/1": 35, "P_1": 32}}
    panel = sb.experts.Panel({"book": 2}, {"first": ["book"]})
    prior = sb.GammaPrior(2, 10)
    model = sb.models.experts.noisy_lifetimes(system, reports, panel, prior, precision=10)
    seen = {rv.name: model.rvs_to_values[rv].data.tolist() for rv in model.observed_RVs}
    assert (seen["reported_longest_P_1_2"], seen["reported_longest_P_1"]) == ([35], [32])
