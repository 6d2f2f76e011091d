"""Bench tests: how often each shock was seen, in how much time."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from shockbayes import parameters, wording
from shockbayes.circuits.circuit import first_arrival
from shockbayes.circuits.program import LikelihoodFactors
from shockbayes.errors import InputError, raise_errors, unknown, whole_number
from shockbayes.evidence.base import Description, Evidence
from shockbayes.evidence.comparisons import MOST_EXPECTED, Comparison, compare_counts
from shockbayes.hazards.draws import HazardDraws
from shockbayes.systems import System
from shockbayes.systems.system import wiring


@dataclass(frozen=True, eq=False)
class BenchTests(Evidence):
    """Counts and total times, which are all that matters of shocks at a constant rate."""

    tested: frozenset[str]
    system: System = field(kw_only=True)

    @classmethod
    def from_given(cls, system: System, **given: Any) -> "BenchTests":
        """Check the stored ``counts`` and ``time_on_test``, which are never empty."""
        tests = as_bench_tests(system, **given)
        assert tests is not None
        return tests

    def describe(self, time_unit: str | None) -> Description:
        """Each shock's count and time."""
        table = pd.DataFrame(self.given).rename_axis("shock").reset_index()
        about = f"{wording.counted(table['counts'].sum(), 'failure')}."
        return Description("Bench tests", about, table)

    def compare(
        self, hazards: HazardDraws, setting: NDArray | int, rng: np.random.Generator
    ) -> list[Comparison]:
        """Each shock's count."""
        column, found = _rate_columns(self.system), []
        for name, count in self.given["counts"].items():
            mean = hazards.rates[column[name]] * self.given["time_on_test"][name]
            drawn = np.append(count, rng.poisson(np.minimum(mean, MOST_EXPECTED)))
            about = f"failures of {name} on the bench"
            found.append(compare_counts("count", about, drawn, mean.mean()))
        return found

    @property
    def constant_rates(self) -> set[str]:
        """Those that were tested."""
        return set(self.tested)

    def longest_sojourn(self, name: str) -> float:
        """Zero for a rate that was not tested."""
        return self.oldest if name in self.tested else 0.0


def _rate_columns(system: System) -> dict[str, int]:
    """The place of each rate, by its own name and by the names of its shocks."""
    return {name: i for i, name in enumerate(system.rate_names)} | wiring(system).rate_index


def as_bench_tests(
    system: System, counts: Mapping[str, int] | None, time_on_test: Mapping[str, float] | None
) -> BenchTests | None:
    """The likelihood ``rate ** count * exp(-rate * time)`` of each shock, if any."""
    if not all(isinstance(given, Mapping | None) for given in (counts, time_on_test)):
        raise InputError("counts and time_on_test must be mappings by shock, such as {'A': 2}.")
    counts, time_on_test = counts or {}, time_on_test or {}
    column = _rate_columns(system)
    errors = [
        unknown("shock", name, column) for name in {**counts, **time_on_test} if name not in column
    ]
    errors += [
        f"{n!r} has a count but no time_on_test: add it." for n in counts if n not in time_on_test
    ]
    errors += [
        f"{n!r} has a time_on_test but no count: add it, even if 0."
        for n in time_on_test
        if n not in counts
    ]
    raise_errors(errors, "bench tests")
    if not counts:
        return None

    seen = np.array([whole_number(count, f"counts[{name!r}]", 0) for name, count in counts.items()])
    time = parameters.numbers(
        [time_on_test[name] for name in counts], "time_on_test", positive=True
    )
    unit = np.eye(len(system.rate_names), dtype=int)
    circuits = tuple(
        first_arrival([column[name]], 0 * unit[0])
        if count
        else first_arrival([], unit[column[name]])
        for name, count in counts.items()
    )
    each, repeats = np.arange(len(circuits)), np.maximum(seen, 1)
    factors = LikelihoodFactors(circuits, each, each, repeats, time / repeats)
    tested = frozenset(system.rate_names[column[name]] for name in counts)
    given = {
        key: dict(zip(counts, values.tolist(), strict=True))
        for key, values in [("counts", seen), ("time_on_test", time)]
    }
    return BenchTests(system.rate_names, factors, True, tested, system=system, given=given)
