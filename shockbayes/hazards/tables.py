"""Any family as a table of polynomials, for compiled code that picks its own times."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

from shockbayes.hazards.family import Family
from shockbayes.numerics.elementary import LARGEST_EXPONENT
from shockbayes.numerics.jit import njit

_REACH, _PANELS, _TERMS = (
    16.0,
    256,
    10,
)  # in asinh of the standardised log time, where the tails are smooth too


def tabulated(families: Sequence[Family]) -> tuple[NDArray, NDArray]:
    """Each rate's position among the tables, or -1 if it needs none; and the tables."""
    kinds = [family for family in dict.fromkeys(families) if not family.is_power]
    position = [-1 if family.is_power else kinds.index(family) for family in families]
    return np.array(position), np.reshape(list(map(_table, kinds)), (-1, _PANELS, _TERMS, 2))


@cache
def _table(family: Family) -> NDArray:
    """For each panel, the coefficients of ``log H`` and of the log of its slope."""
    x = np.polynomial.chebyshev.chebpts1(_TERMS)
    z = np.sinh(_REACH * ((2 * np.arange(_PANELS)[:, None] + 1 + x) / _PANELS - 1))
    with np.errstate(all="ignore"):
        values = (
            family.log_cumulative_hazard(z, np),
            np.log(np.maximum(family.slope(z, np), 1e-300)),
        )
    return np.linalg.solve(np.vander(x), np.stack(values, axis=-1))


@njit
def look_up(
    z: float, odds: float, position: int, tables: NDArray
) -> tuple[float, float, float, float, float]:
    """``log H`` and its log slope at z; that one's slope; and both slopes in the odds."""
    log_cumulative_hazard, log_slope, bend = z, 0.0, 0.0
    if position >= 0:
        at = min(max((math.asinh(z) / _REACH + 1) * _PANELS / 2, 0.0), _PANELS - 1e-9)
        panel = int(at) if at > 0 else 0
        x, log_cumulative_hazard = 2 * (at - panel) - 1, 0.0
        for k in range(_TERMS):
            bend = bend * x + log_slope
            log_cumulative_hazard = log_cumulative_hazard * x + tables[position, panel, k, 0]
            log_slope = log_slope * x + tables[position, panel, k, 1]
        bend *= _PANELS / _REACH / math.hypot(1, z)
    if odds == 0:
        return log_cumulative_hazard, log_slope, bend, 0.0, 0.0

    full, fraction = math.exp(min(log_cumulative_hazard, LARGEST_EXPONENT)), 1 / (1 + odds)
    log_occurred = log_cumulative_hazard if full < 1e-20 else math.log(-math.expm1(-full))
    occurred, log_fraction = -fraction * math.expm1(-full), math.log(fraction)
    hazard = -math.log1p(-occurred)
    if occurred > 0.5:
        hazard = -math.log(fraction * (odds + math.exp(-full)))
    log_own = log_fraction + log_occurred if hazard < 1e-20 else math.log(hazard)
    log_own_slope = log_slope + (log_fraction + log_cumulative_hazard - log_own) + hazard - full
    bend += math.exp(log_slope) * (1 - full) + math.exp(log_own_slope) * (hazard - 1)
    by_odds = -math.exp(2 * log_fraction + log_occurred + hazard - log_own)
    return log_own, log_own_slope, bend, by_odds, by_odds * (hazard - 1) - fraction
