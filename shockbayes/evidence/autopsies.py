"""Autopsy records as evidence on shocks."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from shockbayes.circuits.circuit import build_circuits, first_arrival
from shockbayes.circuits.program import Pieces
from shockbayes.evidence.base import Records
from shockbayes.hazards.draws import HazardDraws
from shockbayes.inputs.autopsy import Findings, as_findings
from shockbayes.systems import simulation
from shockbayes.systems.system import System, wiring


@dataclass(frozen=True, eq=False)
class Autopsies(Records):
    """Checked autopsy records. Each is one piece, whose circuit is that of its pattern."""

    system: System
    findings: Findings

    @property
    def ages(self) -> NDArray:
        """The time of each record that was observed for any."""
        return self.findings.time[self.findings.time > 0]

    def simulate(self, hazards: HazardDraws, censor_at: NDArray, rng: Any) -> pd.DataFrame:
        """Full autopsies."""
        lives = simulation.component_lives(wiring(self.system), hazards, rng)
        return simulation.autopsy_table(wiring(self.system), lives, censor_at)

    def like(self, table: pd.DataFrame) -> "Autopsies":
        """Each record with the same components left uninspected."""
        hidden = [self.findings.patterns[i].unknown for i in self.findings.which]
        dead = [set(names.split(";")) - {"none"} for names in table["failed"]]
        seen = [
            sorted(found - skipped) or "none" for found, skipped in zip(dead, hidden, strict=True)
        ]
        return as_autopsies(
            table.assign(failed=seen, unknown=list(map(sorted, hidden))), self.system
        )

    def table(self) -> pd.DataFrame:
        """The records in the standard four columns."""
        return self.findings.table()


def as_autopsies(records: Any, system: System) -> Autopsies:
    """Check a `records` argument."""
    findings = as_findings(records, system)
    circuits = findings.possible(build_circuits(system, findings.patterns))
    # A survivor at time 0 is certain. The kernel takes logs of times, so it gets no factor at 1.
    new, size = findings.time == 0, len(findings.time)
    if new.any():
        circuits += (first_arrival([], [0] * len(system.rate_names)),)
    which, time = np.where(new, len(circuits) - 1, findings.which), np.where(new, 1, findings.time)
    pieces = Pieces(circuits, which, np.arange(size), np.ones(size), time)
    return Autopsies(system.rate_names, pieces, False, system, findings)
