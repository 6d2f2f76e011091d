"""A table from a file or a DataFrame: named columns of cells that know their row numbers."""

import math
import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence, Set
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from shockbayes.errors import InputError, listing, unknown
from shockbayes.inputs import files

Cell = str | tuple[str, ...]
"""Trimmed text, which is empty for a blank; or the members of a list."""

_HEADER_WITHIN = 50


def fold(text: object) -> str:
    """Text without the differences that typing brings: case, spacing and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", str(text)).casefold().split())


def to_cell(value: Any) -> Cell:
    """Any value that a DataFrame or workbook may hold, as a cell."""
    if isinstance(value, str):
        return value.replace("\u200b", "").strip()
    if isinstance(value, list | tuple | Set | np.ndarray):
        return tuple(str(to_cell(member)) for member in value)
    if value is None or pd.isna(value) is True:
        return ""
    if isinstance(value, float | np.floating):
        return repr(float(value)).removesuffix(".0")
    return str(value)


@dataclass(frozen=True)
class Table:
    """Columns of raw values by header.

    `decimal` is the stated decimal mark. `point_is_decimal` says whether ``1.234`` may be taken
    as it stands, which it may not where semicolons hint at a continental spreadsheet.
    """

    columns: dict[str, Sequence[Any]]
    rows: Sequence[object]
    source: str
    decimal: str | None = None
    point_is_decimal: bool = True

    def cells(self, column: str) -> list[Cell]:
        """A column's cells; all blank if there is no such column."""
        if column not in self.columns:
            return [""] * len(self.rows)
        return [to_cell(value) for value in self.columns[column]]

    def quoted(self, column: str, position: int) -> str:
        """One cell, as an error message shows it."""
        cell = to_cell(self.columns[column][position])
        return repr(cell) if cell else "missing"

    def numbers(self, column: str) -> NDArray:
        """A column's numbers, with NaN for a cell that is none."""
        values = self.columns[column]
        texts = {value for value in values if isinstance(value, str)}
        point, comma = ({t: _number(t.strip(), mark) for t in texts} for mark in ".,")
        fit_point, fit_comma = ({t for t in texts if not math.isnan(r[t])} for r in (point, comma))
        for_point, for_comma = len(fit_point - fit_comma), len(fit_comma - fit_point)
        mark = self.decimal or ("," if for_comma > for_point else ".")
        if not (self.decimal or for_point or for_comma):
            doubtful = {
                t for t in fit_point if "," in t or ("." in t and not self.point_is_decimal)
            }
            for row, value in zip(self.rows, values, strict=True):
                if isinstance(value, str) and value in doubtful:
                    raise InputError(
                        f"{self.source}: row {row}: {column} {value!r} could be {point[value]:g} "
                        f"or {comma[value]:g}: settle it with decimal='.' or decimal=','."
                    )
        read = point if mark == "." else comma
        return np.array([read[v] if isinstance(v, str) else _plain(v) for v in values], float)


def load_table(
    source: Any,
    expected: Collection[str],
    *,
    columns: Mapping[str, str] | None = None,
    ignore: Collection[str] = (),
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    max_bytes: int = files.MAX_BYTES,
) -> Table:
    """Read a file or DataFrame. Headers that mean an `expected` column get exactly its name."""
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")
    columns = columns or {}
    for ours in columns:
        if ours not in expected:
            raise InputError(f"columns: {unknown('key', ours, expected)} Map ours to yours.")
    delimiter = None
    if isinstance(source, pd.DataFrame):
        name, rows = "the table", list(source.index)
        found = [(str(header).strip(), list(values)) for header, values in source.items()]
    else:
        content, name = files.read_bytes(source, max_bytes), str(source)
        wanted = {fold(header) for header in (*expected, *columns.values())}
        if content.startswith(b"PK\x03\x04"):
            lines = files.sheet_rows(content, name, sheet, max_bytes)
        else:
            readings = files.text_readings(files.decode(content, name, encoding), name)
            delimiter, lines, fault = max(readings, key=lambda r: _header(r[1], wanted)[0])
            if fault:
                raise fault
        rows, found = _below_header(lines, wanted, name)
    dismissed = [ignore] if isinstance(ignore, str) else ignore
    named = _rename(found, expected, columns, dismissed, name)
    return Table(named, rows, name, decimal, point_is_decimal=delimiter != ";" or len(found) == 1)


def _header(lines: files.Rows, wanted: set[str]) -> tuple[tuple[int, int], int]:
    """How good the likeliest header is, and its position."""

    def score(cells: list[Any]) -> tuple[int, int]:
        filled = [fold(cell) for cell in map(to_cell, cells) if cell != ""]
        # A record can hold component names too, but it also holds a time.
        if any(c not in wanted and not math.isnan(_number(c, ",")) for c in filled[:1]):
            return 0, 0
        return len(wanted.intersection(filled)), len(filled)

    scores = [score(cells) for _, cells in lines[:_HEADER_WITHIN]]
    if not scores:
        return (0, 0), 0
    at = max(range(len(scores)), key=lambda i: (scores[i][0], scores[i][0] or scores[i][1]))
    return scores[at], at


def _below_header(
    lines: files.Rows, wanted: set[str], source: str
) -> tuple[list[Any], list[tuple[str, list[Any]]]]:
    lines = [(row, cells) for row, cells in lines if any(to_cell(c) != "" for c in cells)]
    if not lines:
        raise InputError(f"{source}: is empty: it needs at least a row of column names.")
    (known, width), at = _header(lines, wanted)
    headers, body = [str(to_cell(cell)) for cell in lines[at][1]], lines[at + 1 :]
    for row, cells in lines[:at] if known else ():
        filled = [str(cell) for cell in map(to_cell, cells) if cell != ""]
        if len(filled) >= min(2, width) and not math.isnan(_number(filled[0], ".")):
            raise InputError(f"{source}: row {row} looks like a record: move it below the header.")
    for row, cells in body:
        if extra := [cell for cell in cells[len(headers) :] if to_cell(cell) != ""]:
            raise InputError(
                f"{source}: row {row} has {extra[0]!r} beyond the last column: put quotes around "
                f"a cell that holds the delimiter, or name the column."
            )
        cells += [""] * (len(headers) - len(cells))
    found = [(header, [cells[i] for _, cells in body]) for i, header in enumerate(headers)]
    return [row for row, _ in body], found


def _rename(
    found: list[tuple[str, list[Any]]],
    expected: Collection[str],
    columns: Mapping[str, str],
    ignore: Collection[str],
    source: str,
) -> dict[str, Sequence[Any]]:
    found = [
        (header or f"column {i}", values)
        for i, (header, values) in enumerate(found, 1)
        if header or any(to_cell(value) != "" for value in values)
    ]
    headers = [header for header, _ in found]
    for theirs in (*columns.values(), *ignore):
        if fold(theirs) not in map(fold, headers):
            raise InputError(f"{source}: {unknown('column', theirs, headers)}")
    mapped = {fold(theirs): ours for ours, theirs in columns.items()}
    usual = {fold(ours): ours for ours in reversed(list(expected))}
    named: dict[str, Sequence[Any]] = {}
    for header, values in found:
        key = fold(header)
        meaning = header if header in expected else usual.get(key, header)
        if key in map(fold, ignore) or (meaning in columns and key not in mapped):
            continue
        meaning = mapped.get(key, meaning)
        if meaning in named and meaning in expected:
            raise InputError(f"{source}: two of {listing(headers)} mean {meaning!r}: rename one.")
        while meaning in named:
            meaning += "'"
        named[meaning] = values
    return named


def _number(text: str, mark: str) -> float:
    """Read a number with this decimal mark, and perhaps with thousands set apart."""
    gap = r"[,\s']" if mark == "." else r"[.\s']"
    whole = rf"(?:\d*|[1-9]\d{{0,2}}(?:{gap}\d{{3}})+)"
    if not re.fullmatch(rf"[+-]?(?=[{mark}]?\d){whole}(?:[{mark}]\d*)?(?:[eE][+-]?\d+)?", text):
        return math.nan
    return float(re.sub(gap, "", text).replace(",", "."))


def _plain(value: Any) -> float:
    """A number that is no truth value, date or duration; else NaN."""
    is_number = isinstance(value, Real) and not isinstance(value, bool | np.timedelta64)
    return float(value) if is_number else math.nan
