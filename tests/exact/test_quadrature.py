"""The two routes against each other and against high precision: no answer misses its error."""

import pickle

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import shockbayes as sb
from shockbayes.exact import measure, tensor
from tests import oracle
from tests.cases import REFERENCE, SYSTEMS, gammas

PAIR = SYSTEMS["parallel"]
TRIO = sb.System(sb.k_of_n(2, "A", "B", "C"), {"AB": ["A", "B"]})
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
        second = oracle.average(mixture, lambda g: g[m][0] / g[m][1] * (g[n][0] + (m == n)) / g[n][1])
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
    system = sb.System(sb.parallel("A", "B"))
    table = pd.DataFrame({"time": [0.1] * 12 + [0.2] * 8 + [3.0] * 15})
    closed, grid = both_routes(system, table, sb.GammaPrior(shape, 0.1))
    assert_same(closed, grid, 1e-6)
    assert grid.cov().loc["A", "B"] < -0.5 * grid.std().prod()


def test_a_sharp_mode_next_to_the_edge_of_the_first_pilot():
    """Either the common shock explains the lifetimes, or one part does, the other being dead."""
    table = PAIR.simulate_autopsy({"A": 0.5, "B": 0.8, "AB": 1}, 1000, rng=1).round(1)
    table = table.assign(time=table["time"] + 0.05)
    first, second = (
        sb.exact.autopsy(system, table, sb.GammaPrior(0.01, 0.01))
        for system in (PAIR, sb.System(sb.parallel("B", "A"), {"AB": ["A", "B"]}))
    )
    assert first.error < 1e-6
    assert_allclose(first.mean()[0], first.mean()[1], rtol=first.error)
    assert_allclose(first.log_evidence, second.log_evidence, atol=first.error, rtol=0)


@pytest.mark.parametrize("case", REFERENCE["posterior"], ids=lambda case: case["what"])
def test_reference(case):
    arguments = SYSTEMS[case["system"]], pd.DataFrame(case["records"]), gammas(case["prior"])
    grid, names = sb.exact.autopsy(*arguments, method="quadrature"), list(case["mean"])
    assert grid.error < 1e-5
    for ours, theirs in [(grid.mean(), case["mean"]), (grid.std(), case["sd"])]:
        assert_allclose(ours.sel(rate_name=names), list(theirs.values()), rtol=grid.error)
    assert_allclose(grid.log_evidence, case["log_evidence"], atol=grid.error, rtol=0)


def test_five_rates():
    system = sb.System(sb.parallel(*"ABCDE"))
    prior = {n: sb.GammaPrior(a, 2) for n, a in zip("ABCDE", [0.01, 0.5, 1, 2, 5], strict=True)}
    assert_same(*both_routes(system, pd.DataFrame({"time": [1.0, 1.0, 2.0]}), prior), 1e-4)


def test_a_grid_too_large_to_keep(monkeypatch):
    monkeypatch.setattr(tensor, "_SLAB_POINTS", 30_000)
    monkeypatch.setattr(measure, "_KEPT_POINTS", 14**4)
    closed, grid = both_routes(TRIO, pd.DataFrame({"time": [0.5, 1, 1]}), sb.GammaPrior(0.5, 2))
    assert_same(closed, grid, 1e-5)
    grid, t = pickle.loads(pickle.dumps(grid)), np.array([1e-5, 0.1, 1, 30])
    assert_allclose(grid.reliability(t), closed.reliability(t), rtol=1e-5)
    assert_allclose(grid.unreliability(t), closed.unreliability(t), rtol=1e-5)
    assert_allclose(grid.predictive.pdf(1, 2, 3), closed.predictive.pdf(1, 2, 3), rtol=1e-5)
    assert_allclose(grid.summary(), closed.summary(), rtol=1e-4)


def test_shared_rates_count_once():
    parts = [f"pump {i}" for i in range(8)]
    system = sb.System(sb.k_of_n(5, *parts), {"flood": parts[:4]}, {"pump": parts})
    table = system.simulate_autopsy({"pump": 1, "flood": 0.2}, 3, rng=0)[["time"]]
    assert_same(*both_routes(system, table, sb.GammaPrior(0.5, 1)), 1e-6)


def test_a_refusal_comes_before_any_large_grid(monkeypatch):
    monkeypatch.setattr(measure.Measure, "__init__", lambda *_: pytest.fail("a grid was summed"))
    table = pd.DataFrame({"time": np.geomspace(0.1, 3, 50)})
    foreseen = r"up to 1e\d+ mixture terms.* 6 coupled rates needs the work of \d.*fit\(\)"
    with pytest.raises(sb.TooLargeError, match=foreseen):
        sb.exact.autopsy(sb.System(sb.parallel(*"ABCDEF")), table, sb.GammaPrior(0.01, 0.01))


def test_work_that_has_begun_is_not_lost(monkeypatch, caplog):
    monkeypatch.setattr("shockbayes.exact.grid._MOST_GRIDS", 3)
    monkeypatch.setattr("shockbayes.exact.grid._GROWTH", 1.1)
    monkeypatch.setattr("shockbayes.exact.nodes._SPARE_DIGITS", -6)
    monkeypatch.setattr("shockbayes.exact.grid._CHEAP_POINTS", 0)
    closed, grid = both_routes(PAIR, pd.DataFrame({"time": [1, 2]}), sb.GammaPrior(0.5, 0.1))
    assert_same(closed, grid, 1e-2)
    assert f"stopped at its limit with an error of {grid.error:.0e}" in caplog.text
