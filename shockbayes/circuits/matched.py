"""The kernel for any family: each factor goes to `evaluate` as the Weibull that matches it."""

import math

import numpy as np
from numba import types
from numpy.typing import NDArray

from shockbayes.circuits.kernel import ARRAYS as _PLAIN_ARRAYS
from shockbayes.circuits.kernel import kernel_for
from shockbayes.hazards.compiled import accrued
from shockbayes.hazards.tables import look_up
from shockbayes.numerics.jit import linked, njit

_FLATTEST = -500.0
ARRAYS = ("f8", 2), ("f8", 2), ("f8", 1), ("u4", 1), ("f8", 2), ("i8", 1), ("f8", 4)

_evaluate = linked(kernel_for(None, None), *_PLAIN_ARRAYS)[0]


@njit(signature=tuple(types.Array(getattr(types, t), n, "C", readonly=True) for t, n in ARRAYS))
def evaluate_families(
    log_rate: NDArray,
    shape: NDArray,
    weight: NDArray,
    program: NDArray,
    cells: NDArray,
    position: NDArray,
    tables: NDArray,
) -> tuple[NDArray, NDArray, NDArray]:
    """As `evaluate`, with a `program` of one value a factor. `shape` may go on with the odds.

    `cells` has each factor's record, log time, and log ratio to its start if that is not time 0.
    The last two are from `tabulated`.
    """
    factors, rates = len(cells), len(position)
    records, limited = int(cells[-1, 0]) + 1 if factors else len(weight), shape.shape[1] > rates
    if log_rate.shape[1] != rates or shape.shape[1] not in (rates, 2 * rates):
        raise ValueError("rate and shape need one column for each of system.rate_names")
    if len(log_rate) not in (1, records) or len(shape) not in (1, records):
        raise ValueError("rate and shape need one row, or one for each record")
    logp, d_log_rate, d_shape = np.zeros(records), np.zeros(log_rate.shape), np.zeros(shape.shape)
    local, power = np.empty((factors, rates)), np.empty((factors, rates))
    each = np.empty(factors if len(weight) else 0)
    # log H; its derivatives in the score, shape and odds; those of the log power in score and odds.
    kept = np.empty((factors, rates, 6))
    for i in range(factors):
        row, now, ratio = int(cells[i, 0]), cells[i, 1], cells[i, 2]
        of_rate, of_shape = row * (len(log_rate) > 1), row * (len(shape) > 1)
        if len(weight):
            each[i] = weight[row]
        for r in range(rates):
            k, odds = shape[of_shape, r], shape[of_shape, rates + r] if limited else 0.0
            age = max(log_rate[of_rate, r] + now - ratio, -1e6)
            if ratio:
                logs, by_z, by_step, by_odds = accrued(
                    k * age, k * ratio, odds, position[r], tables
                )
                own, by_shape, bend, bend_by_odds = 1.0, by_z * age + by_step * ratio, 0.0, 0.0
            else:
                logs, log_slope, bend, by_odds, bend_by_odds = look_up(
                    k * age, odds, position[r], tables
                )
                by_z = math.exp(max(log_slope, _FLATTEST))
                own, by_shape = k * by_z, by_z * age
            valid = 0 < k < np.inf and 0 <= odds < np.inf and log_rate[of_rate, r] < np.inf
            local[i, r], power[i, r] = logs / own - now, own if valid else -1.0
            for n, value in enumerate((logs, by_z, by_shape, by_odds, bend, bend_by_odds)):
                kept[i, r, n] = value
    values, by_local, by_power = _evaluate((local, power, each, program))
    for i in range(factors):
        row = int(cells[i, 0])
        logp[row] += values[i]
        of_rate, of_shape = row * (len(log_rate) > 1), row * (len(shape) > 1)
        for r in range(rates if len(weight) else 0):
            k, own = shape[of_shape, r], kept[i, r]
            age = max(log_rate[of_rate, r] + cells[i, 1], -1e6)
            slope = by_local[i, r] / power[i, r]
            fatal = 0.0 if cells[i, 2] else by_power[i, r] * power[i, r] - slope * own[0]
            d_log_rate[of_rate, r] += k * (slope * own[1] + fatal * own[4])
            d_shape[of_shape, r] += slope * own[2] + fatal * (1 / k + own[4] * age)
            if limited:
                d_shape[of_shape, rates + r] += slope * own[3] + fatal * own[5]
    return logp, d_log_rate, d_shape
