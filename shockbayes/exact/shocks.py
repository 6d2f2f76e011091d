"""Exact posteriors over shock rates."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from shockbayes import parameters
from shockbayes.evidence.autopsies import as_autopsies
from shockbayes.evidence.base import Evidence
from shockbayes.evidence.bench_tests import as_bench_tests
from shockbayes.evidence.lifetimes import as_shock_lifetimes
from shockbayes.exact.posterior import by_component
from shockbayes.exact.predictive import ShockPredictive, system_state
from shockbayes.exact.rates import RatePosterior, RateSolution
from shockbayes.exact.routes import MAX_POINTS, MAX_TERMS, Method, Route
from shockbayes.exact.updating import PriorLike, resolve_prior
from shockbayes.systems import System
from shockbayes.systems.diagram import FALSE, TRUE


class ShockPosterior(RatePosterior):
    """The posterior of a system's shock rates. It can be the ``prior`` for more records.

    Attributes
    ----------
    predictive : object
        The joint distribution of a new system's component lifetimes.
    """

    def __init__(self, system: System, solution: RateSolution) -> None:
        super().__init__(solution)
        self._system, self.predictive = system, ShockPredictive(system, solution)

    def reliability(self, t: ArrayLike) -> Any:
        """The probability that a new system still works at time `t`, averaged over the rates."""
        return system_state(self._system, self._solution, TRUE, t)

    def unreliability(self, t: ArrayLike) -> Any:
        """The probability that it has failed by `t`, to full precision however small it is."""
        return system_state(self._system, self._solution, FALSE, t)

    def component_reliability(self, t: ArrayLike) -> xr.DataArray:
        """The probability that each component outlives `t`, over ``component``."""
        time, components = parameters.times(t), self._system.components
        points = [[time * (other == name) for other in components] for name in components]
        return by_component([self.predictive.sf(*point) for point in points], components, time)


def autopsy(
    system: System,
    records: pd.DataFrame,
    prior: PriorLike = None,
    *,
    counts: Mapping[str, int] | None = None,
    time_on_test: Mapping[str, float] | None = None,
    method: Method = "auto",
    max_terms: int = MAX_TERMS,
    max_points: int = MAX_POINTS,
) -> ShockPosterior:
    """The true posterior of ``models.autopsy(system, records, prior)``, for exponential shocks.

    It is a mixture of products of gamma distributions, with weights of either sign (section 2 of
    Gåsemyr and Natvig). Where that has too many terms, up to six coupled rates are integrated on
    a grid instead.

    Parameters
    ----------
    system, records, prior, counts, time_on_test
        As in `models.autopsy`.
    method : {"auto", "closed form", "quadrature"}
        The route. By default each block of coupled rates takes the one that suits it.
    max_terms, max_points : int
        The largest mixture and the largest grid to build.

    Returns
    -------
    Posterior
        With ``mean()``, ``std()``, ``cov()``, ``summary()``, ``marginal(name)``, ``rvs(size)``,
        ``reliability(t)``, ``predictive`` and ``log_evidence``. It can be the next ``prior``.

    Examples
    --------
    >>> import shockbayes as sb
    >>> pair = sb.System(sb.parallel("A", "B"))
    >>> posterior = autopsy(pair, pd.DataFrame({"time": [1.0]}), sb.GammaPrior(1, 5))
    >>> posterior.mean().to_series().round(4).to_dict()
    {'A': 0.35, 'B': 0.35}
    """
    tables = [as_autopsies(records, system)]
    bench = as_bench_tests(system, counts, time_on_test)
    route = Route(method, max_terms, max_points)
    solution = RateSolution(resolve_prior(prior, tables), [*tables, *bench], route)
    return ShockPosterior(system, solution)


def marshall_olkin(
    system: System,
    lifetimes: pd.DataFrame,
    prior: PriorLike = None,
    *,
    records: pd.DataFrame | None = None,
    counts: Mapping[str, int] | None = None,
    time_on_test: Mapping[str, float] | None = None,
    method: Method = "auto",
    max_terms: int = MAX_TERMS,
    max_points: int = MAX_POINTS,
) -> ShockPosterior:
    """The true posterior of ``models.marshall_olkin(...)``, for exponential shocks.

    Lifetimes alone give a gamma mixture with positive weights, whose size is polynomial in the
    rows. The other arguments and the result are those of `autopsy`.
    """
    tables: list[Evidence] = [as_shock_lifetimes(lifetimes, system)]
    tables += [] if records is None else [as_autopsies(records, system)]
    bench = as_bench_tests(system, counts, time_on_test)
    route = Route(method, max_terms, max_points)
    solution = RateSolution(resolve_prior(prior, tables), [*tables, *bench], route)
    return ShockPosterior(system, solution)
