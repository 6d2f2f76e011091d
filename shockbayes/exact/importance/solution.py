"""The posterior of rates and shapes, as weighted points."""

import logging
import zlib
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from shockbayes.errors import Message, Option, Phrase, listing, sentence
from shockbayes.evidence.failure_modes import interchangeable_modes, ordered_points, ordering_note
from shockbayes.evidence.problem import Problem
from shockbayes.exact.importance.marginal import WeightedMarginal
from shockbayes.exact.importance.points import WeightedPoints, progress, weighted_points
from shockbayes.exact.importance.sample import REPLICATES, standard_error
from shockbayes.exact.importance.target import natural
from shockbayes.exact.posterior import Solution
from shockbayes.hazards import fits
from shockbayes.hazards.draws import HazardDraws
from shockbayes.hazards.regression import EFFECT
from shockbayes.numerics.logs import log

_log = logging.getLogger("shockbayes")


class SampledRates(Solution):
    """`values` has a column for each of `quantities`: the rates, free shapes and any effects."""

    method = "importance sampling"

    def __init__(self, problem: Problem, accuracy: float, most_work: float) -> None:
        prior, self.names = problem.prior, problem.rate_names
        with progress() as advance:
            points = weighted_points(problem, accuracy, _seed(problem), most_work, advance)
        self.ordered_modes = interchangeable_modes(problem)
        if self.ordered_modes:
            point = points.log_rate, points.shape, points.effects
            log_rate, shape, effects = ordered_points(self.ordered_modes, prior, *point)
            points = replace(points, log_rate=log_rate, shape=shape, effects=effects)
        for names in self.ordered_modes:
            _log.warning("%s", ordering_note(names))
        self.families, self.regression = prior.families, prior.regression
        self.posterior = problem.as_prior(points.log_integral)
        self.log_evidence = points.log_integral - problem.log_evidence
        self._summarize(points)
        self.shortfall = ""
        if not points.accuracy <= accuracy:
            self.shortfall = Message(
                f"importance sampling stopped at its limit with errors of {points.accuracy:.2g} "
                f"posterior sd, short of {accuracy:g}. Raise ",
                Option("max_points"),
                Phrase(", or allow more with accuracy=", ""),
                ".",
            )
            _log.warning(sentence(self.shortfall))

    def at(self, conditions: Any) -> "SampledRates":
        """The rates and shapes under some conditions."""
        log_rate = log(fits.rates_at(self.dataset(), conditions).values)
        result = copy(self)
        result.regression = None
        vars(result).pop("cov", None)
        result._summarize(replace(self.points, log_rate=log_rate, effects=None))  # noqa: SLF001
        return result

    def dataset(self, at: NDArray | slice = slice(None)) -> xr.Dataset:
        """These points of a `regression`, as the variables of a fit."""
        rate = self.labelled(natural(self.points.log_rate[at], self.points.shape[at, :0]))
        rate = fits.with_shapes(rate, self.families, shape := self.points.shape[at])
        assert self.regression
        assert self.points.effects is not None
        return fits.with_effects(rate, shape, self.regression, self.points.effects[at])

    def _summarize(self, points: WeightedPoints) -> None:
        prior, self.points = self.posterior.prior, points
        self.shapes = prior.free_names
        families = dict(zip(self.names, self.families, strict=True))
        self.attrs = fits.marks_of(families, self.regression)
        effects = fits.effects_by_name(self.dataset()) if self.regression else {}
        self.quantities = (*self.names, *self.shapes, *effects)
        self.signed = {name for name in effects if name.startswith(EFFECT)}
        plain = natural(points.log_rate, prior.free_values(points.shape))
        self.values = np.column_stack([plain, *(np.minimum(x, 1e60) for x in effects.values())])
        self.means, mean_errors = points.average(self.values)
        sizes = points.weights @ abs(self.values) + 1e-300
        squares, errors = points.average(((self.values - self.means) / sizes) ** 2)
        self.sds = sizes * np.sqrt(squares)
        self.mean, self._marginals = self.means[: len(self.names)], dict[str, WeightedMarginal]()
        relative = np.maximum(mean_errors / sizes, errors / squares / 2)
        if vague := [n for n, error in zip(self.quantities, relative, strict=True) if error > 0.25]:
            _log.warning(
                "The posterior of %s has so long a tail that its mean and sd mean little, and may "
                "be infinite. Quote medians, intervals and reliabilities, which are sound.",
                listing(vague),
            )
        self.error = max(float(relative.max()), points.integral_error)

    @property
    def sd(self) -> NDArray:
        """The rates' standard deviations."""
        return self.sds[: len(self.names)].copy()

    @cached_property
    def cov(self) -> NDArray:  # type: ignore[override]
        """The rates' covariance matrix."""
        return self.correlations(self.values[:, : len(self.names)])[0] * np.outer(self.sd, self.sd)

    def correlations(self, values: NDArray) -> tuple[NDArray, NDArray]:
        """Those of some columns of values at the points, and their standard errors."""
        centred = values / (self.points.weights @ abs(values) + 1e-300)
        centred -= self.points.weights @ centred
        centred *= np.sqrt(self.points.weights)[:, None]
        centred /= np.linalg.norm(centred, axis=0)
        sums = np.array([part.T @ part for part in np.split(centred, REPLICATES)])
        result, squares = sums.sum(axis=0), sums.diagonal(axis1=1, axis2=2)
        return result, standard_error(sums - result * (squares[:, None] + squares[..., None]) / 2)

    def noise(self, name: str, cuts: NDArray) -> tuple[float, NDArray]:
        """A quantity's kurtosis, and the errors of its score, its square and its `cdf` at cuts."""
        values = self.values[:, (i := self.quantities.index(name))]
        scores = np.clip((values - self.means[i]) / self.sds[i], -1e70, 1e70)
        errors = self.points.average(np.column_stack([scores, scores**2, values[:, None] <= cuts]))
        return float(self.points.weights @ (scores**2) ** 2), errors[1]

    def marginal(self, name: str) -> WeightedMarginal:
        """One quantity's distribution."""
        if name not in self._marginals:
            i, points = self.quantities.index(name), self.points
            logs, signed = self.values[:, i], name in self.signed
            if not signed:
                logs = points.log_rate[:, i] if name in self.names else log(logs)
            self._marginals[name] = WeightedMarginal(logs, points.weights, signed=signed)
        return self._marginals[name]

    def draw(self, size: int, rng: np.random.Generator) -> NDArray:
        """The rates at points drawn by weight."""
        return self.hazards(self.points.choose(size, rng)).rate.values

    def hazards(self, at: NDArray | slice = slice(None)) -> HazardDraws:
        """The rates and shapes at these points."""
        rate = self.values[at, : len(self.names)]
        return HazardDraws.of(self.families, rate, self.points.shape[at])

    def settle(self, compute: Callable[[], Any]) -> float:
        """An average over the points, which more digits would not improve."""
        return float(compute())


def _seed(problem: Problem) -> int:
    """Made from the problem, so that it has one answer and does not share its luck with others."""
    draw = problem.prior.draw(1, np.random.default_rng(0))[0]
    figures = np.append(np.log(np.sort(problem.ages)), draw).astype(np.float32)
    return zlib.crc32(figures.tobytes())
