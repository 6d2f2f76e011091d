"""A density seen through maps, one for each of its modes, that make it nearly a standard normal.

A map takes z to ``u = shift + root @ z``, and then bends each coordinate of u. With one map T, the
density of z is the posterior's at T(z), times the Jacobian. With several, each has a *gate*, and
the gates add up to one at every point. The density of z is then the sum over the maps of posterior
times gate times Jacobian, and a draw of z goes to one map in proportion to its term. So the draws
are exact whatever the maps and the gates are, and no chain has to cross from mode to mode. This is
the Warp-U transformation of Wang, Jones and Meng (2022).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray
from scipy.special import log_softmax

from shockbayes.inference.density import LOGP, Density, Table
from shockbayes.numerics.jit import cfunc, table_reader

_WIDTH = 1.5  # of the bend between a margin's left and right tails

_addresses, _maps = table_reader("int64", 1), table_reader("float64", 3)


def sides(u: NDArray) -> tuple[NDArray, NDArray]:
    """The five terms of a margin at these scores, along a new first axis; and their slopes."""
    radius = np.sqrt(u * u + _WIDTH**2)
    left, right = (radius - u) / 2, (radius + u) / 2
    terms = np.array([1 + 0 * u, -left, -(left**2), right, right**2])
    return terms, np.array([0 * u, left, 2 * left**2, right, 2 * right**2]) / radius


@dataclass(frozen=True)
class Map:
    """From a standard normal to one mode. Its gate is a Gaussian's share of all the maps'."""

    shift: NDArray
    root: NDArray
    """Lower triangular."""
    margins: NDArray
    """The coefficients of `sides`, as ``(term, coordinate)``. Only the first may be negative."""
    centre: NDArray
    whitening: NDArray
    """The inverse of the lower root of the Gaussian's covariance."""
    log_mass: float

    def forward(self, z: NDArray) -> tuple[NDArray, NDArray]:
        """The point of each row, and the log Jacobian there."""
        terms, slopes = sides(self.shift + z @ self.root.T)
        points, slope = (np.einsum("tni,ti->ni", x, self.margins) for x in (terms, slopes))
        return points, np.log(slope).sum(axis=1) + np.log(self.root.diagonal()).sum()

    def log_gate(self, points: NDArray) -> NDArray:
        """The Gaussian's log density, times its mass."""
        return self.log_height - (((points - self.centre) @ self.whitening.T) ** 2).sum(axis=-1) / 2

    @property
    def log_height(self) -> float:
        """`log_gate` at the centre."""
        return self.log_mass + float(np.log(self.whitening.diagonal()).sum())


def warped(density: Density, maps: Sequence[Map]) -> Density:
    """The density of z."""
    inner = np.array([density.callback.address, density.table.addresses.ctypes.data, len(maps)])
    numbers = [
        np.vstack([m.root, m.whitening, m.margins, m.shift, m.centre, _constants(m)]) for m in maps
    ]
    table = Table.of([inner.astype(np.int64), np.array(numbers)])
    return Density(_callback(), table, density.size, uses=density)


def _constants(each: Map) -> NDArray:
    return np.outer([np.log(each.root.diagonal()).sum(), each.log_height], 1 + 0 * each.shift)


def log_terms(maps: Sequence[Map], z: NDArray) -> tuple[NDArray, NDArray]:
    """Each map's points; and the log of its gate times its Jacobian, as ``(map, row)``."""
    points, logs = map(np.array, zip(*(each.forward(z) for each in maps), strict=True))
    gates = log_softmax([each.log_gate(points) for each in maps], axis=0)
    return points, logs + np.einsum("kkn->kn", gates)


@cache
def _callback() -> Any:
    return cfunc(LOGP, _logp)


@intrinsic
def _call(context: Any, given: Any) -> Any:
    """Call the `LOGP` at an address. The rest are its arguments, with pointers as integers."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, size, *rest = (builder.extract_value(values[0], i) for i in range(6))
        pointer = context.get_value_type(types.voidptr)
        kind = ir.FunctionType(size.type, [size.type, *[pointer] * 4])
        function = builder.inttoptr(address, kind.as_pointer())
        return builder.call(function, [size, *(builder.inttoptr(x, pointer) for x in rest)])

    return types.int64(types.UniTuple(types.int64, 6)), build


def _logp(size: int, z: Any, gradient: Any, result: Any, table: Any) -> int:
    inner, maps, n = _addresses(table, 0), _maps(table, 1), np.int64(size)
    count, margins, shift, centre, constants = inner[2], 2 * n, 2 * n + 5, 2 * n + 6, 2 * n + 7
    # The rows: a point, its gradient, its value, each margin's slope and bend, and the gates' pull.
    work, total = np.zeros((6, n)), -np.inf
    at = np.int64(work.ctypes.data)
    for i in range(n):
        gradient[i] = 0.0
    for k in range(count):
        own, log_term = maps[k], maps[k, constants, 0]
        for i in range(n):
            u = own[shift, i]
            for j in range(i + 1):
                u += own[i, j] * z[j]
            radius = math.sqrt(u * u + _WIDTH**2)
            left, right = (radius - u) / 2, (radius + u) / 2
            a, aa = own[margins + 1, i] * left, own[margins + 2, i] * left * left
            b, bb = own[margins + 3, i] * right, own[margins + 4, i] * right * right
            work[0, i], rise = own[margins, i] - a - aa + b + bb, a + b + 2 * (aa + bb)
            work[3, i], work[5, i] = rise / radius, 0.0
            work[4, i] = ((b - a + 4 * (bb - aa)) / rise - u / radius) / radius
            log_term += math.log(work[3, i])
        if _call((inner[0], n, at, at + 8 * n, at + 16 * n, inner[1])):
            continue
        log_term += work[2, 0]

        gates = -np.inf
        for other in range(count if count > 1 else 0):
            gate = maps[other, constants + 1, 0]
            for i in range(n):
                work[2, i] = 0.0
                for j in range(i + 1):
                    work[2, i] += maps[other, n + i, j] * (work[0, j] - maps[other, centre, j])
                gate -= work[2, i] ** 2 / 2
            gates = max(gates, gate) + math.log1p(math.exp(-abs(gates - gate)))
            log_term += gate if other == k else 0.0
            for j in range(n):
                pull = 0.0
                for i in range(j, n):
                    pull -= maps[other, n + i, j] * work[2, i]
                work[1, j] += pull if other == k else 0.0
                work[5, j] += math.exp(gate - gates) * (pull - work[5, j])
        log_term -= gates if count > 1 else 0.0

        total = max(total, log_term) + math.log1p(math.exp(-abs(total - log_term)))
        share = math.exp(log_term - total)
        for j in range(n):
            gradient[j] *= 1 - share
        for i in range(n):
            pull = share * ((work[1, i] - work[5, i]) * work[3, i] + work[4, i])
            for j in range(i + 1):
                gradient[j] += own[i, j] * pull
    result[0], zero = total, 0.0
    for i in range(n):
        zero += gradient[i] - gradient[i]
    return 0 if math.isfinite(total + zero) else 3
