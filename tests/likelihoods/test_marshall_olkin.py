from itertools import permutations

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import shockbayes as sb
from shockbayes.evidence.lifetimes import as_shock_lifetimes
from shockbayes.likelihoods import marshall_olkin_logp
from shockbayes.likelihoods.expression import records_logp
from shockbayes.systems.system import wiring
from tests import oracle
from tests.cases import EYES, GOALS, evaluate, retinopathy, uefa, value_and_gradient

FOUR = sb.System(
    sb.k_of_n(2, *"ABCD"),
    {"AB": ["A", "B"], "BC": ["B", "C"], "BCD": ["B", "C", "D"], "all": list("ABCD")},
    {"own": ["A", "D"]},
)


def by_definition(system, row, rate, shape):
    """Try every shock at every failure time. The rest only must not kill anything too early."""
    end = {name: row[name] for name in system.components}
    fails = {name for name in system.components if row[f"{name}_event"]}
    moments, total = sorted({end[name] for name in fails}), 0
    rate, shape = ({s: v[i] for s, i in wiring(system).rate_index.items()} for v in (rate, shape))
    for killers in permutations(system.shocks, len(moments)):
        arrives = dict(zip(killers, moments, strict=True))
        life = {
            name: min((t for s, t in arrives.items() if name in system.shocks[s]), default=np.inf)
            for name in end
        }
        if all(life[n] == end[n] if n in fails else life[n] > end[n] for n in end):
            term = 1
            for shock, victims in system.shocks.items():
                t = arrives.get(shock, max(end[name] for name in victims))
                hazard = (rate[shock] * t) ** shape[shock]
                term *= np.exp(-hazard) * (shape[shock] * hazard / t if shock in arrives else 1)
            total += term
    return total


@given(st.data(), oracle.models(components=4), st.booleans())
def test_against_the_definition(data, model, weibull):
    system = model.system
    size, row = len(system.rate_names), {}
    for name in system.components:  # few distinct times, so that ties of every kind are common
        row[name] = data.draw(st.sampled_from([0.5, 1.0, 2.0]))
        row[f"{name}_event"] = data.draw(st.booleans())
    rate, shape = (np.array([data.draw(st.floats(0.3, 2)) for _ in range(size)]) for _ in range(2))
    expected = by_definition(system, row, rate, shape if weibull else np.ones(size))
    arguments = system, pd.DataFrame([row]), rate, shape if weibull else None
    if expected:
        assert_allclose(evaluate(marshall_olkin_logp(*arguments)), np.log(expected), 1e-12, 1e-12)
    else:
        with pytest.raises(sb.InputError, match=r"row 0: .*no shock.*rounding"):
            marshall_olkin_logp(*arguments)


@pytest.mark.parametrize("weibull", [False, True])
def test_simulated_lives_with_uneven_censoring_have_this_density(weibull):
    """Under the true parameters the score has mean 0, and a likelihood ratio has mean 1."""
    rng, count, size = np.random.default_rng(0), 40_000, len(FOUR.rate_names)
    truth = np.stack([rng.uniform(0.2, 0.8, size), rng.uniform(0.7, 2, size) ** weibull])
    rates, shapes = (dict(zip(FOUR.rate_names, values, strict=True)) for values in truth)
    lives = FOUR.simulate_lifetimes(rates, count, rng=rng, weibull_shape=shapes)
    ends = rng.exponential(2, lives.shape)
    table = np.minimum(lives, ends).join((lives <= ends).add_suffix("_event"))

    def logp(point):
        return marshall_olkin_logp(FOUR, table, point[0], point[1] if weibull else None)

    by_row = pt.tensor3(shape=(2, count, size))
    at = {by_row: np.repeat(truth[:, None], count, axis=1)}
    scores = pt.grad(logp(by_row).sum(), by_row).eval(at, mode="FAST_COMPILE")[: 1 + weibull]
    ratios = np.exp(evaluate(logp(truth * rng.uniform(0.85, 1.15, truth.shape)) - logp(truth)))
    for values in (*scores.transpose(0, 2, 1).reshape(-1, count), ratios - 1):
        assert abs(values.mean()) < 4 * values.std() / np.sqrt(count)


def test_the_sum_for_sampling_equals_the_rows_and_does_not_grow_with_them():
    rates = dict.fromkeys(FOUR.rate_names, 0.3)
    few, many = (
        as_shock_lifetimes(FOUR.simulate_lifetimes(rates, n, rng=0, censor_at=2), FOUR)
        for n in (2000, 20_000)
    )
    assert len(few.summed_program(exponential=True)) == len(many.summed_program(exponential=True))
    point = np.linspace(0.1, 1, len(rates))
    rows, total = (
        value_and_gradient(
            lambda v, s=summed: records_logp(few, sb.Hazards(v), summed=s), len(rates)
        )(point)
        for summed in (False, True)
    )
    assert_allclose(np.append(*total), np.append(*rows), rtol=1e-11)


@pytest.mark.parametrize(
    ("system", "load", "rates", "expected"),
    [
        (GOALS, uefa, [0.00722598, 0.0163513, 0.0176765], -299.0672),
        (EYES, retinopathy, [0.00580445, 0.0147881, 0.00125355], -831.6856),
    ],
)
def test_published_maxima(system, load, rates, expected):
    function = value_and_gradient(lambda v: marshall_olkin_logp(system, load(), pt.exp(v)), 3)
    value, gradient = function(np.log(rates))
    assert value == pytest.approx(expected, abs=5e-5)
    assert_allclose(gradient, 0, atol=1e-3)


@pytest.mark.parametrize("shape", [None, np.array([0.7, 1.5, 2.0, 1.1, 0.9, 1.3, 1.2])])
def test_the_potential_is_the_sum_of_the_definition(shape):
    rate = np.linspace(0.3, 0.9, 7)
    rows = FOUR.simulate_lifetimes(sb.Hazards(rate), 4, rng=1, censor_at=0.6)
    with pm.Model() as model:
        potential = sb.likelihoods.marshall_olkin_potential("lives", FOUR, rows, rate, shape)
    own = np.ones(7) if shape is None else shape
    each = [by_definition(FOUR, row, rate, own) for row in rows.to_dict("records")]
    assert model.potentials == [model["lives"]]
    assert_allclose(evaluate(potential), np.log(each).sum(), 1e-12)
