"""The posterior of any `Problem`, as weighted points."""

import logging
import math
import sys
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from shockbayes.errors import Message, Option, Phrase, listing, sentence
from shockbayes.evidence.failure_modes import interchangeable_modes, ordered_points, ordering_note
from shockbayes.evidence.problem import Problem
from shockbayes.exact.importance.blocks import Blocks
from shockbayes.exact.importance.proposal import Proposal
from shockbayes.exact.importance.sample import REPLICATES, Sample, WeightedMarginal, standard_error
from shockbayes.exact.importance.sampler import Advance, accuracy_of, solve
from shockbayes.exact.importance.target import Coordinates, natural
from shockbayes.exact.posterior import Solution
from shockbayes.exact.routes import Route
from shockbayes.hazards import fits
from shockbayes.hazards.draws import HazardDraws
from shockbayes.hazards.regression import EFFECT
from shockbayes.numerics.logs import log

_MOST_VALUES, _MOST_POINTS = 6e7, 4e6
_QUIET_SECONDS = 3

_libraries = cache(ThreadpoolController)

_log = logging.getLogger("shockbayes")


@dataclass(frozen=True, eq=False)
class WeightedPoints(Sample):
    """Log rates and shapes as ``(point, rate_name)``, with `weights` that add up to one.

    `log_integral` is the log evidence of all the problem's batches and opinions.
    """

    log_rate: NDArray
    shape: NDArray
    accuracy: float
    """The largest standard error of a mean, in standard deviations. It may miss what was asked."""
    tail: float
    """Pareto's k, of the worst block."""
    proposal: Proposal | None = None
    """Over `Coordinates`, unless the problem was solved in blocks."""
    effects: NDArray | None = None
    """Those of a `Regression`."""


def weighted_points(
    problem: Problem,
    accuracy: float,
    seed: np.random.Generator | int,
    most_work: float = Route().most_work,
    advance: Advance = lambda _: None,
) -> WeightedPoints:
    """Points that give each mean to `accuracy` standard deviations, if `most_work` allows.

    They are worth about ``1 / accuracy ** 2`` independent draws. `TooLargeError` says that the
    work allowed does not even find the posterior.
    """
    # SciPy scrambles Sobol points from a generator's seed and not from its state, and some
    # generators have no seed. So the caller's generator only seeds a new one.
    rng = np.random.default_rng(seed if isinstance(seed, int) else seed.integers(2**63))
    with _libraries().limit(limits=1, user_api="blas"):  # threads only slow such small products
        if (blocks := Blocks(problem)).problems:
            return _in_blocks(problem, blocks, accuracy, rng, most_work, advance)
        return _at_once(problem, accuracy, rng, most_work, advance)


def _at_once(
    problem: Problem, accuracy: float, rng: np.random.Generator, most_work: float, advance: Advance
) -> WeightedPoints:
    target = Coordinates(problem)
    most = min(most_work / target.work, _MOST_VALUES / target.size, _MOST_POINTS)
    points, sample, proposal = solve(target, accuracy, rng, most, advance)
    points = np.where(sample.weights[:, None] > 1e-100, points, points[sample.weights.argmax()])
    reached = accuracy_of(sample, target.values(points))
    log_rate, shape, effects = target.parameters(points)
    return WeightedPoints(
        sample.log_weights, log_rate, shape, reached, sample.pareto_k, proposal, effects
    )


def _in_blocks(
    problem: Problem,
    blocks: Blocks,
    accuracy: float,
    rng: np.random.Generator,
    most_work: float,
    advance: Advance,
) -> WeightedPoints:
    """Under a shares prior, a rough first sweep tells each block what the others say."""
    free, count = problem.prior.free_shapes, len(blocks.problems)
    most = _MOST_VALUES / 2 / len(free)
    aims = [max(accuracy, 0.04)] * bool(blocks.tie) + [accuracy, accuracy / 1.7]
    for aim in aims:
        samples: list[WeightedPoints] = []
        span = 1.0 if aim <= accuracy else 0.2
        for own in blocks.problems:

            def step(share: float, done: int = len(samples), span: float = span) -> None:
                advance(span * (done + share) / count)

            samples.append(_at_once(own, max(aim, most**-0.5), rng, most_work / count, step))
        each = math.ceil(min(4 / aim**2, most) / REPLICATES)
        log_weights, log_rate, shape = blocks.join(samples, each, rng)
        reached = accuracy_of(
            Sample(log_weights), natural(log_rate, problem.prior.free_values(shape))
        )
        reached = max(reached, *(own.accuracy for own in samples))
        if reached <= accuracy or any(own.accuracy > aim for own in samples if aim <= accuracy):
            break
    return WeightedPoints(log_weights, log_rate, shape, reached, max(own.tail for own in samples))


@contextmanager
def progress() -> Iterator[Advance]:
    """Shows the share done at a terminal or in a notebook, once the run has proved long."""
    watched = bool(sys.stderr) and (sys.stderr.isatty() or "ipykernel" in sys.modules)
    begun, shown = time.monotonic(), -1

    def advance(share: float) -> None:
        nonlocal shown
        if watched and int(100 * share) > shown and time.monotonic() > begun + _QUIET_SECONDS:
            shown = int(100 * share)
            print(f"\rImportance sampling: about {shown}%", end="", file=sys.stderr, flush=True)

    try:
        yield advance
    finally:
        if shown >= 0:
            print(f"\r{'':32}\r", end="", file=sys.stderr, flush=True)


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
