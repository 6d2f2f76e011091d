"""Where to put the nodes of a tensor grid, so that the trapezoid rule converges geometrically."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np
from numpy.typing import NDArray
from scipy import special
from scipy.optimize import linprog
from scipy.optimize.elementwise import find_root

_FEWEST = 7
_BUMP_WIDTH = 0.9

Rule = tuple[NDArray, NDArray]
"""The nodes of one axis, and the logs of their weights."""


def along(values: NDArray, axis: int, ndim: int) -> NDArray:
    """A vector shaped to broadcast along one axis."""
    return values.reshape([-1 if i == axis else 1 for i in range(ndim)])


@dataclass(frozen=True, eq=False)
class Axis:
    """Nodes in a logarithm x from `low` to `high`, evenly spaced in a smooth function of it.

    Their density is `floor` above the `knee` and dies away below it, which makes the long tail
    of a small shape fall double-exponentially. Gaussian `bumps`, each a centre and a number of
    nodes, add to it where the integrand is sharp.
    """

    low: float
    high: float
    knee: float
    floor: float
    bumps: NDArray = field(default_factory=lambda: np.empty((2, 0)))

    def density(self, x: NDArray) -> NDArray:
        """Nodes per unit of x."""
        centres, nodes = self.bumps
        return self.floor / (1 + special.wrightomega(self.knee - x)) + _bells(x, centres) @ nodes

    def size(self, scale: float = 1) -> int:
        """The number of nodes at `scale` times the density."""
        first, last = self._count(np.array([self.low, self.high]))
        return math.ceil(scale * max(last - first, _FEWEST)) + 1

    def rule(self, size: int) -> Rule:
        """The nodes, and the logs of their weights."""
        first, last = self._count(np.array([self.low, self.high]))
        marks, step = np.linspace(first, last, size, retstep=True)
        bracket = self.low - 1, self.high + 1
        x = find_root(lambda x, mark: self._count(x) - mark, bracket, args=(marks,)).x
        return x, np.log(step / self.density(x))

    def _count(self, x: NDArray) -> NDArray:
        omega = special.wrightomega(self.knee - x)
        main = np.where(omega > 1, -np.log(np.maximum(omega, 1)), x - self.knee + omega)
        centres, nodes = self.bumps
        return self.floor * main + special.ndtr((x[..., None] - centres) / _BUMP_WIDTH) @ nodes


def _bells(x: NDArray, centres: NDArray) -> NDArray:
    scores = (x[..., None] - centres) / _BUMP_WIDTH
    return np.exp(-(scores**2) / 2) / (_BUMP_WIDTH * math.sqrt(2 * math.pi))


def zoom(
    axes: Sequence[Axis | None],
    rules: Sequence[Rule],
    log_density: NDArray,
    depth: float,
    digits: float,
) -> list[Axis | None]:
    """From a pilot grid, axes that cover what matters, densely enough for `digits` (in nats).

    What matters is within `depth` of the peak, of the density or of its product with
    ``exp(2 * x)``. An axis that is None has fixed nodes, and each of its slices matters alike.
    """
    ndim, free = log_density.ndim, tuple(i for i, axis in enumerate(axes) if axis)
    mass = log_density + reduce(np.add.outer, [log_weight for _, log_weight in rules])
    mass -= mass.max(axis=free, keepdims=True)
    if len(free) == ndim:
        squares = [along(2 * x, i, ndim) for i, (x, _) in enumerate(rules)]
        mass += reduce(np.maximum, [s - (mass + s).max() for s in squares], 0.0)

    # Between nodes the density can rise by a sixth of its second difference on each axis, so a
    # peak that the pilot steps over, such as the mirror image of the one it found, is not lost.
    hope, sharpness = mass.copy(), {}
    for i in free:
        x = rules[i][0]
        slopes = np.diff(log_density, axis=i) / along(np.diff(x), i, ndim)
        bends = -np.diff(slopes, axis=i) / along((x[2:] - x[:-2]) / 2, i, ndim)
        edges = [(int(j == i),) * 2 for j in range(ndim)]
        sharpness[i] = np.pad(np.maximum(bends, 0), edges, "edge")
        rises = np.maximum(bends, 0) * along(
            np.minimum(x[1:-1] - x[:-2], x[2:] - x[1:-1]) ** 2, i, ndim
        )
        hope += np.pad(rises / 6, edges, "edge")

    zoomed = list(axes)
    for i, axis in enumerate(axes):
        if axis is None:
            continue
        x, others = rules[i][0], tuple(j for j in range(ndim) if j != i)
        kept = np.flatnonzero(hope.max(axis=others) > -depth)
        low, high = x[max(kept[0] - 1, 0)], x[min(kept[-1] + 1, len(x) - 1)]
        # A Gaussian of curvature c under steps h leaves an error of exp(-2 π² / (c h²)).
        wanted = np.clip(digits + hope, 0, digits) * sharpness[i]
        needed = np.sqrt(wanted.max(axis=others) / 2) / math.pi
        zoomed[i] = _fit(Axis(low, high, axis.knee, axis.floor), x[kept], needed[kept])
    return zoomed


def _fit(axis: Axis, x: NDArray, needed: NDArray) -> Axis:
    """The axis with fewest nodes that has the `needed` density at `x`."""
    short = needed - axis.density(x)
    x, short = x[short > 0], short[short > 0]
    if not len(x):
        return axis
    centres = np.arange(x[0] - _BUMP_WIDTH, x[-1] + 1.5 * _BUMP_WIDTH, _BUMP_WIDTH)
    # A bump's nodes beyond the ends cost nothing, but it should not be a cliff's foot.
    inside = np.diff(
        special.ndtr(np.subtract.outer([axis.low, axis.high], centres) / _BUMP_WIDTH), axis=0
    )
    nodes = linprog(inside[0] + 0.05, -_bells(x, centres), -short).x
    return replace(axis, bumps=np.array([centres, nodes])[:, nodes > 0])
