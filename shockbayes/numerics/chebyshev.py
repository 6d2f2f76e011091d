"""Adaptive Chebyshev integration for many draws at once."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from shockbayes.numerics.jit import njit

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
