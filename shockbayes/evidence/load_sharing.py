"""Lifetimes as evidence on load sharing: the time spent at each rate, and how it ended."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from shockbayes.circuits.circuit import Circuit, first_arrival
from shockbayes.circuits.program import LikelihoodFactors
from shockbayes.errors import (
    InputError,
    Message,
    Option,
    Phrase,
    check_names,
    listing,
    whole_number,
)
from shockbayes.evidence.base import Description, Evidence, counted, unit_ages
from shockbayes.evidence.comparisons import CHECK_THE_PRIOR, Comparison
from shockbayes.evidence.lifetimes import LifetimeRecords
from shockbayes.evidence.records import MOST_MODES, FailureMode, Lives
from shockbayes.hazards.draws import HazardDraws
from shockbayes.hazards.family import Family
from shockbayes.hazards.registry import FAMILIES
from shockbayes.inputs.conditions import Laws
from shockbayes.inputs.lifetimes import Lifetimes, as_lifetimes
from shockbayes.inputs.table import STORED
from shockbayes.parameters import one_number
from shockbayes.systems import simulation
from shockbayes.systems.load_sharing import LikeParts, Pair, Sharing
from shockbayes.systems.structure import as_names

# A sojourn together ends with A's failure, B's, or neither; a sojourn alone with none or a failure.
_PAIR_SOJOURNS = (
    first_arrival([0], [0, 1, 0, 0]),
    first_arrival([1], [1, 0, 0, 0]),
    first_arrival([], [1, 1, 0, 0]),
    first_arrival([], [0, 0, 1, 0]),
    first_arrival([2], [0, 0, 0, 0]),
    first_arrival([], [0, 0, 0, 1]),
    first_arrival([3], [0, 0, 0, 0]),
)
_STATISTICS = ("n", "r", "gamma1", "gamma2", "gamma3")
_FEWEST_NUMBERED = 10  # so many lives are not a unit apart by chance
_GAPS = r"\b(gaps?|spacings?|between|inter ?(arrival|failure)|tbf)\b"
_LABELS = (
    r"unnamed.*|(.* )?(id|serial( no| number)?)|index|no|nr|number|sample|group|batch|lot|unit"
    r"|system|test|run|trial|row|obs|rig|plant|site|year|load|stress|temp(erature)?"
)


@dataclass(frozen=True, eq=False)
class SharedLifetimes(LifetimeRecords):
    """Lifetimes under load sharing. A record has a factor for each stage that it reached."""

    sharing: Sharing = field(kw_only=True)

    def model_name(self, families: Sequence[Family]) -> str:
        """The name of the load-sharing model, whose rates are constant."""
        return self.sharing.name

    @property
    def draws_per_unit(self) -> int:
        """One for each part."""
        return len(self.parts)

    def first_hazards(self, hazards: NDArray) -> NDArray:
        """The only such event is the first failure of any part."""
        return (_parts_at_risk(self.factors.circuits[0]) @ hazards)[None]

    def draw_lives(
        self, hazards: HazardDraws, entry: NDArray, waits: NDArray, rng: np.random.Generator
    ) -> NDArray:
        """What follows the first failure does not depend on when that came."""
        lives = self._lives(hazards.rate.values, rng)
        return entry + waits[0] / self.first_hazards(hazards.rates)[0] + (lives - lives.min(axis=0))

    def successive_failures(self, lives: Lives) -> Iterator[Lives]:
        """All of them, by the time since the failure before."""
        return lives.stages(restart=True)

    def failure_modes(self, lives: Lives, hazards: HazardDraws) -> Iterator[FailureMode]:
        """The sojourn time in each stage, in which the same parts are down."""
        factors = self.factors
        stages = [tuple(_parts_at_risk(circuit)) for circuit in factors.circuits]
        ends = np.array([bool(circuit.nodes) for circuit in factors.circuits])
        for stage in [stage for stage in dict.fromkeys(stages) if any(stage)][:MOST_MODES]:
            own = factors.only(np.array([other == stage for other in stages])[factors.which])
            if len(own.time):
                time, failed = own.time[:, None], ends[own.which]
                seen = Lives.observed(own.repeats, 0 * own.time, (time, time, failed[:, None]))
                name = self.rate_names[int(np.argmax(stage))]
                title = "until the first failure" if stage == stages[0] else name
                family, hazard = FAMILIES["exponential"], partial(np.matmul, stage)
                yield FailureMode(title, family, seen, failed, hazard, "time in this stage")

    def remedy(self, found: Comparison) -> str:
        """Load sharing has no families or shocks to choose from."""
        if found.kind in ("trend", "bend"):
            return Message(
                "Load sharing has constant rates. Try ",
                Phrase("models.marshall_olkin", analyze=Option("kind", "marshall_olkin")),
                " with ",
                Option("family", "weibull", double_quotes=True),
                ".",
            )
        return CHECK_THE_PRIOR

    def expanded(self) -> Any:
        """With a row for each record."""
        return self.like(self.lifetimes.expanded())

    def simulate(self, hazards: HazardDraws, censor_at: NDArray, rng: Any) -> pd.DataFrame:
        """Every component's life. A group that is whole at entry is as good as new."""
        entry = np.resize(self.units.lifetimes.entry, len(hazards))
        lives = zip(self.lifetimes.components, self._lives(hazards.rate.values, rng), strict=True)
        return simulation.lifetime_table({n: entry + life for n, life in lives}, censor_at, entry)

    def _lives(self, rate: NDArray, rng: Any) -> NDArray:
        return self.sharing.lives(rate, rng)


@dataclass(frozen=True, eq=False)
class PairLifetimes(SharedLifetimes):
    """Those of Freund's pair."""

    @classmethod
    def from_table(cls, table: pd.DataFrame, system: Any, laws: Laws | None) -> Evidence:
        """Check a table of two components."""
        return as_pair_lifetimes(table)

    def like(self, table: Any) -> "PairLifetimes":
        """With both components observed."""
        return _as_pair(as_lifetimes(table, self.lifetimes.components))


@dataclass(frozen=True, eq=False)
class LikeLifetimes(SharedLifetimes):
    """Those of like parts."""

    @classmethod
    def from_table(cls, table: pd.DataFrame, system: Any, laws: Laws | None) -> "LikeLifetimes":
        """The columns of a table that a fit stored are known to be parts."""
        if table.attrs.get(STORED):
            return _as_like(as_lifetimes(table, None))
        return as_like_lifetimes(table)

    def remedy(self, found: Comparison) -> str:
        """A misfit in which parts fail shows that they differ."""
        if found.kind in ("trend", "bend", "stage"):
            return super().remedy(found)
        return Message(
            "The parts are not alike. Try ",
            Phrase("models.freund", analyze=Option("kind", "freund")),
            " for a pair, or ",
            Phrase("models.marshall_olkin", analyze=Option("kind", "marshall_olkin")),
            ".",
        )

    def like(self, table: Any) -> "LikeLifetimes":
        """With every part observed."""
        return _as_like(as_lifetimes(table, self.lifetimes.components))

    @cached_property
    def in_order(self) -> bool:
        """Whether the columns are the first failure, the second and so on, rather than parts."""
        lives = np.where(self.lifetimes.event, self.lifetimes.time, np.inf)
        failures = self.lifetimes.count @ self.lifetimes.event.any(axis=1)
        return bool(failures > 1 and (lives == np.sort(lives)).all())

    def _lives(self, rate: NDArray, rng: Any) -> NDArray:
        lives = super()._lives(rate, rng)
        return np.sort(lives, axis=0) if self.in_order else lives


@dataclass(frozen=True, eq=False)
class PairStatistics(Evidence):
    """All that complete pairs say of their rates. Each kind of sojourn has its mean length."""

    @classmethod
    def from_given(cls, system: Any, **given: Any) -> "PairStatistics":
        """Check the statistics."""
        return _as_statistics(given)

    def describe(self, time_unit: str | None) -> Description:
        """The value of each statistic."""
        about = ", ".join(f"{name} = {value}" for name, value in self.given.items())
        return Description("Statistics", about, pd.DataFrame())

    def unchecked_as(self, name: str) -> str:
        """The fit matches its sufficient statistics, so they cannot show a misfit."""
        return "the summary statistics"

    @property
    def ages(self) -> NDArray:
        """The sojourns."""
        return unit_ages(self.factors.time, self.factors.repeats)


def _parts_at_risk(sojourn: Circuit) -> NDArray:
    """How many parts have each rate during a sojourn."""
    failing = [node[0] for node in sojourn.nodes]
    return sojourn.spared + np.bincount(failing, None, len(sojourn.spared))


def sojourns(lifetimes: Lifetimes) -> tuple[NDArray, NDArray]:
    """How long each row had so many parts down, and whether a failure ended that.

    Both are ``(row, stage)``. A stage that was not reached has a sojourn of zero.
    """
    time = np.sort(np.maximum(lifetimes.time - lifetimes.entry[:, None], 0))
    ended = np.arange(time.shape[1]) < lifetimes.event.sum(axis=1, keepdims=True)
    return np.diff(time, prepend=0), ended


def as_pair_lifetimes(table: Any) -> PairLifetimes | PairStatistics:
    """Check a `lifetimes` argument for the Freund model."""
    if isinstance(table, Mapping) and not table.keys().isdisjoint(_STATISTICS):
        return _as_statistics(table)
    return _as_pair(as_lifetimes(table, None))


def as_like_lifetimes(table: Any) -> LikeLifetimes:
    """Check a `lifetimes` argument for like parts. Any column could pass for one more of those."""
    lifetimes = as_lifetimes(table, None)
    words = [" ".join(re.findall(r"[^\W\d_]+|\d+", c.casefold())) for c in lifetimes.components]
    for name, own, time in zip(lifetimes.components, words, lifetimes.time.T, strict=True):
        numbering = len(time) >= _FEWEST_NUMBERED and (np.diff(time) == 1).all()
        if "components" not in table.attrs and (numbering or re.fullmatch(_LABELS, own)):
            raise InputError(
                f"the column {name!r} does not look like a part's lifetimes: drop it, or say which "
                f"columns are the parts ",
                Phrase("with read_lifetimes(table, components)", analyze="by giving a system"),
                ".",
            )
    if all(re.search(_GAPS, own) for own in words[1:]) and (np.diff(lifetimes.time) < 0).any():
        raise InputError(
            f"{listing(lifetimes.components)} seem to be the gaps between failures, but a lifetime "
            f"table counts every time from the start: add them up",
            Phrase(" with .cumsum(axis=1)", command=""),
            "; or, if they are no gaps, rename them.",
        )
    return _as_like(lifetimes)


def _as_pair(lifetimes: Lifetimes) -> PairLifetimes:
    pair, (_, ended) = Pair(lifetimes.components), sojourns(lifetimes)
    first = np.where(lifetimes.event, lifetimes.time, np.inf).argmin(axis=1)
    which = np.column_stack([np.where(ended[:, 0], first, 2), 5 - 2 * first + ended[:, 1]])
    return _records(PairLifetimes, pair, lifetimes, _PAIR_SOJOURNS, which)


def _as_like(lifetimes: Lifetimes) -> LikeLifetimes:
    parts, (_, ended) = LikeParts(lifetimes.components), sojourns(lifetimes)
    stages = np.arange(size := len(parts.components))
    circuits = tuple(
        first_arrival([j] * fails, (stages == j) * (size - j - fails))
        for j in range(size)
        for fails in (0, 1)
    )
    return _records(LikeLifetimes, parts, lifetimes, circuits, 2 * stages + ended)


def _records(
    kind: type,
    sharing: Sharing,
    lifetimes: Lifetimes,
    circuits: tuple[Circuit, ...],
    which: NDArray,
) -> Any:
    """The evidence in which each row's sojourn in each stage has the circuit `which`."""
    _refuse_unfit(lifetimes)
    sojourn, names, count = sojourns(lifetimes)[0], sharing.rate_names, lifetimes.count
    unseen = ~sojourn.any(axis=1)  # such a row needs a factor too, which says nothing
    which[unseen, 0], sojourn[unseen, 0] = len(circuits), 1
    circuits += (first_arrival([], [0] * len(names)),)
    at = np.nonzero(sojourn)
    factors = LikelihoodFactors(
        circuits, which[at], at[0], np.ones(len(at[0])), sojourn[at]
    ).weighted(count)
    return kind(
        names,
        factors,
        True,
        lifetimes=lifetimes,
        sharing=sharing,
        count=counted(count),
        notes=lifetimes.notes,
    )


def _as_statistics(given: Mapping[str, Any]) -> PairStatistics:
    check_names(given.keys() - {"components"}, _STATISTICS, "statistic", "the summary")
    pair = Pair(as_names(given.get("components", ("X", "Y")), "components"))
    n, r = whole_number(given["n"], "n", 1), whole_number(given["r"], "r", 0)
    if r > n:
        raise InputError(f"r is {r}, but it counts those of the n = {n} pairs with X below Y.")
    sums = {name: one_number(given[name], name) for name in _STATISTICS[2:]}
    for (name, total), terms in zip(sums.items(), (r, n, n - r), strict=True):
        if bool(total) != bool(terms):
            raise InputError(
                f"{name} is a sum of {terms} times, and cannot be {total:g}: gamma1 is over the r "
                f"pairs with X below Y, gamma2 over all n, and gamma3 over the rest."
            )
    repeats, (y_alone, both, x_alone) = np.array([r, n - r, n - r, r]), sums.values()
    time = np.array([both, both, x_alone, y_alone]) / np.maximum([n, n, n - r, r], 1)
    which, time = np.array([0, 1, 4, 6])[seen := repeats > 0], time[seen]
    factors = LikelihoodFactors(_PAIR_SOJOURNS, which, np.arange(len(time)), repeats[seen], time)
    plain = {"n": n, "r": r, **sums, "components": list(pair.components)}
    return PairStatistics(pair.rate_names, factors, True, sharing=pair, given=plain)


def _refuse_unfit(lifetimes: Lifetimes) -> None:
    time, event = lifetimes.time, lifetimes.event
    blank = (time == 0).any(axis=1) & time.any(axis=1)
    reasons = {
        "a failure is known only to an interval, but load sharing needs the time at which the "
        "load rose: use the Marshall-Olkin model, or give the times.": lifetimes.lower < time,
        "a component fails at the age of entry, so its group was never seen whole: leave the row "
        "out.": event & (time == lifetimes.entry[:, None]),
        "a time is blank, but load sharing needs to know who bore the load: give a survivor the "
        "group's last time, as in '120+', or leave the row out.": blank[:, None],
        "two fail at the same time, which load sharing cannot produce: use the Marshall-Olkin "
        "model, whose common shock can; or, if the tie comes from rounding, record the times more "
        "finely.": np.diff(np.sort(np.where(event, time, np.nan))) == 0,
        "one is censored before another's time, so the load is unknown from then on: censor all "
        "at the earlier time.": ~blank[:, None] & ~event & (time < time.max(axis=1)[:, None]),
    }
    lifetimes.refuse(
        (i, why) for why, at in reasons.items() for i in np.flatnonzero(at.any(axis=1)).tolist()
    )
