"""What a checked autopsy table says."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from shockbayes.circuits.circuit import Circuit, Pattern, Status
from shockbayes.errors import Message, Option, listing, raise_errors
from shockbayes.inputs.conditions import Conditions
from shockbayes.inputs.inspection import COLUMNS
from shockbayes.inputs.notices import Notes
from shockbayes.systems.simulation import as_table, bound_columns
from shockbayes.systems.system import System


@dataclass(frozen=True, eq=False)
class Findings:
    """Row ``i`` stands for ``count[i]`` records of ``patterns[which[i]]`` at ``time[i]``.

    If it had stopped at an unknown time, that was after ``lower[i]``; otherwise the two are equal.
    Whether the system could have produced a pattern shows only in its circuit: see `possible`.
    """

    system: System
    time: NDArray
    lower: NDArray
    entry: NDArray
    count: NDArray
    patterns: tuple[Pattern, ...]
    which: NDArray
    labels: NDArray
    """Each record's row, as the user knows it."""
    source: str
    conditions: Conditions | None = None
    unused: tuple[str, ...] = ()
    notes: Notes = field(default_factory=Notes)

    def have(self, status: Status) -> NDArray:
        """Which rows have this status."""
        return np.array([pattern.status is status for pattern in self.patterns], bool)[self.which]

    @property
    def bounded(self) -> NDArray:
        """The rows that need two bounds, since one time and a status cannot say as much."""
        return np.where(
            self.have(Status.FOUND_FAILED), self.lower > self.entry, self.lower < self.time
        )

    def expanded(self) -> Self:
        """With a row for each record."""
        arrays = ("time", "lower", "entry", "which", "labels")
        each = {name: getattr(self, name).repeat(self.count) for name in arrays}
        each["conditions"] = self.conditions and self.conditions.repeated(self.count)
        return replace(self, **each, count=np.ones(self.count.sum(), int))

    def possible(self, circuits: Sequence[Circuit | None]) -> tuple[Circuit, ...]:
        """The patterns' circuits. Refuses the rows of any pattern that has none."""
        why = impossible(self.system, self.patterns, circuits)
        records = zip(self.labels, self.which.tolist(), strict=True) if why else ()
        errors = (
            Message(f"row {row}: ", why[p]) for row, i in records if (p := self.patterns[i]) in why
        )
        raise_errors(list(dict.fromkeys(errors)), self.source)
        return tuple(circuit for circuit in circuits if circuit)

    def table(self) -> pd.DataFrame:
        """The records in the standard four columns, and those others that they need."""

        def spell(pattern: Pattern) -> list[str]:
            failed, unknown = (
                ";".join(name for name in self.system.components if name in names)
                for names in (pattern.failed, pattern.unknown)
            )
            if len(pattern.unknown) == len(self.system.components):
                return [pattern.status.value, "", ""]
            return [pattern.status.value, failed or "none", unknown]

        cells = np.array([spell(p) for p in self.patterns], object).reshape(-1, 3)[self.which]
        columns = {"time": self.time, **dict(zip(COLUMNS[1:4], cells.T, strict=True))}
        ages = bound_columns("time", "", self.lower, self.time, self.bounded, always=False)
        return as_table(columns, ages, self.entry, self.count, self.system.components)


def impossible(
    system: System, patterns: Sequence[Pattern], circuits: Sequence[Circuit | None]
) -> dict[Pattern, str]:
    """What is wrong with each pattern that has no circuit."""
    return {p: _why_not(system, p) for p, c in zip(patterns, circuits, strict=True) if c is None}


def _why_not(system: System, pattern: Pattern) -> str:
    """Why a pattern has no circuit."""
    failed = listing(sorted(pattern.failed)) or "nothing"
    if pattern.status is Status.WORKING:
        return f"the system cannot be working with {failed} dead: check the status and the list."
    if system.structure.works(pattern.failed | pattern.unknown):
        return (
            f"the system would still work with {failed} dead: add the other dead components, "
            f"list those not inspected under 'unknown', or mark it 'working'."
        )
    return Message(
        f"no sequence of shocks leaves {failed} dead at the moment of failure, since the system "
        f"would have stopped before the last of them. Add the common shock that killed several at "
        f"once, or use 'found failed' if the time is that of a later inspection. If they are only "
        f"suspects, list them under 'unknown' instead; or, if each component has a column, pass ",
        Option("candidates", True),
        ".",
    )
