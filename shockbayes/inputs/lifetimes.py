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
from shockbayes.inputs.carried import carry, review
from shockbayes.inputs.cells import MISSING, fold, to_cell
from shockbayes.inputs.dates import Calendar, is_date
from shockbayes.inputs.files import MAX_BYTES
from shockbayes.inputs.statuses import HINT, Statuses
from shockbayes.inputs.table import CARRIED, Table, load_table
from shockbayes.systems.structure import as_names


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
        frame = times.join(events.add_suffix("_event"))
        frame.attrs[CARRIED] = []
        return frame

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
    statuses: Mapping[Any, str] | None = None,
    time_unit: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    max_bytes: int = MAX_BYTES,
) -> pd.DataFrame:
    """Read a table with a column of times for each component.

    A censored time has a trailing ``+``, or a 0 in the column ``<name>_event``. A blank is a
    component that was not observed. ``count`` repeats a row. Beside a column ``start``, the
    components' columns may hold dates.

    Parameters
    ----------
    path : path or DataFrame
        A CSV, TSV or xlsx file.
    components : list of str
        Such as ``system.components``.
    columns, ignore, statuses, time_unit, dayfirst, decimal, encoding, sheet, max_bytes
        As in `read_autopsy`.

    Returns
    -------
    DataFrame
        The times, the events (1 for a failure), and then any other columns.

    Examples
    --------
    >>> import pandas as pd
    >>> read_lifetimes(pd.DataFrame({"A": ["12.5", "46+"], "B": [30, None]}), ["A", "B"])
          A     B  A_event  B_event
    0  12.5  30.0        1        1
    1  46.0   NaN        0        0
    """
    names = as_names(getattr(components, "components", components), "components")
    table = load_table(
        path,
        _expected(names),
        timed=names,
        columns=columns,
        ignore=ignore,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        max_bytes=max_bytes,
    )
    calendar = Calendar(time_unit, dayfirst)
    lifetimes, rows, extra = _check(table, names, Statuses(statuses), calendar, max_bytes)
    as_given = isinstance(path, pd.DataFrame)
    frame = carry(lifetimes.table(), table, extra, rows, as_given=as_given)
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
    table = load_table(lifetimes, _expected(names), timed=names)
    return _check(table, names, Statuses(), Calendar(), MAX_BYTES)[0]


def _expected(names: tuple[str, ...]) -> tuple[str, ...]:
    headers = (*names, *(f"{name}_event" for name in names), "count")
    if len(set(headers)) < len(headers) or not names:
        raise InputError(
            f"the components {listing(names)} cannot head a lifetime table: give at least one, "
            f"and none called 'count' or like another's event column."
        )
    return (*headers, "start")


def _check(
    table: Table, names: tuple[str, ...], statuses: Statuses, calendar: Calendar, max_bytes: int
) -> tuple[Lifetimes, NDArray, list[str]]:
    """The records, the position in the table that each came from, and the columns left over."""
    if missing := [name for name in names if name not in table.columns]:
        raise InputError(
            f"{table.source}: has no column for {listing(missing)} among {listing(table.columns)}: "
            f"name yours with read_lifetimes(..., columns={{{missing[0]!r}: ...}}), or add a blank "
            f"one if it was never observed."
        )
    bare, blank, marked = zip(*(common.unmarked(table, name) for name in names), strict=True)
    plain = replace(table, columns=table.columns | dict(zip(names, bare, strict=True)))
    plain = plain.settled([*names, "count"])
    used = set(_expected(names)) - {"start"} | set(names)
    count, faults = common.counts(plain)
    dated = "start" in table.columns.keys() - used and _has_dates(plain, names, blank)
    if dated:
        used.add("start")
        times = _from_dates(plain, names, blank, calendar, faults)
    else:
        common.check_units(plain, names, calendar.time_unit)
        times = [calendar.times(plain, name) for name in names]

    extra = [header for header in table.columns if header not in used]
    silent = [name for name, plus in zip(names, marked, strict=True) if not plus.any()]
    _refuse_stand_ins(table, extra, silent, statuses, plus_signs=len(silent) < len(names))
    events = [
        _events(table, name, ~plus & ~unseen, statuses, faults)
        for name, plus, unseen in zip(names, marked, blank, strict=True)
    ]
    for name, time, unseen, failed in zip(names, times, blank, events, strict=True):
        if dated:
            faults += common.order_faults(table, name, time, ~failed)
        else:
            faults += common.time_faults(table, name, np.where(unseen, 1, time), ~failed)
    common.raise_row_faults(table, [fault for fault in faults if count[fault[0]] != 0])
    told = len(silent) < len(names) or any(f"{name}_event" in table.columns for name in names)
    first = np.fmin.reduce(times)
    review(plain, extra, first, "read_lifetimes", None if told else statuses)
    rows = common.repeated_rows(table, count, max_bytes)
    time = np.where(np.column_stack(blank), 0, np.column_stack(times))[rows]
    labels = np.fromiter(table.rows, object)[rows]
    return Lifetimes(names, time, np.column_stack(events)[rows], labels, table.source), rows, extra


def _has_dates(table: Table, names: tuple[str, ...], blank: tuple[NDArray, ...]) -> bool:
    """Whether any component's first filled cell is a date. ``20240131`` is one if its start is."""
    for name, unseen in zip(names, blank, strict=True):
        for at in np.flatnonzero(~unseen)[:1].tolist():
            first, start = table.columns[name][at], table.columns["start"][at]
            if is_date(first) and (not str(first).isdigit() or str(to_cell(start)).isdigit()):
                return True
    return False


def _from_dates(
    table: Table,
    names: tuple[str, ...],
    blank: tuple[NDArray, ...],
    calendar: Calendar,
    faults: list[common.Fault],
) -> list[NDArray]:
    dates = calendar.dates(table, ["start", *names])
    faults += common.date_faults(table, "start", dates["start"], ~np.all(blank, axis=0))
    times = [calendar.elapsed(table, dates["start"], dates[name]) for name in names]
    for name, unseen in zip(names, blank, strict=True):
        faults += common.date_faults(table, name, dates[name], ~unseen)
    return times


def _events(
    table: Table, name: str, plain: NDArray, statuses: Statuses, faults: list[common.Fault]
) -> NDArray:
    """Which of a component's times are failures. `plain` are those filled and without a plus."""
    if (column := f"{name}_event") not in table.columns:
        return plain
    statuses.refuse_reversed(table, column)
    which, cells = table.distinct(column)
    header, meaning = table.header(column), [statuses.read(cell) for cell in cells]
    failed = np.array([status is Status.FAILED for status in meaning], bool)[which]
    censored = np.array([status is Status.WORKING for status in meaning], bool)[which]
    unsaid = [fold(cell) in MISSING for cell in cells]
    for i in np.flatnonzero(~failed & ~censored).tolist():
        if plain[i] or not unsaid[which[i]]:
            cure = statuses.cure(cells[which[i]], "1 for failed and 0 for censored")
            if meaning[which[i]]:
                cure = "a lifetime table needs the time of failure; an autopsy table does not."
            faults.append((i, f"{header} is {table.quoted(column, i)}: {cure}"))
    for i in np.flatnonzero(failed & ~plain).tolist():
        said = f"{header} says failed, but {table.header(name)} is {table.quoted(name, i)}"
        faults.append((i, f"{said}: correct one of them."))
    return failed


def _refuse_stand_ins(
    table: Table, extra: list[str], silent: list[str], statuses: Statuses, *, plus_signs: bool
) -> None:
    """Times are taken for failures only if no unrecognised column could say otherwise.

    `silent` are the components without plus signs. Where others have them, a column of 1 and 0
    is a covariate, unless its header says more.
    """
    missing = [name for name in silent if f"{name}_event" not in table.columns]
    faults = []
    for header in extra:
        if common.could_be_count(table, header):
            faults.append(common.stand_in("count", header, "read_lifetimes"))
        elif missing and (filled := set(table.cells(header)) - {""}):
            words = f" {fold(re.sub(r'[_.-]', ' ', header))} "
            named = [n for n in missing if f" {fold(re.sub(r'[_.-]', ' ', n))} " in words]
            if re.search(HINT, words) or (statuses.could_be(filled) and (named or not plus_signs)):
                ours = f"{(named or missing)[0]}_event"
                faults.append(common.stand_in(ours, header, "read_lifetimes"))
    raise_faults(faults, table.source)
