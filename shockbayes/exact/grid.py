"""The posterior of one block of coupled rates, by quadrature on a tensor grid."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial, reduce
from itertools import combinations, count
from typing import Any

import numpy as np
from flint import arb
from numpy.typing import NDArray

from shockbayes.errors import TooLargeError
from shockbayes.exact.factors import Block
from shockbayes.exact.marginal import Bulk, Marginal
from shockbayes.exact.nodes import Axis, widest_axis, zoom
from shockbayes.exact.tensor import TensorDensity

TOLERANCES = {1: 1e-6, 2: 1e-6, 3: 1e-6, 4: 1e-5, 5: 1e-4, 6: 1e-4}
"""The relative error to reach at any allowed cost, by the number of rates."""

# Where it comes cheap, the error is taken lower: this low, within these points and this work.
_TIGHT, _CHEAP_POINTS, _CHEAP_WORK = 1e-10, 2e6, 3e8

_GROWTH = 1.25
_WORK_PER_POINT = 1000  # values of factors allowed, for each grid point allowed
_PILOT_POINTS, _PILOT_WORK, _PILOT_ROUNDS = 600_000, 1.5e8, 10
_LEAST_TAIL = 1e-5
_SLICES_AT_ONCE = 20

Rule = tuple[NDArray, NDArray]


class _Measure:
    """A density under a rule on each axis, as probabilities at the nodes."""

    def __init__(self, density: TensorDensity, rules: Sequence[Rule]) -> None:
        self.rules, self.rates = rules, [np.exp(x) for x, _ in rules]
        mass = density([x for x, _ in rules])
        mass += reduce(np.add.outer, [log_weight for _, log_weight in rules])
        mass -= (top := mass.max())
        self.mass = np.exp(mass, out=mass)
        self.mass /= (total := mass.sum())
        self.log_integral = top + math.log(total)

        margins = [self._margin(i) for i in range(len(rules))]
        self.mean = np.array([m @ rate for m, rate in zip(margins, self.rates, strict=True)])
        centred = [rate / mean - 1 for rate, mean in zip(self.rates, self.mean, strict=True)]
        self.cov = np.diag([m @ c**2 for m, c in zip(margins, centred, strict=True)])
        ends = [
            (m * (1 + abs(c) + c**2 / v))[[0, -1]]
            for m, c, v in zip(margins, centred, self.cov.diagonal(), strict=True)
        ]
        self.at_edges = float(np.sum(ends))
        for i, j in combinations(range(len(rules)), 2):
            self.cov[i, j] = self.cov[j, i] = centred[i] @ self._margin(i, j) @ centred[j]
        self.cov *= np.outer(self.mean, self.mean)

    def _margin(self, *axes: int) -> NDArray:
        return self.mass.sum(axis=tuple(i for i in range(self.mass.ndim) if i not in axes))

    def distance(self, other: "_Measure") -> float:
        sd = np.sqrt(self.cov.diagonal())
        moments = abs(other.mean / self.mean - 1), abs(other.cov - self.cov) / np.outer(sd, sd)
        return max(abs(other.log_integral - self.log_integral), *(m.max() for m in moments))

    def expect(self, powers: Sequence[int], exposures: Sequence[Fraction]) -> float:
        value = self.mass
        for rate, mean, k, z in zip(self.rates, self.mean, powers, exposures, strict=True):
            value = np.tensordot((rate / mean) ** k * np.exp(-float(z) * rate), value, 1)
        return float(value * np.prod(self.mean ** np.array(powers)))


class Grid:
    """The trapezoid rule on ever finer grids, until two in a row agree.

    `error` is their difference, plus the mass on the edges and the rounding. The finer grid gives
    the answer, and since the error falls geometrically it is well within that.
    """

    method = "quadrature"

    def __init__(self, block: Block, max_points: int) -> None:
        self.block, self.names, self._max_points = block, block.names, max_points
        if len(block.names) not in TOLERANCES:
            raise TooLargeError(
                f"quadrature takes at most {max(TOLERANCES)} coupled rates, not "
                f"{len(block.names)}. Sample the model with fit(), or let like parts share a rate."
            )
        self._density = TensorDensity(block)
        self._reach = [block.reach(name) for name in block.names]
        terms = sum(block.factors.values()) + float(sum(block.shape))
        rounding = 16 * math.ulp(1) * (terms + 1) * (1 + abs(np.log(self._density.rate)).max())
        self._tolerance = max(TOLERANCES[len(block.names)], 4 * rounding)

        axes = self._pilot({}, 0)
        # Each axis needs nodes in proportion to the digits.
        tight = max(_TIGHT, 4 * rounding)
        sizes = [a.size(_GROWTH * math.log(tight) / math.log(self._tolerance)) for a in axes if a]
        if (
            math.prod(sizes) <= min(_CHEAP_POINTS, max_points / 4)
            and self._density.work(sizes) <= _CHEAP_WORK
        ):
            self._tolerance = tight
            axes = self._pilot({}, 0)
        for extra_depth in count(10, 10):
            self._coarse, self._fine = self._refine(
                axes, {}, partial(_Measure, self._density), _Measure.distance
            )
            if self._fine.at_edges < self._tolerance / 4:
                break
            axes = self._pilot({}, extra_depth)
        self.error = self._fine.distance(self._coarse) + self._fine.at_edges + rounding
        self.log_integral = self._density.offset + Fraction(self._fine.log_integral)
        self.mean, self.cov = self._fine.mean, self._fine.cov

    def __len__(self) -> int:
        return self._fine.mass.size

    def expect(self, powers: Sequence[int], exposures: Sequence[Fraction]) -> Any:
        """``E Π θ ** power * exp(-θ * exposure)``, as a ball.

        Its radius is only the rounding: quadrature errors of one grid cancel as its terms do.
        """
        fine, coarse = (grid.expect(powers, exposures) for grid in (self._fine, self._coarse))
        if fine > 1e-280 and abs(coarse / fine - 1) < self._tolerance:
            return arb(fine, 64 * math.ulp(fine))
        far = Grid(self.block.tilted(powers, exposures), self._max_points)  # its mass is elsewhere
        return arb(float(far.log_integral - self.log_integral), far.error + self.error).exp()

    def marginal(self, name: str) -> Marginal:
        """One rate's distribution. Its far tails each get a grid of their own."""
        i = self.names.index(name)
        centre, x = self.mean[i], self._coarse.rules[i][0]
        span = (
            x[np.linspace(0, len(x) - 1, 2 + len(x) // 12).astype(int)] - math.log(centre)
        ).tolist()
        bulk = Bulk(partial(self._on_this_grid, i), span, _LEAST_TAIL)
        width = min(1, math.sqrt(self.cov[i, i]) / centre)
        log_density = partial(self._on_own_grids, i)
        return Marginal(log_density, centre, width, self.block.modes(name), self._tolerance, bulk)

    def _slices(self, i: int, rules: Sequence[Rule]) -> NDArray:
        """The log integral over the other axes, at each node of axis `i`."""
        mass = self._density([x for x, _ in rules])
        mass += reduce(np.add.outer, [log_weight for _, log_weight in rules])
        others = tuple(j for j in range(mass.ndim) if j != i)
        mass -= (top := mass.max(axis=others, keepdims=True))
        return top.ravel() + np.log(np.exp(mass, out=mass).sum(axis=others))

    def _fixed(self, i: int, u: NDArray) -> Rule:
        return u + math.log(self.mean[i]), np.zeros(len(u))

    def _on_this_grid(self, i: int, u: NDArray) -> NDArray:
        rules = list(self._coarse.rules)
        rules[i] = self._fixed(i, u)
        return self._slices(i, rules)

    def _on_own_grids(self, i: int, u: NDArray) -> NDArray:
        def apart(first: NDArray, second: NDArray) -> float:
            return float((abs(first - second) - 1e-14 * abs(first)).max())

        result, order = np.empty(len(u)), np.argsort(u)
        gaps = np.flatnonzero(np.diff(u[order]) > 1 + abs(u[order][1:]) / 2)
        for run in np.split(order, gaps + 1):
            for at in np.array_split(run, math.ceil(len(run) / _SLICES_AT_ONCE)):
                fixed = {i: self._fixed(i, u[at])}
                axes = self._pilot(fixed, 0)
                result[at] = self._refine(axes, fixed, partial(self._slices, i), apart)[1]
        return result

    def _pilot(self, fixed: dict[int, Rule], extra_depth: float) -> list[Axis | None]:
        """Zoom in from axes that are sure to be wide enough, on grids of bounded cost."""
        density, digits = self._density, -math.log(self._tolerance)
        depth = digits + 7 + extra_depth - math.log(min(density.shape.min(), 1))
        if extra_depth > 30:
            raise self._too_large("a wider grid than it can find")
        axes: list[Axis | None] = [
            None
            if i in fixed
            else widest_axis(density.shape[i], density.rate[i], reach, depth, digits)
            for i, reach in enumerate(self._reach)
        ]
        for _ in range(_PILOT_ROUNDS if any(axes) else 0):
            most = 256
            while True:
                sizes = [
                    min(most, max(a.size(), 24)) if a else len(fixed[i][0])
                    for i, a in enumerate(axes)
                ]
                if most <= 9 or (
                    math.prod(sizes) <= _PILOT_POINTS and density.work(sizes) <= _PILOT_WORK
                ):
                    break
                most = int(most * 0.9)
            rules = self._rules(axes, fixed, sizes)
            before, axes = axes, zoom(axes, rules, density([x for x, _ in rules]), depth, digits)
            if all(_holds(old, new) for old, new in zip(before, axes, strict=True) if old and new):
                break
        return axes

    def _refine(
        self,
        axes: Sequence[Axis | None],
        fixed: dict[int, Rule],
        integrate: Callable[[Sequence[Rule]], Any],
        distance: Callable[[Any, Any], float],
    ) -> tuple[Any, Any]:
        """The first two results in a row that agree."""

        def rules(step: int) -> list[Rule]:
            scale = _GROWTH**step
            sizes = [a.size(scale) if a else len(fixed[i][0]) for i, a in enumerate(axes)]
            return self._rules(axes, fixed, sizes)

        finer = rules(1)  # refuse before any costly work, if this one is too large
        coarse, fine = integrate(rules(0)), integrate(finer)
        for step in count(2):
            if distance(fine, coarse) < self._tolerance / 2:
                break
            coarse, fine = fine, integrate(rules(step))
        return coarse, fine

    def _rules(
        self, axes: Sequence[Axis | None], fixed: dict[int, Rule], sizes: list[int]
    ) -> list[Rule]:
        points = max(math.prod(sizes), self._density.work(sizes) / _WORK_PER_POINT)
        if points > self._max_points:
            raise self._too_large(f"the work of {points:.1e} grid points")
        return [
            a.rule(n) if a else fixed[i] for i, (a, n) in enumerate(zip(axes, sizes, strict=True))
        ]

    def _too_large(self, need: str) -> TooLargeError:
        return TooLargeError(
            f"quadrature over {len(self.names)} coupled rates needs {need}, against a limit of "
            f"{self._max_points:,}. Sample the model with fit(), or raise max_points=."
        )


def _holds(old: Axis, new: Axis) -> bool:
    """Whether zooming has all but stopped."""
    inside = replace(old, low=new.low, high=new.high)
    return inside.size(100) > 0.85 * old.size(100) and 0.7 < new.size() / old.size() < 1.4
