"""Which shocks strike which components, and at which rates: what inner code sees of a system."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, reduce
from operator import or_
from typing import NamedTuple, TypeVar

from oxidd.bdd import BDDFunction, BDDManager

from shockbayes.errors import InputError, TooLargeError, whole_number
from shockbayes.systems.diagram import Diagram, at_least, workspace
from shockbayes.systems.structure import Structure, gates_of, named_groups

Order = tuple[str, ...]
HitBy = Mapping[str, Sequence[str]]

_SMALL = 8  # nodes a shock: not worth improving on
_TRIAL_NODES = 2**17
_MOST_SHOCKS = 30_000  # `_linked` takes memory in their square
_LOOK_AHEAD = 256  # how many of a gate's parts compete to be next

T = TypeVar("T")

_GROUP_RATE = re.compile(r"(.+) ([1-9]\d*) of ([1-9]\d*)")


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


class Group(NamedTuple):
    """A common-cause group: how many members it has, and its rate for each size of subset."""

    size: int
    rates: dict[int, str]


class Wiring:
    """The checked arguments of `System`, and the tables and the diagram that follow from them."""

    def __init__(
        self,
        structure: Structure,
        shocks: Mapping[str, Iterable[str]] | None,
        shared_rates: Mapping[str, Iterable[str]] | None,
        max_nodes: int,
    ) -> None:
        self.structure, self.gates = structure, gates_of(structure)
        self.components = structure.components
        self.max_nodes = whole_number(max_nodes, "max_nodes", 1)
        self.common = named_groups(shocks, "shocks", "component", self.components)
        self.shocks = {name: frozenset([name]) for name in self.components}
        self.shocks |= {name: frozenset(hit) for name, hit in self.common.items()}
        self.shared = named_groups(shared_rates, "shared_rates", "shock", self.shocks)
        shared_by: dict[str, str] = {}
        for rate, members in self.shared.items():
            for shock in members:
                if shared_by.setdefault(shock, rate) != rate:
                    raise InputError(
                        f"shared_rates: {shock!r} is in both {shared_by[shock]!r} and {rate!r}, "
                        f"but a shock has one rate: remove it from one."
                    )
        self.rate_of = {shock: shared_by.get(shock, shock) for shock in self.shocks}
        self.rate_names = tuple(dict.fromkeys(self.rate_of.values()))
        column = {name: i for i, name in enumerate(self.rate_names)}
        self.rate_index = {shock: column[rate] for shock, rate in self.rate_of.items()}
        self.hit_by: dict[str, list[str]] = {name: [] for name in self.components}
        for shock in reversed(self.shocks):
            for name in self.shocks[shock]:
                self.hit_by[name].append(shock)
        self.groups = groups_among(name for name in self.rate_names if name in self.shared)

    def shocks_at(self, rate: str) -> tuple[str, ...]:
        """The shocks that have this rate."""
        return self.shared.get(rate, (rate,))

    def per_component(
        self, by_shock: Mapping[str, T], first: Callable[[list[T]], T]
    ) -> dict[str, T]:
        """Combine a value a shock into one a component, which dies at the `first` of its shocks."""
        return {name: first([by_shock[s] for s in shocks]) for name, shocks in self.hit_by.items()}

    def alive(self, manager: BDDManager, order: Sequence[str]) -> dict[str, BDDFunction]:
        """Each component's being alive, if only these shocks, one a variable, can have occurred."""
        alive = dict.fromkeys(self.components, manager.true())
        for variable, shock in reversed(list(enumerate(order))):
            spared = manager.not_var(variable)
            for name in self.shocks[shock]:
                alive[name] &= spared
        return alive

    @cached_property
    def order(self) -> tuple[str, ...]:
        """The shock that each variable of a diagram stands for."""
        return shock_order(self.structure, self.hit_by)

    @cached_property
    def diagram(self) -> Diagram:
        """The system works, as a function of which shocks have occurred."""
        with workspace(len(self.order), self.max_nodes) as manager:
            return Diagram.of(self.gates.fold(self.alive(manager, self.order), at_least))


def group_rate_name(group: str, size: int, members: int) -> str:
    """The rate of the shocks that hit `size` of a group's members."""
    return f"{group} {size} of {members}"


def groups_among(shared: Iterable[str]) -> dict[str, Group]:
    """Format 1 records a group only in its rates' names: in files, pickles and `shared_rates`."""
    groups: dict[str, Group] = {}
    for name in shared:
        if (match := _GROUP_RATE.fullmatch(name)) and int(match[2]) <= (size := int(match[3])):
            group = groups.setdefault(match[1], Group(size, {}))
            if group.size == size:
                group.rates[int(match[2])] = name
    return groups
