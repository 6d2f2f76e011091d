"""Chances and cumulative hazards in logs, for NumPy and PyTensor alike.

None relies on PyTensor's rewrites. A branch that is not taken stays finite, as its gradient must.
"""

from typing import Any

_LINEAR = -40.0  # the log of a chance below which it equals its cumulative hazard


def at_least(value: Any, least: float, xp: Any) -> Any:
    """The greater of the two. Under fast math, PyTensor's own may lose its gradient."""
    return xp.where(value < least, least, value)


def at_most(value: Any, most: float, xp: Any) -> Any:
    """The lesser of the two."""
    return xp.where(value > most, most, value)


def capped_exp(logs: Any, xp: Any) -> Any:
    """The exponential, short of overflow."""
    return xp.exp(at_most(logs, 700.0, xp))


def to_chance(log_cumulative_hazard: Any, xp: Any) -> Any:
    """``log F`` from ``log H``."""
    safe = at_most(at_least(log_cumulative_hazard, _LINEAR, xp), 6.0, xp)
    return xp.where(
        log_cumulative_hazard < _LINEAR, log_cumulative_hazard, xp.log(-xp.expm1(-xp.exp(safe)))
    )


def from_chance(log_chance: Any, xp: Any) -> Any:
    """``log H`` from ``log F``, for a chance that is not near one."""
    safe = at_least(log_chance, _LINEAR, xp)
    return xp.where(log_chance < _LINEAR, log_chance, xp.log(-xp.log1p(-xp.exp(safe))))
