"""What the Natvig-Eide procedure starts from, and what its results have in common."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from shockbayes.errors import InputError, check_names
from shockbayes.evidence.arguments import as_problem
from shockbayes.evidence.demands import Demands, Tally
from shockbayes.evidence.problem import Problem
from shockbayes.exact.experts.noisy_lifetimes import SampledPosterior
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
from shockbayes.reliability.moment_limits import Levels, beta_from_bounds, bound_table
from shockbayes.reliability.uncertain import Source, as_source, beta_from_moments, moment_series
from shockbayes.systems.diagram import at_least, workspace
from shockbayes.systems.system import MAX_SETS, System, wiring
from shockbayes.systems.wiring import Wiring

NEEDS_TIME = "this prior is on rates: give mission_time=, the time a test must last."


@dataclass(frozen=True)
class DemandProblem:
    """A prior of one of three kinds, and all the tests since then.

    `given` are those among them that count as prior knowledge: opinion, and earlier batches. A
    prior on rates is a `Problem`.
    """

    system: System
    kind: Literal["betas", "rates", "states"]
    prior: Any
    time: float
    demands: Demands
    given: Demands


def as_demand_problem(
    system: System, prior: Any, demands: Demands, mission_time: Any
) -> DemandProblem:
    """Check the prior against the tests and the mission time."""
    given = Demands(imaginary=demands.imaginary)
    time = None if mission_time is None else one_number(mission_time, "mission_time", positive=True)
    if isinstance(prior, SampledPosterior | TotalsPosterior):
        name = "noisy_lifetimes" if isinstance(prior, SampledPosterior) else "noisy_totals"
        raise InputError(
            f"this result of {name} has no exact form to hand on here. Start from its model: "
            f"models.demand_tests(system, models.experts.{name}(...), mission_time=...)."
        )
    if isinstance(prior, Procedure):
        old = solution_of(prior).problem
        same = _alike(wiring(old.system), wiring(system))
        if old.kind != "rates" and not same:
            raise InputError("the posterior given as prior is for another system: use that one.")
        if old.kind != "rates" or (same and time in (None, old.time)):
            prior, demands, given = old.prior, old.demands + demands, old.demands + given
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
    return DemandProblem(system, kind, prior, time or 1.0, demands, given)


def _alike(one: Wiring, other: Wiring) -> bool:
    """Whether two systems differ at most in how they are written down, such as in their order."""
    if (one.shocks, one.rate_of, {*one.hit_by}) != (other.shocks, other.rate_of, {*other.hit_by}):
        return False
    if one.structure == other.structure:
        return True
    with workspace(len(one.order), one.max_nodes) as manager:
        alive = {name: manager.var(i) for i, name in enumerate(one.order)}
        return one.gates.fold(alive, at_least) == other.gates.fold(alive, at_least)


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

    def chance(self, more: Demands) -> float:
        """The probability that more tests have these outcomes."""
        return min(math.exp(self.log_chance(self.problem.demands + more) - self.log_total), 1.0)

    def moment(self, tally: Tally) -> float:
        """``E h ** passed * (1 - h) ** failed``."""
        return self.chance(Demands(real=tally))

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

    def moments(self, order: int = 2, *, unreliability: bool = False) -> pd.Series:
        """The exact moments of h, or of ``1 - h``, as in `reliability.moments`."""
        return moment_series(self._solution.moment, order, unreliability)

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
            before = before.redone(replace(problem, demands=parts, given=Demands()))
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
