"""Quadrature rules: Gauss, tanh-sinh in logs, and adaptive Chebyshev for many draws at once."""

import math
from collections.abc import Callable
from functools import cache, reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike, NDArray
from scipy.integrate import tanhsinh
from scipy.special import log_expit, roots_jacobi, roots_legendre

from shockbayes.errors import InputError, TooLargeError
from shockbayes.numerics.jit import njit

_legendre = cache(roots_legendre)

_TOLERANCE = 1e-8
_VALUES_AT_ONCE, _MOST_VALUES = 2**21, 2**25

TOLERANCE = 1e-9

# The ends are among the nodes, so no step of a monotone function can hide between two panels.
_NODES = chebyshev.chebpts2(25)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
_TO_INTEGRAL = chebyshev.chebint(_TO_SERIES, lbnd=-1).T.copy()
_TO_TAIL = _TO_SERIES[-3:].T.copy()
_FIRST_EDGES = np.array([0, 0.6, 0.8, 0.9, 0.95, 1])
_MOST_HALVINGS = 60
_index: Any = np.uint64  # numba need not test an unsigned index for wrapping round

Integrand = Callable[[NDArray, NDArray], tuple[NDArray, NDArray]]
"""From a draw a panel and points ``(panel, node)``: values ``(column, panel, node)``, and the size
against which each panel's error is judged."""


def interval_rule(low: ArrayLike, high: ArrayLike, order: int) -> tuple[NDArray, NDArray]:
    """The nodes and the weights for each interval, along a new last axis."""
    (x, weights), half = _legendre(order), np.subtract(high, low)[..., None] / 2
    return np.asarray(low)[..., None] + half * (1 + x), half * weights


@cache
def simplex_rule(dimension: int, order: int) -> tuple[NDArray, NDArray]:
    """Shares of the corners, and log weights for the unit simplex, by breaking a stick."""
    shares, rest, logs = np.ones((1, 0)), np.ones(1), [np.zeros(1)]
    for left in range(dimension, 0, -1):
        x, weights = roots_jacobi(order, left - 1, 0)
        taken = np.outer(rest, (1 + x) / 2).ravel()
        shares = np.column_stack([shares.repeat(order, axis=0), taken])
        rest = np.outer(rest, (1 - x) / 2).ravel()
        logs.append(np.log(weights / 2**left))
    return np.column_stack([shares, rest]), reduce(np.add.outer, logs).ravel()


def discrete_rules(
    points: NDArray, masses: NDArray, group: NDArray, order: int
) -> tuple[NDArray, NDArray]:
    """Each group's rule for its points' masses, as ``(group, node)``. Groups are numbered from 0.

    Lanczos' recurrence gives the Jacobi matrices. A group with fewer distinct points than `order`
    gets those, and nodes of no weight.
    """
    total = np.bincount(group, masses)
    low, high = np.full(len(total), np.inf), np.full(len(total), -np.inf)
    np.minimum.at(low, group, points)
    np.maximum.at(high, group, points)
    width = np.where(high > low, high - low, 1.0)
    x = (points - low[group]) / width[group]
    jacobi, before, now = (
        np.zeros((len(total), order, order)),
        0 * x,
        np.sqrt(masses / total[group]),
    )
    for k in range(order):
        following = x * now - before
        jacobi[:, k, k] = diagonal = np.bincount(group, following * now)
        if k + 1 < order:
            following -= diagonal[group] * now
            norm = np.sqrt(np.bincount(group, following**2))
            jacobi[:, k + 1, k] = norm = np.where(norm > 1e-9, norm, 0.0)
            before, now = norm[group] * now, following / np.where(norm > 0, norm, np.inf)[group]
    nodes, vectors = np.linalg.eigh(jacobi)
    nodes = low[:, None] + (high - low)[:, None] * nodes.clip(0, 1)
    return nodes, total[:, None] * vectors[:, 0] ** 2


# The tanh-sinh rule, in logs. `log_integral` is SciPy's. That cannot come nearer to an end than a
# double can, which loses much of the mass of ``(1 - x) ** -0.99``, so `converge` has nodes that
# keep ``log(1 - x)``.


class UnitRule(NamedTuple):
    """Nodes x between 0 and 1, as ``log x`` and ``log(1 - x)``, and their log weights."""

    log_x: NDArray
    log_rest: NDArray
    log_weight: NDArray


def unit_rule(step: float, least_shape: float) -> UnitRule:
    """A rule for integrands that grow like ``x ** (least_shape - 1)`` at worst."""
    half = math.ceil(math.asinh(14 / min(least_shape, 1)) / step)
    t = step * np.arange(-half, half + 1)
    log_x, log_rest = log_expit(math.pi * np.sinh(t)), log_expit(-math.pi * np.sinh(t))
    return UnitRule(log_x, log_rest, np.log(step * math.pi * np.cosh(t)) + log_x + log_rest)


def converge(
    on_rule: Callable[[NDArray, UnitRule], NDArray],
    points: NDArray,
    least_shape: float,
    cost: Callable[[int], float],
) -> NDArray:
    """Each point's log integral, by finer rules until two agree.

    `cost` is the number of values that a point takes under a rule of so many nodes.
    """
    result, todo, step = np.full(len(points), np.inf), np.arange(len(points)), 0.2
    while len(todo):
        rule = unit_rule(step, least_shape)
        if (each := cost(len(rule.log_x))) > _MOST_VALUES or step < 1e-4:
            raise TooLargeError(
                "this density needs too fine a grid: too many common shocks overlap, or a point "
                "is too near a singularity. Use draws from .rvs(size) instead."
            )
        parts = np.array_split(todo, min(len(todo), 1 + int(len(todo) * each / _VALUES_AT_ONCE)))
        finer = np.concatenate([on_rule(points[at], rule) for at in parts])
        settled = np.isclose(finer, result[todo], rtol=1e-13, atol=_TOLERANCE)
        result[todo] = finer
        todo, step = todo[~settled], step / 1.6
    return result


def log_integral(
    log_function: Callable[..., NDArray], low: Any, high: Any, *args: NDArray
) -> NDArray:
    """The log integral over each interval, where the integrand is finite at the ends."""
    if not np.size(high):
        return np.empty(np.shape(high))
    result = tanhsinh(
        log_function, low, high, args=args, log=True, rtol=math.log(1e-12), minlevel=4
    )
    # A piece far below the rest may miss its own tolerance, and cannot matter.
    largest = result.integral if args else result.integral.max()
    if not (result.success | (result.error < largest + math.log(1e-10))).all():
        raise InputError("a predictive integral did not converge: use less extreme times.")
    return result.integral


class Panels(NamedTuple):
    """Panels in order of draw and then of time, with the series of each one's running integral."""

    draw: NDArray
    low: NDArray
    high: NDArray
    series: NDArray

    def totals(self) -> NDArray:
        """The whole integrals, as ``(column, draw)``."""
        return np.add.reduceat(self.series.sum(axis=-1), self._starts()[:-1], axis=1)

    def up_to(self, points: NDArray) -> NDArray:
        """The integrals up to each point, as ``(column, draw, point)``."""
        series = self.series.transpose(1, 2, 0).copy()
        sums = _running_integrals(series, self._starts(), self.low, self.high, points)
        return sums.transpose(2, 0, 1)

    def _starts(self) -> NDArray:
        return np.flatnonzero(np.diff(self.draw, prepend=-1, append=-1))


def integrate(integrand: Integrand, draws: NDArray, low: NDArray, high: NDArray) -> Panels:
    """Halve the panels between each draw's `low` and `high` until every column is resolved."""
    edges = low[:, None] + (high - low)[:, None] * _FIRST_EDGES
    draw = np.repeat(draws, len(_FIRST_EDGES) - 1)
    low, high, done = edges[:, :-1].ravel(), edges[:, 1:].ravel(), []
    for _ in range(_MOST_HALVINGS):
        middle, half = (low + high) / 2, (high - low) / 2
        values, size = integrand(draw, middle[:, None] + half[:, None] * _NODES)
        error = np.abs(values @ _TO_TAIL).max(axis=0).max(axis=1)
        unresolved = error * half > TOLERANCE * size
        series = values[:, ~unresolved] @ _TO_INTEGRAL * half[~unresolved, None]
        done.append((draw[~unresolved], low[~unresolved], high[~unresolved], series))
        if not unresolved.any():
            draw, low, high = (np.concatenate([part[i] for part in done]) for i in range(3))
            series, order = np.hstack([part[3] for part in done]), np.lexsort((low, draw))
            return Panels(draw[order], low[order], high[order], series[:, order])
        draw = np.tile(draw[unresolved], 2)
        low, high = (
            np.append(low[unresolved], middle[unresolved]),
            np.append(middle[unresolved], high[unresolved]),
        )
    raise ArithmeticError("an integral did not converge.")


@njit
def _running_integrals(
    series: NDArray, starts: NDArray, low: NDArray, high: NDArray, points: NDArray
) -> NDArray:
    """Sum each draw's panels, Chebyshev series of ``(panel, term, column)``, up to each point."""
    _, terms, columns = series.shape
    result, before = np.zeros((len(starts) - 1, len(points), columns)), np.empty(columns)
    for draw in range(len(result)):
        before.fill(0.0)
        for panel in range(starts[draw], starts[draw + 1]):
            for i in range(len(points)):
                beyond = points[i] > high[panel] and panel + 1 < starts[draw + 1]
                if points[i] <= low[panel] or beyond:
                    continue
                x = min(2 * (points[i] - low[panel]) / (high[panel] - low[panel]) - 1, 1.0)
                own, previous, current = result[draw, i], x, 1.0
                for term in range(_index(terms)):
                    for j in range(_index(columns)):
                        own[j] += current * series[panel, term, j]
                    previous, current = current, 2 * x * current - previous
                for j in range(_index(columns)):
                    own[j] += before[j]
            for term in range(_index(terms)):
                for j in range(_index(columns)):
                    before[j] += series[panel, term, j]
    return result
