"""Autopsy records as evidence on shocks."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from shockbayes.circuits.circuit import Circuit, Pattern, Status, build_circuits, first_arrival
from shockbayes.circuits.program import Integrals, LikelihoodFactors
from shockbayes.evidence.base import Description, counted, unit_ages
from shockbayes.evidence.records import FailureMode, LifeRecords, Lives
from shockbayes.hazards.draws import HazardDraws
from shockbayes.hazards.registry import FAMILIES
from shockbayes.inputs.autopsy import as_findings
from shockbayes.inputs.conditions import Laws, without
from shockbayes.inputs.findings import Findings
from shockbayes.inputs.recognition import AUTOPSY
from shockbayes.systems import simulation
from shockbayes.systems.diagram import FALSE
from shockbayes.systems.simulation import Schedule, following
from shockbayes.systems.sweeps import Sweeps
from shockbayes.systems.system import System, wiring

_DRAWS_FOR_SHARES = 20


@dataclass(frozen=True, eq=False)
class Autopsies(LifeRecords):
    """Checked autopsy records. Each is the circuit of its pattern, or that one's integral."""

    layout = AUTOPSY
    uses_structure = True

    system: System = field(kw_only=True)
    findings: Findings

    @classmethod
    def from_table(cls, table: pd.DataFrame, system: System, laws: Laws | None) -> "Autopsies":
        """Check an autopsy table."""
        return as_autopsies(table, system, laws)

    def describe(self, time_unit: str | None) -> Description:
        """How many records have each status."""
        seen = self.findings
        counts = Counter({status.value: seen.count @ seen.have(status) for status in Status})
        about = ", ".join(f"{n:,} {status}" for status, n in counts.most_common() if n) or "None"
        return self._description("Records", f"{about}.", seen.bounded)

    def survivors(self) -> tuple[int, pd.DataFrame] | None:
        """The working units, if there are any."""
        units = int(self.findings.count @ self.findings.have(Status.WORKING))
        return (units, self.full_table()) if units else None

    def longest_sojourn(self, name: str) -> float:
        """Every shock was waited for in every record."""
        return self.oldest

    @cached_property
    def ages(self) -> NDArray:
        """The last time of each record that was observed for any."""
        return unit_ages(self.findings.time, self.findings.count)

    def expanded(self) -> "Autopsies":
        """With a row for each record."""
        return _of_findings(self.findings.expanded())

    def simulate(self, hazards: HazardDraws, censor_at: NDArray, rng: Any) -> pd.DataFrame:
        """Full autopsies."""
        system, seen = wiring(self.system), self.units.findings
        lives = simulation.component_lives(system, hazards, rng, seen.entry, all_alive=False)
        if not seen.bounded.any():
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

    def outcomes(self, stored: pd.DataFrame) -> dict[str, tuple[NDArray, NDArray]]:
        """The system's time. That of a unit which was found failed is part of the design."""
        timed = stored["status"].isin(["failed", "working"]) & (stored["time"] > 0)
        return {"time": ((stored["status"] == "failed").to_numpy(), timed.to_numpy())}

    @property
    def parts(self) -> tuple[str, ...]:
        """The system's components."""
        return self.system.components

    @cached_property
    def lives(self) -> Lives:
        """The system's life in each row, and the parts that were dead or not inspected."""
        seen, names = self.findings, self.parts
        sets = [
            [[name in each.failed for name in names], [name in each.unknown for name in names]]
            for each in seen.patterns
        ]
        dead, unknown = np.array(sets, bool).reshape(-1, 2, len(names))[seen.which].swapaxes(0, 1)
        times = seen.lower[:, None], seen.time[:, None], ~seen.have(Status.WORKING)[:, None]
        found = dead, unknown, seen.have(Status.FOUND_FAILED)
        return Lives.observed(seen.count, seen.entry, times, found)

    @cached_property
    def single_points(self) -> NDArray:
        """Which parts are single points of failure."""
        return np.array([not self.system.structure.works({name}) for name in self.parts])

    @property
    def has_hidden_failures(self) -> bool:
        """Whether the system has any redundancy."""
        return not self.single_points.all()

    def draw_lives(
        self, hazards: HazardDraws, entry: NDArray, waits: NDArray, rng: np.random.Generator
    ) -> NDArray:
        """The system works at entry, although some of its parts may be dead by then."""
        wired = wiring(self.system)
        lives = simulation.component_lives(wired, hazards, rng, entry, all_alive=False, waits=waits)
        return np.array([lives[name] for name in self.parts])

    def recorded_lives(self, part_lives: NDArray) -> NDArray:
        """Only the system's life is recorded."""
        lives = dict(zip(self.parts, part_lives, strict=True))
        return simulation.system_life(wiring(self.system), lives)[None]

    def system_lives(self, system: System) -> list[NDArray]:
        """These are recorded as they are."""
        seen = self.findings
        return [seen.lower, np.where(seen.have(Status.WORKING), np.inf, seen.time)]

    def failure_modes(self, lives: Lives, hazards: HazardDraws) -> Iterator[FailureMode]:
        """The system, and then its single points of failure as competing risks."""
        wired, families = wiring(self.system), set(hazards.families)
        sweeps = Sweeps(wired, wired.rate_index)

        def of_system(by_rate: NDArray) -> NDArray:
            down = sweeps.probability(FALSE, by_rate)
            spent, late = -np.log1p(-np.minimum(down, 0.5)), down > 0.5
            spent[late] = -sweeps.log_reliability(by_rate[:, late])
            return spent

        family = families.pop() if len(families) == 1 else FAMILIES["weibull"]
        title = "system" if len(self.parts) > 1 else self.parts[0]
        yield FailureMode(title, family, lives, lives.failed[:, 0], of_system)
        if len(self.parts) > 1:
            shares = self._shares(lives, hazards, sweeps).T
            own = {self.parts[at]: shares[at] for at in np.flatnonzero(self.single_points)}
            yield from self._part_modes(lambda at: lives, own, hazards)

    def _shares(self, lives: Lives, hazards: HazardDraws, sweeps: Sweeps) -> NDArray:
        """The share of each single point of failure in each failure, as ``(row, part)``.

        The model divides a failure whose cause is masked among the suspects.
        """
        single, rows, draws = self.single_points, np.flatnonzero(lives.failed), _DRAWS_FOR_SHARES
        dead, unknown, shares = lives.dead[rows], lives.unknown[rows], np.zeros(lives.dead.shape)
        named = (dead & single).any(axis=1, keepdims=True)
        suspects = np.where(named, dead, unknown) & single
        doubt = np.flatnonzero(~named[:, 0] | lives.ageing[rows])
        shares[rows], rows = suspects, rows[doubt]
        if not (single.any() and len(rows)):
            return shares
        cases = (np.arange(draws)[:, None] * hazards.axes[1] + lives.setting[rows]).ravel()
        bounds = lives.lower[rows, 0] * 0.999, lives.upper[rows, 0]
        start, end = (hazards.at_times(cases, np.tile(time, draws)) for time in bounds)
        own = np.array(list(map(self._shocks_by_rate, self.parts))) @ (end - start)
        total = sweeps.log_reliability(start) - sweeps.log_reliability(end)
        others = (total - own[single].sum(axis=0)).clip(0).reshape(draws, -1).mean(axis=0)
        own = own.reshape(len(own), draws, -1).mean(axis=1).T * suspects[doubt]
        hidden = (dead | unknown)[doubt][:, ~single].any(axis=1) & ~named[doubt, 0]
        shares[rows] = own / (own.sum(axis=1) + others * hidden + 1e-300)[:, None]
        return shares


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

    def found_failed(chosen: NDArray, cells: int) -> LikelihoodFactors:
        """Those that show no more than that they were down need no integral."""
        rows = np.flatnonzero(chosen).repeat(cells)
        kinds, own = np.unique(np.where(stopped, len(patterns), which)[rows], return_inverse=True)
        built = _built(system, [(*patterns, down)[i] for i in kinds], worked=cells > 1)
        bounds = np.column_stack([0 * time, lower, time])[chosen][:, -1 - cells :]
        ends, starts = bounds[:, 1:].ravel(), bounds[:, :-1].ravel()
        return LikelihoodFactors(built, own, rows, np.ones(len(rows)), ends, starts)

    asked = set(which[stopped].tolist())
    telling = [i in asked and _tells_more(system, pattern) for i, pattern in enumerate(patterns)]
    integrated = stopped & np.array(telling, bool)[which]
    between = (lower > 0) & (lower < time) & ~integrated
    early = stopped & (lower == 0) & ~integrated
    # A survivor at time 0 is certain. The kernel takes logs of times, so it gets no factor at 1.
    certain, rows = (time == 0) | integrated, np.arange(len(time))
    nothing = (first_arrival([], [0] * len(system.rate_names)),) * int(certain.any())
    own, at = np.where(certain, len(circuits), which), np.where(certain, 1, time)
    parts = [
        LikelihoodFactors(circuits + nothing, own, rows, np.ones(len(rows)), at).only(
            ~between & ~early
        )
    ]
    parts += [found_failed(some, cells) for some, cells in ((early, 1), (between, 2)) if some.any()]
    if findings.entry.any():
        parts.append(LikelihoodFactors.at_entry(_built(system, [up])[0], findings.entry))
    integrals = Integrals(circuits, which, rows, count, time, lower, len(rows)).only(integrated)
    return Autopsies(
        system.rate_names,
        LikelihoodFactors.joined(*parts).weighted(count),
        False,
        findings,
        system=system,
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
