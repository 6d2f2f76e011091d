"""What `exact` returns by importance sampling."""

import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from scipy.special import exprel

from shockbayes.errors import InputError, unknown, whole_number
from shockbayes.evidence.problem import Problem, problem_behind
from shockbayes.exact.importance.sample import WeightedMarginal
from shockbayes.exact.importance.solution import SampledRates
from shockbayes.exact.load_sharing import SharingPosterior
from shockbayes.exact.predictive import ShockPosterior, ShockPredictive
from shockbayes.exact.rates import RatePosterior
from shockbayes.exact.routes import Route
from shockbayes.hazards import fits
from shockbayes.hazards.draws import HazardDraws
from shockbayes.numerics.logs import log
from shockbayes.systems.cases import Cases
from shockbayes.systems.shared_life import SharedLife
from shockbayes.systems.system import wiring
from shockbayes.systems.wiring import Wiring


class WeightedWaits:
    """Each method is that of `GammaWaits`, in its closed form for known rates."""

    def __init__(self, solution: SampledRates) -> None:
        self._solution, self._weights = solution, solution.points.weights
        assert solution.posterior.sharing
        self.sharing, self.draw = solution.posterior.sharing, solution.draw
        self._rate = np.maximum(solution.hazards().rates, 1e-300)
        self._both = self._rate[0] + self._rate[1]

    def ratio(self, loaded: int, base: int) -> tuple[float, Any]:
        """The mean and the distribution of one rate over another."""
        logs = np.subtract(*self._solution.points.log_rate.T[[loaded, base]])
        mean = math.inf if self._diverges([base], 1) else self._weights @ np.exp(logs.clip(max=700))
        return mean, WeightedMarginal(logs, self._weights)

    def chance(self, system: Wiring, outcome: int, time: NDArray) -> NDArray:
        """That a new system is up or down at each time."""
        life = SharedLife(system, self.sharing, self._solution.hazards())
        return np.minimum(self._at(lambda t: life.probability(outcome, np.array(t)), time), 1)

    def log_pdf(self, first: int, early: NDArray, late: NDArray) -> NDArray:
        """The density of `first` failing at one time and its partner at a later one."""
        own, alone = self._rate[[first, 3 - first]]

        def density(x: float, y: float) -> NDArray:
            return own * alone * np.exp(-self._both * x - alone * (y - x))

        return log(self._at(density, early, late))

    def log_sf(self, first: int, early: NDArray, late: NDArray) -> NDArray:
        """The chance that each outlives its time."""
        return log(
            self._at(lambda x, y: np.exp(-self._both * y) + self._alone(first, x, y), early, late)
        )

    def marginal_pdf(self, i: int, time: NDArray) -> NDArray:
        """A component fails first, or after its partner."""
        own, alone = self._rate[[i, i + 2]]
        return self._at(
            lambda t: own * np.exp(-self._both * t) + alone * self._alone(1 - i, 0, t), time
        )

    def first_to_fail(self, i: int) -> float:
        """The chance of failing before the partner."""
        return float(self._weights @ (self._rate[i] / self._both))

    def moment(self, *powers: int) -> float:
        """Of the two lives, each to its power."""
        order, total = sum(powers), np.zeros(len(self._both))
        growths = [([0, 1], order), ([2], powers[0]), ([3], powers[1]), ([0, 1, 2, 3], order)]
        if any(self._diverges(*growth) for growth in growths):
            return math.inf
        for first in (0, 1):
            for k in range(powers[1 - first] + 1):
                ways = math.perm(powers[1 - first], k) * math.factorial(order - k)
                waits = self._both ** (k - order) / self._rate[3 - first] ** k
                total += self._rate[first] / self._both * ways * waits
        return float(self._weights @ total)

    def mgf(self, *s: float) -> float:
        """At arguments that are not positive."""
        orders = sum(self._rate[i] / (1 - s[1 - i] / self._rate[3 - i]) for i in (0, 1))
        return float(self._weights @ (orders / (self._both - sum(s))))

    def _alone(self, first: int, early: float, late: float) -> NDArray:
        """The chance that `first` fails between two times, and its partner outlives both."""
        a, b = self._both * (span := late - early), self._rate[3 - first] * span
        rest = np.exp(-self._both * early - np.minimum(a, b)) * exprel(-abs(a - b))
        return self._rate[first] * span * rest

    def _at(self, function: Callable[..., NDArray], *times: NDArray) -> NDArray:
        return np.vectorize(lambda *at: self._weights @ function(*at), otypes=[float])(*times)

    def _diverges(self, small: Sequence[int], power: int) -> bool:
        """Whether a mean is infinite, of what grows as this power when these rates go to zero.

        No average of points would show that, but the density's own power there does.
        """
        problem, mean = self._solution.posterior, self._solution.mean
        logs = np.log(mean) - np.outer([200, 300], np.isin(np.arange(len(mean)), small))
        shape = np.ones(logs.shape)
        near, far = problem.prior.log_density(logs, shape) + problem.log_likelihood(logs, shape)
        return power > 0 and near - far < 100 * power + 1e-6


class SampledPosterior(RatePosterior):
    """A posterior by Monte Carlo. `error` is a standard error, and `summary` lists the shapes."""

    @property
    def accuracy(self) -> float:
        """The largest standard error of a mean, in posterior standard deviations."""
        return self._solution.points.accuracy

    @property
    def pareto_k(self) -> float:
        """The shape of the weights' tail. Above 0.7, rare heavy points may have been missed."""
        return self._solution.points.tail

    def marginal(self, name: str) -> Any:
        """The distribution of a rate, or of a shape such as ``"weibull_shape[wear]"``."""
        if name not in self._solution.quantities:
            raise InputError(unknown("rate", name, self._solution.quantities))
        return self._solution.marginal(name)

    def rvs(self, size: int, *, rng: np.random.Generator | int | None = None) -> xr.DataArray:
        """Rates at points drawn by weight. Shapes come along, as coordinates named as in a fit."""
        return _draws(self._solution, size, np.random.default_rng(rng))

    def _moments(self) -> pd.DataFrame:
        known = self._solution
        index = pd.Index(known.quantities, name=known.dim)
        return pd.DataFrame({"mean": known.means, "sd": known.sds}, index)

    def __repr__(self) -> str:
        known, table = self._solution, super().__repr__().partition("\n")[2]
        short = ", short of what was asked" * bool(known.shortfall)
        return (
            f"Reference posterior ({self.method}, relative Monte Carlo error {self.error:.0e})\n"
            f"Means to {self.accuracy:.2g} sd{short}; Pareto k {self.pareto_k:.2f}\n{table}"
        )


class SampledPredictive(ShockPredictive):
    """The joint distribution of the component lifetimes in a new system."""

    _solution: Any

    def rvs(self, size: int, *, rng: np.random.Generator | int | None = None) -> pd.DataFrame:
        """A lifetime table of draws."""
        rng = np.random.default_rng(rng)
        return self._system.simulate_lifetimes(_draws(self._solution, size, rng), size, rng=rng)

    def _survival(self, until: dict[str, Fraction], powers: Any = None) -> Any:
        return self._solution.points.weights @ self._spared(until)

    def _density(self, until: dict[str, Fraction]) -> Any:
        result = self._spared(until)
        for name, rates in self._killers(until).items():
            time = max(float(until[name]), 1e-300)
            at, each = np.full(len(result), math.log(time)), np.arange(len(result))
            own = [self._by_rate[rate] for rate in rates]
            hazards = [h.growth(each, at) * np.exp(h.log_cumulative(each, at) - at) for h in own]
            result *= np.sum(hazards, axis=(0, 1))
        return self._solution.points.weights @ result

    def _spared(self, until: dict[str, Fraction]) -> NDArray:
        each = np.arange(len(self._solution.values))
        total = np.zeros(len(each))
        for shock, victims in self._system.shocks.items():
            if time := float(max(until[name] for name in victims)):
                own = self._by_rate[self._rate_of[shock]]
                total += own.at_times(each, np.full(len(each), time))[0]
        return np.exp(-total)

    @cached_property
    def _by_rate(self) -> dict[str, HazardDraws]:
        draws = self._solution.hazards()
        return {name: draws.only(i) for i, name in enumerate(self._solution.names)}


class SampledShocks(SampledPosterior, ShockPosterior):
    """The posterior of a system's shocks. It can be the ``prior`` for more records."""

    _predictive = SampledPredictive

    def _state(self, outcome: int, t: ArrayLike | None) -> Any:
        system, draws = wiring(self._system), self._solution.hazards()

        def chances(time: NDArray) -> NDArray:
            return Cases.at(system, draws, time).probability(system, outcome)

        return _average(self._solution, chances, self._times(t))


class SampledEffects(SampledPosterior):
    """The posterior of shocks with covariates, or in a fleet. It can be the next ``prior``.

    ``mean``, ``std`` and ``cov`` are those of the variable ``rate``. For answers, use `at`.
    """

    def at(self, conditions: Mapping[str, Any]) -> SampledShocks:
        """The posterior of the rates under these conditions, as `Hazards.from_fit` takes them."""
        return _AtConditions(self._solution.posterior.system, self._solution.at(conditions))

    def rvs(self, size: int, *, rng: np.random.Generator | int | None = None) -> xr.Dataset:  # type: ignore[override]
        """Points drawn by weight, as a Dataset of a fit's variables, for `Hazards.from_fit`."""
        size, rng = whole_number(size, "size", 0), np.random.default_rng(rng)
        return self._solution.dataset(self._solution.points.choose(size, rng))

    def reliability(self, *args: Any, **kwargs: Any) -> Any:
        """Refused: ask the result of `at`."""
        raise self._solution.regression.needs_at("posterior.at({}).reliability(t)")

    unreliability = component_reliability = reliability
    predictive = property(reliability)


class _AtConditions(SampledShocks):
    """The posterior of a system's shocks under given conditions."""


@problem_behind.register
def _refuse_as_prior(prior: _AtConditions) -> None:
    raise InputError("the result of at() cannot be a prior: give the posterior that it came from.")


class SampledSharing(SampledPosterior, SharingPosterior):
    """The posterior of load-sharing rates, under a prior that is not of independent gammas."""


def sampled_posterior(problem: Problem, route: Route) -> SampledPosterior:
    """The posterior of a problem, by importance sampling."""
    solution = SampledRates(problem, route.accuracy, route.most_work)
    if problem.prior.effects:
        return SampledEffects(solution)
    if problem.sharing:
        return SampledSharing(solution, WeightedWaits(solution))
    assert problem.system
    return SampledShocks(problem.system, solution)


def _average(solution: SampledRates, chances: Any, time: NDArray) -> Any:
    means = [solution.points.weights @ chances(np.array(t)) for t in time.flat]
    result = np.minimum(means, 1).reshape(time.shape)
    return result if result.ndim else float(result)


def _draws(solution: SampledRates, size: int, rng: np.random.Generator) -> xr.DataArray:
    drawn = solution.hazards(solution.points.choose(whole_number(size, "size", 0), rng))
    return fits.with_shapes(solution.labelled(drawn.rate.values), drawn.families, drawn.shape)
