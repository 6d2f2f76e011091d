"""Unrecognised columns whose values look like statuses, counts, conditions or truncation."""

import re
from collections.abc import Iterator, Sequence
from enum import Enum, auto

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import chdtrc, xlogy

from shockbayes.inputs.cells import MISSING, Cell, fold, is_figure, split_unit, to_code, unit_named
from shockbayes.inputs.table import OTHER_COLUMNS, Table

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
_NO_FAILURE = re.compile(
    r"\b(no (fault|failure|defect|trouble|problem)s?|(not( yet)?|never|without) fail\w*|unfailed"
    r"|nff|ntf)\b"
)
_SURVIVOR = re.compile(
    r"\b(running|working|operating|operational|functioning|ok|okay|alive|intact|serviceable"
    r"|in (service|use|operation)|still \w+|suspended|censored|surviv\w+|scheduled|planned"
    r"|prevent(at)?ive|pm|end of (test|study)|run ?out)\b"
)
_FAILURE = re.compile(r"\b(not|non|un|no longer|stopped|fail\w*|broke\w*|seized|died|while)\b")
# Headers for what became of a unit. Such a column goes with its life, but is no cause of it.
_OUTCOME = re.compile(
    r"\b(remark|note|comment|reason|cause|mode|action|result|outcome|status|finding|symptom|damage"
    r"|fault|defect|fail\w*|remov\w*|repair\w*|replace\w*|disposition|cost|downtime|age|life)s?\b"
)
_SIGNIFICANCE, _MOST_STRATA = 0.001, 50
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


def suggests_a_survivor(cell: Cell) -> bool:
    """Whether a cell has words for a unit that did not fail, as "still running" has."""
    words = re.sub(r"[\W_]+", " ", re.sub(r"\d ?pm\b", "", fold(cell)))
    return bool(
        _NO_FAILURE.search(words) or (_SURVIVOR.search(words) and not _FAILURE.search(words))
    )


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


def life_differs(frame: pd.DataFrame, header: str, strata: Sequence[str]) -> bool:
    """Whether life clearly differs between the levels of a column in a table from a reader.

    This is the log-rank test, stratified by the columns that the model does use. It has the form
    of a likelihood ratio, which unlike the chi-square form holds for a level with few units.
    """
    level, levels = pd.factorize(frame[header].astype(str))
    stratum = frame.groupby(list(strata), dropna=False).ngroup() if strata else level * 0
    if _OUTCOME.search(words_in(header)) or stratum.max() >= _MOST_STRATA:
        return False
    if any(map(suggests_a_survivor, levels)) and not names_a_condition(header):
        return False
    level = np.where(level < 0, len(levels), level)  # the blanks
    count, entry = _column(frame, "count", 1), _column(frame, "entry", 0)
    for time, failed in _lives(frame):
        is_mixed = np.intersect1d(level[failed], level[~failed]).size or failed.all()
        if not (is_mixed or names_a_condition(header)):
            continue  # the column only repeats the status
        expected = np.zeros(len(frame))
        for rows in (np.asarray(stratum == each) for each in range(stratum.max() + 1)):
            expected[rows] = _expected(entry[rows], time[rows], failed[rows], count[rows])
        seen, due = np.bincount(level, count * failed), np.bincount(level, expected)
        seen, due = seen[due > 0], due[due > 0]
        if len(due) > 1 and chdtrc(len(due) - 1, 2 * xlogy(seen, seen / due).sum()) < _SIGNIFICANCE:
            return True
    return False


def _column(frame: pd.DataFrame, header: str, blank: float) -> NDArray:
    is_ours = header in frame and header not in frame.attrs.get(OTHER_COLUMNS, ())
    return frame[header].fillna(blank).to_numpy(float) if is_ours else np.full(len(frame), blank)


def _lives(frame: pd.DataFrame) -> Iterator[tuple[NDArray, NDArray]]:
    """The ages and the failures of the units or of each part, where the failures can be ranked."""
    parts = frame.attrs.get("components")
    for name in parts or ["time"]:
        failed = (frame[f"{name}_event"] == 1 if parts else frame["status"] != "working").to_numpy()
        prefix, exact = f"{name}_" if parts else "", _column(frame, name, 0)
        time = np.where(exact > 0, exact, _column(frame, f"{prefix}upper", 0))
        lower = np.where(exact > 0, exact, _column(frame, f"{prefix}lower", 0))
        lower = lower if parts else np.where(frame["status"] == "found failed", 0, lower)
        spans = np.unique((time + 1j * lower)[failed])  # sorted by their upper ends
        if (spans.imag[1:] >= spans.real[:-1]).all():
            yield np.maximum(time, lower), failed


def _expected(entry: NDArray, time: NDArray, failed: NDArray, count: NDArray) -> NDArray:
    """Each row's expected failures, under the Nelson-Aalen estimate from all the rows."""
    ages, at = np.unique(time[failed], return_inverse=True)
    first, last = (np.searchsorted(ages, x, side="right") for x in (entry, time))
    first = np.minimum(first, last - failed)  # a unit is at risk when it fails
    joins, leaves = (np.bincount(x, count, len(ages) + 1) for x in (first, last))
    hazard = np.bincount(at, count[failed], len(ages)) / np.cumsum(joins - leaves)[:-1]
    cumulative = np.append(0, hazard.cumsum())
    return count * (cumulative[last] - cumulative[first])
