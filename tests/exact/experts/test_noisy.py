import sys

import numpy as np
import pytest
from scipy import integrate, special, stats

import shockbayes as sb
from tests.experts.cases import (
    by_expert,
    cases,
    close,
    each,
    lifetimes_arguments,
    panel_of,
    priors,
    system_of,
    totals_arguments,
)

SHAPES = {"nested": [[1, 2], [1, 2, 3]], "disjoint": [[1, 2], [3, 4]]}


def noise_law(noise, mean, precision):
    if noise == "gamma":
        return stats.gamma(precision, scale=mean / precision)
    return stats.lognorm(
        np.sqrt(np.log(1 + 1 / precision)), scale=mean / (1 + 1 / precision) ** 0.5
    )


def longest_arguments(shape, noise):
    """Four components. The first expert has seen one system, and the second that and another."""
    system = system_of([[1], [2], [3], [4], *SHAPES[shape]])
    sums = [[2, 1.5, 2.5, 3, 2.4, 3.3, 4], [3, 4, 3.5, 5, 5.5, 6, 7]]
    return {
        "system": system,
        "reports": by_expert(sums, [*system.shocks, "longest"]),
        "panel": panel_of([1, 1], [[1], [1, 2]]),
        "prior": sb.GammaPrior(6, 24),
        "precision": {"expert 1": 1, "expert 2": 1.5},
        "noise": noise,
    }


def log_reports(times, system, reports, precision, noise, **_):
    """Equation (3.2) for each shock's victims, given times as ``(draw, observation, shock)``."""
    hits = {c: [c in hit for hit in system.shocks.values()] for c in system.components}
    lives, total = {c: times[..., hit].min(axis=-1) for c, hit in hits.items()}, 0
    for (expert, said), seen in zip(reports.iterrows(), [1, 2], strict=True):
        for name, value in said.items():
            among = sorted(system.shocks.get(name, system.components))
            own = np.array([lives[c][:, :seen] for c in among])
            mean = own.max(axis=0).sum(axis=1)
            if len(among) > 1:
                mean += said[among].max() - own.sum(axis=2).max(axis=0)
            total += noise_law(noise, mean, precision[expert]).logpdf(value)
    return total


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


@pytest.mark.parametrize(("shape", "noise"), [("nested", "gamma"), ("disjoint", "lognormal")])
def test_longest_reports_against_weighted_draws_of_the_prior(shape, noise):
    arguments, rng = longest_arguments(shape, noise), np.random.default_rng(1)
    posterior = sb.exact.experts.noisy_lifetimes(**arguments, max_draws=600_000)
    rates = rng.gamma(6, 1 / 24, (200_000, 6))
    times = rng.exponential(1 / rates[:, None], (len(rates), 2, 6))
    weights = np.exp(log_reports(times, **arguments) - posterior.log_evidence)
    for values in (weights - 1, *(weights * (rates / posterior.mean().values - 1).T)):
        assert abs(values.mean()) < 4 * np.hypot(stats.sem(values), posterior.error / 3) < 0.05


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (["1", "2", "1&2", "longest"], "'1&2' and 'longest' are the same sum"),
        (["1", "2", "1&3"], "did you mean '1&2'"),
        (["1", "longest"], "nothing is given for '2'"),
    ],
)
def test_bad_columns_of_lifetimes(columns, message):
    reports, panel = by_expert([[1.0] * len(columns)], columns), panel_of([1], [[1]])
    with pytest.raises(sb.InputError, match=message):
        sb.exact.experts.noisy_lifetimes(system_of(), reports, panel, None, precision=1)


@pytest.mark.parametrize(
    ("shape", "rate", "size", "precision"),
    [(0.3, 10, 1, 0.05), (2, 10, 30, 3), (5, 1e-6, 2, 0.5), (1, 1e4, 200, 1), (40, 1, 5, 1e4)],
)
def test_lognormal_totals_against_quadrature(shape, rate, size, precision):
    prior, options = sb.GammaPrior(shape, rate), {"precision": precision, "noise": "lognormal"}
    posterior = sb.exact.experts.noisy_totals(sb.System("A"), {"A": 20}, size, prior, **options)
    law = noise_law("lognormal", 20, precision)
    assert (law.mean(), law.var()) == pytest.approx((20, 400 / precision))

    u = np.linspace(-60, 60, 120_001)  # the log of the true total, given which the rate is gamma
    logs = stats.betaprime.logpdf(np.exp(u), size, shape, scale=rate) + u
    logs += noise_law("lognormal", np.exp(u), precision).logpdf(20)
    weights, given = special.softmax(logs), stats.gamma(shape + size, scale=1 / (rate + np.exp(u)))
    assert posterior.log_evidence == pytest.approx(special.logsumexp(logs) - np.log(1000), abs=1e-7)
    assert posterior.mean().item() == pytest.approx(weights @ given.mean(), rel=1e-7)
    assert weights @ given.sf(posterior.marginal("A").ppf(0.999)) == pytest.approx(1e-3, rel=1e-4)


def test_ordered_totals_with_overlapping_shocks():
    """Against draws of the total rates from their prior, kept if in order and then weighted."""
    system, rng = system_of([[1], [2], [3], [1, 2], [2, 3]]), np.random.default_rng(0)
    reports = dict(zip(system.shocks, [6, 4, 7, 40, 25], strict=True))
    options = {"precision": 2, "noise": "lognormal", "ordered": True}
    prior = priors(system, [2] * 5, exposures := np.array([6, 6, 6, 24, 24]))
    posterior = sb.exact.experts.noisy_totals(system, reports, 2, prior, **options)
    rates = rng.gamma(2, 1 / exposures, (400_000, 5))
    weights = noise_law("lognormal", rng.gamma(2, 1 / rates), 2).pdf([*reports.values()]).prod(1)
    rates[:, :3] -= rates[:, 3:] @ [[1, 1, 0], [0, 1, 1]]
    weights *= (rates > 0).all(axis=1) / np.exp(posterior.log_evidence)
    for values in (weights - 1, *(weights * (rates / posterior.mean().values - 1).T)):
        assert abs(values.mean()) < 4 * stats.sem(values) < 0.05


def test_each_experts_totals_are_pooled_by_the_panel():
    panel = panel_of([1, 1, 1], [[2, 3], [1, 3], [1, 2]])  # each block is seen twice
    first, second = (
        sb.exact.experts.noisy_totals(
            sb.System("A"), reports, seen, sb.GammaPrior(2, 10), precision=4
        )
        for reports, seen in [(by_expert([[10], [12], [14]], ["A"]), panel), ({"A": 18}, 3)]
    )
    assert first.mean().item() == pytest.approx(second.mean().item())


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
