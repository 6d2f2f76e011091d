"""What one tensor grid says of a block. It is summed slab by slab, so that memory stays small."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cached_property
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from shockbayes.exact.quadrature.tensor import TensorDensity, slab_axis
from shockbayes.numerics.trapezoid import Rule

_KEPT_POINTS = 4_000_000
_EXPOSURES = np.append(0, np.geomspace(1e-3, 1e2, 60))  # in units of a rate's inverse mean


class GridSums:
    """A density under a rule on each axis: its integral, its moments, and the mass at the edges."""

    def __init__(self, density: TensorDensity, rules: Sequence[Rule]) -> None:
        self._density, self.rules, self.rates = density, rules, [np.exp(x) for x, _ in rules]
        self.shape = tuple(map(len, self.rates))
        size = len(rules)
        wanted = [axes for n in (1, 2) for axes in combinations(range(size), n)]
        top, sums = self._sums(wanted)
        whole = sums[0,].sum()
        self.log_integral = top + math.log(whole)

        self.shares = shares = [sums[i,] / whole for i in range(size)]
        self.mean = np.array([m @ rate for m, rate in zip(shares, self.rates, strict=True)])
        centred = [rate / mean - 1 for rate, mean in zip(self.rates, self.mean, strict=True)]
        self.cov = np.diag([m @ c**2 for m, c in zip(shares, centred, strict=True)])
        ends = [
            (m * (1 + abs(c) + c**2 / (v or math.ulp(1))))[[0, -1]]
            for m, c, v in zip(shares, centred, self.cov.diagonal(), strict=True)
        ]
        self.at_edges = float(np.sum(ends))
        for i, j in combinations(range(size), 2):
            self.cov[i, j] = self.cov[j, i] = centred[i] @ sums[i, j] @ centred[j] / whole
        self.cov *= np.outer(self.mean, self.mean)

    def distance(self, other: "GridSums") -> float:
        """The largest relative difference in the integral, the means and the covariances."""
        sd = np.sqrt(self.cov.diagonal())
        moments = abs(other.mean / self.mean - 1), abs(other.cov - self.cov) / np.outer(sd, sd)
        return max(abs(other.log_integral - self.log_integral), *(m.max() for m in moments))

    def expect(self, powers: Sequence[int], exposures: Sequence[Fraction]) -> tuple[float, float]:
        """``E Π θ ** power * exp(-θ * exposure)`` on this grid, and what is lost in summing it."""
        each = zip(self.rates, self.mean, powers, exposures, strict=True)
        value, lost = self.averages(
            [(x / m)[None] ** k * np.exp(-float(z) * x) for x, m, k, z in each]
        )
        unit = float(np.prod(self.mean ** np.array(powers)))
        return value.item() * unit, lost.item() * unit + 64 * math.ulp(value.item() * unit)

    def averages(self, functions: Sequence[NDArray]) -> tuple[NDArray, NDArray]:
        """The means of some products of a function of each rate, and what is lost in summing.

        Each axis has an array of ``(product, node)``.
        """
        (value, bases), count = self._core, len(functions[0])
        lost, norm = np.zeros(count), np.ones(count)
        for i, (given, basis) in enumerate(zip(functions, bases, strict=True)):
            rows = given
            if basis:
                weighted = given * basis[0]
                rows, size = weighted @ basis[1].T, np.hypot.reduce(weighted, axis=1)
                lost += np.hypot.reduce(rows @ basis[1] - weighted, axis=1) / (size + 1e-320)
                norm *= size
            if i:
                value = rows[:, None] @ value.reshape(count, rows.shape[1], -1)
            else:
                value = rows @ value.reshape(len(value), -1)
        return value.ravel(), lost * norm

    def _sums(self, wanted: list[tuple[int, ...]]) -> tuple[float, dict[tuple[int, ...], NDArray]]:
        """A log scale, and in its units the sums over all but the wanted axes."""
        density, rules, size = self._density, self.rules, len(self.rules)
        sums = {axes: np.zeros([self.shape[i] for i in axes]) for axes in wanted}
        top, self._slabs = -math.inf, []
        for at, logs in density.slabs(rules):
            if (highest := logs.max()) > top:
                for total in sums.values():
                    total *= math.exp(top - highest)
                top = highest
            if math.prod(self.shape) <= _KEPT_POINTS:
                self._slabs.append((at, logs.copy()))
            logs -= top
            for axes, part in _margins(np.exp(logs, out=logs), wanted):
                sums[axes][tuple(at if i == slab_axis(size) else slice(None) for i in axes)] += part
        return top, sums

    @cached_property
    def _core(self) -> tuple[NDArray, list[tuple[NDArray, NDArray] | None]]:
        """The probabilities at the nodes. A large grid keeps only their sums against a basis."""
        size, cut = len(self.shape), slab_axis(len(self.shape))
        rank = int(_KEPT_POINTS ** (1 / size))
        bases = [None if self._slabs else self._basis(i, rank) for i in range(size)]
        core = np.zeros([len(b[1]) if b else n for b, n in zip(bases, self.shape, strict=True)])
        for at, logs in self._slabs or self._density.slabs(self.rules):
            mass = np.exp(logs - self.log_integral)
            if self._slabs:
                core[(slice(None),) * cut + (at,)] = mass
                continue
            for i, (root, rows) in sorted(
                enumerate(filter(None, bases)), key=lambda b: b[0] == cut
            ):
                matrix = (rows / root)[:, at if i == cut else slice(None)]
                mass = np.moveaxis(np.tensordot(matrix, mass, (1, i)), 0, i)
            core += mass
        self._slabs = []
        return core, bases

    def _basis(self, i: int, rank: int) -> tuple[NDArray, NDArray]:
        """Weights, and orthonormal rows that best span the weighted survivals and densities."""
        root, scaled = np.sqrt(self.shares[i] + 1e-12), self.rates[i] / self.mean[i]
        survivals = np.exp(-np.outer(_EXPOSURES, scaled)) * root
        functions = np.vstack([survivals, survivals * scaled])
        return root, np.linalg.svd(functions, full_matrices=False)[2][:rank]


def _margins(
    mass: NDArray, wanted: Sequence[tuple[int, ...]]
) -> Iterator[tuple[tuple[int, ...], NDArray]]:
    """The sums over all but the wanted axes, in three passes over the whole."""
    every = range(mass.ndim)
    dropped = [(0,), (1,), tuple(every[2:])] if mass.ndim > 2 else [()]
    smaller = {axes: mass.sum(axis=axes, keepdims=True) for axes in dropped}
    for axes in wanted:
        source = min((s for d, s in smaller.items() if set(d).isdisjoint(axes)), key=np.size)
        yield axes, source.sum(axis=tuple(i for i in every if i not in axes))
