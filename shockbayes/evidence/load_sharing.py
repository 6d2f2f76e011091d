"""A pair's lifetimes as evidence on load sharing."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from shockbayes.circuits.circuit import first_arrival
from shockbayes.circuits.program import Pieces
from shockbayes.evidence.base import counted
from shockbayes.evidence.lifetimes import LifetimeRecords
from shockbayes.hazards.draws import HazardDraws
from shockbayes.inputs.lifetimes import Lifetimes, as_lifetimes
from shockbayes.systems import simulation
from shockbayes.systems.load_sharing import pair_lives, pair_rate_names

# A spell together ends with A's failure, B's, or neither; a spell alone with a failure or none.
_SPELLS = (
    first_arrival([0], [0, 1, 0, 0]),
    first_arrival([1], [1, 0, 0, 0]),
    first_arrival([], [1, 1, 0, 0]),
    first_arrival([], [0, 0, 1, 0]),
    first_arrival([2], [0, 0, 0, 0]),
    first_arrival([], [0, 0, 0, 1]),
    first_arrival([3], [0, 0, 0, 0]),
    first_arrival([], [0, 0, 0, 0]),  # a pair censored at time 0
)


@dataclass(frozen=True, eq=False)
class PairLifetimes(LifetimeRecords):
    """Lifetimes under load sharing. A record has a spell together, and perhaps one alone."""

    def expanded(self) -> "PairLifetimes":
        """With a row for each record."""
        return as_pair_lifetimes(self.lifetimes.expanded())

    def simulate(
        self, hazards: HazardDraws, censor_at: NDArray, rng: Any, *, watched: bool = False
    ) -> pd.DataFrame:
        """Both components' lives. A pair that works at entry is as good as new."""
        entry = np.resize(self.units.lifetimes.entry, len(hazards))
        pair = zip(self.lifetimes.components, pair_lives(hazards.rate.values, rng), strict=True)
        return simulation.lifetime_table({n: entry + life for n, life in pair}, censor_at, entry)

    def longest_stay(self, name: str) -> float:
        """The longest spell in which this rate applied; zero if there was none."""
        at, pieces = self.rate_names.index(name), self.pieces
        applies = [c.spared[at] or any(node[0] == at for node in c.nodes) for c in pieces.circuits]
        return float(pieces.time[np.array(applies, bool)[pieces.which]].max(initial=0))

    def like(self, table: pd.DataFrame) -> "PairLifetimes":
        """With both components observed."""
        return as_pair_lifetimes(table)


def as_pair_lifetimes(table: Any) -> PairLifetimes:
    """Check a `lifetimes` argument for the Freund model."""
    lifetimes = as_lifetimes(table, None)
    names = pair_rate_names(lifetimes.components)
    _refuse_unfit(lifetimes)
    time, event, rows = lifetimes.time, lifetimes.event, np.arange(len(lifetimes.time))
    time = np.maximum(time - lifetimes.entry[:, None], 0)
    first = np.where(time[:, 0] == time[:, 1], event[:, 1], time[:, 1] < time[:, 0]).astype(int)
    second = 1 - first
    together = np.where(event[rows, first], first, 2)
    alone = 3 + 2 * second + event[rows, second]
    spell = np.column_stack([time[rows, first], time[rows, second] - time[rows, first]]).ravel()
    which, record = np.column_stack([together, alone]).ravel(), np.repeat(rows, 2)
    new = 2 * np.flatnonzero(~time.any(axis=1))
    which[new], spell[new] = len(_SPELLS) - 1, 1
    kept = spell > 0
    pieces = Pieces(_SPELLS, which[kept], record[kept], np.ones(kept.sum()), spell[kept])
    count = lifetimes.count
    return PairLifetimes(names, pieces.weighted(count), True, lifetimes, count=counted(count))


def _refuse_unfit(lifetimes: Lifetimes) -> None:
    time, event = lifetimes.time, lifetimes.event
    blank = (time == 0).sum(axis=1) == 1
    reasons = {
        "a failure is known only to an interval, but load sharing needs the time at which the "
        "load rose: use the Marshall-Olkin model, or give the times.": (lifetimes.lower < time).any(
            axis=1
        ),
        "a component fails at the age of entry, so its pair was never seen working: leave the row "
        "out.": (event & (time == lifetimes.entry[:, None])).any(axis=1),
        "a time is blank, but load sharing needs to know when the partner failed: leave the row "
        "out.": blank,
        "both fail at the same time, which load sharing cannot produce: use the Marshall-Olkin "
        "model, whose common shock can; or, if the tie comes from rounding, record the times more "
        "finely.": event.all(axis=1) & (time[:, 0] == time[:, 1]),
        "one is censored before its partner's time, so the partner's load is unknown from then "
        "on: censor both at the earlier time.": ~blank
        & (~event & (time < time[:, ::-1])).any(axis=1),
    }
    lifetimes.refuse(
        (i, why) for why, rows in reasons.items() for i in np.flatnonzero(rows).tolist()
    )
