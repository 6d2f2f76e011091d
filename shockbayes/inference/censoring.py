"""Ending the observation of simulated records as that of the real ones ended."""

import numpy as np
from numpy.typing import NDArray
from scipy import stats


def observation_ends(
    time: NDArray, failed: NDArray, draws: int, rng: np.random.Generator
) -> NDArray:
    """When each record's observation ends, as ``(draw, record)``: perhaps never.

    For a failure that is unknown, and is drawn from the Kaplan-Meier curve of the censoring.
    """
    steps = np.unique(time)
    watched = survival_curve(time, ~failed, steps)
    level = np.append(1, watched)[np.searchsorted(steps, time)] * rng.random((draws, len(time)))
    return np.where(failed, np.append(steps, np.inf)[np.searchsorted(-watched, -level)], time)


def survival_curve(time: NDArray, failed: NDArray, at: NDArray) -> NDArray:
    """The Kaplan-Meier curve at some times."""
    return stats.ecdf(stats.CensoredData.right_censored(time, ~failed)).sf.evaluate(at)
