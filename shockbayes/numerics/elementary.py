"""Exponentials, logarithms and short rows, written so that compiled loops vectorise."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from shockbayes.numerics.jit import njit

LARGEST_EXPONENT = 700.0

_LOG2_E = 1 / math.log(2)
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # n * high is exact
_ROUNDER = 1.5 * 2**52  # adding it leaves the nearest integer in the low bits
_TAYLOR = tuple(1 / math.factorial(n) for n in range(13, 0, -1))
_ATANH = tuple(2 / n for n in range(23, 0, -2))
_ROOT_HALF_BITS = int(np.float64(0.5**0.5).view(np.int64))

WIDTH = 16
"""Here any contiguous array of doubles counts as rows of this many."""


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


@intrinsic
def _multiply_add(_: Any, out: Any, at: Any, a: Any, i: Any, b: Any, j: Any, c: Any, k: Any) -> Any:
    kind = ir.VectorType(ir.DoubleType(), WIDTH)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def row(n: int) -> Any:
            data = context.make_array(signature.args[n])(context, builder, values[n]).data
            return builder.gep(builder.bitcast(data, kind.as_pointer()), [values[n + 1]])

        def load(n: int) -> Any:
            if isinstance(signature.args[n], types.Array):
                return builder.load(row(n), align=8)
            first = builder.insert_element(kind(None), values[n], ir.IntType(32)(0))
            return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))

        builder.store(builder.fadd(builder.fmul(load(2), load(4)), load(6)), row(0), align=8)

    return types.void(out, types.intp, a, types.intp, b, types.intp, c, types.intp), build


@njit(inline="always")
def multiply_add(out: Any, at: int, a: Any, i: int, b: Any, j: int, c: Any, k: int) -> None:
    """``out[at] = a[i] * b[j] + c[k]`` for rows, unchecked. A float stands for a row of itself."""
    _multiply_add(out, at, a, i, b, j, c, k)
