"""How the Marshall-Olkin model's costs grow with the rows, on a simulated pair."""

import time
import timeit
from collections.abc import Iterator

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt

import shockbayes as sb

PAIR = sb.System(sb.parallel("A", "B"), {"both": ["A", "B"]})
RATES, PRIOR = {"A": 1.0, "B": 2.0, "both": 0.5}, sb.GammaPrior(1, 1)


def microseconds(lifetimes: pd.DataFrame) -> float:
    """One compiled call for the log density that the sampler sees, and its gradient."""
    model = sb.models.marshall_olkin(PAIR, lifetimes, PRIOR)
    logp, [logs] = model.logp(), model.value_vars
    compiled = pytensor.function(
        [logs], [logp, pt.grad(logp, logs)], mode="NUMBA", trust_input=True
    )
    compiled(point := np.zeros(3))
    return 1e6 * min(timeit.repeat(lambda: compiled(point), number=1000, repeat=15)) / 1000


def rows() -> Iterator[dict[str, str]]:
    """The gradient at two sizes, and the exact posterior."""
    for count in 1000, 100_000:
        table = PAIR.simulate_lifetimes(RATES, count, rng=0, censor_at=1)
        yield {"What": f"A gradient, {count:,} rows", "Time": f"{microseconds(table):.1f} µs"}
    complete, build = PAIR.simulate_lifetimes(RATES, 1000, rng=0), sb.exact.marshall_olkin
    start = time.perf_counter()
    build(PAIR, complete, PRIOR)
    seconds = time.perf_counter() - start
    yield {"What": "The exact posterior, 1,000 rows", "Time": f"{seconds:.1f} s"}
