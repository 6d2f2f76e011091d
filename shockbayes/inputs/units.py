"""Headers that carry their unit, such as ``Time (h)``."""

import re

from shockbayes.inputs.cells import fold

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


def unit_named(word: object) -> str | None:
    """The unit of age that a word stands for, if any."""
    return _UNITS.get(fold(word))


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
