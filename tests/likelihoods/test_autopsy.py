import mpmath as mp
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import shockbayes as sb
from shockbayes.likelihoods import autopsy_logp, autopsy_potential
from shockbayes.likelihoods.ops import CircuitLogp
from tests import oracle
from tests.cases import PUMPS, REFERENCE, RETURNS, SYSTEMS, evaluate, logp, value_and_gradient

SCALES = st.sampled_from([(-1, 0), (-12, 3), (-12, -11), (2, 3), (-200, 0)])


@pytest.mark.parametrize("case", REFERENCE["logp"])
def test_reference(case):
    found = logp(
        SYSTEMS[case["system"]], pd.DataFrame(case["records"]), case["rates"], case["shapes"]
    )
    assert_allclose(found, case["logp"], rtol=1e-12, atol=1e-14)


@given(st.data(), oracle.models(), SCALES, st.booleans(), st.booleans())
def test_value_and_gradient_against_brute_force(data, model, scale, weibull, by_record):
    table, names = data.draw(oracle.records(model, most=3)), model.system.rate_names
    rows = len(table) if by_record else 1

    def matrix(values):
        return np.array([[data.draw(values) for _ in names] for _ in range(rows)])

    log_rate, shape = np.log(matrix(oracle.powers_of_ten(*scale))), matrix(st.floats(0.3, 3))
    point = np.stack([log_rate, shape])
    weights, direction = np.arange(1.0, len(table) + 1), np.cos(np.arange(point.size))

    def brute(step):
        moved = point + step * direction.reshape(point.shape).astype(object)
        for i, record in enumerate(table.to_dict("records")):
            logs, shapes = (dict(zip(names, m[i % rows], strict=True)) for m in moved)
            rates = {name: mp.exp(value) for name, value in logs.items()}
            yield model.logp(record, rates, shapes if weibull else None)

    def ours(vector):
        logs, shapes = vector.reshape(point.shape)[0], vector.reshape(point.shape)[1]
        return autopsy_logp(model.system, table, pt.exp(logs), shapes if weibull else None)

    expected = np.array(list(brute(mp.mpf(0))), float)
    assert_allclose(evaluate(ours(pt.as_tensor(point.ravel()))), expected, rtol=1e-11, atol=1e-11)

    step = mp.mpf(10) ** -25
    slope = float(mp.fdot(weights, np.subtract(list(brute(step)), list(brute(-step)))) / (2 * step))
    gradient = value_and_gradient(lambda v: weights * ours(v), point.size)(point.ravel())[1]
    assert abs(gradient @ direction - slope) <= 1e-9 * (1 + np.abs(gradient).sum())


@pytest.mark.parametrize("seed", range(3))
def test_equation_2_6_as_corrected(seed):
    rng, t = np.random.default_rng(seed), 0.8
    rate, shape = rng.uniform(0.1, 1, 20), rng.uniform(0.5, 2, 20)
    S, h = np.exp(-((rate * t) ** shape)), shape * rate * (rate * t) ** (shape - 1)
    F = 1 - S
    first = (
        F[12] * F[13]
        + S[12] * F[1] * F[13]
        + S[13] * F[3] * F[12]
        + S[12] * S[13] * F[1] * F[2] * F[3]
    ) * S[[4, 14, 15]].prod()
    first *= F[5] * F[6] * (h[4] + h[14] + h[15]) + S[6] * F[5] * h[14] + S[5] * F[6] * h[15]
    second = (F[15] + S[15] * F[4] * F[5]) * S[[1, 2, 12, 13, 14]].prod() * F[3]
    second *= F[6] * (h[12] + h[14]) + S[6] * h[14]
    third = (F[13] + S[13] * F[2] * F[3]) * S[[1, 4, 12, 14, 15]].prod() * F[5] * h[14]
    as_printed = S[[2, 4, 12, 13, 14, 15]].prod() * F[5] * h[14]
    front = S[[10, 11, 16, 17, 19]].prod() * F[9] * (F[18] + S[18] * F[7] * F[8])

    system = SYSTEMS["eleven"]
    order = [int(name[1:]) for name in system.rate_names]
    table = pd.DataFrame({"time": [t], "failed": [[f"c{i}" for i in range(1, 10)]]})
    found = np.exp(logp(system, table, rate[order], shape[order]))
    assert_allclose(found, front * (first + second + third + F[3] * as_printed), rtol=1e-13)
    assert not np.allclose(found, front * (first + second + third + as_printed), rtol=1e-3, atol=0)


def test_many_records_keep_their_order():
    system = SYSTEMS["eleven"]
    rates = np.random.default_rng(0).uniform(0.1, 1, (150, 19))  # several of the kernel's batches
    table = system.simulate_autopsy(dict(zip(system.rate_names, rates.T, strict=True)), 150, rng=0)
    together = logp(system, table, rates)
    for i in (0, 52, 53, 149):
        assert_allclose(together[i], logp(system, table.iloc[[i]], rates[i]), rtol=1e-13)


def test_a_long_product_does_not_underflow():
    names = [f"c{i}" for i in range(60)]
    system = sb.System(sb.parallel(*names), shared_rates={"all": names})
    expected = np.log(60 * 1e-12) - 1e-12 + 59 * np.log(-np.expm1(-1e-12))
    assert_allclose(logp(system, pd.DataFrame({"time": [1]}), [1e-12]), expected, rtol=1e-13)


def test_a_rate_of_zero_removes_its_shock():
    table = pd.DataFrame({"time": [0.5, 2]})
    plain = logp(sb.System(sb.parallel("A", "B")), table, [1, 2])
    assert_allclose(logp(SYSTEMS["parallel"], table, [1, 2, 0]), plain, rtol=1e-14)


def test_symbolic_values_out_of_range_have_no_likelihood():
    with np.errstate(invalid="ignore"):
        assert np.isneginf(logp(PUMPS, RETURNS, pt.as_tensor([1, -1, 1]))).all()
    assert np.isneginf(logp(PUMPS, RETURNS, [1, 1, 1], pt.as_tensor(0.0))).all()


@pytest.mark.parametrize("mode", ["NUMBA", "FAST_RUN"])
def test_compiled_value_and_gradient_take_one_pass(mode):
    def build(vector):
        return autopsy_logp(PUMPS, RETURNS, pt.exp(vector))

    compiled, point = value_and_gradient(build, 3, mode), np.log([1e-5, 1e-4, 2e-5])
    assert sum(isinstance(n.op, CircuitLogp) for n in compiled.maker.fgraph.apply_nodes) == 1
    assert_allclose(np.hstack(compiled(point)), np.hstack(value_and_gradient(build, 3)(point)))


@pytest.mark.parametrize(
    ("rate", "shape", "message"),
    [
        ([1, 2], None, r"needs \(3,\) or \(24, 3\)"),
        (np.ones((5, 3)), None, r"needs \(3,\) or \(24, 3\)"),
        (1.0, None, r"needs \(3,\)"),
        ([1, -1, 1], None, "zero or more"),
        ([1, 1, 1], 0, "positive"),
        ({"pump": 1}, None, "nothing is given"),
    ],
)
def test_refusals(rate, shape, message):
    with pytest.raises(sb.InputError, match=message):
        autopsy_logp(PUMPS, RETURNS, rate, shape)


def test_a_wrong_size_is_caught_when_it_becomes_known():
    rate = pt.matrix()
    with pytest.raises(ValueError, match="one for each record"):
        autopsy_logp(PUMPS, RETURNS, rate).eval({rate: np.ones((2, 3))}, mode="FAST_COMPILE")


def test_rates_labelled_in_another_order_are_refused():
    with pm.Model(coords={"rate_name": PUMPS.rate_names[::-1]}):
        rate = pm.Gamma("rate", 2.0, 1.0, dims="rate_name")
        with pytest.raises(sb.InputError, match=r"system\.rate_names"):
            autopsy_potential("autopsy", PUMPS, RETURNS, rate)
