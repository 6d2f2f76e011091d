"""A saved fit gives back the posterior density of its model. The data are made up."""

import inspect

import numpy as np
import pymc as pm
import pytest
import xarray as xr

import shockbayes as sb
from shockbayes import _compat, saved
from shockbayes.evidence.base import Evidence
from shockbayes.evidence.stored import KINDS
from shockbayes.fitted.fit import resolve
from shockbayes.fitted.points import log_prior
from shockbayes.inference import groups
from shockbayes.inference.potentials import record_potentials
from tests.released.problems import (
    AUTOPSIES,
    EXPOSURES,
    FILES,
    GAMMA,
    LIFETIMES,
    MODELS,
    PAIR,
    PANEL,
    PUMPS,
    TESTS,
    TIMES,
    UNTIED,
)


def after_everything(twin):
    series = sb.System(sb.series("A", "B"), {"both": ["A", "B"]})
    prior = sb.exact.experts.pooled(PAIR, EXPOSURES, GAMMA, {"A": 1000})
    prior = sb.exact.marshall_olkin(PAIR, LIFETIMES, prior, counts={"B": 1}, time_on_test={"B": 90})
    prior = sb.exact.demand_tests(series, prior, mission_time=50, system_tests={"passed": 3})
    return twin.autopsy(PAIR, TIMES, prior)


def named(twin):
    with pm.Model(name="plant"):
        return twin.autopsy(PUMPS, AUTOPSIES, GAMMA)


WHOLE = {
    name: MODELS[name]
    for name in ("bench", "marshall_olkin", "demand_rates", "conjugate", "jeffreys")
} | {
    "after everything": after_everything,
    "named": named,
    "after jeffreys": lambda twin: twin.freund(UNTIED, sb.exact.freund(UNTIED, "jeffreys")),
    "shared experience": lambda twin: twin.experts.pooled(PAIR, EXPOSURES, GAMMA, {"A": 1000}),
    "tests after a model": lambda twin: twin.demand_tests(
        PAIR,
        twin.experts.conjugate(PAIR, EXPOSURES, PANEL, GAMMA, background="shock times"),
        mission_time=300,
        **TESTS,
    ),
}


def as_saved(model, rates, path=None):
    """What `fit` would store with these draws of ``(draw, rate_name)``, without the sampling."""
    coords = {"chain": [0], "draw": range(len(rates)), "rate_name": list(model.coords["rate_name"])}
    draws = xr.DataArray(rates[None], coords).to_dataset(name=model["rate"].name)
    saved.describe(draws, model, [])
    fit = _compat.from_tree(xr.DataTree.from_dict({"posterior": draws}))
    for potential in record_potentials(model):
        _compat.add_to_group(fit, "observed_data", groups.observed(potential, potential.name))
    if path is None:
        return fit
    fit.to_netcdf(str(path))
    return sb.read_fit(path)


@pytest.mark.parametrize("name", WHOLE)
def test_the_file_alone_gives_the_models_density(name, tmp_path):
    model = WHOLE[name](sb.models)
    logs = np.random.default_rng(1).normal(-7.5, 1, (3, len(model.coords["rate_name"])))
    fitted = resolve(as_saved(model, np.exp(logs), tmp_path / "fit.nc"), None)
    problem, shape = fitted.problem, np.ones(logs.shape)
    ours = log_prior(problem.prior, logs, shape) + problem.log_likelihood(logs, shape)
    logp = model.compile_logp(mode="FAST_COMPILE")
    theirs = [logp({model.value_vars[0].name: row}) for row in logs]
    assert fitted.whole
    assert np.diff(ours) == pytest.approx(np.diff(theirs), abs=1e-8)


def test_every_kind_of_data_can_be_stored():
    def leaves(kind):
        return {leaf for each in kind.__subclasses__() for leaf in leaves(each)} or {kind}

    kinds = {kind for kind in leaves(Evidence) if not inspect.isabstract(kind)}
    kinds = {kind for kind in kinds if kind.__module__.startswith("shockbayes")}
    assert kinds <= set(KINDS.values())


def test_a_model_that_gains_a_term_is_no_longer_its_problem():
    model = sb.models.autopsy(PAIR, TIMES, GAMMA)
    with model:
        sb.likelihoods.autopsy_potential("more", PAIR, TIMES, model["rate"])
    fit = as_saved(model, np.full((2, 3), 1e-3))
    assert (resolve(model, fit).whole, resolve(fit, None).whole) == (False, False)


@pytest.mark.parametrize(
    "name", ["autopsy_pymc5", "marshall_olkin_pymc6", "jeffreys_pymc5", "weibull_lifetimes_pymc5"]
)
def test_a_released_file_is_whole_only_if_it_explains_the_samplers_density(name):
    fit = sb.read_fit(FILES / f"{name}.nc").idata
    assert resolve(fit, None).whole
    bench_test = 2 * np.log(rate := fit.posterior["rate"][..., 0].values) - 5000 * rate
    fit.sample_stats["logp"] = fit.sample_stats["logp"] + bench_test
    assert not resolve(fit, None).whole


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda: sb.models.autopsy(PAIR, TIMES, sb.GammaPrior(2, 5000)), "their priors"),
        (lambda: sb.models.autopsy(PAIR, TIMES + 1, GAMMA), "their data"),
        (lambda: sb.models.autopsy(PUMPS, TIMES, GAMMA), "their rates"),
        (lambda: sb.models.autopsy(PAIR, TIMES, GAMMA, family="weibull"), "their families"),
    ],
)
def test_another_models_draws_are_refused(other, message):
    fit = as_saved(sb.models.autopsy(PAIR, TIMES, GAMMA), np.full((2, 3), 1e-3))
    with pytest.raises(sb.InputError, match=message):
        resolve(other(), fit)
