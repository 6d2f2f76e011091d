"""Unrecognised columns whose values look like statuses, counts or times of right truncation."""

import re
from enum import Enum, auto

import numpy as np
from numpy.typing import NDArray

from shockbayes.inputs.cells import MISSING, fold, is_figure, split_unit, to_code, unit_named
from shockbayes.inputs.table import Table

# Headers that are known to name a group or a condition. Any other header is judged by its values.
_CONDITION = re.compile(
    r"\b(plant|site|station|location|region|country|city|area|zone|line|side|position|group|fleet"
    r"|batch|lot|sample|cohort|design|model|version|revision|firmware|material|grade|size|maker"
    r"|manufacturer|supplier|vendor|brand|owner|customer|operator|fitter|crew|shift|rig|test|run"
    r"|treatment|treated|trt|sex|environment|climate|duty|load|stress|temp|temperature|celsius"
    r"|humidity|pressure|speed|volts?|voltage|kv|hz|rpm|cost|price|year|month|date|note|comment"
    r"|remark|werk|standort|gruppe|charge|hersteller|lieferant|usine)s?\b"
)
_COUNT = re.compile(
    r"pieces?|pcs|pce|items|specimens|tally|stück(zahl)?|stueck(zahl)?|stk|menge|häufigkeit"
    r"|pièces|nombre|quantité|effectif|cantidad|unidades|piezas|quantità|pezzi|aantal|antal"
)
_RIGHT_TRUNCATION = re.compile(r"\b(r|right|upper) ?trunc|trunc\w* (r|right|upper)\b")
_MOST_STATUSES = 4
_CODES = {"-1", "0", "1", "2", "3"}


class Likeness(Enum):
    """How much a column looks like one of ours. The reader warns of one and refuses the other."""

    POSSIBLE = auto()
    PROBABLE = auto()


def words_in(header: str) -> str:
    """A header as lower-case words, without its unit: ``EntryTime (h)`` gives ``entry time``."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[a-zA-Z])(?=\d)", " ", header)
    return " ".join(re.findall(r"[^\W_]+", split_unit(spaced)[0].replace("#", " number ")))


def names_a_condition(header: str) -> bool:
    """Whether a header is known to name a group of units, or a condition under which they ran."""
    return bool(_CONDITION.search(words_in(header)))


def all_at_the_end(time: NDArray, chosen: NDArray, fewest: int) -> bool:
    """Whether the chosen rows share the last time, as survivors do, and the others are earlier."""
    if chosen.sum() < fewest or chosen.all():
        return False
    return bool(np.ptp(time[chosen]) == 0 and (time[~chosen] < time[chosen][0]).all())


def like_statuses(table: Table, header: str, time: NDArray) -> Likeness | None:
    """Whether a column could say who survived, in a table in which nothing else does."""
    which, cells = table.distinct(header)
    if names_a_condition(header) or len(cells) > 10 * _MOST_STATUSES:
        return None
    codes = np.array(["" if fold(cell) in MISSING else to_code(cell) for cell in cells])[which]
    distinct = set(codes.tolist())
    if not 2 <= len(distinct) <= min(_MOST_STATUSES, len(codes) - 1):
        return None
    if any(is_figure(code) and code not in _CODES for code in distinct):
        return None
    if any(all_at_the_end(time, codes == code, fewest=2) for code in distinct):
        return Likeness.PROBABLE
    return Likeness.POSSIBLE


def like_counts(header: str, values: NDArray, time: NDArray, failed: NDArray) -> Likeness | None:
    """Whether a column could say how many units each row stands for.

    Failures mostly come one at a time, while survivors are tabled in large groups.
    """
    filled = np.isfinite(values) & np.isfinite(time) & (time > 0)
    values, time, failed = values[filled], time[filled], failed[filled]
    if not len(values) or values.min() < 0 or (values % 1).any() or values.max() <= 1:
        return None
    if _COUNT.fullmatch(words_in(header)):
        return Likeness.PROBABLE
    is_measured = split_unit(header)[1] or unit_named(header) or names_a_condition(header)
    if is_measured or len(values) < 3 or values.min() < 1 or numbers_the_rows(values):
        return None
    if failed.any() and not failed.all():
        of_failures, of_survivors = values[failed], values[~failed]
        if of_survivors.mean() >= 3 * of_failures.mean() and of_survivors.max() >= 5:
            if (of_failures == 1).mean() >= 0.5:
                return Likeness.PROBABLE
            per_time = values / time
            if per_time.max() > 3 * per_time.min():  # else it is the age on another scale
                return Likeness.POSSIBLE
    # A table with counts has no need to repeat a row.
    is_tallied = len(np.unique(np.where(failed, time, -time))) == len(time)
    if is_tallied and (values == 1).mean() >= 0.5 and values.max() > 2:
        return Likeness.POSSIBLE
    return None


def like_right_truncation(header: str, values: NDArray, time: NDArray) -> Likeness | None:
    """Whether a column could give the age by which a unit had to fail to be in the table."""
    filled, words = np.isfinite(values) & np.isfinite(time), words_in(header)
    if not filled.any():
        return None
    is_later = (values >= time)[filled].all() and (values > time)[filled].any()
    is_named = _RIGHT_TRUNCATION.search(words) or (is_later and "trunc" in words)
    return Likeness.PROBABLE if is_named else None


def numbers_the_rows(values: NDArray) -> bool:
    """Whether these whole numbers are all different, and have hardly a gap between them."""
    return bool(len(np.unique(values)) == len(values) and np.ptp(values) + 1 <= 1.2 * len(values))
