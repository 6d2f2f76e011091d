"""Component lifetimes as evidence on shocks."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from shockbayes import wording
from shockbayes.circuits.circuit import first_arrival, interval_circuit
from shockbayes.circuits.program import Integrals, LikelihoodFactors
from shockbayes.errors import Message, Option, Phrase, listing
from shockbayes.evidence.base import Description, counted, unit_ages
from shockbayes.evidence.records import FailureMode, LifeRecords, Lives
from shockbayes.hazards.draws import HazardDraws
from shockbayes.inputs.columns import RowError
from shockbayes.inputs.conditions import Laws, without
from shockbayes.inputs.lifetimes import Lifetimes, as_lifetimes
from shockbayes.inputs.recognition import LIFETIMES
from shockbayes.systems import simulation
from shockbayes.systems.simulation import Schedule
from shockbayes.systems.system import System, as_system, wiring
from shockbayes.systems.wiring import victim_order

_SPARED, _SUSPECT = 1, 2
_FAILURES_COMPARED = 3  # of each unit


@dataclass(frozen=True, eq=False)
class LifetimeRecords(LifeRecords):
    """Records that are a lifetime table."""

    layout = LIFETIMES

    lifetimes: Lifetimes

    def describe(self, time_unit: str | None) -> Description:
        """How many components failed, and how many were censored."""
        seen = self.lifetimes
        failed, observed = ((seen.count @ each).sum() for each in (seen.event, seen.time > 0))
        about = (
            f"{wording.counted(seen.count.sum(), 'system')}; "
            f"{wording.counted(failed, 'component')} failed, {observed - failed:,} censored."
        )
        return self._description("Lifetimes", about, seen.lower < seen.time)

    @cached_property
    def ages(self) -> NDArray:
        """The last time in each record."""
        return unit_ages(self.lifetimes.time.max(axis=1), self.lifetimes.count)

    def table(self) -> pd.DataFrame:
        """The times and events."""
        return self.lifetimes.table()

    def outcomes(self, stored: pd.DataFrame) -> dict[str, tuple[NDArray, NDArray]]:
        """Each component's time."""
        seen = self.units.lifetimes
        return dict(zip(self.parts, zip(seen.event.T, seen.time.T > 0, strict=True), strict=True))

    @property
    def parts(self) -> tuple[str, ...]:
        """The components that head the columns."""
        return self.lifetimes.components

    @cached_property
    def lives(self) -> Lives:
        """With a column for each component."""
        seen = self.lifetimes
        return Lives.observed(seen.count, seen.entry, (seen.lower, seen.time, seen.event))

    def recorded_lives(self, part_lives: NDArray) -> NDArray:
        """Every component's life is recorded."""
        return part_lives

    def system_lives(self, system: System) -> list[NDArray]:
        """These follow from the bounds of the components' lives."""
        seen = self.lifetimes
        bounds = seen.lower, np.where(seen.event, seen.time, np.inf)
        lives = (dict(zip(self.parts, bound.T, strict=True)) for bound in bounds)
        return [simulation.system_life(wiring(system), each) for each in lives]

    def first_failures(self, lives: Lives) -> tuple[str, Lives]:
        """The dead parts are those that failed first, or in the same interval."""
        return "first failures", next(lives.stages(restart=False))

    def survival_curves(self, lives: Lives) -> dict[str, Lives]:
        """One for each component, and one for the first failure, which shows their dependence."""
        curves = {name: lives.column(at) for at, name in enumerate(self.parts)}
        if len(curves) > 1:
            curves["first of all failures"] = self.first_failures(lives)[1]
        return curves


@dataclass(frozen=True, eq=False)
class ShockLifetimes(LifetimeRecords):
    """Lifetimes under shocks. A record has a factor for each of its distinct times."""

    system: System = field(kw_only=True)

    @classmethod
    def from_table(cls, table: pd.DataFrame, system: System, laws: Laws | None) -> "ShockLifetimes":
        """Check a lifetime table against the system's shocks."""
        return as_shock_lifetimes(table, system, laws)

    def draw_lives(
        self, hazards: HazardDraws, entry: NDArray, waits: NDArray, rng: np.random.Generator
    ) -> NDArray:
        """Every component is alive at entry."""
        lives = simulation.component_lives(wiring(self.system), hazards, rng, entry, waits=waits)
        return np.array([lives[name] for name in self.parts])

    def successive_failures(self, lives: Lives) -> Iterator[Lives]:
        """The first few, by the age of the unit."""
        return islice(lives.stages(restart=False), _FAILURES_COMPARED)

    def part_lives(self, lives: Lives, most: int) -> Iterator[tuple[str, Lives]]:
        """A component's life does not depend on when the others fail."""
        busiest = np.argsort(-(self.lives.count @ self.lives.failed), kind="stable")[:most]
        return ((self.parts[at], lives.column(at)) for at in sorted(busiest))

    def failure_modes(self, lives: Lives, hazards: HazardDraws) -> Iterator[FailureMode]:
        """The components."""
        shares = dict(zip(self.parts, lives.failed.T, strict=True))
        return self._part_modes(lives.column, shares, hazards)

    def longest_sojourn(self, name: str) -> float:
        """The last time of any victim of this rate's shocks."""
        system, seen = wiring(self.system), self.lifetimes
        hit = set().union(*(system.shocks[shock] for shock in system.shocks_at(name)))
        at = [i for i, component in enumerate(seen.components) if component in hit]
        return float(seen.time[:, at][seen.count > 0].max(initial=0))

    def expanded(self) -> "ShockLifetimes":
        """With a row for each record."""
        return as_shock_lifetimes(self.lifetimes.expanded(), self.system)

    def simulate(self, hazards: HazardDraws, censor_at: NDArray, rng: Any) -> pd.DataFrame:
        """Every component's own life."""
        seen = self.units.lifetimes
        lives = simulation.component_lives(wiring(self.system), hazards, rng, seen.entry)
        columns = zip(seen.components, seen.lower.T, seen.time.T, seen.event.T, strict=True)
        schedules = {name: Schedule.behind(a, b, c, seen.entry) for name, a, b, c in columns}
        return simulation.lifetime_table(lives, censor_at, seen.entry, schedules)

    def like(self, table: pd.DataFrame) -> "ShockLifetimes":
        """With every component observed."""
        own = self.units.conditions
        return replace(
            as_shock_lifetimes(without(table, own.laws if own else None), self.system),
            conditions=own,
        )


def as_shock_lifetimes(table: Any, system: System, laws: Laws | None = None) -> ShockLifetimes:
    """Check a `lifetimes` argument against a system's shocks."""
    lifetimes = as_lifetimes(table, as_system(system).components, laws)
    entry, event = lifetimes.entry, lifetimes.event
    # Even a component that was not observed was alive at entry.
    lower, time = (np.maximum(x, entry[:, None]) for x in (lifetimes.lower, lifetimes.time))
    vague, errors = (lower < time).any(axis=1), list[RowError]()
    parts = [_at_known_times(system, time, event, np.flatnonzero(~vague), errors)]
    if inspected := bool(vague.any()):
        upper = np.where(event, time, np.inf)
        parts.append(_in_intervals(system, lower, upper, np.flatnonzero(vague), errors))
    lifetimes.refuse(errors)
    shocks = np.bincount(list(wiring(system).rate_index.values()))
    factors = LikelihoodFactors.joined(
        *parts, LikelihoodFactors.at_entry(first_arrival([], shocks), entry)
    )
    return ShockLifetimes(
        system.rate_names,
        factors.weighted(lifetimes.count),
        not inspected,
        lifetimes,
        system=system,
        count=counted(lifetimes.count),
        conditions=lifetimes.conditions,
        unused=lifetimes.unused,
        notes=lifetimes.notes,
    )


def _at_known_times(
    system: System, time: NDArray, event: NDArray, chosen: NDArray, errors: list[RowError]
) -> LikelihoodFactors:
    """A factor for each distinct time in the chosen rows.

    A shock is watched until the last of its victims' times. It can have arrived then only if it
    hits all that fail then, and none that is seen alive then.
    """
    time, event, names = time[chosen], event[chosen], system.components
    hits = np.array([[name in victims for victims in system.shocks.values()] for name in names])
    watched = np.column_stack([time[:, victims].max(axis=1) for victims in hits.T])

    parts = []
    for i in range(len(names)):
        level = time == time[:, [i]]
        rows = np.flatnonzero(level.argmax(axis=1) == i)  # each time once, at its first component
        level, now = level[rows], time[rows, i]
        failing = level & event[rows]
        ending = (watched[rows] == now[:, None]) & (now[:, None] > 0)
        suspect = ending & failing.any(axis=1)[:, None] & ~(failing @ ~hits)
        suspect &= ~((level & ~failing) @ hits)
        for at in np.flatnonzero(failing.any(axis=1) & ~suspect.any(axis=1)):
            tied = [name for name, fails in zip(names, failing[at], strict=True) if fails]
            errors.append((int(chosen[rows[at]]), _unexplained(tied, now[at])))
        roles = np.where(suspect, _SUSPECT, np.where(ending, _SPARED, 0)).astype(np.int8)
        parts.append((chosen[rows], np.where(now > 0, now, 1), roles))

    record, when, roles = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(record, kind="stable")
    keys = roles[order].view(f"V{len(system.shocks)}").ravel()
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    rate, size = np.array(list(wiring(system).rate_index.values())), len(system.rate_names)
    circuits = tuple(
        first_arrival(
            rate[role == _SUSPECT].tolist(), np.bincount(rate[role == _SPARED], None, size)
        )
        for role in roles[order][first]
    )
    return LikelihoodFactors(circuits, which, record[order], np.ones(len(record)), when[order])


def _in_intervals(
    system: System, lower: NDArray, upper: NDArray, chosen: NDArray, errors: list[RowError]
) -> LikelihoodFactors:
    """A circuit for each chosen row. Rows whose bounds are in the same order share one."""
    from scipy.stats import rankdata

    names, order = system.components, victim_order(wiring(system).hit_by)
    bounds = np.column_stack([np.zeros(len(chosen)), lower[chosen], upper[chosen]])
    rank, ranked = rankdata(bounds, "dense", axis=1).astype(int) - 1, np.zeros(bounds.shape)
    np.put_along_axis(ranked, rank, bounds, axis=1)
    keys, kind = np.unique(np.where(bounds < np.inf, rank, np.inf), axis=0, return_inverse=True)
    members = np.split(np.argsort(kind.ravel()), np.bincount(kind.ravel()).cumsum()[:-1])
    parts = []
    for key, own in zip(keys[:, 1:].reshape(len(keys), 2, -1).tolist(), members, strict=True):
        low, high = (dict(zip(names, each, strict=True)) for each in key)
        if found := interval_circuit(wiring(system), order, low, high):
            start, end = ranked[own][:, np.array(found[1], int)].reshape(-1, 2).T
            rows = chosen[own].repeat(found[0].cells)
            parts.append(
                LikelihoodFactors((found[0],), 0 * rows, rows, np.ones(len(rows)), end, start)
            )
            continue
        known = {name: low[name] for name in names if low[name] == high[name]}
        for at in sorted(set(known.values())):  # some tie has no shock of its own
            tied = {name for name in known if known[name] == at}
            living = {name for name in names if low[name] >= at} - tied
            if not any(tied <= hit and not hit & living for hit in system.shocks.values()):
                shown = [name for name in names if name in tied]
                errors += [(chosen[i], _unexplained(shown, ranked[i, int(at)])) for i in own]
    return LikelihoodFactors.joined(Integrals.none(), *parts)


def as_common_shock(parts: Sequence[str]) -> Phrase:
    """How a user adds a shock that destroys these parts."""
    option = Option("shocks", {"common": list(parts)}, double_quotes=True)
    entry = f"common = {json.dumps(list(parts), ensure_ascii=False)}"
    return Phrase(option, f"System(..., {option})", f"{entry} under [shocks] in the system file")


def _unexplained(tied: list[str], time: float) -> str:
    return Message(
        f"{listing(tied)} fail together at {time:g}, but no shock destroys them all and spares "
        f"those that lived on. Add one, as in ",
        as_common_shock(tied),
        "; or, if the tie comes from rounding, pass ",
        Option("resolution", reader="the reader"),
        ".",
    )
