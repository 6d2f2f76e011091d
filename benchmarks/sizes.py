"""How a fit's time and memory grow with the table, on simulated records."""

import resource
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import cases
import numpy as np
import pandas as pd
from runs import in_new_process

import shockbayes as sb
from shockbayes import fit, read_autopsy
from shockbayes.models import autopsy

REPEATS = 3


def hundred() -> cases.Case:
    """25 stages in series, each 2-of-4; a shock for each stage, and five across the stages."""
    stages = [[f"c{stage}.{unit}" for unit in range(4)] for stage in range(25)]
    shocks = {f"stage {i}": stage[:3] for i, stage in enumerate(stages)}
    shocks |= {f"bus {i}": [stage[i % 4] for stage in stages[i::5]] for i in range(5)}
    system = sb.System(sb.series(*(sb.k_of_n(2, *stage) for stage in stages)), shocks)
    return system, {name: 0.5 if name in system.components else 0.02 for name in system.rate_names}


SIZES = {
    "2 of 3": (cases.vote, [1000, 100_000, 1_000_000]),
    "eleven": (cases.eleven, [1000, 10_000, 100_000]),
    "100 parts, 30 common shocks": (hundred, [1000]),
}


def simulate(case: Callable[[], cases.Case], count: int, path: Path) -> None:
    """Write the table."""
    system, rates = case()
    system.simulate_autopsy(rates, count, rng=0).to_csv(path, index=False)


def run(case: Callable[[], cases.Case], path: Path, seed: int) -> list[float]:
    """Seconds to read the file and to fit the DataFrame; the peak gigabytes; and divergences."""
    system, start = case()[0], time.perf_counter()
    read_autopsy(path, system)
    reading, table = time.perf_counter() - start, pd.read_csv(path)
    start = time.perf_counter()
    model = autopsy(system, table, sb.GammaPrior(2, 4))
    idata = fit(model, random_seed=seed, progressbar=False, log_likelihood=False)
    fitting, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return [reading, fitting, peak / 1e6, int(idata.sample_stats["diverging"].sum())]


def rows() -> Iterator[dict[str, str]]:
    """Medians of runs in new processes. One more comes first, to fill the caches."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "records.csv"
        for name, (case, counts) in SIZES.items():
            for count in counts:
                in_new_process(simulate, case, count, path)
                seeds = range(count > counts[0], REPEATS + 1)
                runs = np.array([in_new_process(run, case, path, s) for s in seeds][-REPEATS:])
                reading, fitting, peak, _ = np.median(runs, axis=0)
                if count == counts[0]:
                    smallest = fitting
                yield {
                    "System": name * (count == counts[0]),
                    "Records": f"{count:,}",
                    "Reading a CSV, s": f"{reading:.2f}",
                    "From the DataFrame, s": f"{fitting:.2f}",
                    "Over 1,000 records": f"{fitting / smallest:.1f}",
                    "Peak GB": f"{peak:.2f}",
                    "Divergences": f"{runs[:, 3].sum():.0f}",
                }
