"""What families have in common whose standardised log time is as likely to be z as -z."""

import math
from abc import abstractmethod
from typing import Any

from shockbayes.hazards.family import Family
from shockbayes.hazards.logs import at_least, capped_exp, from_chance, to_chance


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
