"""The arguments of `event_counts`, checked once for both twins."""

import logging
from typing import Any

from shockbayes.errors import listing
from shockbayes.evidence.arguments import as_problem
from shockbayes.evidence.events import as_event_counts
from shockbayes.evidence.problem import Problem
from shockbayes.inputs.conditions import as_laws
from shockbayes.systems import System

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
            "system's reliability, is a guess. Give them a prior, such as a fault tree's .prior, "
            "or a row, even with a count of 0.",
            listing(unseen),
        )
    return problem


def guessed(problem: Problem) -> list[str]:
    """The rates that have neither a prior of the user's nor any data."""
    rates, batches = problem.prior.default_rates, problem.batches
    return [name for name in rates if not any(batch.longest_stay(name) for batch in batches)]
