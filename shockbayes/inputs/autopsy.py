"""Autopsy tables: when a system died, and which parts were dead by then."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from shockbayes.circuits.circuit import Circuit, Pattern, Status, build_circuits
from shockbayes.errors import InputError, listing, raise_faults
from shockbayes.inputs import columns as common
from shockbayes.inputs.carried import carry, review
from shockbayes.inputs.cells import fold
from shockbayes.inputs.dates import Calendar, is_date
from shockbayes.inputs.files import MAX_BYTES
from shockbayes.inputs.inspection import COLUMNS, Inspection
from shockbayes.inputs.layout import UNQUOTED
from shockbayes.inputs.statuses import HINT, Statuses
from shockbayes.inputs.table import Table, load_table
from shockbayes.systems.system import System, as_system

_DATES = ("start", "end")

# Words in a header that suggest it stands for one of our columns.
_HINTS = {
    "status": HINT,
    "failed": r"fail|cause|mode$|(?<!de)part|compon|dead|broke|mask|candid",
    "unknown": r"unk|inspect|mask|candid|uncheck|not.?(checked|seen|known)",
}


@dataclass(frozen=True, eq=False)
class Findings:
    """What a table says. Record ``i`` is ``patterns[which[i]]`` at ``time[i]``.

    Whether the system could have produced a pattern shows only in its circuit: see `possible`.
    """

    system: System
    time: NDArray
    patterns: tuple[Pattern, ...]
    which: NDArray
    labels: NDArray
    """Each record's row, as the user knows it."""
    source: str

    def possible(self, circuits: Sequence[Circuit | None]) -> tuple[Circuit, ...]:
        """The patterns' circuits. Refuses the rows of any pattern that has none."""
        why = _impossible(self.system, self.patterns, circuits)
        records = zip(self.labels, self.which.tolist(), strict=True) if why else ()
        faults = (f"row {row}: {why[p]}" for row, i in records if (p := self.patterns[i]) in why)
        raise_faults(list(dict.fromkeys(faults)), self.source)
        return tuple(circuit for circuit in circuits if circuit)

    def table(self) -> pd.DataFrame:
        """The records in the standard four columns."""

        def spell(pattern: Pattern) -> list[str]:
            failed, unknown = (
                ";".join(name for name in self.system.components if name in names)
                for names in (pattern.failed, pattern.unknown)
            )
            if len(pattern.unknown) == len(self.system.components):
                return [pattern.status.value, "", ""]
            return [pattern.status.value, failed or "none", unknown]

        cells = np.array([spell(p) for p in self.patterns], object).reshape(-1, 3)[self.which]
        return pd.DataFrame({"time": self.time, **dict(zip(COLUMNS[1:4], cells.T, strict=True))})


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
) -> pd.DataFrame:
    """Read an autopsy table, and check that the system could have produced every record.

    Parameters
    ----------
    path : path or DataFrame
        A CSV, TSV or xlsx file with the columns ``time``, ``status``, ``failed`` and ``unknown``,
        or with a column a component in place of the last two. The dates ``start`` and ``end`` may
        stand for ``time``, and ``count`` repeats a row. A time with a trailing ``+`` is a
        survivor's.
    system : System
    columns : mapping, optional
        Your header for each of ours that differs, such as ``{"time": "hours"}``.
    ignore : list of str, optional
        Columns to leave out. An unused one that may matter, such as ``entry``, gives a warning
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

    Returns
    -------
    DataFrame
        A row a system: the four standard columns, and then any others, such as covariates.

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
        telling=("time", *_DATES),
        columns=columns,
        ignore=ignore,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        max_bytes=max_bytes,
    )
    inspection = Inspection(system, table, Statuses(statuses), dead)
    records, rows = _check(table, inspection, Calendar(time_unit, dayfirst), max_bytes)
    records.possible(build_circuits(system, records.patterns))
    extra, as_given = _extra_columns(table, system), isinstance(path, pd.DataFrame)
    return carry(records.table(), table, extra, rows, as_given=as_given)


def as_findings(records: Any, system: System) -> Findings:
    """Read a `records` argument."""
    if not isinstance(records, pd.DataFrame):
        raise InputError(
            f"records must be a DataFrame, not {type(records).__name__}: "
            f"use read_autopsy(path, system) or pandas.DataFrame(...)."
        )
    table = load_table(records, _expected(system))
    return _check(table, Inspection(system, table, Statuses(), None), Calendar(), MAX_BYTES)[0]


def _expected(system: System) -> tuple[str, ...]:
    return (*COLUMNS, *as_system(system).components, *_DATES)


def _check(
    table: Table, inspection: Inspection, calendar: Calendar, max_bytes: int
) -> tuple[Findings, NDArray]:
    """The records, and the position in the table that each came from."""
    system, marked = inspection.system, np.zeros(len(table.rows), bool)
    plain = table
    if "time" in table.columns:
        bare, _, marked = common.unmarked(table, "time")
        plain = replace(table, columns=table.columns | {"time": bare})
    plain = plain.settled(["time", "count"])
    time, faults = _times(plain, calendar)
    _refuse_stand_ins(table, inspection, plus_signs=bool(marked.any()))
    _refuse_split_lists(table)
    inspection.statuses.refuse_reversed(table, "status")
    count, miscounted = common.counts(plain)

    keys = inspection.keys(marked.tolist())
    inspection.check_blanks(keys)
    readings = {key: inspection.read(key) for key in dict.fromkeys(keys)}
    intact = {key: _is_intact(reading) for key, reading in readings.items()}
    survived = np.array([intact[key] for key in keys], bool)
    faults += miscounted + _age_faults(table, time, survived)
    counted = np.flatnonzero(count != 0).tolist()  # the other rows may hold anything
    faults = [fault for fault in faults if count[fault[0]] != 0]
    found = dict.fromkeys(readings[key] for key in dict.fromkeys(keys[i] for i in counted))
    patterns = [reading for reading in found if isinstance(reading, Pattern)]
    wrong: dict[Pattern | str, str] = {r: r for r in found if isinstance(r, str)}
    if faults or wrong:  # then all kinds of fault are reported at once
        wrong.update(_impossible(system, patterns, build_circuits(system, patterns)).items())
        faults += [(i, wrong[r]) for i in counted if (r := readings[keys[i]]) in wrong]
    common.raise_row_faults(table, faults)

    told = "status" in table.columns or survived.any()
    extra = _extra_columns(table, system)
    review(plain, extra, time, "read_autopsy", None if told else inspection.statuses)
    rows = common.repeated_rows(table, count, max_bytes)
    position: dict[Pattern | str, int] = {pattern: i for i, pattern in enumerate(patterns)}
    number = {key: position.get(reading, -1) for key, reading in readings.items()}
    which = np.array([number[key] for key in keys], int)[rows]
    labels = np.fromiter(table.rows, object)[rows]
    return Findings(system, time[rows], tuple(patterns), which, labels, table.source), rows


def _is_intact(reading: Pattern | str) -> bool:
    return isinstance(reading, Pattern) and reading.status is Status.WORKING and not reading.failed


def _times(table: Table, calendar: Calendar) -> tuple[NDArray, list[common.Fault]]:
    """Each row's age, and the faults of any dates."""
    if "time" in table.columns:
        if table.mapped.keys() & set(_DATES):
            raise InputError(
                f"{table.source}: has both dates and {table.header('time')!r}: leave out the "
                f"mapping of the dates, or pass ignore=[{table.header('time')!r}]."
            )
        common.check_units(table, ["time"], calendar.time_unit)
        return calendar.times(table, "time"), []
    if not table.columns.keys() >= set(_DATES):
        raise InputError(
            f"{table.source}: has no column 'time' (or dates in 'start' and 'end') among "
            f"{listing(table.columns)}: name yours with read_autopsy(..., columns={{'time': ...}})."
        )
    dates, every = calendar.dates(table, _DATES), np.ones(len(table.rows), bool)
    time = calendar.elapsed(table, dates["start"], dates["end"])
    return time, [f for name in _DATES for f in common.date_faults(table, name, dates[name], every)]


def _age_faults(table: Table, time: NDArray, survived: NDArray) -> list[common.Fault]:
    if "time" not in table.columns:
        return common.order_faults(table, "end", time, survived)
    faults = common.time_faults(table, "time", time, survived)
    if faults and is_date(table.columns["time"][at := faults[0][0]]):
        fault = f"{table.header('time')} is the date {table.quoted('time', at)}"
        faults[0] = at, f"{fault}: give an age, or the two columns 'start' and 'end' instead."
    return faults


def _extra_columns(table: Table, system: System) -> list[str]:
    used = {*COLUMNS, *system.components, *(() if "time" in table.columns else _DATES)}
    return [name for name in table.columns if name not in used]


def _refuse_split_lists(table: Table) -> None:
    """``412,failed,A,B,`` is a list that lost its quotes, or else a row with a spare delimiter."""
    if table.padded and all(table.cells("failed")) and all(table.cells("unknown")):
        raise InputError(
            f"{table.source}: row {table.rows[0]} and all below it have more cells than there are "
            f"headers: {UNQUOTED}, or delete the spare one."
        )


def _refuse_stand_ins(table: Table, inspection: Inspection, *, plus_signs: bool) -> None:
    """A column may be left out only if no unrecognised one could be it under another name."""
    missing = [ours for ours in _HINTS if ours not in table.columns]
    if inspection.by_component:
        missing = [ours for ours in missing if ours not in ("failed", "unknown")]
    unlisted = [c for c in inspection.system.components if c not in table.columns]
    faults = []
    for header in _extra_columns(table, inspection.system):
        suspects = ["count"] if common.could_be_count(table, header) else []
        if (missing or "failed" not in table.columns) and (
            filled := [cell for cell in dict.fromkeys(table.cells(header)) if cell != ""]
        ):
            like = dict.fromkeys(["failed", "unknown"], inspection.are_lists(filled))
            like["status"] = not plus_signs and inspection.statuses.could_be(filled)
            if "failed" in missing and re.search(r"mode$", fold(header)):
                suspects.append("failed")  # it may name the survivors too
            suspects += [ours for ours in missing if like[ours]]
            suspects += [ours for ours in missing if re.search(_HINTS[ours], fold(header))]
            if "failed" not in table.columns and inspection.are_states(filled):
                suspects += sorted(unlisted, key=lambda name: fold(name) not in fold(header))
        if suspects:
            faults.append(common.stand_in(suspects[0], header, "read_autopsy"))
    raise_faults(faults, table.source)


def _impossible(
    system: System, patterns: Sequence[Pattern], circuits: Sequence[Circuit | None]
) -> dict[Pattern, str]:
    return {p: _why_not(system, p) for p, c in zip(patterns, circuits, strict=True) if c is None}


def _why_not(system: System, pattern: Pattern) -> str:
    """Why a pattern has no circuit."""
    failed = listing(sorted(pattern.failed)) or "nothing"
    if pattern.status is Status.WORKING:
        return f"the system cannot be working with {failed} dead: check the status and the list."
    if system.structure.works(pattern.failed | pattern.unknown):
        return (
            f"the system would still work with {failed} dead: add the other dead components, "
            f"list those not inspected under 'unknown', or mark it 'working'."
        )
    return (
        f"no sequence of shocks leaves {failed} dead at the moment of failure, since the system "
        f"would have stopped before the last of them. Add the common shock that killed several at "
        f"once, or use 'found failed' if the time is that of a later inspection."
    )
