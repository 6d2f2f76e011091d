"""Several circuits as one list of multiply-adds, in an order that keeps the processor busy."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from shockbayes.circuits.circuit import Circuit
from shockbayes.circuits.kernel import CONSTANTS

_ZERO, _ONE, _SURVIVED, _OCCURRED, _DENSITY, _RESULT = range(6)


@dataclass(frozen=True)
class Steps:
    """One circuit as steps ``a * b + c``. An operand is a kind, and a number within that kind."""

    rates: NDArray
    operands: NDArray
    depth: NDArray
    root: tuple[int, int]
    cells: int

    @classmethod
    def of(cls, circuit: Circuit) -> Self:
        """A step for each branch that can be taken, unless it leads straight to the number 1."""
        zero, one = (_ZERO, 0), (_ONE, 0)
        value, operands = [zero, one], []
        slots: dict[int, int] = {}
        depth: dict[tuple[int, int], int] = {}
        for rate, *children in circuit.nodes:
            slot, total = slots.setdefault(rate, len(slots)), zero
            for child, kind in sorted(zip(children, range(_SURVIVED, _RESULT), strict=True)):
                factor = value[child]
                if (factor, total) == (one, zero):
                    total = kind, slot
                elif factor != zero:
                    operands.append((kind, slot, *factor, *total))
                    deepest = max(depth.get(factor, 0), depth.get(total, 0))
                    depth[total := (_RESULT, len(depth))] = deepest + 1
            value.append(total)
        arrays = (np.array(list(items), np.int64) for items in (slots, operands, depth.values()))
        rates, flat, depths = arrays
        return cls(rates, flat.reshape(-1, 3, 2), depths, value[-1], circuit.cells)

    @property
    def size(self) -> int:
        """How many values it takes."""
        return 3 * len(self.rates) + len(self.depth)


def interleave(members: Sequence[Steps], rates: int) -> NDArray:
    """The tape of a batch of factors, as `kernel.evaluate` reads it.

    Steps are ordered by depth, so that none waits for its neighbour. For the same reason they take
    turns at the copies of 0 and 1, whose adjoints the reverse sweep adds to. To the kernel
    each further cell is a factor too, whose circuit is the number 1.
    """
    owners = np.arange(len(members))
    slots, steps = np.array([(len(m.rates), len(m.depth)) for m in members]).T
    order = np.argsort(np.concatenate([m.depth for m in members]), kind="stable")
    position = np.append(np.argsort(order), 0)
    first_slot, first_step = slots.cumsum() - slots, steps.cumsum() - steps
    starts = np.array([0, CONSTANTS, *(2 * CONSTANTS + slots.sum() * np.arange(4))])

    def address(kind: NDArray, number: NDArray, owner: NDArray, turn: NDArray) -> NDArray:
        step = position[np.where(kind == _RESULT, first_step[owner] + number, -1)]
        within = np.where(kind == _RESULT, step, first_slot[owner] + number)
        return starts[kind] + np.where(kind <= _ONE, turn % CONSTANTS, within)

    kind, number = np.concatenate([m.operands for m in members])[order].T
    operands = address(kind, number, owners.repeat(steps)[order], np.arange(len(order)))
    cells = np.array([m.cells for m in members])
    roots = [root for m in members for root in (m.root, *[(_ONE, 0)] * (m.cells - 1))]
    kind, number = np.array(roots).T
    cell, rate = np.divmod(np.concatenate([m.rates for m in members]), rates)
    parts: list[ArrayLike] = [
        [len(roots), slots.sum(), steps.sum()],
        address(kind, number, owners.repeat(cells), np.arange(len(roots))),
        (cells.cumsum() - cells).repeat(slots) + cell,
        rate,
        operands.T.ravel(),
    ]
    return np.concatenate(parts).astype(np.uint32)
