"""The reader for a kind of table that needs none of its own, since it just declares its columns.

Each column has one of these types:

- ``"shock"``: the name of one of the system's shocks. A component's own shock has its name.
- ``"time"``: a positive age or duration, whose header may state a unit.
- ``"count"``: a whole number from 0 up.
- ``"flag"``: yes or no, true or false, 1 or 0.
"""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from shockbayes.errors import InputError, Option, in_prose, listing
from shockbayes.inputs.cells import fold, to_code
from shockbayes.inputs.columns import cell_errors, check_units, raise_row_errors, stated_unit
from shockbayes.inputs.named_parts import distinct_names
from shockbayes.inputs.recognition import Columns
from shockbayes.inputs.table import OTHER_COLUMNS, Table, load_table
from shockbayes.systems.system import System

_FLAGS = dict.fromkeys(("1", "true", "yes", "y"), True)
_FLAGS |= dict.fromkeys(("0", "false", "no", "n"), False)


def shocks_named(columns: Columns, types: Mapping[str, str]) -> list[str]:
    """The shocks that a table names, for a user who gave no system."""
    sheet = columns.sheet
    headers = [sheet.find(columns.header(name)) for name in types if types[name] == "shock"]
    return distinct_names([cell for header in headers if header for cell in sheet.filled(header)])


def read_plain(
    columns: Columns,
    types: Mapping[str, str],
    system: System,
    ignore: Collection[str],
    decimal: str | None,
    time_unit: str | None,
) -> pd.DataFrame:
    """Check the columns that have these `types`. The result's ``attrs`` name the other columns."""
    timed = [name for name in types if types[name] == "time"]
    how: dict[str, Any] = {"columns": columns.mapped, "ignore": ignore, "decimal": decimal}
    table = load_table(columns.sheet.source, list(types), timed=timed, **how)
    if missing := [name for name in types if name not in table.columns]:
        raise InputError(
            f"{table.source}: needs the columns {in_prose(types)}, and lacks {in_prose(missing)}: "
            f"add them, or say which they are, as in ",
            Option("columns", {missing[0]: ...}),
            ".",
        )
    table, values, errors = table.settled(timed), {}, []
    for name, column_type in types.items():
        values[name], good, remedy = _parsed(table, name, column_type, system)
        errors += cell_errors(table, name, good, remedy)
    raise_row_errors(table, errors)
    check_units(table, timed, time_unit)
    frame = pd.DataFrame(values)
    frame.attrs[OTHER_COLUMNS] = [header for header in table.columns if header not in types]
    frame.attrs["time_unit"] = stated_unit(table, timed, time_unit)
    return frame


def _parsed(table: Table, name: str, column_type: str, system: System) -> tuple[Any, NDArray, str]:
    """A column's values, which of them are valid, and the remedy for one that is not."""
    if column_type == "time":
        times = table.numbers(name)
        return times, np.isfinite(times) & (times > 0), "give a positive number, without a unit."
    if column_type == "count":
        counts = table.numbers(name)
        good = (counts >= 0) & (counts < 2**53) & (counts == np.floor(counts))
        return np.where(good, counts, 0).astype(int), good, "give a whole number from 0 up."
    values: list[Any]
    if column_type == "flag":
        values = [_FLAGS.get(to_code(cell)) for cell in table.cells(name)]
        remedy = "give yes or no, or 1 or 0."
    else:
        assert column_type == "shock", f"{column_type!r} is not a type of column"
        shocks = {fold(shock): shock for shock in system.shocks} | {s: s for s in system.shocks}
        values = [shocks.get(str(cell)) or shocks.get(fold(cell)) for cell in table.cells(name)]
        remedy = f"name one of {listing(system.shocks)}."
    return values, np.array([value is not None for value in values], bool), remedy
