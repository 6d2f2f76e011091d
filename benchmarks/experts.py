"""The cost of the exact `states` posterior: three experts, four states, three equal blocks."""

import math
import time
import timeit
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import shockbayes as sb

REPORTS = pd.DataFrame(  # made up
    [[0.15, 0.1, 0.65, 0.1], [0.1, 0.2, 0.6, 0.1], [0.2, 0.1, 0.55, 0.15]],
    ["expert 1", "expert 2", "expert 3"],
    ["A up, B down", "A down, B up", "A up, B up", "A down, B down"],
)


def answer(size: int) -> pd.DataFrame:
    """The posterior's summary, where each expert has seen two of the blocks."""
    sees = dict(zip(REPORTS.index, [["b", "c"], ["a", "c"], ["a", "b"]], strict=True))
    panel = sb.experts.Panel(dict.fromkeys("abc", size), sees)
    system = sb.System(sb.parallel("A", "B"))
    return sb.exact.experts.states(system, REPORTS, panel, 1, precision=8).summary()


def rows() -> Iterator[dict[str, str]]:
    """One for each size of block."""
    for size in 5, 10, 20:
        runs = timeit.repeat(partial(answer, size), timer=time.process_time, number=1, repeat=3)
        yield {
            "Three blocks of": str(size),
            "Tables summed over": f"{math.comb(size + 3, 3) ** 3:,}",
            "CPU seconds": f"{np.median(runs):.2f}",
        }
