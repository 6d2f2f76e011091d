"""What the smallest and the largest fits cost, on simulated records. Each runs in a new process."""

import multiprocessing
import resource
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import cases
import numpy as np

import shockbayes as sb

EXAMPLES = Path(__file__).parents[1] / "examples"


def hundred() -> cases.Case:
    """25 stages in series, each 2-of-4; a shock for each stage, and five across the stages."""
    stages = [[f"c{stage}.{unit}" for unit in range(4)] for stage in range(25)]
    shocks = {f"stage {i}": stage[:3] for i, stage in enumerate(stages)}
    shocks |= {f"bus {i}": [stage[i % 4] for stage in stages[i::5]] for i in range(5)}
    system = sb.System(sb.series(*(sb.k_of_n(2, *stage) for stage in stages)), shocks)
    return system, {name: 0.5 if name in system.components else 0.02 for name in system.rate_names}


def example() -> str:
    """The first fit of the example, and a second on other records."""
    pumps, fit, autopsy = sb.read_system(EXAMPLES / "pumps.toml"), sb.fit, sb.models.autopsy
    first, seconds = sb.read_autopsy(EXAMPLES / "returns.csv", pumps.system), []
    rates = dict.fromkeys(pumps.system.rate_names, 1e-4)
    for records in (first, pumps.system.simulate_autopsy(rates, 40, rng=0)):
        start = time.perf_counter()
        fit(autopsy(pumps.system, records, pumps.prior), random_seed=1, progressbar=False)
        seconds.append(time.perf_counter() - start)
    return "example: {:.1f} s, and then {:.1f} s on new records".format(*seconds)


def large(case: Any, count: int) -> str:
    """Seconds to build the model and to fit it, and the peak memory."""
    system, rates = case()
    records = system.simulate_autopsy(rates, count, rng=0)
    fit, autopsy, times = sb.fit, sb.models.autopsy, [time.perf_counter()]
    model = autopsy(system, records, sb.GammaPrior(2, 4))
    times.append(time.perf_counter())
    idata = fit(model, random_seed=1, progressbar=False)
    build, sample = np.diff([*times, time.perf_counter()])
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return (
        f"{case.__name__}, {count:,} records: built in {build:.1f} s, fitted in {sample:.0f} s, "
        f"{gigabytes:.2f} GB, {int(idata.sample_stats['diverging'].sum())} divergences"
    )


def main() -> None:
    """Print a line for each. Each system runs once beforehand, to fill the caches."""
    for code in ("import shockbayes", "from shockbayes.cli import main; main(['--help'])"):
        start = time.perf_counter()
        subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)
        print(f"{code}: {time.perf_counter() - start:.2f} s")
    first: list[Any] = [(example,), (large, hundred, 1000), (large, cases.eleven, 1000)]
    jobs = first * 2 + [(large, cases.eleven, count) for count in (10_000, 100_000)]
    for number, job in enumerate(jobs):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            line = process.submit(*job).result()
        if number >= len(first):
            print(line, flush=True)


if __name__ == "__main__":
    main()
