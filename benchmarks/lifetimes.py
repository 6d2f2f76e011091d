"""How the Marshall-Olkin model's costs grow with the rows, on a simulated pair."""

import time
import timeit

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


def main() -> None:
    """Print the table."""
    tables = {n: PAIR.simulate_lifetimes(RATES, n, rng=0, censor_at=1) for n in (1000, 100_000)}
    costs = pd.Series({rows: microseconds(table) for rows, table in tables.items()})
    print(pd.DataFrame({"µs a gradient": costs, "ratio": costs / costs.iloc[0]}).round(2))

    complete, build = PAIR.simulate_lifetimes(RATES, 1000, rng=0), sb.exact.marshall_olkin
    start = time.perf_counter()
    exact = build(PAIR, complete, PRIOR)
    print(f"exact, 1,000 rows: {exact.method} in {time.perf_counter() - start:.2f} s")


if __name__ == "__main__":
    main()
