"""An xlsx workbook, read into rows of cells."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

from shockbayes.errors import InputError, Option, TooLargeError, listing, unknown
from shockbayes.inputs import layout
from shockbayes.inputs.cells import fold, is_wanted, to_cell
from shockbayes.inputs.files import check_cells, check_size, max_cells
from shockbayes.inputs.notices import warn

_CELLS_AN_ELEMENT = 4  # the memory that one XML element takes, in cells of a table
_MERGED = re.compile(rb'mergeCell ref="([A-Z]{1,3}\d{1,9}:[A-Z]{1,3}\d{1,9})"')
_NO_VALUE = re.compile(rb"(?:</f>|<f [^<>]*/>)(?:<v ?/>|<v></v>)?</c>")
_FORMULA_VALUE = re.compile(rb"(?:</f>|<f [^<>]*/>)<v>([^<]*)</v>")
_PLACE = re.compile(rb' r="([A-Z]{1,3}[1-9]\d{0,8})"')
_CALCULATE = "open the workbook in a spreadsheet program, recalculate it and save it."


def sheet_grid(
    content: bytes,
    wanted: set[str],
    marks: set[str],
    source: str,
    sheet: str | None,
    max_bytes: int,
) -> layout.Grid:
    """The table on the named sheet, or on the only one that has one."""
    rows, xml, stale = _sheet_rows(content, wanted, source, sheet, max_bytes)
    grid = layout.to_grid(rows, wanted, marks, source, max_bytes, text=False)
    ours = [is_wanted(header, wanted) for header in grid.headers]
    _refuse_merged(xml, set(grid.rows), ours, source)
    if stale:
        _check_zeros(xml, set(grid.rows), ours, source)
    return grid


def _sheet_rows(
    content: bytes, wanted: set[str], source: str, sheet: str | None, max_bytes: int
) -> tuple[layout.Rows, bytes, bool]:
    """A sheet's filled rows and XML, and whether its writer left the calculation to others."""
    import openpyxl

    with _reading(source):
        stale = _check_archive(content, source, max_bytes)
        book = openpyxl.load_workbook(
            io.BytesIO(content), read_only=True, data_only=True, keep_links=False
        )
        pages = {page.title: page for page in book.worksheets}
        if sheet is None:
            sheet = _only_table(pages, wanted, source, max_bytes)
        page = {fold(title): page for title, page in pages.items()}.get(fold(sheet))
        if page is None:
            raise InputError(f"{source}: {unknown('sheet', sheet, pages)}")
        # Read-only openpyxl shows merged cells and uncalculated formulas as plain blanks.
        with page._get_source() as part:  # noqa: SLF001
            xml = part.read()
        _refuse_uncalculated(xml, source)
        return list(_rows(page, source, max_bytes)), xml, stale


def _check_zeros(xml: bytes, filled: set[int], ours: list[bool], source: str) -> None:
    """XlsxWriter stores 0 for a formula, unless it is given the value."""
    from openpyxl.utils import coordinate_to_tuple

    zeros, given, end = [], False, 0
    for match in _FORMULA_VALUE.finditer(xml):
        start, end = max(end, xml.rfind(b"<c ", end, match.start())), match.end()
        given |= match[1] != b"0"
        if match[1] == b"0" and (where := _PLACE.search(xml, start, end)):
            row, column = coordinate_to_tuple(where[1].decode())
            if row in filled:
                zeros.append((any(ours[column - 1 : column]), where[1].decode()))
    if zeros:
        used, cell = max(zeros, key=lambda zero: zero[0])
        if used and not given:
            raise InputError(f"{source}: the formula in {cell} was never calculated: {_CALCULATE}")
        warn(source, f"the formula in {cell} is read as 0, but may be uncalculated: {_CALCULATE}")


def _refuse_merged(xml: bytes, filled: set[int], ours: list[bool], source: str) -> None:
    """A value merged over several of our cells may hold for each, or make them one record."""
    from openpyxl.utils import range_boundaries

    for cells in map(bytes.decode, _MERGED.findall(xml)):
        left, top, right, _ = range_boundaries(cells)
        if top in filled and any(ours[left - 1 : right]):
            raise InputError(
                f"{source}: row {top} has the merged cells {cells}: unmerge them, and give each "
                f"its own value."
            )


@contextmanager
def _reading(source: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which we do not read
            yield
    except (InputError, TooLargeError):
        raise
    except Exception as error:  # a damaged archive can fail in any way
        raise InputError(f"{source}: is not a readable xlsx workbook: save it as CSV.") from error


def _check_archive(content: bytes, source: str, max_bytes: int) -> bool:
    """Refuse what is unsafe to unpack, and tell whether it asks to be calculated on opening."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        items, elements, stale = archive.infolist(), 0, False
        check_size(sum(item.file_size for item in items), source, max_bytes, "unpacks to")
        for item in items:
            if item.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise zipfile.BadZipFile("no workbook is packed this way")
            with archive.open(item) as part:
                xml = part.read(item.file_size + 1)  # bounded, in case the size is understated
            if b"<!ENTITY" in xml:
                raise InputError(f"{source}: declares XML entities: save it again, or as CSV.")
            elements += xml.count(b"<") - xml.count(b"</")
            stale |= b'fullCalcOnLoad="1"' in xml or b'fullCalcOnLoad="true"' in xml
    if elements > (most := max_cells(max_bytes) / _CELLS_AN_ELEMENT):
        raise TooLargeError(
            f"{source}: has more than {most:,.0f} XML elements: save the table as CSV, or raise ",
            Option("max_bytes"),
            ".",
        )
    return stale


def _only_table(pages: dict[str, Any], wanted: set[str], source: str, max_bytes: int) -> str:
    if len(pages) == 1:
        return next(iter(pages))
    tops = {
        title: list(islice(_rows(page, source, max_bytes), layout.HEADER_WITHIN))
        for title, page in pages.items()
    }
    filled = [title for title, top in tops.items() if top]
    ours = [title for title in filled if layout.find_header(tops[title], wanted, wanted)[0][1]]
    if len(choices := ours or filled) > 1:
        raise InputError(
            f"{source}: has the sheets {listing(choices)}: choose with ", Option("sheet"), "."
        )
    return (choices or list(pages))[0]


def _rows(page: Any, source: str, max_bytes: int) -> Iterator[layout.Row]:
    page.reset_dimensions()  # some writers understate them, which would drop rows
    spanned, most = 0, max_cells(max_bytes)
    for row, values in enumerate(page.iter_rows(values_only=True), 1):
        if (spanned := spanned + len(values) + 1) > most:
            check_cells(spanned, source, max_bytes)
        if values and any(value is not None and to_cell(value) != "" for value in values):
            yield row, values


def _refuse_uncalculated(xml: bytes, source: str) -> None:
    """Programs write formulas without their values. A formula that gave empty text has a type."""
    end = 0
    for match in _NO_VALUE.finditer(xml):
        cell, end = xml[max(end, xml.rfind(b"<c ", end, match.start())) : match.end()], match.end()
        if b't="str"' not in cell:
            where = re.search(rb'r="(\w+)"', cell)
            raise InputError(
                f"{source}: the formula in {where[1].decode() if where else 'a cell'} was never "
                f"calculated: {_CALCULATE}"
            )
