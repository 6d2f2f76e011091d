"""Pass/fail tests of components, under the experts' independent priors on their total rates."""

from typing import Any

import pandas as pd

from shockbayes.errors import InputError, check_names, unknown
from shockbayes.evidence.demands import Demands
from shockbayes.exact.demands.procedure import as_demand_problem
from shockbayes.exact.demands.rates import MissionPosterior, TestedRates
from shockbayes.exact.experts.noisy_totals import Totals, TotalsPosterior
from shockbayes.exact.posterior import (
    solution_of,
)
from shockbayes.exact.routes import Route
from shockbayes.priors import BetaPrior
from shockbayes.reliability.moment_limits import Levels, PartMoments, beta_from_bounds, bound_table
from shockbayes.reliability.uncertain import Source, as_source
from shockbayes.systems.structure import series
from shockbayes.systems.system import MAX_SETS, System

_UNDETERMINED = "total rates do not determine the system's reliability, but only bound it"
_OR_ORDER = "or pass ordered=True to noisy_totals, which gives shock rates."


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
