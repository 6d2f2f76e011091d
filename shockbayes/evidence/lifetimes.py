"""Component lifetimes as evidence on shocks."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from shockbayes.circuits.circuit import first_arrival
from shockbayes.circuits.program import Pieces
from shockbayes.errors import listing
from shockbayes.evidence.base import Records
from shockbayes.hazards.draws import HazardDraws
from shockbayes.inputs.lifetimes import Lifetimes, as_lifetimes
from shockbayes.systems import simulation
from shockbayes.systems.system import System, as_system, wiring

_SPARED, _SUSPECT = 1, 2


@dataclass(frozen=True, eq=False)
class LifetimeRecords(Records):
    """Records that are a lifetime table."""

    lifetimes: Lifetimes

    @property
    def ages(self) -> NDArray:
        """The last time in each record."""
        return self.lifetimes.ages

    def table(self) -> pd.DataFrame:
        """The times and events."""
        return self.lifetimes.table()


@dataclass(frozen=True, eq=False)
class ShockLifetimes(LifetimeRecords):
    """Lifetimes under shocks. A record has a piece for each of its distinct times."""

    system: System

    def simulate(self, hazards: HazardDraws, censor_at: NDArray, rng: Any) -> pd.DataFrame:
        """Every component's own life."""
        lives = simulation.component_lives(wiring(self.system), hazards, rng)
        return simulation.lifetime_table(lives, censor_at)

    def like(self, table: pd.DataFrame) -> "ShockLifetimes":
        """With every component observed."""
        return as_shock_lifetimes(table, self.system)


def as_shock_lifetimes(table: Any, system: System) -> ShockLifetimes:
    """Check a `lifetimes` argument against a system's shocks.

    A shock is watched until the last of its victims' times. It can have arrived then only if it
    hits all that fail then, and none that is seen alive then.
    """
    lifetimes = as_lifetimes(table, as_system(system).components)
    time, event, names = lifetimes.time, lifetimes.event, lifetimes.components
    hits = np.array([[name in victims for victims in system.shocks.values()] for name in names])
    watched = np.column_stack([time[:, victims].max(axis=1) for victims in hits.T])

    parts, faults = [], []
    for i in range(len(names)):
        level = time == time[:, [i]]
        rows = np.flatnonzero(level.argmax(axis=1) == i)  # each time once, at its first component
        level, now = level[rows], time[rows, i]
        failing = level & event[rows]
        ending = (watched[rows] == now[:, None]) & (now[:, None] > 0)
        suspect = ending & failing.any(axis=1)[:, None] & ~(failing @ ~hits)
        suspect &= ~((level & ~failing) @ hits)
        for at in np.flatnonzero(failing.any(axis=1) & ~suspect.any(axis=1)):
            tied = [name for name, fails in zip(names, failing[at], strict=True) if fails]
            faults.append((int(rows[at]), _unexplained(tied, now[at])))
        roles = np.where(suspect, _SUSPECT, np.where(ending, _SPARED, 0)).astype(np.int8)
        parts.append((rows, np.where(now > 0, now, 1), roles))
    lifetimes.refuse(faults)

    record, when, roles = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(record, kind="stable")
    keys = roles[order].view(f"V{len(system.shocks)}").ravel()
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    rate, size = np.array(list(wiring(system).rate_index.values())), len(system.rate_names)
    circuits = tuple(
        first_arrival(
            rate[role == _SUSPECT].tolist(), np.bincount(rate[role == _SPARED], None, size)
        )
        for role in roles[order][first]
    )
    pieces = Pieces(circuits, which, record[order], np.ones(len(record)), when[order])
    return ShockLifetimes(system.rate_names, pieces, True, lifetimes, system)


def _unexplained(tied: list[str], time: float) -> str:
    return (
        f"{listing(tied)} fail together at {time:g}, but no shock destroys them all and spares "
        f"those that lived on. Add one, as in shocks={{'common': {tied}}}; or, if the tie comes "
        f"from rounding, record the times more finely."
    )
