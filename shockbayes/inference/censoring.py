"""Survival curves of records, and ending simulated records' observation as the real ones' ended."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_MOST_ROUNDS, _SETTLED = 500, 1e-5


def observation_ends(
    time: NDArray, failed: NDArray, entry: NDArray, draws: int, rng: Any, count: Any = 1
) -> NDArray:
    """When each record's observation ends, as ``(draw, record)``: perhaps never.

    For a failure that is unknown, and is drawn from the Kaplan-Meier curve of the censoring.
    """
    steps = np.unique(time)
    leaving = np.minimum(_hazards(time, time, ~failed, entry, steps, count), 1 - 1e-12)
    spent = -np.log1p(-leaving).cumsum()  # which, unlike the curve, goes on past an empty fleet
    level = np.append(0, spent)[steps.searchsorted(time)] - np.log(rng.random((draws, len(time))))
    return np.where(failed, np.append(steps, np.inf)[spent.searchsorted(level)], time)


def survival_curve(
    lower: NDArray,
    upper: NDArray,
    failed: NDArray,
    entry: NDArray,
    at: NDArray,
    count: Any = 1,
    share: Any = 1,
) -> NDArray:
    """The likeliest curve of any form, at some times: Kaplan and Meier's, or else Turnbull's.

    With each failure's `share` in one of several competing modes, it is the curve of that mode.
    """
    steps = np.unique(upper[failed])
    curve = np.cumprod(1 - _hazards(lower, upper, failed, entry, steps, count, share))
    return np.append(1, curve)[steps.searchsorted(at, "right")]


def _hazards(
    lower: NDArray,
    upper: NDArray,
    failed: NDArray,
    entry: NDArray,
    steps: NDArray,
    count: Any,
    share: Any = 1,
) -> NDArray:
    """The share that fails at each step. Failures in an interval are shared out by EM."""
    size, vague, count = len(steps), lower < upper, np.broadcast_to(count, len(upper))

    def tally(position: NDArray, weight: NDArray) -> NDArray:
        return np.bincount(position, weight, size + 1)[:size]

    def spread(weight: NDArray) -> NDArray:
        below = np.append(0, mass.cumsum())
        each = weight[vague] / np.maximum(below[last] - below[first], 1e-12)
        within = mass * (tally(first, each) - tally(last, each)).cumsum().clip(0)
        return within + tally(known, weight[failed & ~vague])

    known = steps.searchsorted(upper[failed & ~vague])
    entered = np.where(failed & (entry == upper), np.nextafter(entry, 0), entry)
    present = tally(steps.searchsorted(entered, "right"), count).cumsum()
    present -= tally(steps.searchsorted(upper[~failed], "right"), count[~failed]).cumsum()
    first, last = (steps.searchsorted(bound[vague], "right") for bound in (lower, upper))
    mass = np.full(size, 1 / max(size, 1))
    for _ in range(_MOST_ROUNDS):
        deaths = spread(count)
        at_risk = np.maximum(present - deaths.cumsum() + deaths, np.maximum(deaths, 1e-300))
        hazard, before = deaths / at_risk, mass
        mass = hazard * np.cumprod(np.append(1, 1 - hazard[:-1].clip(0, 0.999)))[:size]
        if not vague.any() or abs(mass - before).max() < _SETTLED * mass.sum():
            break
    own = np.minimum(spread(count * share) / np.maximum(spread(count), 1e-300), 1)
    return 1 - (1 - hazard) ** own  # within a step, the modes' hazards are in proportion
