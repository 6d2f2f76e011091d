"""Reliability from pass/fail tests of shocks, components and the whole system."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from shockbayes.exact.demands import states
from shockbayes.exact.demands.outcomes import Demands, Outcome, as_demands
from shockbayes.exact.demands.procedure import Problem, as_problem
from shockbayes.likelihoods.expression import records_logp
from shockbayes.models.beta import beta_hazards
from shockbayes.models.variables import rates
from shockbayes.reliability.powers import Tally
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
) -> pm.Model:
    """The model of the Natvig-Eide procedure (section 4 of Gåsemyr).

    Every outcome is a mapping such as ``{"passed": 48, "failed": 2}``. For a thing that passes
    with probability h, its likelihood is ``h ** passed * (1 - h) ** failed``.

    Parameters
    ----------
    system : System
    prior : BetaPrior, GammaPrior, mapping or exact posterior
        Betas are for the chance that a shock does not occur in a test, and gammas for its rate:
        one for all, or one for each rate name. A posterior can be from `exact.experts`, from
        records, or from earlier tests.
    shock_tests : mapping, optional
        Outcomes by shock or rate name, where only that shock could strike, as on a bench.
    component_tests : mapping, optional
        Outcomes by component, where any shock that hits it could strike. Each test is a trial of
        its own, and shares no shock with another.
    opinion : mapping, optional
        Expert opinion on the whole system, as the outcome of imaginary tests.
    system_tests : mapping, optional
        The outcome of real tests of the whole system.
    mission_time : float, optional
        How long a test lasts. It is needed for a prior on rates, and only then.

    Returns
    -------
    pymc.Model
        With ``survival`` or ``rate`` over ``rate_name``, or ``probability`` over ``state``, as the
        prior has it; the potential ``demand_tests``; and the system's ``reliability``. Under
        Beta priors the free variable is ``hazard``, which is ``-log(survival)``.
    """
    demands = as_demands(as_system(system), shock_tests, component_tests, opinion, system_tests)
    problem = as_problem(system, prior, demands, mission_time)
    with pm.Model() as model:
        logp = (_by_state if problem.kind == "states" else _by_shock)(problem, model)
        pm.Potential("demand_tests", logp(problem.demands))
        pm.Deterministic("reliability", pt.exp(logp(Demands(real=Tally(passed=1)))))
    return model


def _by_shock(problem: Problem, model: pm.Model) -> Any:
    """Add the shocks' variable, and return the log-likelihood as a function of the outcomes."""
    system, time = problem.system, problem.time
    seen = problem.demands.evidence(system, time)
    model.add_coord("rate_name", system.rate_names)
    if problem.kind == "rates":
        rate = rates(problem.prior, [seen])
    else:
        passed, failed = np.array([(p.passed, p.failed) for p in problem.prior.values()]).T
        rate = beta_hazards("hazard", passed, failed, seen.pieces.repeats.sum())
        pm.Deterministic("survival", pt.exp(-rate), dims="rate_name")

    def logp(demands: Demands) -> Any:
        tests = demands.evidence(system, time)
        return records_logp(tests, rate, summed=True, in_prior=True) if len(tests) else pt.zeros(())

    return logp


def _by_state(problem: Problem, model: pm.Model) -> Any:
    """The same for the states' variable, whose prior is a Dirichlet times a polynomial."""
    model.add_coord("state", problem.prior._names)
    base, powers, logs = states.as_polynomial(problem.prior)
    chance = pm.Dirichlet("probability", base, dims="state")
    pm.Potential("experts", pm.math.logsumexp(logs + (powers * pt.log(chance)).sum(axis=1)))

    def logp(demands: Demands) -> Any:
        seen = states.outcomes(problem, demands)
        return sum((n * pt.log((chance * among).sum()) for among, n in seen), pt.zeros(()))

    return logp
