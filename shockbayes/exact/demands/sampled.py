"""Pass/fail tests under a prior on rates, where only importance sampling reaches the posterior."""

import numpy as np

from shockbayes.errors import InputError, TooLargeError
from shockbayes.evidence.demands import Demands, Tally
from shockbayes.exact.demands.procedure import DemandProblem, Tested
from shockbayes.exact.demands.rates import MissionPosterior, TestedRates
from shockbayes.exact.importance.posterior import SampledShocks
from shockbayes.exact.importance.solution import SampledRates
from shockbayes.exact.posterior import solution_of
from shockbayes.exact.routes import Route
from shockbayes.exact.twins import solve
from shockbayes.reliability.moment_limits import Levels
from shockbayes.systems.cases import Cases
from shockbayes.systems.diagram import FALSE, TRUE
from shockbayes.systems.system import wiring


class SampledTests(SampledRates, Tested):
    """The shock rates after tests, as weighted points."""

    moment_error = 1e-13  # all moments are over the same points

    def __init__(self, problem: DemandProblem, route: Route) -> None:
        self.problem, self._route = problem, route
        tests = problem.demands.evidence(problem.system, problem.time)
        super().__init__(problem.prior.plus(tests=tests), route.accuracy, route.most_work)
        self.log_total = self.log_evidence
        if problem.given != Demands():
            self.log_evidence -= self.log_chance(problem.given)

    def log_chance(self, demands: Demands) -> float:
        """The log probability of these outcomes under the prior."""
        tests = demands.evidence(self.problem.system, self.problem.time)
        return solution_of(solve(self.problem.prior.plus(tests=tests), self._route)).log_evidence

    def moment(self, tally: Tally) -> float:
        """``E h ** passed * (1 - h) ** failed``."""
        system = wiring(self.problem.system)
        cases = Cases.at(system, self.hazards(), np.array(self.problem.time))
        works, fails = (cases.probability(system, outcome) for outcome in (TRUE, FALSE))
        return float(self.points.weights @ (works**tally.passed * fails**tally.failed))

    def levels(self) -> Levels:
        """An error, since Monte Carlo proves no bound."""
        raise InputError(
            "this posterior is from importance sampling, which proves no bound. Use .moments()."
        )

    def redone(self, problem: DemandProblem) -> Tested:
        """The solution of another problem, which may be within exact reach."""
        try:
            return TestedRates(problem, self._route)
        except TooLargeError:
            return SampledTests(problem, self._route)


class SampledMission(SampledShocks, MissionPosterior):
    """The posterior of the shock rates after tests, by Monte Carlo."""
