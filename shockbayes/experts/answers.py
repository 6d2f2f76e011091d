"""An answer sheet, checked row by row."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from shockbayes.errors import InputError, check_names, listing, unknown
from shockbayes.experts.panel import Panel
from shockbayes.experts.questions import COLUMNS, FORMULA_STARTS, event, joined
from shockbayes.inputs.cells import Cell, fold
from shockbayes.inputs.columns import RowError, raise_row_errors
from shockbayes.inputs.inspection import Inspection
from shockbayes.inputs.notices import warn
from shockbayes.inputs.statuses import Statuses
from shockbayes.inputs.summaries import names_a_summary
from shockbayes.inputs.table import Table
from shockbayes.systems.system import System


@dataclass(frozen=True, eq=False)
class Answer:
    """The probability that some components each outlive their time."""

    row: object
    times: dict[str, float]
    probability: float

    @property
    def time(self) -> float | None:
        """The time, if it is the same for all."""
        first, *others = set(self.times.values())
        return None if others else first

    def implies(self, other: "Answer") -> bool:
        """Whether the other's event happens whenever this one does."""
        return all(self.times.get(name, 0) >= time for name, time in other.times.items())

    def __str__(self) -> str:
        if self.time is None:
            words = joined(event([name], time) for name, time in self.times.items())
        else:
            words = event(list(self.times), self.time)
        return f"{self.probability:.10g} that {words} (row {self.row})"


def read_answers(table: Table, system: System, panel: Panel | None) -> dict[str, list[Answer]]:
    """Each expert's answers, in the order of the panel or else of the sheet."""
    if missing := [name for name in COLUMNS if name not in table.columns]:
        raise InputError(
            f"{table.source}: has no column {listing(missing)} among {listing(table.columns)}: "
            f"name yours with experts.exposures(..., columns={{{missing[0]!r}: ...}})."
        )
    if not len(table.rows):
        raise InputError(f"{table.source}: has no answers below its header.")
    experts, lists = _experts(table, panel), Inspection(system, Table({}, [], ""), Statuses(), None)
    said: dict[str, list[Answer]] = {name: [] for name in (panel.experts if panel else ())}
    errors: list[RowError] = []
    first: dict[tuple, int] = {}
    columns = zip(experts, table.cells("components"), *_numbers(table), strict=True)
    for i, (expert, cell, times, probability) in enumerate(columns):
        try:
            if not expert:
                raise InputError(f"{table.header('expert')} is missing: name one in every row.")
            if panel and expert not in panel.experts:
                raise InputError(f"the panel has an {unknown('expert', expert, panel.experts)}")
            asked = _asked(table, i, _components(lists, _plain(cell)), times)
            if not 0 <= probability <= 1:
                raise InputError(
                    f"{table.header('probability')} is {table.quoted('probability', i)}: give a "
                    f"number between 0 and 1, such as 0.95, or a percentage, such as 95%."
                )
            if (earlier := first.setdefault((expert, frozenset(asked.items())), i)) != i:
                raise InputError(f"this question is also in row {table.rows[earlier]}: keep one.")
        except InputError as error:
            errors.append((i, f"{expert}: {error}" if expert else str(error)))
        else:
            said.setdefault(expert, []).append(Answer(table.rows[i], asked, probability))
    raise_row_errors(table, errors)
    check_names([name for name in said if said[name]], said, "expert of the panel", table.source)
    table.log_columns(extra := [header for header in table.columns if header not in COLUMNS])
    for name in () if panel else filter(names_a_summary, said):
        warn(table.source, f"{name!r} counts as one more expert. If it sums up others, delete it.")
    for header in (header for header in extra if "weight" in fold(header)):
        warn(table.source, f"the column {header!r} is not used, and weighs no answer: delete it.")
    return said


def _plain(cell: Cell) -> Cell:
    """A cell without the apostrophe that keeps a spreadsheet from running it."""
    return cell[1:] if cell[:1] == "'" and cell[1:2] in FORMULA_STARTS else cell


def _experts(table: Table, panel: Panel | None) -> list[str]:
    """Each row's expert. Spellings that differ in case or spacing are one person."""
    given = [str(_plain(cell)) for cell in table.cells("expert")]
    known = panel.experts if panel else ()
    usual = {fold(name): name for name in reversed([*known, *given])}
    return [name if name in known else usual[fold(name)] for name in given]


def _numbers(table: Table) -> tuple[list[NDArray], list[float]]:
    """Each row's times, and its probability."""

    def pieces(value: object) -> Sequence[object]:
        if isinstance(value, str):
            return re.split("[;|]", value)
        return list(value) if isinstance(value, list | tuple | np.ndarray) else [value]

    times, given = list(map(pieces, table.values("time"))), table.values("probability")
    percent = [isinstance(value, str) and value.strip().endswith("%") for value in given]
    bare = [v.strip()[:-1] if cut else v for v, cut in zip(given, percent, strict=True)]
    flat = [time for own in times for time in own]
    numbers = replace(table, columns={"time": flat, "probability": bare})
    numbers = numbers.settled(numbers.columns)
    rows = [row for row, own in zip(table.rows, times, strict=True) for _ in own]
    return (
        np.split(
            replace(numbers, rows=rows).numbers("time"), np.cumsum(list(map(len, times)))[:-1]
        ),
        (numbers.numbers("probability") / np.where(percent, 100, 1)).tolist(),
    )


def _components(lists: Inspection, cell: Cell) -> list[str]:
    known = lists.system.components
    if fold(cell) == "all" and not lists.component(str(cell)):
        return list(known)
    names = lists.members(cell)
    if wrong := [name for name in names if not lists.component(name)]:
        raise InputError(unknown("component", wrong[0], known))
    if not names or len(set(map(lists.component, names))) < len(names):
        raise InputError("list each component that is to survive once, as in 'A;B', or say 'all'.")
    return list(map(lists.component, names))


def _asked(table: Table, i: int, components: list[str], times: NDArray) -> dict[str, float]:
    """The time that each component is to outlive. A time of zero asks nothing of it."""
    if len(times) not in (1, len(components)) or not (
        np.isfinite(times).all() and times.min() >= 0 and times.any()
    ):
        raise InputError(
            f"{table.header('time')} is {table.quoted('time', i)}: give a positive number without "
            f"a unit, or one for each of the row's components, as in '200;500'."
        )
    each = np.broadcast_to(times, len(components)).tolist()
    return {name: time for name, time in zip(components, each, strict=True) if time}
