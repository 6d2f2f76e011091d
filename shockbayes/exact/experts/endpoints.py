"""The tanh-sinh rule, in logs, for integrands that may be infinite at either end."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_expit

from shockbayes.errors import TooLargeError

_TOLERANCE = 1e-8
_VALUES_AT_ONCE, _MOST_VALUES = 2**21, 2**25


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
    log_integral: Callable[[NDArray, UnitRule], NDArray],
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
        finer = np.concatenate([log_integral(points[at], rule) for at in parts])
        settled = np.isclose(finer, result[todo], rtol=1e-13, atol=_TOLERANCE)
        result[todo] = finer
        todo, step = todo[~settled], step / 1.6
    return result
