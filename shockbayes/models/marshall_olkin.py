"""Shock rates from each component's own lifetime."""

from collections.abc import Mapping

import pandas as pd
import pymc as pm

from shockbayes.evidence.arguments import marshall_olkin_problem
from shockbayes.hazards.registry import FamilyLike
from shockbayes.inputs.conditions import Covariates
from shockbayes.models.variables import as_model
from shockbayes.priors.parsing import Limited, PriorLike, ShapePrior
from shockbayes.systems import System


def marshall_olkin(
    system: System,
    lifetimes: pd.DataFrame,
    prior: PriorLike = None,
    *,
    records: pd.DataFrame | None = None,
    counts: Mapping[str, int] | None = None,
    time_on_test: Mapping[str, float] | None = None,
    events: pd.DataFrame | None = None,
    family: FamilyLike = "exponential",
    shape_prior: ShapePrior = None,
    limited: Limited = None,
    covariates: Covariates = None,
    by: str | None = None,
) -> pm.Model:
    """The model of a system's shock rates, given its components' lifetimes.

    Parameters
    ----------
    system : System
    lifetimes : DataFrame
        A lifetime table; see `read_lifetimes`. A tie means a common shock.
    records : DataFrame, optional
        Autopsy records of other systems with the same rates.
    prior, counts, time_on_test, events, family, shape_prior, limited, covariates, by
        As in `autopsy`.

    Returns
    -------
    pymc.Model
        With the variables of `autopsy`; the potential ``marshall_olkin``; and ``autopsy`` if
        there are `records`.

    See Also
    --------
    exact.marshall_olkin : Its true posterior.
    fit, read_lifetimes

    References
    ----------
    Marshall and Olkin (1967), A multivariate exponential distribution.

    Examples
    --------
    >>> import shockbayes as sb
    >>> pair = sb.System(sb.parallel("A", "B"), shocks={"both": ["A", "B"]})
    >>> lives = pd.DataFrame({"A": [2.0, 5.0], "B": [2.0, 3.0]})
    >>> marshall_olkin(pair, lives, sb.GammaPrior(1, 5)).coords["rate_name"]
    ('A', 'B', 'both')
    """
    return as_model(
        marshall_olkin_problem(
            system,
            lifetimes,
            prior,
            records,
            counts,
            time_on_test,
            family,
            shape_prior,
            limited,
            covariates,
            by,
            events,
        )
    )
