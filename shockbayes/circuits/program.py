"""A table of records laid out as the flat arrays that the kernel reads."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from shockbayes.circuits.circuit import Circuit


class Program(NamedTuple):
    """Circuits end to end, and each record's circuit and time."""

    nodes: NDArray
    start: NDArray
    spared: NDArray
    timed: NDArray
    which: NDArray
    time: NDArray
    log_time: NDArray

    @classmethod
    def of(cls, circuits: Sequence[Circuit], which: NDArray, time: NDArray, rates: int) -> Self:
        """Lay out records at these times, record ``i`` having ``circuits[which[i]]``."""
        return cls(
            np.array([node for c in circuits for node in c.nodes], np.uint32).reshape(-1, 4),
            np.cumsum([0, *(len(c.nodes) for c in circuits)], dtype=np.int64),
            np.array([c.spared for c in circuits], float).reshape(-1, rates),
            np.array([c.timed for c in circuits], float),
            np.array(which, np.int64),
            np.array(time, float),
            np.log(time),
        )
