"""Autopsy records as evidence on shocks."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from shockbayes.circuits.circuit import Circuit, Pattern, Status, build_circuits, first_arrival
from shockbayes.circuits.program import Integrals, Pieces
from shockbayes.evidence.base import Records, counted, unit_ages
from shockbayes.hazards.draws import HazardDraws
from shockbayes.inputs.autopsy import as_findings
from shockbayes.inputs.conditions import Laws, without
from shockbayes.inputs.findings import Findings
from shockbayes.systems import simulation
from shockbayes.systems.design import Schedule, following
from shockbayes.systems.system import System, wiring


@dataclass(frozen=True, eq=False)
class Autopsies(Records):
    """Checked autopsy records. Each is the circuit of its pattern, or that one's integral."""

    system: System
    findings: Findings

    @cached_property
    def ages(self) -> NDArray:
        """The last time of each record that was observed for any."""
        return unit_ages(self.findings.time, self.findings.count)

    def expanded(self) -> "Autopsies":
        """With a row for each record."""
        return _of_findings(self.findings.expanded())

    def simulate(
        self, hazards: HazardDraws, censor_at: NDArray, rng: Any, *, watched: bool = False
    ) -> pd.DataFrame:
        """Full autopsies."""
        system, seen = wiring(self.system), self.units.findings
        lives = simulation.component_lives(system, hazards, rng, seen.entry, all_alive=False)
        if watched or not seen.bounded.any():
            return simulation.autopsy_table(system, lives, censor_at, seen.entry)
        failed = ~seen.have(Status.WORKING)
        schedule = Schedule.behind(seen.lower, seen.time, failed, seen.entry)
        ageing = seen.have(Status.FOUND_FAILED)[following(failed)]
        return simulation.autopsy_table(system, lives, censor_at, seen.entry, schedule, ageing)

    def like(self, table: pd.DataFrame) -> "Autopsies":
        """Each record with the same components left uninspected, and integrals only if here too."""
        own, everything = self.units.findings, frozenset(self.system.components)
        hidden = [own.patterns[i].unknown for i in own.which]
        if not self.integrated:
            for i in np.flatnonzero(table["time"].isna() & (table["status"] == "failed")):
                hidden[i] = everything
        dead = [set(names.split(";")) - {"none"} for names in table["failed"]]
        seen = [
            sorted(found - skipped) or "none" for found, skipped in zip(dead, hidden, strict=True)
        ]
        observed = without(table, own.conditions.laws if own.conditions else None).assign(
            failed=seen, unknown=list(map(sorted, hidden))
        )
        return replace(as_autopsies(observed, self.system), conditions=own.conditions)

    def table(self) -> pd.DataFrame:
        """The rows in their standard columns."""
        return self.findings.table()


def as_autopsies(records: Any, system: System, laws: Laws | None = None) -> Autopsies:
    """Check a `records` argument."""
    return _of_findings(as_findings(records, system, laws))


def _of_findings(findings: Findings) -> Autopsies:
    system, patterns, which = findings.system, findings.patterns, findings.which
    lower, time, count = findings.lower, findings.time, findings.count
    circuits = findings.possible(build_circuits(system, patterns))
    up = Pattern(Status.WORKING, frozenset(), frozenset(system.components))
    down = replace(up, status=Status.FOUND_FAILED)
    stopped = findings.have(Status.FAILED) & (lower < time)

    def found_failed(chosen: NDArray, cells: int) -> Pieces:
        """Those that show no more than that they were down need no integral."""
        rows = np.flatnonzero(chosen).repeat(cells)
        kinds, own = np.unique(np.where(stopped, len(patterns), which)[rows], return_inverse=True)
        built = _built(system, [(*patterns, down)[i] for i in kinds], worked=cells > 1)
        bounds = np.column_stack([0 * time, lower, time])[chosen][:, -1 - cells :]
        ends, starts = bounds[:, 1:].ravel(), bounds[:, :-1].ravel()
        return Pieces(built, own, rows, np.ones(len(rows)), ends, starts)

    asked = set(which[stopped].tolist())
    telling = [i in asked and _tells_more(system, pattern) for i, pattern in enumerate(patterns)]
    integrated = stopped & np.array(telling, bool)[which]
    between = (lower > 0) & (lower < time) & ~integrated
    early = stopped & (lower == 0) & ~integrated
    # A survivor at time 0 is certain. The kernel takes logs of times, so it gets no factor at 1.
    certain, rows = (time == 0) | integrated, np.arange(len(time))
    nothing = (first_arrival([], [0] * len(system.rate_names)),) * int(certain.any())
    own, at = np.where(certain, len(circuits), which), np.where(certain, 1, time)
    parts = [Pieces(circuits + nothing, own, rows, np.ones(len(rows)), at).only(~between & ~early)]
    parts += [found_failed(some, cells) for some, cells in ((early, 1), (between, 2)) if some.any()]
    if findings.entry.any():
        parts.append(Pieces.at_entry(_built(system, [up])[0], findings.entry))
    integrals = Integrals(circuits, which, rows, count, time, lower, len(rows)).only(integrated)
    return Autopsies(
        system.rate_names,
        Pieces.joined(*parts).weighted(count),
        False,
        system,
        findings,
        integrals=integrals,
        count=counted(count),
        conditions=findings.conditions,
        unused=findings.unused,
        notes=findings.notes,
    )


def _built(system: System, patterns: list[Pattern], *, worked: bool = False) -> tuple[Circuit, ...]:
    """The circuits of patterns that are known to be possible."""
    return tuple(filter(None, build_circuits(system, patterns, worked=worked)))


def _tells_more(system: System, pattern: Pattern) -> bool:
    """Whether a pattern says more than that the system is down."""
    everything = frozenset(system.components)
    if pattern.failed | pattern.unknown != everything:
        return True
    return not all(system.structure.works(everything - {name}) for name in pattern.failed)
