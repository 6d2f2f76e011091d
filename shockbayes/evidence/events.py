"""Event counts as evidence on shocks, and their simulator."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import gammaln

from shockbayes.circuits.circuit import Circuit, first_arrival
from shockbayes.circuits.program import Pieces
from shockbayes.errors import InputError, listing
from shockbayes.evidence.base import Records
from shockbayes.hazards.draws import HazardDraws
from shockbayes.hazards.family import Family
from shockbayes.inputs.conditions import Laws, read_conditions, unused_among
from shockbayes.inputs.events import Events, as_events
from shockbayes.systems.cases import shock_hazards
from shockbayes.systems.common_cause import populations, seen_rates
from shockbayes.systems.simulation import unit_hazards
from shockbayes.systems.system import System, wiring

_MOST_EXPECTED = 1e14  # below the largest count that a table may hold


@dataclass(frozen=True, eq=False)
class EventCounts(Records):
    """Poisson counts. The pieces space a row's events evenly, and `log_constant` has the rest."""

    system: System
    events: Events
    kind: NDArray
    """Each row's place in `shocks`."""
    shocks: NDArray
    """As ``(kind, multiplicity, rate_name)``: how many shocks fail so many of those watched."""
    log_constant: NDArray

    @property
    def ages(self) -> NDArray:
        """The exposures."""
        return self.events.exposure

    @property
    def count_columns(self) -> list[str]:
        """The headers of the counts."""
        return [f"n{k + 1}" for k in range(self.events.seen.shape[1])]

    @property
    def constant_rates(self) -> set[str]:
        """Those that some row tells of."""
        return {name for name, stay in zip(self.rate_names, self._stays, strict=True) if stay}

    def longest_stay(self, name: str) -> float:
        """The mean wait for an event. A default scaled to the exposure would bias large counts."""
        return float(self._stays[self.rate_names.index(name)])

    @cached_property
    def _stays(self) -> NDArray:
        tells = self.shocks.sum(axis=1) > 0
        exposure, events = self.events.exposure, self.events.seen.sum(axis=1)
        if self.conditions:  # rates differ between rows, and none may be held back
            waits = np.where(tells[self.kind], (exposure / (events + 1))[:, None], np.inf)
            return np.nan_to_num(waits.min(axis=0, initial=np.inf), posinf=0)
        exposure, events = (
            np.bincount(self.kind, x, len(tells)) @ tells for x in (exposure, events)
        )
        return exposure / (events + 1)

    def by_row(self, families: Sequence[Family]) -> Callable[[NDArray, NDArray], NDArray]:
        """The function from a point to each row's log probability."""
        of_pieces = super().by_row(families)
        return lambda *point: of_pieces(*point) + self.log_constant

    def log_likelihood(
        self, log_rate: NDArray, shape: NDArray, families: Sequence[Family]
    ) -> NDArray:
        """The total at each of many points."""
        return super().log_likelihood(log_rate, shape, families) + self.log_constant.sum()

    def expected(self, rate: NDArray) -> NDArray:
        """The mean counts as ``(..., row, multiplicity)``, from ``(..., row, rate_name)``."""
        result = np.zeros(rate.shape[:-2] + self.events.seen.shape)
        for kind, shocks in enumerate(self.shocks):
            rows, used = self.kind == kind, shocks.any(axis=0)
            result[..., rows, :] = rate[..., rows, :][..., used] @ shocks[:, used].T
        return result * self.events.exposure[:, None]

    def simulate(
        self, hazards: HazardDraws, censor_at: Any, rng: Any, *, watched: bool = False
    ) -> pd.DataFrame:
        """Whole counts. The exposure ends each row's observation, whatever `censor_at` is."""
        own, tables = self.events, len(hazards) // max(len(self), 1)
        mean = self.expected(hazards.rate.values.reshape(tables, len(self), len(self.rate_names)))
        if not (mean < _MOST_EXPECTED).all():
            raise InputError(
                f"some rates give {mean.max():.2g} events in a row's exposure, too many to "
                f"simulate: check the unit of time, or use a prior that is less vague."
            )
        seen = np.random.default_rng(rng).poisson(mean).reshape(-1, mean.shape[-1])
        name, exposure, size = (np.tile(x, tables) for x in (own.name, own.exposure, own.size))
        return Events(name, exposure, size, seen).table()

    def expanded(self) -> Self:
        """Every row is one record."""
        return self

    def like(self, table: pd.DataFrame) -> "EventCounts":
        """With these counts."""
        seen = table[self.count_columns].to_numpy(float)
        counts = _of_events(replace(self.events, seen=seen), self.system)
        return replace(counts, conditions=self.conditions)

    def table(self) -> pd.DataFrame:
        """The rows in their standard columns."""
        return self.events.table()


def as_event_counts(events: Any, system: System, laws: Laws | None = None) -> EventCounts:
    """Check an `events` argument."""
    own, others = as_events(events, system, laws)
    conditions = read_conditions(events, laws, np.arange(len(events)), own.exposure)
    counts = _of_events(own, system)
    return replace(counts, conditions=conditions, unused=unused_among(others), notes=own.notes)


def simulate_events(
    system: System,
    rates: Any,
    design: pd.DataFrame,
    *,
    rng: np.random.Generator | int | None = None,
) -> pd.DataFrame:
    """Simulate a table of event counts.

    Parameters
    ----------
    system : System
    rates : mapping or Hazards
        As in `System.reliability`: one value a rate, or one for each row. Those that are counted
        must be constant.
    design : DataFrame
        The columns ``name``, ``exposure`` and perhaps ``group_size`` of `read_events`. Any counts
        are replaced, and other columns are kept.
    rng : Generator or int, optional

    Returns
    -------
    DataFrame
        As from `read_events`.

    See Also
    --------
    sample_predictive : Tables from a model's prior or posterior.

    Examples
    --------
    >>> import pandas as pd
    >>> import shockbayes as sb
    >>> pumps = sb.System(sb.parallel("A", "B")).with_common_cause("pump", ["A", "B"])
    >>> design = pd.DataFrame({"exposure": [1e5, 2e4], "group_size": [2, 1]})
    >>> simulate_events(pumps, {"pump 1 of 2": 1e-4, "pump 2 of 2": 1e-5}, design, rng=1).shape
    (2, 5)
    """
    events, others = as_events(design, system, counted=False)
    counts = _of_events(events, system)
    hazards = unit_hazards(shock_hazards(wiring(system), rates), len(counts))
    each = zip(system.rate_names, hazards.families, strict=True)
    shaped = {name for name, family in each if family.has_shape or family.limited}
    if shaped := shaped & counts.constant_rates:
        raise InputError(
            f"counts are of constant rates: make {listing(sorted(shaped))} exponential."
        )
    kept = {str(c): design[c].array for c in design if str(c).strip() in others}
    return counts.simulate(hazards, None, rng).assign(**kept)


def _of_events(events: Events, system: System) -> EventCounts:
    known, names = populations(wiring(system)), system.rate_names
    kinds: dict[tuple[str, int], int] = {}
    each = zip(events.name.tolist(), events.size.tolist(), strict=True)
    kind = np.array([kinds.setdefault(key, len(kinds)) for key in each], int)
    width = events.seen.shape[1]
    shocks, subsets = np.zeros((len(kinds), width, len(names))), np.ones((len(kinds), width))
    circuits, place = list[Circuit](), np.zeros((len(kinds), 1 + width), int)
    for (name, size), i in kinds.items():
        own = {0: list[int]()}  # the rates of the shocks that fail one given subset
        for k, ways in seen_rates(known[name], size).items():
            own[k] = [names.index(rate) for rate, count in ways.items() for _ in range(count)]
            subsets[i, k - 1] = math.comb(size, k)
            shocks[i, k - 1] = subsets[i, k - 1] * np.bincount(own[k], None, len(names))
        for k, rates in own.items():
            place[i, k] = len(circuits)
            spared = shocks[i].sum(axis=0) - np.bincount(np.array(rates, int), None, len(names))
            circuits.append(first_arrival(rates, spared))
    spells = np.column_stack([np.ones(len(kind)), events.seen])  # one of them ends with no event
    row, end = np.nonzero(spells)
    time = events.exposure / spells.sum(axis=1)
    pieces = Pieces(tuple(circuits), place[kind[row], end], row, spells[row, end], time[row])
    logs = events.seen * np.log(events.exposure[:, None] * subsets[kind]) - gammaln(events.seen + 1)
    return EventCounts(names, pieces, True, system, events, kind, shocks, logs.sum(axis=1))
