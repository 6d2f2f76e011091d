"""Weighted points from the posterior of any `Problem`."""

import math
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from shockbayes.evidence.problem import Problem
from shockbayes.exact.importance.blocks import Blocks
from shockbayes.exact.importance.proposal import Proposal
from shockbayes.exact.importance.sample import REPLICATES, Sample
from shockbayes.exact.importance.sampler import Advance, accuracy_of, solve
from shockbayes.exact.importance.target import Coordinates, natural
from shockbayes.exact.routes import Route

_MOST_VALUES, _MOST_POINTS = 6e7, 4e6
_QUIET_SECONDS = 3

_libraries = cache(ThreadpoolController)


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
