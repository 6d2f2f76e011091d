"""The order of the shocks in a decision diagram, on which its size depends exponentially."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import reduce
from operator import or_

from shockbayes.errors import TooLargeError
from shockbayes.systems.diagram import at_least, workspace
from shockbayes.systems.structure import Structure, gates_of

Order = tuple[str, ...]
HitBy = Mapping[str, Sequence[str]]

_SMALL = 8  # nodes a shock: not worth improving on
_TRIAL_NODES = 2**17
_MOST_SHOCKS = 30_000  # `_linked` takes memory in their square
_LOOK_AHEAD = 256  # how many of a gate's parts compete to be next


def shock_order(structure: Structure, hit_by: HitBy) -> Order:
    """An order that keeps the diagram small. `hit_by` lists each component's shocks.

    The order as written competes with `_linked`, which also wins where neither diagram is small
    enough to try. No clock is read, so a system always gets the same order.
    """
    written = tuple(dict.fromkeys(shock for shocks in hit_by.values() for shock in shocks))
    if len(written) > _MOST_SHOCKS:
        return written
    size = _size(structure, hit_by, written)
    if size <= _SMALL * len(written):
        return written
    linked = _linked(structure, hit_by, written)
    return written if size < math.inf and size < _size(structure, hit_by, linked) else linked


def victim_order(hit_by: HitBy) -> Order:
    """An order for the event that all these components are dead, whatever the structure."""
    shocks = tuple(dict.fromkeys(shock for own in hit_by.values() for shock in own))
    return _linked(Structure(len(hit_by), tuple(hit_by)), hit_by, shocks)


def _size(structure: Structure, hit_by: HitBy, order: Order) -> float:
    """The diagram's nodes, or infinity if building it makes too many for a trial."""
    budget = _TRIAL_NODES + _SMALL * len(order)
    with suppress(TooLargeError), workspace(len(order), budget + budget // 4) as manager:
        spared = {shock: manager.not_var(i) for i, shock in enumerate(order)}
        alive = {c: at_least(len(hit), [spared[s] for s in hit]) for c, hit in hit_by.items()}
        works = gates_of(structure).fold(alive, at_least)
        # Near capacity a background thread collects garbage, and success depends on its timing.
        if manager.num_inner_nodes() <= budget and not manager.gc_count():
            return works.node_count()
    return math.inf


def _linked(structure: Structure, hit_by: HitBy, shocks: Order) -> Order:
    """Walk depth first, keeping few shocks *open*: placed, but still needed by parts to come.

    A diagram has to remember the open shocks. So of a gate's parts, the next is the one that opens
    fewest and closes most, and among equals the one with most shocks already placed.
    """
    bit = {shock: 1 << i for i, shock in enumerate(shocks)}
    below: dict[str | int, int] = {c: sum(bit[s] for s in hit) for c, hit in hit_by.items()}
    height = dict.fromkeys(below, 0)
    for gate, (_, parts) in enumerate(gates_of(structure).rows):
        height[gate] = 1 + max(height[part] for part in parts)
        below[gate] = reduce(or_, (below[part] for part in parts))
    placed = 0

    def cost(part: str | int, opens: int, closes: int) -> tuple[int, int, int]:
        opened, closed = (below[part] & opens).bit_count(), (below[part] & closes).bit_count()
        # A deep part should dictate the order of what it shares. One that shares nothing is
        # copied once for each part placed after it, so it goes last.
        depth = -height[part] if opened else height[part]
        return opened - closed, -(below[part] & placed).bit_count(), depth

    def arrange(parts: Sequence[str | int]) -> Iterator[str | int]:
        waiting = list(parts)
        while waiting:
            free = ~placed
            ahead = [part for part in waiting[:_LOOK_AHEAD] if below[part] & free]
            waiting[:_LOOK_AHEAD] = ahead
            once = twice = 0
            for part in ahead:
                twice |= once & below[part]
                once |= below[part]
            opens, closes = twice & free, placed & ~twice
            if costs := [cost(part, opens, closes) for part in ahead]:
                yield waiting.pop(costs.index(min(costs)))

    order: dict[str, None] = {}
    stack = [arrange(gates_of(structure).rows[-1][1])]
    while stack:
        part = next(stack[-1], None)
        if part is None:
            stack.pop()
        elif isinstance(part, str):
            order |= dict.fromkeys(hit_by[part])
            placed |= below[part]
        else:
            stack.append(arrange(gates_of(structure).rows[part][1]))
    return tuple(order)
