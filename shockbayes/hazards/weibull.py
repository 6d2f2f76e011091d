"""The Weibull family, and the exponential, which is the Weibull of shape 1."""

from typing import Any

from shockbayes.hazards.family import Family


class Weibull(Family):
    """``F = 1 - exp(-(rate * t) ** shape)``. Its scale η is ``1 / rate``, and β is the shape."""

    name = "weibull"
    is_power = True

    def log_cumulative_hazard(self, z: Any, xp: Any) -> Any:
        """The score itself."""
        return z

    def slope(self, z: Any, xp: Any) -> Any:
        """One."""
        return xp.ones_like(z)

    def standardised_log_time(self, log_cumulative_hazard: Any, xp: Any) -> Any:
        """The log hazard itself."""
        return log_cumulative_hazard

    def conventional_parameters(self, rate: Any, shape: Any, xp: Any) -> dict[str, Any]:
        """η and β."""
        from scipy.special import gamma

        return {"eta": 1 / rate, "beta": shape, "MTTF": gamma(1 + 1 / shape) / rate}


class Exponential(Weibull):
    """``F = 1 - exp(-rate * t)``: the Weibull of shape 1."""

    name = "exponential"
    has_shape = False

    def conventional_parameters(self, rate: Any, shape: Any, xp: Any) -> dict[str, Any]:
        """The rate itself."""
        return {"rate": rate, "MTTF": 1 / rate}
