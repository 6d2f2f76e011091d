"""What the speed benchmarks share: a timed fit, and a new process to make it in."""

import multiprocessing
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import arviz as az
import numpy as np
import xarray as xr
from numpy.typing import NDArray

MOST_ERRORS = 5


class Run(NamedTuple):
    """One fit, with draws as ``(chain, draw, parameter)``."""

    seconds: float
    draws: NDArray
    divergences: int

    def each(self, statistic: Callable[..., Any], **options: Any) -> NDArray:
        """An ArviZ statistic of each parameter."""
        draws = xr.Dataset({"x": (("chain", "draw", "parameter"), self.draws)})
        return statistic(draws, **options)["x"].values

    def ess(self, method: str) -> float:
        """The smallest effective sample size, "bulk" or "tail"."""
        tails = {"prob": (0.05, 0.95)} if method == "tail" else {}
        return self.each(az.ess, method=method, **tails).min()


def must_agree(first: Run, second: Run) -> None:
    """Stop if some posterior mean differs by more than Monte Carlo error allows."""
    difference = first.draws.mean((0, 1)) - second.draws.mean((0, 1))
    errors = np.max(abs(difference) / np.hypot(first.each(az.mcse), second.each(az.mcse)))
    if errors > MOST_ERRORS:
        raise SystemExit(f"Two fits disagree, by {errors:.1f} Monte Carlo errors.")


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """It shares only the caches on disk with earlier ones."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *arguments).result()
