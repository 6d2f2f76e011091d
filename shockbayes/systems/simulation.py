"""Simulated records: how units are observed, when each shock arrives, and what it destroys."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from shockbayes.errors import InputError, listing, whole_number
from shockbayes.hazards.draws import HazardDraws
from shockbayes.parameters import numbers
from shockbayes.systems.diagram import FALSE
from shockbayes.systems.wiring import Wiring

AGES = "ages"
"""The key in the ``attrs`` of a table of ours for its columns that are certainly ages."""

_FUZZ = 1e-9

_VALUES_AT_ONCE = 4_000_000


@dataclass(frozen=True, eq=False)
class Schedule:
    """Inspections at `anchor`, and at each `period` before and after it. Units `watched` need none.

    Each unit has its own two numbers; or, if they are `shared`, each stretch up to an anchor has.
    Arrays by unit repeat as often as needed.
    """

    anchor: NDArray
    period: NDArray
    watched: NDArray
    shared: bool

    @classmethod
    def at(cls, times: NDArray, watched: NDArray) -> Self:
        """Inspections of all units at these rising times."""
        return cls(times, np.diff(times, prepend=0), watched, True)

    @classmethod
    def behind(cls, lower: NDArray, upper: NDArray, failed: NDArray, entry: NDArray) -> Self | None:
        """A schedule that could have given these records, if any is an interval.

        Intervals that never overlap are from one schedule. Otherwise each unit is inspected as
        often as it was last. A survivor does not show how often, so it follows some failure.
        """
        if not (vague := lower < upper).any():
            return None
        model = following(failed)
        starts, ends = lower[vague], upper[vague]
        times = np.unique([*ends, *starts[starts > entry[vague]]])
        times = times[np.diff(times, prepend=0) > _FUZZ * times]
        last = times.searchsorted(ends * (1 - _FUZZ))
        if (times.searchsorted(starts * (1 + _FUZZ)) < last).any():
            return cls(upper, np.where(vague, upper - lower, 1)[model], ~vague[model], False)
        gaps = np.diff(times, prepend=0)
        parts = np.maximum(np.round(gaps / np.append(gaps[1:], gaps[-1])), 1)
        parts[last.clip(0, len(times) - 1)] = 1  # a gap in which none failed is like the next
        return cls(times, gaps / parts, ~vague[model], True)

    def around(self, time: NDArray, entry: NDArray, end: NDArray) -> tuple[NDArray, NDArray]:
        """The bounds that are found for failures at these times, in a study from entry to end."""
        at = np.arange(len(time)) % len(self.anchor)
        if self.shared:
            at = self.anchor.searchsorted(time).clip(0, len(self.anchor) - 1)
        anchor, period = self.anchor[at], self.period[at]
        with np.errstate(over="ignore"):
            steps = np.ceil((time - anchor) / period)
        lower, upper = anchor + (steps - 1) * period, anchor + steps * period
        lower = np.where(lower < _FUZZ * period, 0, np.minimum(lower, np.nextafter(time, 0)))
        watched = np.resize(self.watched, len(time)) | ~np.isfinite(upper)
        lower, upper = np.maximum(lower, entry), np.clip(upper, time, end)
        return np.where(watched, time, lower), np.where(watched, time, upper)


def following(failed: NDArray) -> NDArray:
    """The failure whose way of observation each unit shares: itself, or each in turn."""
    model, failures = np.arange(len(failed)), np.flatnonzero(failed)
    model[~failed] = np.resize(failures, (~failed).sum())
    return model


def bound_columns(
    name: str, prefix: str, lower: NDArray, upper: NDArray, bounded: NDArray, *, always: bool
) -> dict[str, NDArray]:
    """A column of times that is blank in the `bounded` rows, and two of bounds for those."""
    if not (always or bounded.any()):
        return {}
    return {
        name: np.where(bounded, np.nan, upper),
        f"{prefix}lower": np.where(bounded, lower, np.nan),
        f"{prefix}upper": np.where(bounded, upper, np.nan),
    }


def as_table(
    columns: Mapping[str, Any],
    bounds: Mapping[str, NDArray],
    entry: NDArray,
    count: NDArray | None,
    components: Collection[str],
) -> pd.DataFrame:
    """These columns and `bound_columns`, with entries and counts if they say anything."""
    ages = {**bounds, **({"entry": entry} if entry.any() else {})}
    added = [name for name in ages if name == "entry" or name.endswith(("lower", "upper"))]
    added = [name for name in added if name == "entry" or f"{name}_lower" not in ages]
    if clash := [name for name in added if name in components]:
        raise InputError(
            f"these records need the column {listing(clash)}, which is a component: rename that."
        )
    counts = {} if count is None or (count == 1).all() else {"count": count}
    frame = pd.DataFrame({**columns, **ages, **counts})
    frame.attrs |= {AGES: added} if added else {}
    return frame


def unit_hazards(hazards: HazardDraws, size: int) -> HazardDraws:
    """Require one value a rate, or one for each of `size` records; and give the second."""
    size, arrays = whole_number(size, "size", 0), (hazards.rate.values, hazards.shape)
    if hazards.axes not in ((size,), ()):
        raise InputError(
            f"rates must have one value a rate, or one for each of the {size} records. "
            f"To simulate from a fit, use sample_predictive(model, idata)."
        )
    rate, shape = (np.broadcast_to(a, (size, a.shape[-1])) for a in arrays)
    return HazardDraws.of(hazards.families, rate, shape)


def component_lives(
    system: Wiring,
    hazards: HazardDraws,
    rng: Any,
    entry: Any = 0,
    *,
    all_alive: bool = True,
    waits: NDArray | None = None,
) -> dict[str, NDArray]:
    """Each component's life, in a record for each draw.

    All were alive at `entry`; or else the system worked, and those dead by then have a life of 0.
    `waits` has each shock's further cumulative hazard, in place of standard exponential draws.
    """
    rng, entry = np.random.default_rng(rng), np.resize(entry, len(hazards))
    spent, early = np.zeros((len(hazards.families), len(hazards))), {}
    if len(late := np.flatnonzero(entry)):
        spent[:, late] = hazards.at_times(late, entry[late])
        early = {} if all_alive else _occurred_if_working(system, spent, rng)
    arrival = {}
    for i, (shock, column) in enumerate(system.rate_index.items()):
        wait = rng.standard_exponential(len(entry)) if waits is None else waits[i]
        time = hazards.only(column).arrival(spent[column] + wait)[0]
        time = np.where((entry > 0) & (time <= entry), np.nextafter(entry, np.inf), time)
        arrival[shock] = np.where(early.get(shock, False), 0, time)
    return system.per_component(arrival, partial(np.min, axis=0))


def _occurred_if_working(system: Wiring, hazard: NDArray, rng: Any) -> dict[str, NDArray]:
    """Draw which shocks have occurred, down the diagram, however unlikely it is to work."""
    diagram, columns = system.diagram, [system.rate_index[shock] for shock in system.order]
    variable, low, high = np.array(diagram.nodes).T
    parts = []
    for own in np.array_split(hazard, 1 + hazard.shape[1] * len(low) // _VALUES_AT_ONCE, axis=1):
        with np.errstate(divide="ignore"):
            log_s, log_f = -np.minimum(own, 1e290)[columns], np.log(-np.expm1(-own))[columns]
        works = np.zeros((len(low), own.shape[1]))
        works[FALSE] = -np.inf
        for level, at, later, earlier in diagram.levels:
            works[at] = np.logaddexp(log_s[level] + works[later], log_f[level] + works[earlier])
        unit, occurred = np.arange(own.shape[1]), np.empty(log_s.shape, bool)
        node = np.full(len(unit), diagram.root)
        for level in range(len(columns)):
            later, earlier = (
                np.where(variable[node] == level, to[node], node) for to in (low, high)
            )
            odds = log_f[level] - log_s[level] + (works[earlier, unit] - works[later, unit])
            occurred[level] = rng.logistic(size=len(unit)) < odds
            node = np.where(occurred[level], earlier, later)
        parts.append(occurred)
    return dict(zip(system.order, np.hstack(parts), strict=True))


def system_life(system: Wiring, lives: dict[str, NDArray]) -> NDArray:
    """When the system fails, given when its components do."""
    return system.gates.fold(lives, lambda k, parts: np.sort(parts, axis=0)[-k])


def autopsy_table(
    system: Wiring,
    lives: dict[str, NDArray],
    censor_at: Any,
    entry: Any = 0,
    schedule: Schedule | None = None,
    ageing: Any = False,
) -> pd.DataFrame:
    """What a full inspection finds at failure, or at `censor_at` if that comes first.

    The parts of a system that is `ageing` are as they are when its failure is found.
    """
    life = system_life(system, lives)
    entry = np.resize(entry, len(life))
    time, lower, upper = _observed(life, censor_at, entry, schedule)
    found = np.resize(ageing, len(life)) & (lower < upper)
    seen = np.where(found, upper, time)
    dead = np.column_stack([lives[name] <= seen for name in system.components])
    patterns, which = np.unique(dead, axis=0, return_inverse=True)
    names = np.array(system.components, dtype=object)
    lists = np.array([";".join(names[pattern]) or "none" for pattern in patterns], dtype=object)
    status = np.where(found, "found failed", np.where(life <= time, "failed", "working"))
    columns = {"time": time, "status": status, "failed": lists[which.ravel()], "unknown": ""}
    bounds = bound_columns("time", "", lower, upper, lower < upper, always=bool(schedule))
    return as_table(columns, bounds, entry, None, system.components)


def lifetime_table(
    lives: dict[str, NDArray],
    censor_at: Any,
    entry: Any = 0,
    schedules: Mapping[str, Schedule | None] | None = None,
) -> pd.DataFrame:
    """A column of times a component and, under censoring, a column of events."""
    times, events, bounds = {}, dict[str, NDArray](), dict[str, NDArray]()
    for name, life in lives.items():
        entry, schedule = np.resize(entry, len(life)), (schedules or {}).get(name)
        times[name], lower, upper = _observed(life, censor_at, entry, schedule)
        events |= {} if censor_at is None else {f"{name}_event": (life <= times[name]).astype(int)}
        bounds |= bound_columns(
            name, f"{name}_", lower, upper, lower < upper, always=bool(schedule)
        )
    if clash := times.keys() & events.keys():
        raise InputError(f"the component {min(clash)!r} reads as an event column: rename it.")
    return as_table(times | events, bounds, entry, None, lives)


def as_study(size: int, censor_at: Any, entry: Any, inspect_at: Any) -> tuple[Any, Any, Any]:
    """A simulator's arguments as the ends of observation, the entries and the schedule."""
    entry = numbers(0 if entry is None else entry, "entry")
    if entry.shape not in ((), (size,)):
        raise InputError(f"entry must be one age or {size} ages, not of shape {entry.shape}.")
    schedule = None
    if inspect_at is not None:
        if not len(times := np.unique(numbers(inspect_at, "inspect_at", positive=True))):
            raise InputError("inspect_at is empty: give the ages at which units are inspected.")
        censor_at = np.minimum(censoring_times(censor_at, size), times[-1])
        schedule = Schedule.at(times, np.zeros(1, bool))
    if (entry > censoring_times(censor_at, size)).any():
        raise InputError("some entry is past censor_at or the last of inspect_at: all are ages.")
    return censor_at, entry, schedule


def censoring_times(censor_at: Any, size: int) -> NDArray:
    """One censoring time a record; infinite where there is none."""
    if censor_at is None:
        return np.full(size, np.inf)
    if np.shape(censor_at) not in ((), (size,)):
        raise InputError(
            f"censor_at must be one time or {size} times, not of shape {np.shape(censor_at)}."
        )
    never = np.asarray(censor_at, dtype=object) == np.inf
    finite = numbers(np.where(never, 1, censor_at), "censor_at", positive=True)
    return np.broadcast_to(np.where(never, np.inf, finite), size)


def _observed(
    life: NDArray, censor_at: Any, entry: NDArray, schedule: Schedule | None
) -> tuple[NDArray, NDArray, NDArray]:
    """When each life or its observation ends, and the bounds on that which the records give."""
    end = np.maximum(censoring_times(censor_at, len(life)), entry)
    if not np.isfinite(time := np.minimum(life, end)).all():
        raise InputError(
            "under limited shocks or rates of zero, or nearly, a life never ends: give censor_at=."
        )
    lower, upper = schedule.around(time, entry, end) if schedule else (time, time)
    return time, np.where(life <= end, lower, time), np.where(life <= end, upper, time)
