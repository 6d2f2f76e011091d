"""Pass/fail tests that last a mission time, under a prior on the shock rates."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from shockbayes.evidence.demands import Demands
from shockbayes.exact.demands.procedure import DemandProblem, Procedure, Tested, require_mtp2
from shockbayes.exact.experts.likelihood import ExpertLikelihood, ExpertPosterior, ExpertSolution
from shockbayes.exact.factors import exactly
from shockbayes.exact.rates import RateSolution
from shockbayes.exact.routes import Route
from shockbayes.exact.shocks import ShockPosterior
from shockbayes.reliability.moment_limits import Levels, PartMoments, from_independent_rates
from shockbayes.systems.system import wiring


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
