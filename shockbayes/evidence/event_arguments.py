"""The arguments of `event_counts`, checked once for both twins."""

import logging
from typing import Any

from shockbayes.errors import listing
from shockbayes.evidence.arguments import as_problem
from shockbayes.evidence.events import as_event_counts
from shockbayes.evidence.problem import Problem
from shockbayes.inputs.conditions import as_laws
from shockbayes.systems.system import System, wiring

_log = logging.getLogger("shockbayes")


def events_problem(
    system: System, events: Any, prior: Any = None, covariates: Any = None, by: Any = None
) -> Problem:
    """That of `models.event_counts`."""
    counts = as_event_counts(events, system, as_laws(covariates, by))
    problem = as_problem(system, prior, {"event_counts": counts})
    if unseen := guessed(problem):
        _log.warning(
            "No row tells of %s, and they have no prior, so what is said of them, and of the "
            "system's reliability, is a guess. Give them a prior, or a row even if its count is 0. "
            "With a fault tree, its probabilities_from(fit) keeps the files' values for them.",
            listing(unseen),
        )
    if caveat := about_unseen_sizes(problem):
        _log.warning("%s", caveat)
    return problem


def guessed(problem: Problem) -> list[str]:
    """The rates that have neither a prior of the user's nor any data."""
    rates, batches = problem.prior.default_rates, problem.batches
    return [name for name in rates if not any(batch.longest_stay(name) for batch in batches)]


def about_unseen_sizes(problem: Problem) -> str:
    """For a problem of counts alone, where the default prior may mislead; empty if nowhere."""
    counts: Any = problem.evidence["event_counts"]
    own, default = counts.events, {*problem.prior.default_rates} - {*guessed(problem)}
    rare = [
        rate
        for name, group in wiring(counts.system).groups.items()
        for k, rate in group.rates.items()
        if k > 1 and rate in default
        if not own.seen[(own.name == name) & (own.size == group.size), k - 1 : k].any()
    ]
    return (
        f"No whole group showed an event of {listing(rare)}, so their upper limits rest on the "
        f"default prior, and may be too low. If they matter, give the group a SharesPrior."
    ) * bool(rare)
