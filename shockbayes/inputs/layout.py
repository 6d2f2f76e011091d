"""Delimited text read into rows of cells, and rows of cells made into columns under a header."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any

from shockbayes.errors import InputError, raise_errors
from shockbayes.inputs.cells import fold, is_figure, is_wanted, quote, split_unit, to_cell
from shockbayes.inputs.files import check_cells

Row = tuple[int, Sequence[Any]]
"""A filled row's number, as an editor shows it, and its cells."""

Rows = Iterable[Row]

HEADER_WITHIN = 50
_BATCH = 200  # few enough rows to die young, which spares the garbage collector

# Finds a figure in a cell, even where the row was split at the wrong delimiter.
_HOLDS_FIGURE = re.compile(r"(^|[,;|])\d[\d.]{0,20}($|[,;|])")

UNQUOTED = "put quotes around a cell that holds the delimiter"

_DELIMITERS = ";\t,|"
_END = "\0"  # a last line that no text holds, so an open quote shows by swallowing it


@dataclass(frozen=True)
class Grid:
    """Headers, and below each its values. `padded`: every row has spare blanks at its end."""

    headers: list[str]
    columns: list[Any]
    rows: list[Any]
    padded: bool = False


def find_header(
    top: Sequence[Row], wanted: set[str], marks: set[str]
) -> tuple[tuple[int, ...], int]:
    """How good the likeliest header is, and its position. The score's second part counts names.

    Names count only in a row that has one of the `marks`, and for less if they carry a unit.
    """

    def score(values: Sequence[Any]) -> tuple[int, int, int]:
        filled = [fold(cell) for cell in map(to_cell, values) if cell != ""]
        # A record can hold component names and the word "failed" too, but it also holds a time.
        figures = [is_figure(cell) and cell not in wanted for cell in filled]
        bare = {split_unit(cell)[0] for cell in filled}.union(filled)
        known = len(wanted.intersection(filled)) + len(wanted & bare)
        known = 0 if any(figures[:1]) or marks.isdisjoint(bare) else known
        record = any(figures[:1]) or (not known and any(map(_HOLDS_FIGURE.search, filled)))
        return not any(figures) and known > 0, known, 0 if record else len(filled)

    scores = [score(values) for _, values in top] or [(0, 0, 0)]
    widest_text = 0
    for i, (_, values) in enumerate(top):
        filled = [fold(cell) for cell in map(to_cell, values) if cell != ""]
        if not any(map(is_figure, filled)):
            widest_text = max(widest_text, len(filled))
        elif len(filled) <= widest_text and _only_holds_numbered_parts(filled, wanted):
            scores[i] = (0, 0, 0)
    at = max(range(len(scores)), key=lambda i: (*scores[i][:2], scores[i][1] or scores[i][2]))
    return scores[at], at


def _only_holds_numbered_parts(cells: list[str], wanted: set[str]) -> bool:
    """Whether a row has our names only as a record may, where the parts are called 1, 2 and 3."""
    ours = [cell for cell in cells if is_wanted(cell, wanted)]
    if not ours or not all(map(is_figure, ours)):
        return False
    figures = sorted(filter(is_figure, cells))
    return figures != sorted(ours) or len(set(ours)) < max(len(ours), sum(map(is_figure, wanted)))


def to_grid(
    rows: Rows, wanted: set[str], marks: set[str], source: str, max_bytes: int, *, text: bool
) -> Grid:
    """The columns below the header. No row is left out but blank ones and a title above it."""
    rest = iter(rows)
    if not (top := list(islice(rest, HEADER_WITHIN))):
        raise InputError(f"{source}: is empty: it needs at least a row of column names.")
    score, at = find_header(top, wanted, marks)
    headers = [str(to_cell(value)) for value in top[at][1]]
    if score[1]:
        _refuse_records(top[:at], headers, wanted, source)

    width, body = len(headers), chain(top[at + 1 :], rest)
    columns: list[list[Any]] = [[] for _ in headers]
    numbers: list[int] = []
    spilt: list[tuple[int, int, Any]] = []
    while batch := list(islice(body, _BATCH)):
        numbers += [row for row, _ in batch]
        check_cells(len(numbers) * width, source, max_bytes)
        spilt += [(row, len(v), _filled(v[width:])) for row, v in batch if len(v) > width]
        full = (v[:width] if len(v) >= width else [*v, *[""] * (width - len(v))] for _, v in batch)
        for column, values in zip(columns, zip(*full, strict=True), strict=True):
            column += values

    remedy = f"{UNQUOTED}, or name the column" if text else "name the column"
    errors = [f"row {r} has {quote(c)} beyond the last column: {remedy}." for r, _, c in spilt if c]
    # Even a blank one too many may mean that a cell was split, unless all rows have as many.
    usual = min(n for _, n, _ in spilt) if spilt and len(spilt) == len(numbers) else width
    if text and not errors:
        errors = [
            f"row {row} has {n} cells under {width} headers: {UNQUOTED}, or delete the spare one."
            for row, n, _ in spilt
            if n > usual
        ]
    raise_errors(errors, source)
    return Grid(headers, columns, numbers, padded=text and usual > width)


def _filled(values: Sequence[Any]) -> Any:
    return next((to_cell(v) for v in values if v is not None and to_cell(v) != ""), "")


def _refuse_records(above: Rows, headers: list[str], wanted: set[str], source: str) -> None:
    """A row above the header is a title, unless it has a figure where a record would."""
    ours = [is_wanted(header, wanted) for header in headers]
    width = sum(map(bool, headers))
    for row, values in above:
        cells = [to_cell(value) for value in values]
        filled = [cell for cell in cells if cell != ""]
        timed = any(is_figure(cell) for cell, mine in zip(cells, ours, strict=False) if mine)
        if timed and len(filled) >= min(width, 2 if is_figure(filled[0]) else 3):
            raise InputError(
                f"{source}: row {row} looks like a record: move it below the header, or delete it."
            )


def text_rows(
    text: str, wanted: set[str], marks: set[str], source: str, max_bytes: int
) -> tuple[str, Rows]:
    """The delimiter that gives the best header, and the filled rows."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    check_cells(text.count("\n"), source, max_bytes)

    def score(delimiter: str) -> tuple[int, ...]:
        top: list[Row] = []
        with suppress(InputError):  # raised again below, if this is the delimiter
            top.extend(islice(_rows(text[: 1 << 21], delimiter, source), HEADER_WITHIN))
        return find_header(top, wanted, marks)[0]

    hint = re.match(rf'"?sep=([{_DELIMITERS}])', text)
    delimiter = hint[1] if hint else max(_DELIMITERS, key=score)
    check_cells(text.count("\n") + text.count(delimiter), source, max_bytes)
    return delimiter, _rows(text, delimiter, source)


def _rows(text: str, delimiter: str, source: str) -> Iterator[Row]:
    lines = chain(io.StringIO(text), [_END])
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    row, cause = 1, "opens a quote that runs on: close it."
    try:
        for cells in reader:
            if cells == [_END]:
                return
            if reader.line_num > row and any(_swallows(cell, delimiter) for cell in cells):
                break
            if "".join(cells).strip():
                yield row, cells
            row = reader.line_num + 1
    except csv.Error:
        if reader.line_num == row:
            cause = f"has a cell of over {csv.field_size_limit():,} characters: use a DataFrame."
    raise InputError(f"{source}: row {row} {cause}")


def _swallows(cell: str, delimiter: str) -> bool:
    """Whether a cell of several lines runs to the end, or holds what looks like another record."""
    lines = [line.split(delimiter) for line in cell.split("\n")[1:]]
    pieces = (piece.strip() for line in lines if len(line) > 1 for piece in line)
    return cell.endswith(_END) or any(map(is_figure, pieces))
