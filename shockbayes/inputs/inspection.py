"""What one row of an autopsy table says was seen: its status and its components."""

from collections import Counter
from collections.abc import Collection

from shockbayes.circuits.circuit import Pattern, Status
from shockbayes.errors import InputError, listing, unknown
from shockbayes.inputs.table import Cell, Table, fold
from shockbayes.systems.system import System

STATUSES = {
    **dict.fromkeys(["failed", "1", "true"], Status.FAILED),
    **dict.fromkeys(["working", "censored", "suspended", "running", "0", "false"], Status.WORKING),
    **dict.fromkeys(["found failed", "found_failed", "found-failed"], Status.FOUND_FAILED),
}
_DEAD = {"dead": True, "failed": True, "alive": False, "working": False, "ok": False}
_BITS = {"1": 1, "true": 1, "0": 0, "false": 0}
_SEPARATORS = ";,|+"


class Inspection:
    """Reads the status and component cells of a table's rows into patterns."""

    def __init__(self, system: System, table: Table, dead: int | None) -> None:
        if dead not in (None, 0, 1):
            raise InputError(f"dead must be 1 or 0, whichever marks a dead part, not {dead!r}.")
        self.system, self._table, self._dead = system, table, dead
        taken = Counter(map(fold, system.components))
        self._names = {fold(name): name for name in system.components if taken[fold(name)] == 1}
        self._names |= {name: name for name in system.components}

        ours = ("time", "status", "failed", "unknown", "count")
        self.by_component = [c for c in system.components if c in table.columns and c not in ours]
        if self.by_component and table.columns.keys() & {"failed", "unknown"}:
            raise InputError(
                f"{table.source}: has both lists of components and the component columns "
                f"{listing(self.by_component)}: drop one kind with read_autopsy(..., ignore=[...])."
            )

    def keys(self) -> list[tuple[Cell, ...]]:
        """The cells that `read` needs, row by row."""
        table = self._table
        status = (
            table.cells("status") if "status" in table.columns else ["failed"] * len(table.rows)
        )
        seen = map(table.cells, self.by_component or ["failed", "unknown"])
        return list(zip(status, *seen, strict=True))

    def read(self, key: tuple[Cell, ...]) -> Pattern | str:
        """A row's pattern, or what is wrong with it."""
        status, *cells = key
        if fold(status) not in STATUSES:
            return f"status is {status!r}: use 'failed', 'working' or 'found failed'."
        try:
            failed, unseen = (
                self._from_states(cells) if self.by_component else self._from_lists(cells)
            )
        except InputError as error:
            return str(error)
        if both := failed & unseen:
            return f"{listing(sorted(both))} is both 'failed' and 'unknown': keep it in one."
        return Pattern(STATUSES[fold(status)], failed, unseen)

    def is_list(self, cell: Cell) -> bool:
        """Whether a cell reads as a list of components."""
        return all(map(self._component, self._split(cell)))

    @staticmethod
    def are_states(cells: Collection[Cell]) -> bool:
        """Whether these cells could all be a component's state."""
        return all(fold(cell) in _DEAD or fold(cell) in _BITS for cell in cells)

    def _from_lists(self, cells: list[Cell]) -> tuple[frozenset[str], frozenset[str]]:
        if cells[0] == "" and not cells[1]:
            return frozenset(), frozenset(self.system.components)
        failed, unseen = map(self._split, cells)
        for name in (*failed, *unseen):
            if not self._component(name):
                raise InputError(unknown("component", name, self.system.components))
        return frozenset(map(self._component, failed)), frozenset(map(self._component, unseen))

    def _from_states(self, cells: list[Cell]) -> tuple[frozenset[str], frozenset[str]]:
        dead = {}
        for name, cell in zip(self.by_component, cells, strict=True):
            if (state := fold(cell)) in _DEAD:
                dead[name] = _DEAD[state]
            elif state in _BITS and self._dead is not None:
                dead[name] = _BITS[state] == self._dead
            elif state in _BITS:
                raise InputError(
                    f"{name} is {cell!r}, which could mean dead or alive: say which number means "
                    f"dead with read_autopsy(..., dead=1) or dead=0."
                )
            elif state:
                raise InputError(f"{name} is {cell!r}: use 'dead', 'alive' or a blank.")
        failed = frozenset(name for name in dead if dead[name])
        return failed, frozenset(self.system.components).difference(dead)

    def _component(self, text: str) -> str:
        return self._names.get(text) or self._names.get(fold(text), "")

    def _split(self, cell: Cell) -> list[str]:
        """A list's members. A piece that is a component's whole name is not split further."""
        pieces = [cell] if isinstance(cell, str) else list(cell)
        if [fold(piece) for piece in pieces] == ["none"]:
            return []
        for separator in _SEPARATORS:
            split = ([p] if self._component(p) else p.split(separator) for p in pieces)
            pieces = [part.strip() for parts in split for part in parts if part.strip()]
        return pieces
