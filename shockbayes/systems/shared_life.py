"""The life of a system whose components share a load, for each draw of their rates."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from shockbayes.errors import InputError, listing
from shockbayes.hazards.draws import HazardDraws
from shockbayes.hazards.hazards import Hazards
from shockbayes.hazards.parsing import names_in
from shockbayes.systems.diagram import FALSE, TRUE
from shockbayes.systems.load_sharing import (
    LikeParts,
    Pair,
    Sharing,
    alone,
    by_number_down,
    count_stages,
)
from shockbayes.systems.wiring import Wiring


class SharedLife:
    """A system, the way its components share their load, and checked `draws` of the rates."""

    def __init__(self, system: Wiring, sharing: Sharing, draws: HazardDraws) -> None:
        self.system, self.sharing, self.draws = system, sharing, draws
        outcomes = sharing.outcomes(system)
        self.stages, self._last = sharing.stages(draws.rates.T, sum(outcomes[:, TRUE] > 0))
        self.outcomes = outcomes[: len(self._last)]

    def probability(self, outcome: int, time: NDArray) -> NDArray:
        """The chance that the system is up (`TRUE`) or down (`FALSE`), by draw and time."""
        values = self.stages.average(self.outcomes[:, [outcome]], time.ravel())
        return np.minimum(values, 1).reshape(self.draws.axes + time.shape)

    def mean(self) -> NDArray:
        """The mean life in each draw."""
        up = self.outcomes[:, TRUE] > 0
        with np.errstate(over="ignore"):
            return self.stages.stays[:, up] @ self.outcomes[up, TRUE]

    def held(self, dead: bool, time: NDArray) -> NDArray:
        """Both outcomes' chances, if a component is `dead` from new or never fails.

        The axes are ``(draw, time, component, outcome)``.
        """
        chains, values = self.sharing.others(self.draws.rates.T, dead), self._held[dead]
        blocks = zip(chains, np.split(values, len(chains)), strict=True)
        found = np.dstack([chain.average(np.hstack([*own]), time.ravel()) for chain, own in blocks])
        return found.reshape(len(self.draws), time.size, len(values), 2)

    def fatal(self, time: NDArray | None) -> NDArray:
        """The chance that each component's failure has stopped the system by then, or ever does.

        The axes are ``(draw, time, component)``.
        """
        critical = self._held[True][..., FALSE] - self._held[False][..., FALSE]
        blame, down = np.zeros(self._last.shape), np.zeros(len(self._last), int)
        for state, parent in enumerate(self.stages.parent[1:], 1):
            blame[state] = blame[parent] + self._last[state] * critical[:, down[parent]]
            down[state] = down[parent] + 1
        if time is None:
            return (self.ends @ blame)[:, None]
        return self.stages.average(blame, time.ravel())

    @property
    def ends(self) -> NDArray:
        """The chance of staying in each state for ever."""
        return self.stages.visits * (self.stages.outflow == 0)

    @cached_property
    def _held(self) -> dict[bool, NDArray]:
        return {
            dead: np.array([by_number_down(self.system, c, dead) for c in self.system.components])
            for dead in (False, True)
        }


def sharing_in(system: Wiring, hazards: Hazards) -> Sharing | None:
    """The load sharing that these rates are of, if any. Then the system has to suit it."""
    own = set(system.rate_names)
    others = [name for name in names_in(hazards) if name not in own]
    if stages := count_stages(others):
        if stages != len(system.components):
            raise InputError(
                f"the rates {listing(others)} are those of {stages} like parts that share a load, "
                f"but the system has {len(system.components)}: use a structure of all the parts, "
                f"with a rate for each number that may be down, from 'after 0' on."
            )
        return LikeParts.of(system)
    if not others or set(others).isdisjoint(map(alone, system.components)):
        return None
    if len(system.components) != 2 or system.rate_names != system.components:
        raise InputError(
            f"the rates {listing(sorted(others))} are those of a load-sharing pair: use a system "
            f"of its two components, with no common shocks or shared rates."
        )
    return Pair.of(system)


def shared_life(system: Wiring, hazards: Hazards) -> SharedLife | None:
    """The system's life, if these are rates of load sharing."""
    sharing = sharing_in(system, hazards)
    return SharedLife(system, sharing, sharing.draws(hazards)) if sharing else None
