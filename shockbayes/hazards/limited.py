"""Shocks that threaten only a fraction p of the units, so that F is p times the family's.

`odds` are those against being threatened, ``(1 - p) / p``. `own` is the family's ``log H``.
"""

from typing import Any

from shockbayes.hazards.logs import at_least, at_most, capped_exp, from_chance, to_chance


def to_odds(fraction: Any) -> Any:
    """The odds, which stay finite at a fraction that has underflowed."""
    return (1 - fraction) / (fraction + 1e-300)


def log_cumulative_hazard(own: Any, odds: Any, xp: Any) -> tuple[Any, Any]:
    """``log H``, and the log of its derivative in `own`."""
    hazard = capped_exp(own, xp)
    near = at_most(hazard, 700.0, xp)
    # S / p is the odds plus the family's S. Beyond `near`, that is one or the other.
    left, beyond = xp.log(odds + xp.exp(-near)), xp.where(hazard > 700, hazard - 700, 0.0)
    chance = to_chance(own, xp) - xp.log1p(odds)
    late = at_least(xp.log1p(odds) - left + xp.where(odds > 0, 0.0, beyond), 0.25, xp)
    result = xp.where(chance < -1, from_chance(at_most(chance, -1.0, xp), xp), xp.log(late))
    slope = at_most(own, 700.0, xp) - result - near - left - xp.where(odds > 0, beyond, 0.0)
    return result, xp.where(own < -40, 0.0, slope)


def log_between(lower: Any, upper: Any, between: Any, odds: Any, xp: Any) -> Any:
    """The log of the hazard between two times, from the family's own at them and between them."""
    near = at_most(capped_exp(upper, xp), 700.0, xp)
    # The log of the chance of coming in between, over that of not having come by the end.
    x = to_chance(between, xp) - capped_exp(lower, xp) - xp.log(odds + xp.exp(-near))
    safe = at_least(x, -40.0, xp)
    hazard = xp.where(x > 40, safe, xp.log1p(xp.exp(at_most(safe, 40.0, xp))))
    return xp.where((odds <= 0) & (near >= 700), between, xp.where(x < -40, x, xp.log(hazard)))


def own_hazard(logs: Any, odds: Any, xp: Any) -> Any:
    """The inverse of `log_cumulative_hazard`, for NumPy. It is infinite if never reached."""
    hazard, small = xp.exp(logs), logs + xp.log1p(odds)
    used = xp.minimum(odds * xp.expm1(xp.minimum(hazard, 700)), 1)
    return xp.where(small < -40, small, xp.log(hazard - xp.log1p(-used)))
