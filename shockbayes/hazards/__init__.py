"""When shocks arrive: a family a file, and the one value that carries their parameters."""

from shockbayes.hazards.hazards import Hazards

__all__ = ["Hazards"]
