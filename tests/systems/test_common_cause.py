import math
import pickle
from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose

import shockbayes as sb
from shockbayes.systems.system import wiring
from tests.cases import PUMPS, as_fit

BRIDGE = sb.from_paths([list(path) for path in ("ad", "be", "ace", "bcd")])
FOUR = sb.System(sb.series("valve", sb.k_of_n(2, *"ABCD"))).with_common_cause("pump", list("ABCD"))
RATES = dict(zip(FOUR.rate_names, [0.3, 1, 0.2, 0.05, 0.1], strict=True))


@pytest.mark.parametrize(
    ("structure", "expected"),
    [(sb.k_of_n(2, *"ABC"), 0.030690081081364), (BRIDGE, 0.025618611374746)],
)
def test_against_repyability(structure, expected):
    system = sb.System(structure).with_common_cause("g", structure.components, model="beta")
    rates = dict(zip(system.rate_names, [9e-4, 1e-4], strict=True))
    assert system.unreliability(100, rates) == pytest.approx(expected, rel=0, abs=5e-16)
    assert system.beta_factor("g", rates) == pytest.approx(0.1)


def test_every_subset_has_a_shock():
    assert len(set(FOUR.shocks.values())) == len(FOUR.shocks) == 1 + 15
    assert FOUR.rate_names == ("valve", *(f"pump {k} of 4" for k in range(1, 5)))
    for shock, column in wiring(FOUR).rate_index.items():
        assert column == (shock != "valve") * len(FOUR.shocks[shock])
    assert pickle.loads(pickle.dumps(FOUR)) == FOUR


def test_factors_against_simulated_first_failures():
    lives = FOUR.simulate_lifetimes(RATES, 100_000, rng=0)[list("ABCD")].to_numpy()
    first = lives == lives.min(axis=1, keepdims=True)
    counts = Counter(first.sum(axis=1))
    seen = [counts[k] / len(lives) for k in range(1, 5)]
    assert_allclose(FOUR.alpha_factors("pump", RATES), seen, atol=4 * 0.5 / math.sqrt(len(lives)))
    of_a = first[first[:, 0]].sum(axis=1)
    beta = FOUR.beta_factor("pump", RATES)
    assert beta == pytest.approx((of_a > 1).mean(), abs=4 * 0.5 / math.sqrt(len(of_a)))
    assert beta == pytest.approx(0.85 / 1.85)


def test_factors_of_a_fit():
    rng = np.random.default_rng(0)
    rates = {name: rng.gamma(2, 1, (2, 3)) for name in FOUR.rate_names}
    alpha, beta = (f("pump", as_fit(rates)) for f in (FOUR.alpha_factors, FOUR.beta_factor))
    assert (alpha.dims, beta.dims) == (("chain", "draw", "multiplicity"), ("chain", "draw"))
    one = {name: values[1, 2] for name, values in rates.items()}
    assert_allclose(alpha[1, 2], FOUR.alpha_factors("pump", one))
    assert_allclose(beta, 1 - alpha.sel(multiplicity=1) / (alpha * alpha.multiplicity).sum(axis=-1))


def test_factors_of_weibull_shocks():
    pair = sb.System(sb.parallel("A", "B")).with_common_cause("g", ["A", "B"])
    rates, shapes = {"g 1 of 2": 2, "g 2 of 2": 1}, {"g 1 of 2": 2, "g 2 of 2": 1}
    assert pair.beta_factor("g", rates, weibull_shape=2) == pytest.approx(1 / 5)
    assert pair.beta_factor("g", rates, weibull_shape=shapes, t=3) == pytest.approx(3 / 39)
    with pytest.raises(sb.InputError, match="give t="):
        pair.beta_factor("g", rates, weibull_shape=shapes)


def test_a_group_takes_over_its_members_shared_rate():
    system = PUMPS.with_common_cause("pump", list("ABC"), model="beta")
    assert system.rate_names == ("controller", "pump 1 of 3", "flood", "pump 3 of 3")
    rates = dict(zip(system.rate_names, [1, 2, 3, 0], strict=True))
    before = PUMPS.reliability(0.1, {"controller": 1, "pump": 2, "flood": 3})
    assert system.reliability(0.1, rates) == pytest.approx(before)
    assert system.alpha_factors("pump", rates).values.tolist() == [1, 0, 0]


def test_a_large_group():
    names = [f"c{i}" for i in range(2000)]
    system = sb.System(sb.series(*names))
    with pytest.raises(sb.TooLargeError, match="max_shocks="):
        system.with_common_cause("g", names)
    assert len(system.with_common_cause("g", names, model="beta").shocks) == 2001


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: PUMPS.with_common_cause("g", "ABC"), "list of names"),
        (lambda: PUMPS.with_common_cause("g", ["A"]), "two or more"),
        (lambda: PUMPS.with_common_cause("g", ["A", "flood"]), "unknown component 'flood'"),
        (lambda: PUMPS.with_common_cause("g", ["A", "B"]), "share the rate 'pump' with 'C'"),
        (lambda: PUMPS.with_common_cause("g", list("ABC"), model="Beta"), "did you mean 'beta'"),
        (lambda: FOUR.with_common_cause("g", list("ABCD")), "overlap the group 'pump'"),
        (lambda: FOUR.with_common_cause("pump", ["A", "valve"]), "already a group"),
        (lambda: PUMPS.beta_factor("pump", RATES), "no common-cause group"),
        (lambda: FOUR.beta_factor("pumps", RATES), "did you mean 'pump'"),
        (lambda: FOUR.beta_factor("pump", dict.fromkeys(RATES, 0)), "zero"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(sb.InputError, match=message):
        call()
