"""The lognormal and loglogistic families, in which log time has a symmetric distribution."""

import math
from abc import abstractmethod
from typing import Any

from shockbayes.hazards.family import Family
from shockbayes.hazards.logs import at_least, at_most, capped_exp, from_chance, to_chance

_FAR = 20.0
_LOG_ROOT = math.log(2 * math.pi) / 2


class Symmetric(Family):
    """All follows from the nearer tail, which keeps its digits however small it is."""

    @abstractmethod
    def tail(self, distance: Any, xp: Any) -> tuple[Any, Any]:
        """H at a standardised log time that is not negative, and its derivative."""

    @abstractmethod
    def distance(self, hazard: Any, xp: Any) -> Any:
        """The inverse of that H."""

    def log_cumulative_hazard_and_slope(self, z: Any, xp: Any) -> tuple[Any, Any]:
        """Both, from one evaluation of the tail."""
        hazard, rise = self.tail(xp.where(early := z < 0, -z, z), xp)
        chance = xp.exp(at_least(-hazard, -40.0, xp))
        return (
            xp.where(early, from_chance(-hazard, xp), xp.log(hazard)),
            rise / xp.where(early, (chance - 1) * xp.log1p(-chance) / chance, hazard),
        )

    def log_cumulative_hazard(self, z: Any, xp: Any) -> Any:
        """``log H``."""
        return self.log_cumulative_hazard_and_slope(z, xp)[0]

    def slope(self, z: Any, xp: Any) -> Any:
        """Its derivative."""
        return self.log_cumulative_hazard_and_slope(z, xp)[1]

    def standardised_log_time(self, log_cumulative_hazard: Any, xp: Any) -> Any:
        """Its inverse."""
        early = log_cumulative_hazard < math.log(math.log(2))
        hazard = xp.where(
            early, -to_chance(log_cumulative_hazard, xp), capped_exp(log_cumulative_hazard, xp)
        )
        return xp.where(early, -1.0, 1.0) * self.distance(hazard, xp)


# Shocks whose time has a normal logarithm. Of the special functions it uses only erfc: numba cannot
# cache a graph that has SciPy's others.


class LogNormal(Symmetric):
    """``F = Φ(z)``. The log time has the mean ``-log(rate)``, and the deviation ``1 / shape``."""

    name = "lognormal"

    def tail(self, distance: Any, xp: Any) -> tuple[Any, Any]:
        """``-log Φ(-z)``, and its derivative. Far out, that is Laplace's continued fraction."""
        from scipy import special

        near, far = at_most(distance, _FAR, xp), at_least(distance, _FAR, xp)
        erfc = getattr(xp, "erfc", special.erfc)
        rise = xp.where(
            distance < _FAR,
            2 * xp.exp(-near * near / 2 - _LOG_ROOT) / erfc(near * math.sqrt(0.5)),
            far + 1 / (far + 2 / (far + 3 / (far + 4 / (far + 5 / (far + 6 / far))))),
        )
        return distance * distance / 2 + _LOG_ROOT + xp.log(rise), rise

    def distance(self, hazard: Any, xp: Any) -> Any:
        """Hastings's approximation, which one step of Halley's method takes to eleven digits."""
        t = xp.sqrt(2 * hazard)
        above = 2.515517 + t * (0.802853 + t * 0.010328)
        start = t - above / t / (1 / t + 1.432788 + t * (0.189269 + t * 0.001308))
        reached, rise = self.tail(start, xp)
        step = (reached - hazard) / rise
        return start - step / (1 - step * (rise - start) / 2)

    def conventional_parameters(self, rate: Any, shape: Any, xp: Any) -> dict[str, Any]:
        """The mean and the deviation of the log time."""
        mu, sigma = -xp.log(rate), 1 / shape
        return {"mu": mu, "sigma": sigma, "MTTF": xp.exp(mu + sigma**2 / 2)}


class LogLogistic(Symmetric):
    """``F = 1 / (1 + exp(-z))``. Its median is ``1 / rate``."""

    name = "loglogistic"

    def tail(self, distance: Any, xp: Any) -> tuple[Any, Any]:
        """``log(1 + exp(z))``, and its derivative."""
        odds = xp.exp(-distance)
        return distance + xp.log1p(odds), 1 / (1 + odds)

    def distance(self, hazard: Any, xp: Any) -> Any:
        """``log(exp(H) - 1)``."""
        return hazard + xp.log1p(-xp.exp(-hazard))

    def conventional_parameters(self, rate: Any, shape: Any, xp: Any) -> dict[str, Any]:
        """The shape, beside the median that all families give."""
        return {"shape": shape, "MTTF": xp.where(shape > 1, 1 / xp.sinc(1 / shape) / rate, xp.inf)}
