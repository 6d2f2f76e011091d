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
