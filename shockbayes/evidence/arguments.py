"""The arguments of each model, checked once for the model and its reference posterior."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from shockbayes.errors import InputError, Option, check_names, listing
from shockbayes.evidence.autopsies import as_autopsies
from shockbayes.evidence.base import Evidence
from shockbayes.evidence.bench_tests import as_bench_tests
from shockbayes.evidence.events import as_event_counts
from shockbayes.evidence.lifetimes import as_shock_lifetimes
from shockbayes.evidence.load_sharing import as_like_lifetimes, as_pair_lifetimes
from shockbayes.evidence.problem import Problem, problem_behind
from shockbayes.evidence.regression import effects_prior
from shockbayes.hazards.family import Family
from shockbayes.hazards.registry import as_families
from shockbayes.inputs.conditions import as_laws
from shockbayes.priors import GammaPrior, defaults
from shockbayes.priors.gamma import JEFFREYS
from shockbayes.priors.joint import JointPrior
from shockbayes.priors.parsing import fraction_priors, rate_priors, shape_priors
from shockbayes.systems.system import System, wiring

_log = logging.getLogger("shockbayes")


def autopsy_problem(
    system: System,
    records: Any,
    prior: Any = None,
    counts: Any = None,
    time_on_test: Any = None,
    family: Any = "exponential",
    shape_prior: Any = None,
    limited: Any = None,
    covariates: Any = None,
    by: Any = None,
    events: Any = None,
) -> Problem:
    """That of `models.autopsy`."""
    laws = as_laws(covariates, by)
    tables: dict[str, Evidence] = {"autopsy": as_autopsies(records, system, laws)}
    if events is not None:
        tables["event_counts"] = as_event_counts(events, system, laws)
    bench = as_bench_tests(system, counts, time_on_test)
    return as_problem(system, prior, tables, bench, family, shape_prior, limited)


def marshall_olkin_problem(
    system: System,
    lifetimes: Any,
    prior: Any = None,
    records: Any = None,
    counts: Any = None,
    time_on_test: Any = None,
    family: Any = "exponential",
    shape_prior: Any = None,
    limited: Any = None,
    covariates: Any = None,
    by: Any = None,
    events: Any = None,
) -> Problem:
    """That of `models.marshall_olkin`."""
    laws = as_laws(covariates, by)
    tables: dict[str, Evidence] = {"marshall_olkin": as_shock_lifetimes(lifetimes, system, laws)}
    if records is not None:
        tables["autopsy"] = as_autopsies(records, system, laws)
    if events is not None:
        tables["event_counts"] = as_event_counts(events, system, laws)
    bench = as_bench_tests(system, counts, time_on_test)
    return as_problem(system, prior, tables, bench, family, shape_prior, limited)


def events_problem(
    system: System, events: Any, prior: Any = None, covariates: Any = None, by: Any = None
) -> Problem:
    """That of `models.event_counts`."""
    counts = as_event_counts(events, system, as_laws(covariates, by))
    problem = as_problem(system, prior, {"event_counts": counts})
    if unseen := problem.guessed:
        _log.warning(
            "No row tells of %s, and they have no prior, so what is said of them, and of the "
            "system's reliability, is a guess. Give them a prior, or a row even if its count is 0. "
            "With a fault tree, its probabilities_from(fit) keeps the files' values for them.",
            listing(unseen),
        )
    if caveat := problem.prior_caveat:
        _log.warning("%s", caveat)
    return problem


def freund_problem(lifetimes: Any, prior: Any = None) -> Problem:
    """That of `models.freund`."""
    return as_problem(None, prior, {"freund": as_pair_lifetimes(lifetimes)})


def load_sharing_problem(lifetimes: Any, prior: Any = None) -> Problem:
    """That of `models.load_sharing`."""
    return as_problem(None, prior, {"load_sharing": as_like_lifetimes(lifetimes)})


def as_problem(
    system: System | None,
    prior: Any,
    tables: Mapping[str, Evidence] | None = None,
    bench: Evidence | None = None,
    family: Any = None,
    shape_prior: Any = None,
    limited: Any = None,
) -> Problem:
    """Check the priors for these data. With `tables`, what they leave out gets the default."""
    new = {**(tables or {}), **({} if bench is None else {"bench_tests": bench})}
    names = system.rate_names if system else next(iter(new.values())).rate_names
    problem = problem_behind(prior)
    if family is None:  # a model without that argument keeps the families of its prior
        was = zip(problem.rate_names, problem.prior.families, strict=True) if problem else ()
        family = {name: each.name for name, each in was if name in names}
        limited = problem and [name for name in problem.prior.fractions if name in names]
    fractions = _fractions(limited, names, problem.prior.fractions if problem else {})
    families = as_families(family, names, fractions)
    shapes = shape_priors(shape_prior, names, families)
    effects = effects_prior(problem, list(new.values()))
    if problem is not None:
        problem = _carried_on(problem, names, families, shapes)
    else:
        given = _jeffreys(system, list(new.values())) if _is_jeffreys(prior) else prior
        _refuse_draws(given)
        singles, shares = rate_priors(given, names, wiring(system) if system else None)
        problem = Problem(system, JointPrior(names, families, singles, tuple(shares), shapes))
    joint = replace(problem.prior, fractions=fractions, effects=effects)
    unused = tuple(dict.fromkeys(header for batch in new.values() for header in batch.unused))
    problem = replace(problem, system=system, prior=joint, evidence={}, unused=unused).plus(**new)
    shaped = {name for name, each in zip(names, families, strict=True) if each.has_shape}
    shaped |= fractions.keys()
    if counted := shaped & {name for batch in problem.batches for name in batch.constant_rates}:
        rest = {n: f.name for n, f in zip(names, families, strict=True) if f.has_shape}
        rest = {name: each for name, each in rest.items() if name not in counted}
        raise InputError(
            f"the failures of {listing(sorted(counted))} are given as a count in a total time, "
            f"which can be used only with a constant failure rate for all units. To keep the "
            f"counts, pass ",
            Option("family", rest or "exponential"),
            *([" and leave that out of ", Option("limited")] if counted & fractions.keys() else []),
            ". Otherwise leave the counts out, or give each counted unit's age in a table.",
        )
    completed = with_defaults(system, problem.prior, tables and list(tables.values()))
    if words := defaults.in_words(completed):
        _log.warning("%s", words)
    return replace(problem, prior=completed)


def _fractions(limited: Any, names: Sequence[str], old: Mapping[str, Any]) -> dict[str, Any]:
    """The priors of the fractions. A posterior given as prior has the `old` ones."""
    given = fraction_priors(limited, names)
    if lost := [
        name for name in names if name in old and given.get(name, 0) not in (None, old[name])
    ]:
        raise InputError(
            f"the posterior given as prior covers the fractions of {listing(lost)}: name them in ",
            Option("limited"),
            ", without priors.",
        )
    return {name: old.get(name) or prior or defaults.FRACTION for name, prior in given.items()}


def _carried_on(
    problem: Problem,
    names: tuple[str, ...],
    families: tuple[Family, ...],
    shapes: Mapping[str, Any],
) -> Problem:
    """A posterior's problem, with all its data under the families now asked for."""
    old = problem.prior
    check_names(old.names, names, "rate", "the posterior given as prior")
    was = dict(zip(old.names, old.families, strict=True))
    changed = [name for name, family in zip(names, families, strict=True) if family != was[name]]
    now = dict(zip(names, families, strict=True))
    if lost := [
        name for name in changed if was[name].has_shape and was[name].name != now[name].name
    ]:
        raise InputError(
            f"the posterior given as prior has the family {was[lost[0]]} for {listing(lost)}: pass "
            f"the same ",
            Option("family"),
            " here. For a model without one, fit all the data in a model of your own.",
        )
    if twice := [name for name in shapes if old.shapes.get(name, shapes[name]) != shapes[name]]:
        raise InputError(
            f"the posterior given as prior covers the shapes of {listing(twice)}: leave out "
            f"shape_prior."
        )
    prior = JointPrior(names, families, old.singles, old.shares, {**old.shapes, **shapes})
    known = not (changed and problem.earlier)
    return replace(problem, prior=prior, log_evidence=problem.log_evidence if known else math.nan)


def with_defaults(system: System | None, prior: JointPrior, tables: Any) -> JointPrior:
    """Give the default for these `tables` to each rate and shape that has no prior."""
    covered = {*prior.singles, *(name for part in prior.shares for name in part.names)}
    rates = [name for name in prior.names if name not in covered]
    if rates and tables is None:
        raise InputError(
            f"prior: nothing is given for {listing(rates)}, and this model has no default: give a "
            f"GammaPrior(shape, rate) for all rates, or a mapping with an entry for every rate."
        )
    if rates:
        ages = np.concatenate([table.ages for table in tables])
        if not len(ages):
            raise InputError("there are no records to scale a default prior to: give a prior.")
        sojourns = {name: max(table.longest_sojourn(name) for table in tables) for name in rates}
        sojourns = {name: time or float(ages.max()) for name, time in sojourns.items()}
        if system is None:
            parts = len(tables[0].sharing.components)
            own = {name: defaults.weak_gamma(time, parts) for name, time in sojourns.items()}
            prior = replace(prior, singles={**prior.singles, **own})
        else:
            prior = defaults.for_shocks(wiring(system), prior, sojourns)
    shaped = [n for n, family in zip(prior.names, prior.families, strict=True) if family.has_shape]
    shapes = [name for name in shaped if name not in prior.shapes]
    all_shapes = {name: prior.shapes.get(name, defaults.SHAPE) for name in shaped}
    return replace(
        prior, shapes=all_shapes, default_rates=tuple(rates), default_shapes=tuple(shapes)
    )


def _refuse_draws(prior: Any) -> None:
    if hasattr(prior, "free_RVs") or hasattr(prior, "posterior"):
        raise InputError(
            "a PyMC model or its draws cannot be a prior. Pass the reference posterior from the "
            "same function in exact, "
            "such as exact.experts.overlap(...); or add the records to that model itself, with "
            "likelihoods.autopsy_potential."
        )


def _is_jeffreys(prior: Any) -> bool:
    return isinstance(prior, str) and prior.casefold() == "jeffreys"


def _jeffreys(system: System | None, batches: Sequence[Evidence]) -> GammaPrior:
    """The prior ``1 / rate`` has infinite mass near zero, so the data must rule zero out."""
    names = system.rate_names if system else batches[0].rate_names
    unseen = [name for name in names if not any(batch.proves(name) for batch in batches)]
    if unseen and batches:
        raise InputError(
            f"prior='jeffreys' gives an improper posterior here. No failure is known to be due to "
            f"{listing(unseen)}, so the likelihood stays positive as such a rate goes to zero, "
            f"where the prior 1/rate has infinite mass. Give a GammaPrior."
        )
    if system:
        raise InputError(
            "prior='jeffreys' is for load sharing. For shocks, give a GammaPrior; with "
            "records, you may leave prior out for a weak one that is scaled to them."
        )
    return JEFFREYS
