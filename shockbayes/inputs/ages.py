"""Entry ages and the bounds of intervals, under headers that some tables use for other things."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shockbayes.circuits.circuit import Status
from shockbayes.errors import InputError, Message, Option, listing
from shockbayes.inputs import columns as common
from shockbayes.inputs.cells import fold, split_unit
from shockbayes.inputs.dates import Calendar
from shockbayes.inputs.lookalikes import numbers_the_rows
from shockbayes.inputs.statuses import Vague
from shockbayes.inputs.table import Table

_INFINITE = {"inf", "+inf", "infinity", "infinite", "∞"}

NO_RIGHT_TRUNCATION = (
    "If it is the age by which a unit had to fail to be in the table, that is right truncation, "
    "which is not supported: the lives would come out too short. Add the units that had not "
    "failed, as survivors"
)


class Form(IntEnum):
    """How a row gives its time: plainly, with a plus sign, or by bounds without or with an end."""

    TIME, PLUS, OPEN, CLOSED = range(4)


@dataclass(frozen=True, eq=False)
class Life:
    """One life in each row, before its status is heeded. `age` is the last time that is given.

    The bounds are NaN where blank, and the rows `in_place` have them instead of a time.
    """

    name: str
    prefix: str
    age: NDArray
    lower: NDArray
    upper: NDArray
    form: NDArray
    in_place: NDArray


class Ages:
    """Reads the ages of a table whose times are in the columns `timed`.

    Attributes
    ----------
    table : Table
        Without plus signs, and with its decimal mark settled.
    used, idle : list of str
        The columns that were read, and any of entries that are all 0.
    assumed : dict
        Those that were read beside a time on their header alone, by our name.
    doubts : dict
        Why others were not.
    """

    def __init__(
        self,
        table: Table,
        calendar: Calendar,
        timed: Sequence[str],
        components: Collection[str],
        reader: str,
        resolution: Any,
    ) -> None:
        number = isinstance(resolution, Real) and not isinstance(resolution, bool)
        if resolution is not None and not (number and 0 < float(resolution) < np.inf):
            raise InputError(
                f"resolution must be a positive number in the unit of the times, such as 1 for "
                f"whole days, not {resolution!r}."
            )
        self.reader, self._calendar, self._step = reader, calendar, float(resolution or 0)
        self.used: list[str] = []
        self.idle: list[str] = []
        self.assumed: dict[str, str] = {}
        self.doubts: dict[str, str] = {}
        self.errors: list[common.RowError] = []
        self._timed = [name for name in timed if name in table.columns]
        self._marks = {name: common.unmarked(table, name) for name in self._timed}
        self._headers: dict[str, list[str]] = {}
        for header in (h for h in table.columns if h not in components):
            self._headers.setdefault(split_unit(header)[0].replace(" ", "_"), []).append(header)
        bare = {name: marks[0] for name, marks in self._marks.items()}
        ours = [h for key, all_ in self._headers.items() if _is_age(key) for h in all_]
        self.table = replace(table, columns=table.columns | bare).settled([*timed, "count", *ours])

    def marks(self, name: str) -> tuple[NDArray, NDArray]:
        """Which of a column's times are blank, and which have a plus sign."""
        none = np.zeros(len(self.table.rows), bool)
        return self._marks[name][1:] if name in self._marks else (~none, none)

    def has(self, ours: str) -> bool:
        """Whether some column has this header of ours."""
        return bool(self._column(ours))

    def life(self, name: str, prefix: str, time: NDArray, blank: NDArray, plus: NDArray) -> Life:
        """A column's times with their bounds. Beside a full column, ``upper`` is something else."""
        low, high = f"{prefix}lower", f"{prefix}upper"
        (lower, has_lower), (upper, has_upper) = self._numbers(low), self._numbers(high)
        instead = (blank & has_upper).any() or (name not in self.table.columns and blank.all())
        if instead or self._is_sure(high):
            self._take(high, (upper >= 0) | ~has_upper)
        else:
            upper, has_upper, instead = np.full(len(time), np.nan), np.zeros_like(blank), False
        if instead or self._seems_an_age(low, lower, has_lower, time, strict=False):
            self._take(low, (lower >= 0) & (lower < np.inf) | ~has_lower)
        else:
            lower, has_lower = np.full(len(time), np.nan), np.zeros_like(blank)
        in_place, ended = blank & (has_lower | has_upper), has_upper & (upper != np.inf)
        age = np.where(in_place, np.where(ended, upper, np.where(has_lower, lower, 0)), time)
        form = np.where(ended, np.where(lower == upper, Form.TIME, Form.CLOSED), Form.OPEN)
        form = np.where(in_place, form, np.where(plus, Form.PLUS, Form.TIME))
        return Life(name, prefix, age, lower, upper, form, in_place)

    def entry(self, first: NDArray, *, strict: bool) -> NDArray:
        """Each row's age at entry. `first` is its earliest time; a `strict` table has bounds."""
        entry, filled = self._numbers("entry")
        if not self._seems_an_age("entry", entry, filled, first + self._step / 2, strict=strict):
            return np.zeros(len(first))
        self._take("entry", (good := (entry >= 0) & (entry < np.inf)) | ~filled)
        return np.where(good, entry, 0)

    def bounds(self, life: Life, said: Any, entry: NDArray) -> tuple[NDArray, NDArray]:
        """When each unit last worked, and its time. `said` is its status, if that was read."""
        said, age, lower = np.asarray(said, str), life.age, life.lower
        working, failed = said == Status.WORKING, ~np.isin(said, [Status.WORKING, "None"])
        vague = np.isin(said, [Status.FOUND_FAILED, Vague.LEFT]) | (life.form == Form.CLOSED)
        start = np.where(working, age, np.where(lower < age, lower, np.where(vague, 0, age)))
        end, low, high = age, *(self._header(life.prefix + end) for end in ("lower", "upper"))
        if self._step:
            steps = np.round(age / self._step)  # so that neighbours share a bound to the last bit
            steps = np.where(np.isclose(steps * self._step, age, 1e-9, 0), steps, age / self._step)
            rounded = failed & (start == age) & (age >= 0) & ~np.isin(said, [Status.FOUND_FAILED])
            start = np.where(rounded, np.maximum(steps - 0.5, 0) * self._step, start)
            end = np.where(rounded, (steps + 0.5) * self._step, age)

        def refuse(rows: NDArray, error: Callable[[int], str]) -> None:
            self.errors += [(i, error(i)) for i in np.flatnonzero(rows).tolist()]

        upper, time, entered = life.upper, self.table.header(life.name), self._header("entry")
        refuse(
            lower > age,
            lambda i: Message(
                f"{low} is {lower[i]:.12g}, which is above its upper end {age[i]:.12g}: correct or "
                f"swap them",
                self._or_ignore(life.prefix + "lower"),
            ),
        )
        refuse(
            ~life.in_place & ((upper < age) | (upper > age) & ~working),
            lambda i: (
                f"{time} is {age[i]:.12g}, but {high} is {upper[i]:.12g}: leave one blank; or, "
                f"if the time is the lower end, map it to {life.prefix + 'lower'!r}."
                + f" {NO_RIGHT_TRUNCATION}."
                * bool(upper[i] > age[i])
            ),
        )
        refuse(
            failed & (life.form == Form.OPEN),
            lambda i: (
                f"it has failed, but {high} is blank or infinite, as a survivor's: give the "
                f"age by which it was down, or correct its status."
            ),
        )
        refuse(
            working & (life.form == Form.CLOSED),
            lambda i: (
                f"it still works, but {high} is {upper[i]:.12g}, as if it were down by then: "
                f"leave that blank, and give its age under {low}."
            ),
        )
        refuse(
            (said == Vague.INTERVAL) & ~life.in_place & np.isnan(lower),
            lambda i: Message(
                f"an interval needs its lower end: name its column among "
                f"{listing(self.table.columns)} with ",
                Option("columns", {low: ...}),
                ". If it failed at any time before, say 'left'.",
            ),
        )
        truncation = f" {NO_RIGHT_TRUNCATION}." if (entry >= end).all() else ""
        refuse(
            (entry > 0) & ((entry > end) | (entry == end) & (start < end)),
            lambda i: Message(
                f"{entered} is {entry[i]:.12g}, but its observation ends at {age[i]:.12g}: give "
                f"the earlier age at which it was first seen working",
                self._or_ignore("entry"),
                truncation,
            ),
        )
        return np.maximum(start, entry), end

    def _column(self, ours: str) -> str | None:
        found = self._headers.get(fold(ours).replace(" ", "_"), [])
        return ours if ours in found else found[0] if len(found) == 1 else None

    def _header(self, ours: str) -> str:
        return self.table.header(self._column(ours) or ours)

    def _or_ignore(self, ours: str) -> str:
        if ours not in self.assumed:
            return "."
        return Message(
            ". If the column is no age, pass ",
            Option("ignore", [self._header(ours)], self.reader),
            ".",
        )

    def _is_sure(self, ours: str) -> bool:
        return self.has(ours) and (ours in self.table.mapped or ours in self.table.trusted)

    def _numbers(self, ours: str) -> tuple[NDArray, NDArray]:
        """A column's values, and which cells are filled."""
        table, column = self.table, self._column(ours)
        if column is None:
            return np.full(len(table.rows), np.nan), np.zeros(len(table.rows), bool)
        filled = ~common.unmarked(table, column)[1]
        if table.kind(column) == "O":  # Minitab writes an open bound as a star
            filled &= np.array([cell != "*" for cell in table.cells(column)], bool)
        try:
            values = self._calendar.times(table, column)
        except InputError:  # as for durations without a unit, in a column that may not be ours
            if self._is_sure(ours) or not self._timed:
                raise
            return np.full(len(filled), np.nan), filled
        for i in np.flatnonzero(filled & np.isnan(values)).tolist():
            values[i] = np.inf if fold(table.columns[column][i]) in _INFINITE else np.nan
        return values, filled

    def _take(self, ours: str, good: NDArray) -> None:
        if (column := self._column(ours)) is None:
            return
        self.used.append(column)
        named = replace(self.table, mapped={name: name for name in self.used} | self.table.mapped)
        named = replace(named, guessed=[*named.guessed, *(self.used - self.table.mapped.keys())])
        common.check_units(named, [*self._timed[:1], *self.used], self._calendar.time_unit)
        remedy = Message(
            "give an age of 0 or more, without a unit, or leave it blank", self._or_ignore(ours)
        )
        self.errors += common.cell_errors(self.table, column, good, remedy)

    def _seems_an_age(
        self, ours: str, values: NDArray, filled: NDArray, time: NDArray, *, strict: bool
    ) -> bool:
        """Whether to read a column. One that is wrong here and there is read, and then refused."""
        if (column := self._column(ours)) is None or self._is_sure(ours):
            return column is not None
        if column in (self.table.reviewed or ()) or not filled.any():
            return False
        if ours == "entry" and (values[filled] == 0).all():
            self.idle.append(column)
            return False
        wrong = (filled & ~((values >= 0) & ~(values > time))).sum()
        if _numbers_rows(values, fewest=3 if strict else 2):
            why = "It seems to number the rows"
        elif not strict and (np.isnan(values).all() or wrong > max(1, filled.sum() / 2)):
            why = "It cannot be an age, as a number from 0 to the row's time"
        else:
            self.assumed |= {} if strict else {ours: column}
            return True
        meaning = "came under observation" if ours == "entry" else "was last seen working"
        self.doubts[column] = Message(
            f"{why}. If it is the age at which a unit {meaning}, the fit is biased until you pass ",
            Option("columns", {ours: column}),
        )
        return False


def _is_age(key: str) -> bool:
    return key == "entry" or key.rpartition("_")[2] in ("lower", "upper")


def _numbers_rows(values: NDArray, fewest: int) -> bool:
    """Whether these are distinct whole numbers with hardly a gap. Two must be the first two."""
    size = len(values)
    if size < fewest or not np.isfinite(values).all() or (values % 1).any():
        return False
    return bool(numbers_the_rows(values) and (size > 2 or values.min() == 1))
