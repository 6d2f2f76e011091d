"""Files as people save them, read into rows of cells."""

import codecs
import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any

from shockbayes.errors import InputError, TooLargeError, listing, unknown

MAX_BYTES = 100_000_000

Rows = list[tuple[int, list[Any]]]
"""Each row's number, as an editor shows it, and its cells."""

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def read_bytes(path: str | PathLike[str], max_bytes: int) -> bytes:
    """A file's content, up to the limit."""
    if not isinstance(path, str | PathLike):
        raise InputError(f"expected the path of a file, not {type(path).__name__}.")
    try:
        with Path(path).expanduser().open("rb") as file:
            content = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}): check the path.") from None
    _check_size(len(content), path, max_bytes)
    return content


def decode(content: bytes, source: str, encoding: str | None = None) -> str:
    """Text in the given encoding, the one the file marks, UTF-8, or else Windows-1252.

    The last is a guess, but a safe one: a name that it garbles matches no component.
    """
    stated = encoding or next((e for mark, e in _MARKS.items() if content.startswith(mark)), None)
    if stated is None and b"\0" in content[:64]:
        stated = "utf-16-le" if content.index(b"\0") % 2 else "utf-16-be"
    for candidate in [stated] if stated else ["utf-8", "cp1252"]:
        try:
            text = content.decode(candidate)
        except UnicodeError:
            continue
        except LookupError:
            raise InputError(f"unknown encoding {encoding!r}: try 'utf-8' or 'cp1252'.") from None
        if "\0" not in text:
            return text.lstrip("\ufeff").rstrip("\x1a")
    raise InputError(f"{source}: cannot be read as text: save it as UTF-8.")


def text_readings(text: str, source: str) -> Iterator[tuple[str, Rows, InputError | None]]:
    """The rows under each delimiter that the file may use, and the fault that cut them short."""
    hint = re.match(r'"?sep=(.)', text)
    for delimiter in hint[1] if hint and hint[1] in ";\t,|" else ";\t,|":
        stream = io.StringIO(text, newline=None)
        reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
        rows: Rows = []
        line, fault = 1, None
        try:
            for cells in reader:
                rows.append((line, cells))
                line = reader.line_num + 1
                # A quote left open swallows the rows after it into one cell.
                if line > rows[-1][0] + 1 and _swallows(cells, delimiter):
                    line = rows.pop()[0]
                    raise csv.Error
        except csv.Error:
            fault = InputError(f"{source}: row {line} opens a quote that runs on: close it.")
        yield delimiter, rows, fault


def sheet_rows(content: bytes, source: str, sheet: str | None, max_bytes: int) -> Rows:
    """The rows of a workbook's only filled sheet, or of the named one."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            _check_size(sum(item.file_size for item in archive.infolist()), source, max_bytes)
        with warnings.catch_warnings(action="ignore"):  # about styles, which we do not read
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheets = {}
            for page in book.worksheets:
                page.reset_dimensions()  # some writers understate them, which would drop rows
                sheets[page.title] = [list(row) for row in page.iter_rows(values_only=True)]
    except TooLargeError:
        raise
    except Exception as error:  # a damaged archive can fail in any way
        raise InputError(f"{source}: is not a readable xlsx workbook: save it as CSV.") from error
    if sheet is None:
        filled = [n for n, rows in sheets.items() if any(c is not None for r in rows for c in r)]
        if len(filled) > 1:
            raise InputError(f"{source}: has the sheets {listing(filled)}: choose with sheet=.")
        return list(enumerate(sheets[filled[0]], 1)) if filled else []
    if sheet not in sheets:
        raise InputError(f"{source}: {unknown('sheet', sheet, sheets)}")
    return list(enumerate(sheets[sheet], 1))


def _swallows(cells: list[str], delimiter: str) -> bool:
    """Whether a cell holds a line that starts like a record: a number and the delimiter."""
    record = rf"\n(?:[^\n]*{re.escape(delimiter)})? *\d[\d.,]* *(?:{re.escape(delimiter)}|\n)"
    return any(re.search(record, cell) for cell in cells)


def _check_size(size: int, source: object, max_bytes: int) -> None:
    if size > max_bytes:
        raise TooLargeError(f"{source}: holds more than {max_bytes:,} bytes: raise max_bytes=.")
