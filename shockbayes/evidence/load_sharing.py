"""Lifetimes as evidence on load sharing: the time spent at each rate, and how it ended."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from shockbayes.circuits.circuit import Circuit, first_arrival
from shockbayes.circuits.program import Pieces
from shockbayes.errors import InputError, check_names, listing, whole_number
from shockbayes.evidence.base import Evidence, counted, unit_ages
from shockbayes.evidence.lifetimes import LifetimeRecords
from shockbayes.evidence.problem import Problem
from shockbayes.hazards.draws import HazardDraws
from shockbayes.inputs.lifetimes import Lifetimes, as_lifetimes
from shockbayes.parameters import one_number
from shockbayes.systems import simulation
from shockbayes.systems.load_sharing import LikeParts, Pair, Sharing
from shockbayes.systems.structure import as_names

# A stay together ends with A's failure, B's, or neither; a stay alone with none or a failure.
_PAIR_STAYS = (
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
class Stays(Evidence):
    """Evidence whose pieces are stays at the rates of some `sharing`."""

    sharing: Sharing

    def longest_stay(self, name: str) -> float:
        """The longest stay in which this rate applied; zero if there was none."""
        at, pieces = self.rate_names.index(name), self.pieces
        applies = [c.spared[at] or any(node[0] == at for node in c.nodes) for c in pieces.circuits]
        return float(pieces.time[np.array(applies, bool)[pieces.which]].max(initial=0))


@dataclass(frozen=True, eq=False)
class SharedLifetimes(Stays, LifetimeRecords):
    """Lifetimes under load sharing. A record has a piece for each stage that it reached."""

    def expanded(self) -> Any:
        """With a row for each record."""
        return self.like(self.lifetimes.expanded())

    def simulate(
        self, hazards: HazardDraws, censor_at: NDArray, rng: Any, *, watched: bool = False
    ) -> pd.DataFrame:
        """Every component's life. A group that is whole at entry is as good as new."""
        entry = np.resize(self.units.lifetimes.entry, len(hazards))
        lives = zip(self.lifetimes.components, self._lives(hazards.rate.values, rng), strict=True)
        return simulation.lifetime_table({n: entry + life for n, life in lives}, censor_at, entry)

    def _lives(self, rate: NDArray, rng: Any) -> NDArray:
        return self.sharing.lives(rate, rng)


@dataclass(frozen=True, eq=False)
class PairLifetimes(SharedLifetimes):
    """Those of Freund's pair."""

    def like(self, table: Any) -> "PairLifetimes":
        """With both components observed."""
        return _as_pair(as_lifetimes(table, self.lifetimes.components))


@dataclass(frozen=True, eq=False)
class LikeLifetimes(SharedLifetimes):
    """Those of like parts."""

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
class PairStatistics(Stays):
    """All that complete pairs say of their rates. Each kind of stay has its mean length."""

    given: dict[str, Any]

    @property
    def ages(self) -> NDArray:
        """The stays."""
        return unit_ages(self.pieces.time, self.pieces.repeats)


def sharing_of(problem: Problem) -> Sharing:
    """That of a problem without a system."""
    return next(batch.sharing for batch in reversed(problem.batches) if isinstance(batch, Stays))


def stays(lifetimes: Lifetimes) -> tuple[NDArray, NDArray]:
    """How long each row had so many parts down, and whether a failure ended that.

    Both are ``(row, stage)``. A stage that was not reached has a stay of zero.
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
                f"columns are the parts with read_lifetimes(table, components)."
            )
    if all(re.search(_GAPS, own) for own in words[1:]) and (np.diff(lifetimes.time) < 0).any():
        raise InputError(
            f"{listing(lifetimes.components)} seem to be the gaps between failures, but a lifetime "
            f"table counts every time from the start: add them up with .cumsum(axis=1); or, if "
            f"they are no gaps, rename them."
        )
    return _as_like(lifetimes)


def stored_like_lifetimes(table: pd.DataFrame) -> LikeLifetimes:
    """From their `table`, whose columns are known to be parts."""
    return _as_like(as_lifetimes(table, None))


def _as_pair(lifetimes: Lifetimes) -> PairLifetimes:
    pair, (_, ended) = Pair(lifetimes.components), stays(lifetimes)
    first = np.where(lifetimes.event, lifetimes.time, np.inf).argmin(axis=1)
    which = np.column_stack([np.where(ended[:, 0], first, 2), 5 - 2 * first + ended[:, 1]])
    return _records(PairLifetimes, pair, lifetimes, _PAIR_STAYS, which)


def _as_like(lifetimes: Lifetimes) -> LikeLifetimes:
    parts, (_, ended) = LikeParts(lifetimes.components), stays(lifetimes)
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
    """The evidence in which each row's stay in each stage has the circuit `which`."""
    _refuse_unfit(lifetimes)
    stay, names, count = stays(lifetimes)[0], sharing.rate_names, lifetimes.count
    unseen = ~stay.any(axis=1)  # such a row needs a piece too, which says nothing
    which[unseen, 0], stay[unseen, 0] = len(circuits), 1
    circuits += (first_arrival([], [0] * len(names)),)
    at = np.nonzero(stay)
    pieces = Pieces(circuits, which[at], at[0], np.ones(len(at[0])), stay[at]).weighted(count)
    return kind(
        names,
        pieces,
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
    pieces = Pieces(_PAIR_STAYS, which, np.arange(len(time)), repeats[seen], time)
    plain = {"n": n, "r": r, **sums, "components": list(pair.components)}
    return PairStatistics(pair.rate_names, pieces, True, pair, plain)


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
