"""Likelihoods as circuits of positive sums and products, for a pattern or censoring intervals."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum

from oxidd.bdd import BDDManager

from shockbayes.systems.diagram import FALSE, TRUE, Diagram, at_least, too_many_nodes, workspace
from shockbayes.systems.system import System, wiring
from shockbayes.systems.wiring import Wiring, victim_order

Node = tuple[int, int, int, int]

_FEW_SHOCKS = 24

Cell = tuple[float, float]


class Status(StrEnum):
    """What is known of the system at a record's time."""

    FAILED = "failed"
    WORKING = "working"
    FOUND_FAILED = "found failed"


@dataclass(frozen=True)
class Pattern:
    """A record without its time. Components in neither set were seen alive."""

    status: Status
    failed: frozenset[str]
    unknown: frozenset[str]


@dataclass(frozen=True)
class Circuit:
    """A pattern's likelihood in terms of each rate's survival S, distribution F and density f.

    Values 0 and 1 are the numbers 0 and 1. Node ``(rate, later, earlier, fatal)`` appends the
    value ``S * v[later] + F * v[earlier] + f * v[fatal]``. The likelihood is the last value,
    times ``S ** spared[rate]`` for the shocks that cannot have occurred.

    A circuit may read several *cells* of time. What a shock does in one cell is independent of the
    others, so each cell has shocks of its own, with the hazard accrued there. The rates of each
    further cell are numbered on from those of the last, in `nodes` and in `spared`.
    """

    nodes: tuple[Node, ...]
    spared: tuple[int, ...]
    timed: int
    """How many cells, from the first, have one factor f in every term. They begin at time 0."""
    cells: int = 1


def build_circuits(
    system: System, patterns: Iterable[Pattern], *, worked: bool = False
) -> list[Circuit | None]:
    """A circuit for each pattern, or None where no sequence of shocks can produce it.

    With `worked`, systems found failed had worked at an earlier time, which parts two cells.
    """
    with workspace(len(system.shocks), wiring(system).max_nodes) as manager:
        return [_circuit(wiring(system), pattern, manager, worked) for pattern in patterns]


def _circuit(system: Wiring, pattern: Pattern, manager: BDDManager, worked: bool) -> Circuit | None:
    if manager.approx_num_inner_nodes() > system.max_nodes // 4:
        manager.gc()
    maybe_dead = pattern.failed | pattern.unknown
    possible = {shock for shock, hit in system.shocks.items() if hit <= maybe_dead}
    spared = [0] * len(system.rate_names)
    for shock in system.shocks.keys() - possible:
        spared[system.rate_index[shock]] += 1

    order = _order(system, pattern, possible)
    alive = system.alive(manager, order)
    works = system.gates.fold(alive, at_least)
    seen = works if pattern.status is Status.WORKING else ~works
    for name in reversed(system.components):
        if name in pattern.failed:
            seen &= ~alive[name]

    timed = pattern.status is Status.FAILED
    before = Diagram.of(works if timed or worked else manager.true())
    nodes, cells = _walk(system, order, before, Diagram.of(seen), timed, worked), 1 + worked
    return None if nodes is None else Circuit(nodes, tuple(spared) * cells, timed, cells)


def _order(system: Wiring, pattern: Pattern, possible: set[str]) -> Sequence[str]:
    """The possible shocks, in an order that keeps the circuit small.

    After a full inspection its size depends on which victims the shocks share, and hardly on the
    structure. The structure's own diagram has to be built too, which is safe for few shocks.
    """
    if not pattern.unknown and len(pattern.failed) < len(possible) <= _FEW_SHOCKS:
        dead = (name for name in system.components if name in pattern.failed)
        return victim_order({c: [s for s in system.hit_by[c] if s in possible] for c in dead})
    return [shock for shock in system.order if shock in possible]


def _walk(
    system: Wiring, order: Sequence[str], before: Diagram, after: Diagram, timed: bool, worked: bool
) -> tuple[Node, ...] | None:
    """Walk two diagrams together: what held just before the record's time, and what held at it.

    They take the same branch for every shock but the fatal one. A state is a node of each, and
    whether the fatal shock is still to come. A shock that both skip weighs S + F = 1 and cannot
    be fatal, so it needs no node. With `worked`, the first diagram is about the earlier time, and
    any number of shocks may part the two by arriving in the second cell.
    """
    State = tuple[int, int, bool]
    impossible, certain = (FALSE, FALSE, False), (TRUE, TRUE, False)
    waiting: defaultdict[int, dict[State, None]] = defaultdict(dict)

    def visit(w: int, k: int, pending: bool) -> State:
        state = w, k, pending
        # The fatal shock has to turn `before` from true to false, so a settled one is too late.
        if FALSE in (w, k) or (pending and w == TRUE):
            return impossible
        if state != certain:
            waiting[min(before.nodes[w][0], after.nodes[k][0])][state] = None
        return state

    root = visit(before.root, after.root, timed)
    steps = []
    for level, shock in enumerate(order):
        for state in waiting.pop(level, ()):
            w, k, pending = state
            (w_not, w_hit), (k_not, k_hit) = before.branches(w, level), after.branches(k, level)
            later, earlier = visit(w_not, k_not, pending), visit(w_hit, k_hit, pending)
            fatal = visit(w_not, k_hit, False) if pending or worked else impossible
            steps.append((state, system.rate_index[shock], later, earlier, fatal))
        if len(steps) > system.max_nodes:
            raise too_many_nodes(system.max_nodes)

    value = {impossible: FALSE, certain: TRUE}
    nodes: dict[Node, int] = {}
    for state, rate, later, earlier, fatal in reversed(steps):
        if worked:
            since = add_node(nodes, len(system.rate_names) + rate, value[later], value[fatal])
            value[state] = add_node(nodes, rate, since, value[earlier])
        else:
            value[state] = add_node(nodes, rate, value[later], value[earlier], value[fatal])
    return None if value[root] == FALSE else tuple(nodes)


def add_node(
    nodes: dict[Node, int], rate: int, later: int, earlier: int, fatal: int = FALSE
) -> int:
    """The number of this node's value. It is added unless it is there, or makes no difference."""
    if later == earlier and fatal == FALSE:
        return later
    return nodes.setdefault((rate, later, earlier, fatal), len(nodes) + 2)


def first_arrival(rates: Sequence[int], spared: Iterable[int]) -> Circuit:
    """One of the shocks with these `rates` arrives, and none came earlier; or there are none."""
    nodes: list[Node] = []
    arrived, nothing = FALSE, TRUE
    for rate in rates:
        nodes += [(rate, arrived, FALSE, nothing), (rate, nothing, FALSE, FALSE)]
        arrived, nothing = len(nodes), len(nodes) + 1
    return Circuit(tuple(nodes[:-1]), tuple(map(int, spared)), timed=bool(nodes))


def interval_circuit(
    system: Wiring, order: Sequence[str], lower: Mapping[str, float], upper: Mapping[str, float]
) -> tuple[Circuit, list[Cell]] | None:
    """A circuit and its cells for lives in ``(lower, upper]``; None if no shocks can give them.

    Equal bounds are a known time. Only the order of the bounds matters, so they may be ranks. A
    shock comes after the `lower` of all its victims, and *catches* those whose `upper` it does not
    pass. Every failed component must be caught, and those of one known time by one shock.
    """
    tied: dict[float, set[str]] = {}
    for name in (name for name in system.components if lower[name] == upper[name]):
        tied.setdefault(lower[name], set()).add(name)
    bit = {c: 1 << i for i, c in enumerate(system.components) if upper[c] < math.inf}
    cells, rates = {(0.0, time): i for i, time in enumerate(tied)}, len(system.rate_names)

    def slot(shock: str, *cell: float) -> int:
        return rates * cells.setdefault((cell[0], cell[1]), len(cells)) + system.rate_index[shock]

    spared, steps = [], []  # a step has its slot, whom it catches, and the tie that it may explain
    for shock in order:
        hit = system.shocks[shock]
        start = max(lower[name] for name in hit)
        for end in sorted({start, *(upper[c] for c in hit if start < upper[c] < math.inf)}):
            caught = sum(bit.get(name, 0) for name in hit if upper[name] >= end)
            if end > start:
                steps.append((slot(shock, start, end), caught, 0))
            elif {name for name in hit if lower[name] == end} == tied.get(end):
                steps.append((slot(shock, 0, end), caught, bit[min(tied[end])]))
            elif end > 0:
                spared.append(slot(shock, 0, end))
            start = end
    if (nodes := _walk_intervals(steps, sum(bit.values()), system.max_nodes)) is None:
        return None
    counts = [0] * (rates * len(cells))
    for at in spared:
        counts[at] += 1
    return Circuit(nodes, tuple(counts), len(tied), len(cells)), list(cells)


def _walk_intervals(
    steps: list[tuple[int, int, int]], failed: int, most: int
) -> tuple[Node, ...] | None:
    """A state is the set not yet caught. It is dropped once a member is out of reach."""
    reach = [0]
    for _, caught, _ in reversed(steps[1:]):
        reach.append(reach[-1] | caught)
    levels, size = [{failed}], 0
    for (_, caught, tie), still in zip(steps, reversed(reach), strict=False):
        arrived = {left & ~caught for left in levels[-1] if left & tie == tie}
        levels.append({left for left in levels[-1] | arrived if not left & ~still})
        if (size := size + len(arrived)) > most:
            raise too_many_nodes(most)

    nodes: dict[Node, int] = {}
    value = {0: TRUE} if 0 in levels.pop() else {}
    for (slot, caught, tie), states in zip(reversed(steps), reversed(levels), strict=True):
        below, value = value, {}
        for left in sorted(states):
            later, hit = below.get(left, FALSE), below.get(left & ~caught, FALSE)
            branches = (FALSE, hit if left & tie else FALSE) if tie else (hit, FALSE)
            value[left] = add_node(nodes, slot, later, *branches)
    return tuple(nodes) if value.get(failed) else None
