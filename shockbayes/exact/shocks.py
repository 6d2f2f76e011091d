"""Exact posteriors over shock rates."""

from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from shockbayes.exact.posterior import by_component
from shockbayes.exact.predictive import ShockPredictive, system_state
from shockbayes.exact.rates import RatePosterior
from shockbayes.systems import System
from shockbayes.systems.diagram import FALSE, TRUE


class ShockPosterior(RatePosterior):
    """The posterior of a system's shock rates. It can be the ``prior`` for more records.

    Attributes
    ----------
    predictive : object
        The joint distribution of a new system's component lifetimes.
    """

    _predictive: type[ShockPredictive] = ShockPredictive

    def __init__(self, system: System, solution: Any, mission_time: float | None = None) -> None:
        super().__init__(solution, mission_time)
        self._system, self.predictive = system, self._predictive(system, solution)

    def reliability(self, t: ArrayLike | None = None) -> Any:
        """The probability that a new system still works at time `t`, averaged over the rates."""
        return self._state(TRUE, t)

    def unreliability(self, t: ArrayLike | None = None) -> Any:
        """The probability that it has failed by `t`, to full precision however small it is."""
        return self._state(FALSE, t)

    def component_reliability(self, t: ArrayLike | None = None) -> xr.DataArray:
        """The probability that each component outlives `t`, over ``component``."""
        time, components = self._times(t), self._system.components
        points = [[time * (other == name) for other in components] for name in components]
        return by_component([self.predictive.sf(*point) for point in points], components, time)

    def _state(self, outcome: int, t: ArrayLike | None) -> Any:
        return system_state(self._system, self._solution, outcome, self._times(t))
