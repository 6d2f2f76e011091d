"""Failure modes that nothing tells apart are reported in the order of their shapes."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import shockbayes as sb
from shockbayes._compat import get_group, set_group
from shockbayes.evidence.arguments import autopsy_problem
from shockbayes.evidence.failure_modes import interchangeable_modes
from shockbayes.evidence.lifetimes import as_shock_lifetimes

TWO, THREE = sb.System(sb.series("a", "b")), sb.System(sb.series("a", "b", "c"))
TRUTH = sb.Hazards({"a": 0.3, "b": 1}, "weibull", {"a": 0.6, "b": 5})
NAMED = TWO.simulate_autopsy(TRUTH, 300, rng=1)
UNNAMED = NAMED[["time"]]
QUIET = {"random_seed": 1, "progressbar": False}


def modes(system, table, *prior, **options):
    options = {"family": "weibull"} | options
    return interchangeable_modes(autopsy_problem(system, table, *prior, **options))


def test_modes_are_interchangeable_if_no_record_names_them():
    assert modes(TWO, UNNAMED) == modes(TWO, UNNAMED, family="lognormal") == [["a", "b"]]
    assert modes(TWO, UNNAMED, limited=["a", "b"]) == [["a", "b"]]
    assert modes(THREE, UNNAMED) == [["a", "b", "c"]]
    third = pd.DataFrame(
        {"time": [1, 2], "status": "failed", "failed": ["b", ""], "unknown": ["", "a;c"]}
    )
    assert modes(THREE, third) == [["a", "c"]]


@pytest.mark.parametrize(
    "options",
    [
        {"family": "exponential"},
        {"family": {"a": "weibull", "b": "lognormal"}},
        {"shape_prior": 2},
        {"shape_prior": {"a": sb.GammaPrior(9, 3), "b": sb.GammaPrior(3, 3)}},
        {"prior": {"a": sb.GammaPrior(1, 1), "b": sb.GammaPrior(1, 2)}},
        {"limited": ["a"]},
    ],
)
def test_modes_that_a_family_or_a_prior_tells_apart_keep_their_labels(options):
    assert modes(TWO, UNNAMED, **options) == []


def test_modes_that_a_record_or_the_structure_tells_apart_keep_their_labels():
    one_named = pd.DataFrame({"time": [1, 2, 3], "status": "failed", "failed": ["a", "", ""]})
    no_failure = pd.DataFrame({"time": [1, 2], "status": "working"})
    assert modes(TWO, one_named) == modes(TWO, no_failure) == []
    assert modes(sb.System(sb.series("a", sb.parallel("b", "c"))), UNNAMED) == []
    lifetimes = as_shock_lifetimes(pd.DataFrame({"a": [1.0], "b": [2.0]}), TWO)
    both = autopsy_problem(TWO, UNNAMED, family="weibull").plus(lifetimes=lifetimes)
    assert interchangeable_modes(both) == []


def likeliest():
    """The rates and shapes of the two Weibull modes, by maximum likelihood."""
    time = UNNAMED["time"].to_numpy()[:, None]

    def deviance(logs):
        rate, shape = np.exp(logs).reshape(2, 2)
        cumulative = (rate * time) ** shape
        return cumulative.sum() - np.log((shape * cumulative / time).sum(axis=1)).sum()

    return np.exp(optimize.minimize(deviance, np.log([0.3, 1, 0.6, 5])).x).reshape(2, 2)


def test_the_fit_and_the_reference_give_each_mode_its_own_figures(caplog):
    model = sb.models.autopsy(TWO, UNNAMED, family="weibull")
    fit = sb.fit(model, **QUIET)
    assert "'a' stands for the mode with the smallest shape" in caplog.text
    assert "separate explanations" not in caplog.text
    assert "may not be reliable" not in caplog.text
    draws, exact = get_group(fit, "posterior"), sb.exact.autopsy(TWO, UNNAMED, family="weibull")
    assert (draws["weibull_shape"].diff("rate_name") > 0).all()
    for name, best in zip(["rate", "weibull_shape"], likeliest(), strict=True):
        mean, sd = draws[name].mean(["chain", "draw"]), draws[name].std(["chain", "draw"])
        assert (abs(mean - best) < sd / 2).all()
        assert (sd < best / 3).all()
    assert exact.marginal("weibull_shape[a]").ppf(0.999) < 1
    assert sb.check_draws(fit, exact).verdict == "agree"

    # Another sampler's draws are in no order: here, two chains have the labels the other way.
    for name in ["rate", "weibull_shape"]:
        draws[name].values[:2] = draws[name].values[:2, :, ::-1].copy()
    set_group(fit, "posterior", draws)
    assert sb.check_draws(fit, exact).verdict == "agree"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*faster on contiguous arrays")  # from PyTensor's own dot
def test_all_that_belongs_to_a_mode_moves_with_it():
    load = np.tile([0.0, 1], 150)
    hazards = sb.Hazards({"a": 0.3, "b": np.exp(load)}, "weibull", {"a": 0.6, "b": 5})
    table = TWO.simulate_autopsy(hazards, 300, rng=1)[["time"]].assign(load=load)
    options = {"family": "weibull", "covariates": ["load"]}
    with sb.models.autopsy(TWO, table, **options) as model:
        pm.Deterministic("ratio", model["rate"][0] / model["rate"][1])
    fit = sb.fit(model, **QUIET)
    draws = get_group(fit, "posterior")
    effect = draws["effect"].mean(["chain", "draw", "covariate"])
    assert (abs(effect - [0, 1]) < 3 * draws["effect"].std(["chain", "draw", "covariate"])).all()
    assert draws["effect"].sel(rate_name="b").std() < 0.1
    assert_allclose(draws["ratio"], draws["rate"][..., 0] / draws["rate"][..., 1])
    exact = sb.exact.autopsy(TWO, table, accuracy=0.03, **options)
    assert sb.check_draws(fit, exact).verdict == "agree"
