"""A table's likelihood as circuits at times, and as the one flat array that the kernel reads."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from shockbayes.circuits.circuit import Circuit

_VALUES_AT_ONCE = 1200  # with their adjoints, about what the fastest cache holds
_PIECES_AT_ONCE = 64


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

    @property
    def records(self) -> int:
        """The number of records."""
        return int(self.record[-1]) + 1 if len(self.record) else 0

    def program(self, rates: int) -> NDArray:
        """The kernel's array for one value a record."""
        return self.pack(self.records, self._spared(rates), np.zeros(rates))

    def summed(self, rates: int, *, exponential: bool, first_arrivals: bool) -> NDArray:
        """The kernel's array for the total, as one record, where all have the same rates.

        Exponential shocks that cannot have occurred need only their total exposure. The log of
        a `first_arrival` circuit is then linear in time, so its mean time serves for all.
        """
        spared = self._spared(rates)
        if not exponential:
            return self._merged(self.which, self.time).pack(1, spared, np.zeros(rates))
        exposure = np.bincount(self.which, self.repeats * self.time, len(spared)) @ spared
        alike: dict[tuple, int] = {}
        first = [alike.setdefault(circuit.nodes, i) for i, circuit in enumerate(self.circuits)]
        which = np.array(first, int)[self.which]
        empty = np.array([not circuit.nodes for circuit in self.circuits], bool)[which]
        merged = self._merged(which, np.where(empty | first_arrivals, 0, self.time))
        return merged.pack(1, spared[:0], exposure)

    def _spared(self, rates: int) -> NDArray:
        return np.array([circuit.spared for circuit in self.circuits], float).reshape(-1, rates)

    def _merged(self, which: NDArray, key: NDArray) -> Self:
        """One piece, at their mean time, for all with the same circuit and key."""
        _, first, group = np.unique(which + 1j * key, return_index=True, return_inverse=True)
        repeats = np.bincount(group, self.repeats)
        mean = np.bincount(group, self.repeats * self.time) / repeats
        time = np.where(key[first] > 0, key[first], mean)
        return type(self)(self.circuits, which[first], 0 * first, repeats, time)

    def pack(self, records: int, spared: NDArray, exposure: NDArray) -> NDArray:
        """Arrays end to end, after the list of where each starts. `kernel.evaluate` names them."""
        from shockbayes.circuits.tape import Steps, interleave  # numba is slow to import

        order = np.argsort(self.which, kind="stable")
        which, time = self.which[order], np.asarray(self.time, float)[order]
        steps = {i: Steps.of(self.circuits[i]) for i in np.unique(which).tolist()}
        # Neighbouring pieces mostly have one circuit, so long tables repeat a few tapes.
        starts: dict[tuple[int, ...], int] = {}
        tapes, batches, length = [np.empty(0, np.uint32)], [], 0
        for batch in _batches(which.tolist(), {i: each.size for i, each in steps.items()}):
            if batch not in starts:
                tapes.append(interleave([steps[i] for i in batch]))
                starts[batch], length = length, length + len(tapes[-1])
            batches.append(starts[batch])
        timed = np.array([circuit.timed for circuit in self.circuits], float)[which]
        numbers = [exposure, spared, self.repeats[order], time, np.log(time), timed]
        indices = [[records], batches, np.concatenate(tapes), which, self.record[order]]
        parts = [np.ravel(part).astype(float).view(np.uint32) for part in numbers]
        parts += [np.asarray(part, np.uint32) for part in indices]
        bounds = np.cumsum([len(parts) + 1, *map(len, parts)])  # even, so the doubles are aligned
        return np.concatenate([bounds.astype(np.uint32), *parts])


def _batches(which: list[int], sizes: dict[int, int]) -> Iterator[tuple[int, ...]]:
    start = total = 0
    for end, circuit in enumerate(which, 1):
        total += sizes[circuit]
        if total >= _VALUES_AT_ONCE or end in (start + _PIECES_AT_ONCE, len(which)):
            yield tuple(which[start:end])
            start, total = end, 0
