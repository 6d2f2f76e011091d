"""Warranty (Nevada) charts: a row for each shipment, and a column for each period of returns.

The returns in a shipment's k-th period in service failed at an age between k - 1 and k periods.
Its other units still work at the end of the last period that the chart covers.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from shockbayes.errors import InputError, Message, Option, listing, raise_errors
from shockbayes.inputs.cells import MISSING, fold, to_cell, to_number, unit_named
from shockbayes.inputs.periods import Periods, is_dated, is_period, number_periods
from shockbayes.inputs.sheet import Sheet
from shockbayes.inputs.summaries import names_a_summary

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

_CALENDAR_UNITS = ("days", "weeks", "months", "years")
_UNLIKELY_ZEROS = 7  # with so many returns expected, none is seen once in a thousand charts


@dataclass(frozen=True)
class Chart:
    """A chart as an autopsy table of intervals, and how it was read."""

    records: pd.DataFrame
    unit: str
    unused: list[str]
    columns_used: str
    assumptions: list[str]


def is_chart(sheet: Sheet, headers: Collection[str], mapped: Mapping[str, str]) -> bool:
    """Whether a table is a chart, judged by those `headers` that mean nothing else."""
    if SHIPPED in mapped or sum(map(is_dated, headers)) > 2:
        return True
    sizes = [header for header in headers if _is_size(header)]
    if sizes and sheet.grid.rows and not any(map(is_period, headers)):
        first_row = [str(to_cell(values[0])) for values in sheet.grid.columns]
        if any(first_row[sheet.grid.headers.index(header)] for header in sizes):
            return False
        headers = first_row  # a second row of headers, under a heading like "Returns"
    return bool(sizes) and sum(map(is_period, headers)) > 1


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
    periods = [header for header in cells if header != size and is_period(header)]
    totals = [h for h in cells if h != size and names_a_summary(fold(h).removesuffix(" returns"))]
    others = [header for header in cells if header not in (size, *periods, *totals)]
    if not periods:
        raise InputError(
            f"{sheet.name}: none of {listing(others)} names a period of returns: head those "
            f"columns with months such as 2025-03, or with months in service such as 'MIS 3'."
        )
    label = max(others, key=lambda header: cells[header].map(is_period).mean(), default=None)
    labels = cells.index.astype(str) if label is None else cells[label]
    numbers = _numbers(sheet.name, cells[[size, *periods, *totals]], totals)
    shipments = _without_totals(sheet.name, numbers, list(labels), size, periods, totals)
    labelled = label is not None or not all(isinstance(row, int) for row in cells.index)
    dates = np.array(labels)[shipments].tolist() if labelled else None
    scale = number_periods(sheet.name, periods, dates, dayfirst)
    order = np.argsort(scale.columns)
    returns = numbers[periods].to_numpy()[shipments][:, order]
    sizes, rows = numbers[size].to_numpy()[shipments], cells.index[shipments]
    if not np.isfinite(returns).any():
        raise InputError(f"{sheet.name}: every cell of returns is blank: write 0 for no returns.")
    last = np.flatnonzero(np.isfinite(returns).any(axis=0))[-1] + 1
    returns, order = returns[:, :last], order[:last]
    headers, ends = [periods[i] for i in order], scale.columns[order]

    stated = unit_named(time_unit) if unit_named(time_unit) in _CALENDAR_UNITS else None
    unit = scale.unit or stated or "months"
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
    if not (scale.unit or stated):
        said.append(
            Message(
                "The chart's periods are taken to be months. If not, name their unit, as in ",
                Option("time_unit", "weeks"),
                ".",
            )
        )
    carried = cells.loc[shipments, [header for header in others if header]]
    used = (
        f"In {sheet.name}, {size!r} is read as the size of each shipment, and the columns from "
        f"{headers[0]!r} to {headers[-1]!r} as its returns."
    )
    records = _records(ages * scale.length, np.nan_to_num(returns), sizes, carried)
    return Chart(records, unit, [header for header in carried if header != label], used, said)


def _records(
    ages: NDArray, returns: NDArray, sizes: NDArray, carried: pd.DataFrame
) -> pd.DataFrame:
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
    headers, rows = list(sheet.grid.headers), list(sheet.grid.rows)
    columns = [[str(to_cell(value)) for value in values] for values in sheet.grid.columns]
    if rows and not any(map(is_period, headers)):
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
        found = [h for h in found if not all(is_dated(cell) for cell in cells[h][:2])]
    if len(found) != 1:
        others = found or [header for header in cells if not is_period(header)]
        raise InputError(
            f"{sheet.name}: looks like a warranty chart, but it is not clear which of "
            f"{listing(others)} holds the number of units in each shipment: name it with ",
            Option("columns", {SHIPPED: ...}),
            ".",
        )
    return found[0]


def _numbers(source: str, cells: pd.DataFrame, totals: Collection[str]) -> pd.DataFrame:
    """Whole numbers, with NaN for a blank. A mark in a count can only set thousands apart."""

    def number(cell: str) -> float:
        readings = [to_number(cell, mark) for mark in ".,"]
        return max((x for x in readings if x >= 0 and x % 1 == 0), default=np.nan)

    numbers = cells.map(number).astype(float)
    blank = cells.map(lambda cell: fold(cell) in {*MISSING, "-", "*"})
    errors = [
        f"row {cells.index[i]}: {cells.columns[j]} is {cells.iat[i, j]!r}: give a whole number "
        f"of units."
        for i, j in np.argwhere((numbers.isna() & ~blank).to_numpy())
        if cells.columns[j] not in totals
    ]
    raise_errors(errors, source)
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
    if len(labels) > 2 and not is_total.any() and not is_period(labels[-1]):
        is_total[-1] = (values[-1] == values[:-1].sum(axis=0))[filled[-1]].all()
    shipments, returned = ~is_total & values.any(axis=1), values[:, 1:].sum(axis=1)
    errors = [
        f"row {numbers.index[i]}: {labels[i]!r} is not the sum of the shipments: correct or delete "
        f"that row."
        for i in np.flatnonzero(is_total)
        if (values[i] != values[shipments].sum(axis=0))[filled[i]].any()
    ]
    for i in np.flatnonzero(shipments):
        row = f"row {numbers.index[i]}"
        if returned[i] > values[i, 0]:
            errors.append(
                f"{row}: {returned[i]:g} units were returned, but {size!r} is "
                f"{f'{values[i, 0]:g}' if filled[i, 0] else 'blank'}: correct one of them."
            )
        errors += [
            Message(
                f"{row}: {header!r} is {total:g}, but the returns add up to {returned[i]:g}. Each "
                f"cell must count the returns of one period, and not all so far. If the column is "
                f"something else, pass ",
                Option("ignore", [header]),
                ".",
            )
            for header in totals
            if np.isfinite(total := numbers[header].iloc[i]) and total != returned[i]
        ]
    raise_errors(errors if shipments.any() else ["has no shipments: fill in their sizes."], source)
    return shipments


def _is_calendar(source: str, scale: Periods, ends: NDArray, returns: NDArray) -> bool:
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
    scale: Periods,
    ends: NDArray,
    returns: NDArray,
    rows: pd.Index,
    headers: list[str],
    period: str,
) -> tuple[NDArray, str]:
    shipments = scale.shipments
    if not scale.same_origin:  # then the first column is the first shipment's first period
        shipments = np.arange(len(returns)) if shipments is None else shipments
        shipments = shipments - shipments.min() + ends[0] - 1
    if shipments is None:
        raise InputError(
            f"{source}: the columns are calendar {period}s, so each row needs the {period} of its "
            f"shipment: give that in the first column, written like {headers[0]!r}."
        )
    for at in np.flatnonzero(np.diff(ends) != 1)[:1]:
        raise InputError(
            f"{source}: the column {headers[at + 1]!r} is not the {period} after {headers[at]!r}: "
            f"give each {period} one column, with 0 if nothing was returned."
        )
    since = ends - shipments[:, None]
    before, same = returns[since < 0], returns[since == 0]
    # Zeros in the period of shipment are observations, unless zeros pad the whole empty corner.
    at_once = (same > 0).any() or (np.isfinite(same).any() and not np.isfinite(before).any())
    ages = since + int(at_once)
    errors = [
        f"row {rows[i]}: there are returns under {headers[j]!r}, before the units were shipped: "
        f"correct one of them."
        for i, j in np.argwhere((since < 0) & (returns > 0))
    ]
    errors += [
        f"row {rows[i]}: its units were in service before the first column, {headers[0]!r}: add "
        f"the earlier {period}s, with 0 if nothing was returned, or delete the row."
        for i in np.flatnonzero(ages[:, 0] > 1)
    ]
    raise_errors(errors, source)
    start, first = ("start", "that same") if at_once else ("end", "the next")
    return np.maximum(ages, 0), (
        f"A shipment enters service at the {start} of its {period}, so a return in {first} "
        f"{period} failed at an age of up to one {period}. A blank is no return, and the chart "
        f"runs to the end of {headers[-1]!r}."
    )


def _service_ages(
    source: str, scale: Periods, ends: NDArray, returns: NDArray, sizes: NDArray, period: str
) -> tuple[NDArray, str]:
    first = ends[0]
    ends = ends + (first == 0)
    reached = np.where(np.isfinite(returns), ends, 0).max(axis=1)
    until = "Each shipment is followed up to its last filled cell."
    if scale.shipments is not None and not (returns == 0).any():  # a blank may stand for a zero
        reached = (scale.shipments + reached)[reached > 0].max() - scale.shipments
        until = "All shipments are followed up to the same date, and a blank is no return."
    shipments = np.arange(len(returns)) if scale.shipments is None else scale.shipments
    _refuse_padding(source, shipments, ends, returns, sizes)
    return np.where(ends <= reached[:, None], ends, 0), (
        f"The columns are {period}s in service, so a return under {first:g} failed at an age of "
        f"up to {ends[0]:g}. {until}"
    )


def _refuse_padding(
    source: str, shipments: NDArray, ends: NDArray, returns: NDArray, sizes: NDArray
) -> None:
    """Zeros for ages that a shipment has not yet reached would be read as survival."""
    dates = shipments[:, None] + ends
    late = dates > dates[returns > 0].max(initial=0)
    at_risk = (sizes[:, None] * ~late).sum(axis=0)
    rate = np.nansum(returns, axis=0) / np.maximum(at_risk, 1)
    corner, zero = dates > shipments.min() + ends[-1], returns == 0
    unlikely = (sizes[:, None] * rate)[late & corner & zero].sum() > _UNLIKELY_ZEROS
    if unlikely or (corner.sum() > 2 and zero[corner].all()):
        raise InputError(
            f"{source}: the later shipments have only zeros at the ages that they may not have "
            f"reached yet: leave those cells blank. If they were all observed, head the columns "
            f"with calendar dates."
        )


def _is_size(header: str) -> bool:
    return " ".join(re.findall(r"[^\W_]+", fold(header))) in SIZE_HEADERS
