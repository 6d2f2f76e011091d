import sys

import numpy as np
import pytest
from scipy import integrate, special

import shockbayes as sb
from tests.experts.cases import cases, close, each, lifetimes_arguments, totals_arguments


@each("noisy_independent")
def test_reference_totals(case):
    arguments = totals_arguments(case["inputs"])
    free = sb.exact.experts.noisy_totals(**arguments)
    assert free.mean().values == close(case, "mean_phi")
    time = case["inputs"]["mission_time"]
    assert free.component_reliability(time).values == close(case, "mean_p")
    assert free.order_probability == close(case, "prob_order_holds")
    with pytest.raises(sb.InputError, match="ordered=True"):
        free.reliability(time)

    ordered = sb.exact.experts.noisy_totals(**arguments, ordered=True)
    assert ordered.order_probability == close(case, "prob_order_holds")
    first, second, common = ordered.mean().values
    assert [first + common, second + common, common] == close(case, "mean_phi_order_enforced")


@pytest.mark.parametrize(("shape", "size", "precision"), [(0.3, 1, 0.5), (2, 30, 3), (5, 2, 60)])
def test_totals_against_the_bessel_form(shape, size, precision):
    posterior = sb.exact.experts.noisy_totals(
        sb.System("A"), {"A": 20}, size, sb.GammaPrior(shape, 10), precision=precision
    )

    def moment(k):
        def at(u):
            x = 2 * np.sqrt(20 * precision * np.exp(u))
            log = (shape + k + (size + precision) / 2) * u - 10 * np.exp(u) - x
            return np.exp(log + np.log(special.kve(size - precision, x)))

        return integrate.quad(at, -40 if size == 1 else -15, 4, epsabs=0, limit=200)[0]

    assert posterior.mean().item() == pytest.approx(moment(1) / moment(0), rel=1e-6)


@each("noisy_marshall_olkin")
def test_reference_lifetimes(case):
    posterior = sb.exact.experts.noisy_lifetimes(**lifetimes_arguments(case["inputs"]))
    mean, expected = posterior.mean().values, case["expected"]
    error = np.hypot(expected["monte_carlo_se"], mean * posterior.error / 3)
    assert (abs(mean - expected["mean_theta"]) < 4 * error).all()
    assert posterior.marginal("1").mean() == pytest.approx(mean[0])


def test_too_few_draws():
    arguments = lifetimes_arguments(cases("noisy_marshall_olkin")[0]["inputs"])
    with pytest.raises(sb.TooLargeError, match="max_draws="):
        sb.exact.experts.noisy_lifetimes(**arguments, max_draws=1000)


def test_draws_are_thinned_to_a_fixed_memory_without_bias(monkeypatch):
    module = sys.modules[sb.exact.experts.noisy_lifetimes.__module__]
    case, held, weigh = cases("noisy_marshall_olkin")[0], [], module._weighted_draws
    monkeypatch.setattr(module, "_KEPT", 30_000)
    monkeypatch.setattr(module, "_weighted_draws", lambda *a: held.append(weigh(*a)) or held[0])
    arguments = lifetimes_arguments(case["inputs"])
    posterior = sb.exact.experts.noisy_lifetimes(**arguments, max_draws=10**12)
    assert len(held[0][0]) < 46_000
    mean, expected = posterior.mean().values, case["expected"]
    error = np.hypot(expected["monte_carlo_se"], mean * posterior.error / 3)
    assert (abs(mean - expected["mean_theta"]) < 4 * error).all()
