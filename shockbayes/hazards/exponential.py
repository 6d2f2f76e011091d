"""Shocks at a constant rate."""

from shockbayes.hazards.weibull import Weibull


class Exponential(Weibull):
    """``F = 1 - exp(-rate * t)``: the Weibull of shape 1."""

    name = "exponential"
    has_shape = False
