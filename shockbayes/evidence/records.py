"""Evidence that is a table of records, and the times to failure that most such tables hold."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from shockbayes.errors import TooLargeError
from shockbayes.evidence.base import Description, Evidence
from shockbayes.evidence.comparisons import Comparison
from shockbayes.hazards.draws import HazardDraws
from shockbayes.hazards.family import Family
from shockbayes.inputs.table import STORED
from shockbayes.systems.system import System, same_system, wiring

MOST_MODES = 8
"""How many failure modes of one table get a curve."""

_MOST_STORED, _MOST_UNITS = 100_000, 20_000_000


@dataclass(frozen=True, eq=False)
class Records(Evidence, ABC):
    """Evidence that is a table, which `fit` stores and `sample_predictive` draws again."""

    has_records = True
    uses_structure = False
    """Whether the likelihood depends on how the parts are connected."""

    @cached_property
    def units(self) -> Self:
        """With a row for each record."""
        if self.count is None:
            return self
        if len(self) > _MOST_UNITS:
            raise TooLargeError(
                f"the counts add up to {len(self):,} records, and this needs a row for each, of "
                f"which the limit is {_MOST_UNITS:,}: use it on a part of the fleet."
            )
        return self.expanded()

    def stored(self) -> pd.DataFrame:
        """A fit's table. It has a row for each record, but a large fleet keeps its counts."""
        return (self.units if len(self) <= _MOST_STORED else self).full_table()

    def full_table(self) -> pd.DataFrame:
        """The `table`, and the columns of any conditions."""
        table = self.table().assign(**self.columns_for(1))
        table.attrs[STORED] = True
        return table

    def columns_for(self, tables: int) -> dict[str, NDArray]:
        """Those of the conditions, for so many copies of the rows, one below the other."""
        given = self.conditions.table().items() if self.conditions else ()
        return {str(name): np.tile(column.to_numpy(), tables) for name, column in given}

    def model_name(self, families: Sequence[Family]) -> str:
        """What the parameters mean, in the words that a fit stores."""
        words = ["limited " * family.limited + family.name for family in families]
        if len(set(words)) == 1:
            return words[0]
        pairs = zip(self.rate_names, words, strict=True)
        return "/".join(sorted(f"{family}({name})" for name, family in pairs))

    def is_of(self, system: System, *, structure: bool) -> bool:
        """Whether a fit of that system is a fit of this one. The `structure` may be disregarded."""
        if self.system is None or self.system == system:
            return True
        return same_system(self.system, system, structure=structure and self.uses_structure)

    @abstractmethod
    def outcomes(self, stored: pd.DataFrame) -> Mapping[str, tuple[NDArray, NDArray] | None]:
        """The columns of the `stored` table that are random, and so are predicted.

        A column of times says which rows are failures, and which are failures or survivors of a
        known age. A column that cannot be censored has None.
        """

    @abstractmethod
    def expanded(self) -> Self:
        """What `units` keeps."""

    @abstractmethod
    def table(self) -> pd.DataFrame:
        """The rows in their standard columns."""

    @abstractmethod
    def simulate(self, hazards: HazardDraws, censor_at: NDArray, rng: Any) -> pd.DataFrame:
        """A table with a record for each draw, which enter and are inspected as these in turn."""

    @abstractmethod
    def like(self, table: pd.DataFrame) -> "Records":
        """A simulated table of as many records, checked and observed as these were."""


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
    def observed(
        cls,
        count: NDArray,
        entry: NDArray,
        times: tuple[NDArray, NDArray, NDArray],
        found: tuple[NDArray, NDArray, NDArray] | None = None,
    ) -> Self:
        """A real table, from `lower`, `upper` and `failed`; and `dead`, `unknown` and `ageing`."""
        no_parts, zeros = np.zeros((len(count), 0), bool), np.zeros(len(count), int)
        found = found or (no_parts, no_parts, zeros > 0)
        lower, upper = (np.maximum(time, entry[:, None]) for time in times[:2])
        inspected = count * ~found[1].all(axis=1)
        return cls(zeros, zeros, count, entry, lower, upper, times[2], upper, inspected, *found)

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


class FailureMode(NamedTuple):
    """Something that fails, such as the system or a part, with the records of its survival."""

    title: str
    family: Family
    lives: Lives
    share: NDArray
    """The share of each row's failure that is due to this mode."""
    hazard: Callable[[NDArray], NDArray]
    """Its cumulative hazard, from that of each rate as ``(rate_name, case)``."""
    clock: str = "time"


@dataclass(frozen=True, eq=False)
class LifeRecords(Records):
    """Records of times to failure.

    The checks simulate tables of the same design, and compare them with the real one by age and by
    part. These methods say how such a table arises, and which lives in it are worth comparing. By
    default, parts fail by the shocks of `system`, and each record has one life.
    """

    @property
    def life_data(self) -> Self | None:
        """These records, unless no unit was observed for any time."""
        return self if len(self.ages) else None

    def compare(
        self, hazards: HazardDraws, setting: NDArray | int, rng: np.random.Generator
    ) -> list[Comparison]:
        """There are no counts apart from the `life_data`."""
        return []

    @property
    @abstractmethod
    def parts(self) -> tuple[str, ...]:
        """The components, in the order of the arrays."""

    @property
    @abstractmethod
    def lives(self) -> Lives:
        """The real table, with every row in setting 0."""

    @property
    def has_hidden_failures(self) -> bool:
        """Whether a part can fail without ending a recorded life."""
        return False

    @property
    def draws_per_unit(self) -> int:
        """How many random times it takes to simulate one unit."""
        return len(wiring(self.system).shocks)

    def first_hazards(self, hazards: NDArray) -> NDArray:
        """From the cumulative hazard of each rate, that of each event a new unit can meet."""
        return hazards[list(wiring(self.system).rate_index.values())]

    @abstractmethod
    def draw_lives(
        self, hazards: HazardDraws, entry: NDArray, waits: NDArray, rng: np.random.Generator
    ) -> NDArray:
        """Lives as ``(part, unit)``. The `first_hazards` grow by `waits` until their events."""

    @abstractmethod
    def recorded_lives(self, part_lives: NDArray) -> NDArray:
        """The lives that the table would record of these, as ``(column, unit)``."""

    @abstractmethod
    def system_lives(self, system: System) -> list[NDArray]:
        """The lower and upper bounds of the system's life in each row."""

    def first_failures(self, lives: Lives) -> tuple[str, Lives]:
        """The first recorded failure of each unit with its dead parts, and what to call those."""
        return "failures", lives

    def successive_failures(self, lives: Lives) -> Iterator[Lives]:
        """Each unit's first recorded failure, then its second, as far as they are compared."""
        yield lives

    def part_lives(self, lives: Lives, most: int) -> Iterator[tuple[str, Lives]]:
        """The lives of the parts that fail most, where those can be compared one by one."""
        yield from ()

    def survival_curves(self, lives: Lives) -> dict[str, Lives]:
        """The lives behind each Kaplan-Meier curve, by its title."""
        return {"system": lives}

    @abstractmethod
    def failure_modes(self, lives: Lives, hazards: HazardDraws) -> Iterator[FailureMode]:
        """Those that get a probability plot. The `hazards` are ``(draw, setting)``."""

    def remedy(self, found: Comparison) -> str | None:
        """What to try after a misfit, if the usual advice on shocks and families does not apply."""
        return None

    def _shocks_by_rate(self, part: str) -> NDArray:
        """How many shocks at each rate hit a part."""
        wired = wiring(self.system)
        rates = [wired.rate_index[shock] for shock in wired.hit_by[part]]
        return np.bincount(rates, None, len(self.rate_names))

    def _part_modes(
        self, lives_of: Callable[[int], Lives], shares: Mapping[str, NDArray], hazards: HazardDraws
    ) -> Iterator[FailureMode]:
        """The modes of the parts that have the largest `shares` in the failures."""
        busiest = sorted(shares, key=lambda part: -(self.lives.count @ shares[part]))[:MOST_MODES]
        for at, part in enumerate(self.parts):
            if part in busiest and ((own := lives_of(at)).upper > own.entry[:, None]).any():
                family = hazards.families[wiring(self.system).rate_index[part]]
                hazard = partial(np.matmul, self._shocks_by_rate(part))
                yield FailureMode(part, family, own, shares[part], hazard)

    def _description(self, title: str, about: str, intervals: NDArray) -> Description:
        """With each run of equal rows as one row, since a saved fit has a row for each unit."""
        lives, table = self.lives, self.full_table()
        if vague := np.sum(lives.count @ intervals):
            about += f" Failures known to an interval: {vague:,}."
        if truncated := lives.count @ (lives.entry > 0):
            about += f" Left-truncated: {truncated:,}."
        rows = table.drop(columns="count", errors="ignore")
        count = table["count"].to_numpy() if "count" in table else np.ones(len(table), int)
        repeats = (rows == rows.shift()) | (rows.isna() & rows.shift().isna())
        starts = np.flatnonzero(~repeats.all(axis=1))
        count = np.add.reduceat(count, starts) if len(starts) else count
        rows = rows.iloc[starts]
        return Description(title, about, rows.assign(count=count) if (count != 1).any() else rows)


_TIMES = ("lower", "upper", "failed", "life")


def _least(values: NDArray, among: NDArray) -> NDArray:
    """Of each row, as a column. NumPy is slow along a short axis."""
    return np.where(among, values, np.inf).T.copy().min(axis=0)[:, None]
