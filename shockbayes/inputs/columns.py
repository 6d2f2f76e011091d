"""What autopsy and lifetime tables have in common: times, counts and columns that are not ours."""

import re
from collections.abc import Iterable
from datetime import datetime

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from shockbayes.errors import InputError, TooLargeError, raise_faults
from shockbayes.inputs.cells import MISSING, fold
from shockbayes.inputs.files import max_cells
from shockbayes.inputs.table import Table

Fault = tuple[int, str]
"""A position in the table, and what is wrong there."""

_COUNT_HINT = (
    r"^(counts|n|qty|quantity|freq|frequency|weight|multiplicity|repeats|units|number in state"
    r"|(n|no|num|number|count)[ ._]*(of[ _])?(units|systems|items|records|rows))$"
)


def time_faults(table: Table, column: str, time: NDArray) -> list[Fault]:
    """The rows whose time is not a positive number."""
    good = np.isfinite(time) & (time > 0)
    return _faults(table, column, good, "give a positive number, without a unit.")


def date_faults(
    table: Table, column: str, dates: list[datetime | None], needed: NDArray
) -> list[Fault]:
    """The rows that need a date and have none."""
    good = np.array([moment is not None for moment in dates], bool) | ~needed
    return _faults(table, column, good, "give a date, such as 2024-03-31 or 2024-03-31 14:30.")


def order_faults(table: Table, column: str, elapsed: NDArray) -> list[Fault]:
    """The rows whose date is not after their start."""
    cure = f"it must be later than {table.header('start')}; on the same day, add the times of day."
    return _faults(table, column, ~(elapsed <= 0), cure)


def could_be_count(table: Table, header: str) -> bool:
    """Whether an unrecognised column could say how many records each row stands for."""
    if "count" in table.columns or not re.search(_COUNT_HINT, fold(header)):
        return False
    cells = set(table.cells(header)) - {""}
    whole = r"\d+([.,\s']\d{3})*([.,]0+)?"
    return bool(cells) and all(re.fullmatch(whole, str(cell)) for cell in cells)


def counts(table: Table) -> tuple[NDArray, list[Fault]]:
    """How many records each row stands for."""
    count = table.numbers("count") if "count" in table.columns else np.ones(len(table.rows))
    good = np.isfinite(count) & (count >= 1) & (count == np.floor(count))
    return count, _faults(table, "count", good, "give a whole number from 1 up.")


def repeated_rows(table: Table, count: NDArray, max_bytes: int) -> NDArray:
    """The position in the table of each record."""
    most = max(len(count), max_cells(max_bytes) // len(table.columns))
    if (total := sum(count.tolist())) > most:
        raise TooLargeError(
            f"{table.source}: the counts add up to {total:,.10g} records, and the limit for a "
            f"table this wide is {most:,.0f}: check them, or raise the reader's max_bytes=."
        )
    return np.repeat(np.arange(len(count)), count.astype(int))


def raise_row_faults(table: Table, faults: Iterable[Fault]) -> None:
    """Raise the faults in row order, under the row numbers that the user sees."""
    raise_faults([f"row {table.rows[i]}: {fault}" for i, fault in sorted(faults)], table.source)


def stand_in(ours: str, header: str, reader: str) -> str:
    """Ask whether a column is a missing one under another name."""
    return (
        f"there is no column {ours!r}, and {header!r} could be it. If it is, pass "
        f"columns={{{ours!r}: {header!r}}} to {reader}; if not, ignore=[{header!r}]."
    )


def carry(
    frame: pd.DataFrame, table: Table, extra: Iterable[str], rows: NDArray, *, as_given: bool
) -> pd.DataFrame:
    """Add the extra columns: as numbers where a file's cells plainly are, else as they came."""
    added = {}
    for name in extra:
        numbers = None if as_given else _plain_numbers(table, name)
        added[name] = pd.Series(table.columns[name] if numbers is None else numbers).array[rows]
    return pd.concat([frame, pd.DataFrame(added)], axis=1) if added else frame


def _plain_numbers(table: Table, column: str) -> NDArray | None:
    try:
        numbers = table.numbers(column)
    except InputError:  # the decimal mark is open, which only matters to whoever uses it
        return None
    cells = table.cells(column)
    others = {cells[i] for i in np.flatnonzero(np.isnan(numbers)).tolist()}
    some = others <= {""} or not np.isnan(numbers).all()
    return numbers if some and all(fold(cell) in MISSING for cell in others) else None


def _faults(table: Table, column: str, good: NDArray, cure: str) -> list[Fault]:
    bad = np.flatnonzero(~good).tolist()
    return [(i, f"{table.header(column)} is {table.quoted(column, i)}: {cure}") for i in bad]
