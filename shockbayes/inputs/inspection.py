"""What one row of an autopsy table says was seen: its status and its components."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from shockbayes.circuits.circuit import Pattern, Status
from shockbayes.errors import InputError, Message, Option, listing, nearest, unknown
from shockbayes.inputs.ages import Form
from shockbayes.inputs.cells import MISSING, Cell, fold, quote, to_code
from shockbayes.inputs.notices import warn
from shockbayes.inputs.statuses import Statuses, Vague
from shockbayes.inputs.table import Table
from shockbayes.systems.system import System

COLUMNS = ("time", "status", "failed", "unknown", "count")

Key = tuple[Any, ...]
"""The `Form` of a row's time, its status, and then its cells about components."""

_DEAD = {"dead": True, "failed": True, "alive": False, "working": False, "ok": False}
_BITS = {"1": 1, "yes": 1, "0": 0, "no": 0}
_MARKS = _BITS | {"x": 1, "y": 1, "n": 0, "t": 1, "f": 0}
_SUGGESTIONS = 20  # more than a message shows: finding the nearest name is slow
_SEPARATORS = ";,|+"


class Inspection:
    """Reads the status and component cells of a table's rows into patterns.

    A column of failure modes becomes ``failed`` in its `table`. With `candidates`, the components'
    columns mark the possible causes of a failure. `dated_failures` says that only a survivor has no
    end date.
    """

    def __init__(
        self,
        system: System,
        table: Table,
        statuses: Statuses,
        dead: int | None,
        *,
        candidates: bool = False,
    ) -> None:
        if dead not in (None, 0, 1):
            raise InputError(f"dead must be 1 or 0, whichever marks a dead part, not {dead!r}.")
        self.system, self.table, self._dead = system, table, dead
        self.statuses, self._misspelt = statuses, 0
        taken = Counter(map(fold, system.components))
        self._names = {fold(name): name for name in system.components if taken[fold(name)] == 1}
        self._names |= {name: name for name in system.components}

        self.by_component = [
            c for c in system.components if c in table.columns and c not in COLUMNS
        ]
        if self.by_component and (clash := set(COLUMNS).intersection(system.components)):
            raise InputError(
                f"{table.source}: the component {min(clash)!r} cannot have a column of its own, "
                f"since that header is taken: rename it, or list the dead under 'failed'."
            )
        if self.by_component and table.columns.keys() & {"failed", "unknown"}:
            raise InputError(
                f"{table.source}: has both lists of components and the component columns "
                f"{listing(self.by_component)}: drop one kind by passing ",
                Option("ignore", [...], "read_autopsy"),
                ".",
            )
        self.modes = self._find_modes()
        self.candidates, self.dated_failures = candidates, False
        if candidates:
            self._check_candidate_columns()

    def _check_candidate_columns(self) -> None:
        source, components = self.table.source, self.system.components
        if self._dead is not None:
            raise InputError(
                "with ",
                Option("candidates", True),
                ", 1 marks a possible cause: leave out ",
                Option("dead"),
                ".",
            )
        if spared := [name for name in components if self.system.structure.works({name})]:
            raise InputError(
                Option("candidates", True),
                f" is for parts in series, and this system works without {spared[0]!r}. List the "
                f"dead under 'failed' and the suspects under 'unknown'.",
            )
        if missing := [name for name in components if name not in self.by_component]:
            raise InputError(
                f"{source}: has no column that marks {listing(missing)} as a possible cause, among "
                f"{listing(self.table.columns)}: name each with ",
                Option("columns", {missing[0]: ...}),
                ".",
            )

    def _find_modes(self) -> bool:
        table, others = self.table, self.table.columns.keys() - set(self.system.components)
        mapped = "mode" in others and "mode" in table.mapped
        found = ["mode"] if mapped else [name for name in others if fold(name) == "mode"]
        if self.by_component or "failed" in table.columns:
            if mapped:
                raise InputError(
                    f"{table.source}: {table.header('mode')!r} would stand for what failed, which "
                    f"other columns say too: drop those by passing ",
                    Option("ignore", [...], "read_autopsy"),
                    ".",
                )
            return False
        if len(found) != 1 or not (mapped or any(table.cells(found[0]))):
            return False
        columns = {"failed" if name == found[0] else name: v for name, v in table.columns.items()}
        headers = table.mapped | {"failed": table.header(found[0])}
        self.table = replace(table, columns=columns, mapped=headers)
        return True

    def keys(self, forms: NDArray) -> tuple[NDArray, list[Key]]:
        """Each row's position among the distinct things that `read` needs, and those."""
        names = ["status", *(self.by_component or ["failed", "unknown"])]
        columns, which = [self.table.distinct(name) for name in names], pd.factorize(forms)[0]
        for own, cells in columns:
            which = pd.factorize(which * len(cells) + own)[0]
        first = np.unique(which, return_index=True)[1]
        seen = ([cells[i] for i in own[first]] for own, cells in columns)
        return which, list(zip(forms[first].tolist(), *seen, strict=True))

    def read(self, key: Key) -> Pattern | str:
        """A row's pattern, or what is wrong with it."""
        form, word, *cells = key
        stated = "status" in self.table.columns and not (form != Form.TIME and word == "")
        implied = Status.WORKING if form in (Form.PLUS, Form.OPEN) else Status.FAILED
        status = self.statuses.read(word) if stated else implied
        status = Status.FAILED if isinstance(status, Vague) else status
        if self.modes and fold(cells[0]) in MISSING and not self.component(cells[0]):
            cells[0] = ""
            if not (stated or cells[1] or self.dated_failures) and form != Form.CLOSED:
                status = Status.WORKING
        if status is None:
            remedy = self.statuses.remedy(word, "'failed', 'working' or 'found failed'")
            return Message(f"{self.table.header('status')} is {quote(word)}: ", remedy)
        said = self._status_among_parts(cells[0])
        if said and (not stated or said is status is Status.WORKING):
            status, cells[0] = said, ""
        if form == Form.PLUS and status is not Status.WORKING:
            sign = "the end date is blank" if self.dated_failures else "the time has a '+'"
            return f"{sign}, as a survivor's, but it is {status.value!r}: correct one."
        if self.candidates:
            is_open = not stated and form == Form.TIME and not self.dated_failures
            return self._from_candidates(cells, None if is_open else status)
        try:
            failed, unseen = (
                self._from_states(cells) if self.by_component else self._from_lists(cells)
            )
        except InputError as error:
            return str(error)
        if both := failed & unseen:
            return f"{listing(sorted(both))} is both 'failed' and 'unknown': keep it in one."
        return Pattern(status, failed, unseen)

    def check_blanks(self, which: NDArray, keys: list[Key]) -> None:
        """Where nothing else shows survivors, a blank among named parts may well be one."""
        table = self.table
        if self.by_component or "status" in table.columns or table.reviewed is not None:
            return
        if self.modes or self.dated_failures:
            return
        if self.statuses.in_place_of_parts("") or not any(key[2] for key in keys):
            return
        shown = any(key[0] or self._status_among_parts(key[2]) is Status.WORKING for key in keys)
        if shown or (blank := (Form.TIME, "", "", "")) not in keys:
            return
        header, row = table.header("failed"), table.rows[(which == keys.index(blank)).argmax()]
        doubt = Message(
            f"row {row}: a blank under {header!r} could be a survivor, or a failure that was not "
            f"inspected: add a 'status' column, or pass ",
            Option("statuses", {"": "working"}),
            " or ",
            Option("statuses", {"": "failed"}, "the reader"),
            ".",
        )
        if re.search(r"mode(?!l)", fold(header)):
            raise InputError(f"{table.source}: ", doubt)
        warn(table.source, Message(doubt, " It is taken as a failure."))

    def _status_among_parts(self, cell: Cell) -> Status | None:
        """A column of failure modes has its survivors too, under a word such as "Censored"."""
        if self.by_component or not isinstance(cell, str) or self.component(cell):
            return None
        return self.statuses.in_place_of_parts(cell)

    def are_lists(self, cells: Collection[Cell]) -> bool:
        """Whether most of these distinct cells read as lists of components."""
        lists = [all(map(self.component, self.members(c))) for c in islice(cells, 1000)]
        return 2 * sum(lists) > len(lists)

    @staticmethod
    def are_states(cells: Collection[Cell]) -> bool:
        """Whether these cells could all be a component's state."""
        return all(c in _DEAD or c in _BITS or c in MISSING for c in map(to_code, cells))

    def _from_lists(self, cells: list[Cell]) -> tuple[frozenset[str], frozenset[str]]:
        if cells[0] == "" and not cells[1]:
            return frozenset(), frozenset(self.system.components)
        failed, unseen = map(self.members, cells)
        for name in (*failed, *unseen):
            if not self.component(name):
                raise InputError(self._unknown(name))
        return frozenset(map(self.component, failed)), frozenset(map(self.component, unseen))

    def _from_candidates(self, cells: list[Cell], status: Status | None) -> Pattern | str:
        """One of the marked components failed. Without a `status`, an unmarked row survived."""
        codes = dict(zip(self.by_component, map(to_code, cells), strict=True))
        for (name, code), cell in zip(codes.items(), cells, strict=True):
            if code not in _MARKS and code not in MISSING:
                return (
                    f"{name} is {quote(cell)}: use 1 or true for a possible cause, else 0 or false."
                )
        marked = frozenset(name for name, code in codes.items() if _MARKS.get(code))
        status = status or (Status.FAILED if marked else Status.WORKING)
        if status is Status.FOUND_FAILED:
            return "possible causes say what stopped the system: use 'left' for 'found failed'."
        if status is Status.WORKING and marked:
            return (
                f"it still works, but {listing(sorted(marked))} is marked as a cause: correct one."
            )
        if status is Status.FAILED and not marked:
            if any(code in _MARKS for code in codes.values()):
                return "it has failed, but no cause is marked: mark all that are possible."
            marked = frozenset(self.by_component)
        if len(marked) == 1:
            return Pattern(status, marked, frozenset())
        return Pattern(status, frozenset(), marked)

    def _from_states(self, cells: list[Cell]) -> tuple[frozenset[str], frozenset[str]]:
        dead = {}
        for name, cell in zip(self.by_component, cells, strict=True):
            if (state := to_code(cell)) in _DEAD:
                dead[name] = _DEAD[state]
            elif state in _BITS and self._dead is not None:
                dead[name] = _BITS[state] == self._dead
            elif state in _BITS:
                raise InputError(
                    f"{name} is {cell!r}, which could mean dead or alive: say which number means "
                    f"dead by passing ",
                    Option("dead", 1),
                    " or ",
                    Option("dead", 0, "read_autopsy"),
                    ". If it marks a possible cause, pass ",
                    Option("candidates", True),
                    ".",
                )
            elif state not in MISSING:
                raise InputError(f"{name} is {quote(cell)}: use 'dead', 'alive' or a blank.")
        failed = frozenset(name for name in dead if dead[name])
        return failed, frozenset(self.system.components).difference(dead)

    def component(self, text: str) -> str:
        """The component that is meant, if any. pandas writes a column of 1 and blanks as 1.0."""
        if name := self._names.get(text) or self._names.get(fold(text)):
            return name
        return self._names.get(text[:-2], "") if text.endswith(".0") and text[0].isdigit() else ""

    def _unknown(self, name: str) -> str:
        self._misspelt += 1
        if self._misspelt > _SUGGESTIONS or len(name) > 200:
            return f"unknown component {quote(name)}: use {listing(self.system.components)}."
        if fold(name) in MISSING or name == "-":
            return f"unknown component {name!r}: write 'none' if all were alive, or leave it blank."
        error = unknown("component", name, self.system.components)
        if self.modes:
            header = self.table.header("failed")
            return Message(
                f"{error} If {header!r} is not what failed, pass ",
                Option("ignore", [header], "read_autopsy"),
                ".",
            )
        if "status" not in self.table.columns and self.statuses.could_be([name]):
            header = self.table.header("failed")
            return Message(
                f"{error} If the column holds statuses, pass ",
                Option("columns", {"status": header}),
                ".",
            )
        if not name.isascii() and nearest(name, self.system.components) is None:
            return Message(
                f"{error} If the name is garbled, name the file's encoding with ",
                Option("encoding"),
                ".",
            )
        return error

    def members(self, cell: Cell) -> list[str]:
        """A list's members. A piece that is a component's whole name is not split further."""
        pieces = [cell] if isinstance(cell, str) else list(cell)
        if [fold(piece) for piece in pieces] == ["none"]:
            return []
        for separator in _SEPARATORS:
            split = ([p] if self.component(p) else p.split(separator) for p in pieces)
            pieces = [part.strip() for parts in split for part in parts if part.strip()]
        return pieces
