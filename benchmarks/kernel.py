"""The cost of the autopsy log-likelihood and its gradient, on simulated records of `eleven`."""

import time
import timeit

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
from cases import eleven

import shockbayes as sb

RECORDS = 1000


def nanoseconds(system: sb.System, records: pd.DataFrame, *point: np.ndarray) -> float:
    """A record's share of one compiled call at these log rates, and perhaps Weibull shapes."""
    symbols = [pt.tensor(shape=array.shape) for array in point]
    total = sb.likelihoods.autopsy_logp(system, records, pt.exp(symbols[0]), *symbols[1:]).sum()
    outputs = [total, *pt.grad(total, symbols)]
    compiled = pytensor.function(symbols, outputs, mode="NUMBA", trust_input=True)
    compiled(*point)
    seconds = np.median(timeit.repeat(lambda: compiled(*point), number=200, repeat=15)) / 200
    return 1e9 * seconds / len(records)


def main() -> None:
    """Print the table."""
    system, rates = eleven()
    records = system.simulate_autopsy(rates, RECORDS, rng=0)
    logs = np.log(list(rates.values()))
    costs = pd.Series(
        {
            "exponential": nanoseconds(system, records, logs),
            "Weibull": nanoseconds(system, records, logs, np.full(len(logs), 1.5)),
            "rates by record": nanoseconds(system, records, np.tile(logs, (RECORDS, 1))),
        }
    )
    print(pd.DataFrame({"ns a record": costs.round(), "ratio": (costs / costs.iloc[0]).round(2)}))

    start, names = time.perf_counter(), [f"c{i}" for i in range(30)]
    shocks = {"all": names, "left": names[:20], "right": names[10:], "odd": names[1::2]}
    large = sb.System(sb.k_of_n(15, *names), shocks)
    large.reliability(1, dict.fromkeys(large.rate_names, 0.1))
    print(
        f"15-of-30 with 4 common shocks, built and evaluated: {time.perf_counter() - start:.3f} s"
    )


if __name__ == "__main__":
    main()
