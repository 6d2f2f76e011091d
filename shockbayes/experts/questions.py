"""The answer sheet: which survival probabilities to ask for, and checking the answers."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from io import BytesIO
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from shockbayes import parameters
from shockbayes.errors import InputError, check_names, listing, unknown
from shockbayes.experts.panel import Panel
from shockbayes.inputs.cells import Cell, fold
from shockbayes.inputs.columns import RowError, raise_row_errors
from shockbayes.inputs.inspection import Inspection
from shockbayes.inputs.notices import warn
from shockbayes.inputs.statuses import Statuses
from shockbayes.inputs.summaries import names_a_summary
from shockbayes.inputs.table import Table
from shockbayes.inputs.writing import write_files
from shockbayes.systems.structure import as_names
from shockbayes.systems.system import System, as_system, wiring

COLUMNS = ("expert", "time", "components", "probability")

FORMULA_STARTS = tuple("=+-@")
"""A spreadsheet would run a cell that starts so, unless an apostrophe comes first."""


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


def questions(
    system: System,
    times: ArrayLike | None = None,
    experts: Panel | Iterable[str] | None = None,
    *,
    path: str | PathLike[str] | None = None,
    overwrite: bool = False,
) -> pd.DataFrame:
    """The survival probabilities that determine an expert's exposures, as a blank answer sheet.

    One question is whether all components survive. For each rate, another is whether those that
    its shock spares do, whatever becomes of the rest.

    Parameters
    ----------
    system : System
    times : float or sequence of float, optional
        The times to ask about. One is enough. By default the column is left blank.
    experts : Panel or list of str, optional
        Who is asked. By default the column is left blank.
    path : path, optional
        A CSV file to write the sheet to.
    overwrite : bool
        Whether to replace a file that is there, with any answers in it.

    Returns
    -------
    DataFrame
        With ``expert``, ``time``, ``components``, a blank ``probability``, and the ``question`` in
        words. Once filled in, it is what `exposures` reads.

    See Also
    --------
    experts.exposures : Reads the answers.

    References
    ----------
    B. Natvig (1992), Using expert opinions in Bayesian estimation of system reliability, equation
    (2.6).

    Examples
    --------
    >>> import shockbayes as sb
    >>> pair = sb.System(sb.parallel("A", "B"), shocks={"flood": ["A", "B"]})
    >>> questions(pair)["components"].tolist()
    ['A;B', 'B', 'A']
    """
    asked = [[c for c in system.components if c in group] for group in question_sets(system)]
    if isinstance(experts, Panel):
        experts = experts.experts
    names = [""] if experts is None else as_names(experts, "experts")
    at = [np.nan] if times is None else parameters.numbers(times, "times", positive=True).ravel()
    if not (len(names) and len(at)):
        raise InputError("times and experts cannot be empty: leave one out for a blank column.")
    rows = [
        (expert, time, ";".join(group), np.nan, f"What is the chance that {event(group, time)}?")
        for expert in names
        for time in dict.fromkeys(at)
        for group in asked
    ]
    sheet = pd.DataFrame(rows, columns=[*COLUMNS, "question"])
    if path is not None:
        _write(sheet, Path(path), overwrite)
    return sheet


def leading_shocks(system: System) -> list[str]:
    """Each rate's shock with the fewest victims. They come in order of that number."""
    first: dict[frozenset[str], str] = {}
    for shock, victims in as_system(system).shocks.items():
        if first.setdefault(victims, shock) != shock:
            raise InputError(
                f"the shocks {first[victims]!r} and {shock!r} destroy the same components, so no "
                f"survival probability can tell them apart: make them one shock."
            )
    leading: dict[int, str] = {}
    for shock in sorted(system.shocks, key=lambda name: len(system.shocks[name])):
        leading.setdefault(wiring(system).rate_index[shock], shock)
    return list(leading.values())


def question_sets(system: System) -> list[frozenset[str]]:
    """All components, and then those that each leading shock spares, if it spares any."""
    everything = frozenset(as_system(system).components)
    spared = (everything - system.shocks[shock] for shock in leading_shocks(system))
    return [everything, *filter(None, spared)]


def event(components: Sequence[str], time: float) -> str:
    """That these components outlive a time, in words."""
    verb = {1: "still works", 2: "both still work"}.get(len(components), "all still work")
    return (
        f"{joined(components)} {verb} at {'that time' if np.isnan(time) else f'time {time:.10g}'}"
    )


def joined(words: Iterable[object]) -> str:
    """Such as ``A, B and C``."""
    *most, last = map(str, words)
    return f"{', '.join(most)} and {last}" if most else last


def _write(sheet: pd.DataFrame, path: Path, overwrite: bool) -> None:
    if path.suffix.casefold() != ".csv":
        raise InputError(f"{path}: the sheet is written as CSV: give a name that ends in .csv.")
    inert = sheet.map(lambda v: f"'{v}" if str(v).startswith(FORMULA_STARTS) else v)
    # Without the byte-order mark, Excel takes the text for a Windows code page.
    inert.to_csv(content := BytesIO(), index=False, float_format="%.15g", encoding="utf-8-sig")
    if not overwrite and path.exists():
        raise InputError(
            f"{path}: exists, and may hold answers: choose another name, or pass overwrite=True."
        )
    write_files({path: content.getvalue()})
