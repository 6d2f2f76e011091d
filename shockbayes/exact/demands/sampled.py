"""Pass/fail tests under a prior on rates, where only importance sampling reaches the posterior."""

import numpy as np

from shockbayes.errors import InputError, TooLargeError
from shockbayes.evidence.demands import Demands, Tally
from shockbayes.exact.demands.procedure import DemandProblem, Tested
from shockbayes.exact.demands.rates import MissionPosterior, TestedRates
from shockbayes.exact.importance.posterior import SampledShocks
from shockbayes.exact.importance.solution import SampledRates
from shockbayes.exact.posterior import solution_of
from shockbayes.exact.records import solve
from shockbayes.exact.routes import Route
from shockbayes.reliability.bounding import Levels
from shockbayes.systems.cases import Cases
from shockbayes.systems.diagram import FALSE, TRUE
from shockbayes.systems.system import wiring


class SampledTests(SampledRates, Tested):
    """The shock rates after tests, as weighted points."""

    moment_error = 1e-13  # all moments are over the same points

    def __init__(self, problem: DemandProblem, route: Route) -> None:
        self.problem, self._route = problem, route
        super().__init__(problem.with_tests(problem.demands), route.accuracy, route.most_work)
        self.count_given_as_prior()

    def log_chance(self, demands: Demands) -> float:
        """The log probability of these outcomes under the prior."""
        return solution_of(solve(self.problem.with_tests(demands), self._route)).log_evidence

    def moment(self, tally: Tally, component: str | None = None) -> float:
        """``E h ** passed * (1 - h) ** failed``, for the system's h or a component's."""
        system, draws, time = wiring(self.problem.system), self.hazards(), self.problem.time
        if component is None:
            cases = Cases.at(system, draws, np.array(time))
            works, fails = (cases.probability(system, outcome) for outcome in (TRUE, FALSE))
        else:
            each = np.arange(len(self.values))
            rates = [system.rate_index[shock] for shock in system.hit_by[component]]
            hazard = draws.at_times(each, np.full(len(each), time))[rates].sum(axis=0)
            works, fails = np.exp(-hazard), -np.expm1(-hazard)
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
