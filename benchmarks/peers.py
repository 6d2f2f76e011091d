"""Race `fit` against the same model written by hand in PyMC and in Stan, on simulated records.

Needs ``pip install pystan`` and a C++ compiler, and takes about 15 minutes. Each contender
runs twice in a new process, first with empty caches. ``--write`` puts the table in the manual.
"""

import contextlib
import io
import multiprocessing
import os
import re
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import arviz as az
import by_hand
import cases
import numpy as np
import pymc as pm
import xarray as xr
from numpy.typing import NDArray

import shockbayes as sb

PAGE = Path(__file__).parents[1] / "docs/performance.md"
PRIOR = sb.GammaPrior(2, 4)
CONTENDERS = "shockbayes", "PyMC by hand", "Stan"
RACES = [("series_pair", 200), ("parallel_pair", 200), *(("eleven", n) for n in (20, 200, 1000))]
MOST_ERRORS = 5


class Run(NamedTuple):
    """One fit, with draws as ``(chain, draw, rate)``."""

    seconds: float
    draws: NDArray
    divergences: int

    def each(self, statistic: object) -> NDArray:
        """An ArviZ statistic of each rate."""
        return statistic(xr.Dataset({"x": (("chain", "draw", "rate"), self.draws)}))["x"].values


def run(contender: str, case: str, count: int, seed: int) -> Run:
    """Four chains of 1,000 + 1,000, with each library's own defaults otherwise."""
    import stan
    from httpstan.services_stub import executor

    system, rates = getattr(cases, case)()
    records = system.simulate_autopsy(rates, count, rng=0)
    table = None if contender == "shockbayes" else by_hand.terms(system, records)
    options, start = {"random_seed": seed, "progressbar": False}, time.perf_counter()
    if contender == "Stan":
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            model = stan.build(by_hand.STAN, by_hand.for_stan(table, PRIOR), random_seed=seed)
            fit = model.sample(num_chains=4, num_warmup=1000, num_samples=1000)
        draws, diverged = fit["rate"].reshape(-1, 1000, 4).T, fit["divergent__"]
    else:
        if contender == "shockbayes":
            fit = sb.fit(sb.models.autopsy(system, records, PRIOR), **options)
        else:
            model = by_hand.in_pymc(table, PRIOR)
            fit = pm.sample(model=model, chains=4, nuts_sampler="nutpie", quiet=True, **options)
        draws, diverged = fit.posterior["rate"].values, fit.sample_stats["diverging"].values
    seconds = time.perf_counter() - start
    executor.shutdown()  # or this process would wait for Stan's idle workers for ever
    return Run(seconds, draws, int(diverged.sum()))


def cold_and_warm(contender: str, case: str, count: int) -> list[Run]:
    """Two runs that share their caches and nothing else."""
    runs = []
    with tempfile.TemporaryDirectory() as cache:
        os.environ.update(
            PYTENSOR_FLAGS=f"base_compiledir={cache}", NUMBA_CACHE_DIR=cache, XDG_CACHE_HOME=cache
        )
        for seed in (1, 2):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                runs.append(process.submit(run, contender, case, count, seed).result())
    return runs


def distance(first: Run, second: Run) -> float:
    """The largest difference of two posterior means, in Monte Carlo errors."""
    difference = first.draws.mean((0, 1)) - second.draws.mean((0, 1))
    return np.max(abs(difference) / np.hypot(first.each(az.mcse), second.each(az.mcse)))


def main() -> None:
    """Print the table."""
    heads = "System, records", "Contender", "Cold s", "Warm s", "ESS", "Divergences", "Our lead"
    lines, worst = [f"| {' | '.join(heads)} |", "| --- | --- |" + " ---: |" * 5], 0.0
    for case, count in RACES:
        runs = {contender: cold_and_warm(contender, case, count) for contender in CONTENDERS}
        ess = {name: np.mean([r.each(az.ess).min() for r in both]) for name, both in runs.items()}
        ours = runs["shockbayes"][1]
        for name, (cold, warm) in runs.items():
            worst = max(worst, distance(ours, warm))
            lead = ess["shockbayes"] / ours.seconds / (ess[name] / warm.seconds)
            race = f"{case.replace('_', ' ')}, {count:,}" if warm is ours else ""
            lines.append(
                f"| {race} | {name} | {cold.seconds:.1f} | {warm.seconds:.1f} | {ess[name]:,.0f} "
                f"| {warm.divergences} | {'' if warm is ours else f'{lead:.1f}'} |"
            )
            print(lines[-1], flush=True)
    print(f"The posterior means differ by at most {worst:.1f} Monte Carlo errors.")
    if worst > MOST_ERRORS:
        sys.exit("The contenders disagree.")
    if "--write" in sys.argv:
        old = re.escape(lines[0]) + r"(\n\|.*)*"
        PAGE.write_text(re.sub(old, "\n".join(lines), PAGE.read_text()))


if __name__ == "__main__":
    main()
