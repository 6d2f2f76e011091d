"""Warranty (Nevada) charts: a row for each shipment, and a column for each period of returns.

The returns in a shipment's k-th period in service failed at an age between k - 1 and k periods.
Its other units still work at the end of the last period that the chart covers.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from shockbayes.errors import InputError, listing, raise_faults
from shockbayes.inputs.cells import MISSING, fold, to_number
from shockbayes.inputs.dates import _MONTHS, _parse
from shockbayes.inputs.sheet import Sheet
from shockbayes.inputs.summaries import names_a_summary
from shockbayes.inputs.units import unit_named

SHIPPED = "shipped"
"""The key in ``columns=`` for the column of the shipments' sizes."""

_SENT = ("shipped", "sold", "sales", "produced", "installed", "delivered", "built", "in service")
_AMOUNTS = ("units", "qty", "quantity", "number", "volume", "total")
SIZE_HEADERS = (
    *_SENT,
    *_AMOUNTS[:-1],
    *("shipments", "production", "size", "lot size", "ship qty", "ship quantity"),
    *(f"{amount} {sent}" for amount in _AMOUNTS for sent in _SENT),
    *(f"{sent} {amount}" for amount in _AMOUNTS for sent in _SENT),
)

_IN_SERVICE = r"mis|mos|age|(months?|weeks?|years?) in service"
_NUMBERED = re.compile(
    rf"(?:({_IN_SERVICE}|months?|weeks?|years?|period|[mw])[ _]?)?(\d{{1,4}})"
    rf"(?: ?({_IN_SERVICE}|months?|weeks?|years?))?"
)
_MONTH_FORMS = (
    r"(?P<year>(19|20)\d\d)[-/. m]?(?P<month>\d\d?|[a-z]{3,9})",
    r"(?P<month>\d\d?)[-/. ](?P<year>(19|20)\d\d)",
    r"(?P<month>[a-z]{3,9})[-/., ']*(?P<year>\d\d|\d{4})",
    r"(?P<year>\d\d)[-/ ](?P<month>[a-z]{3,9})",
    r"(?P<year>\d{4})[-/ ]?q(?P<quarter>[1-4])",
    r"q(?P<quarter>[1-4])[-/ ']*(?P<year>\d\d|\d{4})",
)
_UNLIKELY_ZEROS = 7  # with so many returns expected, none is seen once in a thousand charts


@dataclass(frozen=True)
class Chart:
    """A chart as an autopsy table of intervals, and how it was read."""

    records: pd.DataFrame
    unit: str
    columns_used: str
    assumptions: list[str]


@dataclass(frozen=True)
class _Periods:
    """The columns of returns and the shipments, each numbered on one scale of periods."""

    columns: NDArray
    shipments: NDArray | None
    """None if the shipments' labels are not periods."""
    unit: str | None
    calendar: bool | None
    """Whether the columns are calendar periods rather than ages. None if numbers leave it open."""
    length: int = 1
    """The length of a period in that unit."""


def is_chart(sheet: Sheet, headers: Collection[str], mapped: Mapping[str, str]) -> bool:
    """Whether a table without a column of times is a chart, by these of its headers."""
    sized = any(_is_size(header) for header in headers)
    periods = sum(map(_is_period, headers))
    if sized and not periods and sheet.grid.rows:
        periods = sum(_is_period(str(values[0])) for values in sheet.grid.columns if values[0])
        return periods > 1 and "" in sheet.grid.headers
    dated = sum(_is_period(header) and not header.isdigit() for header in headers)
    return SHIPPED in mapped or (sized and periods > 1) or dated > 2


def read_chart(
    sheet: Sheet,
    *,
    columns: Mapping[str, str],
    ignore: Collection[str] = (),
    time_unit: str | None = None,
    dayfirst: bool | None = None,
) -> Chart:
    """Turn a chart into records. Columns that it does not use are carried along."""
    cells = _cells(sheet).drop(columns=[sheet.find(header) for header in ignore])
    size = _size_column(sheet, cells, columns)
    periods = [header for header in cells if header != size and _is_period(header)]
    totals = [h for h in cells if h != size and names_a_summary(fold(h).removesuffix(" returns"))]
    others = [header for header in cells if header not in (size, *periods, *totals)]
    if not periods:
        raise InputError(
            f"{sheet.name}: none of {listing(others)} names a period of returns: head those "
            f"columns with months such as 2025-03, or with months in service such as 'MIS 3'."
        )
    label = max(others, key=lambda header: cells[header].map(_is_period).mean(), default=None)
    labels = cells.index.astype(str) if label is None else cells[label]
    numbers = _numbers(sheet.name, cells[[size, *periods, *totals]], totals)
    shipments = _without_totals(sheet.name, numbers, list(labels), size, periods, totals)
    scale = _number_periods(
        sheet.name,
        periods,
        list(np.array(labels)[shipments]),
        dayfirst,
        labelled=label is not None or not all(isinstance(row, int) for row in cells.index),
    )
    order = np.argsort(scale.columns)
    returns = numbers[periods].to_numpy()[shipments][:, order]
    sizes, rows = numbers[size].to_numpy()[shipments], cells.index[shipments]
    if not np.isfinite(returns).any():
        raise InputError(f"{sheet.name}: every cell of returns is blank: write 0 for no returns.")
    last = np.flatnonzero(np.isfinite(returns).any(axis=0))[-1] + 1
    returns, order = returns[:, :last], order[:last]
    headers, ends = [periods[i] for i in order], scale.columns[order]

    unit = scale.unit or unit_named(time_unit) or "months"
    period = "quarter" if scale.length == 3 else unit.removesuffix("s")
    if _is_calendar(sheet.name, scale, ends, returns):
        ages, convention = _calendar_ages(sheet.name, scale, ends, returns, rows, headers, period)
    else:
        ages, convention = _service_ages(sheet.name, scale, ends, returns, sizes, period)
    said = [
        f"{sheet.name} is read as a warranty chart. Each cell counts the units that first failed "
        f"in that {period}, and the units that were not returned are taken to be working and in "
        f"service. {convention}"
    ]
    if last < len(periods):
        said.append(f"The blank columns after {headers[-1]!r} are taken to lie in the future.")
    if not (scale.unit or time_unit):
        said.append("The chart's periods are taken to be months. If not, pass time_unit=.")
    carried = cells.loc[shipments, [header for header in others if header]]
    used = (
        f"In {sheet.name}, {size!r} is read as the size of each shipment, and the columns from "
        f"{headers[0]!r} to {headers[-1]!r} as its returns."
    )
    records = _records(ages * scale.length, np.nan_to_num(returns), sizes, carried)
    records.attrs["label"] = label
    return Chart(records, unit, used, said)


def _records(ages: NDArray, returns: NDArray, sizes: NDArray, carried: pd.DataFrame) -> Any:
    """`ages` is each cell's age at the end of its period, and 0 outside the observation."""
    starts = np.pad(ages[:, :-1], [(0, 0), (1, 0)])
    lower = np.column_stack([starts, ages.max(axis=1)])
    upper = np.column_stack([ages, np.full(len(ages), np.nan)])
    count = np.column_stack([returns, sizes - returns.sum(axis=1)])
    row, column = np.nonzero((count > 0) & ((lower > 0) | (upper > 0)))
    own = {"lower": lower[row, column], "upper": upper[row, column], "count": count[row, column]}
    return carried.iloc[row].assign(**own)


def _cells(sheet: Sheet) -> pd.DataFrame:
    """The cells as text. The periods may stand in a second row, under a heading like "Returns"."""
    table, headers = sheet.table, list(sheet.grid.headers)
    columns = [
        list(map(str, type(table)({"": values}, table.rows, sheet.name).cells("")))
        for values in sheet.grid.columns
    ]
    rows = list(table.rows)
    if rows and not any(map(_is_period, headers)):
        headers = [values[0] or header for header, values in zip(headers, columns, strict=True)]
        columns, rows = [values[1:] for values in columns], rows[1:]
    kept = [(h, values) for h, values in zip(headers, columns, strict=True) if h or any(values)]
    if twice := {h for h, _ in kept if sum(h == other for other, _ in kept) > 1}:
        raise InputError(f"{sheet.name}: two columns are called {listing(twice)}: rename one.")
    if not rows:
        raise InputError(f"{sheet.name}: has no records below its header.")
    return pd.DataFrame(dict(kept), rows, dtype=object)


def _size_column(sheet: Sheet, cells: pd.DataFrame, columns: Mapping[str, str]) -> str:
    if strays := [ours for ours in columns if ours != SHIPPED]:
        raise InputError(
            f"{sheet.name}: is read as a warranty chart, which has no column {listing(strays)}: "
            f"map only {SHIPPED!r}."
        )
    if SHIPPED in columns:
        return str(sheet.find(columns[SHIPPED]))
    found = [header for header in cells if _is_size(header)]
    if len(found) > 1:  # "Shipped" may head the dates, and "Quantity" the sizes
        found = [h for h in found if not all(_is_dated(cell) for cell in cells[h][:2])]
    if len(found) != 1:
        others = found or [header for header in cells if not _is_period(header)]
        raise InputError(
            f"{sheet.name}: looks like a warranty chart, but it is not clear which of "
            f"{listing(others)} holds the number of units in each shipment: name it with "
            f"columns={{{SHIPPED!r}: ...}}."
        )
    return found[0]


def _numbers(source: str, cells: pd.DataFrame, totals: Collection[str]) -> pd.DataFrame:
    """Whole numbers, with NaN for a blank. A mark in a count can only set thousands apart."""

    def number(cell: str) -> float:
        readings = [to_number(cell, mark) for mark in ".,"]
        return max((x for x in readings if x >= 0 and x % 1 == 0), default=np.nan)

    numbers = cells.map(number).astype(float)
    blank = cells.map(lambda cell: fold(cell) in {*MISSING, "-", "*"})
    faults = [
        f"row {cells.index[i]}: {cells.columns[j]} is {cells.iat[i, j]!r}: give a whole number "
        f"of units."
        for i, j in np.argwhere((numbers.isna() & ~blank).to_numpy())
        if cells.columns[j] not in totals
    ]
    raise_faults(faults, source)
    return numbers


def _without_totals(
    source: str,
    numbers: pd.DataFrame,
    labels: list[str],
    size: str,
    periods: list[str],
    totals: list[str],
) -> NDArray:
    """Which rows are shipments. Totals are checked against them, which shows a cumulative chart."""
    counts = numbers[[size, *periods]].to_numpy()
    filled, values = np.isfinite(counts), np.nan_to_num(counts)
    is_total = np.array([names_a_summary(fold(x).removesuffix(" returns")) for x in labels], bool)
    if len(labels) > 2 and not is_total.any() and not _is_period(labels[-1]):
        is_total[-1] = (values[-1] == values[:-1].sum(axis=0))[filled[-1]].all()
    shipments, returned = ~is_total & values.any(axis=1), values[:, 1:].sum(axis=1)
    faults = [
        f"row {numbers.index[i]}: {labels[i]!r} is not the sum of the shipments: correct or delete "
        f"that row."
        for i in np.flatnonzero(is_total)
        if (values[i] != values[shipments].sum(axis=0))[filled[i]].any()
    ]
    for i in np.flatnonzero(shipments):
        row = f"row {numbers.index[i]}"
        if returned[i] > values[i, 0]:
            faults.append(
                f"{row}: {returned[i]:g} units were returned, but {size!r} is "
                f"{f'{values[i, 0]:g}' if filled[i, 0] else 'blank'}: correct one of them."
            )
        faults += [
            f"{row}: {header!r} is {total:g}, but the returns add up to {returned[i]:g}. Each cell "
            f"must count the returns of one period, and not all so far. If the column is "
            f"something else, pass ignore=[{header!r}]."
            for header in totals
            if np.isfinite(total := numbers[header].iloc[i]) and total != returned[i]
        ]
    raise_faults(faults if shipments.any() else ["has no shipments: fill in their sizes."], source)
    return shipments


def _is_calendar(source: str, scale: _Periods, ends: NDArray, returns: NDArray) -> bool:
    """Numbered columns may be calendar periods or ages. The chart's empty corner shows which."""
    if scale.calendar is not None:
        return scale.calendar
    if ends[0] > 1 and (np.diff(ends) == 1).all():
        return True
    rows = np.arange(len(returns)) if scale.shipments is None else scale.shipments
    later, place = (rows - rows.min())[:, None], np.arange(len(ends))
    lower_left, lower_right = returns[place < later], returns[place[::-1] < later]
    if (lower_left > 0).any() or not len(lower_left):
        return False
    if (lower_right > 0).any() and not np.isfinite(lower_left).any():
        return True
    if np.isfinite(lower_left).any() != np.isfinite(lower_right).any():
        return bool(np.isfinite(lower_right).any())
    raise InputError(
        f"{source}: the numbered columns could be calendar months or months in service: head them "
        f"with dates such as 2025-03, or with ages such as 'MIS 3'."
    )


def _calendar_ages(
    source: str,
    scale: _Periods,
    ends: NDArray,
    returns: NDArray,
    rows: pd.Index,
    headers: list[str],
    period: str,
) -> tuple[NDArray, str]:
    if scale.shipments is None:
        raise InputError(
            f"{source}: the columns are calendar {period}s, so each row needs the {period} of its "
            f"shipment: give that in the first column, written like {headers[0]!r}."
        )
    for at in np.flatnonzero(np.diff(ends) != 1)[:1]:
        raise InputError(
            f"{source}: the column {headers[at + 1]!r} is not the {period} after {headers[at]!r}: "
            f"give each {period} one column, with 0 if nothing was returned."
        )
    since = ends - scale.shipments[:, None]
    before, same = returns[since < 0], returns[since == 0]
    # Zeros in the period of shipment are observations, unless zeros pad the whole empty corner.
    at_once = (same > 0).any() or (np.isfinite(same).any() and not np.isfinite(before).any())
    ages = since + int(at_once)
    faults = [
        f"row {rows[i]}: there are returns under {headers[j]!r}, before the units were shipped: "
        f"correct one of them."
        for i, j in np.argwhere((since < 0) & (returns > 0))
    ]
    faults += [
        f"row {rows[i]}: its units were in service before the first column, {headers[0]!r}: add "
        f"the earlier {period}s, with 0 if nothing was returned, or delete the row."
        for i in np.flatnonzero(ages[:, 0] > 1)
    ]
    raise_faults(faults, source)
    start, first = ("start", "that same") if at_once else ("end", "the next")
    return np.maximum(ages, 0), (
        f"A shipment enters service at the {start} of its {period}, so a return in {first} "
        f"{period} failed at an age of up to one {period}. A blank is no return, and the chart "
        f"runs to the end of {headers[-1]!r}."
    )


def _service_ages(
    source: str, scale: _Periods, ends: NDArray, returns: NDArray, sizes: NDArray, period: str
) -> tuple[NDArray, str]:
    first = ends[0]
    ends = ends + (first == 0)
    reached = np.where(np.isfinite(returns), ends, 0).max(axis=1)
    until = "Each shipment is followed up to its last filled cell."
    if scale.shipments is not None:
        if not (returns == 0).any():  # then a blank may stand for no returns
            reached = (scale.shipments + reached)[reached > 0].max() - scale.shipments
            until = "All shipments are followed up to the same date, and a blank is no return."
        _refuse_padding(source, scale.shipments, ends, returns, sizes)
    return np.where(ends <= reached[:, None], ends, 0), (
        f"The columns are {period}s in service, so a return under {first:g} failed at an age of "
        f"up to {ends[0]:g}. {until}"
    )


def _refuse_padding(
    source: str, shipments: NDArray, ends: NDArray, returns: NDArray, sizes: NDArray
) -> None:
    """Zeros for ages that a shipment has not yet reached would be read as survival."""
    dates = shipments[:, None] + ends
    late = dates > dates[returns > 0].max(initial=-np.inf)
    at_risk = (sizes[:, None] * ~late).sum(axis=0)
    rate = np.nansum(returns, axis=0) / np.maximum(at_risk, 1)
    corner = (dates > shipments.min() + ends[-1]) & (returns == 0)
    if (sizes[:, None] * rate)[late & corner].sum() > _UNLIKELY_ZEROS or (
        corner.sum() > 2 and (corner == (dates > shipments.min() + ends[-1])).all()
    ):
        raise InputError(
            f"{source}: the later shipments have only zeros at the ages that they may not have "
            f"reached yet: leave those cells blank. If they were all observed, head the columns "
            f"with calendar dates."
        )


def _number_periods(
    source: str, headers: list[str], labels: list[str], dayfirst: bool | None, *, labelled: bool
) -> _Periods:
    """Read the headers and the shipments' labels in the same way."""
    numbered = [match for header in headers if (match := _NUMBERED.fullmatch(fold(header)))]
    if len(numbered) == len(headers):
        words = " ".join(word for match in numbered for word in (match[1], match[3]) if word)
        ends = np.array([int(match[2]) for match in numbered])
        names = {"w": "weeks", "m": "months", "y": "years"}
        unit = "years" if ends.min() > 1900 else names.get(words[:1])
        calendar = False if re.search(_IN_SERVICE, words) else None
        shipments = _numbered_labels(labels) if labelled else None
        if shipments is None and labelled:
            dated = (_on_calendar(labels, order) for order in _orders(dayfirst))
            found = [each for each in dated if each and each[1] == (unit or each[1])]
            if found:
                shipments, unit, _ = min(
                    found, key=lambda each: np.ptp(each[0]) * (np.ptp(each[0]) > 0 or np.nan)
                )
                return _Periods(ends, shipments, unit, calendar)
        return _Periods(ends, shipments, unit, calendar)
    readings = []
    for order in _orders(dayfirst):
        if (columns := _on_calendar(headers, order)) is not None:
            both = _on_calendar([*labels, *headers], order, len(labels), columns[1])
            whole = both is not None and labelled and both[2] == columns[2]
            ends = both[0][len(labels) :] if both and whole else columns[0]
            shipments = both[0][: len(labels)] if both and whole else None
            readings.append(_Periods(ends, shipments, columns[1], True, columns[2]))
    if not readings:
        raise InputError(
            f"{source}: the periods {listing(headers)} are not all written in one way: use months "
            f"such as 2025-03, or months in service such as 'MIS 3'."
        )
    return max(readings, key=lambda each: (np.diff(np.sort(each.columns)) == 1).sum())


def _orders(dayfirst: bool | None) -> list[bool]:
    return [True, False] if dayfirst is None else [dayfirst]


def _numbered_labels(labels: list[str]) -> NDArray | None:
    matches = [match for label in labels if (match := _NUMBERED.fullmatch(fold(label)))]
    return np.array([int(match[2]) for match in matches]) if len(matches) == len(labels) else None


def _on_calendar(
    texts: list[str], dayfirst: bool, restart: int = 0, unit: str | None = None
) -> tuple[NDArray, str, int] | None:
    """Number these periods. Returns the numbers, the unit, and the length of a period in it.

    Months without a year are taken in their order, which begins again at the position `restart`.
    """
    if all(fold(text) in _MONTHS for text in texts):
        months = np.array([_MONTHS[fold(text)] for text in texts])
        steps = np.diff(months, prepend=months[0]) % 12
        runs = np.split(np.arange(len(months)), [restart] if restart else [])
        parts = [(months[r[0]] - months[0]) % 12 + steps[r].cumsum() - steps[r[0]] for r in runs]
        return np.concatenate(parts), "months", 1
    days = [_parse(text)[not dayfirst] for text in texts]
    if all(days):
        ordinals = np.array([day.toordinal() for day in days if day])
        gaps = set(np.diff(np.unique(ordinals)).tolist())
        if unit == "weeks" or (unit is None and gaps == {7}):
            return (ordinals - ordinals[-1]) // 7, "weeks", 1
    found = [
        (day.year * 12 + day.month - 1, 1) if day else _month(text)
        for day, text in zip(days, texts, strict=True)
    ]
    known = [each for each in found if each]
    if len(known) < len(texts) or len({length for _, length in known}) > 1:
        return None
    return np.array([number for number, _ in known]), "months", known[0][1]


def _month(text: str) -> tuple[int, int] | None:
    """The number of a month or of a quarter, and its length in months."""
    for form in _MONTH_FORMS:
        if match := re.fullmatch(form, fold(text)):
            parts = match.groupdict()
            year = int(parts["year"]) + 2000 * (len(parts["year"]) == 2)
            if "quarter" in parts:
                return year * 4 + int(parts["quarter"]) - 1, 3
            month = int(parts["month"]) if parts["month"].isdigit() else _MONTHS.get(parts["month"])
            if month and month <= 12:
                return year * 12 + month - 1, 1
    return None


def _is_dated(text: str) -> bool:
    return not text.isdigit() and _is_period(text)


def _is_period(text: str) -> bool:
    folded = fold(text)
    return bool(
        _NUMBERED.fullmatch(folded) or folded in _MONTHS or _month(text) or any(_parse(text))
    )


def _is_size(header: str) -> bool:
    return " ".join(re.findall(r"[^\W_]+", fold(header))) in SIZE_HEADERS
