"""CSV and TSV text, read into rows of cells."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice

from shockbayes.errors import InputError
from shockbayes.inputs import layout
from shockbayes.inputs.cells import is_figure
from shockbayes.inputs.files import check_cells

_DELIMITERS = ";\t,|"
_END = "\0"  # a last line that no text holds, so an open quote shows by swallowing it


def text_rows(
    text: str, wanted: set[str], marks: set[str], source: str, max_bytes: int
) -> tuple[str, layout.Rows]:
    """The delimiter that gives the best header, and the filled rows."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    check_cells(text.count("\n"), source, max_bytes)

    def score(delimiter: str) -> tuple[int, ...]:
        top: list[layout.Row] = []
        with suppress(InputError):  # raised again below, if this is the delimiter
            top.extend(islice(_rows(text[: 1 << 21], delimiter, source), layout.HEADER_WITHIN))
        return layout.find_header(top, wanted, marks)[0]

    hint = re.match(rf'"?sep=([{_DELIMITERS}])', text)
    delimiter = hint[1] if hint else max(_DELIMITERS, key=score)
    check_cells(text.count("\n") + text.count(delimiter), source, max_bytes)
    return delimiter, _rows(text, delimiter, source)


def _rows(text: str, delimiter: str, source: str) -> Iterator[layout.Row]:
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
