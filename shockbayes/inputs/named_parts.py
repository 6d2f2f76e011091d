"""The parts or failure modes that a table names, and the survivors that may hide among them."""

import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from shockbayes.circuits.circuit import Status
from shockbayes.errors import InputError, Message, Option, Phrase, listing
from shockbayes.inputs.cells import Cell, fold, to_code
from shockbayes.inputs.columns import unmarked
from shockbayes.inputs.lookalikes import suggests_a_survivor
from shockbayes.inputs.notices import warn
from shockbayes.inputs.other_columns import plain_numbers
from shockbayes.inputs.recognition import (
    AUTOPSY,
    COUNTS,
    LIFETIMES,
    Columns,
    parts_with_lifetimes,
    state_columns,
    take_only,
)
from shockbayes.inputs.statuses import Statuses

_MOST_MODES, _MOST_CODES = 50, 12
_MODE = re.compile(
    r"((failure|fault|true|root) )?(mode|cause|mechanism)( of failure)?|(failure|fault) code"
    r"|failed( (parts?|components?))?"
)
_NO_MODE = re.compile(
    r"[0s-]|none|alive|inta[ck]t|passed|susp|cens|no (fault|failure).*|end of (test|study)"
    r"|(still )?(ok|good|running|working|operating|operational|in (use|service|operation))"
)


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
    first_spellings: dict[str, str] = {}
    for name in names:
        if (first := first_spellings.setdefault(re.sub(r"[\s._-]", "", fold(name)), name)) != name:
            warn(
                sheet.name,
                f"{first!r} and {name!r} under {header!r} are taken for two failure modes. If they "
                f"are one, spell them alike.",
            )
    return sorted(names)


def find_modes(columns: Columns, components: Sequence[str]) -> None:
    """Map an autopsy table's column of failure modes, and its plain words for a survivor."""
    listed = columns.has("failed") and not columns.outcome_counts
    if not (listed or columns.has("mode")):
        names = set(map(fold, components))
        headers = [
            header
            for header in columns.matching(_MODE)
            if fold(header) != "failed"
            if not names or not names.isdisjoint(map(fold, columns.sheet.filled(header)))
        ]
        take_only(columns, "mode", headers, "the failure mode")
    header = columns.header("mode")
    if header not in columns.sheet.headers or listed:
        return
    statuses, names = Statuses(columns.statuses), set(map(fold, components))
    dated = not columns.has("time") and columns.has("start", "end")
    stated = columns.has("status") or columns.outcome_counts or dated or columns.has("upper")
    if not stated and "" in columns.sheet.table.cells(str(header)):
        columns.assumptions.append(f"A row with a blank under {header!r} is a survivor.")
    survivors = [
        cell
        for cell in columns.sheet.filled(str(header))
        if _NO_MODE.fullmatch(to_code(cell)) and fold(cell) not in names
        if not statuses.in_place_of_parts(cell)
    ]
    if survivors:
        bits = {"1": "failed", "0": "working"} if columns.has("status") else {}
        columns.statuses = (columns.statuses or bits) | dict.fromkeys(survivors, "working")
        columns.assumptions.append(f"Under {header!r}, {listing(survivors)} marks a survivor.")


def refuse_hidden_survivors(columns: Columns, components: Collection[str]) -> None:
    """Refuse an autopsy table in which rows that look like survivors would count as failures."""
    if columns.outcome_counts:
        return
    sheet, table, statuses = columns.sheet, columns.sheet.table, Statuses(columns.statuses)
    time, status, end, upper, mode, failed, unseen = (
        sheet.find(columns.header(ours))
        for ours in ("time", "status", "end", "upper", "mode", "failed", "unknown")
    )
    if status and time and (ages := plain_numbers(table, time)) is not None:
        statuses.refuse_reversed(table, status, ages, only_warn=False)
    names = set(map(fold, components))
    if causes := failed or mode:
        _refuse_survivors_as_modes(columns, causes, status, names)
    if status:
        return
    working = unmarked(table, time)[2] if time else np.zeros(len(table.rows), bool)
    for header in filter(None, [mode] if time else [mode, end, upper]):
        working = working | unmarked(table, header)[1]
    if causes:
        which, cells = table.distinct(causes)
        working |= np.array([statuses.in_place_of_parts(c) is Status.WORKING for c in cells])[which]
    for header in columns.free:
        if header in (time, causes, unseen) or fold(header) in names or table.kind(header) != "O":
            continue
        which, cells = table.distinct(header)
        worded = (cells[i] for i in np.unique(which[~working]))
        if word := next(filter(suggests_a_survivor, worded), None):
            remedy: str = "add a column 'status' that says 'failed' or 'working' in each row"
            if len(cells) <= _MOST_CODES:
                alive = {cells[i] for i in np.setdiff1d(which, which[~working])}
                alive |= {
                    c
                    for c in cells
                    if suggests_a_survivor(c) or statuses.in_place_of_parts(c) is Status.WORKING
                }
                codes = {cell: "working" if cell in alive else "failed" for cell in cells}
                remedy = Message(
                    "pass ",
                    Option("columns", {"status": header}),
                    " and ",
                    Option("statuses", codes),
                    ", after checking each meaning",
                )
            raise InputError(
                f"{sheet.name}: has no status column, so the rows with {word!r} under {header!r} "
                f"would count as failures. If those units had not failed, ",
                remedy,
                ". If they had, pass ",
                Option("ignore", [header]),
                ".",
            )


def _refuse_survivors_as_modes(
    columns: Columns, header: str, status: str | None, components: Collection[str]
) -> None:
    """A mode such as "Preventive replacement" is one only if the user or the status says so."""
    sheet, statuses, given = columns.sheet, Statuses(columns.statuses), columns.statuses or {}
    cells = sheet.filled(header)
    if status:
        rows = set(zip(sheet.table.cells(header), sheet.table.cells(status), strict=True))
        of_failures = {cell for cell, word in rows if statuses.read(word) is not Status.WORKING}
        cells = [cell for cell in cells if cell not in of_failures]
        given = given or {1: "failed", 0: "working"}
    worded = [c for c in cells if suggests_a_survivor(c) and fold(c) not in components]
    if unsettled := [cell for cell in worded if not statuses.in_place_of_parts(cell)]:
        raise InputError(
            f"{sheet.name}: {listing(unsettled)} under {header!r} would count as a failure mode. "
            f"If those units had not failed, pass ",
            Option("statuses", given | dict.fromkeys(unsettled, "working")),
            "." if status else ". For any that is a failure mode, write 'failed' there instead.",
        )
    # To a reader, a cell that means "failed" is a failure of unknown cause, and not a mode.
    modes = {fold(c) for c in worded if statuses.in_place_of_parts(c) is Status.FAILED}
    if modes := {code for code in modes if not Statuses().read(code)}:
        columns.statuses = {code: word for code, word in given.items() if fold(code) not in modes}


def warn_of_last_ties(columns: Columns, records: pd.DataFrame) -> None:
    """Warn if nothing in a table tells of survivors, and several units share its greatest age."""
    told = any(map(columns.has, ("status", "mode", "failed"))) or columns.outcome_counts
    if told or "fail" in fold(columns.header("count")) or "status" not in records:
        return
    last = records["time"] == records["time"].max()
    tied = records["count"][last].sum() if "count" in records else last.sum()
    if tied >= 3 and (records["status"] == "failed").all() and (records["failed"] == "").all():
        warn(
            columns.sheet.name,
            f"{tied:,} units share the greatest age, {records['time'].max():g}, as survivors do "
            f"when observation ends, but they count as failures because there is no status column. "
            f"Add a column 'status' that says 'failed' or 'working' in each row.",
        )


def _members(cell: Cell) -> list[str]:
    """The names in a list. A comma separates them only if no space follows, unlike in prose."""
    pieces = re.split(r"[;|+]|,(?! )", cell) if isinstance(cell, str) else cell
    return [piece.strip() for piece in pieces if fold(piece) not in ("", "none")]


def distinct_names(names: Collection[Cell]) -> list[str]:
    """Each name once, in its first spelling, since the readers disregard letter case."""
    spellings: Mapping[str, str] = {fold(name): str(name) for name in reversed(list(names))}
    return list(dict.fromkeys(spellings[fold(name)] for name in names))
