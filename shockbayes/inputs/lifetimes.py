"""Lifetime tables: each component's own failure or censoring time."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from shockbayes.circuits.circuit import Status
from shockbayes.errors import InputError, listing, raise_faults
from shockbayes.inputs import columns as common
from shockbayes.inputs.files import MAX_BYTES
from shockbayes.inputs.inspection import STATUSES
from shockbayes.inputs.table import Table, fold, load_table
from shockbayes.systems.structure import as_names

_EVENTS = {w: s is Status.FAILED for w, s in STATUSES.items() if s is not Status.FOUND_FAILED}


@dataclass(frozen=True, eq=False)
class Lifetimes:
    """Times and events as ``(record, component)``. One not observed is censored at time zero."""

    components: tuple[str, ...]
    time: NDArray
    event: NDArray
    labels: NDArray
    """Each record's row, as the user knows it."""
    source: str

    def table(self) -> pd.DataFrame:
        """A column of times and a column of events for each component."""
        times = pd.DataFrame(np.where(self.time > 0, self.time, np.nan), columns=self.components)
        events = pd.DataFrame(self.event.astype(int), columns=self.components)
        return times.join(events.add_suffix("_event"))

    @property
    def ages(self) -> NDArray:
        """The last time in each record that has any."""
        last = self.time.max(axis=1)
        return last[last > 0]

    def refuse(self, faults: Iterable[common.Fault]) -> None:
        """Raise these faults of records, if there are any."""
        rows = dict.fromkeys(f"row {self.labels[i]}: {fault}" for i, fault in sorted(faults))
        raise_faults(list(rows), self.source)


def read_lifetimes(
    path: str | PathLike[str] | pd.DataFrame,
    components: Iterable[str],
    *,
    columns: Mapping[str, str] | None = None,
    ignore: Collection[str] = (),
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    max_bytes: int = MAX_BYTES,
) -> pd.DataFrame:
    """Read a table with a column of times for each component.

    A censored time has a trailing ``+``, or a 0 in the column ``<name>_event``. A blank is a
    component that was not observed. ``count`` repeats a row.

    Parameters
    ----------
    path : path or DataFrame
        A CSV, TSV or xlsx file.
    components : list of str
        Such as ``system.components``.
    columns, ignore, decimal, encoding, sheet, max_bytes
        As in `read_autopsy`.

    Returns
    -------
    DataFrame
        The times, the events (1 for a failure), and then any other columns.
    """
    names = as_names(components, "components")
    options = {"decimal": decimal, "encoding": encoding, "sheet": sheet, "max_bytes": max_bytes}
    table = load_lifetime_table(path, names, columns=columns, ignore=ignore, **options)
    lifetimes, rows = check_lifetimes(table, names, max_bytes)
    extra = [name for name in table.columns if name not in _expected(names)]
    frame = common.carry(
        lifetimes.table(), table, extra, rows, as_given=isinstance(path, pd.DataFrame)
    )
    frame.attrs["components"] = list(names)
    return frame


def as_lifetimes(lifetimes: Any, components: Iterable[str] | None) -> Lifetimes:
    """Check a `lifetimes` argument. Without `components`, the table's columns name them."""
    if isinstance(lifetimes, Lifetimes):
        return lifetimes
    if not isinstance(lifetimes, pd.DataFrame):
        raise InputError(
            f"lifetimes must be a DataFrame, not {type(lifetimes).__name__}: "
            f"use read_lifetimes(path, components) or pandas.DataFrame(...)."
        )
    if components is None:
        headers = [str(header).strip() for header in lifetimes.columns]
        others = {"count", *(fold(f"{header}_event") for header in headers)}
        components = [header for header in headers if fold(header) not in others]
        if set(read := lifetimes.attrs.get("components", [None])) <= set(components):
            components = read
    names = as_names(components, "components")
    return check_lifetimes(load_lifetime_table(lifetimes, names), names, MAX_BYTES)[0]


def load_lifetime_table(source: Any, names: tuple[str, ...], **options: Any) -> Table:
    """`load_table`, expecting these components."""
    if len(set(_expected(names))) < len(_expected(names)) or not names:
        raise InputError(
            f"the components {listing(names)} cannot head a lifetime table: give at least one, "
            f"and none called 'count' or like another's event column."
        )
    return load_table(source, _expected(names), **options)


def check_lifetimes(
    table: Table, names: tuple[str, ...], max_bytes: int
) -> tuple[Lifetimes, NDArray]:
    """The records, and the position in the table that each came from."""
    if missing := [name for name in names if name not in table.columns]:
        raise InputError(
            f"{table.source}: has no column for {listing(missing)} among {listing(table.columns)}: "
            f"name yours with read_lifetimes(..., columns={{{missing[0]!r}: ...}}), or add a blank "
            f"one if it was never observed."
        )
    count, faults = common.counts(table)
    read = [_component(table, name, faults) for name in names]
    time, event, marked = (np.column_stack(part) for part in zip(*read, strict=True))
    _refuse_stand_ins(table, names, plus_signs=bool(marked.any()))
    common.raise_row_faults(table, faults)
    rows = common.repeated_rows(table, count, max_bytes)
    labels = np.fromiter(table.rows, object)[rows]
    return Lifetimes(names, time[rows], event[rows], labels, table.source), rows


def _expected(names: tuple[str, ...]) -> tuple[str, ...]:
    return (*names, *(f"{name}_event" for name in names), "count")


def _component(table: Table, name: str, faults: list[common.Fault]) -> tuple[NDArray, ...]:
    """One component's times, its events, and which times had a plus sign."""
    cells = table.cells(name)
    blank = np.array([cell == "" for cell in cells], bool)
    marked = np.array([str(cell).endswith("+") for cell in cells], bool)
    bare = [
        str(c)[:-1] if m else v for v, c, m in zip(table.columns[name], cells, marked, strict=True)
    ]
    time = replace(table, columns={name: bare}).numbers(name)
    faults += common.time_faults(table, name, np.where(blank, 1, time))

    event = ~marked & ~blank
    if (column := f"{name}_event") in table.columns:
        cells = table.cells(column)
        meaning = {cell: _EVENTS.get(fold(cell)) for cell in set(cells)}
        for i, cell in enumerate(cells):
            if meaning[cell] is None and (cell != "" or event[i]):
                cure = "use 1 for failed and 0 for censored."
                faults.append((i, f"{column} is {table.quoted(column, i)}: {cure}"))
            elif meaning[cell] and not event[i]:
                said = f"{column} says failed, but {name} is {table.quoted(name, i)}"
                faults.append((i, f"{said}: correct one of them."))
            event[i] = bool(meaning[cell])
    return np.where(blank, 0, time), event, marked


def _refuse_stand_ins(table: Table, names: tuple[str, ...], *, plus_signs: bool) -> None:
    """Times are taken for failures only if no unrecognised column could say otherwise."""
    missing = [f"{name}_event" for name in names if f"{name}_event" not in table.columns]
    faults = []
    for header in (header for header in table.columns if header not in _expected(names)):
        filled = {fold(cell) for cell in set(table.cells(header))} - {""}
        like_events = filled <= {*_EVENTS, "yes", "no"} or re.search(
            common.EVENT_HINT, fold(header)
        )
        if filled and missing and like_events and not plus_signs:
            ours = next(
                (m for m in missing if fold(m[: -len("_event")]) in fold(header)), missing[0]
            )
            faults.append(common.stand_in(ours, header, "read_lifetimes"))
        elif filled and "count" not in table.columns and re.search(common.COUNT_HINT, fold(header)):
            faults.append(common.stand_in("count", header, "read_lifetimes"))
    raise_faults(faults, table.source)
