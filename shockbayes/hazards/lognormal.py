"""Shocks whose time has a normal logarithm.

Of the special functions it uses only erfc: numba cannot cache a graph that has SciPy's others.
"""

import math
from typing import Any

from shockbayes.hazards.logs import at_least, at_most
from shockbayes.hazards.symmetric import Symmetric

_FAR = 20.0
_LOG_ROOT = math.log(2 * math.pi) / 2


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
