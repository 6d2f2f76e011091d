"""Shocks at a constant rate."""

from typing import Any

from shockbayes.hazards.weibull import Weibull


class Exponential(Weibull):
    """``F = 1 - exp(-rate * t)``: the Weibull of shape 1."""

    name = "exponential"
    has_shape = False

    def conventional_parameters(self, rate: Any, shape: Any, xp: Any) -> dict[str, Any]:
        """The rate itself."""
        return {"rate": rate, "MTTF": 1 / rate}
