"""Autopsy tables: when a system died, and which parts were dead by then."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from datetime import date
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from shockbayes.circuits.circuit import Pattern, Status, build_circuits
from shockbayes.errors import InputError, Message, Option, listing, raise_errors
from shockbayes.inputs import columns as common
from shockbayes.inputs.ages import Ages, Form, Life
from shockbayes.inputs.cells import fold
from shockbayes.inputs.conditions import (
    Covariates,
    Laws,
    named_in,
    read_conditions,
    set_aside,
    unused_among,
    without,
)
from shockbayes.inputs.dates import GIVE_AS_OF, Calendar, is_date
from shockbayes.inputs.files import MAX_BYTES
from shockbayes.inputs.findings import Findings, impossible
from shockbayes.inputs.inspection import COLUMNS, Inspection
from shockbayes.inputs.layout import UNQUOTED
from shockbayes.inputs.notices import Notes
from shockbayes.inputs.other_columns import carry, plain_numbers, review
from shockbayes.inputs.other_layouts import FAILURES, SUSPENSIONS, in_our_layout
from shockbayes.inputs.repeated_units import Rows, check_repeated_units
from shockbayes.inputs.statuses import HINT, Statuses, Vague
from shockbayes.inputs.table import Table, load_table
from shockbayes.systems.system import System, as_system

_DATES, _OPTIONAL = ("start", "end"), ("entry", "lower", "upper", "mode", FAILURES, SUSPENSIONS)
_TIMELESS = "both bounds are blank: give its time or its bounds, or delete the row."
_ALL_FAILED = "Every row is taken as a failure, because the table has no status column."
_UNMARKED = "A row in which no cause is marked is taken as a survivor."

# Words in a header that suggest it stands for one of our columns.
_HINTS = {
    "status": HINT,
    "failed": r"fail|cause|mode$|(?<!de)part|compon|dead|broke|mask|candid",
    "unknown": r"unk|inspect|mask|candid|uncheck|not.?(checked|seen|known)",
}


def read_autopsy(
    path: str | PathLike[str] | pd.DataFrame,
    system: System,
    *,
    columns: Mapping[str, str] | None = None,
    ignore: Collection[str] = (),
    statuses: Mapping[Any, str] | None = None,
    dead: int | None = None,
    time_unit: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    max_bytes: int = MAX_BYTES,
    resolution: float | None = None,
    expand: bool = True,
    covariates: Covariates = None,
    as_of: str | date | None = None,
    candidates: bool = False,
) -> pd.DataFrame:
    """Read an autopsy table, and check that the system could have produced every record.

    Parameters
    ----------
    path : path or DataFrame
        A CSV, TSV or xlsx file with the columns ``time``, ``status``, ``failed`` and ``unknown``,
        or with a column a component in place of the last two. The dates ``start`` and ``end`` may
        stand for ``time``, and so may the bounds ``lower`` and ``upper``; ``mode`` may stand for
        ``failed``. ``entry`` is the age at which a unit came under observation, and ``count``
        repeats a row. A time with a trailing ``+`` is a survivor's. The two counts ``failures``
        and ``suspensions`` may stand for ``status`` and ``count``.
    system : System
    columns : mapping, optional
        Your header for each of ours that differs, such as ``{"time": "hours"}``.
    ignore : list of str, optional
        Columns to leave out. An unused one that may matter, such as ``weights``, gives a warning
        until it is named here.
    statuses : mapping, optional
        What your own status codes mean, such as ``{"F": "failed", "S": "working"}``. They
        replace ``1`` and ``0``. Without a status column, they are looked for under ``failed``.
    dead : {1, 0}, optional
        Which of the two means dead in a component's column.
    time_unit : {"seconds", "minutes", "hours", "days", "weeks", "months", "years"}, optional
        The unit that dates and durations are turned into. Plain numbers stay as they are.
    dayfirst : bool, optional
        Whether ``01/02/2024`` is in February, where the dates leave it open.
    decimal : {".", ","}, optional
        The decimal mark, where the numbers leave it open.
    encoding, sheet : str, optional
        The text encoding, and the sheet of a workbook.
    max_bytes : int
        The largest file to read.
    resolution : float, optional
        Failure times were rounded to the nearest multiple of this. Each becomes an interval.
    expand : bool
        Whether to write a row out ``count`` times. If not, it keeps its count as a weight.
    covariates : list of str, optional
        The columns that you will give a model as ``covariates=`` or ``by=``. Other columns are
        kept too, but these are never suspected of being statuses, counts or ages.
    as_of : str or date, optional
        The date of the analysis, such as ``"2025-03-31"``. A unit with a blank ``end`` still
        worked then.
    candidates : bool
        Whether each component's column marks it as a possible cause of the failure, by 1 or true.
        This is for masked causes in a series system.

    Returns
    -------
    DataFrame
        A row a system: the four standard columns; ``lower``, ``upper``, ``entry`` and ``count``
        where they are needed; and then any others, such as covariates. An interval has no time.

    See Also
    --------
    models.autopsy, read_lifetimes

    Examples
    --------
    >>> import pandas as pd
    >>> import shockbayes as sb
    >>> log = pd.DataFrame({"fitted": ["2024-01-01"], "end": ["2024-01-31"], "failed": ["a + b"]})
    >>> pair = sb.System(sb.parallel("A", "B"))
    >>> sb.read_autopsy(log, pair, columns={"start": "fitted"}, time_unit="days").iloc[0].tolist()
    [np.float64(30.0), 'failed', 'A;B', '']
    """
    table = load_table(
        path,
        _expected(system),
        telling=("time", "lower", "upper", *_DATES),
        optional=_OPTIONAL,
        columns=columns,
        ignore=ignore,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        max_bytes=max_bytes,
    )
    table, _ = in_our_layout(table, system.components)
    inspection = Inspection(system, table, Statuses(statuses), dead, candidates=candidates)
    named = named_in(table, covariates, system.components)
    records, rows, extra = _check(
        inspection, Calendar(time_unit, dayfirst, as_of), resolution, named
    )
    if expand:
        common.check_expansion(table, records.count, max_bytes)
    records.possible(build_circuits(system, records.patterns))
    if expand:
        records, rows = records.expanded(), rows.repeat(records.count)
    frame = records.table()
    frame.attrs |= records.notes.as_attrs(records.time)
    return carry(frame, table, extra, rows, as_given=isinstance(path, pd.DataFrame))


def as_findings(records: Any, system: System, laws: Laws | None = None) -> Findings:
    """Read a `records` argument."""
    if not isinstance(records, pd.DataFrame):
        raise InputError(
            f"records must be a DataFrame, not {type(records).__name__}: "
            f"use read_autopsy(path, system) or pandas.DataFrame(...)."
        )
    rest = without(records, laws, as_system(system).components)
    table = load_table(rest, _expected(system), optional=_OPTIONAL)
    table, origin = in_our_layout(set_aside(table, records, laws), system.components)
    found, rows, extra = _check(Inspection(system, table, Statuses(), None), Calendar(), None)
    conditions = read_conditions(records, laws, origin[rows], found.time)
    return replace(found, conditions=conditions, unused=unused_among(extra))


def _expected(system: System) -> tuple[str, ...]:
    return (*COLUMNS, *as_system(system).components, *_DATES)


def _check(
    inspection: Inspection,
    calendar: Calendar,
    resolution: float | None,
    named: Collection[str] = (),
) -> tuple[Findings, NDArray, list[str]]:
    """The records, the position in the table that each came from, and the columns left over."""
    system, table = inspection.system, inspection.table
    ages = Ages(table, calendar, ["time"], system.components, "read_autopsy", resolution)
    plain, (blank, marked) = ages.table, ages.marks("time")
    count, miscounted = common.counts(plain)
    time, errors = _times(plain, calendar, bounded=ages.has("lower") and ages.has("upper"))
    dated = "time" not in table.columns and table.columns.keys() >= set(_DATES)
    if not dated:
        calendar.refuse_unused_date(table, "'start' and 'end'")
    inspection.dated_failures = calendar.as_of is not None
    undated = common.unmarked(table, "end")[1] if inspection.dated_failures else marked & False
    life = ages.life("time", "", time, blank & (not dated), marked | undated)
    entry = ages.entry(life.age, strict=bool(life.in_place.any()))

    kind, keys = inspection.keys(life.form)
    readings = {key: inspection.read(key) for key in keys}
    known = {key: r for key, r in readings.items() if isinstance(r, Pattern)}
    words = {key: inspection.statuses.read(key[1]) for key in known}
    meant = {k: word if isinstance(word, Vague) else known[k].status for k, word in words.items()}
    said = np.array([meant.get(key) for key in keys], str)[kind]
    used = {*COLUMNS, *system.components, *ages.used, *(_DATES if dated else ())}
    extra = [name for name in table.columns if name not in used]
    derived = inspection.modes or inspection.candidates or life.in_place.any() or undated.any()
    spare = [
        h for h in extra if not (derived and _agrees(table, h, inspection.statuses, said, life))
    ]
    spare = [header for header in spare if header not in {*ages.idle, *named}]
    _refuse_stand_ins(inspection, spare, life.age, plus_signs=bool(marked.any()))
    _refuse_split_lists(table)
    inspection.statuses.refuse_reversed(table, "status", life.age)
    inspection.check_blanks(kind, keys)

    intact = {key for key, r in known.items() if r.status is Status.WORKING and not r.failed}
    survived = np.array([key in intact for key in keys], bool)[kind]
    lower, upper = ages.bounds(life, said, entry)
    errors += miscounted + ages.errors
    if dated or "time" in table.columns:
        errors += _age_errors(table, np.where(life.in_place, 1, time), survived | (upper > 0))
    else:
        errors += [(i, _TIMELESS) for i in np.flatnonzero(~life.in_place).tolist()]
    errors += [
        (i, "only a survivor with nothing dead can have the age 0: give a positive bound.")
        for i in np.flatnonzero(life.in_place & (upper == 0) & ~survived).tolist()
    ]
    counted = np.flatnonzero(count != 0)  # the other rows may hold anything
    errors = [error for error in errors if count[error[0]] != 0]
    found = dict.fromkeys(readings[keys[k]] for k in pd.unique(kind[counted]))
    patterns = [reading for reading in found if isinstance(reading, Pattern)]
    wrong: dict[Pattern | str, str] = {r: r for r in found if isinstance(r, str)}
    if errors or wrong:  # then all kinds of fault are reported at once
        wrong.update(impossible(system, patterns, build_circuits(system, patterns)).items())
        errors += [
            (i, wrong[r]) for i in counted.tolist() if (r := readings[keys[kind[i]]]) in wrong
        ]
    common.raise_row_errors(table, errors)

    told = "status" in table.columns or survived.any()
    working = said == Status.WORKING
    if not table.split_rows:
        check_repeated_units(
            table, extra, named, Rows(life.age, working, entry, count), ages.reader
        )
    unnamed = [header for header in extra if header not in named]
    review(ages, unnamed, life.age, ~working, None if told else inspection.statuses)
    rows, count = common.counted_rows(table, count)
    position: dict[Pattern | str, int] = {pattern: i for i, pattern in enumerate(patterns)}
    number = {key: position.get(reading, -1) for key, reading in readings.items()}
    which = np.array([number[key] for key in keys], int)[kind[rows]]
    labels = np.fromiter(table.rows, object)[rows]
    times = upper[rows], lower[rows], entry[rows]
    findings = Findings(system, *times, count, tuple(patterns), which, labels, table.source)
    assumed = [calendar.about_survivors(table.header("end"))] if undated.any() else []
    timed = [name for name in ("time", *ages.used) if name in table.columns]
    unit = common.stated_unit(plain, timed, calendar.time_unit)
    return replace(findings, notes=_notes(inspection, findings).plus(assumed, unit)), rows, extra


def _notes(inspection: Inspection, findings: Findings) -> Notes:
    """Say how the statuses were decided, if no column gives them."""
    table, has_survivors = inspection.table, findings.have(Status.WORKING).any()
    notes = Notes.recalled(table.attrs, findings.time, [_ALL_FAILED] if has_survivors else [])
    if "status" in table.columns or not len(findings.time):
        return notes
    if not has_survivors:
        return notes.plus([_ALL_FAILED])
    return notes.plus([_UNMARKED] if inspection.candidates else [])


def _agrees(table: Table, header: str, statuses: Statuses, said: NDArray, life: Life) -> bool:
    """Whether a column only repeats the statuses that the modes or the bounds have given."""
    which, cells = table.distinct(header)
    theirs = np.array([statuses.read(cell) or "" for cell in cells[:50]] + [""])[which.clip(0, 50)]
    theirs = np.where(np.isin(theirs, list(Vague)) & (life.form == Form.CLOSED), "failed", theirs)
    return bool(((said == "None") | (said == theirs)).all())


def _times(
    table: Table, calendar: Calendar, *, bounded: bool
) -> tuple[NDArray, list[common.RowError]]:
    """Each row's age, and the faults of any dates. A `bounded` table needs neither."""
    if "time" in table.columns:
        if table.mapped.keys() & set(_DATES):
            raise InputError(
                f"{table.source}: has both dates and {table.header('time')!r}: leave out the "
                f"mapping of the dates, or pass ",
                Option("ignore", [table.header("time")]),
                ".",
            )
        common.check_units(table, ["time"], calendar.time_unit)
        return calendar.times(table, "time"), []
    if not table.columns.keys() >= set(_DATES):
        if bounded:
            return np.full(len(table.rows), np.nan), []
        raise InputError(
            f"{table.source}: has no column 'time' (or dates in 'start' and 'end', or bounds in "
            f"'lower' and 'upper') among {listing(table.columns)}: name yours by passing ",
            Option("columns", {"time": ...}, "read_autopsy"),
            ".",
        )
    dates, every = calendar.dates(table, _DATES), np.ones(len(table.rows), bool)
    blank = common.unmarked(table, "end")[1]
    errors = common.date_errors(table, "start", dates["start"], every)
    errors += common.date_errors(table, "end", dates["end"], ~blank)
    if calendar.as_of is None:
        remedy = Message("give a date. If a blank means that the unit still works, ", GIVE_AS_OF)
        errors += common.cell_errors(table, "end", ~blank, remedy)
    else:
        errors += calendar.with_survivors(table, "end", dates, blank)
    return calendar.elapsed(table, dates["start"], dates["end"]), errors


def _age_errors(table: Table, time: NDArray, survived: NDArray) -> list[common.RowError]:
    if "time" not in table.columns:
        return common.order_errors(table, "end", time, survived)
    errors = common.time_errors(table, "time", time, survived)
    if errors and is_date(table.columns["time"][at := errors[0][0]]):
        error = f"{table.header('time')} is the date {table.quoted('time', at)}"
        errors[0] = at, f"{error}: give an age, or the two columns 'start' and 'end' instead."
    return errors


def _is_last_inspection(table: Table, header: str, time: NDArray) -> bool:
    """Whether a column is like Weibull++'s ``Last Inspected``: an age up to its row's time."""
    ages = plain_numbers(table, header) if re.search("last|prev", fold(header)) else None
    return ages is not None and "lower" not in table.columns and not (ages > time).any()


def _refuse_split_lists(table: Table) -> None:
    """``412,failed,A,B,`` is a list that lost its quotes, or else a row with a spare delimiter."""
    if table.padded and all(table.cells("failed")) and all(table.cells("unknown")):
        raise InputError(
            f"{table.source}: row {table.rows[0]} and all below it have more cells than there are "
            f"headers: {UNQUOTED}, or delete the spare one."
        )


def _refuse_stand_ins(
    inspection: Inspection, extra: list[str], time: NDArray, *, plus_signs: bool
) -> None:
    """A column may be left out only if no unrecognised one could be it under another name."""
    table = inspection.table
    missing = [ours for ours in _HINTS if ours not in table.columns]
    if inspection.by_component:
        missing = [ours for ours in missing if ours not in ("failed", "unknown")]
    unlisted = [c for c in inspection.system.components if c not in table.columns]
    errors = []
    for header in extra:
        suspects = ["count"] if common.could_be_count(table, header) else []
        if (missing or "failed" not in table.columns) and (
            filled := [cell for cell in dict.fromkeys(table.cells(header)) if cell != ""]
        ):
            like = dict.fromkeys(["failed", "unknown"], inspection.are_lists(filled))
            like["status"] = not plus_signs and inspection.statuses.could_be(filled)
            if "failed" in missing and re.search(r"mode$", fold(header)):
                suspects.append("failed")  # it may name the survivors too
            suspects += [ours for ours in missing if like[ours]]
            hinted = [ours for ours in missing if re.search(_HINTS[ours], fold(header))]
            if hinted == ["unknown"] and _is_last_inspection(table, header, time):
                hinted, suspects = [], ["lower"]
            suspects += hinted
            if "failed" not in table.columns and inspection.are_states(filled):
                suspects += sorted(unlisted, key=lambda name: fold(name) not in fold(header))
        if suspects:
            error = common.stand_in(suspects[0], header, "read_autopsy")
            if suspects[0] == "status" and all(map(is_date, filled)):
                blank = Option("statuses", {"": "working"})
                error = Message(error, " If only a failure has a date there, add ", blank, ".")
            errors.append(error)
    raise_errors(errors, table.source)
