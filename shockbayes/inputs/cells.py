"""What a single cell or header says, whatever type it came in, and any unit that it names."""

import math
import re
import unicodedata
from collections.abc import Sequence, Set
from contextlib import suppress
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Cell = str | tuple[str, ...]
"""Trimmed text, which is empty for a blank; or the members of a list."""

MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null"})
"""How statistics programs and databases write a blank, folded."""

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))
_NARROW = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}  # as East Asian keyboards type
_GAPS = {".": re.compile(r"[,\s'\u2019]"), ",": re.compile(r"[.\s'\u2019]")}
_NUMBERS = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?\d)(?:\d*|([1-9]\d{{0,2}}(?:{gap.pattern}\d{{3}})+))"
        rf"(?:[{mark}]\d*)?(?:[eE][+-]?\d+)?"
    )
    for mark, gap in _GAPS.items()
}

_SPELLINGS = {
    "seconds": "s sec secs second",
    "minutes": "min mins minute",
    "hours": "h hr hrs hour",
    "khours": "khr khrs kilohours",
    "days": "d day",
    "weeks": "wk wks week",
    "months": "mo mos mth mths month",
    "years": "y yr yrs year",
    "cycles": "cycle",
    "kilocycles": "kcycles",
    "km": "kilometres kilometers",
    "miles": "mi",
    "revolutions": "rev revs",
    "demands": "",
    "starts": "",
}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in (unit, *words.split())}
_WITH_UNIT = re.compile(r"(.*?[^\s_,/.(\[-])(?:[ _]in[ _]|[\s_,/.(\[-]+)([a-z]+)\.?[\s)\].]*")


def fold(text: object) -> str:
    """Text without the differences that typing brings: case, spacing and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", str(text)).casefold().split())


def to_cell(value: Any) -> Cell:
    """Any value that a DataFrame or workbook may hold, as a cell."""
    if isinstance(value, str):
        return value.strip() if value.isascii() else value.translate(_INVISIBLE).strip()
    if isinstance(value, float | np.floating):
        return "" if math.isnan(value) else repr(float(value)).removesuffix(".0")
    if isinstance(value, np.ndarray):
        return to_cell(value.tolist())
    if isinstance(value, list | tuple | Set):
        return tuple(str(to_cell(member)) for member in value)
    if isinstance(value, bytes):
        return to_cell(value.decode(errors="replace"))
    return "" if value is None or pd.isna(value) is True else str(value)


def to_cells(values: Sequence[Any]) -> list[Cell]:
    """`to_cell` of each value."""
    with suppress(TypeError):  # unless all are text
        if "".join(values).isascii():
            return list(map(str.strip, values))
    return list(map(to_cell, values))


def to_code(cell: Cell) -> str:
    """A cell as a code word: folded, with ``TRUE`` and ``1.0`` both spelt ``1``."""
    word = re.sub(r"^(\d)[.,]0+$", r"\1", fold(cell))
    return {"true": "1", "false": "0"}.get(word, word)


def to_number(value: Any, mark: str = ".") -> float:
    """A number, or text for one with this decimal mark and perhaps thousands set apart; or NaN."""
    if isinstance(value, str):
        text = value.strip() if value.isascii() else str(to_cell(value)).translate(_NARROW)
        if not (match := _NUMBERS[mark].fullmatch(text)):
            return math.nan
        return float((_GAPS[mark].sub("", text) if match[1] else text).replace(",", "."))
    if not isinstance(value, Real | Decimal) or isinstance(value, bool | np.timedelta64):
        return math.nan
    try:
        return float(value)
    except (OverflowError, ValueError):
        return math.nan


def to_numbers(values: Sequence[Any], mark: str) -> NDArray:
    """`to_number` of each value."""
    with suppress(TypeError, ValueError):  # unless all are text that `float` reads alike
        if re.fullmatch(rf"[0-9{mark}eE+ -]*", "".join(values)):
            return np.array([float(text.replace(",", ".") or "nan") for text in values])
    return np.array([to_number(value, mark) for value in values], float)


def is_figure(cell: Cell) -> bool:
    """Whether a cell looks like a number, a censored time or a date, as a header would not."""
    return isinstance(cell, str) and bool(re.fullmatch(r"[+-]?[.,]?\d[\d.,:/+\sTeE'-]*", cell))


def quote(cell: Cell) -> str:
    """A cell as an error message shows it."""
    shown = repr(cell)
    return "missing" if cell == "" else shown if len(shown) <= 60 else f"{shown[:50]}..."


def unit_named(word: object) -> str | None:
    """The unit of age that a word stands for, if any."""
    return _UNITS.get(fold(word))


def same_unit(first: str, second: str) -> bool:
    """Whether two words name one unit of time."""
    return (unit_named(first) or fold(first)) == (unit_named(second) or fold(second))


def split_unit(header: str) -> tuple[str, str | None]:
    """A folded header without its unit of age, and that unit."""
    text = fold(header)
    if len(text) < 100 and (match := _WITH_UNIT.fullmatch(text)) and match[2] in _UNITS:
        return match[1], _UNITS[match[2]]
    return text, None


def unit_stated(header: str) -> str | None:
    """The unit that a header of the user's own choice states beyond doubt.

    ``y``, ``min`` and ``pump D`` state none, though they end like ``time (y)`` and ``age_d``.
    """
    text, (stem, unit) = fold(header), split_unit(header)
    if unit is None:
        return None if len(text) == 1 or text == "min" else unit_named(text)
    spelt_out = len(re.findall(r"[a-z]+", text)[-1]) > 1
    is_time = re.search(r"time|age|life|exposure|duration|lower|upper|entry|^t$", stem)
    return unit if spelt_out or is_time or re.search(r"[(\[]", text) else None


def is_wanted(header: str, wanted: set[str]) -> bool:
    """Whether a header is among these folded ones, with or without a unit."""
    return fold(header) in wanted or split_unit(header)[0] in wanted
