"""Exact posteriors under a shares prior, against routes that know nothing of its mixture."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import shockbayes as sb
from tests import oracle

PAIR = sb.System(sb.parallel("A", "B"), {"AB": ["A", "B"]})
METHODS = ["closed form", "quadrature"]
FIELD = json.loads((Path(__file__).parents[1] / "reference/field.json").read_text())
CASE = FIELD["shares_prior"]
PRIOR = sb.SharesPrior(sb.GammaPrior(*CASE["total"]), CASE["weights"])
RECORDS = pd.DataFrame(CASE["records"])


def shares(system, a=0.5, b=1.0, /, **weights):
    return sb.SharesPrior(sb.GammaPrior(a, b), dict.fromkeys(system.rate_names, 1.0) | weights)


def series(size):
    return sb.System(sb.series(*(f"c{i}" for i in range(size))))


def assert_same(one, other, tolerance):
    assert one.log_evidence == pytest.approx(other.log_evidence, abs=tolerance)
    np.testing.assert_allclose(one.mean(), other.mean(), tolerance)
    scale = np.outer(other.std(), other.std())
    np.testing.assert_allclose(one.cov() / scale, other.cov() / scale, 0, tolerance)


@pytest.mark.parametrize("method", METHODS)
def test_reference_case(method):
    exact = sb.exact.autopsy(PAIR, RECORDS, PRIOR, method=method)
    assert exact.method == method
    assert exact.error < 1e-6
    tolerance = max(exact.error, 1e-10)
    assert exact.mean().to_series().to_dict() == pytest.approx(CASE["mean"], rel=tolerance)
    assert exact.log_evidence == pytest.approx(CASE["log_evidence"], abs=tolerance)


def test_the_routes_agree_on_every_member():
    closed, grid = (sb.exact.autopsy(PAIR, RECORDS, PRIOR, method=method) for method in METHODS)
    assert_same(grid, closed, grid.error)
    for ask in [
        lambda x: x.summary(),
        lambda x: x.marginal("AB").sf([0.1, 30]),
        lambda x: x.marginal("B").cdf([1e-12, 1]),
        lambda x: x.marginal("A").pdf([1e-3, 1, 20]),
        lambda x: x.reliability([0, 1, 1e4]),
        lambda x: x.unreliability([1e-12, 1]),
        lambda x: x.component_reliability(2),
        lambda x: x.predictive.pdf([1, 3e3], 0.5),
    ]:
        np.testing.assert_allclose(ask(grid), ask(closed), 1e-6)
    assert_same(pickle.loads(pickle.dumps(closed)), closed, 1e-15)


@pytest.mark.parametrize("method", METHODS)
def test_draws_follow_the_posterior(method):
    exact = sb.exact.autopsy(PAIR, RECORDS, PRIOR, method=method)
    draws = exact.rvs(20_000, rng=0)
    for name in PAIR.rate_names:
        assert stats.kstest(draws.sel(rate_name=name), exact.marginal(name).cdf).pvalue > 1e-3
    survival = np.exp(-draws.sum("rate_name"))
    assert abs(survival.mean() - exact.predictive.sf(1, 1)) < 4 * survival.std() / 20_000**0.5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "failures", "survivors", "time"),
    [(3, 0, 10**6, 1e-3), (120, 0, 100, 1e9), (120, 2, 98, 1.0), (4, 5000, 10**6, 1e9)],
)
def test_a_series_is_conjugate_in_its_total_and_shares(size, failures, survivors, time):
    system = series(size)
    records = pd.DataFrame(
        {"time": time, "status": ["failed", "working"], "failed": [["c0"], []]}
        | {"count": [failures, survivors]}
    )
    exact = sb.exact.autopsy(system, records[records["count"] > 0], shares(system, 0.5, time / 6))
    a, b, whole = 0.5 + failures, time * (1 / 6 + failures + survivors), size + failures
    w = np.ones(size) + failures * (np.array(system.rate_names) == "c0")
    mean = a / b * w / whole
    second = (np.outer(w, w) + np.diag(w)) * a * (a + 1) / b**2 / whole / (whole + 1)
    log_evidence = special.gammaln([a, 1 + failures, size]).sum()
    log_evidence += 0.5 * np.log(time / 6) - a * np.log(b) - special.gammaln([0.5, whole]).sum()
    assert exact.error < 1e-9
    np.testing.assert_allclose(exact.mean(), mean, max(exact.error, 1e-14))
    np.testing.assert_allclose(exact.std() ** 2, second.diagonal() - mean**2, 1e-10)
    np.testing.assert_allclose(exact.cov(), second - np.outer(mean, mean), 1e-7)
    assert exact.log_evidence == pytest.approx(log_evidence, rel=1e-13, abs=1e-11)
    t = b / a * np.array([1e-20, 1, 30, 1e6 if a < 9 else 100])
    np.testing.assert_allclose(exact.reliability(t), np.exp(-a * np.log1p(t / b)), 1e-10)
    np.testing.assert_allclose(exact.unreliability(t), -np.expm1(-a * np.log1p(t / b)), 1e-10)

    # A rate is the total times a share, so its tails are integrals over the log odds of that.
    odds = np.arange(-250, 60, 0.01)
    share = special.expit(odds)
    weight = 0.01 * np.exp(odds - whole * np.logaddexp(0, odds)) * (whole - 1)
    marginal = exact.marginal("c1")
    for x in a / b / whole * np.array([1e-30, 1e-3, 1, 300]):
        for tail, of_total in [(marginal.cdf, special.gammainc), (marginal.sf, special.gammaincc)]:
            assert tail(x) == pytest.approx(weight @ of_total(a, b * x / share), rel=1e-8, abs=0)


def by_shares(model, records, prior):
    """The evidence and the means: the total in closed form, and the shares by a Gauss rule."""
    names, (a, b) = model.system.rate_names, (prior.total.shape, prior.total.rate)
    w = [prior.weights[name] for name in names]
    points, mass = np.ones((1, 1)), np.ones(1)
    for i in range(len(names) - 1):
        x, weight = special.roots_sh_jacobi(60, sum(w[i:]) - 1, w[i])
        rest = np.outer(points[:, -1], x).ravel(), np.outer(points[:, -1], 1 - x).ravel()
        points = np.column_stack([np.repeat(points[:, :-1], len(x), axis=0), *rest])
        mass = np.outer(mass, weight / weight.sum()).ravel()
    points = points / [list(model.rate_of.values()).count(name) for name in names]
    evidence, first = 0, 0
    for key, coefficient in model.terms(records.to_dict("records")).items():
        k, x = np.array(key, float).T
        n, rate = k.sum(), b + points @ x
        term = coefficient * mass * (points**k).prod(axis=1) * special.poch(a, n) / rate ** (a + n)
        evidence, first = evidence + term.sum(), first + (term * (a + n) / rate) @ points
    return np.log(evidence * b**a), first / evidence


@settings(max_examples=8)
@given(st.data())
def test_random_systems(data):
    model = data.draw(oracle.models(3, 1).filter(lambda m: 1 < len(m.system.rate_names) < 4))
    records = data.draw(oracle.records(model, 3))
    weights = data.draw(oracle.by_rate(model, st.sampled_from([0.3, 1.0, 2.5])))
    prior = shares(model.system, data.draw(st.sampled_from([0.5, 0.59])), 0.5, **weights)
    log_evidence, mean = by_shares(model, records, prior)
    for method in METHODS:
        exact = sb.exact.autopsy(model.system, records, prior, method=method)
        assert exact.log_evidence == pytest.approx(log_evidence, abs=exact.error + 1e-9)
        np.testing.assert_allclose(exact.mean(), mean, exact.error + 1e-9)


def test_grids_for_several_blocks_agree_with_the_closed_form():
    system = sb.System(sb.series(sb.parallel("A", "B"), sb.parallel("C", "D"), "E"))
    records = pd.DataFrame(
        {"time": [1.0, 2.0], "status": ["failed", "working"], "count": [1, 3]}
        | {"failed": [["A", "B"], []], "unknown": [["C", "D"], list("ABCD")]}
    )
    prior = shares(system, E=0.05)
    closed, grid = (sb.exact.autopsy(system, records, prior, method=method) for method in METHODS)
    assert (closed.method, grid.method) == tuple(METHODS)
    assert grid.error < 1e-6
    assert_same(grid, closed, grid.error)
    for ask in [
        lambda x: x.marginal("C").ppf([0.05, 0.95]),
        lambda x: x.marginal("E").ppf([0.05, 0.95]),
        lambda x: x.unreliability([1e-3, 1]),
        lambda x: x.reliability(1e4),
        lambda x: x.predictive.pdf(1, 2, 3, [4, 4e3], 5),
    ]:
        np.testing.assert_allclose(ask(grid), ask(closed), 1e-5)


def test_survivors_alone_on_a_grid():
    records = pd.DataFrame({"time": [1e9], "status": "working", "unknown": [["A", "B"]]})
    prior = shares(PAIR, 0.5, 2.5e8, AB=0.02)
    closed, grid = (
        sb.exact.autopsy(PAIR, records.assign(count=30), prior, method=method) for method in METHODS
    )
    assert grid.error < 1e-6
    assert_same(grid, closed, grid.error)
    np.testing.assert_allclose(grid.summary(), closed.summary(), 1e-4)


def test_batches_add_up():
    first = sb.exact.autopsy(PAIR, RECORDS[:1], PRIOR)
    second = sb.exact.autopsy(PAIR, RECORDS[1:], first)
    assert first.log_evidence + second.log_evidence == pytest.approx(
        CASE["log_evidence"], abs=1e-10
    )
    assert second.mean().to_series().to_dict() == pytest.approx(CASE["mean"], rel=1e-10)


def test_a_total_shape_equal_to_the_weights_is_plain_gammas():
    gammas = {name: sb.GammaPrior(w, 2) for name, w in CASE["weights"].items()}
    tied = sb.exact.autopsy(PAIR, RECORDS, shares(PAIR, 2.5, 2, AB=0.5))
    nearly = sb.exact.autopsy(PAIR, RECORDS, shares(PAIR, 2.5 - 1e-9, 2, AB=0.5))
    assert_same(tied, sb.exact.autopsy(PAIR, RECORDS, gammas), 1e-14)
    assert_same(nearly, tied, 1e-8)


def test_groups_under_priors_of_their_own():
    system = sb.System(sb.series(sb.parallel("A", "B"), sb.parallel("C", "D")))
    system = system.with_common_cause("g", ["A", "B"]).with_common_cause("h", ["C", "D"])
    prior = dict.fromkeys("gh", sb.SharesPrior(sb.GammaPrior(0.7, 2), [2, 0.5]))
    apart = pd.DataFrame({"time": [1.0], "failed": [["A", "B"]]})
    exact = sb.exact.autopsy(system, apart, prior)
    # The second group is only known to have been spared, which leaves its shares as they were.
    own, common = (name for name in system.rate_names if name.startswith("h"))
    assert exact.mean().sel(rate_name=own) == pytest.approx(0.7 / 3 * 0.8 / 2, rel=1e-12)
    assert exact.mean().sel(rate_name=common) == pytest.approx(0.7 / 3 * 0.2, rel=1e-12)

    # A bare time couples the groups. Its density is the slope of the prior's unreliability.
    before = sb.exact.demand_tests(system, prior, mission_time=1)
    coupled = sb.exact.autopsy(system, apart[["time"]], prior)
    slope = np.diff(before.unreliability([1 - 1e-4, 1 + 1e-4])).item() / 2e-4
    assert coupled.log_evidence == pytest.approx(np.log(slope), abs=coupled.error + 1e-7)
    with pytest.raises(sb.TooLargeError, match="several shares priors"):
        sb.exact.autopsy(system, apart[["time"]], prior, method="closed form")


@pytest.mark.parametrize(
    "total", [sb.GammaPrior(9, 1), sb.LogNormalPrior(1, 3)], ids=["strong", "lognormal"]
)
def test_other_totals_have_no_closed_form(total):
    with pytest.raises(sb.TooLargeError, match=r"fit\(\)"):
        sb.exact.autopsy(
            PAIR, RECORDS, sb.SharesPrior(total, CASE["weights"]), method="closed form"
        )


def prior_draws(size=400_000):
    rng, weights = np.random.default_rng(0), [CASE["weights"][n] for n in PAIR.rate_names]
    rates = rng.gamma(0.5, 1 / 0.625, (size, 1)) * rng.dirichlet(weights, size)
    return pd.DataFrame(rates, columns=list(PAIR.rate_names))


def assert_weighted(exact, rates, weight):
    assert abs(np.exp(exact.log_evidence) - weight.mean()) < 4 * weight.sem()
    misses = (rates - exact.mean().to_series()).mul(weight, axis=0)
    assert (abs(misses.mean()) < 4 * misses.sem()).all()


def test_demand_tests_and_their_bounds():
    tests = {"shock_tests": {"A": {"passed": 2, "failed": 1}}, "mission_time": 1}
    exact, rates = sb.exact.demand_tests(PAIR, PRIOR, **tests), prior_draws()
    assert_weighted(exact, rates, np.exp(-2 * rates.A) * -np.expm1(-rates.A))
    moments, bounds = exact.moments(), exact.moment_bounds()
    assert moments[1] == pytest.approx(exact.reliability(), rel=1e-10)
    assert bounds["lower"].notna().all()
    for (order, _), (lower, upper) in bounds.iterrows():
        assert lower < moments[order]
        assert not upper < moments[order]


def test_experts():
    rates = prior_draws()
    exposures = pd.DataFrame({"A": [1.0, 2.0], "B": [0.5, 1.0], "AB": [3.0, 1.0]}, ["x", "y"])
    bench = {"counts": {"B": 1}, "time_on_test": {"B": 0.5}}
    exact = sb.exact.experts.pooled(PAIR, exposures, PRIOR, {"A": 0.5}, **bench)
    # The shared wait is either past one expert's whole exposure, or short of both.
    shared = np.exp(-2 * rates.A) * (1 + rates.A + 1 - np.exp(-rates.A / 2))
    assert_weighted(exact, rates, shared * rates.B * np.exp(-2 * rates.B - 4 * rates.AB))
    later = [sb.exact.autopsy(PAIR, RECORDS[:1], exact, method=method) for method in METHODS]
    assert_same(*later, later[1].error + later[0].error)
    np.testing.assert_allclose(*(each.marginal("A").ppf(0.1) for each in later), 1e-5)
    assert sb.experts.mtp2(exact).verdict != "certified"
    with pytest.raises(sb.InputError, match="GammaPrior"):
        exact.reliability_pdf(0.5, 0.5, mission_time=1)
