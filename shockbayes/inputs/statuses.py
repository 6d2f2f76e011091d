"""The words and codes that say whether something failed."""

import re
from collections.abc import Collection, Mapping
from enum import StrEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shockbayes.circuits.circuit import Status
from shockbayes.errors import InputError, Message, Option
from shockbayes.inputs.cells import Cell, fold, to_cell, to_code
from shockbayes.inputs.dates import is_date
from shockbayes.inputs.lookalikes import all_at_the_end, suggests_a_survivor
from shockbayes.inputs.notices import warn
from shockbayes.inputs.table import Table


class Vague(StrEnum):
    """A failure that is said to have no known time."""

    LEFT = "left"
    INTERVAL = "interval"


# German, French, Spanish, Italian and Dutch.
_FAILED_ABROAD = (
    "ausfall, ausgefallen, defekt, panne, en panne, défaillance, défaillant, fallo, falla, "
    "averiado, guasto, defect, uitgevallen"
)
_WORKING_ABROAD = (
    "intakt, in betrieb, zensiert, nicht ausgefallen, kein ausfall, en service, censuré, "
    "en servicio, censurado, funcionando, in servizio, funzionante, censurato, in bedrijf"
)
_FAILED = f"failed, failure, fail, dead, died, exact, uncensored, {_FAILED_ABROAD}"
_WORKING = (
    "working, censored, censor, suspended, suspension, running, right, right censored, survived, "
    "survivor, surviving, alive, operating, in service, unfailed, not failed, no failure, ok, "
    f"{_WORKING_ABROAD}"
)
_OTHERS = "found failed", "left, left censored", "interval, interval censored"
_KINDS: list[Status | Vague] = [*Status, *Vague]
_WORDS = {
    word.replace(" ", gap): status
    for status, words in zip(_KINDS, (_FAILED, _WORKING, *_OTHERS), strict=True)
    for word in words.split(", ")
    for gap in " _-"
}
_BITS = {"1": Status.FAILED, "0": Status.WORKING}
# These show a column of statuses under any header. "right" and "ok" may be about something else.
_TELLING = re.compile(
    r"(found.)?failed|fail(ure)?|working|censored|suspen(ded|sion)|running|survived|"
    + _WORKING_ABROAD.replace(", ", "|")
)
_OTHER_CODES = ({"yes", "no"}, {"y", "n"}, {"f", "s"}, {"f", "c"}, {"t", "f"})
_CENSORING_CODES = {"f", "e", "s", "c", "r", "l", "i", "rc", "lc", "ic"}

# A header that suggests a column of statuses, and one under which 1 may well mean a survivor.
HINT = r"stat(?!ion)|(?<!li)cens|event|fail|susp|surviv|outcome|delta|dead|died|alive|working|runn"
_REVERSED = r"(?<!li)cens|susp|surviv|alive|working|runn|\bok\b|zensi|intakt"


class Statuses:
    """Our words, and either the user's own codes or else ``1`` and ``0``."""

    def __init__(self, own: Mapping[Any, str] | None = None) -> None:
        if not isinstance(own, Mapping | None):
            raise InputError(
                Option("statuses"),
                " must map your codes to ours, as in ",
                Option("statuses", {"F": "failed"}),
                ".",
            )
        self._own: dict[str, Status | Vague] = {}
        for code, word in (own or {}).items():
            if fold(word) not in _WORDS:
                raise InputError(
                    "in ",
                    Option("statuses"),
                    f", map {code!r} to 'failed', 'working', 'found failed', 'left' or 'interval', "
                    f"not {word!r}.",
                )
            self._own[to_code(to_cell(code))] = _WORDS[fold(word)]
        self._meanings = _WORDS | (self._own or _BITS)

    def read(self, cell: Cell) -> Status | Vague | None:
        """What a cell means, if anything. Where a blank is a survivor, a date is a failure."""
        if self._own.get("") is Status.WORKING and is_date(cell):
            return Status.FAILED
        return self._meanings.get(to_code(cell))

    def in_place_of_parts(self, cell: Cell) -> Status | None:
        """What a cell means in the column of failed parts, where 1 and 0 need to be explained."""
        code = to_code(cell)  # "ok" there may say that all parts were inspected
        survived = _WORDS.get(code) is Status.WORKING and code not in ("ok", "alive")
        own = self._own.get(code)
        return own if isinstance(own, Status) else Status.WORKING if survived else None

    def has_survivors(self, cells: Collection[Cell]) -> bool:
        """Whether these distinct cells include a word for a survivor."""
        coded = len(cells) <= 5 and any(self.read(cell) is Status.WORKING for cell in cells)
        return coded or any(map(suggests_a_survivor, cells))

    def remedy(self, cell: Cell, words: str) -> str:
        """What to do about a cell that means nothing."""
        if cell == "" or len(cell) > 30:
            return f"use {words}."
        return Message(
            f"use {words}, or say what each of your codes means, as in ",
            Option("statuses", {cell: ...}),
            ".",
        )

    def could_be(self, cells: Collection[Cell]) -> bool:
        """Whether these distinct filled cells could be statuses."""
        if len(cells) > 50:
            return False
        codes = set(map(to_code, cells))
        if any(map(_TELLING.fullmatch, codes)):
            return True
        if len(codes) > 1 and codes <= _CENSORING_CODES and codes & {"f", "rc", "lc", "ic"}:
            return True
        return any(codes <= set(known) for known in (_BITS, self._own, *_OTHER_CODES))

    def refuse_reversed(
        self, table: Table, column: str, time: NDArray, *, only_warn: bool = True
    ) -> None:
        """Ask what 1 means, where the header or the times suggest that it marks a survivor.

        Under ``censored`` it is a survivor to some and a failure to others. Under SurPyval's ``c``
        it is a survivor. `only_warn` applies where nothing but the times suggests it.
        """
        which, cells = table.distinct(column)
        if self._own or len(cells) > 50:
            return
        codes = np.array([to_code(cell) for cell in cells], str)[which]
        ones, zeros, header = codes == "1", codes == "0", table.header(column)
        if not (ones | zeros).any():
            return
        theirs = fold(table.mapped.get(column, ""))
        is_flag = theirs in ("c", "rc")
        doubt = Message(
            f"1 in the column {header!r} could mean failed or working: settle it with ",
            Option("statuses", {1: "working", 0: "failed"}),
            " or ",
            Option("statuses", {1: "failed", 0: "working"}),
            ".",
        )
        if re.search(_REVERSED, theirs) or (is_flag and not all_at_the_end(time, zeros, 2)):
            raise InputError(f"{table.source}: ", doubt)
        ones_look_censored = all_at_the_end(time, ones, 3) and len(np.unique(time[zeros])) > 1
        if ones_look_censored and not only_warn:
            why = "every row with a 1 has the greatest age, as survivors do, so "
            raise InputError(f"{table.source}: ", why, doubt)
        if is_flag or (ones_look_censored and table.reviewed is None):
            warn(table.source, Message(doubt, " It is taken as failed."))
