"""Cumulative hazards in compiled code: the Weibull's directly, and any family's from its table."""

import math

import numpy as np
from numpy.typing import NDArray

from shockbayes.hazards.family import GAUSS
from shockbayes.hazards.tables import look_up
from shockbayes.numerics.elementary import LARGEST_EXPONENT, exp_pair
from shockbayes.numerics.jit import njit


@njit
def power_hazards(log_rate: NDArray, shape: NDArray, draw: NDArray, log_time: NDArray) -> NDArray:
    """``(rate * time) ** shape`` as ``(rate_name, case)``, for a draw and a time in each case."""
    result = np.empty((len(log_rate), len(draw)))
    for row in range(len(result)):
        own = result[row]
        for j in range(np.uint64(len(own))):
            own[j] = shape[row, np.uint64(draw[j])] * (
                log_rate[row, np.uint64(draw[j])] + log_time[j]
            )
        for j in range(np.uint64(len(own))):
            exponent = min(max(own[j], -LARGEST_EXPONENT), LARGEST_EXPONENT)
            own[j] = exp_pair(exponent)[0] * (own[j] > -LARGEST_EXPONENT)
    return result


# What the samplers need of any family, with derivatives, from its table. As PyTensor graphs the
# families take minutes to compile, and again for each model.


@njit
def curve(values: NDArray, backwards: NDArray, position: NDArray, tables: NDArray) -> NDArray:
    """Rows of each rate's ``log H`` at z and its log slope, and then of their derivatives.

    Under the flag `backwards` it takes ``log H``, and the first row is the standardised log time.
    """
    result, inverse = np.empty((4, len(values))), backwards[0]
    for r, value in enumerate(values):
        z = 0.0 if inverse else value
        for _ in range(200):  # Newton's method, which cannot fail on a concave function
            logs, log_slope, bend, _, _ = look_up(z, 0.0, position[r], tables)
            step = (value - logs) * math.exp(-log_slope) if inverse else 0.0
            z += step
            if not abs(step) > 1e-12 * (1 + abs(z)):
                break
        slope = math.exp(-log_slope if inverse else log_slope)
        result[0, r], result[1, r] = z if inverse else logs, log_slope
        result[2, r], result[3, r] = slope, bend * slope if inverse else bend
    return result


@njit
def accrued(
    z: float, step: float, odds: float, position: int, tables: NDArray
) -> tuple[float, float, float, float]:
    """`log_cumulative_hazard_between` from z to ``z + step``, and its three derivatives."""
    lower, first = look_up(z, 0.0, position, tables)[:2]
    upper, last = look_up(z + step, 0.0, position, tables)[:2]
    first, last = math.exp(first), math.exp(last)
    rise, bend = (step if position < 0 else upper - lower), last - first
    if rise < 0.005:
        rise = bend = 0.0
        for share in (GAUSS, 1 - GAUSS):
            log_slope, own_bend = look_up(z + share * step, 0.0, position, tables)[1:3]
            part = math.exp(log_slope) * step / 2
            rise, bend = rise + part, bend + part * own_bend
    own, pull = upper + math.log(-math.expm1(-rise)), 1 / math.expm1(rise)
    by_z, by_step = last + pull * bend, last * (1 + pull)
    if odds == 0:
        return own, by_z, by_step, 0.0

    before, after = math.exp(min(lower, LARGEST_EXPONENT)), math.exp(min(upper, LARGEST_EXPONENT))
    hazard, left = math.exp(min(max(own, -40.0), 6.0)), odds + math.exp(-after)
    x = (own if own < -40 else math.log(-math.expm1(-hazard))) - before - math.log(left)
    inner, ending = hazard / math.expm1(hazard), after * math.exp(-after) / left * last
    by_z, by_step = inner * by_z - before * first + ending, inner * by_step + ending
    total = max(x, 0.0) + math.log1p(math.exp(-abs(x)))
    result, outer = (x, 1.0) if x < -40 else (math.log(total), -math.expm1(-total) / total)
    return result, outer * by_z, outer * by_step, -outer / left
