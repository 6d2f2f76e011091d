"""Failures by span of age, seen and expected, and whether their trend differs between levels."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shockbayes.evidence.records import Lives

STEPS, RIDGE = 9, 0.05
"""Newton's steps for a slope, and the precision of the weak prior that keeps it finite."""

_AGES, _COPIES = 24, 3
_FEWEST_IN_STRATUM, _FEWEST_IN_LEVEL = 1, 2.5


class LevelTrends(NamedTuple):
    """For each of `levels`, as ``(level, table)``: its early failures, those expected, a score."""

    levels: NDArray
    observed: NDArray
    expected: NDArray
    score: NDArray


def failures_by_age(
    lives: Lives, tables: int, marks: Sequence[int], rng: np.random.Generator
) -> tuple[NDArray, ...]:
    """Failures seen and expected as ``(all and each mark, table, span of age)``; and log ages."""
    lower, upper, failed, life = (
        x[:, 0] for x in (lives.lower, lives.upper, lives.failed, lives.life)
    )
    known = life[failed & (lives.table > 0)]
    known = known[:: 1 + len(known) // 50_000] if len(known) else np.ones(1)
    steps = np.quantile(known, np.arange(2 * _AGES) / (2 * _AGES))
    edges = np.append(0, steps[2::2])
    knots = np.append(edges, max(upper.max(initial=0), edges[-1]))

    def tally(table: NDArray, at: NDArray, weight: NDArray) -> NDArray:
        return np.bincount(table * _AGES + at, weight, tables * _AGES).reshape(tables, _AGES)

    def lived(table: NDArray, time: NDArray, weight: NDArray) -> tuple[NDArray, NDArray]:
        at = edges.searchsorted(time).clip(1) - 1
        ended = tally(table, at, weight)
        later = ended[:, ::-1].cumsum(axis=1)[:, ::-1] - ended
        return at, tally(table, at, weight * (time - edges[at])) + later * np.diff(knots)

    def pooled(counts: NDArray, per: NDArray) -> NDArray:
        return counts[..., 1:, :].sum(axis=-2, keepdims=True) / np.maximum(
            per[1:].sum(axis=0), 1e-300
        )

    truncated, rows, share = lives.entry > 0, np.flatnonzero(failed), np.ones(failed.sum())
    at, exposure = lived(lives.table, life, lives.count)
    exposure -= lived(lives.table[truncated], lives.entry[truncated], lives.count[truncated])[1]
    at = at[rows]
    if (vague := lower[rows] < upper[rows]).any():
        # Spread each interval's failure over it as the model does, in real and simulated alike.
        hazard = pooled(tally(lives.table[rows], at, lives.count[rows]), exposure)[0]
        spent, own = np.append(0, np.cumsum(hazard * np.diff(knots))), rows[vague]
        start, stop = np.interp(lower[own], knots, spent), np.interp(upper[own], knots, spent)
        levels = (np.arange(_COPIES)[:, None] + rng.random(len(own))) / _COPIES
        time = np.interp(start - np.log1p(levels * np.expm1(start - stop)), spent, knots)
        time, copies = time.clip(lower[own], upper[own]).ravel(), np.tile(own, _COPIES)
        exposure -= lived(lives.table[own], life[own], lives.count[own])[1]
        where, within = lived(lives.table[copies], time, lives.count[copies] / _COPIES)
        exposure, at, rows = (
            exposure + within,
            np.append(at[~vague], where),
            np.append(rows[~vague], copies),
        )
        share = np.append(share[~vague], np.full(len(copies), 1 / _COPIES))
    table, looked = lives.table[rows], share * lives.inspected[rows]
    observed = [tally(table, at, share * lives.count[rows])]
    inspected = tally(table, at, looked)
    for part in marks:
        dead = tally(table, at, looked * lives.dead[rows, part])
        observed.append(dead + (observed[0] - inspected).clip(0) * pooled(dead, inspected))
    counts, exposure = np.array(observed), exposure.clip(0)
    return counts, pooled(counts, exposure) * exposure, np.log(np.maximum(steps[1::2], 1e-300))


def proportions(values: NDArray) -> NDArray:
    """The values over their sum along the last axis."""
    return values / values.sum(axis=-1, keepdims=True)


def level_trends(
    lives: Lives,
    level: NDArray,
    group: NDArray,
    tables: int,
    marks: Sequence[int],
    rng: np.random.Generator,
) -> Iterator[LevelTrends]:
    """Whether the hazard in each level follows another power of age than it does in all together.

    `level` and `group` are each row's. A stratum is the rows that have both in common, and its rate
    is left free. There is a result for all failures, and then one for each of the parts `marks`.
    Levels are left out if the model expects too few failures in them. To choose them by the real
    failures would raise false alarms.
    """
    stratum = level * (groups := group.max(initial=0) + 1) + group
    drawn = np.bincount(stratum, lives.count * lives.failed[:, 0] * (lives.table > 0))
    if not len(kept := np.flatnonzero(drawn >= _FEWEST_IN_STRATUM * (tables - 1))):
        return
    rows = np.split(np.argsort(stratum, kind="stable"), np.bincount(stratum).cumsum())
    each = [failures_by_age(lives[rows[at]], tables, marks, rng) for at in kept]
    observed, expected, ages = (np.stack(x, axis=-2) for x in zip(*each, strict=True))
    for seen, due in zip(observed, expected, strict=True):
        yield _trends(seen, due, ages, kept // groups)


def _trends(observed: NDArray, expected: NDArray, ages: NDArray, level: NDArray) -> LevelTrends:
    """The counts are ``(table, stratum, span of age)``. A score is above 0 for early failures."""
    typical, total = expected[1:].mean(axis=0) + 1e-300, observed.sum(axis=2, keepdims=True)
    levels = np.flatnonzero(np.bincount(level, typical.sum(axis=1)) >= _FEWEST_IN_LEVEL)
    weights = proportions(typical)
    x = ages - (weights * ages).sum(axis=1, keepdims=True)
    x = (x / np.sqrt((typical * x**2).sum() / typical.sum() + 1e-12)).clip(-6, 6)
    members = (level[:, None] == levels).astype(float)
    common = _tilted(observed, proportions(expected + 1e-6), x, np.ones((len(level), 1)))[0]
    score = _tilted(observed, common, x, members)[1]
    early = weights.cumsum(axis=1) - weights / 2 < 1 / 3
    seen, due = ((each * early).sum(axis=2) @ members for each in (observed, total * common))
    return LevelTrends(levels, seen.T, due.T, score.T)


def _tilted(
    observed: NDArray, chance: NDArray, x: NDArray, members: NDArray
) -> tuple[NDArray, NDArray]:
    """Fit ``chance * exp(slope * x)``, with a slope for each column of `members`, a set of strata.

    This returns the new chances, and the signed root of each slope's likelihood ratio.
    """
    total, moment = observed.sum(axis=2), np.einsum("tsa,sa->ts", observed, x)
    slope = np.zeros((len(observed), members.shape[1]))
    for _ in range(STEPS):
        tilted = chance * np.exp((slope @ members.T)[..., None] * x)
        size, first, second = (np.einsum("tsa,sa->ts", tilted, x**k) for k in range(3))
        gradient = (moment - total * first / size) @ members - RIDGE * slope
        curvature = (total * (second / size - (first / size) ** 2)) @ members + RIDGE
        slope += (gradient / curvature).clip(-0.7, 0.7)
    tilted = chance * np.exp((own := slope @ members.T)[..., None] * x)
    gain = 2 * (own * moment - total * np.log(tilted.sum(axis=2))) @ members - RIDGE * slope**2
    return proportions(tilted), -np.sign(slope) * np.sqrt(gain.clip(0))
