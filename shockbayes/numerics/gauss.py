"""Gauss rules on intervals and on simplices."""

from functools import cache, reduce

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import roots_jacobi, roots_legendre

_legendre = cache(roots_legendre)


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
