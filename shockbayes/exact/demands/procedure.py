"""What the Natvig-Eide procedure starts from, and what its results have in common."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from shockbayes.errors import InputError, check_names, unknown
from shockbayes.evidence.arguments import as_problem
from shockbayes.evidence.demands import Demands, Tally
from shockbayes.evidence.problem import Problem
from shockbayes.exact.experts.noisy_lifetimes import LifetimesPosterior
from shockbayes.exact.experts.noisy_totals import TotalsPosterior
from shockbayes.exact.experts.states import StatePosterior
from shockbayes.exact.posterior import (
    Posterior,
    Solution,
    solution_of,
)
from shockbayes.experts import mtp2
from shockbayes.parameters import one_number
from shockbayes.priors import BetaPrior, SharesPrior
from shockbayes.priors.beta import betas_by_name
from shockbayes.reliability.bounding import Levels, beta_from_bounds, bound_table
from shockbayes.reliability.uncertain import Source, as_source, beta_from_moments, moment_series
from shockbayes.systems.system import MAX_SETS, System, same_system

NEEDS_TIME = "this prior is on rates: give mission_time=, the time a test must last."


@dataclass(frozen=True)
class DemandProblem:
    """A prior of one of three kinds, and all the tests since then.

    The `given` tests count as prior knowledge: opinion, and earlier batches. The `new` ones are the
    data. A prior on rates is a `Problem`.
    """

    system: System
    kind: Literal["betas", "rates", "states"]
    prior: Any
    time: float
    new: Demands
    given: Demands

    @property
    def demands(self) -> Demands:
        """All the tests."""
        return self.given + self.new

    @property
    def arguments(self) -> dict[str, Any]:
        """Those of ``demand_tests`` that have this posterior, under a prior for one mission."""
        names = "shock_tests", "component_tests", "system_tests"
        tests = dict(zip(names, self.demands.outcomes, strict=True))
        return {"system": self.system, "prior": self.prior, **tests}

    def with_tests(self, demands: Demands) -> Problem:
        """A prior on rates, with these tests as its evidence."""
        return self.prior.plus(tests=demands.evidence(self.system, self.time))


def as_demand_problem(
    system: System, prior: Any, demands: Demands, mission_time: Any
) -> DemandProblem:
    """Check the prior against the tests and the mission time."""
    new, given = demands.split()
    time = None if mission_time is None else one_number(mission_time, "mission_time", positive=True)
    if isinstance(prior, LifetimesPosterior | TotalsPosterior):
        name = "noisy_lifetimes" if isinstance(prior, LifetimesPosterior) else "noisy_totals"
        raise InputError(
            f"this result of {name} has no exact form to hand on here. Start from its model: "
            f"models.demand_tests(system, models.experts.{name}(...), mission_time=...)."
        )
    if isinstance(prior, Procedure):
        old = solution_of(prior).problem
        same = same_system(old.system, system)
        if old.kind != "rates" and not same:
            raise InputError("the posterior given as prior is for another system: use that one.")
        if old.kind != "rates" or (same and time in (None, old.time)):
            prior, given = old.prior, old.demands + given
            time = old.time if old.kind == "rates" else time

    values = prior.values() if isinstance(prior, Mapping) else [prior]
    kind: Any = "betas" if any(isinstance(value, BetaPrior) for value in values) else "rates"
    if kind == "betas":
        prior = betas_by_name(prior, system.rate_names)
    elif isinstance(prior, StatePosterior):
        kind = "states"
        components = solution_of(prior).components
        check_names(components, system.components, "component", "the states prior")
        if demands.rates:
            raise InputError("the states model has no shocks: give component_tests= instead.")
    elif not isinstance(prior, Mapping | SharesPrior | Problem) and not hasattr(prior, "mean"):
        raise InputError(
            f"prior must be a BetaPrior(passed, failed), a GammaPrior, a mapping of either by "
            f"rate name, or a result of exact, not {type(prior).__name__}."
        )
    else:
        prior = prior if isinstance(prior, Problem) else as_problem(system, prior)
    if kind == "rates" and time is None:
        raise InputError(NEEDS_TIME)
    if kind != "rates" and time is not None:
        raise InputError("this prior is already for one mission: drop mission_time=.")
    return DemandProblem(system, kind, prior, time or 1.0, new, given)


class Tested(Solution):
    """The solution of a `problem`. `log_total` is the log chance of all its outcomes."""

    problem: DemandProblem
    log_total: float

    @abstractmethod
    def log_chance(self, demands: Demands) -> float:
        """The log probability of these outcomes under the prior."""

    @abstractmethod
    def levels(self) -> Levels:
        """What the bounds need, or an error if none of them holds."""

    @abstractmethod
    def redone(self, problem: DemandProblem) -> "Tested":
        """The solution of another problem, under the same limits."""

    def count_given_as_prior(self) -> None:
        """Keep `log_evidence`, so far that of all outcomes, for the new ones alone."""
        self.log_total = self.log_evidence
        if self.problem.given != Demands():
            self.log_evidence -= self.log_chance(self.problem.given)

    def chance(self, more: Demands) -> float:
        """The probability that more tests have these outcomes."""
        return min(math.exp(self.log_chance(self.problem.demands + more) - self.log_total), 1.0)

    def moment(self, tally: Tally, component: str | None = None) -> float:
        """``E h ** passed * (1 - h) ** failed``, for the system's h or a component's."""
        tests = Demands(real=tally) if component is None else Demands(components={component: tally})
        return self.chance(tests)

    @property
    def moment_error(self) -> float:
        """The relative error that does not cancel in a difference of moments."""
        return self.error


class Procedure(Posterior):
    """What a posterior from pass/fail tests says of the system's reliability h."""

    @abstractmethod
    def reliability_rvs(
        self, size: int, *, rng: np.random.Generator | int | None = None
    ) -> xr.DataArray:
        """Independent draws of the system's reliability, over ``draw``."""

    def moments(
        self, order: int = 2, *, unreliability: bool = False, component: str | None = None
    ) -> pd.Series:
        """The exact moments of h, or of ``1 - h``, as in `reliability.moments`.

        With `component` they are those of its reliability, which the bounds are made from.
        """
        if component not in (None, *(known := self._solution.problem.system.components)):
            raise InputError(unknown("component", component, known))
        moment = partial(self._solution.moment, component=component)
        return moment_series(moment, order, unreliability)

    def moment_bounds(self, order: int = 2, *, max_sets: int = MAX_SETS) -> pd.DataFrame:
        """The valid bounds on those moments, as in `reliability.moment_bounds`.

        Where failed components have made the shocks dependent, and for a `states` prior, they
        need a prior that is certified MTP2. If no bound holds, this is an `InputError`.
        """
        if any(self._solution.problem.demands.whole):
            raise InputError(
                "no moment bound is known to hold after tests of the whole system or opinion on "
                "it. Use .moments(), which are exact, or .beta_approximation(source='bounds'), "
                "which applies the bounds before those tests."
            )
        return bound_table(self._solution.problem.system, self._solution.levels(), order, max_sets)

    def beta_approximation(
        self, *, source: Source = "moments", max_sets: int = MAX_SETS
    ) -> BetaPrior:
        """The papers' answer for h: a Beta fitted before the system's tests, and updated by them.

        The arguments are those of `reliability.beta_approximation`.
        """
        problem, before = self._solution.problem, self._solution
        if any(whole := problem.demands.whole):
            parts = problem.demands.of_parts()
            before = before.redone(replace(problem, new=parts, given=Demands()))
        if as_source(source) == "bounds":
            fitted = beta_from_bounds(problem.system, before.levels(), max_sets)
        else:
            fitted = beta_from_moments(before.moment, before.moment_error)
        return fitted.updated(passed=whole.passed, failed=whole.failed)


def require_mtp2(prior: Any) -> None:
    """Refuse a prior whose reliabilities may not stay associated after tests of components."""
    if (check := mtp2(prior)).verdict != "certified":
        raise InputError(
            f"the moment bounds need associated reliabilities, but the prior's MTP2 verdict is "
            f"{check.verdict!r}: {check.reason} Use .moments(), which are exact."
        )
