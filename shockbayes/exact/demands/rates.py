"""Pass/fail tests that last a mission time, under a prior on shock rates or on total rates."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from shockbayes.errors import InputError, check_names, unknown
from shockbayes.evidence.demands import Demands
from shockbayes.exact.demands.procedure import (
    DemandProblem,
    Procedure,
    Tested,
    as_demand_problem,
    require_mtp2,
)
from shockbayes.exact.experts.likelihood import ExpertLikelihood, ExpertPosterior, ExpertSolution
from shockbayes.exact.experts.noisy_totals import Totals, TotalsPosterior
from shockbayes.exact.factors import exactly
from shockbayes.exact.posterior import (
    solution_of,
)
from shockbayes.exact.predictive import ShockPosterior
from shockbayes.exact.rates import RateSolution
from shockbayes.exact.routes import Route
from shockbayes.priors import BetaPrior
from shockbayes.reliability.bounding import (
    Levels,
    PartMoments,
    beta_from_bounds,
    bound_table,
    from_independent_rates,
)
from shockbayes.reliability.uncertain import Source, as_source
from shockbayes.systems.structure import series
from shockbayes.systems.system import MAX_SETS, System, wiring

_UNDETERMINED = "total rates do not determine the system's reliability, but only bound it"
_OR_ORDER = "or pass ordered=True to noisy_totals, which gives shock rates."


class TestedRates(RateSolution, Tested):
    """The shock rates, after tests."""

    def __init__(self, problem: DemandProblem, route: Route) -> None:
        self.problem = problem
        super().__init__(problem.with_tests(problem.demands), route)
        self.count_given_as_prior()

    def log_chance(self, demands: Demands) -> float:
        """The log probability of these outcomes under the prior."""
        return RateSolution(self.problem.with_tests(demands), self.route).log_evidence

    def levels(self) -> Levels:
        """What the bounds need."""
        problem, system = self.problem, self.problem.system
        moments = from_independent_rates(system, lambda rate, m: self.spared_for([rate], m))

        def moment(name: str, m: int) -> Any:
            return self.spared_for(
                (self.names[wiring(system).rate_index[s]] for s in wiring(system).hit_by[name]), m
            )

        levels: Levels = {"components": PartMoments(moment, independent=False)}
        coupling = [factor.names for b in self.blocks for factor, _ in b.block.factors]
        if max(map(len, coupling + [o.names for o in self.posterior.opinions]), default=1) == 1:
            if all(len(block.names) == 1 for block in self.blocks):
                return moments
            # A shares prior is MTP2, and stays so under factors of one rate each.
            return {**levels, "shocks": replace(moments["shocks"], independent=False)}
        # A component's test is a function of its own reliability, and so keeps MTP2.
        start = problem.with_tests(Demands(problem.demands.rates))
        require_mtp2(ExpertPosterior(ExpertSolution(start, ExpertLikelihood(system), self.route)))
        return levels

    def spared_for(self, rates: Iterable[str], missions: int) -> Any:
        """The chance that shocks with these rates all stay away for so many missions."""
        return self.spared(rates, missions * exactly(self.problem.time))

    def redone(self, problem: DemandProblem) -> "TestedRates":
        """The solution of another problem."""
        return TestedRates(problem, self.route)


class MissionPosterior(ShockPosterior, Procedure):
    """The posterior of the shock rates. Its moments of h are at the mission time."""

    def reliability_rvs(
        self, size: int, *, rng: np.random.Generator | int | None = None
    ) -> xr.DataArray:
        """Independent draws of the system's reliability at the mission time, over ``draw``."""
        return self._system.reliability(self._times(None), self.rvs(size, rng=rng))


class TotalsAfterTests(TotalsPosterior):
    """The posterior of ``total_rate``. The components' reliabilities stay independent."""

    def __init__(
        self, system: System, prior: TotalsPosterior, demands: Demands, time: Any, route: Route
    ) -> None:
        old = solution_of(prior)
        check_names(old.components, system.components, "component", "the noisy_totals prior")
        require_component_tests(demands)
        problem = as_demand_problem(System(series(*old.names)), old.each, demands, time)
        each = MissionPosterior(problem.system, TestedRates(problem, route), problem.time)
        super().__init__(Totals(each, old.components, old.summed), problem.time)
        self._system, self._rates = system, solution_of(each)

    def moments(
        self, order: int = 2, *, unreliability: bool = False, component: str | None = None
    ) -> pd.Series:
        """The moments of a component's reliability. These rates do not determine the system's."""
        if component is None:
            raise InputError(f"{_UNDETERMINED}: use .moment_bounds(), {_OR_ORDER}")
        if component not in self._system.components:
            raise InputError(unknown("component", component, self._system.components))
        return self._solution.each.moments(order, unreliability=unreliability, component=component)

    def moment_bounds(self, order: int = 2, *, max_sets: int = MAX_SETS) -> pd.DataFrame:
        """Bounds on the moments of h that hold however the components are associated."""
        return bound_table(self._system, self._levels(), order, max_sets)

    def beta_approximation(
        self, *, source: Source = "moments", max_sets: int = MAX_SETS
    ) -> BetaPrior:
        """The Beta for h whose first two moments are their lower bounds."""
        if as_source(source) == "moments":
            raise InputError(f"{_UNDETERMINED}: give source='bounds', {_OR_ORDER}")
        return beta_from_bounds(self._system, self._levels(), max_sets)

    def _levels(self) -> Levels:
        parts = PartMoments(lambda name, m: self._rates.spared_for([name], m), independent=True)
        return {"components": parts}


def require_component_tests(demands: Demands) -> None:
    """Refuse the tests whose chances total rates leave open."""
    if demands.rates:
        raise InputError(f"total rates have no shocks to test: give component_tests=, {_OR_ORDER}")
    if any(demands.whole):
        raise InputError(
            f"{_UNDETERMINED}, so opinion and system tests have no likelihood. Add them to the "
            f"exact result by .beta_approximation(source='bounds').updated(passed=, failed=), "
            f"{_OR_ORDER}"
        )
