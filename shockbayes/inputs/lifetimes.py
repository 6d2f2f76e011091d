"""Lifetime tables: each component's own failure or censoring time."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from os import PathLike
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from shockbayes.circuits.circuit import Status
from shockbayes.errors import InputError, Message, Option, listing, raise_errors
from shockbayes.inputs import columns as common
from shockbayes.inputs.ages import Ages, Form, Life
from shockbayes.inputs.cells import MISSING, fold, to_cell
from shockbayes.inputs.conditions import (
    Conditions,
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
from shockbayes.inputs.notices import Notes, warn
from shockbayes.inputs.other_columns import carry, review
from shockbayes.inputs.other_layouts import refuse_a_row_for_each_part
from shockbayes.inputs.repeated_units import Rows, check_repeated_units
from shockbayes.inputs.statuses import HINT, Statuses
from shockbayes.inputs.table import OTHER_COLUMNS, Table, load_table
from shockbayes.systems.simulation import as_table, bound_columns
from shockbayes.systems.structure import as_names


@dataclass(frozen=True, eq=False)
class Lifetimes:
    """Times and events as ``(row, component)``. One not observed is censored at time zero.

    A failure at an unknown time came after `lower` and by `time`; otherwise the two are equal.
    """

    components: tuple[str, ...]
    time: NDArray
    event: NDArray
    lower: NDArray
    entry: NDArray
    count: NDArray
    labels: NDArray
    """Each record's row, as the user knows it."""
    source: str
    conditions: Conditions | None = None
    unused: tuple[str, ...] = ()
    notes: Notes = field(default_factory=Notes)

    def table(self) -> pd.DataFrame:
        """A column of times and a column of events for each component, and what else they need."""
        names, ages = self.components, dict[str, NDArray]()
        columns = dict(zip(names, np.where(self.time > 0, self.time, np.nan).T, strict=True))
        for i, name in enumerate(names):
            lower, upper = self.lower[:, i], self.time[:, i]
            columns[f"{name}_event"] = self.event[:, i].astype(int)
            if (bounded := lower < upper).any():
                ages |= bound_columns(name, f"{name}_", lower, columns[name], bounded, always=False)
        frame = as_table(columns, ages, self.entry, self.count, names)
        frame.attrs |= {OTHER_COLUMNS: [], "components": list(names)}
        return frame

    def expanded(self) -> Self:
        """With a row for each record."""
        arrays = ("time", "event", "lower", "entry", "labels")
        each = {name: getattr(self, name).repeat(self.count, axis=0) for name in arrays}
        each["conditions"] = self.conditions and self.conditions.repeated(self.count)
        return replace(self, **each, count=np.ones(self.count.sum(), int))

    def refuse(self, errors: Iterable[common.RowError]) -> None:
        """Raise these faults of records, if there are any."""
        rows = dict.fromkeys(
            Message(f"row {self.labels[i]}: ", error) for i, error in sorted(errors)
        )
        raise_errors(list(rows), self.source)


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
    resolution: float | None = None,
    expand: bool = True,
    covariates: Covariates = None,
    as_of: str | date | None = None,
) -> pd.DataFrame:
    """Read a table with a column of times for each component.

    A censored time has a trailing ``+``, or a 0 in the column ``<name>_event``. A blank is a
    component that was not observed. ``count`` repeats a row. Beside a column ``start``, the
    components' columns may hold dates. The bounds ``<name>_lower`` and ``<name>_upper`` may stand
    for a component's time, and ``entry`` is an age at which all were known to be alive.

    Parameters
    ----------
    path : path or DataFrame
        A CSV, TSV or xlsx file.
    components : list of str
        Such as ``system.components``.
    columns, ignore, statuses, time_unit, dayfirst, decimal, encoding, sheet, max_bytes
        As in `read_autopsy`.
    resolution, expand, covariates
        As in `read_autopsy`.
    as_of : str or date, optional
        The date of the analysis. In a table of dates, a blank is then a component that still
        worked on that date.

    Returns
    -------
    DataFrame
        The times, the events (1 for a failure), any bounds, entries and counts, and then any other
        columns.

    See Also
    --------
    models.marshall_olkin, read_autopsy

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
        optional=_optional(names),
        columns=columns,
        ignore=ignore,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        max_bytes=max_bytes,
    )
    calendar, named = (
        Calendar(time_unit, dayfirst, as_of),
        named_in(table, covariates, _expected(names)),
    )
    lifetimes, rows, extra = _check(table, names, Statuses(statuses), calendar, resolution, named)
    if expand:
        common.check_expansion(table, lifetimes.count, max_bytes)
        lifetimes, rows = lifetimes.expanded(), rows.repeat(lifetimes.count)
    frame = lifetimes.table()
    frame.attrs |= lifetimes.notes.as_attrs(lifetimes.time)
    return carry(frame, table, extra, rows, as_given=isinstance(path, pd.DataFrame))


def as_lifetimes(
    lifetimes: Any, components: Iterable[str] | None, laws: Laws | None = None
) -> Lifetimes:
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
        if len(components) > 2:  # a pair's table has its ages too
            others = set(map(fold, _optional(tuple(components))))
            components = [header for header in components if fold(header) not in others]
        if set(read := lifetimes.attrs.get("components", [None])) <= set(components):
            components = read
    names = as_names(components, "components")
    rest = without(lifetimes, laws, [*_expected(names), *_optional(names)])
    table = load_table(rest, _expected(names), timed=names, optional=_optional(names))
    found, rows, extra = _check(set_aside(table, lifetimes, laws), names, Statuses(), Calendar())
    conditions = read_conditions(lifetimes, laws, rows, found.time.max(axis=1))
    return replace(found, conditions=conditions, unused=unused_among(extra))


def _expected(names: tuple[str, ...]) -> tuple[str, ...]:
    headers = (*names, *(f"{name}_event" for name in names), "count")
    if len(set(headers)) < len(headers) or not names:
        raise InputError(
            f"the components {listing(names)} cannot head a lifetime table: give at least one, "
            f"and none called 'count' or like another's event column."
        )
    return (*headers, "start")


def _optional(names: tuple[str, ...]) -> list[str]:
    return ["entry", *(f"{name}_{end}" for name in names for end in ("lower", "upper"))]


def _check(
    table: Table,
    names: tuple[str, ...],
    statuses: Statuses,
    calendar: Calendar,
    resolution: float | None = None,
    named: Collection[str] = (),
) -> tuple[Lifetimes, NDArray, list[str]]:
    """The records, the position in the table that each came from, and the columns left over."""
    ages = Ages(table, calendar, names, names, "read_lifetimes", resolution)
    plain, timed = ages.table, tuple(name for name in names if name in table.columns)
    bounded = [n for n in names if ages.has(f"{n}_lower") and ages.has(f"{n}_upper")]
    if missing := [name for name in names if name not in {*timed, *bounded}]:
        refuse_a_row_for_each_part(table, names)
        first = missing[0]
        raise InputError(
            f"{table.source}: has no column for {listing(missing)} among {listing(table.columns)}: "
            f"name yours by passing ",
            Option("columns", {first: ...}, "read_lifetimes"),
            f", or its bounds as '{first}_lower' and '{first}_upper'; or add a blank one if it was "
            f"never observed.",
        )
    marks = {name: ages.marks(name) for name in names}
    used = set(_expected(names)) - {"start"} | set(names)
    count, errors = common.counts(plain)
    blank = tuple(marks[name][0] for name in timed)
    dated = "start" in table.columns.keys() - used and _has_dates(plain, timed, blank)
    assumed = []
    if calendar.as_of is not None and "start" in table.columns.keys() - used:
        dated = dated or bool(np.all(blank))  # nothing has failed yet
    if dated:
        used.add("start")
        found = _from_dates(plain, timed, blank, calendar, errors)
        for name, undated in zip(timed, blank, strict=True):
            if calendar.as_of is not None and undated.any():
                marks[name] = np.zeros_like(undated), marks[name][1] | undated
                assumed.append(calendar.about_survivors(table.header(name)))
    else:
        calendar.refuse_unused_date(table, "'start' and the components' columns")
        common.check_units(plain, timed, calendar.time_unit)
        found = [calendar.times(plain, name) for name in timed]
    times = dict.fromkeys(names, np.full(len(count), np.nan)) | dict(zip(timed, found, strict=True))
    lives = [ages.life(name, f"{name}_", times[name], *marks[name]) for name in names]
    seen = np.column_stack([np.where(life.age > 0, life.age, np.nan) for life in lives])
    first = np.fmin.reduce(seen, axis=1)
    entry = ages.entry(first, strict=any(life.in_place.any() for life in lives))

    extra = [header for header in table.columns if header not in {*used, *ages.used}]
    silent = [name for name, life in zip(names, lives, strict=True) if not life.form.any()]
    spare = [header for header in extra if header not in {*ages.idle, *named}]
    _refuse_stand_ins(table, spare, silent, statuses, plus_signs=len(silent) < len(names))
    columns = []
    for name, life in zip(names, lives, strict=True):
        unseen = marks[name][0] & ~life.in_place
        said = _events(table, name, life, unseen, statuses, errors)
        failed = said != Status.WORKING
        lower, upper = ages.bounds(life, said, np.where(failed | (life.age > 0), entry, 0))
        columns.append((np.where(unseen, 0, lower), np.where(unseen, 0, upper), failed))
        time = np.where(marks[name][0], 1, times[name])
        check = common.order_errors if dated else common.time_errors
        errors += check(table, name, time, ~failed | (upper > 0))
        remedy = f"{name} cannot have failed by the age 0: give a positive bound."
        errors += [
            (i, remedy) for i in np.flatnonzero(life.in_place & failed & (upper == 0)).tolist()
        ]
    errors = list(dict.fromkeys(errors + ages.errors))
    common.raise_row_errors(table, [error for error in errors if count[error[0]] != 0])
    told = len(silent) < len(names) or any(f"{name}_event" in table.columns for name in names)
    if dated and not told and np.any(blank):
        doubt = (
            "a blank date is taken as a component that was not observed. If it still works, "
            "the lives come out too short: "
        )
        warn(table.source, Message(doubt, GIVE_AS_OF))
    any_failed = np.any([failed for *_, failed in columns], axis=0)
    each = Rows(np.fmax.reduce(seen, axis=1), ~any_failed, entry, count)
    check_repeated_units(table, extra, named, each, ages.reader)
    unnamed = [header for header in extra if header not in named]
    review(ages, unnamed, first, any_failed, None if told else statuses, f"{names[0]}_")
    rows, count = common.counted_rows(table, count)
    lower, upper, event = (np.column_stack(each)[rows] for each in zip(*columns, strict=True))
    labels = np.fromiter(table.rows, object)[rows]
    lifetimes = Lifetimes(names, upper, event, lower, entry[rows], count, labels, table.source)
    unit = common.stated_unit(plain, [*(() if dated else timed), *ages.used], calendar.time_unit)
    return replace(lifetimes, notes=_notes(table, lifetimes).plus(assumed, unit)), rows, extra


def _notes(table: Table, lifetimes: Lifetimes) -> Notes:
    """Say which times are taken as failures only because nothing in the table says otherwise."""
    names, event = lifetimes.components, lifetimes.event
    has_survivors = dict(zip(names, ((lifetimes.time > 0) & ~event).any(axis=0), strict=True))
    of_all = (
        "Every time is taken as a failure, because the table has no event columns, and no time "
        "has a '+'."
    )
    of_each = {
        name: f"Every time of {name!r} is taken as a failure, because it has no event column."
        for name in names
    }
    outdated = [said for name in names if has_survivors[name] for said in (of_all, of_each[name])]
    notes = Notes.recalled(table.attrs, lifetimes.time, outdated)
    unstated = [name for name in names if f"{name}_event" not in table.columns]
    if any(has_survivors[name] for name in unstated) or not event.any():
        return notes  # the table marks its survivors by plus signs or open bounds
    if len(unstated) == len(names):
        return notes.plus([of_all])
    return notes.plus(of_each[name] for name in unstated if event[:, names.index(name)].any())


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
    errors: list[common.RowError],
) -> list[NDArray]:
    dates = calendar.dates(table, ["start", *names])
    needs_start = ~np.all(blank, axis=0) | (calendar.as_of is not None)
    errors += common.date_errors(table, "start", dates["start"], needs_start)
    for name, unseen in zip(names, blank, strict=True):
        errors += common.date_errors(table, name, dates[name], ~unseen)
        if calendar.as_of is not None:
            errors += calendar.with_survivors(table, name, dates, unseen)
    return [calendar.elapsed(table, dates["start"], dates[name]) for name in names]


def _events(
    table: Table,
    name: str,
    life: Life,
    unseen: NDArray,
    statuses: Statuses,
    errors: list[common.RowError],
) -> NDArray:
    """The status of each of a component's times."""
    plain = ~unseen & ~np.isin(life.form, [Form.PLUS, Form.OPEN])
    implied = np.where(plain, Status.FAILED, Status.WORKING)
    if (column := f"{name}_event") not in table.columns:
        return implied
    statuses.refuse_reversed(table, column, life.age)
    which, cells = table.distinct(column)
    header, said = table.header(column), np.array([statuses.read(c) or "" for c in cells])[which]
    unsaid = np.array([fold(cell) in MISSING for cell in cells], bool)[which] & (said == "")
    said = np.where(unsaid & (~plain | (life.form == Form.CLOSED)), implied, said)
    for i in np.flatnonzero(said == "").tolist():
        remedy = statuses.remedy(cells[which[i]], "1 for failed and 0 for censored")
        errors.append((i, Message(f"{header} is {table.quoted(column, i)}: ", remedy)))
    wrong = ~np.isin(said, ["", Status.WORKING]) & ~plain & ~life.in_place
    for i in np.flatnonzero(wrong).tolist():
        time = table.quoted(name, i) if name in table.columns else "missing"
        errors.append(
            (i, f"{header} says failed, but {table.header(name)} is {time}: correct one of them.")
        )
    return np.where((said == "") | wrong, Status.WORKING, said)


def _refuse_stand_ins(
    table: Table, extra: list[str], silent: list[str], statuses: Statuses, *, plus_signs: bool
) -> None:
    """Times are taken for failures only if no unrecognised column could say otherwise.

    `silent` are the components without plus signs. Where others have them, a column of 1 and 0
    is a covariate, unless its header says more.
    """
    missing = [name for name in silent if f"{name}_event" not in table.columns]
    errors = []
    for header in extra:
        if common.could_be_count(table, header):
            errors.append(common.stand_in("count", header, "read_lifetimes"))
        elif missing and (filled := set(table.cells(header)) - {""}):
            words = f" {fold(re.sub(r'[_.-]', ' ', header))} "
            named = [n for n in missing if f" {fold(re.sub(r'[_.-]', ' ', n))} " in words]
            if re.search(HINT, words) or (statuses.could_be(filled) and (named or not plus_signs)):
                ours = f"{(named or missing)[0]}_event"
                errors.append(common.stand_in(ours, header, "read_lifetimes"))
    raise_errors(errors, table.source)
