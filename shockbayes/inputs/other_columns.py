"""Columns that are not ours: which of them may change the likelihood, and how they are kept."""

import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from shockbayes.errors import InputError, Message, Option, raise_errors
from shockbayes.inputs.ages import NO_RIGHT_TRUNCATION, Ages
from shockbayes.inputs.cells import MISSING, fold, is_figure, to_cell, to_number
from shockbayes.inputs.columns import stand_in
from shockbayes.inputs.conditions import AS_WRITTEN, as_written, written_column
from shockbayes.inputs.dates import is_date
from shockbayes.inputs.lookalikes import (
    Likeness,
    like_counts,
    like_right_truncation,
    like_statuses,
    words_in,
)
from shockbayes.inputs.notices import warn
from shockbayes.inputs.statuses import Statuses
from shockbayes.inputs.table import OTHER_COLUMNS, Table

# Headers as in R's survival, lifelines, SurPyval, Stata, Minitab, JMP and Weibull++, in words.
_AGE = r"(time|age|t|hours|days|months|years|cycles|km|miles)"
_WEIGHT = (
    r"((case|row|unit|sample|sampling|freq|frequency|obs) )?(weights?|wts?|wgt|[fp]weight|casewt)"
    r"( col)?|w|n|nb|num|number|cnt|counts?|qty|quantity|freq|frequency|anzahl|amount|cases"
    r"|multiplicity|(n|no|num|number|count|qty|quantity) (of |in )?"
    r"(units|systems|items|obs|cases|state|group|failed|failures|censored|suspended|suspensions)"
    r"|(unit|item|system|failure) counts?|(sample|group|lot) size|(count|qty|quantity) (n|pcs)"
)
_ENTRY = (
    rf".*\b(entry|enter|entered|enrol\w*|l?trunc\w*)\b.*|tl|t 0|time 0|tstart|{_AGE} (at )?start"
    rf"|(start|starting|begin|initial|prior) {_AGE}|{_AGE} in"
)
_BOUND = (
    rf"(.* )?(lower|upper|lb|ub)( bound| limit| end)?( {_AGE}| col)?|x[lr]|tstop|(time|t) [12]"
    rf"|(left|right|interval) (start|end|bound|endpoint|{_AGE})|{_AGE} (left|right|from|to)"
    r"|(.* )?(last|prev|previous) (known |seen )?(ok|good|working|alive|seen|inspect\w*|check\w*)"
    r"( .*)?"
)
# These head calendar dates too, which say nothing of a unit's age.
_PLAIN_ENTRY = r"start|begin"
_PLAIN_BOUND = rf"(state )?(end|stop)( {_AGE})?|left|right|from|to|lo|hi|[lr]( \d)?"

_BY_CHANCE = 1e-5


def review(
    ages: Ages,
    extra: Collection[str],
    time: NDArray,
    failed: NDArray,
    statuses: Statuses | None,
    prefix: str = "",
) -> None:
    """Log the columns. Refuse each extra one that probably matters, and warn of one that may.

    `time` is each row's earliest, and `failed` says which rows hold a failure. `statuses` is
    given where no column said who survived. `prefix` is that of the bounds' headers.
    """
    table = ages.table
    table.log_columns(extra)
    fresh = [header for header in extra if header not in (table.reviewed or ())]
    by_values = {
        header: _doubt_of_values(ages, header, time, failed, statuses, prefix)
        for header in fresh
        if header not in ages.idle
    }
    for ours, header in ages.assumed.items():
        meaning = "came under observation" if ours == "entry" else "was last seen working"
        warn(
            table.source,
            Message(
                f"the column {header!r} is read as the age at which a unit {meaning}. To confirm "
                f"that, pass ",
                Option("columns", {ours: header}, ages.reader),
                "; if not, ",
                Option("ignore", [header]),
                ".",
            ),
        )
    for header in fresh:
        doubt = ages.doubts.get(header) or _doubt(table, header, time, statuses, prefix)
        if doubt := doubt or by_values.get(header):
            remedy = Message("If not, pass ", Option("ignore", [header], ages.reader), ".")
            warn(table.source, Message(f"the column {header!r} is not used. ", doubt, ". ", remedy))


def carry(
    frame: pd.DataFrame, table: Table, extra: Iterable[str], rows: NDArray, *, as_given: bool
) -> pd.DataFrame:
    """Add the extra columns: as numbers where a file's cells plainly are, else as they came."""
    added, spellings = {}, dict(table.attrs.get(AS_WRITTEN, {}))
    for name in extra:
        numbers = None if as_given else plain_numbers(table, name)
        header = f"{name} (carried)" if name in frame else name
        added[header] = pd.Series(table.columns[name] if numbers is None else numbers).array[rows]
        written = None if numbers is None else as_written(table, name, numbers)
        if isinstance(written, dict):
            spellings[header] = written
        elif written is not None:
            added[written_column(header)] = pd.Series(written).array[rows]
    attrs = (
        frame.attrs | {OTHER_COLUMNS: list(added)} | ({AS_WRITTEN: spellings} if spellings else {})
    )
    frame = pd.concat([frame, pd.DataFrame(added)], axis=1) if added else frame
    frame.attrs = attrs
    return frame


def _doubt_of_values(
    ages: Ages, header: str, time: NDArray, failed: NDArray, statuses: Statuses | None, prefix: str
) -> str | None:
    """What a column's values suggest that it is. If they leave little doubt, refuse the table."""
    table, suspects = ages.table, []
    if (numbers := plain_numbers(table, header)) is not None:
        refusal: str = Message(
            f"the column {header!r} cannot be used. {NO_RIGHT_TRUNCATION}. If not, pass ",
            Option("ignore", [header], ages.reader),
            ".",
        )
        suspects.append(
            (like_right_truncation(header, numbers, time), refusal, NO_RIGHT_TRUNCATION)
        )
    if statuses:
        refusal = stand_in(f"{prefix}event" if prefix else "status", header, ages.reader)
        suspects.append((like_statuses(table, header, time), refusal, _as_status(header, prefix)))
    if numbers is not None and "count" not in table.columns:
        refusal = stand_in("count", header, ages.reader)
        suspects.append((like_counts(header, numbers, time, failed), refusal, _as_count(header)))
    refusals = [refusal for likeness, refusal, _ in suspects if likeness is Likeness.PROBABLE]
    raise_errors(refusals[:1], table.source)
    return next((doubt for likeness, _, doubt in suspects if likeness), None)


def _doubt(
    table: Table, header: str, time: NDArray, statuses: Statuses | None, prefix: str
) -> str | None:
    """What a column might be, and what to do if it is."""
    if not (some := _sample(table, header)):
        return None
    words = words_in(header)
    dated = 2 * sum(map(is_date, some)) > len(some)
    if not dated and not any(map(is_figure, some)):
        if statuses and statuses.has_survivors(some) and not re.search(r"side|position", words):
            return _as_status(header, prefix)
        if re.search(r"cens|type", words) and any(re.match("left|interv", fold(c)) for c in some):
            return "If it marks times that are not exact, map it: they are taken as exact"
        return None
    values = {to_number(cell.replace(",", ".")) for cell in some}
    if re.fullmatch(_WEIGHT, words) and not dated:
        return None if values == {1} else _as_count(header)
    numbers = None if dated else plain_numbers(table, header)
    is_later = numbers is not None and (numbers > time).any() and not (numbers < time).any()
    if is_later and words in ("tr", "rt"):
        return NO_RIGHT_TRUNCATION
    if re.fullmatch(_ENTRY, words) or (re.fullmatch(_PLAIN_ENTRY, words) and not dated):
        return None if values == {0} else _as_entry(header)
    if re.fullmatch(_BOUND, words) or (re.fullmatch(_PLAIN_BOUND, words) and not dated):
        as_bound = _as_bound(header, prefix)
        return Message(as_bound, f". {NO_RIGHT_TRUNCATION}") if is_later else as_bound
    if statuses and words in ("c", "d", "e") and values <= {-1, 0, 1, 2}:
        return _as_status(header, prefix)
    if numbers is not None and _bounds(numbers, time):
        if is_later:
            as_bound = _as_bound(header, prefix)
            return Message(
                "It follows the times from above. ", as_bound, f". {NO_RIGHT_TRUNCATION}"
            )
        return Message(
            "It follows the times as an entry age or the other end of an interval would. If it is "
            "one, the fit is wrong until you map it, as in ",
            Option("columns", {"entry": header}),
        )
    return None


def _as_status(header: str, prefix: str) -> str:
    return Message(
        "If it says which units still worked, the fit is wrong, since they are taken as failed: "
        "pass ",
        Option("columns", {f"{prefix}event" if prefix else "status": header}),
    )


def _as_entry(header: str) -> str:
    return Message(
        "If it is the age at which a unit came under observation, the fit is biased, since every "
        "unit is taken as watched from new: pass ",
        Option("columns", {"entry": header}),
    )


def _as_bound(header: str, prefix: str) -> str:
    lower, upper = f"{prefix}lower", f"{prefix}upper"
    return Message(
        "If it is the other end of an interval, the fit is wrong, since every time is taken as "
        "exact: pass ",
        Option("columns", {lower: header}),
        f", or map it to {upper!r} and the other end to {lower!r}",
    )


def _as_count(header: str) -> str:
    return Message(
        "If it says how many records a row stands for, pass ",
        Option("columns", {"count": header}),
        ", in whole numbers",
    )


def _sample(table: Table, header: str) -> list[str]:
    """A column's first hundred distinct cells that are filled."""
    values: Iterable[Any] = table.values(header)
    with suppress(TypeError):  # unless it holds lists
        values = dict.fromkeys(values)
    cells = (str(to_cell(value)) for value in values)
    return list(islice((cell for cell in cells if fold(cell) not in MISSING), 100))


def _bounds(values: NDArray, time: NDArray) -> bool:
    """Whether values keep to one side of the times, as they hardly would in another order.

    Row numbers and the times in another unit do so too, and are no bounds.
    """
    seen = np.isfinite(values) & np.isfinite(time) & (time > 0)
    values, time = values[seen], time[seen]
    if len(time) < 3 or values.min() < 0 or (np.diff(values) == 1).all():
        return False
    if np.allclose(values, time * (values.max() / time.max()), rtol=0.02, atol=0):
        return False
    if (values >= time).all() and (values == time).any():
        values, time = time, values
    if not (values <= time).all():
        return False
    # Deal the times out again, to the largest value first.
    large_enough = len(time) - np.searchsorted(np.sort(time), np.sort(values)[::-1])
    dealt = np.arange(len(time))
    return np.log((large_enough - dealt) / (len(time) - dealt)).sum() < np.log(_BY_CHANCE)


def plain_numbers(table: Table, column: str) -> NDArray | None:
    """A column's numbers, with NaN for a blank; or None if it holds anything else."""
    try:
        numbers = table.numbers(column)
    except InputError:  # the decimal mark is open, which only matters to whoever uses it
        return None
    if not (blank := np.flatnonzero(np.isnan(numbers)).tolist()):
        return numbers
    cells = table.cells(column)
    others = {cells[i] for i in blank}
    some = others <= {""} or not np.isnan(numbers).all()
    return numbers if some and all(fold(cell) in MISSING for cell in others) else None
