"""What a reader says of a table that it accepts: warnings, and notes that stay with the table."""

import logging
import sys
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from types import FrameType
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from shockbayes.errors import InputError, Message, TooLargeError, for_analyze
from shockbayes.inputs.cells import unit_named

log = logging.getLogger("shockbayes")

_TIME_UNIT, _ASSUMPTIONS = "time_unit", "assumptions"  # keys in a returned DataFrame's attrs
_READER_IS_HIDDEN = ContextVar("reader_is_hidden", default=False)


class _UnitOfTimes(str):
    """A unit in a DataFrame's ``attrs``, together with the times for which it was stated.

    pandas keeps ``attrs`` when a user converts a column to another unit, and the times show that
    this has happened. In every other respect it is a string, so that the frame can still be
    concatenated with others and saved.
    """

    times: NDArray

    def __deepcopy__(self, memo: Any) -> Self:  # pandas copies attrs in every operation
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)

    def holds_for(self, times: NDArray) -> bool:
        """Whether these are still the same times, though rows may have been added or removed."""
        distinct = np.unique(times[times > 0])
        return bool(2 * np.isin(distinct, self.times).sum() > min(len(distinct), len(self.times)))


@dataclass(frozen=True)
class Notes:
    """What is known of a table besides its records."""

    time_unit: str | None = None
    """The unit that its headers or the reader's arguments state."""
    assumptions: tuple[str, ...] = ()
    """What the reader assumed, as whole sentences that an answer repeats."""

    @classmethod
    def recalled(cls, attrs: Mapping[str, Any], times: NDArray, outdated: Collection[str]) -> Self:
        """The notes that a reader left in a DataFrame, as far as they hold after any edits."""
        unit = attrs.get(_TIME_UNIT)
        holds = unit.holds_for(times) if isinstance(unit, _UnitOfTimes) else isinstance(unit, str)
        assumptions = tuple(said for said in attrs.get(_ASSUMPTIONS, ()) if said not in outdated)
        return cls(unit_named(unit) or str(unit) if holds else None, assumptions)

    def as_attrs(self, times: NDArray) -> dict[str, Any]:
        """The entries for the ``attrs`` of a returned DataFrame that holds these times."""
        attrs: dict[str, Any] = {_ASSUMPTIONS: list(self.assumptions)} if self.assumptions else {}
        if self.time_unit:
            unit = attrs[_TIME_UNIT] = _UnitOfTimes(self.time_unit)
            unit.times = np.unique(times[times > 0])
        return attrs

    def plus(self, assumptions: Iterable[str], time_unit: str | None = None) -> Self:
        """With more assumptions, and with this unit if one is given."""
        every = tuple(dict.fromkeys([*self.assumptions, *assumptions]))
        return replace(self, time_unit=time_unit or self.time_unit, assumptions=every)


def pooled(tables: Mapping[str, Notes]) -> Notes:
    """The notes of all tables of a fit, by what a message calls each. Their units must agree."""
    stated = {name: notes.time_unit for name, notes in tables.items() if notes.time_unit}
    known = {unit: name for name, unit in stated.items() if unit_named(unit)}
    if len(known) > 1:
        (unit, name), (other_unit, other_name) = list(known.items())[:2]
        raise InputError(
            f"{name} are in {unit}, but {other_name} are in {other_unit}, and numbers are not "
            f"converted. Convert one table to the other's unit, and correct its header."
        )
    assumptions = (said for notes in tables.values() for said in notes.assumptions)
    return Notes(next(iter([*known, *stated.values()]), None)).plus(assumptions)


def warn(source: str, doubt: str) -> None:
    """Give a `UserWarning` at the user's own line, however deep the reader was called."""
    frame: FrameType | None = sys._getframe()  # noqa: SLF001
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith(("shockbayes.", "contextlib")):
        frame, level = frame.f_back, level + 1
    doubt = for_analyze(doubt) if _READER_IS_HIDDEN.get() else doubt
    warnings.warn(Message(f"{source}: ", doubt), UserWarning, stacklevel=level)


@contextmanager
def without_reader_names() -> Iterator[None]:
    """Word the readers' remedies for a user who gave their options to another function."""
    token = _READER_IS_HIDDEN.set(True)
    try:
        yield
    except (InputError, TooLargeError) as error:
        error.args = (for_analyze(str(error)),)
        raise
    finally:
        _READER_IS_HIDDEN.reset(token)


@contextmanager
def unlogged() -> Iterator[None]:
    """Drop the package's log messages."""
    log.addFilter(nothing := logging.Filter("nothing"))
    try:
        yield
    finally:
        log.removeFilter(nothing)
