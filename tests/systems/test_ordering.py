import math
from itertools import product

import numpy as np
import pytest
from hypothesis import given

import shockbayes as sb
from shockbayes.systems.system import wiring
from shockbayes.systems.wiring import _linked
from tests import oracle


@given(oracle.models())
def test_every_shock_is_placed_once(model):
    system = model.system
    order = _linked(system.structure, wiring(system).hit_by, tuple(system.shocks))
    assert sorted(order) == sorted(system.shocks)


def test_partners_listed_far_apart():
    """As written, this needs 2**40 nodes."""
    left, right = [f"l{i}" for i in range(40)], [f"r{i}" for i in range(40)]
    shocks = {f"s{i}": pair for i, pair in enumerate(zip(left, right, strict=True))}
    pairs = [sb.parallel(name, f"spare {name}") for name in left + right]
    system = sb.System(sb.series(*pairs), shocks, max_nodes=10_000)
    works = 0.9 * 0.99**2 + 0.1 * 0.9**2
    occurred = dict.fromkeys(system.shocks, 0.1)
    assert system.failure_probability(occurred) == pytest.approx(1 - works**40, rel=1e-12)


def test_sets_of_a_structure_that_is_reordered():
    left, right = [f"l{i}" for i in range(7)], [f"r{i}" for i in range(7)]
    cuts = [{a, b} for a, b in zip(left, right, strict=True)]
    system = sb.System(sb.series(sb.parallel(*left, *right), sb.from_cuts(cuts)))
    assert wiring(system).order != system.components
    assert system.minimal_cuts() == cuts
    assert set(system.minimal_paths()) == set(map(frozenset, product(*cuts)))
    fatal = {s for s in oracle.subsets(left + right) if sum(cut <= s for cut in cuts) == 1}
    assert set(system.fatal_sets()) == fatal


def test_100_components_and_30_scattered_shocks():
    rng, names = np.random.default_rng(0), [f"c{i}" for i in range(100)]
    shocks = {f"s{i}": list(rng.choice(names, 3, replace=False)) for i in range(30)}
    pairs = sb.series(*(sb.parallel(*names[i : i + 2]) for i in range(0, 100, 2)))
    system = sb.System(pairs, shocks, max_nodes=100_000)
    rates = dict.fromkeys(system.rate_names, 0.07)
    lives = system.simulate_lifetimes(rates, 20_000, rng=rng)[names].to_numpy()
    seen = (lives.reshape(-1, 50, 2).max(axis=2).min(axis=1) > 1).mean()
    assert system.reliability(1, rates) == pytest.approx(seen, abs=4 * math.sqrt(0.25 / 20_000))


def test_sets_of_a_long_series():
    names = [f"c{i}" for i in range(5000)]
    system = sb.System(sb.series(*names), {"fire": names[::700]})
    singles = [{name} for name in names]
    assert system.minimal_cuts() == singles
    assert system.fatal_sets() == [*singles, set(names[::700])]
