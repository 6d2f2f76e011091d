"""What `GammaWaits` gives, as averages over weighted points."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import exprel

from shockbayes.exact.importance.marginal import WeightedMarginal
from shockbayes.exact.importance.solution import SampledRates
from shockbayes.numerics.logs import log
from shockbayes.systems.shared_life import SharedLife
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
