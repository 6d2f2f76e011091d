"""Tables of the real one's design, simulated from the posterior.

Only the units that some shock touches are drawn one by one, so a fleet of millions is cheap.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shockbayes.checks.batches import FEWEST_DRAWS, Batch
from shockbayes.evidence.records import Lives
from shockbayes.inference.censoring import observation_ends
from shockbayes.systems.simulation import Schedule, following

_LIVES, _AT_ONCE = 2_000_000, 2_000_000
_MOST_ROWS, _UNITS = 4000, (1000, 5000)


def replicated(batch: Batch, rng: np.random.Generator) -> tuple[Lives, float]:
    """The real table and one for each of some draws; and the share of the real units in them."""
    real = _merged(batch.lives, batch.groups)
    shocks = batch.life_data.draws_per_unit
    some = np.arange(min(batch.draws, 8))
    busy = max(
        (_touched(batch, real, real.upper, some)[1] @ real.count).mean(),
        _eventful(real) @ real.count,
    )
    most = np.clip(4 * _LIVES / FEWEST_DRAWS / (shocks + 2), *_UNITS)
    share = min(most / max(busy, 1), 1)
    real = real.recounted(rng.binomial(real.count, share))
    rows = np.arange(len(real)).repeat(np.where(_eventful(real), real.count, 1))
    real = real[rows].recounted(np.where(_eventful(real), 1, real.count)[rows])

    size = (len(real) + share * busy) * (shocks + 2)
    draws = np.arange(min(max(int(_LIVES / size), FEWEST_DRAWS), batch.draws))
    design = _design(real, rng)
    runs = np.array_split(draws, min(1 + int(size * len(draws) / _AT_ONCE), len(draws)))
    return Lives.joined(real, *(_tables(batch, real, *design, run, rng) for run in runs)), share


def _eventful(real: Lives) -> Any:
    return real.failed.any(axis=1) | real.dead.any(axis=1)


def _merged(real: Lives, groups: NDArray) -> Lives:
    """Of very many rows of survivors, let one stand for each run of neighbouring ages."""
    quiet = np.flatnonzero(~_eventful(real))
    if len(quiet) <= _MOST_ROWS:
        return real
    kind = (2 * groups[real.setting] + (real.inspected > 0))[quiet]
    order = np.lexsort([real.entry[quiet], *real.upper[quiet].T, kind])
    quiet, run = quiet[order], np.arange(len(quiet)) * _MOST_ROWS // len(quiet) + kind[order]
    starts, count = np.flatnonzero(np.diff(run, prepend=-1)), real.count * _eventful(real)
    count[quiet[(starts + np.append(starts[1:], len(run))) // 2]] = np.add.reduceat(
        real.count[quiet], starts
    )
    return real.recounted(count)


def _design(real: Lives, rng: np.random.Generator) -> tuple[NDArray, list[Schedule | None]]:
    """When observation would have ended, and the inspections, for each column."""
    lower, upper, failed, entry = real.lower, real.upper, real.failed, real.entry
    vague, last = lower < upper, upper.max(axis=1, keepdims=True)
    if failed.any() and (vague & (lower == entry[:, None]))[failed].all():  # each was seen once
        never = np.zeros(len(real), bool)
        return upper, [Schedule(age, np.where(age > 0, age, 1), never, False) for age in upper.T]
    stopped = (failed & (upper == last)).any(axis=1)
    ends = np.minimum(
        observation_ends(last[:, 0], stopped, entry, 1, rng, real.count).T, last.max()
    )
    ends = np.where(~failed & (upper < last), upper, ends)
    if _seen_apart(real):
        own = zip(lower.T, upper.T, failed.T, strict=True)
        return ends, [Schedule.behind(*column, entry) for column in own]
    at = np.arange(len(real)), ((upper + last * vague) * failed).argmax(axis=1)  # seen together
    seen = np.where(failed[at], [lower[at], upper[at]], last[:, 0])
    return ends, [Schedule.behind(seen[0], seen[1], failed[at], entry)] * upper.shape[1]


def _seen_apart(real: Lives) -> bool:
    """Whether the parts have inspections of their own, so that intervals overlap but differ."""
    first = np.where(real.failed, real.upper, np.inf).argmin(axis=1)[:, None]
    lower, upper = (np.take_along_axis(x, first, 1) for x in (real.lower, real.upper))
    overlap = (
        real.failed & (real.lower < upper * (1 - 1e-6)) & (np.arange(real.failed.shape[1]) != first)
    )
    same = np.isclose(real.lower, lower, atol=0) & np.isclose(real.upper, upper, atol=0)
    return bool(3 * (overlap & ~same).sum() > overlap.sum())


def _touched(batch: Batch, real: Lives, ends: NDArray, draws: NDArray) -> tuple[NDArray, NDArray]:
    """Each shock's hazard while a unit is observed, and the chance of any, by draw and row."""
    cases, end = batch.cases(draws[:, None], real.setting).ravel(), ends.max(axis=1)
    by_rate = (batch.hazards.at_times(cases, np.tile(x, len(draws))) for x in (real.entry, end))
    start, stop = map(batch.life_data.first_hazards, by_rate)
    spans = np.nan_to_num(stop - start, nan=np.inf).clip(0, 1e3).reshape(-1, len(draws), len(real))
    if batch.life_data.has_hidden_failures and real.inspected[~real.failed[:, 0]].any():
        spans[:, :, real.entry > 0] = 1e3  # a survivor may show parts that died before its entry
    return spans, -np.expm1(-spans.sum(axis=0))


def _waits(spans: NDArray, rng: np.random.Generator) -> NDArray:
    """Standard exponentials, given that in each column one at least is within its span."""
    waits, before = rng.standard_exponential(spans.shape), spans.cumsum(axis=0) - spans
    first = -np.log1p(rng.random(spans.shape[1]) * np.expm1(-spans.sum(axis=0))) - before
    return np.where(first < 0, waits, np.where(first < spans, first, spans + waits))


def _tables(
    batch: Batch,
    real: Lives,
    ends: NDArray,
    schedules: list[Schedule | None],
    draws: NDArray,
    rng: Any,
) -> Lives:
    """A table for each of these draws: its touched units, and then the rows of the others."""
    spans, chance = _touched(batch, real, ends, draws)
    touched = rng.binomial(real.count, chance).ravel()
    count = np.tile(real.count, len(draws)) - touched
    units, quiet = np.arange(len(touched)).repeat(touched), np.flatnonzero(count)
    draw, row = np.divmod(np.append(units, quiet), len(real))
    count, own = np.append(np.ones(len(units), int), count[quiet]), row[: len(units)]

    hazards = batch.hazards.chosen(batch.cases(draws[draw[: len(units)]], real.setting[own]))
    spans = spans.reshape(len(spans), -1)[:, units]
    lives = np.full((len(batch.parts), len(row)), np.inf)
    records = batch.life_data
    lives[:, : len(units)] = records.draw_lives(hazards, real.entry[own], _waits(spans, rng), rng)
    life = records.recorded_lives(lives)

    entry, end = real.entry[row], ends[row].T
    failed, life = life <= end, np.minimum(life, end)
    lower, upper = life.copy(), life.copy()
    for i, schedule in enumerate(schedules):
        if schedule:
            at = np.flatnonzero(failed[i])
            keys = ["watched"] if schedule.shared else ["watched", "anchor", "period"]
            each = replace(schedule, **{key: getattr(schedule, key)[row[at]] for key in keys})
            lower[i, at], upper[i, at] = each.around(life[i, at], entry[at], end[i, at])

    down = real.failed[:, 0]
    ageing = failed[0] & (real.ageing[following(down)][row] if down.any() else False)
    dead = (lives <= np.where(ageing, upper[0], life[0])).T[:, : real.dead.shape[1]]
    looked = [real.inspected[rows].sum() / max(real.count[rows].sum(), 1) for rows in (down, ~down)]
    inspected = rng.binomial(count, np.where(failed[0], *looked))
    times, parts = (lower.T, upper.T, failed.T, life.T), (dead, np.zeros_like(dead), ageing)
    return Lives(1 + draws[draw], real.setting[row], count, entry, *times, inspected, *parts)
