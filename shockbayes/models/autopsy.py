"""Shock rates from autopsy records."""

from collections.abc import Mapping

import pandas as pd
import pymc as pm

from shockbayes.evidence.arguments import autopsy_problem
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
