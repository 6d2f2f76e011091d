"""What autopsy and lifetime tables have in common: times, counts and columns that are not ours."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from shockbayes.errors import InputError, TooLargeError, raise_faults
from shockbayes.inputs.table import Table

Fault = tuple[int, str]
"""A position in the table, and what is wrong there."""

# Words in a header that suggest it stands for one of our columns.
EVENT_HINT = r"stat|cens|event|fail|susp|surviv|outcome|delta|dead|died|alive|working|running"
COUNT_HINT = r"^(counts|n|qty|quantity|freq|frequency|weight|multiplicity)$"


def time_faults(table: Table, column: str, time: NDArray) -> list[Fault]:
    """The rows whose time is not a positive number."""
    good = np.isfinite(time) & (time > 0)
    return _faults(table, column, good, "give a positive number, without a unit.")


def counts(table: Table) -> tuple[NDArray, list[Fault]]:
    """How many records each row stands for."""
    count = table.numbers("count") if "count" in table.columns else np.ones(len(table.rows))
    good = (count >= 1) & (count == np.floor(count))
    return count, _faults(table, "count", good, "give a whole number from 1 up.")


def repeated_rows(table: Table, count: NDArray, max_bytes: int) -> NDArray:
    """The position in the table of each record."""
    if count.sum() > max(len(count), max_bytes / 8):
        raise TooLargeError(
            f"{table.source}: the counts add up to {count.sum():,.0f} records, more than fit in "
            f"{max_bytes:,} bytes: check them, or raise the reader's max_bytes=."
        )
    return np.repeat(np.arange(len(count)), count.astype(int))


def raise_row_faults(table: Table, faults: Iterable[Fault]) -> None:
    """Raise the faults in row order, under the row numbers that the user sees."""
    raise_faults([f"row {table.rows[i]}: {fault}" for i, fault in sorted(faults)], table.source)


def stand_in(ours: str, header: str, reader: str) -> str:
    """Ask whether a column is a missing one under another name."""
    return (
        f"there is no column {ours!r}, and {header!r} could be it. If it is, and holds the same "
        f"values, pass columns={{{ours!r}: {header!r}}} to {reader}; if not, ignore=[{header!r}]."
    )


def carry(
    frame: pd.DataFrame, table: Table, extra: Iterable[str], rows: NDArray, *, as_given: bool
) -> pd.DataFrame:
    """Add the extra columns: as numbers where a file's cells plainly are, else as they came."""
    for name in extra:
        values = table.columns[name]
        try:
            numbers = table.numbers(name)
        except InputError:  # the decimal mark is open, which only matters to whoever uses it
            numbers = np.full(len(values), np.nan)
        numeric = not as_given and np.isnan(numbers).sum() == table.cells(name).count("")
        frame[name] = pd.Series(numbers if numeric else values).array[rows]
    return frame


def _faults(table: Table, column: str, good: NDArray, cure: str) -> list[Fault]:
    bad = np.flatnonzero(~good).tolist()
    return [(i, f"{column} is {table.quoted(column, i)}: {cure}") for i in bad]
