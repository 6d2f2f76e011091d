"""The minimal paths and cuts that bounds are built from, as far as they can be listed."""

import logging
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

from shockbayes.errors import TooLargeError, whole_number
from shockbayes.reliability.structure import shock_cuts, shock_system
from shockbayes.systems.system import System, wiring

Family = list[frozenset[str]]

_log = logging.getLogger("shockbayes")


class Families:
    """Each family is None where it is too large, so that the others still give their bounds."""

    def __init__(self, system: System, max_sets: int) -> None:
        self._system, self._max_sets = system, whole_number(max_sets, "max_sets", 1)
        self._missing: dict[str, TooLargeError] = {}

    @cached_property
    def paths(self) -> Family | None:
        """The minimal paths of components."""
        return self._listed("minimal paths", self._system.minimal_paths)

    @cached_property
    def cuts(self) -> Family | None:
        """The minimal cuts of components."""
        return self._listed("minimal cuts", self._system.minimal_cuts)

    @cached_property
    def shock_paths(self) -> Family | None:
        """The shocks that hit each minimal path (Proposition 1 of Gåsemyr)."""
        hit_by = wiring(self._system).hit_by
        return self.paths and [frozenset(s for i in path for s in hit_by[i]) for path in self.paths]

    @cached_property
    def shock_cuts(self) -> Family | None:
        """The minimal cuts of shocks."""
        if len(self._system.shocks) == len(self._system.components):
            return self.cuts
        return self._listed("minimal cuts of shocks", shock_system(self._system).minimal_cuts)

    def from_components(self, kind: Any) -> Family | None:
        """The "inner" or the "outer" cuts of shocks."""
        return self._listed(f"{kind} cuts of shocks", partial(shock_cuts, self._system, kind))

    def report(self, *, any_bound: bool) -> None:
        """Say which bounds are missing and why: in the log, or in an error if all are."""
        for name, error in self._missing.items():
            if not any_bound:
                raise TooLargeError(
                    f"no bound is to be had without the {name}: ",
                    error,
                    " For an estimate, use reliability.monte_carlo.",
                )
            _log.warning("The bounds that need the %s are NaN: %s", name, error)

    def _listed(self, name: str, find: Callable[..., Family]) -> Family | None:
        try:
            return find(max_sets=self._max_sets)
        except TooLargeError as error:
            self._missing[name] = error
            return None
