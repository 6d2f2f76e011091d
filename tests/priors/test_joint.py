"""Lognormal and shares priors, against SciPy, in NumPy and in a model."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import shockbayes as sb
from shockbayes.evidence.arguments import autopsy_problem
from tests.cases import evaluate

SYSTEM = sb.System(sb.series("valve", "pipe", sb.k_of_n(2, *"ABC"))).with_common_cause(
    "pump", list("ABC")
)
RECORDS = pd.DataFrame({"time": [2.0, 3.0], "failed": ["valve", "A;B"]})
ALPHAS, AGE = [4, 0.3, 0.2], 3.0
PRIOR = {
    "pump": sb.SharesPrior(sb.GammaPrior(0.5, 2), ALPHAS, at=AGE),
    "valve": sb.LogNormalPrior(0.1, 10),
    "pipe": sb.GammaPrior(0.3, 4),
}
SHAPES = {"valve": 2, "pipe": sb.GammaPrior(4, 3), "pump 1 of 3": sb.LogNormalPrior(1.5, 2)}
WEIBULL = {"family": dict.fromkeys(SHAPES, "weibull"), "shape_prior": SHAPES}
RATE, SHAPE = np.array([0.2, 0.05, 0.3, 0.02, 0.01]), np.array([2, 0.8, 1.7, 1, 1])


def lognormal(median, error_factor):
    return stats.lognorm(np.log(error_factor) / stats.norm.ppf(0.95), scale=median)


def rate_density(rate, shape):
    """Of the rates themselves: change variables to the total and the first two shares."""
    mean_rates = (rate[2:] * AGE) ** shape[2:] / AGE
    events = mean_rates * [3, 3, 1]
    total = events.sum()
    shares = stats.dirichlet(ALPHAS).logpdf(events / total) + np.log(9 / total**2)
    own = lognormal(0.1, 10).logpdf(rate[0]) + stats.gamma(0.3, scale=1 / 4).logpdf(rate[1])
    slopes = np.log(shape[2:] * mean_rates / rate[2:]).sum()
    return own + shares + stats.gamma(0.5, scale=1 / 2).logpdf(total) + slopes


def test_a_lognormal_is_quoted_by_median_and_error_factor():
    prior = sb.LogNormalPrior(1e-4, 10)
    twin = stats.lognorm(prior.sigma, scale=prior.median)
    assert twin.ppf([0.05, 0.95]) == pytest.approx([1e-5, 1e-3])
    assert prior.mean == pytest.approx(twin.mean())


def test_the_density():
    prior = autopsy_problem(SYSTEM, RECORDS, PRIOR, **WEIBULL).prior
    shapes = stats.gamma(4, scale=1 / 3).logpdf(0.8) + lognormal(1.5, 2).logpdf(1.7)
    expected = rate_density(RATE, SHAPE) + shapes + np.log(RATE).sum() + np.log(0.8 * 1.7)
    assert prior.log_density(np.log(RATE), SHAPE) == pytest.approx(expected, rel=1e-12)


def test_the_draws():
    prior = autopsy_problem(SYSTEM, RECORDS, PRIOR, **WEIBULL).prior
    log_rate, shape = prior.draw(5000, np.random.default_rng(1))
    events = (np.exp(log_rate) * AGE)[:, 2:] ** shape[:, 2:] / AGE * [3, 3, 1]
    for values, twin in [
        (np.exp(log_rate[:, 0]), lognormal(0.1, 10)),
        (shape[:, 2], lognormal(1.5, 2)),
        (events.sum(axis=1), stats.gamma(0.5, scale=1 / 2)),
        (events[:, 1] / events.sum(axis=1), stats.beta(0.3, 4.2)),
    ]:
        assert stats.kstest(values, twin.cdf).pvalue > 0.001
    assert (shape[:, 0] == 2).all()


@pytest.mark.parametrize("options", [{}, WEIBULL], ids=["exponential", "weibull"])
def test_the_models_density_and_its_sampling_scale(options):
    model, shape = (
        sb.models.autopsy(SYSTEM, RECORDS, PRIOR, **options),
        SHAPE if options else np.ones(5),
    )
    rate = model["rate"]
    inputs = [*rate.owner.inputs[:-1], pm.math.constant(shape)]
    given = rate.owner.op.make_node(*inputs).default_output()
    assert evaluate(pm.logp(given, RATE)) == pytest.approx(rate_density(RATE, shape))
    scale = model.rvs_to_transforms[rate]
    y = evaluate(scale.forward(pm.math.constant(RATE), *inputs))
    steps = np.vstack([np.zeros(5), 1e-6 * np.eye(5), -1e-6 * np.eye(5)])
    back = evaluate(scale.backward(pm.math.constant(y + steps), *inputs))
    assert back[0] == pytest.approx(RATE, rel=1e-12)
    jacobian = np.linalg.slogdet((back[1:6] - back[6:]) / 2e-6)[1]
    assert evaluate(scale.log_jac_det(pm.math.constant(y), *inputs)) == pytest.approx(
        jacobian, abs=1e-6
    )


@pytest.mark.parametrize("options", [{}, WEIBULL], ids=["exponential", "weibull"])
def test_the_models_gradient(options):
    model = sb.models.autopsy(SYSTEM, RECORDS, PRIOR, **options)
    logp, slopes = model.compile_logp(mode="FAST_COMPILE"), model.compile_dlogp(mode="FAST_COMPILE")
    sizes = {value.name: value.type.shape[0] or 2 for value in model.value_vars}

    def point(x):
        return dict(zip(sizes, np.split(x, np.cumsum(list(sizes.values()))), strict=False))

    x = np.random.default_rng(1).normal(size=sum(sizes.values()))
    rises = [logp(point(x + h)) - logp(point(x - h)) for h in 1e-6 * np.eye(len(x))]
    assert slopes(point(x)) == pytest.approx(np.array(rises) / 2e-6, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("mode", ["FAST_COMPILE", "NUMBA"])
def test_forward_draws_of_a_model_give_the_alpha_factors(mode):
    rate = sb.models.autopsy(SYSTEM, RECORDS, PRIOR)["rate"]
    drawn = pm.draw(rate, 2000, random_seed=1, mode=mode)
    alphas = SYSTEM.alpha_factors("pump", sb.Hazards(drawn))
    assert stats.kstest(alphas[:, 0], stats.beta(4, 0.5).cdf).pvalue > 0.001


GAMMA = sb.GammaPrior(1, 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prior": {"pmup": sb.SharesPrior(GAMMA, ALPHAS)}}, "did you mean 'pump'"),
        ({"prior": {"pump": sb.SharesPrior(GAMMA, [1, 1])}}, "needs 3 weights"),
        ({"prior": PRIOR | {"pump 2 of 3": GAMMA}}, "their group's prior too"),
        ({"prior": sb.SharesPrior(GAMMA, {"valv": 1})}, "did you mean 'valve'"),
        ({"prior": {"valve": 0.1}}, "needs a GammaPrior"),
        ({"prior": sb.BetaPrior(1, 1)}, "not BetaPrior"),
        ({"shape_prior": 2}, "have no shape"),
        ({"family": {"valve": "weibull"}, "shape_prior": {"pipe": 2}}, "'pipe' are exponential"),
        ({"family": "weibull", "shape_prior": -1}, "positive"),
        ({"family": "weibull", "shape_prior": "2"}, "a known number"),
        ({"prior": "jeffreys", "counts": {"A": 1}, "time_on_test": {"A": 1}}, "improper"),
    ],
)
@pytest.mark.parametrize("twin", [sb.models, sb.exact], ids=["models", "exact"])
def test_faults(twin, options, message):
    with pytest.raises(sb.InputError, match=message):
        twin.autopsy(SYSTEM, RECORDS, **options)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: sb.LogNormalPrior(1, 1), "must exceed 1"),
        (lambda: sb.LogNormalPrior(0, 3), "median must be a positive"),
        (lambda: sb.SharesPrior(1, [1]), "total must be a GammaPrior"),
        (lambda: sb.SharesPrior(GAMMA, {"A": 0}), "weight of 'A' must be a positive"),
        (lambda: sb.SharesPrior(GAMMA, 1), "weights must be a mapping"),
        (lambda: sb.SharesPrior(GAMMA, [1], at=0), "at must be a positive"),
    ],
)
def test_bad_priors(build, message):
    with pytest.raises(sb.InputError, match=message):
        build()
