"""The posterior of one block of coupled rates, by quadrature on a tensor grid."""

import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from flint import arb
from numpy.typing import NDArray
from scipy import special

from shockbayes.errors import Message, Option, TooLargeError
from shockbayes.exact.factors import Block
from shockbayes.exact.quadrature.tensor import GridSums, TensorDensity, slab_axis
from shockbayes.numerics.distributions import Bulk, Marginal
from shockbayes.numerics.trapezoid import Axis, Rule, zoom

TOLERANCES = {1: 1e-6, 2: 1e-6, 3: 1e-6, 4: 1e-5, 5: 1e-4, 6: 1e-4}
"""The relative error to reach at any allowed cost, by the number of rates."""

# Where it comes cheap, the error is taken lower: this low, within these points and this work.
_TIGHT, _CHEAP_POINTS, _CHEAP_WORK = 1e-10, 2e6, 3e8

_GROWTH = 1.25
_WORK_PER_POINT = 100  # values of factors allowed, for each grid point allowed
# The limit applies to the third grid, which is usually the last. Work that has begun may go on
# to this multiple of it, and then settles for what it has, if that is within the last figure.
_OVERRUN, _MOST_GRIDS, _WORST_ERROR = 4, 14, 1e-2
_PILOT_POINTS, _PILOT_WORK, _PILOT_ROUNDS = 600_000, 1.5e8, 10
_SPARE_DIGITS = 5  # in nats: what the rule loses on a gamma of shape two, as in a variance
_LEAST_TAIL = 1e-5
_SLICES_AT_ONCE = 20

_log = logging.getLogger("shockbayes")


def tied_axes(
    block: Block,
    axes: Sequence[Axis | None],
    fixed: Mapping[int, Rule],
    depth: float,
    digits: float,
) -> list[Axis | None]:
    """A tie acts as a further exposure v, whose tail is long where few failures are seen.

    That tail falls as a power of v: the order to which the density vanishes in the tie's free
    rates. A tied rate that is held fixed cuts it off.
    """
    result = list(axes)
    for tie in block.ties:
        tied = {i: tie.scales[name] for i, name in enumerate(block.names) if name in tie.scales}
        order = block.order({block.names[i] for i in tied if i not in fixed}) + tie.order
        tail = max(order - tie.power, 1e-9)
        usual = math.log(max(block.exposure(tie), tie.exposure) / tail)
        held = (fixed[i][0].min() + math.log(tied[i]) for i in tied if i in fixed)
        cut = -max(held, default=-math.inf)
        # Nodes may thin out below the knee, where the tail has thinned out enough itself.
        slack = 2 * math.sqrt(digits * tail)
        near = min(usual + max(digits - slack, 0) / tail, cut) + math.log(tie.power)
        far = min(usual + depth / tail, cut) + math.log(tie.power + depth)
        for i, scale in tied.items():
            if axis := result[i]:
                down, low = np.logaddexp(0, axis.knee + math.log(scale) + np.array([near, far]))
                result[i] = replace(axis, low=axis.low - low, knee=axis.knee - down)
    return result


class Grid:
    """The trapezoid rule on ever finer grids, until two in a row agree.

    `error` is their difference, plus the mass on the edges and the rounding. The finer grid gives
    the answer, and since the error falls geometrically it is well within that.
    """

    method = "quadrature"

    def __init__(self, block: Block, max_points: int) -> None:
        self.block, self.names, self._max_points = block, block.names, max_points
        if self._dimensions not in TOLERANCES:
            raise TooLargeError(
                f"quadrature takes at most {max(TOLERANCES)} coupled rates, not "
                f"{len(block.names)}.",
                remedy="Sample the model with fit().",
            )
        self._density = TensorDensity(block)
        self._reach = [block.reach(name) for name in block.names]
        terms = sum(block.factors.values()) + float(sum(block.shape))
        rounding = 16 * math.ulp(1) * (terms + 1) * (1 + abs(np.log(self._density.rate)).max())
        self._tolerance = wanted = max(TOLERANCES[self._dimensions], 4 * rounding)
        self._expected: dict[tuple, tuple[float, float, float]] = {}

        axes = self._pilot({}, 0)
        # Each axis needs nodes in proportion to the digits.
        tight = max(_TIGHT, 4 * rounding)
        sizes = [a.size(_GROWTH * math.log(tight) / math.log(wanted)) for a in axes if a]
        if self._cheap(sizes):
            self._tolerance = tight
            axes = self._pilot({}, 0)
        self._coarse, self._fine = self._converge(axes, wanted)
        self.error = self._fine.distance(self._coarse) + self._fine.at_edges + rounding
        if self.error > wanted:
            _log.warning(
                Message(
                    f"Quadrature stopped at its limit with an error of {self.error:.0e}, short of "
                    f"{wanted:.0e}. Raise ",
                    Option("max_points"),
                    " for more digits.",
                ),
            )
        self._tolerance = max(self._tolerance, self.error)
        self.log_integral = self._density.offset + Fraction(self._fine.log_integral)
        self.mean, self.cov = self._fine.mean, self._fine.cov

    def __len__(self) -> int:
        return math.prod(self._fine.shape)

    @property
    def sums(self) -> tuple[GridSums, GridSums]:
        """Those of the last two grids, the finer first."""
        return self._fine, self._coarse

    def expect(self, powers: Sequence[int], exposures: Sequence[Fraction]) -> Any:
        """``E Π θ ** power * exp(-θ * exposure)``, as a ball.

        Its radius is only the rounding: quadrature errors of one grid cancel as its terms do.
        """
        if (key := (*powers, *exposures)) not in self._expected:
            if len(self._expected) > 10_000:
                self._expected.clear()
            self._expected[key] = self._expect(powers, exposures)
        value, radius, log_scale = self._expected[key]
        return arb(value, radius) * arb(log_scale).exp()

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

    @property
    def _dimensions(self) -> int:
        return len(self.names)

    def _points(self, sizes: Sequence[int]) -> int:
        return math.prod(sizes)

    def _sums(self, rules: Sequence[Rule]) -> GridSums:
        return GridSums(self._density, rules)

    def _zoom(
        self, axes: list[Axis | None], rules: list[Rule], depth: float, digits: float
    ) -> list[Axis | None]:
        return zoom(axes, rules, self._density([x for x, _ in rules]), depth, digits)

    def _expect(
        self, powers: Sequence[int], exposures: Sequence[Fraction]
    ) -> tuple[float, float, float]:
        (fine, lost), (coarse, _) = (
            g.expect(powers, exposures) for g in (self._fine, self._coarse)
        )
        if fine > 1e-280 and abs(coarse - fine) + lost < self._tolerance * fine:
            return fine, lost, 0
        # The mass of this integrand is elsewhere.
        far = type(self)(self.block.tilted(powers, exposures), self._max_points)
        return 1, far.error + self.error, float(far.log_integral - self.log_integral)

    def _converge(self, axes: Sequence[Axis | None], wanted: float) -> tuple[GridSums, GridSums]:
        """The first two grids in a row that agree, on axes wide enough to hold the mass."""
        for extra_depth in (10, 20, 30, 40):
            grids = (self._sums(rules) for rules in self._ever_finer(axes, {}))
            coarse = fine = next(grids)
            if coarse.at_edges < self._tolerance / 4:
                for finer in grids:
                    coarse, fine = fine, finer
                    enough = self._tolerance if self._cheap(coarse.shape) else wanted
                    if fine.distance(coarse) < enough / 2:
                        break
                if not fine.distance(coarse) < _WORST_ERROR:
                    raise self._too_large("a finer grid than was foreseen")
                if fine.at_edges < wanted / 4:
                    return coarse, fine
            axes = self._pilot({}, extra_depth)
        raise self._too_large("a wider grid than it can find")

    def _slices(self, i: int, rules: Sequence[Rule]) -> NDArray:
        """The log integral over the other axes, at each node of axis `i`."""
        result = np.full(len(rules[i][0]), -np.inf)
        others = tuple(j for j in range(len(rules)) if j != i)
        for stretch, logs in self._density.slabs(rules):
            logs -= (top := logs.max(axis=others, keepdims=True))
            part = top.ravel() + np.log(np.exp(logs, out=logs).sum(axis=others))
            at = stretch if i == slab_axis(len(rules)) else slice(None)
            result[at] = np.logaddexp(result[at], part)
        return result

    def _fixed(self, i: int, u: NDArray) -> Rule:
        return u + math.log(self.mean[i]), np.zeros(len(u))

    def _on_this_grid(self, i: int, u: NDArray) -> NDArray:
        rules = list(self._coarse.rules)
        rules[i] = self._fixed(i, u)
        return self._slices(i, rules)

    def _on_own_grids(self, i: int, u: NDArray) -> NDArray:
        result, order = np.empty(len(u)), np.argsort(u)
        gaps = np.flatnonzero(np.diff(u[order]) > 1 + abs(u[order][1:]) / 2)
        for run in np.split(order, gaps + 1):
            for at in np.array_split(run, math.ceil(len(run) / _SLICES_AT_ONCE)):
                fixed = {i: self._fixed(i, u[at])}
                result[at] = self._settled_slices(i, fixed)
        return result

    def _settled_slices(self, i: int, fixed: dict[int, Rule]) -> NDArray:
        grids = self._ever_finer(self._pilot(fixed, 0), fixed)
        for coarse, fine in pairwise(self._slices(i, rules) for rules in grids):
            if (abs(fine - coarse) - 1e-14 * abs(fine)).max() < self._tolerance / 2:
                return fine
        raise self._too_large("a finer grid this far into a tail")

    def _pilot(self, fixed: dict[int, Rule], extra_depth: float) -> list[Axis | None]:
        """Zoom in from axes that are sure to be wide enough, on grids of bounded cost."""
        density, digits = self._density, -math.log(self._tolerance)
        depth = digits + 7 + extra_depth - math.log(min(density.shape.min(), 1))
        axes: list[Axis | None] = [
            None
            if i in fixed
            else _widest_axis(density.shape[i], density.rate[i], reach, depth, digits)
            for i, reach in enumerate(self._reach)
        ]
        axes = tied_axes(self.block, axes, fixed, depth, digits)
        # Even the smallest pilot grows with the records, and a refusal must not wait for it.
        budget = max(_PILOT_ROUNDS * _PILOT_WORK, self._max_points)
        for _ in range(_PILOT_ROUNDS if any(axes) else 0):
            most = 256
            while True:
                sizes = [
                    min(most, max(a.size(), 24)) if a else len(fixed[i][0])
                    for i, a in enumerate(axes)
                ]
                if most <= 9 or (
                    self._points(sizes) <= _PILOT_POINTS and density.work(sizes) <= _PILOT_WORK
                ):
                    break
                most = int(most * 0.9)
            if (budget := budget - density.work(sizes)) < 0:
                break
            before, axes = axes, self._zoom(axes, _rules(axes, fixed, sizes), depth, digits)
            if all(_holds(old, new) for old, new in zip(before, axes, strict=True) if old and new):
                break
        return axes

    def _ever_finer(
        self, axes: Sequence[Axis | None], fixed: dict[int, Rule]
    ) -> Iterator[list[Rule]]:
        """The rules of successive grids. Too large a job is refused before the first."""
        steps = [
            [a.size(_GROWTH**step) if a else len(fixed[i][0]) for i, a in enumerate(axes)]
            for step in range(_MOST_GRIDS)
        ]
        if (foreseen := self._cost(steps[2])) > self._max_points:
            raise self._too_large(f"the work of {foreseen:.1e} grid points")
        for sizes in steps:
            if self._cost(sizes) <= _OVERRUN * self._max_points:
                yield _rules(axes, fixed, sizes)

    def _cost(self, sizes: Sequence[int]) -> float:
        return max(self._points(sizes), self._density.work(sizes) / _WORK_PER_POINT)

    def _cheap(self, sizes: Sequence[int]) -> bool:
        small = self._points(sizes) <= _CHEAP_POINTS and self._density.work(sizes) <= _CHEAP_WORK
        return small and self._cost(sizes) <= self._max_points / 8

    def _too_large(self, need: str) -> TooLargeError:
        return TooLargeError(
            f"quadrature over {len(self.names)} coupled rates needs {need}, against a limit of "
            f"{self._max_points:,}.",
            remedy=Message("Sample the model with fit(), or raise ", Option("max_points"), "."),
        )


def _widest_axis(shape: float, rate: float, reach: tuple, depth: float, digits: float) -> Axis:
    """An axis sure to hold the mass: a rate lies between two gammas, whatever the others are."""
    power, survivals, exposure, _ = reach
    knee, tail = -math.log(rate + exposure), math.exp(-depth)
    least = special.gammaincinv(shape, tail)
    low = math.log(least) if least > 1e-300 else (math.lgamma(shape + 1) - depth) / shape
    high = math.log(special.gammainccinv(shape + power + survivals + 2, tail) / rate)
    return Axis(knee + low, high, knee, floor=(digits + _SPARE_DIGITS) / math.pi**2)


def _rules(axes: Sequence[Axis | None], fixed: dict[int, Rule], sizes: list[int]) -> list[Rule]:
    return [a.rule(n) if a else fixed[i] for i, (a, n) in enumerate(zip(axes, sizes, strict=True))]


def _holds(old: Axis, new: Axis) -> bool:
    """Whether zooming has all but stopped."""
    inside = replace(old, low=new.low, high=new.high)
    return inside.size(100) > 0.85 * old.size(100) and 0.7 < new.size() / old.size() < 1.4
