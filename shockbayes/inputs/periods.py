"""The periods that head a warranty chart: months, quarters, weeks, years, or plain numbers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from shockbayes.errors import InputError, listing
from shockbayes.inputs.cells import fold
from shockbayes.inputs.dates import MONTHS, parse_date

_IN_SERVICE = r"mis|mos|age|(?:months?|weeks?|years?) in service"
_NUMBERED = re.compile(
    rf"(?:({_IN_SERVICE}|months?|weeks?|years?|period|[mw])[ _]?)?(\d{{1,4}})"
    rf"(?: ?({_IN_SERVICE}|months?|weeks?|years?))?"
)
_UNITS = {"w": "weeks", "m": "months", "y": "years"}
_MONTH_FORMS = (
    r"(?P<year>(19|20)\d\d)[-/. m]?(?P<month>\d\d?|[a-z]{3,9})",
    r"(?P<month>\d\d?)[-/. ](?P<year>(19|20)\d\d)",
    r"(?P<month>[a-z]{3,9})[-/., ']*(?P<year>\d\d|\d{4})",
    r"(?P<year>\d\d)[-/ ](?P<month>[a-z]{3,9})",
    r"(?P<year>\d{4})[-/ ]?q(?P<quarter>[1-4])",
    r"q(?P<quarter>[1-4])[-/ ']*(?P<year>\d\d|\d{4})",
)


@dataclass(frozen=True)
class Periods:
    """The numbers of a chart's columns and of its shipments, in periods of one length."""

    columns: NDArray
    shipments: NDArray | None
    """None if the shipments' labels are not periods."""
    unit: str | None
    calendar: bool | None
    """Whether the columns are calendar periods rather than ages. None if numbers leave it open."""
    length: int = 1
    """The length of a period in that unit, which is 3 for a quarter."""
    same_origin: bool = True
    """Whether the columns and the shipments are counted from the same date."""


@dataclass(frozen=True)
class _Dates:
    numbers: NDArray
    unit: str
    length: int = 1


def is_period(text: str) -> bool:
    """Whether a header or a label could name a period."""
    folded = fold(text)
    named = _NUMBERED.fullmatch(folded) or folded in MONTHS or _month(text)
    return bool(named or any(parse_date(text)))


def is_dated(text: str) -> bool:
    """Whether it names a period of the calendar, unlike a plain number."""
    return is_period(text) and not _NUMBERED.fullmatch(fold(text))


def number_periods(
    source: str, headers: Sequence[str], labels: Sequence[str] | None, dayfirst: bool | None
) -> Periods:
    """Read the headers of the returns and the labels of the shipments in the same way.

    Of the two orders of day and month, the one that gives consecutive periods is taken.
    """
    orders = [True, False] if dayfirst is None else [dayfirst]
    if not any(map(is_dated, headers)):
        return _numbered(headers, labels, orders)
    readings = []
    for order in orders:
        if (dates := _on_calendar(headers, order)) is None:
            continue
        columns, shipments = dates.numbers, None
        if labels and (both := _on_calendar([*labels, *headers], order, len(labels), dates.unit)):
            shipments, columns = np.split(both.numbers, [len(labels)])
        readings.append(Periods(columns, shipments, dates.unit, True, dates.length))
    if not readings:
        raise InputError(
            f"{source}: the periods {listing(headers)} are not all written in one way: use months "
            f"such as 2025-03, or months in service such as 'MIS 3'."
        )
    return max(readings, key=lambda each: _consecutive(each.columns))


def _numbered(headers: Sequence[str], labels: Sequence[str] | None, orders: list[bool]) -> Periods:
    """Columns that are numbered may be ages, or periods counted from any date."""
    matches = [match for header in headers if (match := _NUMBERED.fullmatch(fold(header)))]
    words = " ".join(word for match in matches for word in (match[1], match[3]) if word)
    columns = np.array([int(match[2]) for match in matches])
    unit = "years" if columns.min() > 1900 else _UNITS.get(words[:1])
    calendar = False if re.search(_IN_SERVICE, words) else None
    if not labels:
        return Periods(columns, None, unit, calendar, same_origin=False)
    numbers = [int(match[2]) for label in labels if (match := _NUMBERED.fullmatch(fold(label)))]
    if len(numbers) == len(labels):
        # Numbers with wide gaps are those of lots, and say nothing of time.
        if 2 * _consecutive(np.array(numbers)) >= len(set(numbers)) - 1:
            same_origin = abs(min(numbers) - columns.min()) <= 1
            return Periods(columns, np.array(numbers), unit, calendar, same_origin=same_origin)
        return Periods(columns, None, unit, calendar, same_origin=False)
    readings = [dates for order in orders if (dates := _on_calendar(labels, order))]
    readings = [dates for dates in readings if unit in (None, dates.unit)]
    if not readings:
        return Periods(columns, None, unit, calendar, same_origin=False)
    dates = max(readings, key=lambda each: _consecutive(each.numbers))
    if unit is None:  # then the columns are periods like those of the shipments
        return Periods(columns, dates.numbers, dates.unit, calendar, dates.length, False)
    return Periods(columns, dates.numbers * dates.length, unit, calendar, same_origin=False)


def _consecutive(numbers: NDArray) -> int:
    return int((np.diff(np.unique(numbers)) == 1).sum())


def _on_calendar(
    texts: Sequence[str], dayfirst: bool, restart: int = 0, unit: str | None = None
) -> _Dates | None:
    """Number these periods, if all are written as dates of one kind.

    Months without a year are taken in their order, which begins again at the position `restart`.
    """
    if all(fold(text) in MONTHS for text in texts):
        months = np.array([MONTHS[fold(text)] for text in texts])
        runs = np.split(months, [restart] if restart else [])
        numbers = [(np.diff(run, prepend=months[0]) % 12).cumsum() for run in runs]
        return _Dates(np.concatenate(numbers), "months")
    days = [parse_date(text)[not dayfirst] for text in texts]
    if all(days):
        ordinals = np.array([day.toordinal() for day in days if day])
        gaps = set(np.diff(np.unique(ordinals)).tolist())
        if unit == "weeks" or (unit is None and gaps == {7}):
            return _Dates((ordinals - ordinals[-1]) // 7, "weeks")
    found = [
        (day.year * 12 + day.month - 1, 1) if day else _month(text)
        for day, text in zip(days, texts, strict=True)
    ]
    known = [each for each in found if each]
    if len(known) < len(texts) or len({length for _, length in known}) > 1:
        return None
    return _Dates(np.array([number for number, _ in known]), "months", known[0][1])


def _month(text: str) -> tuple[int, int] | None:
    """The number of a month or of a quarter, and its length in months."""
    for form in _MONTH_FORMS:
        if match := re.fullmatch(form, fold(text)):
            parts = match.groupdict()
            year = int(parts["year"]) + 2000 * (len(parts["year"]) == 2)
            if "quarter" in parts:
                return year * 4 + int(parts["quarter"]) - 1, 3
            month = int(parts["month"]) if parts["month"].isdigit() else MONTHS.get(parts["month"])
            if month and month <= 12:
                return year * 12 + month - 1, 1
    return None
