"""Exponentials and logarithms for compiled loops, which vectorise where the library's do not."""

import math

import numpy as np
from numpy.typing import NDArray

from shockbayes.numerics.jit import njit

LARGEST_EXPONENT = 700.0

_LOG2_E = 1 / math.log(2)
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # n * high is exact
_ROUNDER = 1.5 * 2**52  # adding it leaves the nearest integer in the low bits
_TAYLOR = tuple(1 / math.factorial(n) for n in range(13, 0, -1))
_ATANH = tuple(2 / n for n in range(23, 0, -2))
_ROOT_HALF_BITS = int(np.float64(0.5**0.5).view(np.int64))


@njit(inline="always")
def exp_pair(x: float) -> tuple[float, float]:
    """``exp(x)`` and ``expm1(x)`` for ``|x| <= 700``, free of calls so that loops vectorise."""
    shifted = x * _LOG2_E + _ROUNDER
    n = shifted - _ROUNDER
    rest = (x - n * _LN2_HIGH) - n * _LN2_LOW
    series = 0.0
    for power in range(len(_TAYLOR)):
        series = series * rest + _TAYLOR[power]
    series *= rest
    scale = float(np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64))
    return scale + scale * series, (scale - 1.0) + scale * series


@njit
def take_logs(x: NDArray) -> None:
    """Replace normal positive doubles by their logs, in a loop that vectorises."""
    for j in range(len(x)):
        bits = np.float64(x[j]).view(np.int64)
        n = (bits - _ROOT_HALF_BITS) >> 52
        near_one = float(np.int64(bits - (n << 52)).view(np.float64))
        ratio, series = (near_one - 1) / (near_one + 1), 0.0
        for power in range(len(_ATANH)):
            series = series * (ratio * ratio) + _ATANH[power]
        x[j] = n * _LN2_HIGH + (series * ratio + n * _LN2_LOW)
