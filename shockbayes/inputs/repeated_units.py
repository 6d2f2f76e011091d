"""Tables with several rows for one unit, such as repair logs and daily snapshots.

Every likelihood here takes a row as a unit of its own, so such a table must not be read as it is.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from shockbayes.errors import InputError, Message, Option
from shockbayes.inputs.cells import MISSING, fold, is_figure
from shockbayes.inputs.dates import is_date
from shockbayes.inputs.lookalikes import Likeness, names_a_condition, words_in
from shockbayes.inputs.notices import warn
from shockbayes.inputs.table import Table

_EQUIPMENT = (
    r"(unit|item|system|asset|equipment|device|machine|engine|motor|pump|valve|drive|disk|server"
    r"|vehicle|truck|car|bus|aircraft|plane|turbine|compressor|transformer|generator|specimen"
    r"|subject|patient)"
)
_NUMBER = r"(id|no|nr|num|number|tag)"
_SERIAL = re.compile(
    rf"(.* )?(serial( ?{_NUMBER})?|s ?n|vin|serien ?n(umme)?r|de s[eé]rie)|u?id|identifier"
)
_NUMBERED = re.compile(rf"{_EQUIPMENT} ?{_NUMBER}|(tail|tag) {_NUMBER}|tag")
_UNNAMED = {*MISSING, "-", "?", "*", "unknown", "none", "various"}

_STRAYS = 0.05  # the share of rows that may break a pattern, since no real log is clean
_SHUFFLES, _MOST_SHUFFLED = 500, 2000
_FEWEST_STEPS = 6


@dataclass(frozen=True, eq=False)
class Rows:
    """What a table's rows say of their units. All arrays have an entry for each row."""

    time: NDArray
    survived: NDArray
    entry: NDArray
    count: NDArray


@dataclass(frozen=True, eq=False)
class _Histories:
    """The rows that one column labels, sorted by label and then by time."""

    position: NDArray
    label: NDArray
    time: NDArray
    survived: NDArray

    @cached_property
    def continued(self) -> NDArray:
        """Which rows are followed by another with the same label."""
        return np.append(self.label[:-1] == self.label[1:], False)

    @cached_property
    def ending(self) -> NDArray:
        """Which rows are the last of several with the same label."""
        return np.roll(self.continued, 1) & ~self.continued

    @cached_property
    def steps(self) -> NDArray:
        """The time from each continued row to the next."""
        return np.diff(self.time)[self.continued[:-1]]

    @property
    def labels(self) -> int:
        """How many different labels there are."""
        return int((~self.continued).sum())

    @cached_property
    def like_repairs(self) -> bool:
        """Whether each label has failures, and then one row for the end of its observation."""
        ends = np.flatnonzero(self.ending & self.survived)
        # A group that is tested until its last failure but one has its survivor at that time.
        goes_on = (self.time[ends] > self.time[ends - 1]).any()
        most_end = 2 * len(ends) >= self.ending.sum()
        return bool(goes_on and most_end and self.survived[self.continued].mean() <= _STRAYS)

    @cached_property
    def like_snapshots(self) -> bool:
        """Whether a label's rows are all at different ages, and most failures end such a series."""
        failed = ~self.survived
        rising = (self.steps == 0).mean() <= _STRAYS
        failures_end = 2 * (failed & self.ending).sum() >= failed.sum()
        return bool(rising and failures_end)

    @property
    def in_steps(self) -> bool:
        """Whether the ages rise by equal steps, or rise as the labels take turns down the table."""
        if len(self.steps) < _FEWEST_STEPS:
            return False
        usual = np.median(self.steps)
        if (abs(self.steps - usual) <= 0.25 * usual).mean() >= 0.8:
            return True
        gaps = np.diff(self.position)[self.continued[:-1]]
        is_sorted = (np.diff(self.position[np.argsort(self.time, kind="stable")]) > 0).mean() > 0.9
        return bool((gaps > 0).all() and (gaps > 1).mean() > 0.5 and not is_sorted)

    def ends_beyond_chance(self, kind: NDArray) -> bool:
        """Whether more labels end in a row of this `kind` than after any of many shuffles."""
        order = np.lexsort((self.survived[:_MOST_SHUFFLED], self.time[:_MOST_SHUFFLED]))
        label, kind = pd.factorize(self.label[order])[0], kind[order]
        dealt = np.random.default_rng(0).permuted(np.tile(label, (_SHUFFLES, 1)), axis=1)
        dealt = np.vstack([label, dealt])
        last = np.zeros((len(dealt), label.max() + 1), int)
        np.maximum.at(last, (np.arange(len(dealt))[:, None], dealt), np.arange(len(label)))
        seen, *shuffled = kind[last].sum(axis=1)
        return bool(seen > max(shuffled))


def check_repeated_units(
    table: Table, extra: Collection[str], named: Collection[str], rows: Rows, reader: str
) -> None:
    """Refuse a table if one of its `extra` columns shows that a unit has several rows.

    Weaker signs give a warning. So do any in a column that is `named` as a covariate or a group,
    which the user cannot ignore.
    """
    named = {*named, *(header for header in table.set_aside if header not in table.left_out)}
    table = replace(table, columns={**table.set_aside, **table.columns})
    others = [*extra, *table.set_aside]
    for header in others:
        is_settled = header in table.left_out or header in (table.reviewed or ())
        if is_settled or not (histories := _histories(table, header, rows)):
            continue
        likeness = _by_values(histories, header)
        if header in named:
            likeness = Likeness.POSSIBLE if likeness is Likeness.PROBABLE else None
        else:
            likeness = _by_header(histories, header, likeness)
        if likeness and not histories.like_snapshots:
            within = [o for o in others if o != header and _restarts_in(table, o, histories)]
            if any(other in named or names_a_condition(other) for other in within):
                continue
            likeness = Likeness.POSSIBLE if within and not histories.like_repairs else likeness
        if not likeness:
            continue
        doubt = _explanation(table, header, histories)
        if header not in named:
            doubt = Message(
                doubt,
                " If the rows are separate units, or each time counts from a replacement, pass ",
                Option("ignore", [header], reader),
                ".",
            )
        if likeness is Likeness.PROBABLE:
            raise InputError(f"{table.source}: ", doubt)
        warn(table.source, doubt)


def _histories(table: Table, header: str, rows: Rows) -> _Histories | None:
    """A column's histories, if any label has two rows that `Rows.entry` does not keep apart."""
    label, cells = table.distinct(header)
    if len(cells) == len(label):
        return None
    is_named = np.array([fold(cell) not in _UNNAMED for cell in cells], bool)[label]
    is_one_unit = ~(rows.survived & (rows.count > 1))
    kept = np.flatnonzero(is_named & is_one_unit & np.isfinite(rows.time))
    order = kept[np.lexsort((rows.survived[kept], rows.time[kept], label[kept]))]
    if len(order) < 2:
        return None
    found = _Histories(order, label[order], rows.time[order], rows.survived[order])
    overlaps = rows.entry[order][1:] < found.time[:-1] * (1 - 1e-9)
    return found if (overlaps & found.continued[:-1]).any() else None


def _by_values(histories: _Histories, header: str) -> Likeness | None:
    """How far the times and statuses alone show that the labels are units."""
    survived, is_group = histories.survived, names_a_condition(header)
    if histories.labels < 2:
        return None
    if histories.like_repairs:
        if histories.ends_beyond_chance(survived):
            return Likeness.POSSIBLE if is_group else Likeness.PROBABLE
        if not is_group and histories.labels > 2 and survived[~histories.continued].all():
            return Likeness.POSSIBLE
    if histories.like_snapshots and survived[histories.continued].mean() >= 1 - _STRAYS:
        if not is_group and histories.in_steps:
            return Likeness.POSSIBLE if survived.all() else Likeness.PROBABLE
        if not survived.all() and histories.ends_beyond_chance(~survived):
            return Likeness.POSSIBLE if is_group else Likeness.PROBABLE
    return None


def _by_header(histories: _Histories, header: str, by_values: Likeness | None) -> Likeness | None:
    """The same, given the header. ``Unit no`` may head a plant's units, each with many pumps."""
    words, all_failed = words_in(header), not histories.survived.any()
    are_snapshots = histories.like_snapshots and histories.survived[histories.continued].all()
    fits = histories.like_repairs or are_snapshots
    if _SERIAL.fullmatch(words):
        return Likeness.PROBABLE
    if _NUMBERED.fullmatch(words):
        return Likeness.PROBABLE if fits or all_failed else by_values or Likeness.POSSIBLE
    if re.fullmatch(_EQUIPMENT, words) and histories.labels > 1:
        if fits and (by_values or histories.like_repairs):
            return Likeness.PROBABLE
        return by_values or (Likeness.POSSIBLE if fits or all_failed else None)
    return by_values


def _restarts_in(table: Table, header: str, histories: _Histories) -> bool:
    """Whether the labels start again in each group of this column, as specimens 1 to n do."""
    group, cells = table.distinct(header)
    group, label = group[histories.position], histories.label
    if not 2 <= len(np.unique(group)) <= len(group) / 2:
        return False
    if any(isinstance(cell, str) and is_figure(cell) and is_date(cell) for cell in cells[:10]):
        return False
    rank = np.argsort(np.argsort(-np.bincount(label), kind="stable"))
    once_each = len(np.unique(label * len(cells) + group)) == len(group)
    return once_each and bool((rank[label] < np.bincount(group)[group]).all())


def _explanation(table: Table, header: str, histories: _Histories) -> str:
    """Show a label that is repeated, and say how to give each unit once."""
    at = int(histories.continued.argmax())
    first, second = sorted(histories.position[at : at + 2].tolist())
    return (
        f"the column {header!r} seems to name units that have several rows: "
        f"{table.quoted(header, first)} is in rows {table.rows[first]} and {table.rows[second]}. "
        f"Each row counts as a unit of its own, so a repair log or a series of snapshots would "
        f"give wrong rates. Keep one row for each unit, with its first failure or else its last "
        f"age; or add a column 'entry' with the unit's age in its previous row."
    )
