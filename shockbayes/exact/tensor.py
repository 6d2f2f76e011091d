"""A block's log density at every point of a tensor grid of log rates."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from shockbayes.exact.factors import Block, Factor

_VALUES_AT_ONCE, _FACTORS_AT_ONCE = 2**19, 100
_LOG_COST = 8  # a batch ends with a logarithm, which costs about as much as this many factors


def along(values: NDArray, axis: int, ndim: int) -> NDArray:
    """A vector shaped to broadcast along one axis."""
    return values.reshape([-1 if i == axis else 1 for i in range(ndim)])


def log_basis(powers: NDArray, log_rate: NDArray, time: NDArray) -> NDArray:
    """``log θ**k S**i F**j`` as ``(time, basis, rate)``, for `powers` of ``(basis, 3)``."""
    with np.errstate(divide="ignore"):  # a factor without S has time zero
        log_hazard = np.clip(np.log(time)[:, None] + log_rate, -1e300, 600)
    hazard = np.exp(log_hazard)
    log_occurred = np.where(
        hazard < 1e-20, log_hazard, np.log(-np.expm1(-np.maximum(hazard, 1e-20)))
    )
    return powers @ np.stack(
        [np.broadcast_to(log_rate, hazard.shape), -hazard, log_occurred], axis=1
    )


@dataclass(frozen=True)
class _Group:
    """One factor at some times: a core of coefficients, and a basis of functions for each rate."""

    axes: list[int]
    log_core: NDArray
    bases: list[NDArray]
    time: NDArray
    repeats: int

    def add_to(self, total: NDArray, nodes: Sequence[NDArray]) -> None:
        """Add the factor's log to `total`, a grid over its own axes."""
        from shockbayes.exact.products import log_product  # numba is slow to import

        # Everything is scaled to its size at the middle node, so that nothing underflows short
        # of 1e-300 times the value there.
        time, size = self.time, len(self.axes)
        core, matrices, unary = self.log_core[None], [], []
        for i, (powers, axis) in enumerate(zip(self.bases, self.axes, strict=True)):
            logs = log_basis(powers, nodes[axis], time)
            middle = logs[:, :, logs.shape[2] // 2].copy()
            logs -= middle[:, :, None]
            top = logs.max(axis=1, keepdims=True)
            matrices.append(np.exp(logs - top))
            unary.append(top.sum(axis=(0, 1)))
            core = core + np.expand_dims(middle, [1 + j for j in range(size) if j != i])
        top = core.reshape(len(time), -1).max(axis=1)
        values = np.exp(core.reshape(len(time), -1) - top[:, None])
        unary[0] += top.sum()
        if size == 1:
            sums = np.einsum("tb,tbi->ti", values, matrices[0]) + 1e-300
            total += self.repeats * (np.log(sums).sum(axis=0) + unary[0])
            return

        def contract(values: NDArray, matrix: NDArray, axis: int) -> NDArray:
            shape = len(time), math.prod(self.log_core.shape[:axis]), matrix.shape[1], -1
            return matrix.transpose(0, 2, 1)[:, None] @ values.reshape(shape)

        for i in range(size - 1, 1, -1):
            values = contract(values, matrices[i], i)
        step = max(1, _VALUES_AT_ONCE * len(self.bases[1]) // values.size)
        for start in range(0, total.shape[1], step):
            at = slice(start, start + step)
            rest = contract(values, matrices[1][:, :, at], 1).reshape(*matrices[0].shape[:2], -1)
            logs = log_product(matrices[0], rest).reshape(total[:, at].shape)
            logs += reduce(np.add.outer, [unary[0], unary[1][at], *unary[2:]])
            total[:, at] += self.repeats * logs


class TensorDensity:
    """The density of the log rates, less the constant `offset`."""

    def __init__(self, block: Block) -> None:
        self.shape, self.rate = np.array(block.shape, float), np.array(block.rate, float)
        self._origin = np.log((self.shape + 1) / self.rate)
        self.offset = sum(
            map(Fraction, self.shape * self._origin - self.rate * np.exp(self._origin))
        )
        self._opinions = [(sorted(map(block.names.index, o.names)), o) for o in block.opinions]
        times: defaultdict[tuple[Factor, int], list[float]] = defaultdict(list)
        for (factor, time), repeats in block.factors.items():
            times[factor, repeats].append(float(time))
        self._groups: defaultdict[tuple[int, ...], list[_Group]] = defaultdict(list)
        for (factor, repeats), when in times.items():
            axes, log_core, bases = _layout(block, factor)
            batch = _FACTORS_AT_ONCE * (16 if len(axes) < 3 else 1)
            for part in np.array_split(when, math.ceil(len(when) / batch)):
                self._groups[tuple(axes)].append(_Group(axes, log_core, bases, part, repeats))

    def work(self, sizes: Sequence[int]) -> int:
        """How many values of factors a grid of these sizes takes."""
        return sum(
            math.prod(sizes[axis] for axis in axes) * sum(_LOG_COST + len(g.time) for g in groups)
            for axes, groups in self._groups.items()
        )

    def __call__(self, nodes: Sequence[NDArray]) -> NDArray:
        """The log density on the grid."""
        shifted = [
            np.minimum(x - origin, 600) for x, origin in zip(nodes, self._origin, strict=True)
        ]
        scale = self.rate * np.exp(self._origin)
        gammas = [
            a * u - b * np.expm1(u) for a, b, u in zip(self.shape, scale, shifted, strict=True)
        ]
        total = reduce(np.add.outer, gammas)
        for axes, groups in self._groups.items():
            part = total if len(axes) == len(nodes) else np.zeros([len(nodes[i]) for i in axes])
            for group in groups:
                group.add_to(part, nodes)
            if part is not total:
                total += np.expand_dims(part, [i for i in range(len(nodes)) if i not in axes])
        for own, opinion in self._opinions:
            part = opinion.on_grid([nodes[i] for i in own])
            total += np.expand_dims(part, [i for i in range(len(nodes)) if i not in own])
        return total


def _layout(block: Block, factor: Factor) -> tuple[list[int], NDArray, list[NDArray]]:
    axes = sorted(map(block.names.index, factor.names))
    order = [factor.names.index(block.names[axis]) for axis in axes]
    powers = np.array([key for _, key in factor.positive_terms])[:, order]
    found = [np.unique(powers[:, i], axis=0, return_inverse=True) for i in range(len(axes))]
    log_core = np.full([len(basis) for basis, _ in found], -np.inf)
    log_core[tuple(at.ravel() for _, at in found)] = [math.log(c) for c, _ in factor.positive_terms]
    return axes, log_core, [basis.astype(float) for basis, _ in found]
