"""Shock rates from autopsies, from each component's own lifetime, and from counts of events."""

from collections.abc import Mapping

import pandas as pd
import pymc as pm

from shockbayes.evidence.arguments import autopsy_problem, events_problem, marshall_olkin_problem
from shockbayes.hazards.registry import FamilyLike
from shockbayes.inputs.conditions import Covariates
from shockbayes.models.variables import as_model
from shockbayes.priors.parsing import Limited, PriorLike, ShapePrior
from shockbayes.systems import System


def autopsy(
    system: System,
    records: pd.DataFrame,
    prior: PriorLike = None,
    *,
    counts: Mapping[str, int] | None = None,
    time_on_test: Mapping[str, float] | None = None,
    events: pd.DataFrame | None = None,
    family: FamilyLike = "exponential",
    shape_prior: ShapePrior = None,
    limited: Limited = None,
    covariates: Covariates = None,
    by: str | None = None,
) -> pm.Model:
    """The model of a system's shock rates, given its autopsy records.

    Parameters
    ----------
    system : System
    records : DataFrame
        An autopsy table; see `read_autopsy`.
    prior : GammaPrior, LogNormalPrior, SharesPrior, mapping or exact posterior, optional
        One prior for all rates; a mapping by rate name and common-cause group; a result of `exact`;
        or a gamma mixture, such as its ``terms()``. Rates left without get the default, which is
        logged.
    counts, time_on_test : mapping, optional
        Bench tests, by shock or rate name: how many failures were seen, and in what total time.
    events : DataFrame, optional
        Counts of events at constant rates; see `read_events`. Their potential is ``event_counts``.
    family : {"exponential", "weibull", "lognormal", "loglogistic"} or mapping
        For all rates, or by rate name, where those left out are exponential. See `Hazards`.
    shape_prior : GammaPrior, LogNormalPrior, float or mapping, optional
        For all shapes, or by rate name. A number is a known shape. Shapes left without get the
        default, which is logged.
    limited : rate name, list or mapping, optional
        The rates whose shocks threaten only a fraction of the units. A mapping gives each a
        `BetaPrior` whose ``failed`` side is that fraction; by default it is uniform.
    covariates : list or mapping, optional
        Columns of the table, each of which adds to every log rate. A mapping gives their laws:
        "linear", the default for numbers; "arrhenius", for °C; "power"; or "levels", the default
        for text. ``rate`` and its prior then stand at the covariates of the oldest records.
    by : str, optional
        The column that names each record's group in a fleet, such as its plant. Each group has its
        own rates, about the fleet's ``rate``, with a spread that is learnt.

    Returns
    -------
    pymc.Model
        With ``rate`` over ``rate_name``, perhaps ``<family>_shape`` and ``fraction``, and the
        potential ``autopsy``. Covariates add ``effect``, and a fleet ``spread`` and ``group_rate``.

    See Also
    --------
    exact.autopsy : Its true posterior.
    Hazards.from_fit : A fit's rates under given covariates, or in one group.
    fit, read_autopsy

    References
    ----------
    Gåsemyr and Natvig, The posterior distribution of the parameters of component lifetimes based on
    autopsy data in a shock model. University of Oslo.

    Examples
    --------
    >>> import shockbayes as sb
    >>> test = pd.DataFrame({"time": [900, 700, 90, 110], "celsius": [60, 60, 90, 90]})
    >>> model = autopsy(sb.System("part"), test, covariates={"celsius": "arrhenius"})
    >>> model.named_vars_to_dims["effect"]
    ('rate_name', 'covariate')
    """
    return as_model(
        autopsy_problem(
            system,
            records,
            prior,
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
