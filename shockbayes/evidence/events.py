"""Event counts as evidence on shocks, and their simulator."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import gammaln

from shockbayes import wording
from shockbayes.circuits.circuit import Circuit, first_arrival
from shockbayes.circuits.program import LikelihoodFactors
from shockbayes.errors import InputError, listing
from shockbayes.evidence.base import Description
from shockbayes.evidence.comparisons import MOST_EXPECTED, Comparison, compare_counts, standardised
from shockbayes.evidence.records import Records
from shockbayes.hazards.draws import HazardDraws
from shockbayes.hazards.family import Family
from shockbayes.inputs.conditions import Laws, read_conditions, unused_among
from shockbayes.inputs.events import Events, as_events
from shockbayes.inputs.recognition import COUNTS
from shockbayes.systems.cases import shock_hazards
from shockbayes.systems.common_cause import populations, seen_rates
from shockbayes.systems.simulation import unit_hazards
from shockbayes.systems.system import System, wiring

_MOST_SIMULATED = 1e14  # below the largest count that a table may hold


@dataclass(frozen=True, eq=False)
class EventCounts(Records):
    """Poisson counts. The factors space a row's events evenly, and `constants` has the rest."""

    layout = COUNTS
    gives_time_scale = False

    system: System = field(kw_only=True)
    events: Events
    kind: NDArray
    """Each row's place in `shocks`."""
    shocks: NDArray
    """As ``(kind, multiplicity, rate_name)``: how many shocks fail so many of those watched."""
    constants: NDArray
    """Each row's term of the log-likelihood that does not depend on the rates."""

    @classmethod
    def from_table(cls, table: pd.DataFrame, system: System, laws: Laws | None) -> "EventCounts":
        """Check a table of event counts."""
        return as_event_counts(table, system, laws)

    def describe(self, time_unit: str | None) -> Description:
        """The total count and the total exposure."""
        events = wording.counted(round(self.events.seen.sum(), 6), "event")
        exposure = f"an exposure of {wording.number(self.ages.sum(), 6)} {time_unit or ''}".rstrip()
        about = f"{events} in {wording.counted(len(self), 'population')}, with {exposure} in all."
        return Description("Event counts", about, self.full_table())

    def compare(
        self, hazards: HazardDraws, setting: NDArray | int, rng: np.random.Generator
    ) -> list[Comparison]:
        """For each name: its events of each size, and how far its rows are from their shares."""
        events, found = self.events, []
        rates = hazards.rate.values[:, np.broadcast_to(setting, len(events.name))]
        means = np.minimum(self.expected(rates), MOST_EXPECTED)
        counts = np.concatenate([events.seen[None], rng.poisson(means)])
        for name in dict.fromkeys(events.name.tolist()):
            rows = events.name == name
            own, mean = counts[:, rows], means[:, rows]
            sizes = np.flatnonzero(mean.any(axis=(0, 1)))
            for k in sizes:
                about = f"events of {name}" + f" that failed {k + 1}" * (len(sizes) > 1)
                totals = own[..., k].sum(axis=1), mean[..., k].sum(axis=1).mean()
                found.append(compare_counts("count", about, *totals))
            if rows.sum() > 1:
                found.append(_scatter(name, own.sum(axis=2), mean.sum(axis=2) + 1e-300))
        return found

    def prior_caveat(self, default_rates: Collection[str]) -> str:
        """The default prior may be too low for a size of event that was never seen."""
        own = self.events
        rare = [
            rate
            for name, group in wiring(self.system).groups.items()
            for k, rate in group.rates.items()
            if k > 1 and rate in default_rates
            if not own.seen[(own.name == name) & (own.size == group.size), k - 1 : k].any()
        ]
        return (
            f"No whole group showed an event of {listing(rare)}, so their upper limits rest on the "
            f"default prior, and may be too low. If they matter, give the group a SharesPrior."
        ) * bool(rare)

    def outcomes(self, stored: pd.DataFrame) -> dict[str, None]:
        """The counts, which are never censored."""
        return dict.fromkeys(self.count_columns)

    @property
    def log_constant(self) -> float:
        """The sum of the rows' `constants`."""
        return float(self.constants.sum())

    @property
    def ages(self) -> NDArray:
        """The exposures."""
        return self.events.exposure

    @property
    def count_columns(self) -> list[str]:
        """The headers of the counts."""
        return [f"n{k + 1}" for k in range(self.events.seen.shape[1])]

    @property
    def constant_rates(self) -> set[str]:
        """Those that some row tells of."""
        return set(filter(self.longest_sojourn, self.rate_names))

    def longest_sojourn(self, name: str) -> float:
        """The mean wait for an event. A default scaled to the exposure would bias large counts."""
        return float(self._mean_waits[self.rate_names.index(name)])

    @cached_property
    def _mean_waits(self) -> NDArray:
        tells = self.shocks.sum(axis=1) > 0
        exposure, events = self.events.exposure, self.events.seen.sum(axis=1)
        if self.conditions:  # rates differ between rows, and none may be held back
            waits = np.where(tells[self.kind], (exposure / (events + 1))[:, None], np.inf)
            return np.nan_to_num(waits.min(axis=0, initial=np.inf), posinf=0)
        exposure, events = (
            np.bincount(self.kind, x, len(tells)) @ tells for x in (exposure, events)
        )
        return exposure / (events + 1)

    def by_row(self, families: Sequence[Family]) -> Callable[[NDArray, NDArray], NDArray]:
        """The function from a point to each row's log probability."""
        of_factors = super().by_row(families)
        return lambda *point: of_factors(*point) + self.constants

    def log_likelihood(
        self, log_rate: NDArray, shape: NDArray, families: Sequence[Family]
    ) -> NDArray:
        """The total at each of many points."""
        return super().log_likelihood(log_rate, shape, families) + self.log_constant

    def expected(self, rate: NDArray) -> NDArray:
        """The mean counts as ``(..., row, multiplicity)``, from ``(..., row, rate_name)``."""
        result = np.zeros(rate.shape[:-2] + self.events.seen.shape)
        for kind, shocks in enumerate(self.shocks):
            rows, used = self.kind == kind, shocks.any(axis=0)
            result[..., rows, :] = rate[..., rows, :][..., used] @ shocks[:, used].T
        return result * self.events.exposure[:, None]

    def simulate(self, hazards: HazardDraws, censor_at: Any, rng: Any) -> pd.DataFrame:
        """Whole counts. The exposure ends each row's observation, whatever `censor_at` is."""
        own, tables = self.events, len(hazards) // max(len(self), 1)
        mean = self.expected(hazards.rate.values.reshape(tables, len(self), len(self.rate_names)))
        if not (mean < _MOST_SIMULATED).all():
            raise InputError(
                f"some rates give {mean.max():.2g} events in a row's exposure, too many to "
                f"simulate: check the unit of time, or use a prior that is less vague."
            )
        seen = np.random.default_rng(rng).poisson(mean).reshape(-1, mean.shape[-1])
        name, exposure, size = (np.tile(x, tables) for x in (own.name, own.exposure, own.size))
        return Events(name, exposure, size, seen).table()

    def expanded(self) -> Self:
        """Every row is one record."""
        return self

    def like(self, table: pd.DataFrame) -> "EventCounts":
        """With these counts."""
        seen = table[self.count_columns].to_numpy(float)
        counts = _of_events(replace(self.events, seen=seen), self.system)
        return replace(counts, conditions=self.conditions)

    def table(self) -> pd.DataFrame:
        """The rows in their standard columns."""
        return self.events.table()


def _scatter(name: str, counts: NDArray, means: NDArray) -> Comparison:
    """Pearson's chi-square between the rows, from their counts and each draw's means.

    Each draw has its own shares of the events, to which the real counts and that draw's are held.
    """
    shares = means / means.sum(axis=1, keepdims=True)

    def chi_square(own: NDArray) -> NDArray:
        expected = own.sum(axis=1, keepdims=True) * shares
        return ((own - expected) ** 2 / (expected + 0.1)).sum(axis=1)

    drawn = chi_square(counts[1:])
    scatter = np.append(chi_square(counts[:1]).mean(), drawn)
    score = np.maximum(standardised(np.cbrt(scatter), 0.05), 0)
    about, expected = f"chi-square between the rows of {name}", np.full(len(counts), drawn.mean())
    return Comparison("scatter", about, scatter, expected, score, main=True)


def as_event_counts(events: Any, system: System, laws: Laws | None = None) -> EventCounts:
    """Check an `events` argument."""
    own, others = as_events(events, system, laws)
    conditions = read_conditions(events, laws, np.arange(len(events)), own.exposure)
    counts = _of_events(own, system)
    return replace(counts, conditions=conditions, unused=unused_among(others), notes=own.notes)


def simulate_events(
    system: System,
    rates: Any,
    design: pd.DataFrame,
    *,
    rng: np.random.Generator | int | None = None,
) -> pd.DataFrame:
    """Simulate a table of event counts.

    Parameters
    ----------
    system : System
    rates : mapping or Hazards
        As in `System.reliability`: one value a rate, or one for each row. Those that are counted
        must be constant.
    design : DataFrame
        The columns ``name``, ``exposure`` and perhaps ``group_size`` of `read_events`. Any counts
        are replaced, and other columns are kept.
    rng : Generator or int, optional

    Returns
    -------
    DataFrame
        As from `read_events`.

    See Also
    --------
    sample_predictive : Tables from a model's prior or posterior.

    Examples
    --------
    >>> import pandas as pd
    >>> import shockbayes as sb
    >>> pumps = sb.System(sb.parallel("A", "B")).with_common_cause("pump", ["A", "B"])
    >>> design = pd.DataFrame({"exposure": [1e5, 2e4], "group_size": [2, 1]})
    >>> simulate_events(pumps, {"pump 1 of 2": 1e-4, "pump 2 of 2": 1e-5}, design, rng=1).shape
    (2, 5)
    """
    events, others = as_events(design, system, counted=False)
    counts = _of_events(events, system)
    hazards = unit_hazards(shock_hazards(wiring(system), rates), len(counts))
    each = zip(system.rate_names, hazards.families, strict=True)
    shaped = {name for name, family in each if family.has_shape or family.limited}
    if shaped := shaped & counts.constant_rates:
        raise InputError(
            f"counts are of constant rates: make {listing(sorted(shaped))} exponential."
        )
    kept = {str(c): design[c].array for c in design if str(c).strip() in others}
    return counts.simulate(hazards, None, rng).assign(**kept)


def _of_events(events: Events, system: System) -> EventCounts:
    known, names = populations(wiring(system)), system.rate_names
    kinds: dict[tuple[str, int], int] = {}
    each = zip(events.name.tolist(), events.size.tolist(), strict=True)
    kind = np.array([kinds.setdefault(key, len(kinds)) for key in each], int)
    width = events.seen.shape[1]
    shocks, subsets = np.zeros((len(kinds), width, len(names))), np.ones((len(kinds), width))
    circuits, place = list[Circuit](), np.zeros((len(kinds), 1 + width), int)
    for (name, size), i in kinds.items():
        own = {0: list[int]()}  # the rates of the shocks that fail one given subset
        for k, ways in seen_rates(known[name], size).items():
            own[k] = [names.index(rate) for rate, count in ways.items() for _ in range(count)]
            subsets[i, k - 1] = math.comb(size, k)
            shocks[i, k - 1] = subsets[i, k - 1] * np.bincount(own[k], None, len(names))
        for k, rates in own.items():
            place[i, k] = len(circuits)
            spared = shocks[i].sum(axis=0) - np.bincount(np.array(rates, int), None, len(names))
            circuits.append(first_arrival(rates, spared))
    spells = np.column_stack([np.ones(len(kind)), events.seen])  # one of them ends with no event
    row, end = np.nonzero(spells)
    time = events.exposure / spells.sum(axis=1)
    factors = LikelihoodFactors(
        tuple(circuits), place[kind[row], end], row, spells[row, end], time[row]
    )
    logs = events.seen * np.log(events.exposure[:, None] * subsets[kind]) - gammaln(events.seen + 1)
    return EventCounts(names, factors, True, events, kind, shocks, logs.sum(axis=1), system=system)
