"""What every kind of data offers to the models, the exact posteriors and the checks."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from operator import add
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from shockbayes import wording
from shockbayes.circuits.program import Integrals, LikelihoodFactors
from shockbayes.errors import InputError, Option
from shockbayes.evidence.comparisons import Comparison
from shockbayes.hazards.draws import HazardDraws
from shockbayes.hazards.family import Family, all_powers
from shockbayes.inputs.conditions import Conditions, Laws
from shockbayes.inputs.notices import Notes
from shockbayes.systems.load_sharing import Sharing
from shockbayes.systems.system import System

if TYPE_CHECKING:
    from shockbayes.evidence.records import LifeRecords

P = TypeVar("P", bound=LikelihoodFactors)

_MOST_BATCHED = 64  # with more conditions, a point at a time is quicker
_MOST_AGES = 4_000_000


class Description(NamedTuple):
    """Some data as a report shows them."""

    title: str
    about: str
    """A sentence or two that sum them up."""
    table: pd.DataFrame


@dataclass(frozen=True, eq=False)
class Evidence:
    """Checked data, as a likelihood in terms of the rates `rate_names`.

    The likelihood is the product of the `factors`, which the kernels and the closed form both read.
    The methods from `from_given` to `survivors` are how a kind of data answers for itself. Code
    outside this package calls those, and never asks which subclass it holds.
    """

    layout: ClassVar[str] = ""
    """The layout in `inputs.recognition` of a kind of table that has a reader of its own."""
    columns: ClassVar[Mapping[str, str]] = {}
    """For any other table, each header and its type in `inputs.plain_tables`."""
    has_records: ClassVar[bool] = False
    """Whether a fit stores, scores and simulates its rows. If not, they count as prior data."""
    gives_time_scale: ClassVar[bool] = True
    """Whether its times can scale a default prior even for the rates that it says nothing of."""

    rate_names: tuple[str, ...]
    factors: LikelihoodFactors
    first_arrivals: bool
    """Whether every circuit is from `first_arrival`."""
    system: System | None = field(default=None, kw_only=True)
    """The system whose shocks have these rates."""
    sharing: Sharing | None = field(default=None, kw_only=True)
    """In place of a system, the way in which parts with these rates share a load."""
    given: Mapping[str, Any] = field(default_factory=dict, kw_only=True)
    """The arguments of `from_given`, as the plain values that a saved result keeps."""
    integrals: Integrals = field(default_factory=Integrals.none, kw_only=True)
    """Further factors, for failures at some time in an interval."""
    count: NDArray | None = field(default=None, kw_only=True)
    """How many records each of the factors' own stands for, if not one. Their powers include it."""
    conditions: Conditions | None = field(default=None, kw_only=True)
    """Each row's covariates and group. Rows then share their rates only where these are equal."""
    unused: tuple[str, ...] = field(default=(), kw_only=True)
    """The headers of the user's table that were not read."""
    notes: Notes = field(default_factory=Notes, kw_only=True)
    """The unit that the user's table states, and what its reader assumed."""

    def __len__(self) -> int:
        return self.factors.records if self.count is None else int(self.count.sum())

    @classmethod
    def from_given(cls, system: System, **given: Any) -> "Evidence":
        """Build these data from plain values, which are a table's `columns` or a stored `given`."""
        raise NotImplementedError(f"{cls.__name__} must define from_given.")

    @classmethod
    def from_table(cls, table: pd.DataFrame, system: System, laws: Laws | None) -> "Evidence":
        """Build these data from a table in their standard columns."""
        if laws:
            raise InputError(
                f"{cls.noun()} have no covariates: leave out ",
                Option("covariates"),
                " and ",
                Option("by"),
                ".",
            )
        return cls.from_given(system, **{name: table[name].tolist() for name in cls.columns})

    @classmethod
    def noun(cls) -> str:
        """What to call these data in a sentence, such as "sensor readings"."""
        return " ".join(re.findall("[A-Z][a-z]*", cls.__name__)).lower()

    def describe(self, time_unit: str | None) -> Description:
        """The title, summary and table that an answer and a report show."""
        table = pd.DataFrame({name: self.given[name] for name in self.columns})
        return Description(self.noun().capitalize(), f"{wording.counted(len(self), 'row')}.", table)

    def compare(
        self, hazards: HazardDraws, setting: NDArray | int, rng: np.random.Generator
    ) -> list[Comparison] | None:
        """Its counts beside those simulated from each draw, or None if it is not checked.

        The `hazards` are ``(draw, setting)``, and each row has the rates of its `setting`. Any
        `life_data` are compared separately.
        """
        return None if len(self) else []

    def unchecked_as(self, name: str) -> str:
        """The phrase with which `check_model` says that it has not checked these data."""
        return f"the data named {name!r}"

    def prior_caveat(self, default_rates: Collection[str]) -> str:
        """A warning, if the default prior of these rates may mislead with no other table."""
        return ""

    @property
    def life_data(self) -> "LifeRecords | None":
        """The times to failure in these data, for the checks and plots that go by age."""
        return None

    def survivors(self) -> tuple[int, pd.DataFrame] | None:
        """How many units still work, and a table of them that `reliability.forecast` takes."""
        return None

    @property
    def is_table(self) -> bool:
        """Whether a user gives these data as a table, and not as the arguments of a model."""
        return bool(self.has_records or self.columns)

    @property
    def log_constant(self) -> float:
        """The term of `log_likelihood` that the factors leave out."""
        return 0.0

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
        return self.factors.time

    @property
    def constant_rates(self) -> set[str]:
        """The rates for which this likelihood holds only if their shocks are exponential."""
        return set()

    @property
    def most_events(self) -> float:
        """A high guess at how many shocks have occurred in all."""
        factors, rates = self._seen, len(self.rate_names)
        struck = [len({node[0] % rates for node in circuit.nodes}) for circuit in factors.circuits]
        return float(np.array(struck, float)[factors.which] @ factors.repeats)

    @property
    def _seen(self) -> LikelihoodFactors:
        """Each circuit of what was observed, once for all its cells."""
        factors = LikelihoodFactors.joined(self.factors, self.integrals)
        return factors.only((factors.repeats > 0) & (factors.cell == 0))

    def longest_sojourn(self, name: str) -> float:
        """The longest that a shock at this rate was waited for, or zero if it never was."""
        at, factors, size = self.rate_names.index(name), self.factors, len(self.rate_names)
        applies = [
            any(circuit.spared[at::size]) or any(node[0] % size == at for node in circuit.nodes)
            for circuit in factors.circuits
        ]
        return float(factors.time[np.array(applies, bool)[factors.which]].max(initial=0))

    @cached_property
    def oldest(self) -> float:
        """The greatest of the `ages`."""
        return float(self.ages.max(initial=0))

    def proves(self, name: str) -> bool:
        """Whether these data are impossible if that rate is zero."""
        absent, factors = self.rate_names.index(name), self._seen
        for which in np.unique(factors.which):
            value = [False, True]
            for rate, later, earlier, fatal in factors.circuits[which].nodes:
                other = rate % len(self.rate_names) != absent
                value.append(value[later] or (other and (value[earlier] or value[fatal])))
            if not value[-1]:
                return True
        return False

    @cached_property
    def program(self) -> NDArray:
        """The kernel's array for one value a record."""
        return self.factors.program(len(self.rate_names))

    @cached_property
    def factor_program(self) -> NDArray:
        """The kernel's array for one value a factor, each with parameters of its own."""
        apart = replace(self.factors, record=np.arange(len(self.factors.record)), start=np.zeros(1))
        return apart.program(len(self.rate_names))

    @cached_property
    def cells(self) -> NDArray:
        """What `evaluate_families` needs of each factor."""
        factors = self.factors
        return np.column_stack([factors.record, np.log(factors.time), factors.log_ratio])

    def summed_program(self, *, exponential: bool) -> NDArray:
        """The kernel's array for the `total`."""
        rates, linear = len(self.rate_names), self.first_arrivals
        if self.conditions:
            empty = np.array([not circuit.nodes for circuit in self.factors.circuits], bool)
            linear = exponential & (empty | linear)[self.factors.which]
            return _by_condition(self.factors, self.conditions, linear).program(rates)
        return self.factors.summed(rates, exponential=exponential, first_arrivals=linear)

    @cached_property
    def integral_program(self) -> NDArray:
        """The array for the integrals' kernel."""
        return self.integrals.program(len(self.rate_names))

    @cached_property
    def total(self) -> "Evidence":
        """All as one record, for parameters that they share; or one for each distinct condition."""
        factors = _by_condition(self.factors, self.conditions)
        integrals = replace(
            _by_condition(self.integrals, self.conditions), size=factors.records or 1
        )
        return Evidence(self.rate_names, factors, self.first_arrivals, integrals=integrals)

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
                (evaluate_families, self.factor_program, self.cells, *tabulated(families))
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
        if all_powers(families) and self._suits_batching:
            each = enumerate(self._batched_for(exponential=plain))
            return reduce(add, (lanes(logs[:, i], shape) for i, lanes in each))
        shapes, total = np.ascontiguousarray(shape)[:, None], self.total.by_row(families)
        values = map(total, np.ascontiguousarray(logs), shapes[:, :0] if plain else shapes)
        return np.fromiter((value.sum() for value in values), float)

    def work(self, *, exponential: bool) -> float:
        """The rough cost of `log_likelihood` at a point, as in `BatchedLikelihood.work`."""
        rates = len(self.rate_names)
        if self._suits_batching:
            return sum(
                lanes.work + 100 * rates * bool(self.conditions)
                for lanes in self._batched_for(exponential=exponential)
            )
        parts = (self.total.factors, 4), (self.total.integrals, 60)  # for want of lanes
        sizes = (
            (len(p.circuits[i].nodes) + 3 * rates) * slow for p, slow in parts for i in p.which
        )
        return 20_000.0 + sum(sizes)

    @cached_property
    def _suits_batching(self) -> bool:
        """Whether it is a product of circuits, each at one time, under few conditions."""
        if self.conditions and len(self.conditions.distinct) > _MOST_BATCHED:
            return False
        return not (self.integrated or (self.factors.spans | (self.factors.repeats < 0)).any())

    def _batched_for(self, *, exponential: bool) -> list[Any]:
        """For each distinct condition."""
        from shockbayes.circuits.batched import BatchedLikelihood

        if exponential not in self._batched:
            kind = {"exponential": exponential, "first_arrivals": self.first_arrivals}
            parts = [self.factors]
            if self.conditions:
                under = self.conditions.which[self.factors.record]
                parts = [self.factors.only(under == i) for i in np.unique(under)]
            self._batched[exponential] = [
                BatchedLikelihood(own, len(self.rate_names), **kind) for own in parts
            ]
        return self._batched[exponential]

    @cached_property
    def _batched(self) -> dict[bool, Any]:
        return {}


def _by_condition(factors: P, conditions: Conditions | None, linear: NDArray | bool = False) -> P:
    """`LikelihoodFactors.merged`, with a record for each distinct condition."""
    if conditions is None:
        return factors.merged()
    size = len(factors.circuits) or 1
    pairs = conditions.which[factors.record] * size + factors.which
    pairs, own = np.unique(pairs, return_inverse=True)
    apart = tuple(factors.circuits[i] for i in pairs % size)
    merged = replace(factors, circuits=apart, which=own).merged(linear)
    record, which = np.divmod(pairs[merged.which], size)
    return replace(merged, circuits=factors.circuits, which=which, record=record)


def counted(count: NDArray) -> NDArray | None:
    """A table's counts as `Evidence` keeps them."""
    return None if (count == 1).all() else count


def unit_ages(time: NDArray, count: NDArray) -> NDArray:
    """The positive times, each as often as it counts. They only set scales, so many are thinned."""
    return np.repeat(time, -(-count // (1 + count.sum() // _MOST_AGES)) * (time > 0))
