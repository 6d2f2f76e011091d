"""Weighted points from the posterior of any `Problem`."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from shockbayes.evidence.problem import Problem
from shockbayes.exact.importance.proposal import Proposal
from shockbayes.exact.importance.sample import Sample
from shockbayes.exact.importance.sampler import accuracy_of, solve
from shockbayes.exact.importance.target import Coordinates

ACCURACY = 0.01
MOST_WORK = 2.4e11  # about two minutes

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


def weighted_points(
    problem: Problem,
    accuracy: float,
    rng: np.random.Generator,
    most_work: float = MOST_WORK,
    advance: Callable[[float], None] = lambda _: None,
) -> WeightedPoints:
    """Points that give each mean to `accuracy` standard deviations, if `most_work` allows.

    They are worth about ``1 / accuracy ** 2`` independent draws. `TooLargeError` says that the
    work allowed does not even find the posterior.
    """
    target = Coordinates(problem)
    most = min(most_work / target.work, _MOST_VALUES / target.size, _MOST_POINTS)
    with _libraries().limit(limits=1, user_api="blas"):  # threads only slow such small products
        points, sample, proposal = solve(target, accuracy, rng, most, advance)
    points = np.where(sample.weights[:, None] > 1e-100, points, points[sample.weights.argmax()])
    reached = accuracy_of(sample, target.values(points))
    log_rate, shape = target.parameters(points)
    return WeightedPoints(sample.log_weights, log_rate, shape, reached, sample.pareto_k, proposal)


@contextmanager
def progress() -> Iterator[Callable[[float], None]]:
    """A function of the share done, which shows a bar at a terminal or notebook after a while."""
    from rich.console import Console
    from rich.progress import Progress

    console, begun = Console(stderr=True), time.monotonic()
    bar = Progress(*Progress.get_default_columns()[:3], console=console, transient=True)
    task = bar.add_task("Importance sampling", total=1)

    def advance(share: float) -> None:
        if (
            console.is_terminal or console.is_jupyter
        ) and time.monotonic() > begun + _QUIET_SECONDS:
            bar.update(task, completed=max(share, bar.tasks[0].completed))
            bar.start()

    try:
        yield advance
    finally:
        if bar.live.is_started:
            bar.stop()
