"""Load sharing: when one component fails, the rates of the others change."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from shockbayes.errors import InputError, Option, Phrase, listing
from shockbayes.hazards.draws import HazardDraws
from shockbayes.hazards.hazards import Hazards
from shockbayes.hazards.parsing import as_draws
from shockbayes.systems.diagram import FALSE, TRUE
from shockbayes.systems.wiring import Wiring

_TERMS = 19  # of the series of exp(1), for a double
_VALUES_AT_ONCE = 2**18


@dataclass(frozen=True, eq=False)
class Stages:
    """It starts in state 0. Each later state is entered from an earlier one, its `parent`."""

    parent: NDArray
    inflow: NDArray
    """The rate of entering each state, as ``(draw, state)``; zero for the first."""

    @classmethod
    def in_turn(cls, rate: NDArray) -> Self:
        """Stages one after the other, which end at these rates."""
        inflow = np.pad(rate, [(0, 0), (1, 0)])
        return cls(np.maximum(np.arange(inflow.shape[1]) - 1, 0), inflow)

    @cached_property
    def outflow(self) -> NDArray:
        """The rate of leaving each state."""
        return self.inflow @ np.eye(len(self.parent))[self.parent]

    @cached_property
    def visits(self) -> NDArray:
        """The chance of ever being in each state."""
        result = np.ones(self.inflow.shape)
        for state, parent in enumerate(self.parent[1:], 1):
            leaving = np.maximum(self.outflow[:, parent], 5e-324)
            result[:, state] = result[:, parent] * (self.inflow[:, state] / leaving)
        return result

    @property
    def stays(self) -> NDArray:
        """The mean time in each state, which is infinite where the chain may end."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return np.where(self.visits > 0, self.visits / self.outflow, 0)

    def average(self, values: NDArray, time: NDArray, draws: NDArray | None = None) -> NDArray:
        """The means of ``values[state, column]`` as ``(draw, time, column)``.

        `time` is a list for all draws, or has a row for each of `draws`.
        """
        draws = np.arange(len(self.inflow)) if draws is None else draws
        time, states = np.broadcast_to(time, (len(draws), time.shape[-1])), len(self.parent)
        result = np.empty((*time.shape, values.shape[1]))
        size = 1 + _VALUES_AT_ONCE // ((states + _TERMS) * (states + time.shape[1]))
        for start in range(0, len(draws), size):
            at = slice(start, start + size)
            result[at] = self._chances(draws[at], time[at]) @ values
        return result

    def _chances(self, draws: NDArray, time: NDArray) -> NDArray:
        """In units of the shortest stay: whole ones go by squaring, and the rest by a series."""
        each = np.arange(states := len(self.parent))
        fastest = np.maximum(self.outflow[draws].max(axis=1, keepdims=True), 1e-300)
        leaving, jump = self.outflow[draws] / fastest, np.zeros((len(draws), states, states))
        jump[:, self.parent, each] = self.inflow[draws] / fastest
        jump[:, each, each] = 1 - leaving
        with np.errstate(over="ignore"):
            whole, rest = np.divmod(np.minimum(fastest * time, 1e300), 1)

        reached, weights = [np.tile(1.0 * (each == 0), (len(draws), 1, 1))], [np.exp(-rest)]
        for k in range(1, states + _TERMS):
            reached.append(reached[-1] @ jump)
            weights.append(weights[-1] * (rest / k))
        result = np.array(weights).transpose(1, 2, 0) @ np.hstack(reached)

        # A unit is cut into more parts than there are states, so a short series reaches them all.
        span, step = 0.5 ** states.bit_length(), np.eye(states)
        for k in range(_TERMS * whole.any(), 0, -1):
            step = np.eye(states) + step @ jump * (span / k)
        step, whole = step * np.exp(-span), whole / span
        while whole.any():
            step[:, each, each] = np.exp(-span * leaving)  # whose errors would double each time
            whole, odd = np.divmod(whole, 2)
            if odd.any():
                result = np.where(odd[..., None] > 0, result @ step, result)
            span, step = 2 * span, step @ step
        return result


def alone(component: str) -> str:
    """The name of a component's rate once its partner has failed."""
    return f"{component} alone"


def after(down: int) -> str:
    """The name of each like part's rate while so many are down."""
    return f"after {down}"


def count_stages(names: Collection[object]) -> int:
    """How many of these names are those of like parts' rates."""
    return len({*map(after, range(len(names) + 1))}.intersection(names))


@dataclass(frozen=True)
class Sharing(ABC):
    """The way in which some components share a load. Arrays of rates are ``(draw, rate_name)``."""

    components: tuple[str, ...]
    name: ClassVar[str]
    loaded: ClassVar[str]
    """The rates under load, in words."""
    factor_dim: ClassVar[str]

    @classmethod
    @abstractmethod
    def of(cls, system: Wiring) -> Self:
        """That of a system's components, if the system allows it."""

    @property
    @abstractmethod
    def rate_names(self) -> tuple[str, ...]:
        """The rates while all work, and then those under load."""

    @property
    @abstractmethod
    def factors(self) -> dict[str, tuple[int, int]]:
        """Each load factor's label, and the places of the rates that it is the ratio of."""

    @abstractmethod
    def lives(self, rate: NDArray, rng: np.random.Generator) -> NDArray:
        """A life of each component for each draw, as ``(component, draw)``."""

    @abstractmethod
    def stages(self, rate: NDArray, down: int) -> tuple[Stages, NDArray]:
        """The chain of failures, at least until so many are `down`.

        Also each component's chance that its failure began a state, as ``(state, component)``.
        """

    @abstractmethod
    def outcomes(self, system: Wiring) -> NDArray:
        """The chances that the system is down and up in each state, as ``(state, outcome)``."""

    @abstractmethod
    def others(self, rate: NDArray, dead: bool) -> list[Stages]:
        """The chain of the others' failures, if a component is `dead` from new or never fails.

        There is one for each component, or one for all.
        """

    def draws(self, hazards: Hazards) -> HazardDraws:
        """Check a user's rates."""
        if hazards.shape is not None or hazards.fraction is not None:
            raise InputError("load sharing has constant rates: leave out the shapes and fractions.")
        return as_draws(hazards, self.rate_names)


@dataclass(frozen=True)
class Pair(Sharing):
    """Freund's. The states are: both work; A is down; B is; A and then B; B and then A."""

    name, loaded, factor_dim = "Freund", "rates alone", "component"

    def __post_init__(self) -> None:
        if len(self.components) != 2 or len(set(self.rate_names)) != 4:
            raise InputError(
                f"Freund's load sharing is for two components, not {listing(self.components)}: ",
                Phrase(
                    "pick them with read_lifetimes(table, components)",
                    analyze="give a system of two",
                ),
                "; or, for any number of like parts, use ",
                Phrase("the model load_sharing", analyze=Option("kind", "load_sharing")),
                ".",
            )

    @classmethod
    def of(cls, system: Wiring) -> Self:
        """It has to have a rate for each component, and no other."""
        if system.rate_names != system.components:
            raise InputError("load sharing has no common shocks or shared rates: remove them.")
        return cls(system.components)

    @property
    def rate_names(self) -> tuple[str, ...]:
        """Each component's rate while both work, and then each one's rate alone."""
        return (*self.components, *map(alone, self.components))

    @property
    def factors(self) -> dict[str, tuple[int, int]]:
        """Each component's rate alone over its rate together."""
        return {name: (i + 2, i) for i, name in enumerate(self.components)}

    def lives(self, rate: NDArray, rng: np.random.Generator) -> NDArray:
        """The two race, and the loser waits again."""
        waits = _waits(rate, rng).T
        together, first = waits[:2], waits[:2].min(axis=0)
        return np.where(together == first, first, first + waits[2:])

    def stages(self, rate: NDArray, down: int) -> tuple[Stages, NDArray]:
        """All five states."""
        inflow = np.pad(rate[:, [0, 1, 3, 2]], [(0, 0), (1, 0)])
        return Stages(np.array([0, 0, 0, 1, 2]), inflow), np.eye(3, 2)[[2, 0, 1, 1, 0]]

    def outcomes(self, system: Wiring) -> NDArray:
        """Each is certain."""
        both = self.components
        states = [(), both[:1], both[1:], both, both]
        return np.eye(2)[[TRUE if system.structure.works(dead) else FALSE for dead in states]]

    def others(self, rate: NDArray, dead: bool) -> list[Stages]:
        """The partner's one stage."""
        return [Stages.in_turn(rate[:, [2 * dead + partner]]) for partner in (1, 0)]


@dataclass(frozen=True)
class LikeParts(Sharing):
    """Any number of parts, whose rate depends only on how many are down. That is the state."""

    name, loaded, factor_dim = "load-sharing", "rates after a failure", "stage"

    def __post_init__(self) -> None:
        if len(self.components) < 2:
            raise InputError(
                f"a load is shared by two parts or more, not by {listing(self.components)}: give "
                f"each part a column of its own, and each group a row."
            )

    @classmethod
    def of(cls, system: Wiring) -> Self:
        """It may say that the parts share a rate."""
        if system.common:
            raise InputError("load sharing has no common shocks: remove them from the system.")
        return cls(system.components)

    @property
    def rate_names(self) -> tuple[str, ...]:
        """Each survivor's rate after no failure, after one, and so on."""
        return tuple(map(after, range(len(self.components))))

    @property
    def factors(self) -> dict[str, tuple[int, int]]:
        """Each later rate over the first."""
        return {name: (j, 0) for j, name in enumerate(self.rate_names) if j}

    def lives(self, rate: NDArray, rng: np.random.Generator) -> NDArray:
        """The stages add up, and the parts fail in any order."""
        return rng.permuted(_waits(_of_survivors(rate), rng).cumsum(axis=1), axis=1).T

    def stages(self, rate: NDArray, down: int) -> tuple[Stages, NDArray]:
        """The last state stands for all that follow it."""
        size = len(self.components)
        return Stages.in_turn(_of_survivors(rate)[:, :down]), np.full((down + 1, size), 1 / size)

    def outcomes(self, system: Wiring) -> NDArray:
        """Every set of so many parts is as likely to be the dead one."""
        return by_number_down(system)

    def others(self, rate: NDArray, dead: bool) -> list[Stages]:
        """They are one part fewer."""
        return [Stages.in_turn(_of_survivors(rate[:, 1:] if dead else rate[:, :-1]))]


SHARING: dict[str, type[Sharing]] = {"freund": Pair, "load-sharing": LikeParts}
"""By the model's name in a system file."""


def by_number_down(system: Wiring, held: str | None = None, dead: bool = False) -> NDArray:
    """Of the sets of each size, the shares whose death stops the system and does not.

    A component that is `held` is in no set, and is `dead` or alive throughout.
    """
    size, (k, parts) = len(system.components), system.gates.rows[0]
    down = np.arange(size + (held is None))
    if len(system.gates.rows) == 1 and len(parts) == size:  # k out of n needs no diagram
        return np.eye(2)[np.where(size - down - dead >= k, TRUE, FALSE)]
    variable, low, high = np.array(system.diagram.nodes).T
    sets, own = np.zeros((len(low), len(down), 2)), np.arange(len(low))
    sets[:2, 0] = np.eye(2)
    for level in reversed(range(size)):
        spared, struck = (sets[np.where(variable == level, to, own)] for to in (low, high))
        if system.order[level] == held:
            sets = struck if dead else spared
        else:
            sets = spared + np.pad(struck[:, :-1], [(0, 0), (1, 0), (0, 0)])
    return sets[system.diagram.root] / sets[system.diagram.root].sum(axis=1, keepdims=True)


def _of_survivors(rate: NDArray) -> NDArray:
    """The rate at which each stage ends."""
    return rate * np.arange(rate.shape[-1], 0, -1)


def _waits(rate: NDArray, rng: np.random.Generator) -> NDArray:
    with np.errstate(divide="ignore", over="ignore"):  # a rate of zero: never
        return rng.standard_exponential(rate.shape) / rate
