"""Which shocks strike which components, and at which rates: what inner code sees of a system."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, TypeVar

from oxidd.bdd import BDDFunction, BDDManager

from shockbayes.errors import InputError, whole_number
from shockbayes.systems.diagram import Diagram, at_least, workspace
from shockbayes.systems.ordering import shock_order
from shockbayes.systems.structure import Structure, gates_of, named_groups

T = TypeVar("T")

_GROUP_RATE = re.compile(r"(.+) ([1-9]\d*) of ([1-9]\d*)")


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
