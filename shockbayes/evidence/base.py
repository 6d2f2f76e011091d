"""What every kind of data offers to the models, the exact posteriors and the checks."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from operator import add
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from shockbayes.circuits.program import Integrals, Pieces
from shockbayes.errors import TooLargeError
from shockbayes.hazards.draws import HazardDraws
from shockbayes.hazards.family import Family, all_powers
from shockbayes.inputs.conditions import Conditions
from shockbayes.inputs.notices import Notes
from shockbayes.inputs.table import STORED

P = TypeVar("P", bound=Pieces)

_MOST_LANED = 64  # with more conditions, a point at a time is quicker
_MOST_STORED, _MOST_AGES, _MOST_UNITS = 100_000, 4_000_000, 20_000_000


@dataclass(frozen=True, eq=False)
class Evidence:
    """Checked data, as a likelihood in terms of the rates `rate_names`.

    Its `pieces` are all that a kind of data has to supply. The kernels run them, and the closed
    form reads its terms from them.
    """

    rate_names: tuple[str, ...]
    pieces: Pieces
    first_arrivals: bool
    """Whether every circuit is from `first_arrival`."""
    integrals: Integrals = field(default_factory=Integrals.none, kw_only=True)
    """Further factors, for failures at some time in an interval."""
    count: NDArray | None = field(default=None, kw_only=True)
    """How many records each of the pieces' own stands for, if not one. Their powers include it."""
    conditions: Conditions | None = field(default=None, kw_only=True)
    """Each row's covariates and group. Rows then share their rates only where these are equal."""
    unused: tuple[str, ...] = field(default=(), kw_only=True)
    """The headers of the user's table that were not read."""
    notes: Notes = field(default_factory=Notes, kw_only=True)
    """The unit that the user's table states, and what its reader assumed."""

    def __len__(self) -> int:
        return self.pieces.records if self.count is None else int(self.count.sum())

    @property
    def integrated(self) -> bool:
        """Whether there are any integrals."""
        return len(self.integrals.which) > 0

    @property
    def units(self) -> Self:
        """With a row for each record."""
        return self

    @property
    def ages(self) -> NDArray:
        """How long each record was observed, if at all."""
        return self.pieces.time

    @property
    def constant_rates(self) -> set[str]:
        """The rates for which this likelihood holds only if their shocks are exponential."""
        return set()

    @property
    def most_events(self) -> float:
        """A high guess at how many shocks have occurred in all."""
        pieces, rates = self._seen, len(self.rate_names)
        struck = [len({node[0] % rates for node in circuit.nodes}) for circuit in pieces.circuits]
        return float(np.array(struck, float)[pieces.which] @ pieces.repeats)

    @property
    def _seen(self) -> Pieces:
        """Each circuit of what was observed, once for all its cells."""
        pieces = Pieces.joined(self.pieces, self.integrals)
        return pieces.only((pieces.repeats > 0) & (pieces.cell == 0))

    def longest_stay(self, name: str) -> float:
        """The longest that a shock at this rate was waited for, or zero if it never was."""
        return self._oldest

    @cached_property
    def _oldest(self) -> float:
        return float(self.ages.max(initial=0))

    def proves(self, name: str) -> bool:
        """Whether these data are impossible if that rate is zero."""
        absent, pieces = self.rate_names.index(name), self._seen
        for which in np.unique(pieces.which):
            value = [False, True]
            for rate, later, earlier, fatal in pieces.circuits[which].nodes:
                other = rate % len(self.rate_names) != absent
                value.append(value[later] or (other and (value[earlier] or value[fatal])))
            if not value[-1]:
                return True
        return False

    @cached_property
    def program(self) -> NDArray:
        """The kernel's array for one value a record."""
        return self.pieces.program(len(self.rate_names))

    @cached_property
    def piece_program(self) -> NDArray:
        """The kernel's array for one value a piece, each with parameters of its own."""
        apart = replace(self.pieces, record=np.arange(len(self.pieces.record)), start=np.zeros(1))
        return apart.program(len(self.rate_names))

    @cached_property
    def cells(self) -> NDArray:
        """What `evaluate_families` needs of each piece."""
        pieces = self.pieces
        return np.column_stack([pieces.record, np.log(pieces.time), pieces.log_ratio])

    def summed_program(self, *, exponential: bool) -> NDArray:
        """The kernel's array for the `total`."""
        rates, linear = len(self.rate_names), self.first_arrivals
        if self.conditions:
            empty = np.array([not circuit.nodes for circuit in self.pieces.circuits], bool)
            linear = exponential & (empty | linear)[self.pieces.which]
            return _by_condition(self.pieces, self.conditions, linear).program(rates)
        return self.pieces.summed(rates, exponential=exponential, first_arrivals=linear)

    @cached_property
    def integral_program(self) -> NDArray:
        """The array for the integrals' kernel."""
        return self.integrals.program(len(self.rate_names))

    @cached_property
    def total(self) -> "Evidence":
        """All as one record, for parameters that they share; or one for each distinct condition."""
        pieces = _by_condition(self.pieces, self.conditions)
        integrals = replace(
            _by_condition(self.integrals, self.conditions), size=pieces.records or 1
        )
        return Evidence(self.rate_names, pieces, self.first_arrivals, integrals=integrals)

    def pointwise(self, log_rate: NDArray, shape: NDArray, families: Sequence[Family]) -> NDArray:
        """Each record's log-likelihood at one point, given as `kernel.evaluate` takes it.

        With `conditions`, `log_rate` has a row for each distinct one.
        """
        log_rate = log_rate[self.conditions.which] if self.conditions else log_rate
        logs = self.by_row(families)(*map(np.ascontiguousarray, (log_rate, shape)))
        return logs if self.count is None else np.repeat(logs / self.count, self.count)

    def by_row(self, families: Sequence[Family]) -> Callable[[NDArray, NDArray], NDArray]:
        """The function from a point to each row's log-likelihood, times its count."""
        from shockbayes.circuits.kernel import evaluate  # numba is slow to import
        from shockbayes.hazards.tables import tabulated

        kernels: list[tuple[Any, ...]] = []
        if all_powers(families):
            kernels.append((evaluate, self.program))
        else:
            from shockbayes.circuits.matched import evaluate_families

            kernels.append(
                (evaluate_families, self.piece_program, self.cells, *tabulated(families))
            )
        if self.integrated:
            from shockbayes.circuits.integrals import integrate

            kernels.append((integrate, self.integral_program, *tabulated(families)))
        no_gradient = np.empty(0)
        return lambda *point: reduce(add, (run(*point, no_gradient, *x)[0] for run, *x in kernels))

    def log_likelihood(
        self, log_rate: NDArray, shape: NDArray, families: Sequence[Family]
    ) -> NDArray:
        """The total at each of many points, which are ``(point, rate_name)``.

        With `conditions`, `log_rate` is ``(point, condition, rate_name)``.
        """
        plain = all_powers(families) and not any(family.has_shape for family in families)
        logs = log_rate if self.conditions else log_rate[:, None]
        if all_powers(families) and self._suits_lanes:
            each = enumerate(self._lanes_for(exponential=plain))
            return reduce(add, (lanes(logs[:, i], shape) for i, lanes in each))
        shapes, total = np.ascontiguousarray(shape)[:, None], self.total.by_row(families)
        values = map(total, np.ascontiguousarray(logs), shapes[:, :0] if plain else shapes)
        return np.fromiter((value.sum() for value in values), float)

    def work(self, *, exponential: bool) -> float:
        """Roughly the cost of `log_likelihood` at a point, in the units of `Lanes.work`."""
        rates = len(self.rate_names)
        if self._suits_lanes:
            return sum(
                lanes.work + 100 * rates * bool(self.conditions)
                for lanes in self._lanes_for(exponential=exponential)
            )
        parts = (self.total.pieces, 4), (self.total.integrals, 60)  # for want of lanes
        sizes = (
            (len(p.circuits[i].nodes) + 3 * rates) * slow for p, slow in parts for i in p.which
        )
        return 20_000.0 + sum(sizes)

    @cached_property
    def _suits_lanes(self) -> bool:
        """Whether it is a product of circuits, each at one time, under few conditions."""
        if self.conditions and len(self.conditions.distinct) > _MOST_LANED:
            return False
        return not (self.integrated or (self.pieces.spans | (self.pieces.repeats < 0)).any())

    def _lanes_for(self, *, exponential: bool) -> list[Any]:
        """For each distinct condition."""
        from shockbayes.circuits.lanes import Lanes

        if exponential not in self._lanes:
            kind = {"exponential": exponential, "first_arrivals": self.first_arrivals}
            parts = [self.pieces]
            if self.conditions:
                under = self.conditions.which[self.pieces.record]
                parts = [self.pieces.only(under == i) for i in np.unique(under)]
            self._lanes[exponential] = [Lanes(own, len(self.rate_names), **kind) for own in parts]
        return self._lanes[exponential]

    @cached_property
    def _lanes(self) -> dict[bool, Any]:
        return {}


@dataclass(frozen=True, eq=False)
class Records(Evidence, ABC):
    """Evidence that is a table, which `fit` stores and `sample_predictive` draws again."""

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

    @abstractmethod
    def expanded(self) -> Self:
        """What `units` keeps."""

    @abstractmethod
    def table(self) -> pd.DataFrame:
        """The rows in their standard columns."""

    @abstractmethod
    def simulate(
        self, hazards: HazardDraws, censor_at: NDArray, rng: Any, *, watched: bool = False
    ) -> pd.DataFrame:
        """A table with a record for each draw, which enter and are inspected as these in turn.

        If `watched`, every failure has its own time.
        """

    @abstractmethod
    def like(self, table: pd.DataFrame) -> "Records":
        """A simulated table of as many records, checked and observed as these were."""


def _by_condition(pieces: P, conditions: Conditions | None, linear: NDArray | bool = False) -> P:
    """`Pieces.merged`, with a record for each distinct condition."""
    if conditions is None:
        return pieces.merged()
    size = len(pieces.circuits) or 1
    pairs = conditions.which[pieces.record] * size + pieces.which
    pairs, own = np.unique(pairs, return_inverse=True)
    apart = tuple(pieces.circuits[i] for i in pairs % size)
    merged = replace(pieces, circuits=apart, which=own).merged(linear)
    record, which = np.divmod(pairs[merged.which], size)
    return replace(merged, circuits=pieces.circuits, which=which, record=record)


def counted(count: NDArray) -> NDArray | None:
    """A table's counts as `Evidence` keeps them."""
    return None if (count == 1).all() else count


def unit_ages(time: NDArray, count: NDArray) -> NDArray:
    """The positive times, each as often as it counts. They only set scales, so many are thinned."""
    return np.repeat(time, -(-count // (1 + count.sum() // _MOST_AGES)) * (time > 0))
