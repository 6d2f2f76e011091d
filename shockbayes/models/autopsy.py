"""Shock rates from autopsy records."""

from collections.abc import Mapping

import pandas as pd
import pymc as pm

from shockbayes.evidence.arguments import autopsy_problem
from shockbayes.hazards.registry import FamilyLike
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
    family: FamilyLike = "exponential",
    shape_prior: ShapePrior = None,
    limited: Limited = None,
) -> pm.Model:
    """The model of a system's shock rates, given its autopsy records.

    Parameters
    ----------
    system : System
    records : DataFrame
        An autopsy table; see `read_autopsy`.
    prior : GammaPrior, LogNormalPrior, SharesPrior, mapping or exact posterior, optional
        One prior for all rates; a mapping by rate name and common-cause group; or a result of
        `exact`. Rates left without get the default, which is logged.
    counts, time_on_test : mapping, optional
        Bench tests, by shock or rate name: how many failures were seen, and in what total time.
    family : {"exponential", "weibull", "lognormal", "loglogistic"} or mapping
        For all rates, or by rate name, where those left out are exponential. See `Hazards`.
    shape_prior : GammaPrior, LogNormalPrior, float or mapping, optional
        For all shapes, or by rate name. A number is a known shape. Shapes left without get the
        default, which is logged.
    limited : rate name, list or mapping, optional
        The rates whose shocks threaten only a fraction of the units. A mapping gives each a
        `BetaPrior` whose ``failed`` side is that fraction; by default it is uniform.

    Returns
    -------
    pymc.Model
        With ``rate`` over ``rate_name``, perhaps ``<family>_shape`` and ``fraction``, and the
        potential ``autopsy``.
    """
    return as_model(
        autopsy_problem(system, records, prior, counts, time_on_test, family, shape_prior, limited)
    )
