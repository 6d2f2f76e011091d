import math
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import shockbayes as sb
from tests import oracle
from tests.cases import SYSTEMS
from tests.reliability import brute
from tests.reliability.brute import REFERENCE

R = sb.reliability
BRIDGE, SURVIVED = SYSTEMS["bridge"], REFERENCE["shock_survival"]
CUTS = REFERENCE["shock_minimal_cuts"]


def test_the_reference_reliability_by_three_routes():
    occurred = {shock: 1 - q for shock, q in SURVIVED.items()}
    by_domination = sum(
        delta * math.prod(q for s, q in SURVIVED.items() if BRIDGE.shocks[s] & members)
        for members, delta in R.signed_domination(BRIDGE).items()
    )
    on_diagrams = [1 - s.failure_probability(occurred) for s in (BRIDGE, R.shock_system(BRIDGE))]
    assert_allclose([by_domination, *on_diagrams], REFERENCE["reliability"], rtol=1e-13)


def test_the_reference_cuts_and_bounds():
    assert set(R.shock_system(BRIDGE).minimal_cuts()) == set(map(frozenset, CUTS))
    expected = list(REFERENCE["bounds"].values())
    assert_allclose(R.bounds(BRIDGE, survived=SURVIVED, clip=False), expected, rtol=1e-13)
    assert_allclose(R.bounds(BRIDGE, survived=SURVIVED), np.minimum(expected, 1), rtol=1e-13)
    rates = {shock: -math.log(q) / 5 for shock, q in SURVIVED.items()}
    assert_allclose(R.bounds(BRIDGE, 5, rates, clip=False), expected, rtol=1e-13)


@given(oracle.models(4, 2))
def test_the_shock_system_and_its_signed_domination(model):
    shocks = R.shock_system(model.system)
    for hit in oracle.subsets(model.shocks):
        assert shocks.structure.works(hit) == model.works(model.dead(hit))
    assert set(shocks.rate_names) == set(model.system.rate_names)
    assert R.signed_domination(shocks) == {s: c for s, c in brute.terms(model).items() if c}


CHANCES = st.sampled_from([0, 1]) | oracle.powers_of_ten(-1, 0) | oracle.powers_of_ten(-20, 0)


@given(st.data(), oracle.models(4, 2), st.sampled_from(["survived", "occurred"]))
def test_every_bound_brackets_the_exact_value(data, model, way):
    given = {shock: data.draw(CHANCES) for shock in model.shocks}
    occurred = {s: p if way == "occurred" else 1 - oracle.mp.mpf(p) for s, p in given.items()}
    for works in (True, False):
        true = float(brute.chance(model, occurred, works))
        table = R.bounds(model.system, order=4, unreliability=not works, **{way: given})
        assert (table["lower"] <= true * (1 + 1e-12)).all()
        assert (table["upper"] >= true * (1 - 1e-12)).all()
    lower = R.bounds(model.system, **{way: given})["lower"]
    assert lower["min_max_shocks"] >= lower["min_max_components"] * (1 - 1e-12)  # Theorem 3


def test_inclusion_and_exclusion_ends_at_the_exact_value():
    table = R.bounds(BRIDGE, survived=SURVIVED, order=7)
    assert_allclose(table.iloc[-2:], REFERENCE["reliability"], rtol=1e-12)
    with pytest.raises(sb.TooLargeError, match="max_terms"):
        R.bounds(BRIDGE, survived=SURVIVED, order=3, max_terms=20)


def test_bounds_on_a_tiny_unreliability_keep_their_digits():
    pair = sb.System(sb.parallel("A", "B"), {"AB": ["A", "B"]})
    table = R.bounds(pair, occurred={"A": 1e-20, "B": 1e-20, "AB": 2e-40}, unreliability=True)
    assert_allclose(table["upper"][["product_shocks", "inclusion_exclusion_1"]], 3e-40, rtol=1e-13)


def test_a_larger_family_of_cuts_weakens_only_the_lower_bounds():
    minimal = R.bounds(BRIDGE, survived=SURVIVED)
    table = R.bounds(BRIDGE, survived=SURVIVED, cuts=[*CUTS, ["left", "e"]])
    assert_allclose(table["upper"], minimal["upper"])
    product, first = minimal["lower"].iloc[2:]
    assert_allclose(table["lower"].iloc[2:], [product * (1 - 0.25 * 0.21), first - 0.25 * 0.21])


def test_an_incomplete_family_gives_no_lower_bound_from_cuts(caplog):
    table = R.bounds(BRIDGE, survived=SURVIVED, cuts=[["d", "e"], ["left"]], order=3)
    refused = ["product_shocks", "inclusion_exclusion_1", "inclusion_exclusion_3"]
    assert list(table.index[table["lower"].isna()]) == refused
    assert_allclose(table.loc["min_max_shocks", "upper"], 0.75)
    assert (table["upper"] >= REFERENCE["reliability"]).all()
    assert "lacks 4 of them" in caplog.text
    with pytest.raises(sb.InputError, match="survives 'a', 'c'"):
        R.bounds(BRIDGE, survived=SURVIVED, cuts=[["a", "c"]])


def test_too_many_paths_leave_the_bounds_from_cuts(caplog):
    system = sb.System(sb.series(*(sb.parallel(f"a{i}", f"b{i}") for i in range(12))))
    survived = dict.fromkeys(system.shocks, 0.9)
    table = R.bounds(system, survived=survived, max_sets=100)
    assert_allclose(table.loc["product_shocks"], [0.99**12, np.nan])
    assert "minimal paths are NaN" in caplog.text
    with pytest.raises(sb.TooLargeError, match="monte_carlo"):
        R.bounds(system, survived=survived, max_sets=5)
    with pytest.raises(sb.TooLargeError, match="max_sets"):
        R.signed_domination(system, max_sets=100)


@pytest.mark.parametrize(
    "given",
    [{}, {"survived": SURVIVED, "occurred": SURVIVED}, {"survived": SURVIVED | {"a": [1, 0]}}],
)
def test_bounds_take_one_probability_a_shock(given):
    with pytest.raises(sb.InputError, match="one"):
        R.bounds(BRIDGE, **given)


def test_monte_carlo_errors_are_standard_normal():
    rng = np.random.default_rng(0)
    runs = [R.monte_carlo(BRIDGE, survived=SURVIVED, size=5000, rng=rng) for _ in range(300)]
    z = [(run.reliability - REFERENCE["reliability"]) / run.standard_error for run in runs]
    assert stats.kstest(z, "norm").pvalue > 0.001


def test_monte_carlo_needs_no_diagram():
    system = sb.System(sb.k_of_n(90, *(f"c{i}" for i in range(100))), max_nodes=10)
    estimate = R.monte_carlo(system, occurred=dict.fromkeys(system.shocks, 0.1), rng=0)
    assert abs(estimate.unreliability - stats.binom.sf(10, 100, 0.1)) < 4 * estimate.standard_error


def test_no_failures_is_not_certainty():
    estimate = R.monte_carlo(sb.System("A"), occurred={"A": 1e-12}, size=1000, rng=0)
    assert_allclose(estimate.interval(0.9), [0.05 ** (1 / 1000), 1])
    assert repr(estimate) == "reliability 1.00000, standard error 0.00100 (0 failures in 1,000)"


@settings(max_examples=25)
@given(st.data())
def test_the_cut_families_of_proposition_2(data):
    model = data.draw(oracle.models(4, 3))
    system, inner, outer = model.system, set(), set()
    for cut, shocks in product(system.minimal_cuts(), oracle.subsets(model.shocks)):
        if cut <= model.dead(shocks) and not any(cut <= model.dead(shocks - {s}) for s in shocks):
            outer.add(shocks)
            inner |= {shocks} if model.dead(shocks) == cut else set()
    for kind, expected in {"inner": inner, "outer": outer}.items():
        found = R.shock_cuts(system, kind)
        assert (set(found), len(found)) == (expected, len(expected))
    paths = {
        frozenset(s for s, hit in system.shocks.items() if hit & p) for p in system.minimal_paths()
    }
    assert paths == set(R.shock_system(system).minimal_paths())  # Proposition 1
    assert inner <= set(R.shock_system(system).minimal_cuts()) <= outer

    q = data.draw(st.fixed_dictionaries(dict.fromkeys(model.shocks, st.floats(0.05, 0.99))))
    best, wide, narrow = (
        R.bounds(system, survived=q, cuts=cuts, clip=False) for cuts in (None, "outer", "inner")
    )
    fails = np.array([np.prod([1 - q[s] for s in cut]) for cut in outer])
    lower = wide.loc[["product_shocks", "inclusion_exclusion_1"], "lower"]
    assert_allclose(lower, [np.prod(1 - fails), 1 - fails.sum()], atol=1e-12)
    assert (lower <= best.loc[lower.index, "lower"] + 1e-12).all()  # (12) and (13)
    assert narrow.loc[lower.index, "lower"].isna().all()
    ends = [table.loc["min_max_shocks", "upper"] for table in (best, wide, narrow)]
    least = min(1 - np.prod([1 - q[s] for s in cut]) for cut in inner)
    assert ends[1:] == pytest.approx([ends[0], least])
    assert ends[0] <= least + 1e-12  # Theorem 3


def test_the_cut_families_have_their_limit():
    group = sb.System(sb.parallel(*"ABCDE")).with_common_cause("pump", list("ABCDE"))
    assert len(R.shock_cuts(group, "inner")) == 462  # the minimal covers of five
    with pytest.raises(sb.TooLargeError, match="max_sets="):
        R.shock_cuts(group, "outer", max_sets=461)
    with pytest.raises(sb.InputError, match="did you mean 'outer'"):
        R.bounds(group, survived=dict.fromkeys(group.shocks, 0.9), cuts="Outer")
