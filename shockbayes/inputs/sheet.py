"""A table that has been split into cells, before it is known what kind of table it is."""

import hashlib
from collections.abc import Collection
from dataclasses import dataclass, field
from os import PathLike
from typing import Any

import pandas as pd

from shockbayes.errors import InputError
from shockbayes.inputs import files, layout
from shockbayes.inputs.cells import MISSING, Cell, fold, to_cell
from shockbayes.inputs.table import NAME, WORKBOOK, ParsedFile, Table, frame_grid, parse_file


@dataclass(frozen=True, eq=False)
class Sheet:
    """The cells of a file or a DataFrame."""

    source: Any
    """What a reader takes: the DataFrame, or the parsed file."""
    name: str
    grid: layout.Grid
    digest: str | None = None
    """The SHA-256 of a file."""
    _filled: dict[str, list[Cell]] = field(default_factory=dict, repr=False)

    @property
    def headers(self) -> list[str]:
        """The headers that are not blank."""
        return [header for header in self.grid.headers if header]

    @property
    def is_workbook(self) -> bool:
        """Whether it is a sheet of an xlsx file."""
        return isinstance(self.source, ParsedFile) and self.source.delimiter == WORKBOOK

    @property
    def table(self) -> Table:
        """The columns under their own headers."""
        columns = dict(zip(self.grid.headers, self.grid.columns, strict=True))
        return Table(columns, self.grid.rows, self.name)

    def find(self, header: object) -> str | None:
        """The header that a user's spelling stands for, if there is one."""
        if header is None:
            return None
        if header in self.headers:
            return str(header)
        return next((own for own in self.headers if fold(own) == fold(header)), None)

    def filled(self, header: str) -> list[Cell]:
        """The distinct cells of a column that are not blank, in their order of appearance."""
        if header not in self._filled:
            cells = self.table.distinct(header)[1]
            self._filled[header] = [cell for cell in cells if fold(cell) not in MISSING]
        return self._filled[header]

    def first_cells(self, header: str) -> list[Cell]:
        """The filled cells among the first few hundred of a column."""
        cells = map(to_cell, self.table.columns[header][:300])
        return [cell for cell in cells if fold(cell) not in MISSING]


def open_sheet(
    source: Any,
    wanted: Collection[str],
    marks: Collection[str],
    *,
    name: str = "the table",
    encoding: str | None = None,
    sheet: str | None = None,
    max_bytes: int = files.MAX_BYTES,
) -> Sheet:
    """Split a file into cells, or wrap a DataFrame under this `name`.

    The header is the row with the most `wanted` names, among the rows that have one of the `marks`.
    """
    if isinstance(source, pd.DataFrame):
        source = source.copy(deep=False)
        source.attrs = source.attrs | {NAME: name}
        return Sheet(source, name, frame_grid(source))
    if not isinstance(source, str | PathLike):
        raise InputError(
            f"a table must be the path of a file or a DataFrame, not {type(source).__name__}. For "
            f"plain lives, pass pandas.DataFrame({{'time': lives}})."
        )
    content = files.read_bytes(source, max_bytes)
    wanted, marks = set(map(fold, wanted)), set(map(fold, marks))
    parsed = parse_file(content, str(source), wanted, marks, encoding, sheet, max_bytes)
    return Sheet(parsed, parsed.name, parsed.grid, hashlib.sha256(content).hexdigest())
