"""A table's likelihood as circuits at times, and as the one flat array that a kernel reads."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from shockbayes.circuits.circuit import Circuit, Node
from shockbayes.numerics.quadrature import discrete_rules
from shockbayes.systems.diagram import FALSE, TRUE

_VALUES_AT_ONCE = 1200  # with their adjoints, about what the fastest cache holds
_ARRAYS = ("which", "record", "repeats", "time", "start")


@dataclass(frozen=True, eq=False)
class LikelihoodFactors:
    """The factors of a likelihood.

    Factor ``i`` is ``circuits[which[i]]`` at ``time[i]``, to the power ``repeats[i]``, and belongs
    to ``record[i]``. Factors are in the order of their records, and every record has one. A power
    is negative for what was known at entry. A circuit of several cells takes as many entries in a
    row, each for the cell from ``start[i]`` to ``time[i]``.
    """

    circuits: tuple[Circuit, ...]
    which: NDArray
    record: NDArray
    repeats: NDArray
    time: NDArray
    start: NDArray = field(default_factory=lambda: np.zeros(1))

    at_once: ClassVar[int] = 64
    """The most factors on one tape."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "start", np.broadcast_to(self.start, len(self.time)))

    @classmethod
    def joined(cls, *parts: "LikelihoodFactors") -> Self:
        """All these together."""
        circuits: tuple[Circuit, ...] = ()
        arrays = []
        for part in (part for part in parts if len(part.which) or part is parts[0]):
            arrays.append([part.which + len(circuits), *(getattr(part, a) for a in _ARRAYS[1:])])
            circuits += part.circuits
        whole = cls(circuits, *map(np.concatenate, zip(*arrays, strict=True)))
        return whole.only(np.argsort(whole.record, kind="stable"))

    @classmethod
    def at_entry(cls, circuit: Circuit, entry: NDArray) -> Self:
        """Divide each record that entered late by this circuit."""
        rows = np.flatnonzero(entry)
        return cls((circuit,), 0 * rows, rows, np.full(len(rows), -1.0), entry[rows])

    def only(self, chosen: NDArray) -> Self:
        """Some of the entries, by their positions or a mask."""
        return replace(self, **{name: getattr(self, name)[chosen] for name in _ARRAYS})

    def weighted(self, count: NDArray) -> Self:
        """With each record counted this often."""
        return replace(self, repeats=self.repeats * count[self.record])

    @property
    def records(self) -> int:
        """The number of records."""
        return int(self.record[-1]) + 1 if len(self.record) else 0

    @cached_property
    def cell(self) -> NDArray:
        """Which of its circuit's cells each entry is."""
        order, cell = np.argsort(self.which, kind="stable"), np.empty(len(self.which), int)
        which = self.which[order]
        cell[order] = (np.arange(len(cell)) - which.searchsorted(which)) % self._cells[which]
        return cell

    @property
    def spans(self) -> NDArray:
        """Which entries are more than a circuit at one time."""
        return (self._cells[self.which] > 1) | (self.start > 0)

    @property
    def log_ratio(self) -> NDArray:
        """The log of each cell's end over its start; 0 if that is time 0."""
        return np.log1p((self.time - self.start) / np.where(self.start > 0, self.start, np.inf))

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
            return self.merged().pack(1, spared, np.zeros(rates))
        lengths = self.repeats * (self.time - self.start)
        exposure = np.bincount(self.spared_row, lengths, len(spared)) @ spared
        alike: dict[tuple, int] = {}
        first = [alike.setdefault((c.nodes, c.cells), i) for i, c in enumerate(self.circuits)]
        which = np.array(first, int)[self.which]
        empty = np.array([not circuit.nodes for circuit in self.circuits], bool)[which]
        merged = replace(self, which=which).merged(empty | first_arrivals)
        return merged.pack(1, spared[:0], exposure)

    def merged(self, linear: NDArray | bool = False) -> Self:
        """One record, with equal factors as one. `linear` ones of a circuit meet at their mean."""
        key = np.where(linear, 0.0, self.time)
        if (spans := self.spans).any():
            cell = self.cell[spans]
            factor, width = np.cumsum(cell == 0) - 1, cell.max() + 1
            bounds = np.zeros((factor[-1] + 1, width, 2))
            bounds[factor, cell] = np.column_stack([self.start, self.time])[spans]
            same = np.unique(bounds.reshape(len(bounds), -1), axis=0, return_inverse=True)[1]
            key[spans] = (same.ravel()[factor] - len(bounds)) * width + cell  # below any time
        _, first, group = np.unique(self.which + 1j * key, return_index=True, return_inverse=True)
        size = abs(self.repeats)
        mean = np.bincount(group, size * self.time) / np.bincount(group, size)
        time = np.where(key[first] == 0, mean, self.time[first])
        repeats = np.bincount(group, self.repeats)
        return replace(self.only(first), record=0 * first, repeats=repeats, time=time)

    @cached_property
    def _cells(self) -> NDArray:
        return np.array([circuit.cells for circuit in self.circuits], int)

    @property
    def spared_row(self) -> NDArray:
        """Each entry's place among the cells of all circuits."""
        return (self._cells.cumsum() - self._cells)[self.which] + self.cell

    def _spared(self, rates: int) -> NDArray:
        counts = [count for circuit in self.circuits for count in circuit.spared]
        return np.array(counts, float).reshape(-1, rates)

    def pack(self, records: int, spared: NDArray, exposure: NDArray) -> NDArray:
        """Arrays end to end, after the list of where each starts. `kernel.evaluate` names them."""
        from shockbayes.circuits.tape import Steps, interleave  # numba is slow to import

        own = self.only(np.argsort(self.which, kind="stable"))
        which, time = own.which[own.cell == 0], np.asarray(own.time, float)
        steps = {i: Steps.of(self.circuits[i]) for i in np.flatnonzero(np.bincount(which)).tolist()}
        # Neighbouring factors mostly have one circuit, so long tables repeat a few tapes.
        starts: dict[tuple[int, ...], int] = {}
        tapes, batches, length = [np.empty(0, np.uint32)], [], 0
        for batch in _batches(which, {i: each.size for i, each in steps.items()}, self.at_once):
            if batch not in starts:
                tapes.append(interleave([steps[i] for i in batch], len(exposure)))
                starts[batch], length = length, length + len(tapes[-1])
            batches.append(starts[batch])
        timed = own.cell < np.array([circuit.timed for circuit in self.circuits], int)[own.which]
        numbers = [exposure, spared, own.repeats, time - own.start, np.log(time), timed]
        indices = [[records], batches, np.concatenate(tapes), own.spared_row, own.record, []]
        parts = [np.ravel(x).astype(float).view(np.uint32) for x in (*numbers, own.log_ratio)]
        parts += [np.asarray(part, np.uint32) for part in indices]
        bounds = np.cumsum([len(parts) + 1, *map(len, parts)])  # even, so the doubles are aligned
        return np.concatenate([bounds.astype(np.uint32), *parts])


@dataclass(frozen=True, eq=False)
class Integrals(LikelihoodFactors):
    """Densities, each integrated from `start` to `time`. Not all of the `size` records have one."""

    size: int = 0
    at_once: ClassVar[int] = 1

    @classmethod
    def none(cls) -> Self:
        """No integral at all."""
        return cls((), np.empty(0, int), np.empty(0, int), np.empty(0), np.empty(0))

    @property
    def records(self) -> int:
        """The number of records."""
        return self.size


def _batches(which: NDArray, sizes: dict[int, int], most: int) -> Iterator[tuple[int, ...]]:
    each = np.zeros(max(sizes, default=0) + 1, int)
    each[list(sizes)] = list(sizes.values())
    totals, start = np.append(0, each[which].cumsum()), 0
    while start < len(which):
        end = min(int(totals.searchsorted(totals[start] + _VALUES_AT_ONCE)), start + most)
        yield tuple(which[start:end].tolist())
        start = end


# Many factors of one circuit as a few, at the Gauss nodes of their times. A circuit's log is smooth
# in time, so its sum over records is nearly a Gauss rule's weighted sum. The result is approximate,
# and whoever uses it must confirm it against the full sum.


def compressed(
    factors: LikelihoodFactors, order: int, kind: NDArray, *, exponential: bool
) -> LikelihoodFactors:
    """With at most `order` factors for each circuit and `kind` of record, besides any that span.

    The rule is in log time, or for `exponential` shocks in its cube root, which keeps their
    exposure exact. A node belongs to one of the records that it stands for.
    """
    key = (kind[factors.record] * len(factors.circuits) + factors.which) * 2 + (factors.repeats < 0)
    key[factors.spans | (factors.repeats == 0)] = -1
    keys, first, group, sizes = np.unique(key, True, True, True)
    large = (keys >= 0) & (sizes > order)
    if not (chosen := large[group]).any():
        return factors
    time, group = factors.time[chosen], (large.cumsum() - 1)[group[chosen]]
    scaled = np.cbrt(time) if exponential else np.log(time)
    nodes, weights = discrete_rules(scaled, abs(factors.repeats[chosen]), group, order)
    few = factors.only(first[large].repeat(order))
    few = replace(
        few,
        time=(nodes**3 if exponential else np.exp(nodes)).ravel(),
        repeats=np.sign(few.repeats) * weights.ravel(),
    )
    both = LikelihoodFactors.joined(factors.only(~chosen), few.only(weights.ravel() > 0))
    return replace(both, circuits=factors.circuits, which=both.which % len(factors.circuits))


def stretches(circuit: Circuit) -> Iterator[tuple[int, int]]:
    """Cut a circuit at the nodes that every path crosses. It is the product of the factors."""
    top = lowest = len(circuit.nodes) + 1
    for at in range(top, TRUE, -1):
        lowest = min(lowest, *(child for child in circuit.nodes[at - 2][1:] if child != FALSE))
        if lowest == at - 1:
            yield lowest, top
            top = lowest


def coupled(factors: LikelihoodFactors, size: int) -> set[frozenset[int]]:
    """The rates of each stretch of each circuit, of `size` in all."""
    return {
        frozenset(node[0] % size for node in circuit.nodes[bottom - 1 : top - 1])
        for circuit in factors.circuits
        for bottom, top in stretches(circuit)
    }


def restricted(factors: LikelihoodFactors, size: int, rates: Sequence[int]) -> LikelihoodFactors:
    """The factor that holds these rates, numbered afresh. No stretch may join them to others."""
    which, found = [], dict[Circuit, int]()
    for circuit in factors.circuits:
        columns = [first + r for first in range(0, len(circuit.spared), size) for r in rates]
        position = {rate: i for i, rate in enumerate(columns)}
        nodes: list[Node] = []
        value = [FALSE, TRUE]
        for rate, later, earlier, fatal in circuit.nodes:
            if rate in position:
                nodes.append((position[rate], value[later], value[earlier], value[fatal]))
            value.append(len(nodes) + 1)  # another's stretch hands on the product so far
        spared, timed = tuple(circuit.spared[r] for r in columns), any(node[3] for node in nodes)
        own = replace(circuit, nodes=tuple(nodes), spared=spared, timed=timed and circuit.timed)
        which.append(found.setdefault(own, len(found)))
    return replace(factors, circuits=tuple(found), which=np.array(which, int)[factors.which])
