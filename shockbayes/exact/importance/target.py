"""A `Problem` in the coordinates in which it is sampled."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shockbayes.evidence.problem import Problem
from shockbayes.evidence.regression import group_scale
from shockbayes.exact.importance.proposal import Shear
from shockbayes.hazards.family import all_powers
from shockbayes.priors.gamma import GammaPrior
from shockbayes.priors.joint import Shares

_LOG_SHAPES = np.linspace(-4, 6, 81)
_LARGEST_LOG = 150.0  # the fourth power of such a value is still a double


class Coordinates:
    """Each rate's score ``shape * log(rate * T)`` at the oldest age T; then the free log shapes.

    A Weibull's score is its log cumulative hazard, which data fix whatever the shape. Last
    come any effects, rate by rate: the covariates' normals, the log spread, and a `GroupScale`.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self._free = problem, problem.prior.free_shapes
        self._rates, ages = len(problem.rate_names), problem.ages
        self.size = self._plain = self._rates + int(self._free.sum())
        self._effects, self._groups = problem.prior.effects, None
        if self._effects:
            if groups := len(self._effects.regression.groups):
                self._groups = group_scale(problem)
            self.size += self._rates * (len(self._effects.basis) + bool(groups) + groups)
        self._log_age = math.log(ages.max()) if len(ages) else 0.0
        self._start = replace(problem.prior, shares=tuple(map(_firmer, problem.prior.shares)))
        self._exposure = np.zeros(len(_LOG_SHAPES))
        if self._free.any() and len(ages):
            typical = np.quantile(ages / ages.max(), np.linspace(0, 1, min(len(ages), 1000)))
            self._exposure = len(ages) * (typical ** np.exp(_LOG_SHAPES)[:, None]).mean(axis=1)

    @property
    def work(self) -> float:
        """Roughly the cost of a point, in the units of `BatchedLikelihood.work`."""
        families, work = self.problem.prior.families, 1000.0 * self.size
        plain = not any(family.has_shape for family in families)
        work += sum(batch.work(exponential=plain) for batch in self.problem.batches)
        return work if all_powers(families) else 10 * work

    def parameters(self, points: NDArray) -> tuple[NDArray, NDArray, Any]:
        """The log rates and the shapes, as ``(point, rate_name)``; and any effects."""
        shape = np.tile(self.problem.prior.known_shapes, (len(points), 1))
        shape[:, self._free] = np.exp(points[:, self._rates : self._plain])
        scores, effects = points[:, : self._rates], None
        if self._effects:
            rest, first = points[:, self._plain :], len(basis := self._effects.basis)
            rest = rest.reshape(len(points), self._rates, -1)
            effects = rest[..., :first] @ basis
            if self._groups:
                spread = np.exp(rest[..., first : first + 1])
                own = self._groups.effects(rest[..., first + 1 :], spread)
                scores, effects = (
                    scores - self._groups.centre(own),
                    np.dstack([effects, spread, own]),
                )
        return scores / shape[:, : self._rates] - self._log_age, shape, effects

    def draw(self, count: int, rng: np.random.Generator) -> NDArray:
        """Points from where tempering starts."""
        log_rate, shape = self._start.draw(count, rng)
        scores = shape[:, : self._rates] * (log_rate + self._log_age)
        rest = np.empty((count, 0))
        if self._effects:
            drawn = self._effects.draw(count, self._rates, rng)
            effect, spread, own = self._effects.regression.split(drawn)
            rest = effect @ self._effects.scaling
            if self._groups:
                scores += self._groups.centre(own)
                rest = np.dstack([rest, np.log(spread), self._groups.point(own, spread)])
        return np.hstack([scores, np.log(shape[:, self._free]), rest.reshape(count, -1)])

    def log_terms(self, points: NDArray) -> tuple[NDArray, NDArray]:
        """The log density at the start, and the log of what the posterior has beyond that."""
        log_rate, shape, effects = self.parameters(points)
        log_prior = self.problem.prior.log_density(log_rate, shape)
        start = self._start.log_density(log_rate, shape) if self._start.shares else log_prior
        log_likelihood, at = np.full(len(points), -np.inf), log_prior > -1e12
        stretch = np.log(shape[:, : self._rates]).sum(axis=1)
        if self._effects:
            stretch -= self._effects.log_density(effects)
            stretch -= self._rates * len(self._effects.basis) * math.log(self._effects.width)
            if self._groups:
                spread = self._effects.regression.split(effects)[1]
                stretch -= self._groups.log_jacobian(spread).sum(axis=1)
            effects = effects[at]
        log_likelihood[at] = self.problem.log_likelihood(log_rate[at], shape[at], effects)
        return start - stretch, log_likelihood + (log_prior - start)

    def shear(self, power: float) -> Shear:
        """Turns a score into the log of the events expected, which is all but free of the shape."""
        return _Shear(self._free[: self._rates], np.log(3 + power * self._exposure))

    def values(self, points: NDArray) -> NDArray:
        """The rates, the free shapes and any effects."""
        with np.errstate(all="ignore"):
            log_rate, shape, effects = self.parameters(points)
        values = natural(log_rate, self.problem.prior.free_values(shape))
        if effects is None:
            return values
        return np.hstack(
            [values, np.nan_to_num(effects).clip(-1e60, 1e60).reshape(len(points), -1)]
        )


def natural(log_rate: NDArray, shape: NDArray) -> NDArray:
    """Rates beside shapes. Points without weight may be wild, and are tamed."""
    logs = np.nan_to_num(log_rate, nan=-np.inf)
    return np.hstack([np.exp(np.minimum(logs, _LARGEST_LOG)), np.minimum(shape, 1e60)])


def _firmer(part: Shares) -> Shares:
    """A vague total moves many rates as one, which a copula follows badly. Data soon firm it."""
    total, shape = part.total, min(len(part.names) / 4, 4)
    if isinstance(total, GammaPrior) and total.shape < shape and shape > 1:
        return replace(part, total=GammaPrior(shape, shape / total.mean))
    return part


class _Shear:
    def __init__(self, free: NDArray, heights: NDArray) -> None:
        self._at, self._rates, self._heights = np.flatnonzero(free), len(free), heights

    def __call__(self, points: NDArray) -> NDArray | float:
        if not len(self._at):
            return 0.0
        result = np.zeros(points.shape)
        log_shapes = points[self._rates :][: len(self._at)]  # any odds of fractions follow
        result[self._at] = np.interp(log_shapes, _LOG_SHAPES, self._heights)
        return result
