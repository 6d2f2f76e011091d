"""What every function in `exact` returns, and the plain object behind it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from shockbayes import parameters
from shockbayes.errors import InputError, check_prob, unknown, whole_number
from shockbayes.evidence.problem import problem_behind


class Solution(ABC):
    """A posterior as inner code sees it: arrays, whose elements are in the order of `names`."""

    variable, dim = "rate", "rate_name"
    names: tuple[str, ...]
    method: str
    error: float
    log_evidence: float
    mean: NDArray
    cov: NDArray
    attrs: Mapping[str, str] = MappingProxyType({})
    """Notes that its labelled arrays carry."""

    @property
    def sd(self) -> NDArray:
        """The standard deviations."""
        return np.sqrt(self.cov.diagonal())

    @abstractmethod
    def marginal(self, name: str) -> Any:
        """One element's distribution."""

    @abstractmethod
    def draw(self, size: int, rng: np.random.Generator) -> NDArray:
        """Independent draws, as ``(draw, element)``."""

    def labelled(self, values: NDArray) -> xr.DataArray:
        """One value of the variable, or draws of it."""
        dims = ("draw", self.dim)[-values.ndim :]
        coords = {self.dim: list(self.names)}
        return xr.DataArray(values, coords, dims, self.variable, dict(self.attrs))


class Posterior(ABC):
    """The type of every result in `exact` and `exact.experts`, which alone make them.

    It is the posterior of one variable of its model, under the same labels: ``rate`` or
    ``survival`` over ``rate_name``, ``total_rate`` over ``shock``, or ``probability`` over
    ``state``. Each function's result may have more members than these.

    See Also
    --------
    exact.autopsy : One function that returns it.
    check_draws : Compares a fit with it.

    Examples
    --------
    >>> import shockbayes as sb
    >>> posterior = sb.exact.demand_tests(sb.System("A"), sb.BetaPrior(3, 1))
    >>> isinstance(posterior, sb.exact.Posterior), posterior.mean().item()
    (True, 0.75)
    """

    _solution: Any
    _not_a_prior: str
    """Why it cannot be a prior for rates, if it cannot."""

    def __init__(self, solution: Solution, mission_time: float | None = None) -> None:
        if mission_time is not None:
            mission_time = parameters.one_number(mission_time, "mission_time", positive=True)
        self._solution, self._mission_time = solution, mission_time

    @property
    def method(self) -> str:
        """The route: "closed form", "quadrature" if any part needs it, or "importance sampling"."""
        return self._solution.method

    @property
    def error(self) -> float:
        """The estimated relative error of the means, the standard deviations and the evidence."""
        return self._solution.error

    @property
    def log_evidence(self) -> float:
        """The log density of the data under the prior; NaN if that is improper.

        If the prior was a posterior, this is conditional on its data, so the values of successive
        batches add up.
        """
        return self._solution.log_evidence

    def mean(self) -> xr.DataArray:
        """The means. Rates that have a shape or depend on conditions are refused without those."""
        return self._solution.labelled(self._solution.mean.copy())

    def std(self) -> xr.DataArray:
        """The standard deviations."""
        return self._solution.labelled(self._solution.sd)

    def cov(self) -> xr.DataArray:
        """The covariances, over such dimensions as ``rate_name`` and ``other_rate_name``."""
        known = self._solution
        coords = {dim: list(known.names) for dim in (known.dim, f"other_{known.dim}")}
        return xr.DataArray(known.cov.copy(), coords, name=known.variable)

    def marginal(self, name: str) -> Any:
        """One element's distribution, with ``pdf``, ``cdf``, ``sf`` and ``ppf``."""
        if name not in self._solution.names:
            raise InputError(unknown("rate", name, self._solution.names))
        return self._solution.marginal(name)

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """The means, standard deviations, medians and central intervals of this probability."""
        levels, table = interval_levels(prob), self._moments()
        table[list(levels)] = [self.marginal(n).ppf(list(levels.values())) for n in table.index]
        table.attrs |= self._solution.attrs
        return table

    def rvs(self, size: int, *, rng: np.random.Generator | int | None = None) -> xr.DataArray:
        """Independent draws, over ``draw`` and the variable's own dimension."""
        size, rng = whole_number(size, "size", 0), np.random.default_rng(rng)
        return self._solution.labelled(self._solution.draw(size, rng))

    @abstractmethod
    def reliability(self, *args: Any, **kwargs: Any) -> Any:
        """The probability that a new system works, averaged over the posterior.

        It takes a time `t` where the posterior is of rates, and none where it is for one mission.
        By default `t` is the ``mission_time`` that was given, if any.
        """

    @abstractmethod
    def unreliability(self, *args: Any, **kwargs: Any) -> Any:
        """The probability that it has failed, from the same arguments."""

    @abstractmethod
    def component_reliability(self, *args: Any, **kwargs: Any) -> xr.DataArray:
        """The probability that each of its components works, over ``component``."""

    def _times(self, t: Any) -> NDArray:
        if t is None and self._mission_time is None:
            raise InputError("give the time t: this posterior has no mission_time.")
        return parameters.times(self._mission_time if t is None else t)

    def _moments(self) -> pd.DataFrame:
        return pd.DataFrame({"mean": self.mean().to_series(), "sd": self.std().to_series()})

    def __repr__(self) -> str:
        table = (
            self._moments().rename_axis(None).to_string(float_format="{:.4g}".format, max_rows=30)
        )
        return f"Exact posterior ({self.method}, relative error {self.error:.0e})\n{table}"


def solution_of(posterior: Posterior) -> Any:
    """The `Solution` behind a result. This is inner code's only way in."""
    return posterior._solution  # noqa: SLF001


@problem_behind.register
def _refuse_as_prior(prior: Posterior) -> None:
    raise InputError(prior._not_a_prior)  # noqa: SLF001


def interval_levels(prob: float) -> dict[str, float]:
    """The levels of a central interval and the median, by their column names."""
    check_prob(prob)
    return {f"{100 * level:.10g}%": level for level in ((1 - prob) / 2, 0.5, (1 + prob) / 2)}


def by_component(
    values: Any, components: tuple[str, ...], time: NDArray | None = None
) -> xr.DataArray:
    """The components' reliabilities, for one mission or at these times."""
    coords = {"component": list(components)} | ({} if time is None else {"time": time})
    return xr.DataArray(values, coords, tuple(coords)[: np.ndim(values)], "component_reliability")
