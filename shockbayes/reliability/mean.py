"""The mean life, which a heavy tail or a limited shock may make infinite."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shockbayes.hazards.draws import HazardDraws
from shockbayes.hazards.family import all_powers
from shockbayes.numerics.logs import log
from shockbayes.numerics.quadrature import integrate
from shockbayes.reliability.life import log_life, over_life, under_load
from shockbayes.systems.cases import batches
from shockbayes.systems.diagram import TRUE
from shockbayes.systems.sweeps import Sweeps
from shockbayes.systems.system import System
from shockbayes.systems.wiring import Wiring

_MARGIN = 28  # the log of how far below the mean what is left out must be
_FAR = 1e15  # a log time at which only the power of each tail matters


def mean_life(system: System, rates: Any, *, weibull_shape: Any = None) -> Any:
    """The mean time to failure for each draw: the integral of the reliability, to nine digits.

    Parameters
    ----------
    system, rates, weibull_shape
        As in `curve`.

    Returns
    -------
    DataArray, float or ndarray
        Labelled if `rates` is. Infinite where limited shocks or rates of zero may leave the system
        alive, where loglogistic shapes along a path add up to 1 or less, and beyond a double's
        range. So take the median over the draws, not their mean.

    See Also
    --------
    reliability.b_life, reliability.summary

    Examples
    --------
    >>> import shockbayes as sb
    >>> round(mean_life(sb.System(sb.parallel("A", "B")), {"A": 0.001, "B": 0.001}), 3)
    1500.0

    If the survivor fails four times as fast under the whole load:

    >>> mean_life(sb.System(sb.parallel("A", "B")), {"after 0": 0.001, "after 1": 0.004})
    750.0
    """
    if life := under_load(system, rates, weibull_shape):
        return life.draws.rate.wrap(life.mean().reshape(life.draws.axes), "mean_life")
    wired, checked, sweeps = over_life(system, rates, weibull_shape)
    shocks = len(system.shocks)
    first = math.log(0.5 / shocks)
    early = log_life(wired, checked, first)  # the mean is at least half of this life
    result, high = np.full(len(checked), np.inf), _weibulls_end(wired, checked, first)

    def integrand(draw: NDArray, u: NDArray) -> tuple[NDArray, NDArray]:
        hazard = checked.cumulative(np.repeat(draw, u.shape[1]), u.ravel())
        logs = log(sweeps.probability(TRUE, hazard)).reshape(u.shape) + u - early[draw, None]
        values = np.exp(logs)
        return values[None], np.maximum(values.max(axis=1), 0.5)

    light = high < early + 500
    for group, quick in [(light, True), (~light & np.isfinite(early), False)]:
        for at in batches(group.sum(), 40 * shocks):
            draws = np.flatnonzero(group)[at]
            if quick:
                total = integrate(integrand, draws, early[draws] - _MARGIN, high[draws]).totals()[0]
                result[draws] = early[draws] + np.log(total)
            else:
                result[draws] = _log_mean(sweeps, checked.chosen(draws), early[draws])
    with np.errstate(over="ignore"):
        return checked.rate.wrap(np.exp(result).reshape(checked.axes), "mean_life")


def _weibulls_end(system: Wiring, hazards: HazardDraws, first: float) -> NDArray:
    """A log time beyond which even the heaviest tail holds nothing; infinite if none is found."""
    if not all_powers(hazards.families):
        return np.full(len(hazards), np.inf)
    last, start = np.full(len(hazards), 30.0), hazards.log_span(first)
    for _ in range(100):
        reach = (hazards.log_span(np.log(last)) - start).max(axis=0)
        before, last = last, _MARGIN + 1 + math.log(len(system.shocks)) + reach
        if (settled := last < before + 1).all():
            break
    return np.where(settled, log_life(system, hazards, np.log(last)), np.inf)


def _log_mean(sweeps: Sweeps, hazards: HazardDraws, early: NDArray) -> NDArray:
    """The log of the mean for any tail, in log time u.

    Each family's H is convex in u. So past any u, R falls at least as the power of time that is the
    least sum, along a path, of the slopes of H there. That bounds the rest of the integral.
    """

    def log_integrand(draw: NDArray, u: NDArray) -> NDArray:
        return sweeps.log_reliability(hazards.cumulative(draw, u)) + u

    def power(draw: NDArray, u: NDArray) -> NDArray:
        slopes = np.minimum(hazards.log_cumulative(draw, u), 600) + log(hazards.growth(draw, u))
        slopes[hazards.odds[:, draw] > 0] = -np.inf
        # At hazards so large, the likeliest path is all that counts.
        return -sweeps.log_probability(TRUE, slopes[sweeps.rows] + math.log(_FAR)) / _FAR

    span, peak, every = np.full(len(early), 4.0), early - math.log(2), np.arange(len(early))
    finite = power(every, np.full(len(early), _FAR)) > 1 + 1e-12
    left = every[finite]
    while len(left):
        span[left] *= 2
        value = log_integrand(left, u := early[left] + span[left])
        peak[left] = np.maximum(peak[left], value)
        finite[left] = (peak[left] < 710) & (span[left] < _FAR)
        rest = value - np.log(np.clip(power(left, u) - 1, 1e-300, 1))
        left = left[finite[left] & ((rest > peak[left] - _MARGIN) | (rest > value + 600))]

    def integrand(draw: NDArray, x: NDArray) -> tuple[NDArray, NDArray]:
        u = early[draw, None] + np.sinh(x)
        logs = log_integrand(np.repeat(draw, x.shape[1]), u.ravel()).reshape(x.shape)
        values = np.exp(np.minimum(logs - peak[draw, None], 650)) * np.cosh(x)
        rounding = np.maximum(1e-5 * np.abs(u[:, -1]), 1)  # that of u, which log R cancels
        return values[None], np.maximum(values.max(axis=1) * rounding, 1)

    result = np.full(len(early), np.inf)
    if len(draws := every[finite]):
        low = np.full(len(draws), -np.arcsinh(_MARGIN))
        total = integrate(integrand, draws, low, np.arcsinh(span[draws])).totals()[0]
        result[draws] = np.where(total < 1e280, peak[draws] + np.log(total), np.inf)
    return result
