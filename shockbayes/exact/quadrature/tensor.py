"""A block's log density at every point of a tensor grid of log rates, and the sums over it."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, reduce
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from shockbayes.exact.factors import Block, Factor, log_basis
from shockbayes.numerics.trapezoid import Rule, along

_VALUES_AT_ONCE, _FACTORS_AT_ONCE = 2**19, 100
_LOG_COST = 8  # a batch ends with a logarithm, which costs about as much as this many factors
_SLAB_POINTS = 1_000_000

_KEPT_POINTS = 4_000_000
_EXPOSURES = np.append(0, np.geomspace(1e-3, 1e2, 60))  # in units of a rate's inverse mean


def slab_axis(ndim: int) -> int:
    """The axis across which a grid is cut into slabs. The inner loop wants the first one whole."""
    return min(1, ndim - 1)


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
        from shockbayes.exact.quadrature.log_product import log_product  # numba is slow to import

        # Everything is scaled to its size at the node nearest a hazard of one. No basis function
        # is much larger anywhere, so nothing underflows short of 1e-300 times the value there.
        time, size = self.time, len(self.axes)
        core, matrices, unary = self.log_core[None], [], []
        for i, (powers, axis) in enumerate(zip(self.bases, self.axes, strict=True)):
            logs = log_basis(powers, nodes[axis], time)
            nearest = abs(nodes[axis] + np.log(time + 1e-300)[:, None]).argmin(axis=1)
            middle = logs[np.arange(len(time)), :, nearest]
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

        # Axis 2, or failing that axis 1, is taken a stretch at a time to keep `rest` small.
        cut = min(2, size - 1)
        widths = [max(matrix.shape[1:]) for matrix in matrices[1:]]
        each = len(time) * len(self.bases[0]) * math.prod(widths) // widths[cut - 1]
        step = max(1, _VALUES_AT_ONCE // each)
        for start in range(0, total.shape[cut], step):
            at = [slice(start, start + step) if i == cut else slice(None) for i in range(size)]
            parts = [matrix[:, :, own] for matrix, own in zip(matrices, at, strict=True)]
            rest = _contract(values.reshape(core.shape), parts)
            logs = log_product(parts[0], rest).reshape(total[*at].shape)
            logs += reduce(np.add.outer, [u[own] for u, own in zip(unary, at, strict=True)])
            total[*at] += self.repeats * logs


def _contract(values: NDArray, matrices: Sequence[NDArray]) -> NDArray:
    """From ``(time, basis, basis, ...)`` to ``(time, first basis, nodes of the other axes)``."""
    shape = list(values.shape)
    for i in sorted(range(1, len(matrices)), key=lambda i: (matrices[i].shape[2] > 3, -i)):
        values = values.reshape(shape[0], math.prod(shape[1 : i + 1]), shape[i + 1], -1)
        values = matrices[i].transpose(0, 2, 1)[:, None] @ values
        shape[i + 1] = matrices[i].shape[2]
    return values.reshape(*shape[:2], -1)


class TensorDensity:
    """The density of the log rates, less the constant `offset`."""

    def __init__(self, block: Block) -> None:
        self.shape, self.rate = np.array(block.shape, float), np.array(block.rate, float)
        self._origin = np.log((self.shape + 1) / self.rate)
        self.offset = sum(
            map(Fraction, self.shape * self._origin - self.rate * np.exp(self._origin))
        )
        self._opinions = [(sorted(map(block.names.index, o.names)), o) for o in block.opinions]
        self._names, self._ties, self._mixed = block.names, block.ties, block.mixed
        if block.mixed:
            self._opinions.append((list(range(len(block.names))), block.mixed))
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
        mixed = math.prod(sizes) * (_LOG_COST + len(self._mixed) // 8) if self._mixed else 0
        return mixed + sum(
            math.prod(sizes[axis] for axis in axes) * sum(_LOG_COST + len(g.time) for g in groups)
            for axes, groups in self._groups.items()
        )

    def __call__(self, nodes: Sequence[NDArray]) -> NDArray:
        """The log density on the grid."""
        slabs = [logs for _, logs in self.slabs([(x, np.zeros(len(x))) for x in nodes])]
        return np.concatenate(slabs, axis=slab_axis(len(nodes)))

    def kernels(self, rules: Sequence[Rule]) -> list[NDArray]:
        """On each axis, the log of its gamma kernel times the weight."""
        own = []
        for (x, log_weight), a, b, origin in zip(
            rules, self.shape, self.rate, self._origin, strict=True
        ):
            u = np.minimum(x - origin, 600)
            own.append(a * u - b * math.exp(origin) * np.expm1(u) + log_weight)
        return own

    def slabs(self, rules: Sequence[Rule]) -> Iterator[tuple[slice, NDArray]]:
        """The log of density times weight, for one stretch of the slab axis after another."""
        nodes, cut, own = [x for x, _ in rules], slab_axis(len(rules)), self.kernels(rules)
        steady = reduce(np.add.outer, [np.zeros(1) if i == cut else v for i, v in enumerate(own)])
        self._add(steady, nodes, lambda axes: cut not in axes)
        step = max(1, _SLAB_POINTS // steady.size)
        for start in range(0, len(nodes[cut]), step):
            at = slice(start, start + step)
            total = steady + along(own[cut][at], cut, len(nodes))
            self._add(total, [*nodes[:cut], nodes[cut][at], *nodes[cut + 1 :]], lambda a: cut in a)
            yield at, total

    def _add(
        self, total: NDArray, nodes: Sequence[NDArray], chosen: Callable[[Sequence[int]], bool]
    ) -> None:
        """Add the logs of the factors, opinions and ties whose axes are chosen."""
        for axes in filter(chosen, self._groups):
            part = total if len(axes) == len(nodes) else np.zeros([len(nodes[i]) for i in axes])
            for group in self._groups[tuple(axes)]:
                group.add_to(part, nodes)
            if part is not total:
                total += np.expand_dims(part, [i for i in range(len(nodes)) if i not in axes])
        for own, opinion in self._opinions:
            if chosen(own):
                part = opinion.on_grid([nodes[i] for i in own])
                total += np.expand_dims(part, [i for i in range(len(nodes)) if i not in own])
        for tie in self._ties:
            if chosen(own := [i for i, name in enumerate(self._names) if name in tie.scales]):
                part = tie.on_grid([self._names[i] for i in own], [nodes[i] for i in own])
                total += np.expand_dims(part, [i for i in range(len(nodes)) if i not in own])


def _layout(block: Block, factor: Factor) -> tuple[list[int], NDArray, list[NDArray]]:
    axes = sorted(map(block.names.index, factor.names))
    order = [factor.names.index(block.names[axis]) for axis in axes]
    powers = np.array([key for _, key in factor.positive_terms])[:, order]
    found = [np.unique(powers[:, i], axis=0, return_inverse=True) for i in range(len(axes))]
    log_core = np.full([len(basis) for basis, _ in found], -np.inf)
    log_core[tuple(at.ravel() for _, at in found)] = [math.log(c) for c, _ in factor.positive_terms]
    return axes, log_core, [basis.astype(float) for basis, _ in found]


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
