"""The likelihood of component lifetimes of which some are known only to an interval."""

import math
from collections.abc import Mapping, Sequence

from shockbayes.circuits.circuit import Circuit, Node, add_node
from shockbayes.systems.diagram import FALSE, TRUE, too_many_nodes
from shockbayes.systems.wiring import Wiring

Cell = tuple[float, float]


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
    if (nodes := _walk(steps, sum(bit.values()), system.max_nodes)) is None:
        return None
    counts = [0] * (rates * len(cells))
    for at in spared:
        counts[at] += 1
    return Circuit(nodes, tuple(counts), len(tied), len(cells)), list(cells)


def _walk(steps: list[tuple[int, int, int]], failed: int, most: int) -> tuple[Node, ...] | None:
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
