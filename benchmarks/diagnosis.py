"""The cost of `diagnose` in gradients a draw, and that of `forecast` for a million units."""

import time
import timeit
from collections.abc import Callable
from functools import partial

import numpy as np
from cases import eleven

import shockbayes as sb
from shockbayes.circuits.integrals import integrate
from shockbayes.circuits.kernel import evaluate
from shockbayes.evidence.autopsies import as_autopsies
from shockbayes.hazards.registry import as_families
from shockbayes.hazards.tables import tabulated

DRAWS = 4000


def seconds(call: Callable, number: int = 1) -> float:
    """The least CPU time of two tries."""
    return min(timeit.repeat(call, timer=time.process_time, number=number, repeat=2)) / number


def main() -> None:
    """Print CPU seconds, for simulated records and Weibull draws."""
    system, rng = eleven()[0], np.random.default_rng(0)
    size = DRAWS, len(system.rate_names)
    hazards = sb.Hazards(rng.gamma(20, 0.01, size), "weibull", rng.gamma(26, 0.05, size))
    full = system.simulate_autopsy(dict.fromkeys(system.rate_names, 0.2), 100, rng=1)
    between = full.assign(lower=0.8 * full["time"], upper=full["time"]).drop(columns="time")
    tables = {
        "full autopsies": full,
        "stopped in an interval": between[:20],
        "nothing inspected": full[["time"]][:20],
        "found failed": between.assign(status="found failed")[:20],
    }
    for name, table in tables.items():
        records = as_autopsies(table, system)
        point = np.log(hazards.rate[:1]), hazards.shape[:1], np.ones(len(table))
        gradient = partial(evaluate, *point, records.program)
        if records.integrated:
            families = tabulated(as_families("weibull", system.rate_names))
            gradient = partial(integrate, *point, records.integral_program, *families)
        own = seconds(partial(sb.reliability.diagnose, system, table, hazards))
        ratio = own / DRAWS / seconds(gradient, 200)
        print(f"diagnose  {name:24}{len(table):4} records{own:6.2f} s{ratio:6.0f} gradients a draw")
    fleets = {
        "as counts at 25 ages": {"ages": np.linspace(0, 1, 25), "counts": 40_000},
        "each of its own age": {"ages": rng.uniform(0, 1, 10**6)},
    }
    for name, fleet in fleets.items():
        own = seconds(partial(sb.reliability.forecast, system, hazards, horizon=0.1, **fleet))
        print(f"forecast  a million units {name:24}{own:6.2f} s")


if __name__ == "__main__":
    main()
