"""Weights in independent replicates, whose spread is the error of what they give."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from shockbayes.exact.importance.proposal import effective_size

REPLICATES = 32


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
