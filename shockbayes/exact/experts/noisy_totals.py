"""One noisy pooled report for each component's total rate, and for each common shock's."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from scipy.stats import qmc

from shockbayes.errors import InputError, TooLargeError
from shockbayes.evidence.arguments import as_problem
from shockbayes.evidence.opinions import Opinion, exponentials
from shockbayes.exact.experts.likelihood import ExpertLikelihood, ExpertPosterior, ExpertSolution
from shockbayes.exact.posterior import (
    Posterior,
    Solution,
    solution_of,
)
from shockbayes.exact.routes import MAX_POINTS, Route
from shockbayes.experts.association import Reliabilities, reliabilities
from shockbayes.experts.noisy import Noise, NoiseLaw, TotalReports, as_total_reports
from shockbayes.experts.panel import Panel
from shockbayes.numerics.distributions import Marginal
from shockbayes.priors import GammaPrior
from shockbayes.systems import System, series

_DEPTH = 45
_LEAST_ORDERED = 1e-3
_QUANTILE_BITS = 13
_ORDER = "a component's total rate can be below that of the common shocks that hit it"


class Totals(Solution):
    """Total rates, as the rates in `each`: those of a system whose shocks all stand alone."""

    variable, dim = "total_rate", "shock"

    def __init__(self, each: Posterior, components: tuple[str, ...], summed: NDArray) -> None:
        self.each, self.components, self.summed = each, components, summed
        rates = solution_of(each)
        self.names, self.mean, self.cov = rates.names, rates.mean, rates.cov
        self.method, self.error, self.log_evidence = each.method, each.error, each.log_evidence

    def marginal(self, name: str) -> Marginal:
        """One total rate's distribution."""
        return self.each.marginal(name)

    def draw(self, size: int, rng: np.random.Generator) -> NDArray:
        """Independent draws."""
        return solution_of(self.each).draw(size, rng)


class TotalsPosterior(Posterior):
    """The posterior of ``total_rate`` over ``shock``, in which all rates are independent."""

    _not_a_prior = (
        f"noisy_totals describes total rates, and here {_ORDER}. Pass ordered=True to it, which "
        f"rules that out and gives shock rates."
    )

    def component_reliability(self, t: ArrayLike | None = None) -> xr.DataArray:
        """The probability that each component outlives `t`, over ``component``."""
        return self._solution.each.component_reliability(self._times(t))[
            : len(self._solution.components)
        ]

    def reliability(self, t: ArrayLike | None = None) -> float:
        """Refuse, since these rates need not be those of any shock model."""
        raise InputError(
            f"the system's reliability needs shock rates, and here {_ORDER} (with probability "
            f"{1 - self.order_probability:.2g}). Pass ordered=True to noisy_totals."
        )

    unreliability = reliability

    @cached_property
    def order_probability(self) -> float:
        """The probability that every total rate is at least the common rates within it.

        It is a mean over 8,192 evenly spread quantiles of the common rates, good to about 1e-4.
        """
        names, own = self._solution.names, len(self._solution.components)
        size = 2**_QUANTILE_BITS
        cells = qmc.Sobol(len(names) - own, scramble=False).random(size) + 0.5 / size
        common = [self.marginal(n).ppf(q) for n, q in zip(names[own:], cells.T, strict=True)]
        least = self._solution.summed[:own, own:] @ common
        above = [self.marginal(n).sf(x) for n, x in zip(names[:own], least, strict=True)]
        return float(np.prod(above, axis=0).mean())


@reliabilities.register
def _reliabilities(posterior: TotalsPosterior, mission_time: float | None) -> Reliabilities:
    return Reliabilities(
        solution_of(posterior).components, True, "the reliabilities are independent."
    )


class _Ordered(ExpertSolution):
    """The shock rates, where every total rate holds its common rates."""

    def __init__(self, system: System, reports: TotalReports, route: Route) -> None:
        super().__init__(as_problem(system, reports.gammas), _likelihood(system, reports), route)
        self._free = _free_totals(system, reports)
        self.order_probability = min(1, math.exp(self.log_evidence - self._free.log_evidence))

    def draw(self, size: int, rng: np.random.Generator) -> NDArray:
        if self.order_probability < _LEAST_ORDERED:
            return super().draw(size, rng)
        return ordered_draws(lambda n: self._free.draw(n, rng), self._free.summed, size)


class OrderedPosterior(ExpertPosterior):
    """The posterior of the shock rates, where every total rate holds its common rates."""

    @property
    def order_probability(self) -> float:
        """The probability that the total rates would be in order, if that were not required."""
        return self._solution.order_probability


def noisy_totals(
    system: System,
    reports: Mapping[str, Any] | pd.DataFrame,
    observations: int | Panel,
    prior: GammaPrior | Mapping[str, GammaPrior],
    *,
    precision: float | Mapping[str, float],
    noise: NoiseLaw = "gamma",
    ordered: bool = False,
    mission_time: float | None = None,
    max_points: int = MAX_POINTS,
) -> TotalsPosterior | OrderedPosterior:
    """The true posterior of ``models.experts.noisy_totals(...)``, by quadrature.

    Returns
    -------
    Posterior
        With `ordered`, or without common shocks: that of the shock rates, as from `exact.autopsy`.
        Its ``log_evidence`` is for the reports together with the ordering. Otherwise that of
        ``total_rate`` over ``shock``, which has ``component_reliability(t)`` but no system
        reliability, and is no prior. Both have ``order_probability``.

    See Also
    --------
    models.experts.noisy_totals : The model, and its arguments.
    experts.mtp2 : Whether the reliabilities are MTP2.

    References
    ----------
    J. Gåsemyr and B. Natvig (1992), Expert opinions in Bayesian estimation of system reliability in
    a shock model: the MTP2 connection, sections 4 and 5.

    Examples
    --------
    >>> import shockbayes as sb
    >>> prior = sb.GammaPrior(2, 10)
    >>> posterior = noisy_totals(sb.System("A"), {"A": 30}, 2, prior, precision=10)
    >>> posterior.mean().round(2).item()
    0.11
    """
    checked = as_total_reports(system, reports, observations, prior, precision, noise, ordered)
    if checked.gives_shock_rates:
        return OrderedPosterior(
            _Ordered(system, checked, Route(max_points=max_points)), mission_time
        )
    return TotalsPosterior(_free_totals(system, checked), mission_time)


def ordered_draws(totals: Callable[[int], NDArray], summed: NDArray, size: int) -> NDArray:
    """Shock rates as ``(draw, shock)``, from those draws of the total rates that are in order."""
    found, tried = np.empty((0, len(summed))), 0
    others = (summed & ~np.eye(len(summed), dtype=bool)).T
    while len(found) < size:
        if tried > 1e6 * (len(found) + 1):
            raise TooLargeError("these total rates are almost never in order. Sample with fit().")
        drawn = totals(min(2 * size + tried + 8, 100_000))
        rates, tried = drawn - drawn @ others, tried + len(drawn)
        found = np.vstack([found, rates[(rates >= 0).all(axis=1)]])
    return found[:size]


def _free_totals(system: System, reports: TotalReports) -> Totals:
    alone = replace(reports, summed=np.eye(len(system.shocks), dtype=bool))
    experts = _likelihood(System(series(*system.shocks)), alone)
    each = ExpertPosterior(ExpertSolution(as_problem(experts.system, reports.gammas), experts))
    return Totals(each, system.components, reports.summed)


def _likelihood(system: System, reports: TotalReports) -> ExpertLikelihood:
    """Each report's density, with its total rate's prior moved onto the shock rates in that sum."""
    likelihood, size = ExpertLikelihood(system), reports.observations
    columns = reports.gammas.items(), reports.totals, reports.noise.precision, reports.summed
    for (name, gamma), total, precision, members in zip(*columns, strict=True):
        names = tuple(shock for shock, member in zip(system.shocks, members, strict=True) if member)
        noise = replace(reports.noise, precision=precision)
        fine, coarse = (_times(gamma, total, size, noise, coarse) for coarse in (False, True))
        least, top = fine[0][0], fine[1].max()
        power = gamma.shape - 1 + size if len(names) > 1 else 0
        likelihood.add(name, size - power, least, top)
        for common in names[1:]:
            likelihood.add(common, 0, gamma.rate + least)
        coarser: Opinion = exponentials(names, coarse[1] - top, coarse[0] - least, power)
        likelihood.opinions.append(
            exponentials(names, fine[1] - top, fine[0] - least, power, coarser)
        )
    return likelihood


def _times(
    gamma: GammaPrior, report: float, size: int, noise: Noise, coarse: bool
) -> tuple[NDArray, NDArray]:
    """A trapezoid rule in the log of the true total time t: the times, and their log weights.

    The report's density is ``φ ** size * Σ weight * exp(-φ * t)``, over a range of rates φ that
    reaches far beyond the posterior's on either side.
    """
    precision = float(noise.precision)
    reach = 2 * gamma.shape + size + precision + 60
    log_highest = 2 * math.log(reach) - math.log(precision)  # in units of 1 / report
    log_lowest = -math.log1p(gamma.rate / report) - 12
    log_lowest -= min(_DEPTH / (gamma.shape + min(size, precision)), 280)
    first = math.log(precision / reach) - 3
    if noise.law == "lognormal":  # whose tails are longer, until the prior's rate cuts them off
        spread = math.sqrt(2 * _DEPTH) * (sigma := float(noise.sigma))
        far = min(2 * gamma.shape * sigma**2 + spread, math.log(100 * report / gamma.rate))
        log_highest, log_lowest = max(log_highest, math.log(reach) + far), log_lowest - spread
        first = min(0, math.log(size) - log_highest) - spread
    step = (0.85 if coarse else 0.8) / math.sqrt(2.3 * reach)
    y = np.arange(first, math.log(size + 200) - log_lowest + 1, step)
    logs = size * y + noise.log_density(-y)
    high, low = (logs - np.exp(y + log_rate) for log_rate in (log_highest, log_lowest))
    depth = _DEPTH - 10 * coarse
    kept = slice(
        (high > high.max() - depth).argmax(), np.flatnonzero(low > low.max() - depth)[-1] + 1
    )
    constant = math.log(step) + (size - 1) * math.log(report) - math.lgamma(size)
    return report * np.exp(y[kept]), logs[kept] + constant
