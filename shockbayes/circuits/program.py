"""A table's likelihood as circuits at times, and as the flat arrays that the kernel reads."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shockbayes.circuits.circuit import Circuit


class Program(NamedTuple):
    """Circuits end to end, and then the arrays of `Pieces`."""

    nodes: NDArray
    start: NDArray
    spared: NDArray
    timed: NDArray
    which: NDArray
    record: NDArray
    repeats: NDArray
    time: NDArray
    log_time: NDArray

    @property
    def size(self) -> int:
        """The number of records."""
        return int(self.record[-1]) + 1 if len(self.record) else 0


@dataclass(frozen=True, eq=False)
class Pieces:
    """The factors of a likelihood.

    Piece ``i`` is ``circuits[which[i]]`` at ``time[i]``, to the power ``repeats[i]``, and belongs
    to ``record[i]``. Pieces are in the order of their records, and every record has one.
    """

    circuits: tuple[Circuit, ...]
    which: NDArray
    record: NDArray
    repeats: NDArray
    time: NDArray

    def program(self, rates: int) -> Program:
        """Lay the pieces out for the kernel."""
        circuits = self.circuits
        return Program(
            np.array([node for c in circuits for node in c.nodes], np.uint32).reshape(-1, 4),
            np.cumsum([0, *(len(c.nodes) for c in circuits)], dtype=np.int64),
            np.array([c.spared for c in circuits], float).reshape(-1, rates),
            np.array([c.timed for c in circuits], float),
            np.array(self.which, np.int64),
            np.array(self.record, np.int64),
            np.array(self.repeats, float),
            np.array(self.time, float),
            np.log(self.time, dtype=float),
        )

    def collapsed(self, rates: int) -> Program:
        """One record with the same total, for `first_arrival` circuits and exponential shocks.

        The log of such a circuit is linear in time, so all pieces with the same nodes are one
        piece at their mean time, whose spared shocks carry their total exposure.
        """
        distinct = {circuit.nodes: circuit for circuit in self.circuits}
        position = {nodes: i for i, nodes in enumerate(distinct)}
        group = np.array([position[circuit.nodes] for circuit in self.circuits], int)[self.which]
        used, group = np.unique(group, return_inverse=True)
        repeats = np.bincount(group, self.repeats)
        total = np.bincount(group, self.repeats * self.time)
        shares = self.repeats * self.time / total[group]
        spared = np.zeros((len(distinct), rates))
        np.add.at(spared, used[group], shares[:, None] * self.program(rates).spared[self.which])
        one = Pieces(tuple(distinct.values()), used, np.zeros_like(used), repeats, total / repeats)
        return one.program(rates)._replace(spared=spared)
