"""The outcomes of pass/fail tests, checked once, and their likelihood."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from shockbayes import wording
from shockbayes.circuits.circuit import Circuit, Pattern, Status, build_circuits
from shockbayes.circuits.program import LikelihoodFactors
from shockbayes.errors import InputError, raise_errors, unknown, whole_number
from shockbayes.evidence.base import Description, Evidence
from shockbayes.evidence.comparisons import Comparison, compare_counts
from shockbayes.hazards.draws import HazardDraws
from shockbayes.systems.diagram import FALSE, TRUE
from shockbayes.systems.system import System, wiring

Outcome = Mapping[str, int]

PASS_FAIL = "demand_tests"
"""The name of the model of pass/fail tests, and of the potential that holds its own tests."""
KNOWN_BEFORE = "known_before"
"""The name of that term of the tests' potential which counts as prior knowledge."""


class Tally(NamedTuple):
    """How many tests were passed and failed."""

    passed: int = 0
    failed: int = 0

    def plus(self, other: "Tally") -> "Tally":
        """Both runs of tests together."""
        return Tally(self.passed + other.passed, self.failed + other.failed)


@dataclass(frozen=True)
class Demands:
    """Tests by rate name and by component, and those of the whole system: real and imaginary."""

    rates: Mapping[str, Tally] = field(default_factory=dict)
    components: Mapping[str, Tally] = field(default_factory=dict)
    real: Tally = field(default_factory=Tally)
    imaginary: Tally = field(default_factory=Tally)

    @property
    def whole(self) -> Tally:
        """All tests of the whole system."""
        return self.real.plus(self.imaginary)

    def of_parts(self) -> Self:
        """Only the tests of shocks and components."""
        return replace(self, real=Tally(), imaginary=Tally())

    def split(self) -> tuple["Demands", "Demands"]:
        """The real tests, and the imaginary ones."""
        return replace(self, imaginary=Tally()), Demands(imaginary=self.imaginary)

    @property
    def outcomes(self) -> tuple[dict[str, Outcome], dict[str, Outcome], Outcome]:
        """Those of the shocks, of the components and of the whole, as a user gives them."""
        shocks, components = (
            {name: tally._asdict() for name, tally in by_name.items()}
            for by_name in (self.rates, self.components)
        )
        return dict(shocks), dict(components), self.whole._asdict()

    def __add__(self, other: "Demands") -> "Demands":
        def both(one: Mapping[str, Tally], two: Mapping[str, Tally]) -> dict[str, Tally]:
            return {n: one.get(n, Tally()).plus(two.get(n, Tally())) for n in {**one, **two}}

        return Demands(
            both(self.rates, other.rates),
            both(self.components, other.components),
            self.real.plus(other.real),
            self.imaginary.plus(other.imaginary),
        )

    def evidence(self, system: System, time: float) -> Evidence:
        """The likelihood in terms of rates, where a test is passed by surviving for `time`."""
        size, found = len(system.rate_names), []
        parts = [([system.rate_names.index(name)], tally) for name, tally in self.rates.items()]
        for name, tally in self.components.items():
            parts.append(
                ([wiring(system).rate_index[s] for s in wiring(system).hit_by[name]], tally)
            )
        for rates, tally in parts:
            spared = tuple(np.bincount(rates, minlength=size).tolist())
            any_hit = tuple((r, i + 1 if i else FALSE, TRUE, FALSE) for i, r in enumerate(rates))
            found.append((Circuit((), spared, timed=False), tally.passed))
            found.append((Circuit(any_hit, (0,) * size, timed=False), tally.failed))
        for status, count in zip([Status.WORKING, Status.FOUND_FAILED], self.whole, strict=True):
            unseen = Pattern(status, frozenset(), frozenset(system.components))
            found += [(c, count) for c in build_circuits(system, [unseen] if count else []) if c]
        found = [(circuit, count) for circuit, count in found if count]
        each, repeats = np.arange(len(found)), np.array([count for _, count in found], int)
        factors = LikelihoodFactors(
            tuple(c for c, _ in found), each, each, repeats, np.full(len(found), time)
        )
        shocks, components, whole = self.outcomes
        given = {"time": time, "shocks": shocks, "components": components, "whole": whole}
        return DemandTests(
            system.rate_names, factors, False, self, time, system=system, given=given
        )


@dataclass(frozen=True, eq=False)
class DemandTests(Evidence):
    """Tests that last `time`, as evidence on rates."""

    system: System = field(kw_only=True)
    demands: Demands
    time: float

    @classmethod
    def from_given(cls, system: System, **given: Any) -> Evidence:
        """Check the stored outcomes."""
        return as_demand_tests(system, **given)

    def describe(self, time_unit: str | None) -> Description:
        """How many tests of each thing were passed and failed."""
        tests = self.demands
        each = [*tests.rates.items(), *tests.components.items(), ("whole system", tests.whole)]
        table = pd.DataFrame([(n, *t) for n, t in each if any(t)], None, ["of", "passed", "failed"])
        about = f"Each lasts to {wording.when(self.time, time_unit)}."
        return Description("Pass/fail tests", about, table)

    def compare(
        self, hazards: HazardDraws, setting: NDArray | int, rng: np.random.Generator
    ) -> list[Comparison]:
        """The number of failed tests of each thing."""
        draws, seen = hazards.axes[0], self.demands
        spent = hazards.at_times(np.arange(draws), np.full(draws, self.time))
        tests = {"shocks": seen.rates, "components": seen.components, "whole": seen.whole}
        return compare_tests(tests, failure_chances(self.system, spent, tests), rng)

    def longest_sojourn(self, name: str) -> float:
        """The length of a test."""
        return self.oldest


def failure_chances(system: System, spent: NDArray, tests: Mapping[str, Any]) -> dict[str, Any]:
    """The chance of failing each kind of test, from cumulative hazards ``(rate_name, draw)``."""
    by_shock = {shock: spent[row] for shock, row in wiring(system).rate_index.items()}
    own = {
        "shocks": dict(zip(system.rate_names, spent, strict=True)),
        "components": wiring(system).per_component(by_shock, sum),
    }
    failing = {
        kind: {name: -np.expm1(-x) for name, x in each.items()} for kind, each in own.items()
    }
    rates = dict(zip(system.rate_names, np.minimum(spent, 1e3), strict=True))
    return failing | {"whole": system.unreliability(1, rates) if sum(tests["whole"]) else None}


def compare_tests(
    tests: Mapping[str, Any], failing: Mapping[str, Any], rng: np.random.Generator
) -> list[Comparison]:
    """Compare the failed tests with binomial counts, which have the chances `failing`."""
    tested, found = [("the system", tests["whole"], failing.get("whole", 0))], []
    for kind in ("shocks", "components"):
        tested += [(f"{kind[:-1]} {n}", own, failing[kind][n]) for n, own in tests[kind].items()]
    for name, (passed, failed), chance in tested:
        if total := passed + failed:
            drawn = np.append(failed, rng.binomial(total, np.clip(chance, 0, 1)))
            about, expected = f"failed tests of {name}", total * np.mean(chance)
            found.append(compare_counts("test", about, drawn, expected, total))
    return found


def as_demand_tests(system: System, time: float, **tests: object) -> Evidence:
    """Check tests of ``shocks``, ``components`` and the ``whole``."""
    return as_demands(system, opinion=None, **tests).evidence(system, time)


def as_demands(
    system: System, shocks: object, components: object, opinion: object, whole: object
) -> Demands:
    """Check the four kinds of test."""
    rate_of = {name: name for name in system.rate_names}
    rate_of |= wiring(system).rate_of
    demands = Demands(
        components=_outcomes_by_name(components, "component", system.components),
        real=_tally({} if whole is None else whole, "system_tests"),
        imaginary=_tally({} if opinion is None else opinion, "opinion"),
    )
    for name, tally in _outcomes_by_name(shocks, "shock", rate_of).items():
        demands += Demands({rate_of[name]: tally})
    return demands


def _outcomes_by_name(given: object, kind: str, known: Collection[str]) -> dict[str, Tally]:
    what = f"{kind}_tests"
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise InputError(
            f"{what} must be a mapping by {kind}, such as {{'A': {{'passed': 48, 'failed': 2}}}}, "
            f"not {type(given).__name__}. For a table with those columns, use .to_dict('index')."
        )
    raise_errors([unknown(kind, name, known) for name in given if name not in known], what)
    return {name: _tally(outcome, f"{what}[{name!r}]") for name, outcome in given.items()}


def _tally(given: object, what: str) -> Tally:
    if not isinstance(given, Mapping):
        raise InputError(
            f"{what} must say which count is which, as in {{'passed': 48, 'failed': 2}}, not be "
            f"{given!r}."
        )
    raise_errors(
        [unknown("count", k, Tally._fields) for k in given if k not in Tally._fields], what
    )
    return Tally(*(whole_number(given.get(k, 0), f"{what}[{k!r}]", 0) for k in Tally._fields))
