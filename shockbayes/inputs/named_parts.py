"""The parts or failure modes that a table names, from which a system can be inferred."""

import re
from collections.abc import Collection, Mapping

from shockbayes.circuits.circuit import Status
from shockbayes.errors import InputError, Message, Option, Phrase, listing
from shockbayes.inputs.cells import Cell, fold, to_code
from shockbayes.inputs.recognition import (
    AUTOPSY,
    COUNTS,
    LIFETIMES,
    Columns,
    parts_with_lifetimes,
    state_columns,
)
from shockbayes.inputs.statuses import Statuses

_MOST_MODES = 50


def names_in(columns: Columns, kind: str, *, candidates: bool = False) -> list[str]:
    """The parts or failure modes that a table names, for a user who gave no system.

    With `candidates`, each column of ones and zeros marks a possible cause.
    """
    if candidates and kind == AUTOPSY:
        return state_columns(columns)
    if kind == LIFETIMES:
        return parts_with_lifetimes(columns)
    if kind == COUNTS:
        return _counted_parts(columns)
    return _failure_modes(columns) if kind == AUTOPSY else []


def _counted_parts(columns: Columns) -> list[str]:
    sheet = columns.sheet
    size, name = (sheet.find(columns.header(ours)) for ours in ("group_size", "name"))
    if columns.has("n2") or (size and set(map(to_code, sheet.filled(size))) - {"1"}):
        raise InputError(
            f"{sheet.name}: counts events in common-cause groups, but does not say how many "
            f"members of a group must work: give the system",
            Phrase(", as a file or a System", command=Message(" with ", Option("system", ...))),
            ".",
        )
    return distinct_names(sheet.filled(name)) if name else []


def _failure_modes(columns: Columns) -> list[str]:
    """A series has one dead part in each failure and none in a survivor, so require that."""
    sheet, statuses = columns.sheet, Statuses(columns.statuses)
    listed = None if columns.outcome_counts else columns.header("failed")
    header = sheet.find(listed or columns.header("mode"))
    suspects = sheet.find(columns.header("unknown"))
    names = [n for cell in (sheet.filled(suspects) if suspects else ()) for n in _members(cell)]
    if header is None:
        states = {own: set(map(fold, sheet.first_cells(own))) for own in state_columns(columns)}
        parts = [own for own, cells in states.items() if cells <= {"dead", "alive"}]
        return distinct_names([*names, *(parts if len(parts) > 1 else ())])
    # Beside a status column, a code such as 1 is a mode here even if it means "failed" there.
    no_modes = {Status.WORKING} if columns.has("status") else set(Status)
    modes = {
        cell: _members(cell)
        for cell in sheet.filled(header)
        if not (isinstance(cell, str) and statuses.in_place_of_parts(cell) in no_modes)
    }
    remedy = Message(
        "give the system",
        Phrase(", as a file or a System", command=Message(" with ", Option("system", ...))),
        f". If {header!r} is not what failed, pass ",
        Option("ignore", [header]),
        ".",
    )
    table, status = sheet.table, sheet.find(columns.header("status"))
    said = table.cells(status) if status else [""] * len(table.rows)
    first_rows: dict[tuple[Cell, Cell], object] = {}
    for row, *cells in zip(table.rows, table.cells(header), said, strict=True):
        first_rows.setdefault((cells[0], cells[1]), row)
    for (cell, word), row in first_rows.items():
        dead = modes.get(cell, [])
        if len(dead) > 1 or (dead and statuses.read(word) is Status.WORKING):
            raise InputError(
                f"{sheet.name}: row {row} has {listing(dead)} dead in one "
                f"unit{' that still works' * (len(dead) == 1)}, so its parts are not simply in "
                f"series: ",
                remedy,
            )
    names = distinct_names([*(name for dead in modes.values() for name in dead), *names])
    if len(names) > _MOST_MODES:
        raise InputError(
            f"{sheet.name}: {header!r} names {len(names):,} failure modes, which looks like free "
            f"text. To fit them all, ",
            remedy,
        )
    return sorted(names)


def _members(cell: Cell) -> list[str]:
    """The names in a list. A comma separates them only if no space follows, unlike in prose."""
    pieces = re.split(r"[;|+]|,(?! )", cell) if isinstance(cell, str) else cell
    return [piece.strip() for piece in pieces if fold(piece) not in ("", "none")]


def distinct_names(names: Collection[Cell]) -> list[str]:
    """Each name once, in its first spelling, since the readers disregard letter case."""
    spellings: Mapping[str, str] = {fold(name): str(name) for name in reversed(list(names))}
    return list(dict.fromkeys(spellings[fold(name)] for name in names))
