"""The cost of the autopsy log-likelihood and its gradient, on simulated records of `eleven`."""

import timeit
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
from cases import eleven

import shockbayes as sb

RECORDS = 1000


def call(system: sb.System, records: pd.DataFrame, summed: bool, *point: np.ndarray) -> Any:
    """A compiled call for value and gradient at these log rates, and perhaps Weibull shapes."""
    symbols = [pt.tensor(shape=array.shape) for array in point]
    arguments = system, records, pt.exp(symbols[0]), *symbols[1:]
    with pm.Model():
        total = sb.likelihoods.autopsy_potential("autopsy", *arguments)
    total = total if summed else sb.likelihoods.autopsy_logp(*arguments).sum()
    outputs = [total, *pt.grad(total, symbols)]
    return partial(pytensor.function(symbols, outputs, mode="NUMBA", trust_input=True), *point)


def rows() -> Iterator[dict[str, str]]:
    """One for each form of the likelihood."""
    system, rates = eleven()
    records = system.simulate_autopsy(rates, RECORDS, rng=0)
    logs, build = np.log(list(rates.values())), partial(call, system, records)
    calls = {
        "`autopsy_potential`, as sampled": build(True, logs),
        "`autopsy_logp`, one value a record": build(False, logs),
        "Weibull shocks": build(True, logs, np.full(len(logs), 1.5)),
        "Rates by record": build(True, np.tile(logs, (RECORDS, 1))),
    }
    # They take turns, so that a busy moment on the machine hits all alike.
    turns = [{name: timeit.timeit(c, number=200) for name, c in calls.items()} for _ in range(101)]
    costs = (1e9 * pd.DataFrame(turns) / 200 / RECORDS).agg(["median", "min"]).T
    for name, (median, fastest) in costs.iterrows():
        yield {
            "ns a record": name,
            "Median": f"{median:.0f}",
            "Fastest batch": f"{fastest:.0f}",
            "Ratio of medians": f"{median / costs.iloc[0, 0]:.1f}",
        }
