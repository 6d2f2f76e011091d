"""Tables of records as other programs lay them out, rearranged or else explained."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shockbayes.errors import InputError, Option, listing
from shockbayes.inputs import columns as common
from shockbayes.inputs.cells import MISSING, fold, is_figure
from shockbayes.inputs.dates import is_date
from shockbayes.inputs.lookalikes import words_in
from shockbayes.inputs.table import Table

FAILURES, SUSPENSIONS = "failures", "suspensions"

_NUMBER_OF = r"((n|no|num|number|qty|quantity)( of)? )?(units )?({})( count| qty| units)?"
# "Survivors" is left out, since a life table gives under it all those that are still at risk.
_HEADERS = {
    FAILURES: re.compile(_NUMBER_OF.format("failures?|failed|fails")),
    SUSPENSIONS: re.compile(_NUMBER_OF.format("suspensions?|suspended|censored|withdrawn")),
}


def in_our_layout(table: Table, components: Collection[str]) -> tuple[Table, NDArray]:
    """A table with a row for each kind of record, and the position that each row came from."""
    if table.columns.keys() >= {"start", "end"} and "time" not in table.columns:
        table = _from_minitab(table, components)
    if headers := _count_columns(table, components):
        return _with_a_row_for_each_count(table, headers, components)
    return table, np.arange(len(table.rows))


def refuse_a_row_for_each_part(table: Table, names: tuple[str, ...]) -> None:
    """Explain a table that names the components down a column, and not across its header."""
    ours = set(map(fold, names))
    naming = [
        header
        for header in table.columns
        if len(cells := set(map(fold, table.distinct(header)[1]))) > 1 and cells <= ours
    ]
    if naming and not table.columns.keys() & set(names):
        # Units may be numbered 1, 2, 3 as well, and their column usually comes first.
        said = [header for header in naming if re.search("part|comp|mode", fold(header))]
        header = (said or naming)[-1]
        raise InputError(
            f"{table.source}: seems to have a row for each part, which it names under {header!r}. "
            f"A lifetime table has a row for each system, and a column for each of "
            f"{listing(names)}: rearrange it, as with a pivot table whose columns are the values "
            f"of {header!r}. If each row is a system and {header!r} is what failed, it is an "
            f"autopsy table."
        )


def _from_minitab(table: Table, components: Collection[str]) -> Table:
    """Read Minitab's intervals: ``Start``, ``End`` and ``Frequency``, with ``*`` for no bound."""
    cells = {*table.cells("start"), *table.cells("end")}
    filled = [cell for cell in cells if cell != "*" and fold(cell) not in MISSING]
    if 2 * sum(is_figure(cell) and not is_date(cell) for cell in filled) <= len(filled):
        return table
    if table.columns.keys() & {"lower", "upper"} or {"start", "end"} & set(components):
        return table
    start, end = table.header("start"), table.header("end")
    if "*" not in cells:
        if any(np.isnan(table.numbers(name)[:1]).any() for name in ("start", "end")):
            return table
        raise InputError(
            f"{table.source}: row {table.rows[0]}: {start} is {table.quoted('start', 0)}: give a "
            f"date, such as 2024-03-31. If these are the ages between which a unit failed, pass ",
            Option("columns", {"lower": start, "upper": end}),
            "; if a unit was watched from one age to the other, ",
            Option("columns", {"entry": start, "time": end}),
            ".",
        )
    ours = {"start": "lower", "end": "upper"}
    if "count" not in table.columns:
        frequencies = [name for name in table.columns if fold(name) in ("frequency", "freq")]
        ours |= {name: "count" for name in frequencies[:1] if name not in components}
    return replace(
        table,
        columns={ours.get(name, name): values for name, values in table.columns.items()},
        mapped={name: theirs for name, theirs in table.mapped.items() if name not in ours}
        | {name: table.header(theirs) for theirs, name in ours.items()},
    )


def _count_columns(table: Table, components: Collection[str]) -> dict[str, str]:
    """The columns that count each row's failures and its suspensions, if there are both."""
    found = {ours: ours for ours in _HEADERS if ours in table.mapped and ours not in components}
    is_mapped, is_said = bool(found), bool(table.columns.keys() & {"status", "count"})
    for ours, pattern in _HEADERS.items():
        like = [
            name
            for name in table.columns
            if pattern.fullmatch(words_in(name)) and name not in {*components, *table.mapped}
        ]
        if ours not in found and len(like) == 1 and _holds_counts(table, like[0], components):
            found[ours] = like[0]
    if is_mapped and (is_said or len(found) < 2):
        raise InputError(
            f"{table.source}: the columns {FAILURES!r} and {SUSPENSIONS!r} together take the "
            f"place of 'status' and 'count': map both of them, and leave out the other two."
        )
    if len(found) < 2 or is_said:
        return {}
    settled = table.settled(["time", *found.values()])
    failures, suspensions = (settled.numbers(found[ours]) for ours in _HEADERS)
    could_be_flag = words_in(found[SUSPENSIONS]) in ("censored", "suspended") and not is_mapped
    if (
        could_be_flag
        and not (suspensions > 1).any()
        and (np.nansum([failures, suspensions], 0) != 1).any()
    ):
        raise InputError(
            f"{table.source}: {found[SUSPENSIONS]!r} could count suspensions, or be a status. If "
            f"it counts them, pass ",
            Option("columns", found),
            ". If it is a status, pass ",
            Option("columns", {"status": found[SUSPENSIONS]}),
            ".",
        )
    return found


def _holds_counts(table: Table, name: str, components: Collection[str]) -> bool:
    cells = {cell for cell in table.distinct(name)[1] if fold(cell) not in {*MISSING, "-"}}
    lists_parts = name == "failed" and not cells.isdisjoint(components)
    return all(map(is_figure, cells)) and not lists_parts


def _with_a_row_for_each_count(
    table: Table, headers: dict[str, str], components: Collection[str]
) -> tuple[Table, NDArray]:
    """Split each row into one of failures and one of suspensions, and drop those of none."""
    names = [headers[FAILURES], headers[SUSPENSIONS]]
    numbers, errors = table.settled(["time", *names]), list[common.RowError]()
    counts = np.column_stack([common.filled_numbers(numbers, name, errors)[0] for name in names])
    for name, count in zip(names, counts.T, strict=True):
        errors += common.cell_errors(table, name, ~(count % 1 > 0), "give a whole number.")
    common.raise_row_errors(table, errors)
    failures, suspensions = counts.T
    if len(counts) > 2 and failures[1:].all() and (-np.diff(suspensions) == failures[1:]).all():
        raise InputError(
            f"{table.source}: {table.header(names[1])!r} falls by each row's failures, so it "
            f"seems to count all units that still work. Give each suspended unit once, in the row "
            f"of the age at which it was last seen."
        )

    origin, is_suspension = np.nonzero(counts)
    kept = [name for name in table.columns if name not in names]
    columns: dict[str, Any] = {name: _taken(table, name, origin) for name in kept}
    beside_failures = (is_suspension == 1) & (failures[origin] > 0)
    for name in columns:
        if name in ("failed", "unknown", *components) or fold(name) == "mode":
            cells = zip(beside_failures, columns[name], strict=True)  # they describe the failures
            columns[name] = ["" if blank else value for blank, value in cells]
    columns["status"] = [("failed", "working")[i] for i in is_suspension]
    columns["count"] = counts[origin, is_suspension]
    rows = [table.rows[i] for i in origin.tolist()]
    return replace(table, columns=columns, rows=rows, set_aside={}, split_rows=True), origin


def _taken(table: Table, name: str, positions: NDArray) -> Sequence[Any]:
    values: Any = table.columns[name]
    return [values[i] for i in positions] if isinstance(values, list) else values[positions]
