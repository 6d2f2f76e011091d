"""The Natvig-Eide procedure, exactly: from tests of the parts to tests of the whole."""

from collections.abc import Mapping
from typing import Any

from shockbayes.errors import TooLargeError, whole_number
from shockbayes.evidence.demands import Outcome, as_demands
from shockbayes.exact import routes
from shockbayes.exact.demands.betas import BetaMixture, BetaPosterior
from shockbayes.exact.demands.procedure import Procedure, as_demand_problem
from shockbayes.exact.demands.rates import MissionPosterior, TestedRates, TotalsAfterTests
from shockbayes.exact.demands.states import StatesAfterTests, TestedStates
from shockbayes.exact.experts.noisy_totals import TotalsPosterior
from shockbayes.reliability.beta_expansion import MAX_TERMS
from shockbayes.systems.system import System, as_system


def demand_tests(
    system: System,
    prior: Any,
    *,
    shock_tests: Mapping[str, Outcome] | None = None,
    component_tests: Mapping[str, Outcome] | None = None,
    opinion: Outcome | None = None,
    system_tests: Outcome | None = None,
    mission_time: float | None = None,
    max_terms: int | None = None,
    max_points: int = routes.MAX_POINTS,
) -> Procedure | TotalsAfterTests:
    """The true posterior of ``models.demand_tests(...)``.

    Parameters
    ----------
    system, prior, shock_tests, component_tests, opinion, system_tests, mission_time
        As in `models.demand_tests`. Where that starts from a model, this starts from the model's
        exact posterior.
    max_terms, max_points : int, optional
        The largest mixture to build, and under a prior on rates the largest grid. The first is
        five million by default, or half a million for rates. Past both, rates take importance
        sampling, as in `autopsy`.

    Returns
    -------
    Posterior
        ``mean()``, ``std()``, ``cov()``, ``summary()``, ``marginal(name)`` and ``rvs(size)`` are
        for the model's variable. The system has ``reliability()``, ``unreliability()``,
        ``reliability_rvs(size)``, ``moments(order)``, ``moment_bounds(order)`` and
        ``beta_approximation()``; a component has ``moments(order, component=)``. ``log_evidence``
        is for the real tests in the order they came, given the opinion. It can be the next
        ``prior``. Total rates only bound the system's reliability.

    See Also
    --------
    models.demand_tests : The model, and its arguments.

    References
    ----------
    J. Gåsemyr, Reliability analysis in shock models, section 4, which gives the procedure of Natvig
    and Eide (1987).

    Examples
    --------
    >>> import shockbayes as sb
    >>> pair = sb.System(sb.parallel("A", "B"))
    >>> posterior = demand_tests(pair, sb.BetaPrior(1, 1), system_tests={"failed": 1})
    >>> round(posterior.reliability(), 4)
    0.5556
    """
    demands = as_demands(as_system(system), shock_tests, component_tests, opinion, system_tests)
    limit = None if max_terms is None else whole_number(max_terms, "max_terms", 1)
    route = routes.Route("auto", limit or routes.MAX_TERMS, max_points)
    if isinstance(prior, TotalsPosterior):
        return TotalsAfterTests(system, prior, demands, mission_time, route)
    problem = as_demand_problem(system, prior, demands, mission_time)
    if problem.kind == "rates":
        try:
            return MissionPosterior(system, TestedRates(problem, route), problem.time)
        except TooLargeError:  # numba is slow to import
            from shockbayes.exact.demands.sampled import SampledMission, SampledTests

        return SampledMission(system, SampledTests(problem, route), problem.time)
    if problem.kind == "betas":
        return BetaPosterior(BetaMixture(problem, limit or MAX_TERMS))
    return StatesAfterTests(TestedStates(problem, limit or MAX_TERMS))
