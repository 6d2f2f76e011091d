"""The exact twin of the model of event counts."""

import pandas as pd

from shockbayes.evidence.arguments import events_problem
from shockbayes.exact.posterior import solution_of
from shockbayes.exact.routes import ACCURACY, MAX_POINTS, MAX_TERMS, Method, Route
from shockbayes.exact.shocks import ShockPosterior
from shockbayes.exact.twins import solve
from shockbayes.inputs.conditions import Covariates
from shockbayes.inputs.open_psa.fitted import GUESSED
from shockbayes.priors.parsing import PriorLike
from shockbayes.systems import System


def event_counts(
    system: System,
    events: pd.DataFrame,
    prior: PriorLike = None,
    *,
    covariates: Covariates = None,
    by: str | None = None,
    method: Method = "auto",
    max_terms: int = MAX_TERMS,
    max_points: int = MAX_POINTS,
    accuracy: float = ACCURACY,
) -> ShockPosterior:
    """The true posterior of ``models.event_counts(system, events, prior)``.

    Whole groups are conjugate: under a `SharesPrior`, the alpha factors are Dirichlet with the
    weights plus the counts. Smaller groups give a gamma mixture, or take importance sampling if
    their counts are fractions. The other arguments and the result are those of `autopsy`.

    See Also
    --------
    models.event_counts, reliability.common_cause_factors

    Examples
    --------
    >>> import shockbayes as sb
    >>> events = pd.DataFrame({"exposure": [900], "count": [3]})
    >>> round(event_counts(sb.System("valve"), events, sb.GammaPrior(1, 100)).mean().item(), 6)
    0.004
    """
    problem = events_problem(system, events, prior, covariates, by)
    posterior = solve(problem, Route(method, max_terms, max_points, accuracy))
    if unseen := problem.guessed:
        solution = solution_of(posterior)
        solution.attrs = {**solution.attrs, GUESSED: ";".join(unseen)}
    return posterior
