"""What an interval costs beside a known time: value and gradient, on records of `eleven`.

Every record has bounds of its own, so none are merged.
"""

import time
import timeit
from collections.abc import Iterator

import numpy as np
import pandas as pd
from cases import eleven
from kernel import RECORDS, call


def rows() -> Iterator[dict[str, str]]:
    """One for each kind of interval."""
    system, rates = eleven()
    logs = np.log(list(rates.values()))
    known = system.simulate_autopsy(rates, RECORDS, rng=0)

    def between(ratio: float, status: str) -> pd.DataFrame:
        upper = known["time"] * min(ratio, 1e6) ** 0.5 if ratio < np.inf else 2 * known["time"]
        return known.drop(columns="time").assign(lower=upper / ratio, upper=upper, status=status)

    tables = {"known": known, "`found failed`, of any width": between(4, "found failed")}
    for ratio in 1.1, 4, 100, 1_000_000:
        tables[f"`failed`, with `upper` {ratio:,} times `lower`"] = between(ratio, "failed")
    tables["`failed`, from new"] = between(np.inf, "failed")
    columns = {}
    for family, shapes in ("Exponential", []), ("Weibull of shape 1.5", [np.full(len(logs), 1.5)]):
        calls = {name: call(system, table, True, logs, *shapes) for name, table in tables.items()}
        # They take turns, so that a busy moment on the machine hits all alike.
        turns = [
            {name: timeit.timeit(c, timer=time.thread_time, number=2) for name, c in calls.items()}
            for _ in range(51)
        ]
        cost = pd.DataFrame(turns).median()
        columns[family] = (cost / cost["known"]).drop("known").map("{:.1f}".format)
    for name, row in pd.DataFrame(columns).iterrows():
        yield {"Cost over that of a known time": name, **row}
