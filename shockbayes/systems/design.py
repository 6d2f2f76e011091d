"""How units are observed: from which ages and at which inspections; and how a table says so."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from shockbayes.errors import InputError, listing

AGES = "ages"
"""The key in the ``attrs`` of a table of ours for its columns that are certainly ages."""

_FUZZ = 1e-9


@dataclass(frozen=True, eq=False)
class Schedule:
    """Inspections at `anchor`, and at each `period` before and after it. Units `watched` need none.

    Each unit has its own two numbers; or, if they are `shared`, each stretch up to an anchor has.
    Arrays by unit repeat as often as needed.
    """

    anchor: NDArray
    period: NDArray
    watched: NDArray
    shared: bool

    @classmethod
    def at(cls, times: NDArray, watched: NDArray) -> Self:
        """Inspections of all units at these rising times."""
        return cls(times, np.diff(times, prepend=0), watched, True)

    @classmethod
    def behind(cls, lower: NDArray, upper: NDArray, failed: NDArray, entry: NDArray) -> Self | None:
        """A schedule that could have given these records, if any is an interval.

        Intervals that never overlap are from one schedule. Otherwise each unit is inspected as
        often as it was last. A survivor does not show how often, so it follows some failure.
        """
        if not (vague := lower < upper).any():
            return None
        model = following(failed)
        starts, ends = lower[vague], upper[vague]
        times = np.unique([*ends, *starts[starts > entry[vague]]])
        times = times[np.diff(times, prepend=0) > _FUZZ * times]
        last = times.searchsorted(ends * (1 - _FUZZ))
        if (times.searchsorted(starts * (1 + _FUZZ)) < last).any():
            return cls(upper, np.where(vague, upper - lower, 1)[model], ~vague[model], False)
        gaps = np.diff(times, prepend=0)
        parts = np.maximum(np.round(gaps / np.append(gaps[1:], gaps[-1])), 1)
        parts[last.clip(0, len(times) - 1)] = 1  # a gap in which none failed is like the next
        return cls(times, gaps / parts, ~vague[model], True)

    def around(self, time: NDArray, entry: NDArray, end: NDArray) -> tuple[NDArray, NDArray]:
        """The bounds that are found for failures at these times, in a study from entry to end."""
        at = np.arange(len(time)) % len(self.anchor)
        if self.shared:
            at = self.anchor.searchsorted(time).clip(0, len(self.anchor) - 1)
        anchor, period = self.anchor[at], self.period[at]
        with np.errstate(over="ignore"):
            steps = np.ceil((time - anchor) / period)
        lower, upper = anchor + (steps - 1) * period, anchor + steps * period
        lower = np.where(lower < _FUZZ * period, 0, np.minimum(lower, np.nextafter(time, 0)))
        watched = np.resize(self.watched, len(time)) | ~np.isfinite(upper)
        lower, upper = np.maximum(lower, entry), np.clip(upper, time, end)
        return np.where(watched, time, lower), np.where(watched, time, upper)


def following(failed: NDArray) -> NDArray:
    """The failure whose way of observation each unit shares: itself, or each in turn."""
    model, failures = np.arange(len(failed)), np.flatnonzero(failed)
    model[~failed] = np.resize(failures, (~failed).sum())
    return model


def bound_columns(
    name: str, prefix: str, lower: NDArray, upper: NDArray, bounded: NDArray, *, always: bool
) -> dict[str, NDArray]:
    """A column of times that is blank in the `bounded` rows, and two of bounds for those."""
    if not (always or bounded.any()):
        return {}
    return {
        name: np.where(bounded, np.nan, upper),
        f"{prefix}lower": np.where(bounded, lower, np.nan),
        f"{prefix}upper": np.where(bounded, upper, np.nan),
    }


def as_table(
    columns: Mapping[str, Any],
    bounds: Mapping[str, NDArray],
    entry: NDArray,
    count: NDArray | None,
    components: Collection[str],
) -> pd.DataFrame:
    """These columns and `bound_columns`, with entries and counts if they say anything."""
    ages = {**bounds, **({"entry": entry} if entry.any() else {})}
    added = [name for name in ages if name == "entry" or name.endswith(("lower", "upper"))]
    added = [name for name in added if name == "entry" or f"{name}_lower" not in ages]
    if clash := [name for name in added if name in components]:
        raise InputError(
            f"these records need the column {listing(clash)}, which is a component: rename that."
        )
    counts = {} if count is None or (count == 1).all() else {"count": count}
    frame = pd.DataFrame({**columns, **ages, **counts})
    frame.attrs |= {AGES: added} if added else {}
    return frame
