"""Shocks whose odds of having come grow as a power of age."""

from typing import Any

from shockbayes.hazards.symmetric import Symmetric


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
