"""The tanh-sinh rule, in logs.

`log_integral` is SciPy's. That cannot come nearer to an end than a double can, which loses much
of the mass of ``(1 - x) ** -0.99``, so `converge` has nodes that keep ``log(1 - x)``.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import tanhsinh
from scipy.special import log_expit

from shockbayes.errors import InputError, TooLargeError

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
