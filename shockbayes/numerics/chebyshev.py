"""Adaptive Chebyshev integration for many draws at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from shockbayes.reliability.kernel import running_integrals

TOLERANCE = 1e-9

# The ends are among the nodes, so no step of a monotone function can hide between two panels.
_NODES = chebyshev.chebpts2(25)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
_TO_INTEGRAL = chebyshev.chebint(_TO_SERIES, lbnd=-1).T.copy()
_TO_TAIL = _TO_SERIES[-3:].T.copy()
_FIRST_EDGES = np.array([0, 0.6, 0.8, 0.9, 0.95, 1])
_MOST_HALVINGS = 60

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
        sums = running_integrals(series, self._starts(), self.low, self.high, points)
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
