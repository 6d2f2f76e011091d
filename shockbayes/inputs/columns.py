"""What autopsy and lifetime tables have in common: times, counts and columns that are not ours."""

import re
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from shockbayes.errors import InputError, Message, Option, Phrase, TooLargeError, raise_errors
from shockbayes.inputs.cells import MISSING, fold, split_unit, unit_named, unit_stated
from shockbayes.inputs.files import max_cells
from shockbayes.inputs.notices import warn
from shockbayes.inputs.table import Table

RowError = tuple[int, str]
"""A position in the table, and what is wrong there."""

_COUNT_HINT = (
    r"^(counts|n|qty|quantity|freq|frequency|weight|multiplicity|repeats|units|number in state"
    r"|(n|no|num|number|count)[ ._]*(of[ _])?(units|systems|items|records|rows))$"
)


def time_errors(table: Table, column: str, time: NDArray, survived: NDArray) -> list[RowError]:
    """The rows whose time is not a positive number. A survivor's may be 0."""
    good = np.isfinite(time) & (time >= 0)
    errors = cell_errors(table, column, good, "give a positive number, without a unit.")
    remedy = "only a survivor with nothing dead can be that young: give a positive number."
    return errors + cell_errors(table, column, (time != 0) | survived, remedy)


def unmarked(table: Table, column: str) -> tuple[Any, NDArray, NDArray]:
    """A column's values without their plus signs, which were blank, and which had one."""
    given = table.columns[column]
    if table.kind(column) in "iufmM":
        return given, np.asarray(pd.isna(given)), np.zeros(len(given), bool)
    values, cells = table.values(column), list(map(str, table.cells(column)))
    blank = np.array([len(cell) < 5 and cell.lower() in MISSING for cell in cells], bool)
    marked = np.array([cell.endswith(("+", "\uff0b")) for cell in cells], bool)
    bare = [c[:-1] if m else v for v, c, m in zip(values, cells, marked.tolist(), strict=True)]
    return bare, blank, marked


def check_units(table: Table, columns: Sequence[str], time_unit: str | None) -> None:
    """Plain numbers are never converted, so the units that headers name have to agree."""
    unit, origin = unit_named(time_unit), "the rates are per"
    for column in columns:
        header = table.header(column)
        own = (split_unit(header)[1] or unit_named(header)) if column in table.mapped else None
        if own and not unit:
            unit, origin = own, f"{header!r} is in"
        elif own and own != unit and np.isfinite(table.numbers(column)).any():
            doubt = (
                f"{header!r} is in {own}, but {origin} {unit}, and numbers are not converted: "
                f"give all in one unit."
            )
            if column in table.guessed:
                raise InputError(f"{table.source}: {doubt}")
            warn(table.source, doubt)


def stated_unit(table: Table, columns: Iterable[str], time_unit: str | None) -> str | None:
    """The unit of these columns of times: what their headers state, or else `time_unit`."""
    for column in columns:
        header = table.header(column)
        if column in table.guessed:
            unit = split_unit(header)[1]
        elif column.endswith("lower") and fold(header).endswith("min"):
            unit = None  # "time_min" is a minimum here
        else:
            is_component = header == column and not re.search("lower|upper|entry", fold(column))
            unit = None if is_component else unit_stated(header)
        if unit and np.isfinite(table.numbers(column)).any():  # unlike dates and durations
            return unit
    return unit_named(time_unit) or time_unit or None


def date_errors(
    table: Table, column: str, dates: list[datetime | None], needed: NDArray
) -> list[RowError]:
    """The rows that need a date and have none."""
    good = np.array([moment is not None for moment in dates], bool) | ~needed
    return cell_errors(table, column, good, "give a date, such as 2024-03-31 or 2024-03-31 14:30.")


def order_errors(table: Table, column: str, elapsed: NDArray, survived: NDArray) -> list[RowError]:
    """The rows whose date is not after their start. A survivor's may be its start."""
    remedy = (
        f"it must be later than {table.header('start')}; on the same day, add the times of day."
    )
    return cell_errors(table, column, ~(elapsed <= 0) | (survived & (elapsed == 0)), remedy)


def could_be_count(table: Table, header: str) -> bool:
    """Whether an unrecognised column could say how many records each row stands for."""
    if "count" in table.columns or header in (table.reviewed or ()):
        return False
    if not re.search(_COUNT_HINT, fold(header)):
        return False
    cells = set(table.cells(header)) - {""}
    whole = r"\d+([.,\s']\d{3})*([.,]0+)?"
    return bool(cells) and all(re.fullmatch(whole, str(cell)) for cell in cells)


def counts(table: Table) -> tuple[NDArray, list[RowError]]:
    """How many records each row stands for."""
    count = table.numbers("count") if "count" in table.columns else np.ones(len(table.rows))
    good = np.isfinite(count) & (count >= 0) & (count == np.floor(count))
    return count, cell_errors(table, "count", good, "give a whole number from 0 up.")


def filled_numbers(
    table: Table, column: str, errors: list[RowError], *, whole: bool = False
) -> tuple[NDArray, NDArray]:
    """A column's numbers with 0 for a blank, and which cells are filled."""
    filled = np.array([fold(cell) not in {*MISSING, "-"} for cell in table.cells(column)], bool)
    values = np.where(filled, table.numbers(column) if filled.any() else 0.0, 0.0)
    good = (values >= whole) & (values < 1e15) & ((values == np.floor(values)) | (not whole))
    remedy = "give a whole number from 1 up." if whole else "give a number from 0 up."
    errors += cell_errors(table, column, good | ~filled, remedy)
    return values, filled


def counted_rows(table: Table, count: NDArray) -> tuple[NDArray, NDArray]:
    """The positions of the rows that stand for any record, and for how many."""
    if (total := sum(count.tolist())) > 2**53:
        raise TooLargeError(
            f"{table.source}: the counts add up to {total:g} records, which no ",
            Option("max_bytes"),
            " allows: check them.",
        )
    return np.flatnonzero(count), count[count > 0].astype(np.int64)


def check_expansion(table: Table, count: NDArray, max_bytes: int) -> None:
    """Refuse to write out more records than a file could hold."""
    most = max(len(count), max_cells(max_bytes) // len(table.columns))
    if (total := sum(count.tolist())) > most:
        raise TooLargeError(
            f"{table.source}: the counts add up to {total:,.10g} records, and the limit for a "
            f"table this wide is {most:,.0f}: ",
            Phrase("give the reader expand=False, or ", ""),
            "raise ",
            Option("max_bytes"),
            ".",
        )


def raise_row_errors(table: Table, errors: Iterable[RowError]) -> None:
    """Raise the faults in row order, under the row numbers that the user sees."""
    rows = dict.fromkeys(Message(f"row {table.rows[i]}: ", error) for i, error in sorted(errors))
    raise_errors(list(rows), table.source)


def stand_in(ours: str, header: str, reader: str) -> str:
    """Ask whether a column is a missing one under another name."""
    return Message(
        f"there is no column {ours!r}, and {header!r} could be it. If it is, pass ",
        Option("columns", {ours: header}, reader),
        "; if not, ",
        Option("ignore", [header]),
        ".",
    )


def cell_errors(table: Table, column: str, good: NDArray, remedy: str) -> list[RowError]:
    """Quote each cell of a column that is not `good`."""
    bad = np.flatnonzero(~good).tolist()
    return [
        (i, Message(f"{table.header(column)} is {table.quoted(column, i)}: ", remedy)) for i in bad
    ]
