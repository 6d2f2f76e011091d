"""Shock rates from counts of events."""

import pandas as pd
import pymc as pm

from shockbayes.evidence.arguments import events_problem
from shockbayes.inputs.conditions import Covariates
from shockbayes.models.variables import as_model
from shockbayes.priors.parsing import PriorLike
from shockbayes.systems import System


def event_counts(
    system: System,
    events: pd.DataFrame,
    prior: PriorLike = None,
    *,
    covariates: Covariates = None,
    by: str | None = None,
) -> pm.Model:
    """The model of a system's constant shock rates, given how many events were seen in what time.

    For a common-cause group of m with the rates λ, the events that fail exactly j of s members
    that were watched are ``Poisson(exposure * C(s, j) * Σ_i C(m - s, i) λ[j + i])``.

    Parameters
    ----------
    system : System
    events : DataFrame
        A table of event counts; see `read_events`.
    prior : GammaPrior, LogNormalPrior, SharesPrior, mapping or exact posterior, optional
        As in `autopsy`. A `SharesPrior` under a group's name is a Dirichlet prior on its alpha
        factors.
    covariates, by : optional
        As in `autopsy`: columns that act on the rates, and the column that names each row's plant.

    Returns
    -------
    pymc.Model
        With ``rate`` over ``rate_name``, and the potential ``event_counts``.

    See Also
    --------
    exact.event_counts : Its true posterior.
    reliability.common_cause_factors : Alpha factors and Greek letters from the fit.

    References
    ----------
    Kelly and Atwood give the Dirichlet update of the alpha factors, and a worked example of it.

    Examples
    --------
    >>> import shockbayes as sb
    >>> pumps = sb.System(sb.parallel("A", "B")).with_common_cause("pump", ["A", "B"])
    >>> events = pd.DataFrame({"name": ["pump"], "exposure": [87600], "n1": [12], "n2": [1]})
    >>> event_counts(pumps, events).coords["rate_name"]
    ('pump 1 of 2', 'pump 2 of 2')
    """
    return as_model(events_problem(system, events, prior, covariates, by))
