"""Reliability from pass/fail tests of shocks, components and the whole system."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from shockbayes.errors import InputError, check_names
from shockbayes.evidence.demands import KNOWN_BEFORE, Demands, Outcome, Tally, as_demands
from shockbayes.evidence.problem import Problem
from shockbayes.exact.demands import states
from shockbayes.exact.demands.procedure import NEEDS_TIME, DemandProblem, as_demand_problem
from shockbayes.exact.demands.rates import require_component_tests
from shockbayes.exact.posterior import (
    solution_of,
)
from shockbayes.hazards.hazards import Hazards
from shockbayes.likelihoods.graphs import pytensor_lock
from shockbayes.models.definition import recorded
from shockbayes.models.distributions import beta_hazards
from shockbayes.models.experts.states import add_states
from shockbayes.models.variables import add_problem, batch_logp, hazards_in, new_model
from shockbayes.parameters import one_number
from shockbayes.saved import note, note_whole, problem_of, whole_problem
from shockbayes.systems.structure import series
from shockbayes.systems.system import System, as_system

_Logp = Callable[[Demands], Any]


@recorded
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
    prior : BetaPrior, GammaPrior, mapping, exact posterior or pymc.Model
        Betas are for the chance that a shock does not occur in a test, and gammas for its rate:
        one for all, or one for each rate name. A posterior can be from `exact.experts`, from
        records, or from earlier tests. A model with ``rate`` or ``total_rate``, such as those of
        the noisy experts, is copied and extended.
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
        Beta priors the free variable is ``hazard``, which is ``-log(survival)``. Total rates
        take only `component_tests`, and have no ``reliability``.

    See Also
    --------
    exact.demand_tests : Its true posterior.
    check_prior : How far the tests moved the prior.

    References
    ----------
    J. Gåsemyr, Reliability analysis in shock models, section 4, which gives the procedure of Natvig
    and Eide (1987).

    Examples
    --------
    >>> import shockbayes as sb
    >>> pair = sb.System(sb.parallel("A", "B"))
    >>> model = demand_tests(pair, sb.BetaPrior(9, 1), system_tests={"passed": 19, "failed": 1})
    >>> [variable.name for variable in model.deterministics]
    ['survival', 'reliability']
    """
    demands = as_demands(as_system(system), shock_tests, component_tests, opinion, system_tests)
    if isinstance(prior, pm.Model):
        return _extended(system, prior, demands, mission_time)
    problem = as_demand_problem(system, prior, demands, mission_time)
    with new_model() as model:
        logp = (_by_state if problem.kind == "states" else _by_shock)(problem, model)
        _add_tests(logp, problem)
        _note_tests(demands, problem.time if problem.kind == "rates" else None)
        note(system=system, **({"prior": problem.prior} if problem.kind == "betas" else {}))
        if problem.kind == "rates":
            note_whole(_tested(problem))
    return model


def _note_tests(demands: Demands, time: float | None) -> None:
    """Keep the real tests for `check_model`, under any kind of prior."""
    tests = {"shocks": demands.rates, "components": demands.components, "whole": demands.real}
    note(tests={"time": time, **tests})


def _tested(problem: DemandProblem) -> Problem:
    """The prior on rates with the tests, of which the given ones are an earlier batch."""
    start = replace(problem.prior, system=problem.system)
    if given := problem.given.evidence(problem.system, problem.time):
        start = replace(start, earlier=(*start.earlier, given), log_evidence=np.nan)
    return start.plus(demand_tests=problem.new.evidence(problem.system, problem.time) or None)


def _add_tests(logp: _Logp, problem: DemandProblem) -> None:
    total = logp(problem.new)
    if problem.given != Demands():
        total += logp(problem.given).copy(KNOWN_BEFORE)
    pm.Potential("demand_tests", total)
    pm.Deterministic("reliability", pt.exp(logp(Demands(real=Tally(passed=1)))))


def _extended(system: System, prior: pm.Model, demands: Demands, mission_time: Any) -> pm.Model:
    """A copy of a model of shock rates or of total rates, with the tests added."""
    variable, dim = ("rate", "rate_name") if "rate" in prior else ("total_rate", "shock")
    if tuple(prior.named_vars_to_dims.get(variable, ())) != (dim,) or not prior.coords[dim]:
        raise InputError(
            "a model given as prior needs the variable 'rate', labelled along 'rate_name' alone. "
            "For experts.states or earlier tests, pass the reference posterior from the same "
            "function in exact."
        )
    if taken := [name for name in ("demand_tests", "reliability") if name in prior]:
        raise InputError(
            f"the model given as prior already has {taken[0]!r}: give all the tests in one call, "
            f"or rename that variable."
        )
    if (start := problem_of(prior)) and start.prior.effects:
        raise InputError(
            "the rates of the model given as prior depend on covariates or a fleet, and pass/fail "
            "tests have no conditions: give each test as a row of its records."
        )
    if mission_time is None:
        raise InputError(NEEDS_TIME)
    time = one_number(mission_time, "mission_time", positive=True)
    labels = list(prior.coords[dim] or ())
    names = system.rate_names if variable == "rate" else tuple(system.shocks)
    check_names(labels, names, dim.removesuffix("_name"), "the model given as prior")
    with pytensor_lock(), prior.copy() as model:
        note(system=system, problem=start and replace(start, system=system))
        _note_tests(demands, time)
        hazards = hazards_in(model, variable, labels)
        if variable == "rate":
            problem = DemandProblem(system, "rates", whole_problem(prior), time, *demands.split())
            _add_tests(partial(_logp, system, time, hazards, labels), problem)
            if problem.prior:
                note_whole(_tested(problem))
        else:
            require_component_tests(demands)
            apart = System(series(*names))
            pm.Potential("demand_tests", _logp(apart, time, hazards, labels, demands))
    return model


def _logp(system: System, time: float, hazards: Hazards, names: Any, demands: Demands) -> Any:
    tests = demands.evidence(system, time)
    return batch_logp(tests, hazards, names) if len(tests) else pt.zeros(())


def _by_shock(problem: DemandProblem, model: pm.Model) -> _Logp:
    """Add the shocks' variable, and return the log-likelihood as a function of the outcomes."""
    system, time = problem.system, problem.time
    seen = problem.demands.evidence(system, time)
    if problem.kind == "rates":
        hazards = add_problem(problem.prior, seen.ages)
    else:
        model.add_coord("rate_name", system.rate_names)
        passed, failed = np.array([(p.passed, p.failed) for p in problem.prior.values()]).T
        hazards = Hazards(beta_hazards("hazard", passed, failed, seen.factors.repeats.sum()))
        pm.Deterministic("survival", pt.exp(-hazards.rate), dims="rate_name")
    return partial(_logp, system, time, hazards, system.rate_names)


def _by_state(problem: DemandProblem, model: pm.Model) -> _Logp:
    """The same for the states' variable, whose prior is a Dirichlet times a polynomial."""
    model.add_coord("state", solution_of(problem.prior).names)
    chance = add_states(*states.as_polynomial(problem.prior))

    def logp(demands: Demands) -> Any:
        seen = states.outcomes(problem, demands)
        return sum((n * pt.log((chance * among).sum()) for among, n in seen), pt.zeros(()))

    return logp
