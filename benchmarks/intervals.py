"""What an interval costs beside a known time: value and gradient, on records of `eleven`.

Every record has bounds of its own, so none are merged.
"""

import time
import timeit

import numpy as np
import pandas as pd
from cases import eleven
from kernel import RECORDS, call


def main() -> None:
    """Print the table."""
    system, rates = eleven()
    logs = np.log(list(rates.values()))
    known = system.simulate_autopsy(rates, RECORDS, rng=0)

    def between(ratio: float, status: str) -> pd.DataFrame:
        upper = known["time"] * min(ratio, 1e6) ** 0.5 if ratio < np.inf else 2 * known["time"]
        return known.drop(columns="time").assign(lower=upper / ratio, upper=upper, status=status)

    tables = {"known time": known, "inspection, ratio 4": between(4, "found failed")}
    tables |= {f"integral, ratio {r:g}": between(r, "failed") for r in (1.1, 4, 100, 1e6, np.inf)}
    columns = {}
    for family, shapes in ("exponential", []), ("Weibull 1.5", [np.full(len(logs), 1.5)]):
        calls = {name: call(system, table, True, logs, *shapes) for name, table in tables.items()}
        # They take turns, so that a busy moment on the machine hits all alike.
        turns = [
            {name: timeit.timeit(c, timer=time.thread_time, number=2) for name, c in calls.items()}
            for _ in range(51)
        ]
        cost = 1e9 * pd.DataFrame(turns).median() / 2 / RECORDS
        columns |= {(family, "ns"): cost.round(), (family, "ratio"): (cost / cost.iloc[0]).round(1)}
    print(pd.DataFrame(columns))


if __name__ == "__main__":
    main()
