"""Arithmetic on rows too short for the compiler to vectorise by itself."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from shockbayes.numerics.jit import njit

WIDTH = 16
"""Here any contiguous array of doubles counts as rows of this many."""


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
