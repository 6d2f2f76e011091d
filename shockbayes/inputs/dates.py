"""Dates and durations, turned into times in a stated unit."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from shockbayes.errors import InputError, Message, Option, Phrase, listing
from shockbayes.inputs.cells import MISSING, fold, to_cell
from shockbayes.inputs.table import Table

_YEAR = timedelta(days=365.25)
_UNITS = {
    "seconds": timedelta(seconds=1),
    "minutes": timedelta(minutes=1),
    "hours": timedelta(hours=1),
    "days": timedelta(days=1),
    "weeks": timedelta(weeks=1),
    "months": _YEAR / 12,
    "years": _YEAR,
}
_SHORT = {"s": "seconds", "min": "minutes", "h": "hours", "d": "days", "y": "years"}
_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
MONTHS = {
    name[:length]: month
    for month, name in enumerate(_MONTH_NAMES.split(), 1)
    for length in (3, 4, None)
}
_PART = r"(\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?"
_DATE = re.compile(
    rf"{_PART}[-/., ]+{_PART}[-/., ]+(\d{{1,4}})"
    r"(?:[t, ]+(\d{1,2})(:\d\d(?::\d\d(?:[.,]\d+)?)?) ?([ap]m)? ?(z|utc|[+-]\d\d:?\d\d)?)?"
)

Readings = tuple[datetime | None, datetime | None]
"""A date read with the day first, and with the month first. They differ only for ``1/2/2024``."""

GIVE_AS_OF = Message(
    Phrase("give the reader", analyze="give"),
    " the date of the analysis, as in ",
    Option("as_of", "2025-03-31"),
    ".",
)
"""The remedy for a blank date that may be a survivor's."""


@dataclass(frozen=True)
class Calendar:
    """How to read a table's dates and durations. `as_of` is the date of the analysis."""

    time_unit: str | None = None
    dayfirst: bool | None = None
    as_of: Any = None

    def analysis_date(self) -> datetime:
        """`as_of`, checked."""
        given = self.as_of
        readings = parse_date(given) if isinstance(given, str) else (_moment(given),)
        if self.dayfirst is not None and all(readings):
            readings = (readings[0 if self.dayfirst else -1],)
        if len(moments := {moment for moment in readings if moment}) != 1:
            raise InputError(
                f"the date of the analysis is {given!r}: give it with the year first, as in ",
                Option("as_of", "2025-03-31"),
                ".",
            )
        return moments.pop()

    def with_survivors(
        self, table: Table, column: str, dates: dict[str, list[datetime | None]], blank: NDArray
    ) -> list[tuple[int, str]]:
        """Put `as_of` into the `blank` rows of a column of `dates`, and find those after it."""
        end, errors = self.analysis_date(), []
        for name in ("start", column):
            late = [
                i for i, moment in enumerate(dates[name]) if moment and moment.date() > end.date()
            ]
            remedy = f"it is after the date of the analysis, {end.date()}: correct one of them."
            errors += [
                (i, f"{table.header(name)} is {table.quoted(name, i)}: {remedy}") for i in late
            ]
        for i in np.flatnonzero(blank).tolist():
            if start := dates["start"][i]:  # which may have a time of day, or a time zone
                zoned = (
                    end.replace(tzinfo=end.tzinfo or start.tzinfo)
                    if start.tzinfo
                    else end.replace(tzinfo=None)
                )
                dates[column][i] = max(start, zoned)
        return errors

    def about_survivors(self, header: str) -> str:
        """The assumption that `with_survivors` makes."""
        return (
            f"A unit with no date under {header!r} is taken as still working on "
            f"{self.analysis_date().date()}."
        )

    def refuse_unused_date(self, table: Table, needed: str) -> None:
        """Refuse `as_of` for a table that has no dates."""
        if self.as_of is not None:
            raise InputError(
                f"{table.source}: ",
                Option("as_of"),
                f" is for a table with dates in {needed}: name those columns, as in ",
                Option("columns", {"start": ...}),
                ", or leave it out.",
            )

    def times(self, table: Table, column: str) -> NDArray:
        """A column of numbers or durations, with NaN for a cell that is neither."""
        given, kind = table.columns[column], table.kind(column)
        if kind == "m":
            spans = pd.to_timedelta(given) / self._unit(table, f"durations in {column!r}")
            return spans.to_numpy(float, na_value=np.nan)
        result = table.numbers(column)
        for i in np.flatnonzero(np.isnan(result)).tolist() if kind == "O" else ():
            span = given[i]
            if isinstance(span, np.timedelta64):
                with suppress(ValueError, OverflowError):  # such as months, of no fixed length
                    span = pd.Timedelta(span)
            if isinstance(span, timedelta):
                result[i] = span / self._unit(table, f"durations in {column!r}")
        return result

    def dates(self, table: Table, columns: Iterable[str]) -> dict[str, list[datetime | None]]:
        """Columns of dates, all in one order of day and month, with None for any other cell."""
        if self.dayfirst not in (None, True, False):
            raise InputError(f"dayfirst must be True or False, not {self.dayfirst!r}.")
        known: dict[str, Readings] = {}

        def read(value: Any) -> Readings:
            if not isinstance(value, str):
                return (moment := _moment(value)), moment
            return known.get(value) or known.setdefault(value, parse_date(value))

        both = {column: list(map(read, _values(table, column))) for column in columns}
        dayfirst, lacking = self.dayfirst, []
        try:
            dayfirst = _dayfirst(table, both) if dayfirst is None else dayfirst
        except InputError as error:
            lacking.append(Message(error))
        try:
            self._unit(table, "dates")
        except InputError as error:
            lacking.append(Message(error))
        if lacking:  # name all the options that are needed at once
            ends = [c for c in both if c != "start" and MISSING & set(map(fold, table.cells(c)))]
            if ends and self.as_of is None:
                blank = f"If a blank under {table.header(ends[0])!r} is a unit that still works, "
                lacking.append(Message(blank, GIVE_AS_OF))
            raise InputError(Message("\n").join(lacking))
        return {c: [pair[not dayfirst] for pair in pairs] for c, pairs in both.items()}

    def elapsed(
        self, table: Table, start: list[datetime | None], end: list[datetime | None]
    ) -> NDArray:
        """The time from each start to its end, with NaN where either is missing."""
        unit = self._unit(table, "dates")
        spans = np.full(len(start), np.nan)
        for i, (first, last) in enumerate(zip(start, end, strict=True)):
            if first and last:
                if (first.tzinfo is None) != (last.tzinfo is None):
                    raise InputError(
                        f"{table.source}: row {table.rows[i]}: only one of its dates has a time "
                        f"zone: give both one, or neither."
                    )
                spans[i] = (last - first) / unit
        return spans

    def _unit(self, table: Table, what: str) -> timedelta:
        word = fold(self.time_unit)
        if unit := _UNITS.get(_SHORT.get(word, word.removesuffix("s") + "s")):
            return unit
        given = "" if self.time_unit is None else f", and {self.time_unit!r} is none"
        raise InputError(
            f"{table.source}: the {what} need the unit of time that your rates are per{given}: "
            f"pass ",
            Option("time_unit", "hours", "the reader"),
            f", or another of {listing(_UNITS)}.",
        )


def is_date(value: Any) -> bool:
    """Whether a value can be read as a date in some way."""
    return any(parse_date(value)) if isinstance(value, str) else _moment(value) is not None


def _values(table: Table, column: str) -> Any:
    given = table.columns[column]
    if isinstance(given, pd.arrays.DatetimeArray):
        with suppress(ValueError):  # a year that Python has not
            return given.to_pydatetime()
    return table.values(column)


def _moment(value: Any) -> datetime | None:
    """A date object as a plain datetime, in UTC if it has a zone so that summer time counts."""
    if isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    if not isinstance(value, date) or value is pd.NaT:
        return None
    try:
        if isinstance(value, pd.Timestamp):
            value = value.to_pydatetime(warn=False)
        if not isinstance(value, datetime):
            return datetime.combine(value, time())
        return value.astimezone(UTC) if value.tzinfo else value
    except (ValueError, OverflowError):
        return None


def parse_date(value: str) -> Readings:
    """Both readings of a text, each of which is None if it is no date."""
    text = str(to_cell(value))
    if text[4:5] == text[7:8] == "-" and text[10:11] in ("", " ", "T"):
        with suppress(ValueError):
            return (iso := datetime.fromisoformat(text)), iso
    if re.fullmatch(r"(19|20)\d{6}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    if not (match := _DATE.fullmatch(fold(text))):
        return None, None
    parts = match.groups()
    if (clock := _clock(*parts[3:])) is None:
        return None, None
    by_day, by_month = _days(*parts[:3])
    return (
        datetime.combine(by_day, clock) if by_day else None,
        datetime.combine(by_month, clock) if by_month else None,
    )


@lru_cache(maxsize=1 << 14)
def _days(first: str, second: str, third: str) -> tuple[date | None, date | None]:
    if len(first) == 4 and first.isdigit():
        return (day := _day(first, second, third)), day
    by_day, by_month = _day(third, second, first), _day(third, first, second)
    if first.isdigit() and second.isdigit():
        return by_day, by_month
    return by_day or by_month, by_day or by_month


def _day(year: str, month: str, day: str) -> date | None:
    century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
    with suppress(ValueError):
        if len(year) in (2, 4):
            return date(century + int(year), MONTHS.get(month) or int(month), int(day))
    return None


@lru_cache(maxsize=1 << 11)
def _clock(hour: str | None, rest: str, half: str | None, zone: str | None) -> time | None:
    if hour is None:
        return time()
    hours = int(hour) % 12 + 12 * (half == "pm") if half and int(hour) <= 12 else int(hour)
    try:
        return time.fromisoformat(f"{hours:02}{rest}{'Z' if zone in ('z', 'utc') else zone or ''}")
    except ValueError:
        return None


def _dayfirst(table: Table, both: dict[str, list[Readings]]) -> bool:
    """The order that the dates prove. It is never guessed."""
    open_ = [(c, i) for c, pairs in both.items() for i, (a, b) in enumerate(pairs) if a != b]
    proofs = {both[c][i][1] is None: (c, i) for c, i in reversed(open_) if None in both[c][i]}
    if not open_:
        return True

    def cite(column: str, i: int) -> str:
        return f"row {table.rows[i]}: {table.header(column)} {table.quoted(column, i)}"

    values = [value for column in both for value in table.values(column)]
    texts = {value for value in values if isinstance(value, str)}
    if len(proofs) == 2:
        raise InputError(
            f"{table.source}: {cite(*proofs[True])} has the day first, but {cite(*proofs[False])} "
            f"the month: write them all one way."
        )
    if any(isinstance(value, date) and value is not pd.NaT for value in values):
        doubt = (
            "is text among real dates, as when a spreadsheet has swapped the day and month of "
            "those it could: check them, and"
        )
    elif any(re.match(r"\s*\d\d[-/. ]+\d\d?[-/. ]+\d\d(?!\d)", text) for text in texts):
        doubt = "leaves the order of day, month and two-digit year open: if the year is last,"
    elif not proofs:
        doubt = "could have the day or the month first:"
    else:
        return next(iter(proofs))
    raise InputError(
        f"{table.source}: {cite(*open_[0])} ",
        doubt,
        " settle it with ",
        Option("dayfirst", True),
        " or ",
        Option("dayfirst", False),
        ".",
    )
