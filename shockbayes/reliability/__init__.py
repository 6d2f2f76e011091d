"""Whether a system will last and what to fix: life, importance, bounds and moments."""

from shockbayes.reliability.life import b_life, conditional_survival, curve, mean_life
from shockbayes.reliability.measures import fatal_probability, importance, independence_error

__all__ = [
    "b_life",
    "conditional_survival",
    "curve",
    "fatal_probability",
    "importance",
    "independence_error",
    "mean_life",
]
