"""The two routes against each other and against high precision: no answer misses its error."""

import pickle

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import shockbayes as sb
from shockbayes.evidence.arguments import autopsy_problem
from shockbayes.exact.quadrature import tensor
from shockbayes.exact.rates import RateSolution
from shockbayes.exact.routes import Route
from tests import oracle
from tests.cases import REFERENCE, SYSTEMS, gammas

PAIR = SYSTEMS["parallel"]
TRIO = sb.System(sb.k_of_n(2, "A", "B", "C"), {"AB": ["A", "B"]})
PAIRS = [case for case in REFERENCE["posterior"] if len(case["prior"]) == 3]
SHAPES = st.sampled_from([0.01, 0.1, 0.5, 1, 2, 30])


def both_routes(*arguments):
    return [sb.exact.autopsy(*arguments, method=m) for m in ("closed form", "quadrature")]


def miss(ours, log_evidence, mean, cov):
    sd = np.sqrt(np.diagonal(cov))
    return max(
        abs(ours.log_evidence - log_evidence),
        abs(ours.mean().values / mean - 1).max(),
        (abs(ours.cov().values - cov) / np.outer(sd, sd)).max(),
    )


def assert_same(closed, grid, most):
    assert (closed.method, grid.method) == ("closed form", "quadrature")
    distance = miss(grid, closed.log_evidence, closed.mean().values, closed.cov().values)
    assert distance <= grid.error + closed.error <= most


@settings(max_examples=25)
@given(st.data(), oracle.models(components=3, common=1), st.sampled_from([(-2, 1), (-1, 9)]))
def test_both_routes_against_brute_force(data, model, scale):
    table, names = data.draw(oracle.records(model, most=3)), model.system.rate_names
    priors = st.builds(sb.GammaPrior, SHAPES, oracle.powers_of_ten(*scale))
    prior = data.draw(oracle.by_rate(model, priors))
    mixture = model.mixture(table.to_dict("records"), prior)

    def mean(n):
        return oracle.average(mixture, lambda g: g[n][0] / g[n][1])

    def cov(m, n):
        second = oracle.average(
            mixture, lambda g: g[m][0] / g[m][1] * (g[n][0] + (m == n)) / g[n][1]
        )
        return second - mean(m) * mean(n)

    truth = (
        float(mp.log(mp.fsum(weight for weight, _ in mixture))),
        np.array([mean(n) for n in names], float),
        np.array([[cov(m, n) for m in names] for n in names], float),
    )
    closed, grid = both_routes(model.system, table, prior)
    assert miss(closed, *truth) <= closed.error < 1e-10
    assert miss(grid, *truth) <= grid.error < 1e-5
    assert_allclose(grid.reliability(0.5), closed.reliability(0.5), rtol=max(16 * grid.error, 1e-9))


@settings(max_examples=20)
@given(st.data(), oracle.models(components=2, common=1))
def test_the_routes_agree_on_sharp_posteriors(data, model):
    """Repeated records keep the closed form small while they narrow the posterior."""
    table = data.draw(oracle.records(model, most=2, times=st.sampled_from([0.5, 1.0])))
    table = table.loc[table.index.repeat(data.draw(st.sampled_from([5, 12])))]
    priors = st.builds(sb.GammaPrior, SHAPES, oracle.powers_of_ten(-2, 2))
    assert_same(*both_routes(model.system, table, data.draw(oracle.by_rate(model, priors))), 1e-6)


@pytest.mark.parametrize("shape", [0.01, 0.5])
def test_a_thin_ridge(shape):
    """Masked causes fix the sum of the rates, and say nothing of their shares."""
    system, table = sb.System(sb.series("A", "B")), pd.DataFrame({"time": [1.0] * 300})
    closed, grid = both_routes(system, table, sb.GammaPrior(shape, 1))
    assert_same(closed, grid, 1e-6)
    assert_allclose(grid.mean(), (shape + 150) / 301, rtol=grid.error)


@pytest.mark.parametrize("shape", [0.01, 0.5])
def test_mirrored_modes(shape):
    """Against an even grid, for 5,000 lifetimes that do not say which part is the weak one."""
    system = sb.System(sb.parallel("A", "B"))
    times = np.ceil(10 * system.simulate_autopsy({"A": 1, "B": 3}, 5000, rng=0)["time"]) / 10 - 0.05
    ours = sb.exact.autopsy(system, times.to_frame(), sb.GammaPrior(shape, 0.1))

    u, step = np.linspace(-0.5, 2, 400, retstep=True)
    rate = np.exp(u)
    own = stats.gamma.logpdf(rate, shape, scale=10) + u
    logs = np.add.outer(own, own)
    for t, repeats in times.value_counts().items():
        last = np.outer(rate * np.exp(-rate * t), -np.expm1(-rate * t))
        logs += repeats * np.log(last + last.T)
    mass = special.softmax(logs)
    mean = mass.sum(axis=0) @ rate
    variance, cross = mass.sum(axis=0) @ (rate - mean) ** 2, (rate - mean) @ mass @ (rate - mean)
    cov = np.array([[variance, cross], [cross, variance]])
    assert miss(ours, special.logsumexp(logs) + 2 * np.log(step), mean, cov) <= ours.error < 1e-6
    assert_allclose(ours.marginal("A").cdf(1.7), 0.5, atol=ours.error, rtol=0)
    density = mass.sum(axis=0) / step / rate
    assert_allclose(ours.marginal("B").pdf(rate[80:300:20]), density[80:300:20], rtol=1e-6)


@pytest.mark.parametrize("case", PAIRS, ids=lambda case: case["what"])
def test_reference(case):
    arguments = SYSTEMS[case["system"]], pd.DataFrame(case["records"]), gammas(case["prior"])
    grid, names = sb.exact.autopsy(*arguments, method="quadrature"), list(case["mean"])
    assert grid.error < 1e-5
    for ours, theirs in [(grid.mean(), case["mean"]), (grid.std(), case["sd"])]:
        assert_allclose(ours.sel(rate_name=names), list(theirs.values()), rtol=grid.error)
    assert_allclose(grid.log_evidence, case["log_evidence"], atol=grid.error, rtol=0)


def test_weights_that_leave_no_digit_at_first():
    prior = {"A": sb.GammaPrior(0.01, 1), "B": sb.GammaPrior(0.01, 1e8)}
    arguments = sb.System(sb.parallel("A", "B")), pd.DataFrame({"time": [1.0, 1.0]}), prior
    closed, grid = both_routes(*arguments)
    assert_allclose(closed.unreliability(0.5), grid.unreliability(0.5), rtol=1e-8)
    assert_allclose(closed.predictive.hazard(1, 2), grid.predictive.hazard(1, 2), rtol=1e-8)


def test_five_rates():
    system = sb.System(sb.parallel(*"ABCDE"))
    prior = {n: sb.GammaPrior(a, 2) for n, a in zip("ABCDE", [0.01, 0.5, 1, 2, 5], strict=True)}
    assert_same(*both_routes(system, pd.DataFrame({"time": [1.0, 1.0, 2.0]}), prior), 1e-4)


def test_a_grid_too_large_to_keep(monkeypatch):
    monkeypatch.setattr(tensor, "_SLAB_POINTS", 30_000)
    monkeypatch.setattr(tensor, "_KEPT_POINTS", 14**4)
    monkeypatch.setattr("shockbayes.exact.quadrature.grid._CHEAP_POINTS", 0)
    closed, grid = both_routes(TRIO, pd.DataFrame({"time": [0.5, 1, 1]}), sb.GammaPrior(0.5, 2))
    assert_same(closed, grid, 1e-5)
    grid, t = pickle.loads(pickle.dumps(grid)), np.array([1e-5, 0.1, 1, 10])
    assert_allclose(grid.reliability(t), closed.reliability(t), rtol=1e-5)
    assert_allclose(grid.unreliability(t), closed.unreliability(t), rtol=1e-5)
    assert_allclose(grid.predictive.pdf(1, 2, 3), closed.predictive.pdf(1, 2, 3), rtol=1e-5)
    assert_allclose(grid.summary(), closed.summary(), rtol=1e-4)


def test_shared_rates_count_once():
    parts = [f"pump {i}" for i in range(8)]
    system = sb.System(sb.k_of_n(5, *parts), {"flood": parts[:4]}, {"pump": parts})
    table = system.simulate_autopsy({"pump": 1, "flood": 0.2}, 3, rng=0)[["time"]]
    assert_same(*both_routes(system, table, sb.GammaPrior(0.5, 1)), 1e-6)


def without_sampling(*arguments):
    return RateSolution(autopsy_problem(*arguments), Route())


def test_a_refusal_comes_before_any_large_grid(monkeypatch):
    monkeypatch.setattr(tensor.GridSums, "__init__", lambda *_: pytest.fail("a grid was summed"))
    table = pd.DataFrame({"time": np.geomspace(0.1, 3, 50)})
    foreseen = r"up to 1e\d+ mixture terms.* 6 coupled rates needs the work of \d.*fit\(\)"
    with pytest.raises(sb.TooLargeError, match=foreseen):
        without_sampling(sb.System(sb.parallel(*"ABCDEF")), table, sb.GammaPrior(0.01, 0.01))


def test_a_refusal_does_not_wait_for_a_costly_pilot(monkeypatch):
    monkeypatch.setattr(tensor.TensorDensity, "slabs", lambda *_: pytest.fail("a pilot was summed"))
    table = pd.DataFrame({"time": np.geomspace(0.1, 3, 5000)})
    with pytest.raises(sb.TooLargeError, match="6 coupled rates needs the work of"):
        without_sampling(sb.System(sb.parallel(*"ABCDEF")), table, sb.GammaPrior(1, 1))


def test_large_factors_are_refused_before_they_are_multiplied(monkeypatch):
    system, prior = sb.System(sb.k_of_n(5, *"ABCDEFGHIJ")), sb.GammaPrior(1, 1)
    # One lifetime t of exchangeable parts: the fifth longest of ten with survival 1 / (1 + t).
    one = sb.exact.autopsy(system, pd.DataFrame({"time": [1.0]}), prior)
    assert_allclose(one.log_evidence, np.log(stats.beta.pdf(0.5, 5, 6) / 4), rtol=1e-12)
    monkeypatch.setattr("shockbayes.exact.routes.multiply_out", lambda *_: pytest.fail("too late"))
    with pytest.raises(sb.TooLargeError, match=r"one record couples 10 rates.*some 1e\+07.*fit"):
        without_sampling(system, pd.DataFrame({"time": [1.0, 2.0]}), prior)


def test_work_that_has_begun_is_not_lost(monkeypatch, caplog):
    monkeypatch.setattr("shockbayes.exact.quadrature.grid._MOST_GRIDS", 3)
    monkeypatch.setattr("shockbayes.exact.quadrature.grid._GROWTH", 1.1)
    monkeypatch.setattr("shockbayes.exact.quadrature.grid._SPARE_DIGITS", -6)
    monkeypatch.setattr("shockbayes.exact.quadrature.grid._CHEAP_POINTS", 0)
    closed, grid = both_routes(PAIR, pd.DataFrame({"time": [1, 2]}), sb.GammaPrior(0.5, 0.1))
    assert_same(closed, grid, 1e-2)
    assert f"stopped at its limit with an error of {grid.error:.0e}" in caplog.text
