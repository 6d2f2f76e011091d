"""Autopsy tables: when a system died, and which parts were dead by then."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from shockbayes.circuits.circuit import Pattern, Status, build_circuits
from shockbayes.circuits.program import Pieces
from shockbayes.circuits.records import Records
from shockbayes.errors import InputError, listing, raise_faults
from shockbayes.inputs.columns import (
    COUNT_HINT,
    EVENT_HINT,
    carry,
    counts,
    raise_row_faults,
    repeated_rows,
    stand_in,
    time_faults,
)
from shockbayes.inputs.files import MAX_BYTES
from shockbayes.inputs.inspection import STATUSES, Inspection
from shockbayes.inputs.table import Table, fold, load_table
from shockbayes.systems import simulation
from shockbayes.systems.system import System, as_system

COLUMNS = ("time", "status", "failed", "unknown", "count")

# Words in a header that suggest it stands for one of our columns.
_HINTS = {
    "status": EVENT_HINT,
    "failed": r"fail|cause|mode$|part|compon|dead|broke|mask|candid",
    "unknown": r"unk|inspect|mask|candid|uncheck|not.?(checked|seen|known)",
    "count": COUNT_HINT,
}


@dataclass(frozen=True, eq=False)
class Autopsies(Records):
    """Checked autopsy records. Each is one piece, whose circuit is that of its pattern."""

    system: System
    patterns: tuple[Pattern, ...]

    def simulate(self, rate: NDArray, shape: NDArray, censor_at: NDArray, rng: Any) -> pd.DataFrame:
        """Full autopsies."""
        lives = simulation.component_lives(self.system, rate, shape, rng)
        return simulation.autopsy_table(self.system, lives, censor_at)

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

        cells = np.array([spell(p) for p in self.patterns], object).reshape(-1, 3)[
            self.pieces.which
        ]
        return pd.DataFrame(
            {"time": self.pieces.time, **dict(zip(COLUMNS[1:4], cells.T, strict=True))}
        )


def read_autopsy(
    path: str | PathLike[str] | pd.DataFrame,
    system: System,
    *,
    columns: Mapping[str, str] | None = None,
    ignore: Collection[str] = (),
    dead: int | None = None,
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
        or with a column a component in place of the last two. ``count`` repeats a row.
    system : System
    columns : mapping, optional
        Your header for each of ours that differs, such as ``{"time": "hours"}``.
    ignore : list of str, optional
        Columns to leave out.
    dead : {1, 0}, optional
        Which of the two means dead in a component's column.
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
    """
    table = load_table(
        path,
        (*COLUMNS, *as_system(system).components),
        columns=columns,
        ignore=ignore,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        max_bytes=max_bytes,
    )
    records, rows = _check(table, system, dead, max_bytes)
    frame = records.table()
    extra = _extra_columns(table, system)
    return carry(frame, table, extra, rows, as_given=isinstance(path, pd.DataFrame))


def as_autopsies(records: Any, system: System) -> Autopsies:
    """Check a `records` argument."""
    if not isinstance(records, pd.DataFrame):
        raise InputError(
            f"records must be a DataFrame, not {type(records).__name__}: "
            f"use read_autopsy(path, system) or pandas.DataFrame(...)."
        )
    table = load_table(records, (*COLUMNS, *as_system(system).components))
    return _check(table, system, None, MAX_BYTES)[0]


def _check(
    table: Table, system: System, dead: int | None, max_bytes: int
) -> tuple[Autopsies, NDArray]:
    """The records, and the position in the table that each came from."""
    if "time" not in table.columns:
        raise InputError(
            f"{table.source}: has no column 'time' among {listing(table.columns)}: name yours "
            f"with read_autopsy(..., columns={{'time': ...}})."
        )
    inspection = Inspection(system, table, dead)
    _refuse_stand_ins(table, inspection)

    time = table.numbers("time")
    count, faults = counts(table)
    faults += time_faults(table, "time", time)

    keys = inspection.keys()
    readings = {key: inspection.read(key) for key in dict.fromkeys(keys)}
    patterns = list(dict.fromkeys(p for p in readings.values() if isinstance(p, Pattern)))
    circuits = build_circuits(system, patterns)
    position: dict[Pattern | str, int] = {pattern: i for i, pattern in enumerate(patterns)}
    wrong: dict[Pattern | str, str] = {r: r for r in readings.values() if isinstance(r, str)}
    wrong |= {p: _why_not(system, p) for p, c in zip(patterns, circuits, strict=True) if c is None}
    faults += [(i, wrong[readings[key]]) for i, key in enumerate(keys) if readings[key] in wrong]
    raise_row_faults(table, faults)

    rows = repeated_rows(table, count, max_bytes)
    which = np.array([position[readings[key]] for key in keys], int)
    possible = tuple(circuit for circuit in circuits if circuit)
    pieces = Pieces(possible, which[rows], np.arange(len(rows)), np.ones(len(rows)), time[rows])
    return Autopsies(system.rate_names, pieces, False, system, tuple(patterns)), rows


def _extra_columns(table: Table, system: System) -> list[str]:
    return [name for name in table.columns if name not in (*COLUMNS, *system.components)]


def _refuse_stand_ins(table: Table, inspection: Inspection) -> None:
    """A column may be left out only if no unrecognised one could be it under another name."""
    missing = [ours for ours in _HINTS if ours not in table.columns]
    if inspection.by_component:
        missing = [ours for ours in missing if ours not in ("failed", "unknown")]
    faults = []
    for header in _extra_columns(table, inspection.system) if missing else ():
        filled = set(table.cells(header)) - {""}
        like = {
            "status": all(fold(cell) in STATUSES or fold(cell) in ("yes", "no") for cell in filled),
            "failed": all(map(inspection.is_list, filled)),
        }
        like["unknown"] = like["failed"]
        by_values = [ours for ours in missing if like.get(ours)]
        suspects = by_values + [ours for ours in missing if re.search(_HINTS[ours], fold(header))]
        if "failed" not in table.columns and inspection.are_states(filled):
            suspects += [c for c in inspection.system.components if c not in table.columns]
        if filled and suspects:
            faults.append(stand_in(suspects[0], header, "read_autopsy"))
    raise_faults(faults, table.source)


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
