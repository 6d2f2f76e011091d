"""Weighted points: their Monte Carlo error, and the distribution of one quantity."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr, ndtri

from shockbayes.errors import InputError
from shockbayes.exact.importance.proposal import effective_size

REPLICATES = 32

_MOST_KNOTS = 4001


@dataclass(frozen=True, eq=False)
class Sample:
    """The weights of points, one replicate after another. Their mean estimates an integral."""

    log_weights: NDArray

    @cached_property
    def weights(self) -> NDArray:
        """The weights, adding up to one."""
        weights = np.exp(self.log_weights - self.log_weights.max())
        return weights / weights.sum()

    @property
    def effective_size(self) -> float:
        """How many independent draws the weights are worth."""
        return effective_size(self.weights)

    @property
    def log_integral(self) -> float:
        """The log of the mean weight."""
        return float(self.log_weights.max() - math.log(self.weights.max() * len(self.weights)))

    @property
    def integral_error(self) -> float:
        """The relative standard error of the mean weight."""
        return float(standard_error(self.weights.reshape(REPLICATES, -1).sum(axis=1)))

    def choose(self, size: int, rng: np.random.Generator) -> NDArray:
        """The numbers of points drawn by weight."""
        return rng.choice(len(self.weights), size, p=self.weights)

    def average(self, values: NDArray) -> tuple[NDArray, NDArray]:
        """The mean over the first axis, which is that of the points, and its standard error."""
        weights = self.weights.reshape(REPLICATES, 1, -1)
        sums = (weights @ values.reshape(REPLICATES, weights.shape[2], -1))[:, 0]
        mean = sums.sum(axis=0)
        error = standard_error(sums - weights.sum(axis=2) * mean)
        return mean.reshape(values.shape[1:]), error.reshape(values.shape[1:])

    @cached_property
    def pareto_k(self) -> float:
        """The shape of the weights' tail, by the method of Zhang and Stephens (2009).

        Above 0.7 the largest weights hint at larger ones that were not drawn.
        """
        count = int(min(0.2 * len(self.weights), 3 * math.sqrt(len(self.weights))))
        tail = np.sort(np.partition(self.weights, -count - 1)[-count - 1 :])
        excess = tail[1:] - tail[0]
        if not (quartile := excess[count // 4]):
            return math.inf if tail[-1] > 2 * tail[0] else 0.0
        grid = np.arange(30 + math.isqrt(count)) + 0.5
        thetas = 1 / excess[-1] + (1 - np.sqrt(len(grid) / grid)) / (3 * quartile)
        shapes = np.log1p(-np.outer(thetas, excess)).mean(axis=1)
        profile = count * (np.log(-thetas / shapes) - shapes)
        theta = np.average(thetas, weights=np.exp(profile - profile.max()))
        return float(np.log1p(-theta * excess).mean())


def standard_error(parts: NDArray) -> NDArray:
    """The standard error of a sum over the replicates, which are the first axis."""
    return math.sqrt(REPLICATES) * parts.std(axis=0, ddof=1)


class WeightedMarginal:
    """A positive quantity from its logs, or a `signed` one from its values.

    The methods take numbers or arrays, as SciPy's do.
    It knows nothing beyond its points: far tails are rough, and then zero.
    """

    def __init__(self, logs: NDArray, weights: NDArray, *, signed: bool = False) -> None:
        self._signed = signed
        order = np.argsort(logs)
        below = weights[order].cumsum() - weights[order] / 2
        self._levels = ndtr(np.linspace(-5.5, 5.5, _MOST_KNOTS))
        self._logs, self._size = (
            np.interp(self._levels, below, logs[order]),
            effective_size(weights),
        )

    def cdf(self, x: ArrayLike) -> Any:
        """The probability that it is at most `x`."""
        return np.interp(self._log(x), self._logs, self._levels, 0, 1)[()]

    def sf(self, x: ArrayLike) -> Any:
        """The probability that it exceeds `x`."""
        return 1 - self.cdf(x)

    def ppf(self, q: ArrayLike) -> Any:
        """The quantile function."""
        level = np.asarray(q, float)
        if not ((level >= 0) & (level <= 1)).all():
            raise InputError(f"a quantile needs a probability from 0 to 1, not {q!r}.")
        logs = np.interp(level, self._levels, self._logs)
        logs = np.select([level == 0, level == 1], [-np.inf, np.inf], logs)
        with np.errstate(over="ignore"):
            return (logs if self._signed else np.exp(logs))[()]

    def pdf(self, x: ArrayLike) -> Any:
        """The density, as the slope of a smooth curve through some of the quantiles."""
        logs, (low, *_, high) = self._log(x), self._score.x
        u = np.clip(logs, low, high)
        exponent = -(self._score(u) ** 2) / 2 - (0 if self._signed else u)
        density = self._score(u, 1) * np.exp(exponent) / np.sqrt(2 * np.pi)
        return np.where((logs < low) | (logs > high), 0, density)[()]

    @cached_property
    def _score(self) -> PchipInterpolator:
        """The normal score as a function of the log, with knots wherever chance is no excuse."""
        scores = np.linspace(1, -1, 97) * ndtri(1 / (self._size + 2))
        logs = np.interp(ndtr(scores), self._levels, self._logs)
        logs, at = np.unique(logs if self._signed else np.maximum(logs, -700), return_index=True)
        levels, kept = ndtr(scores := scores[at]), np.arange(len(at)) % 16 == 0
        kept[-1], errors = True, np.sqrt(levels * (1 - levels) / self._size)
        while True:
            curve = PchipInterpolator(logs[kept], scores[kept])
            misses = abs(ndtr(curve(logs)) - levels) / errors
            if misses.max() < 2:
                return curve
            kept[misses.argmax()] = True

    def _log(self, x: ArrayLike) -> NDArray:
        x = np.asarray(x, float)
        with np.errstate(divide="ignore"):
            return x if self._signed else np.log(np.maximum(x, 0))
