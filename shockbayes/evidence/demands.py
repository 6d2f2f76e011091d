"""The outcomes of pass/fail tests, checked once, and their likelihood."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from shockbayes.circuits.circuit import Circuit, Pattern, Status, build_circuits
from shockbayes.circuits.program import Pieces
from shockbayes.errors import InputError, raise_faults, unknown, whole_number
from shockbayes.evidence.base import Evidence
from shockbayes.systems.diagram import FALSE, TRUE
from shockbayes.systems.system import System, wiring

Outcome = Mapping[str, int]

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
            {name: tally._asdict() for name, tally in tallies.items()}
            for tallies in (self.rates, self.components)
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
        pieces = Pieces(tuple(c for c, _ in found), each, each, repeats, np.full(len(found), time))
        return DemandTests(system.rate_names, pieces, False, system, self, time)


@dataclass(frozen=True, eq=False)
class DemandTests(Evidence):
    """Tests that last `time`, as evidence on rates."""

    system: System
    demands: Demands
    time: float

    @property
    def given(self) -> dict[str, object]:
        """The other arguments of `as_demand_tests`."""
        shocks, components, whole = self.demands.outcomes
        return {"time": self.time, "shocks": shocks, "components": components, "whole": whole}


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
        components=_tallies(components, "component", system.components),
        real=_tally({} if whole is None else whole, "system_tests"),
        imaginary=_tally({} if opinion is None else opinion, "opinion"),
    )
    for name, tally in _tallies(shocks, "shock", rate_of).items():
        demands += Demands({rate_of[name]: tally})
    return demands


def _tallies(given: object, kind: str, known: Collection[str]) -> dict[str, Tally]:
    what = f"{kind}_tests"
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise InputError(
            f"{what} must be a mapping by {kind}, such as {{'A': {{'passed': 48, 'failed': 2}}}}, "
            f"not {type(given).__name__}. For a table with those columns, use .to_dict('index')."
        )
    raise_faults([unknown(kind, name, known) for name in given if name not in known], what)
    return {name: _tally(outcome, f"{what}[{name!r}]") for name, outcome in given.items()}


def _tally(given: object, what: str) -> Tally:
    if not isinstance(given, Mapping):
        raise InputError(
            f"{what} must say which count is which, as in {{'passed': 48, 'failed': 2}}, not be "
            f"{given!r}."
        )
    raise_faults(
        [unknown("count", k, Tally._fields) for k in given if k not in Tally._fields], what
    )
    return Tally(*(whole_number(given.get(k, 0), f"{what}[{k!r}]", 0) for k in Tally._fields))
