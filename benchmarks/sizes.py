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
    for records in (first, pumps.system.simulate_autopsy([1e-4] * 3, 40, rng=0)):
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
    """Print a line for each. The example runs twice, so that the second finds warm caches."""
    for code in ("import shockbayes", "from shockbayes.cli import main; main(['--help'])"):
        start = time.perf_counter()
        subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)
        print(f"{code}: {time.perf_counter() - start:.2f} s")
    jobs: list[Any] = [(example,), (example,), (large, hundred, 1000)]
    for job in jobs + [(large, cases.eleven, count) for count in (1000, 10_000, 100_000)]:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            print(process.submit(*job).result(), flush=True)


if __name__ == "__main__":
    main()
