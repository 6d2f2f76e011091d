"""Fits in the settings that users bring: other generators, single precision and added variables."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pymc.initial_point import make_initial_point_fn
from pymc.util import get_untransformed_name
from scipy import stats

import shockbayes as sb
from shockbayes.exact.importance.solution import weighted_points
from shockbayes.inference import groups
from shockbayes.saved import problem_of
from tests.experts.cases import arguments_of, by_expert

SEAL = sb.System("seal")
LIVES = pd.DataFrame({"time": 1000 * stats.weibull_min(2).ppf((np.arange(30) + 0.5) / 30)})
PLANTS = LIVES.assign(plant=["north", "south", "east"] * 10)


def after_experts():
    exposures = by_expert([[1100], [1500]], ["seal"])
    panel = arguments_of("overlap")["panel"]
    return sb.exact.experts.overlap(SEAL, exposures, panel, sb.GammaPrior(0.3, 100))


# Between them, these have each of our transforms.
MODELS = {
    "default": lambda twin: twin.autopsy(SEAL, LIVES, family="weibull"),
    "vague gamma": lambda twin: twin.autopsy(SEAL, LIVES, sb.GammaPrior(0.3, 100)),
    "vague beta": lambda twin: twin.demand_tests(
        SEAL, sb.BetaPrior(5, 0.5), component_tests={"seal": {"passed": 9, "failed": 1}}
    ),
    "vague gamma and experts": lambda twin: twin.autopsy(SEAL, LIVES, after_experts()),
    "hierarchical": lambda twin: twin.autopsy(SEAL, PLANTS, by="plant"),
    "lognormal": lambda twin: twin.autopsy(SEAL, LIVES, family="lognormal"),
    "loglogistic": lambda twin: twin.autopsy(SEAL, LIVES, family="loglogistic"),
    "limited": lambda twin: twin.autopsy(SEAL, LIVES, limited="seal"),
}


def fit(model, **options):
    return sb.fit(model, **{"random_seed": 1, "progressbar": False} | options)


@pytest.mark.parametrize("name", MODELS)
def test_pymc_finds_each_variable_from_the_name_of_its_value(name):
    model = MODELS[name](sb.models)
    for variable in model.free_RVs:
        assert get_untransformed_name(model.rvs_to_values[variable].name) == variable.name


@pytest.mark.slow
def test_an_observed_variable_added_to_a_default_model():
    with sb.models.autopsy(SEAL, LIVES, family="weibull") as model:
        pm.Normal("handbook", pm.math.log(model["rate"][0]), 0.5, observed=[-7.0])
    idata = fit(model)
    logs = np.log(idata.posterior["rate"])
    assert_allclose(idata.log_likelihood["handbook"], stats.norm.logpdf(-7, logs, 0.5), rtol=1e-6)
    assert idata.log_likelihood["autopsy"].shape == (4, 1000, 30)


@pytest.mark.parametrize("name", MODELS)
def test_single_precision_gives_the_same_density(name):
    double = MODELS[name](sb.models)
    with pytensor.config.change_flags(floatX="float32", mode="FAST_COMPILE"):
        single = MODELS[name](sb.models)
        point = make_initial_point_fn(model=single, jitter_rvs=set(single.free_RVs))(0)
        found = single.compile_logp()(point)
    assert {value.dtype for value in single.value_vars} == {"float32"}
    point = {key: value.astype(float) for key, value in point.items()}
    assert found == pytest.approx(double.compile_logp(mode="FAST_COMPILE")(point), rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["lognormal", "hierarchical"])
def test_a_fit_in_single_precision_agrees_with_the_reference(name):
    with pytensor.config.change_flags(floatX="float32"):
        idata = fit(MODELS[name](sb.models))
    assert sb.check_draws(idata, MODELS[name](sb.exact)).verdict == "agree"


def test_importance_sampling_follows_the_state_of_any_generator():
    problem = problem_of(MODELS["default"](sb.models))
    first, second = np.random.default_rng(1), np.random.default_rng(2)
    second.bit_generator.state = first.bit_generator.state
    unseeded = np.random.Generator(np.random.Philox(key=3))
    one, same, other = (weighted_points(problem, 0.03, rng) for rng in (first, second, unseeded))
    assert_array_equal(one.log_rate, same.log_rate)
    exact = MODELS["default"](sb.exact)
    expected = pytest.approx(exact.mean().item(), abs=4 * 0.03 * exact.std().item())
    assert other.weights @ np.exp(other.log_rate[:, 0]) == expected


def test_pymcs_sampler_follows_the_state_of_any_generator(monkeypatch):
    seeds = []

    def stop(random_seed, **options):
        seeds.append(random_seed)
        raise KeyboardInterrupt

    monkeypatch.setattr(pm, "sample", stop)
    rng, twin = (np.random.Generator(np.random.Philox(key=3)) for _ in range(2))
    for each in rng, rng, twin:
        with pytest.raises(KeyboardInterrupt):
            fit(sb.models.autopsy(SEAL, LIVES), random_seed=each, nuts_sampler="pymc")
    assert seeds[0] == seeds[2] != seeds[1]
    assert all(np.random.default_rng(seed).spawn(4) for seed in seeds)  # as PyMC does


def test_a_failure_after_sampling_loses_no_draws(monkeypatch, caplog):
    def fail(*arguments):
        raise MemoryError("no room")

    model, options = sb.models.autopsy(SEAL, LIVES), {"draws": 50}
    expected = fit(model, **options).posterior["rate"]
    monkeypatch.setattr(groups, "pointwise", fail)
    idata = fit(model, **options)
    assert "log-likelihood could not be computed and is left out (MemoryError" in caplog.text
    assert_array_equal(idata.posterior["rate"], expected)
    assert idata.observed_data["autopsy_time"].size == 30

    monkeypatch.setattr(groups, "observed", fail)
    with pytest.raises(MemoryError, match="attribute idata") as caught:
        fit(model, **options)
    assert_array_equal(caught.value.idata.posterior["rate"], expected)
