"""Survival curves of records, and ending simulated records' observation as the real ones' ended."""

import numpy as np
from numpy.typing import NDArray

_MOST_ROUNDS, _SETTLED = 500, 1e-5


def observation_ends(
    time: NDArray, failed: NDArray, entry: NDArray, draws: int, rng: np.random.Generator
) -> NDArray:
    """When each record's observation ends, as ``(draw, record)``: perhaps never.

    For a failure that is unknown, and is drawn from the Kaplan-Meier curve of the censoring.
    """
    steps = np.unique(time)
    leaving = np.minimum(_hazards(time, time, ~failed, entry, steps), 1 - 1e-12)
    spent = -np.log1p(-leaving).cumsum()  # which, unlike the curve, goes on past an empty fleet
    level = np.append(0, spent)[steps.searchsorted(time)] - np.log(rng.random((draws, len(time))))
    return np.where(failed, np.append(steps, np.inf)[spent.searchsorted(level)], time)


def survival_curve(
    lower: NDArray, upper: NDArray, failed: NDArray, entry: NDArray, at: NDArray
) -> NDArray:
    """The likeliest curve of any form, at some times: Kaplan and Meier's, or else Turnbull's."""
    steps = np.unique(upper[failed])
    curve = np.cumprod(1 - _hazards(lower, upper, failed, entry, steps))
    return np.append(1, curve)[steps.searchsorted(at, "right")]


def _hazards(
    lower: NDArray, upper: NDArray, failed: NDArray, entry: NDArray, steps: NDArray
) -> NDArray:
    """The share that fails at each step. Failures in an interval are shared out by EM."""
    size, vague = len(steps), lower < upper

    def tally(position: NDArray, weight: NDArray | None = None) -> NDArray:
        return np.bincount(position, weight, size + 1)[:size]

    known = tally(steps.searchsorted(upper[failed & ~vague]))
    entered = np.where(failed & (entry == upper), np.nextafter(entry, 0), entry)
    present = tally(steps.searchsorted(entered, "right")).cumsum()
    present -= tally(steps.searchsorted(upper[~failed], "right")).cumsum()
    first, last = (steps.searchsorted(bound[vague], "right") for bound in (lower, upper))
    mass = np.full(size, 1 / max(size, 1))
    for _ in range(_MOST_ROUNDS):
        below = np.append(0, mass.cumsum())
        weight = 1 / np.maximum(below[last] - below[first], 1e-12)
        deaths = known + mass * (tally(first, weight) - tally(last, weight)).cumsum().clip(0)
        hazard = deaths / np.maximum(present - deaths.cumsum() + deaths, np.maximum(deaths, 1e-300))
        before, mass = (
            mass,
            hazard * np.cumprod(np.append(1, 1 - hazard[:-1].clip(0, 0.999)))[:size],
        )
        if not vague.any() or abs(mass - before).max() < _SETTLED:
            break
    return hazard
