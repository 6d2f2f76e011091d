"""Pass/fail tests that last a mission time, under a prior on the shock rates."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from shockbayes.exact.demands.outcomes import Demands
from shockbayes.exact.demands.procedure import Problem, Procedure, Tested, require_mtp2
from shockbayes.exact.experts.likelihood import ExpertLikelihood, ExpertPosterior, ExpertSolution
from shockbayes.exact.factors import exactly
from shockbayes.exact.rates import RateSolution
from shockbayes.exact.routes import Route
from shockbayes.exact.shocks import ShockPosterior
from shockbayes.exact.updating import as_knowledge
from shockbayes.reliability.moment_limits import Levels, PartMoments, from_independent_rates
from shockbayes.systems.system import wiring


class TestedRates(RateSolution, Tested):
    """The shock rates, after tests."""

    def __init__(self, problem: Problem, route: Route) -> None:
        self.problem, tests = problem, problem.demands.evidence(problem.system, problem.time)
        super().__init__(as_knowledge(problem.prior, tests.rate_names), [tests], route)
        self.log_total = self.log_evidence
        if problem.given != Demands():
            self.log_evidence -= self.log_chance(problem.given)

    def log_chance(self, demands: Demands) -> float:
        """The log probability of these outcomes under the prior."""
        system, prior = self.problem.system, self.problem.prior
        tests = demands.evidence(system, self.problem.time)
        return RateSolution(
            as_knowledge(prior, system.rate_names), [tests], self.route
        ).log_evidence

    def levels(self) -> Levels:
        """What the bounds need."""
        problem, system = self.problem, self.problem.system
        if all(len(block.names) == 1 for block in self.blocks):
            return from_independent_rates(system, lambda rate, m: self.spared_for([rate], m))
        # A component's test is a function of its own reliability, and so keeps MTP2.
        start = as_knowledge(problem.prior, system.rate_names)
        bench = Demands(problem.demands.rates).evidence(system, problem.time)
        start = replace(start, batches=(*start.batches, bench))
        require_mtp2(ExpertPosterior(ExpertSolution(start, ExpertLikelihood(system), self.route)))

        def moment(name: str, m: int) -> Any:
            return self.spared_for(
                (self.names[wiring(system).rate_index[s]] for s in wiring(system).hit_by[name]), m
            )

        return {"components": PartMoments(moment, independent=False)}

    def spared_for(self, rates: Iterable[str], missions: int) -> Any:
        """The chance that shocks with these rates all stay away for so many missions."""
        return self.spared(rates, missions * exactly(self.problem.time))

    def redone(self, problem: Problem) -> "TestedRates":
        """The solution of another problem."""
        return TestedRates(problem, self.route)


class MissionPosterior(ShockPosterior, Procedure):
    """The posterior of the shock rates. Its moments of h are at the mission time."""

    def __init__(self, problem: Problem, route: Route) -> None:
        super().__init__(problem.system, TestedRates(problem, route))
        self._time = problem.time

    def reliability(self, t: ArrayLike | None = None) -> Any:
        """The probability that a new system works at `t`: by default, the mission time."""
        return super().reliability(self._time if t is None else t)

    def unreliability(self, t: ArrayLike | None = None) -> Any:
        """The probability that it has failed by then, to full precision however small it is."""
        return super().unreliability(self._time if t is None else t)

    def component_reliability(self, t: ArrayLike | None = None) -> xr.DataArray:
        """The probability that each component works then, over ``component``."""
        return super().component_reliability(self._time if t is None else t)

    def reliability_rvs(
        self, size: int, *, rng: np.random.Generator | int | None = None
    ) -> xr.DataArray:
        """Independent draws of the system's reliability at the mission time, over ``draw``."""
        return self._system.reliability(self._time, self.rvs(size, rng=rng))
