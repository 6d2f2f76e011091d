from itertools import combinations

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, linalg, stats

import shockbayes as sb
from tests import oracle
from tests.cases import as_fit

NAMES = ["A", "B", "A alone", "B alone"]
PARALLEL = sb.System(sb.parallel("A", "B"))
TWO_OF_THREE = sb.System(sb.k_of_n(2, *"ABC"))
BRIDGE = sb.System(sb.from_paths(map(list, ["AD", "BE", "ACE", "BCD"])))
RATE = oracle.powers_of_ten(-12, 2) | st.sampled_from([0.5, 1.0])
FREUND = dict(zip(NAMES, [0.7, 1.3, 4.0, 0.6], strict=True))


def stages(*rates):
    return {f"after {j}": rate for j, rate in enumerate(rates)}


CASES = [
    (PARALLEL, FREUND),
    (sb.System(sb.series("B", "A")), FREUND),
    (sb.System(sb.from_paths([["A"], ["A", "B"]])), FREUND),
    (TWO_OF_THREE, stages(1, 1.5, 9)),
    (BRIDGE, stages(0.5, 0.4, 2, 3, 7)),
]


class DeadSets:
    """The Markov chain with a state for every set of dead components."""

    def __init__(self, system, rates, immortal=None):
        parts = system.components
        self.sets = [set(c) for k in range(len(parts) + 1) for c in combinations(parts, k)]
        self.up = np.array([system.structure.works(dead) for dead in self.sets])
        self.flows = np.zeros((len(self.sets),) * 2)
        for i, dead in enumerate(self.sets):
            for part in set(parts) - dead - {immortal}:
                name = f"after {len(dead)}" if "after 0" in rates else part + " alone" * len(dead)
                self.flows[i, self.sets.index(dead | {part})] = rates[name]
        self.flows -= np.diag(self.flows.sum(axis=1))

    def at(self, t, dead=()):
        return linalg.expm(self.flows * t)[self.sets.index(set(dead))]

    def risk(self, t, dead=()):
        return self.at(t, dead)[~self.up].sum()


@given(st.lists(RATE, min_size=4, max_size=4), st.sampled_from([(0, 1, 2), (0,), (0, 1), (0, 2)]))
def test_against_the_markov_chain(rates, up):
    """The states are: both work, only A, only B, neither."""
    paths = [[["A", "B"], ["A"], ["B"]][state] for state in up]
    system, (a, b, a_alone, b_alone) = sb.System(sb.from_paths(paths)), map(mp.mpf, rates)
    with mp.workdps(80):
        flows = [[-a - b, b, a, 0], [0, -a_alone, 0, a_alone], [0, 0, -b_alone, b_alone], [0] * 4]
        chance = mp.expm(mp.matrix(flows))[0, :]
        works = sum(chance[state] for state in up)
        expected = [float(works), float(sum(chance[s] for s in range(4) if s not in up))]
    named = dict(zip(NAMES, rates, strict=True))
    found = [system.reliability(1, named), system.unreliability(1, named)]
    assert_allclose(found, expected, rtol=1e-12)


@settings(max_examples=100)
@given(
    st.lists(RATE, min_size=2, max_size=12), st.integers(1, 12), st.sampled_from([0, 1e-14, 1e-7])
)
def test_stages_keep_their_digits_however_near_their_rates(totals, needed, apart):
    """Against the partial fractions, in so many digits that nothing cancels."""
    n, k = len(totals), min(needed, len(totals))
    rates = [total * (1 + j * apart) / (n - j) for j, total in enumerate(totals)]
    with mp.workdps(900):
        ends = [(n - j) * mp.mpf(r) * (1 + j * mp.mpf("1e-40")) for j, r in enumerate(rates)]
        ends = ends[: n - k + 1]
        works = sum(mp.exp(-x) * mp.fprod(y / (y - x) for y in ends if y != x) for x in ends)
        expected = [float(works), float(1 - works)]
    system, named = sb.System(sb.k_of_n(k, *"ABCDEFGHIJKL"[:n])), stages(*rates)
    found = [system.reliability(1, named), system.unreliability(1, named)]
    assert_allclose(found, expected, rtol=1e-12)


def test_sixty_equal_stages_are_a_gamma():
    system = sb.System(sb.parallel(*map(str, range(60))))
    rates, t = stages(*(1 / np.arange(60, 0, -1))), np.array([0, 0.01, 0.9, 1.1, 3, 60, 400])
    assert_allclose(system.unreliability(t, rates), stats.gamma(60).cdf(t), rtol=1e-11)
    assert_allclose(system.reliability(t, rates), stats.gamma(60).sf(t), rtol=1e-11)
    assert sb.reliability.mean_life(system, rates) == pytest.approx(60, rel=1e-13)


@pytest.mark.parametrize(("system", "rates"), CASES)
def test_lives_against_every_set_of_dead_components(system, rates):
    chain, percents = DeadSets(system, rates), np.array([0.001, 10, 50, 99.9])
    assert_allclose(system.unreliability([0.2, 2], rates), [chain.risk(0.2), chain.risk(2)])
    lives = sb.reliability.b_life(system, rates, percent=percents)
    assert_allclose([chain.risk(life) for life in lives], percents / 100, rtol=1e-9)
    mean = -linalg.inv(chain.flows[np.ix_(chain.up, chain.up)])[0].sum()
    assert sb.reliability.mean_life(system, rates) == pytest.approx(mean, rel=1e-12)
    further = sb.reliability.conditional_survival(system, 0.3, rates, age=0.5)
    assert further == pytest.approx((1 - chain.risk(0.8)) / (1 - chain.risk(0.5)))
    count = sb.reliability.forecast(system, rates, ages=0.5, counts=100, horizon=0.3)["mean"]
    assert count.item() == pytest.approx(100 * (1 - further))


@pytest.mark.slow
@pytest.mark.parametrize(("system", "rates"), CASES)
def test_importance_against_every_set_of_dead_components(system, rates):
    chain, t = DeadSets(system, rates), 0.4
    found, risk = sb.reliability.importance(system, t, rates), chain.risk(t)
    fatal = [sb.reliability.fatal_probability(system, rates, by=by) for by in (t, None)]
    spent = [integrate.quad_vec(chain.at, 0, end)[0] for end in (t, 60)]
    for part in system.components:
        given, without = chain.risk(t, [part]), DeadSets(system, rates, part).risk(t)
        with np.errstate(divide="ignore"):
            expected = [given - without, 1 - without / risk, given / risk, risk / without]
        assert_allclose(found.sel(shock=part).to_dataarray(), expected, atol=1e-12)
        later = [chain.sets.index(dead | {part}) for dead in chain.sets]
        flow = chain.flows[np.arange(len(later)), later] * (chain.up & ~chain.up[later])
        shares = [spent[0] @ flow / risk, spent[1] @ flow]
        assert_allclose([each.sel(shock=part) for each in fatal], shares, atol=1e-8)


def test_without_a_load_factor_every_measure_is_that_of_independent_parts():
    shared, own = stages(*[0.8] * 5), dict.fromkeys(BRIDGE.components, 0.8)
    for measure in (
        lambda rates: sb.reliability.importance(BRIDGE, [1e-9, 1, 30], rates).to_dataarray(),
        lambda rates: sb.reliability.fatal_probability(BRIDGE, rates, by=[0.1, 1]),
        lambda rates: sb.reliability.b_life(BRIDGE, rates, percent=[1e-9, 99.9999]),
    ):
        assert_allclose(measure(shared), measure(own), rtol=1e-6, atol=1e-15)


def test_a_rate_of_zero_may_make_a_life_endless():
    rates, half = stages([1, 1, 0, 1e-320], [0, 1, 1, 1], [1, 0, 1, 1]), FREUND | {"B alone": 0}
    assert_allclose(sb.reliability.mean_life(TWO_OF_THREE, rates), [np.inf, 5 / 6, np.inf, np.inf])
    assert np.isinf(sb.reliability.b_life(TWO_OF_THREE, rates)).tolist() == [
        True,
        False,
        True,
        True,
    ]
    early, late = sb.reliability.b_life(PARALLEL, half, percent=[64, 66])  # 65% ever fail
    assert (PARALLEL.unreliability(early, half), late) == (pytest.approx(0.64), np.inf)


def test_a_fit_keeps_its_labels():
    fit = as_fit(dict(zip(NAMES, np.ones((4, 2, 3)), strict=True)))
    expected = 1 - (1 - np.exp([0, -2])) ** 2  # equal rates are independent lives
    assert_allclose(sb.reliability.curve(PARALLEL, [0, 2], fit)["mean"], expected)
    assert PARALLEL.reliability([0, 2], fit).dims == ("chain", "draw", "time")
    assert sb.reliability.mean_life(PARALLEL, fit).dims == ("chain", "draw")
    assert sb.reliability.b_life(PARALLEL, fit, percent=[1]).dims == ("chain", "draw", "percent")
    found = sb.reliability.importance(PARALLEL, [1, 2], fit)["birnbaum"]
    assert found.dims == ("chain", "draw", "time", "shock")


@pytest.mark.parametrize(
    ("system", "rates", "message"),
    [
        (PARALLEL, {"A": 1, "B": 1, "A alone": 1}, "nothing is given for 'B alone'"),
        (PARALLEL, stages(1, 2, 3), "3 like parts .* the system has 2"),
        (
            TWO_OF_THREE,
            {"after 1": 1, "after 2": 2, "after 3": 3},
            "nothing is given for 'after 0'",
        ),
        (TWO_OF_THREE.with_common_cause("g", list("ABC")), stages(1, 2, 3), "no common shocks"),
        (TWO_OF_THREE, sb.Hazards(stages(1, 2, 3), "weibull", 2), "constant rates"),
    ],
)
def test_rates_that_do_not_suit_the_system(system, rates, message):
    with pytest.raises(sb.InputError, match=message):
        system.reliability(1, rates)


def test_measures_of_shocks_refuse_load_sharing():
    with pytest.raises(sb.InputError, match="not load sharing"):
        sb.reliability.independence_error(PARALLEL, 1, FREUND)


def test_simulated_parts_die_in_the_sets_that_the_chain_gives():
    rates, size = stages(1, 1.5, 9), 40_000
    table = sb.simulate_load_sharing(rates, size, components=list("ABC"), rng=0, censor_at=0.5)
    chain, dead = DeadSets(TWO_OF_THREE, rates), table[["A_event", "B_event", "C_event"]].values
    seen = [(dead == [part in each for part in "ABC"]).all(axis=1).sum() for each in chain.sets]
    assert stats.chisquare(seen, size * chain.at(0.5)).pvalue > 1e-3
