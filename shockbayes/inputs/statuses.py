"""The words and codes that say whether something failed."""

import re
from collections.abc import Collection, Mapping
from typing import Any

from shockbayes.circuits.circuit import Status
from shockbayes.errors import InputError
from shockbayes.inputs.cells import Cell, fold, to_cell, to_code
from shockbayes.inputs.table import Table

_WORDS = {
    "failed": Status.FAILED,
    **dict.fromkeys(["working", "censored", "suspended", "running"], Status.WORKING),
    **dict.fromkeys(["found failed", "found_failed", "found-failed"], Status.FOUND_FAILED),
}
_BITS = {"1": Status.FAILED, "0": Status.WORKING}
_OTHER_WORDS = {"failure", "fail", "suspension", "survived"}
_OTHER_CODES = ({"yes", "no"}, {"y", "n"}, {"f", "s"}, {"f", "c"}, {"t", "f"})

# A header that suggests a column of statuses, and one under which 1 may well mean a survivor.
HINT = r"stat(?!ion)|(?<!li)cens|event|fail|susp|surviv|outcome|delta|dead|died|alive|working|runn"
_REVERSED = r"(?<!li)cens|susp|surviv|alive|working|runn|\bok\b"


class Statuses:
    """Our words, and either the user's own codes or else ``1`` and ``0``."""

    def __init__(self, own: Mapping[Any, str] | None = None) -> None:
        if not isinstance(own, Mapping | None):
            raise InputError("statuses must map your codes to ours, as in {'F': 'failed'}.")
        self._own = {}
        for code, word in (own or {}).items():
            if fold(word) not in _WORDS:
                raise InputError(
                    f"statuses: map {code!r} to 'failed', 'working' or 'found failed', "
                    f"not {word!r}."
                )
            self._own[to_code(to_cell(code))] = _WORDS[fold(word)]
        self._meanings = _WORDS | (self._own or _BITS)

    def read(self, cell: Cell) -> Status | None:
        """What a cell means, if anything."""
        return self._meanings.get(to_code(cell))

    def cure(self, cell: Cell, words: str) -> str:
        """What to do about a cell that means nothing."""
        if cell == "" or len(cell) > 30:
            return f"use {words}."
        return (
            f"use {words}, or say what each of your codes means, as in statuses={{{cell!r}: ...}}."
        )

    def could_be(self, cells: Collection[Cell]) -> bool:
        """Whether these distinct filled cells could be statuses."""
        if len(cells) > 50:
            return False
        codes = set(map(to_code, cells))
        if codes & (_WORDS.keys() | _OTHER_WORDS):
            return True
        return any(codes <= set(known) for known in (_BITS, self._own, *_OTHER_CODES))

    def refuse_reversed(self, table: Table, column: str) -> None:
        """Under a header like ``censored``, 1 is a survivor to some and a failure to others."""
        header = table.mapped.get(column, "")
        if self._own or not re.search(_REVERSED, fold(header)):
            return
        if any(to_code(cell) in _BITS for cell in set(table.cells(column))):
            raise InputError(
                f"{table.source}: 1 in the column {header!r} could mean failed or working: settle "
                f"it with statuses={{1: 'working', 0: 'failed'}}, or the reverse."
            )
