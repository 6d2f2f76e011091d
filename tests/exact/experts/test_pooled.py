import numpy as np
import pytest
from scipy import integrate, stats

import shockbayes as sb
from tests.experts.cases import by_expert, cases, close, each, pooled_arguments


def density(rate, prior, exposures, shared):
    """The prior times the chance of what the experts say, integrated over the shared time."""

    def given(v):
        return rate * np.exp(-rate * (v + np.maximum(np.array(exposures) - v, 0).sum()))

    chance = integrate.quad(given, shared, max(exposures), points=exposures, epsabs=0)[0]
    chance += np.exp(-rate * max(exposures))
    return chance * stats.gamma.pdf(rate, prior.shape, scale=1 / prior.rate)


@each("shared_information")
def test_reference(case):
    arguments, times = pooled_arguments(case["inputs"]), case["inputs"]["z"]
    posterior = sb.exact.experts.pooled(**arguments)
    assert posterior.predictive.sf(*times) == close(case, "joint_survival")
    assert posterior.mean().values == close(case, "posterior_mean_theta")
    alone = sb.exact.experts.pooled(**arguments | {"shared": None})
    assert alone.predictive.sf(*times) == close(case, "joint_survival_no_sharing")


@each("shared_information")
def test_simulation_sides_with_the_corrected_formula(case):
    given, rng, chance = case["inputs"], np.random.default_rng(0), 1
    columns = given["shape"], given["rate"], given["c"], [*given["z"], max(given["z"])]
    for a, b, c, z, t in zip(
        *columns, np.transpose(given["exposure_expert_by_shock"]), strict=True
    ):
        rate = rng.gamma(a, 1 / b, 500_000)
        first, *own = rng.exponential(1 / rate, (1 + len(t), len(rate)))
        chance *= np.exp(-z * rate[(first > c) & (first + own > t[:, None]).all(axis=0)]).mean()
    assert chance == pytest.approx(case["expected"]["joint_survival"], abs=0.002)
    assert chance < case["expected"]["joint_survival_as_printed"] - 0.1


@pytest.mark.parametrize("exposures", [[9], [9, 9, 9], [5, 20, 9, 9, 13]])
def test_any_number_of_experts_against_quadrature(exposures):
    prior, table = sb.GammaPrior(1.5, 3), by_expert([[t] for t in exposures], "A")
    tests = {"counts": {"A": 1}, "time_on_test": {"A": 2}}
    posterior = sb.exact.experts.pooled(sb.System("A"), table, prior, {"A": 4}, **tests)

    def joint(rate):
        return density(rate, prior, exposures, 4) * rate * np.exp(-2 * rate)

    evidence = integrate.quad(joint, 0, 5, epsabs=0)[0]
    assert np.exp(posterior.log_evidence) == pytest.approx(evidence, rel=1e-7)
    assert posterior.marginal("A").pdf(0.2) == pytest.approx(joint(0.2) / evidence, rel=1e-7)
    assert stats.kstest(posterior.rvs(5000, rng=0)[:, 0], posterior.marginal("A").cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("shared", "message"),
    [({"1": 6}, "'expert 3' is only 6"), ({"1": 0}, "leave a shock out"), (3, "mapping by shock")],
)
def test_bad_shared(shared, message):
    arguments = pooled_arguments(cases("shared_information")[0]["inputs"])
    with pytest.raises(sb.InputError, match=message):
        sb.exact.experts.pooled(**arguments | {"shared": shared})
