"""A table from a file or a DataFrame: named columns of cells that know their row numbers."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from shockbayes.errors import InputError, Message, Option, listing, raise_errors, unknown
from shockbayes.inputs import files, layout, workbook
from shockbayes.inputs.cells import (
    Cell,
    fold,
    quote,
    split_unit,
    to_cell,
    to_cells,
    to_number,
    to_numbers,
)
from shockbayes.inputs.notices import log, warn
from shockbayes.inputs.summaries import check_summaries
from shockbayes.systems.simulation import AGES

OTHER_COLUMNS = "carried"
"""The key in a returned DataFrame's ``attrs`` for its extra columns, which need no second look."""

STORED = "stored"
"""The key in ``attrs`` that marks a table of a fit, which is read again just as it was fitted."""

NAME = "shockbayes_name"
"""The key in ``attrs`` for what messages call a DataFrame, if it has a name."""

WORKBOOK = "xlsx"  # in place of a delimiter


class ParsedFile(NamedTuple):
    """A file that has been split into cells. A reader takes it in place of the file's path."""

    name: str
    grid: layout.Grid
    delimiter: str


@dataclass(frozen=True)
class Table:
    """Columns of raw values by header.

    `decimal` is the stated decimal mark. `point_is_decimal` says whether ``1.234`` may be taken
    as it stands, which it may not where semicolons hint at a continental spreadsheet. `mapped`
    has the user's header for each column that was renamed, and `padded` is as in `layout.Grid`.
    Those `guessed` were known by their header without its unit. `reviewed` are the extra columns
    of a table that a reader has returned, and `trusted` its columns that are certainly ages.
    `attrs` are those of the DataFrame, if it is from one. `set_aside` has the values of the columns
    that are not read as part of the records: those `left_out`, and a model's covariates and groups.
    With `split_rows`, one row of the user's may have become two.
    """

    columns: dict[str, Sequence[Any]]
    rows: Sequence[object]
    source: str
    decimal: str | None = None
    point_is_decimal: bool = True
    mapped: dict[str, str] = field(default_factory=dict)
    padded: bool = False
    in_workbook: bool = False
    guessed: Collection[str] = ()
    left_out: Collection[str] = ()
    reviewed: Collection[str] | None = None
    trusted: Collection[str] = ()
    attrs: Mapping[str, Any] = field(default_factory=dict)
    set_aside: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    split_rows: bool = False

    def log_columns(self, extra: Collection[str]) -> None:
        """Log what became of every column."""
        used = [
            f"{self.mapped[name]!r} as {name!r}" if name in self.mapped else repr(name)
            for name in self.columns
            if name not in extra
        ]
        log.info(
            "%s: used %s; only carried %s; left out %s.",
            self.source,
            ", ".join(used),
            *(", ".join(map(repr, names)) or "none" for names in (extra, self.left_out)),
        )

    def values(self, column: str) -> Sequence[Any]:
        """A column's values as Python objects."""
        values: Any = self.columns[column]
        return values if isinstance(values, list) else np.asarray(values, object).tolist()

    def kind(self, column: str) -> str:
        """NumPy's letter for a column's type, which is "O" for text, categories and mixtures."""
        kind = getattr(getattr(self.columns[column], "dtype", None), "kind", "O")
        return kind if kind in "iufbmM" else "O"

    def cells(self, column: str) -> list[Cell]:
        """A column's cells; all blank if there is no such column."""
        if column not in self.columns:
            return [""] * len(self.rows)
        return to_cells(self.values(column))

    def distinct(self, column: str) -> tuple[NDArray, list[Cell]]:
        """Each row's position among a column's distinct cells, and those cells."""
        if column not in self.columns:
            return np.zeros(len(self.rows), int), [""]
        if self.kind(column) in "iufb":
            which, values = pd.factorize(pd.Series(self.columns[column]), use_na_sentinel=False)
            return which, to_cells(values.tolist())
        which, cells = pd.factorize(np.fromiter(self.cells(column), object, len(self.rows)))
        return which, cells.tolist()

    def header(self, column: str) -> str:
        """What the user calls a column."""
        return self.mapped.get(column, column)

    def quoted(self, column: str, position: int) -> str:
        """One cell, as an error message shows it."""
        return quote(to_cell(self.columns[column][position]))

    def numbers(self, column: str) -> NDArray:
        """A column's numbers, with NaN for a cell that is none."""
        given = self.columns[column]
        if isinstance(given, np.ndarray) and given.dtype.kind in "iuf":
            return given.astype(float)
        values = self.values(column)
        mark = self.decimal or _decimal_mark(self._texts(column))
        sure = self.point_is_decimal and not (self.in_workbook and _whole_beside_text(values))
        if mark is None and (doubt := self._two_ways(column, "," if sure else ".,")):
            raise InputError(f"{self.source}: ", doubt)
        return to_numbers(values, mark or ".")

    def settled(self, columns: Iterable[str]) -> Self:
        """The table with the decimal mark that these columns of numbers show, if they agree."""
        if self.decimal:
            return self
        present = [column for column in columns if column in self.columns]
        marks = {_decimal_mark(self._texts(column)) for column in present} - {None}
        for column in () if marks else present:
            if self._points_in_doubt(column) and (doubt := self._two_ways(column, ".")):
                self.numbers(column)  # which refuses the worse cases
                warn(self.source, Message(doubt, " The first is taken."))
        return replace(self, decimal=marks.pop()) if len(marks) == 1 else self

    def _points_in_doubt(self, column: str) -> bool:
        """Whoever writes 4.3 as ``4.300`` gives every number a point, and no workbook as text."""
        if not (pointed := [text.strip() for text in self._texts(column)]):
            return False
        values = self.values(column)
        if self.in_workbook and not any(isinstance(v, float) and v % 1 for v in values):
            return True
        unlike = any(to_number(v) > 0 for v in values if not isinstance(v, str) or "." not in v)
        return unlike and any(text.endswith("0") for text in pointed)

    def _two_ways(self, column: str, marks: str) -> str | None:
        """What to say of the first number with one of these marks that has two readings."""
        if not (doubtful := _could_be_either(self._texts(column), marks)):
            return None
        values = self.values(column)
        at = next(i for i, v in enumerate(values) if isinstance(v, str) and v in doubtful)
        return Message(
            f"row {self.rows[at]}: {self.header(column)} {values[at]!r} could be "
            f"{to_number(values[at], '.'):g} or {to_number(values[at], ','):g}: settle it with ",
            Option("decimal", "."),
            " or ",
            Option("decimal", ","),
            ".",
        )

    def _texts(self, column: str) -> Iterable[str]:
        """A column's texts that hold a point or a comma."""
        if self.kind(column) != "O":
            return ()
        return (v for v in self.values(column) if isinstance(v, str) and ("." in v or "," in v))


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
    telling: Collection[str] = (),
    timed: Collection[str] = ("time",),
    optional: Collection[str] = (),
) -> Table:
    """Read a file or DataFrame. Headers that mean an `expected` column get exactly its name.

    Where records may hold such names too, one of those in `telling` marks the header. The
    header of a `timed` column may carry a unit. An `optional` header may mean something else, and
    stays as it is spelt unless it is mapped.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")
    columns = as_column_map(columns)
    known = (*expected, *optional)
    for ours in columns:
        if ours not in known:
            if (theirs := columns[ours]) in known:
                raise mapped_backwards(theirs, ours)
            raise InputError(
                "in ",
                Option("columns"),
                f", {unknown('key', ours, known)} Our name for a column comes first, and your "
                f"header second.",
            )
    if isinstance(source, pd.DataFrame):
        name, grid, delimiter = name_of(source), frame_grid(source), None
        files.check_size(0, name, max_bytes)
    elif isinstance(source, ParsedFile):
        name, grid, delimiter = source
    else:
        wanted = {fold(header) for header in (*known, *columns.values())}
        marks = {fold(columns.get(ours, ours)) for ours in telling} or wanted
        content = files.read_bytes(source, max_bytes)
        name, grid, delimiter = parse_file(
            content, str(source), wanted, marks, encoding, sheet, max_bytes
        )
    dismissed = [ignore] if isinstance(ignore, str) else ignore or ()
    named = _rename(
        grid, [n for n in known if n in expected or n in columns], columns, dismissed, name
    )
    dated = "time" in timed and named.keys() >= {"start", "end"} <= set(expected)
    guessed = {} if dated else _with_units(named, timed, expected)
    named = {guessed.get(header, header): values for header, values in named.items()}
    mapped = {ours: str(theirs) for ours, theirs in columns.items()}
    mapped |= {ours: theirs for theirs, ours in guessed.items()}

    kept = set(map(id, named.values()))
    spare = [(v, h) for v, h in zip(grid.columns, grid.headers, strict=True) if id(v) not in kept]
    attrs = source.attrs if isinstance(source, pd.DataFrame) else {}
    reviewed = attrs.get(OTHER_COLUMNS)
    if reviewed is None:
        surely = expected if named.keys() >= set(timed) else known
        used = {header: values for header, values in named.items() if header in surely}
        others = [(values, header) for header, values in named.items() if header not in used]
        others += [(values, "") for values, _ in spare]
        check_summaries(used, others, grid.rows, expected, name)
    return Table(
        named,
        grid.rows,
        name,
        decimal,
        point_is_decimal=delimiter != ";" or len(grid.headers) == 1,
        mapped=mapped,
        padded=grid.padded,
        in_workbook=delimiter == WORKBOOK,
        guessed=tuple(guessed.values()),
        left_out=[header for _, header in spare if header],
        reviewed=reviewed,
        trusted=attrs.get(AGES, ()),
        attrs=attrs,
        set_aside={header: values for values, header in spare if header and header not in named},
    )


def as_column_map(columns: Any) -> Mapping[str, str]:
    """Check an argument ``columns=``."""
    if not isinstance(columns := columns or {}, Mapping):
        example = Option("columns", {"time": "hours"})
        raise InputError("columns must map our headers to yours, as in ", example, ".")
    return columns


def mapped_backwards(ours: str, theirs: str) -> InputError:
    """The error for an entry of ``columns=`` that has the user's header as its key."""
    right = Option("columns", {ours: theirs})
    return InputError("our name for a column comes first, and yours second: pass ", right, ".")


def _with_units(
    headers: Collection[str], timed: Collection[str], expected: Collection[str]
) -> dict[str, str]:
    """Our name for each header that is the only one to give a missing column with a unit."""
    found: dict[str, list[str]] = {}
    for header in set(headers).difference(expected):
        found.setdefault(split_unit(header)[0], []).append(header)
    missing = (ours for ours in timed if ours not in headers)
    return {only[0]: ours for ours in missing if len(only := found.get(fold(ours), [])) == 1}


def name_of(frame: pd.DataFrame) -> str:
    """What messages call a DataFrame."""
    return str(frame.attrs.get(NAME, "the table"))


def frame_grid(frame: pd.DataFrame) -> layout.Grid:
    """A DataFrame's headers and columns."""

    def values(column: pd.Series) -> Any:
        plain = isinstance(column.dtype, np.dtype) and column.dtype.kind not in "mM"
        return column.to_numpy() if plain else column.array

    headers = [str(to_cell(header)) for header in frame.columns]
    return layout.Grid(headers, [values(c) for _, c in frame.items()], frame.index.tolist())


def parse_file(
    content: bytes,
    name: str,
    wanted: set[str],
    marks: set[str],
    encoding: str | None,
    sheet: str | None,
    max_bytes: int,
) -> ParsedFile:
    """Split a file into cells, below the header that `layout.find_header` chooses."""
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name}: is an old xls or a locked workbook: save it as xlsx or CSV.")
    if content.startswith(b"PK\x03\x04"):
        grid = workbook.sheet_grid(content, wanted, marks, name, sheet, max_bytes)
        return ParsedFile(name, grid, WORKBOOK)
    text = files.decode(content, name, encoding, sorted(wanted))
    delimiter, rows = layout.text_rows(text, wanted, marks, name, max_bytes)
    grid = layout.to_grid(rows, wanted, marks, name, max_bytes, text=True)
    return ParsedFile(name, grid, delimiter)


def _rename(
    grid: layout.Grid,
    expected: Collection[str],
    columns: Mapping[str, str],
    ignore: Collection[str],
    source: str,
) -> dict[str, Sequence[Any]]:
    found = [
        (header or f"column {i}", values)
        for i, (header, values) in enumerate(zip(grid.headers, grid.columns, strict=True), 1)
        if header or any(to_cell(value) != "" for value in values)
    ]
    headers = [header for header, _ in found]
    exact, folded = set(headers), set(map(fold, headers))
    asked = [theirs for theirs in (*columns.values(), *ignore) if fold(theirs) not in folded]
    raise_errors([unknown("column", theirs, headers) for theirs in asked], source)

    # A name means the header spelt just so if there is one, and else any that folds to it.
    targets: dict[str, list[str]] = {}
    for ours, theirs in (*columns.items(), *(("", theirs) for theirs in ignore)):
        targets.setdefault(theirs if theirs in exact else fold(theirs), []).append(ours)
    usual = {fold(ours.replace("_", " ")): ours for ours in expected}
    usual |= {fold(ours): ours for ours in reversed(list(expected))} | {n: n for n in expected}
    loose = {key: ours for key, ours in targets.items() if key not in exact}

    named: dict[str, Sequence[Any]] = {}
    for header, values in found:
        meanings = targets.get(header) or loose.get(fold(header))
        if meanings is None:
            meaning = usual.get(header) or usual.get(fold(header), header)
            meanings = [] if meaning in columns else [meaning]
        for meaning in filter(None, meanings):
            if meaning in named and usual.get(meaning) == meaning:
                raise InputError(
                    f"{source}: two of {listing(headers)} mean {meaning!r}: rename one."
                )
            name = meaning
            if name in named:
                name = f"{meaning} ({len(named) + 1})"
            named[name] = values
    return named


def _whole_beside_text(values: Sequence[Any]) -> bool:
    """Whether some cells hold numbers, and all of those are whole."""
    numbers = [to_number(value) for value in values if isinstance(value, int | float)]
    return bool(numbers) and all(number % 1 == 0 for number in numbers)


def _could_be_either(texts: Iterable[str], marks: str) -> set[str]:
    """The numbers like ``1,234``, with one of these marks."""
    marked = {text for text in texts if any(mark in text for mark in marks)}
    return {t for t in marked if not any(math.isnan(to_number(t, mark)) for mark in ".,")}


def _decimal_mark(texts: Iterable[str]) -> str | None:
    """The mark that most of these numbers need; None if each could do with either."""
    needs: Counter[str] = Counter()
    for text in texts:
        fits = [mark for mark in ".," if not math.isnan(to_number(text, mark))]
        if len(fits) == 1:
            needs[fits[0]] += 1
            if needs[fits[0]] > 100:  # any that disagree will be reported, whichever wins
                break
    return max(".,", key=needs.__getitem__) if needs else None
