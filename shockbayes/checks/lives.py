"""Tables of any kind of record as plain arrays, and the survival curves that they hold."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from shockbayes.circuits.circuit import Status


def has_lives(records: Any) -> bool:
    """Whether these are autopsies or lifetimes, with some time in them."""
    return (hasattr(records, "findings") or hasattr(records, "lifetimes")) and len(records.ages) > 0


@dataclass(frozen=True, eq=False)
class Lives:
    """Rows of the real table, whose `table` is 0, and of simulated ones.

    The times are ``(row, column)``. Autopsies have one column, and lifetimes one for each part. A
    failure came after `lower` and by `upper`; a known time and a survivor's are both of those.
    """

    table: NDArray
    setting: NDArray
    """Which conditions a row was in. Rows in the same have the same rates."""
    count: NDArray
    entry: NDArray
    lower: NDArray
    upper: NDArray
    failed: NDArray
    life: NDArray
    """When a simulated failure came, though its record may not say."""
    inspected: NDArray
    """In how many of a row's units any part was looked at."""
    dead: NDArray
    unknown: NDArray
    """Like `dead`, it is ``(row, part)``."""
    ageing: NDArray
    """Whether `dead` is as at `upper`, and not as at the failure."""

    @classmethod
    def of(cls, records: Any, setting: NDArray | int) -> Self:
        """The real table."""
        if (seen := getattr(records, "findings", None)) is None:
            seen = records.lifetimes
            lower, upper, failed = seen.lower, seen.time, seen.event
            dead = unknown = np.zeros((len(upper), 0), bool)
            ageing = np.zeros(len(upper), bool)
        else:
            lower, upper = seen.lower[:, None], seen.time[:, None]
            failed, ageing = ~seen.have(Status.WORKING)[:, None], seen.have(Status.FOUND_FAILED)
            names = seen.system.components
            sets = [
                [[n in p.failed for n in names], [n in p.unknown for n in names]]
                for p in seen.patterns
            ]
            dead, unknown = np.array(sets, bool)[seen.which].swapaxes(0, 1)
        lower, upper = (np.maximum(x, seen.entry[:, None]) for x in (lower, upper))
        times, parts = (lower, upper, failed, upper), (dead, unknown, ageing)
        inspected = seen.count * ~unknown.all(axis=1)
        setting = np.broadcast_to(setting, len(upper))
        return cls(0 * setting, setting, seen.count, seen.entry, *times, inspected, *parts)

    @classmethod
    def joined(cls, *parts: Self) -> Self:
        """All these rows."""
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def __getitem__(self, rows: Any) -> Self:
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        return type(self)(*(array.take(rows, axis=0) for array in vars(self).values()))

    def __len__(self) -> int:
        return len(self.table)

    def recounted(self, count: NDArray) -> Self:
        """The real table with other counts, and without the rows that then have none."""
        return replace(self, count=count, inspected=count * (self.inspected > 0))[count > 0]

    def column(self, at: int) -> Self:
        """One part's own lives."""
        return replace(self, **{name: getattr(self, name)[:, [at]] for name in _TIMES})

    def stages(self, *, restart: bool) -> Iterator[Self]:
        """Lifetimes as autopsies: of each unit's first failure, then of its next, and so on.

        The parts that a failure shows dead are those that went with it, as far as the times can
        tell. If the clocks `restart`, ages are the time since the failure before.
        """
        rest, left = self, np.ones(self.failed.shape, bool)
        left &= (self.upper > self.entry[:, None])[self.table == 0].any(axis=0)  # ever observed
        while len(rest := rest[going := left.any(axis=1)]):
            left, start = left[going], rest.entry[:, None]
            lower = np.maximum(_least(rest.lower, left), start)
            upper, life = (_least(x, left & rest.failed) for x in (rest.upper, rest.life))
            lost = _least(rest.upper, left & ~rest.failed)
            failed = (upper < np.inf) & ((lost > lower) | (lost >= upper))
            upper, dead = np.where(failed, upper, lower), left & rest.failed & failed
            dead &= (rest.upper <= upper) | (rest.lower < upper - 1e-6 * (upper - lower))
            times = lower, upper, np.where(failed, np.maximum(life, lower), upper)
            lower, end, life = (time - start * restart for time in times)
            yield replace(
                rest,
                entry=rest.entry * (not restart),
                lower=lower,
                upper=end,
                failed=failed,
                life=life,
                inspected=rest.count * failed[:, 0],
                dead=dead,
                unknown=np.zeros_like(dead),
            )
            rest, left = replace(rest, entry=upper[:, 0]), left & ~dead & failed


_TIMES = ("lower", "upper", "failed", "life")


def _least(values: NDArray, among: NDArray) -> NDArray:
    """Of each row, as a column. NumPy is slow along a short axis."""
    return np.where(among, values, np.inf).T.copy().min(axis=0)[:, None]
