"""Quadrature where a few *common* rates make the others independent, as for ordered totals.

The grid is a tensor grid over the common rates, and beside it one axis for each other rate. Its
size grows with the number of those only in proportion.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import reduce

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.special import logsumexp, softmax

from shockbayes.exact.factors import Block
from shockbayes.exact.quadrature.grid import Grid
from shockbayes.exact.quadrature.tensor import GridSums, TensorDensity
from shockbayes.numerics.trapezoid import Axis, Rule, zoom

_STORED_COST = 50  # every value is kept, where a plain grid's are summed and dropped


def common_axes(block: Block) -> list[int]:
    """Rates given which no opinion couples two others."""
    names = {name for opinion in block.opinions for name in opinion.names[1:]}
    return sorted(map(block.names.index, names))


class _Conditionals:
    """The log mass at each point of the common rates, and each other rate's log shares there."""

    def __init__(self, block: Block, density: TensorDensity, rules: Sequence[Rule]) -> None:
        common = common_axes(block)
        points = np.indices([len(rules[i][0]) for i in common]).reshape(len(common), -1, 1)
        self.node = dict(zip(common, points, strict=True))
        at = [self.node.get(i, np.arange(len(x))[None]) for i, (x, _) in enumerate(rules)]
        logs = [own[index] for own, index in zip(density.kernels(rules), at, strict=True)]
        for opinion in block.opinions:
            axes = list(map(block.names.index, opinion.names))
            total = reduce(np.logaddexp, [rules[i][0][at[i]] for i in reversed(axes)])
            logs[axes[0]] = logs[axes[0]] + opinion.log(total)
        totals = [logsumexp(own, axis=1, keepdims=True) for own in logs]
        self.log_mass = reduce(np.add, totals)
        self.log_shares = {i: own - totals[i] for i, own in enumerate(logs) if i not in common}


class _ConditionalSums(GridSums):
    def __init__(self, block: Block, density: TensorDensity, rules: Sequence[Rule]) -> None:
        given = _Conditionals(block, density, rules)
        self._log_total, self._mass = logsumexp(given.log_mass), softmax(given.log_mass).ravel()
        self._given = {i: np.exp(logs) for i, logs in given.log_shares.items()}
        for i, node in given.node.items():
            self._given[i] = csr_array((np.ones(len(node)), (np.arange(len(node)), node.ravel())))
        super().__init__(density, rules)

    def expect(self, powers: Sequence[int], exposures: Sequence[Fraction]) -> tuple[float, float]:
        terms = self._mass
        for i, (k, z) in enumerate(zip(powers, exposures, strict=True)):
            if k or z:
                rate = self.rates[i]
                terms = terms * (self._given[i] @ (rate**k * np.exp(-float(z) * rate)))
        return float(terms.sum()), 64 * math.ulp(terms.sum())

    def _sums(self, wanted: list[tuple[int, ...]]) -> tuple[float, dict[tuple[int, ...], NDArray]]:
        sums: dict[tuple[int, ...], NDArray] = {}
        for i, *other in wanted:
            joint = self._given[i].T * self._mass
            sums[i, *other] = joint @ self._given[other[0]] if other else joint.sum(axis=1)
        return self._log_total, sums


class ConditionalGrid(Grid):
    """For a block without factors, whose opinions are on sums of rates."""

    def __init__(self, block: Block, max_points: int) -> None:
        self._common = common_axes(block)
        super().__init__(block, max_points)

    @property
    def _dimensions(self) -> int:
        return len(self._common) + 1

    def _points(self, sizes: Sequence[int]) -> int:
        others = sum(size for i, size in enumerate(sizes) if i not in self._common)
        return math.prod(sizes[i] for i in self._common) * others

    def _cost(self, sizes: Sequence[int]) -> float:
        return _STORED_COST * self._points(sizes)

    def _sums(self, rules: Sequence[Rule]) -> GridSums:
        return _ConditionalSums(self.block, self._density, rules)

    def _slices(self, i: int, rules: Sequence[Rule]) -> NDArray:
        given = _Conditionals(self.block, self._density, rules)
        if i in given.log_shares:
            return logsumexp(given.log_mass + given.log_shares[i], axis=0)
        logs = given.log_mass.reshape([len(rules[j][0]) for j in self._common])
        return logsumexp(
            np.moveaxis(logs, self._common.index(i), 0).reshape(len(rules[i][0]), -1), 1
        )

    def _zoom(
        self, axes: list[Axis | None], rules: list[Rule], depth: float, digits: float
    ) -> list[Axis | None]:
        """Zoom on each other rate together with the common ones, which get the most nodes asked."""
        for i in (i for i, axis in enumerate(axes) if axis is None):  # each slice matters alike
            rules[i] = rules[i][0], -self._slices(i, rules)
        given = _Conditionals(self.block, self._density, rules)
        asked: list[list[Axis]] = [[] for _ in axes]
        for i, log_shares in given.log_shares.items():
            own = [rules[j] for j in (*self._common, i)]
            log_weights = reduce(np.add.outer, [log_weight for _, log_weight in own])
            logs = (given.log_mass + log_shares).reshape(log_weights.shape) - log_weights
            zoomed = zoom([axes[j] for j in (*self._common, i)], own, logs, depth, digits)
            for j, axis in zip((*self._common, i), zoomed, strict=True):
                asked[j] += [axis] if axis else []
        return [max(found, key=Axis.size, default=None) for found in asked]
