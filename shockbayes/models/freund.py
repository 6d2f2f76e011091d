"""A load-sharing pair's rates from its lifetimes."""

import pandas as pd
import pymc as pm

from shockbayes.evidence.load_sharing import as_pair_lifetimes
from shockbayes.exact.updating import FreundPrior
from shockbayes.hazards import Hazards
from shockbayes.likelihoods.expression import records_logp
from shockbayes.models.building import new_model
from shockbayes.models.variables import rates


def freund(lifetimes: pd.DataFrame, prior: FreundPrior = None) -> pm.Model:
    """Freund's model: each of two components has one rate while both work, and another alone.

    Each rate contributes ``rate ** failures * exp(-rate * exposure)`` to the likelihood, from
    equation (1) of Khan, Haq and Provost.

    Parameters
    ----------
    lifetimes : DataFrame
        A lifetime table of two components; see `read_lifetimes`. A pair is censored as a whole,
        and its components cannot fail at the same time.
    prior : GammaPrior, mapping, exact posterior or "jeffreys", optional
        As in `autopsy`. "jeffreys" is the paper's ``1 / rate``, and needs a failure at each rate.

    Returns
    -------
    pymc.Model
        For columns ``A`` and ``B``: ``rate`` over ``A``, ``B``, ``A alone`` and ``B alone``;
        ``load_factor`` over ``component``; and the potential ``freund``.
    """
    records = as_pair_lifetimes(lifetimes)
    coords = {"rate_name": records.rate_names, "component": records.lifetimes.components}
    with new_model(coords) as model:
        rate = rates(prior, [records], jeffreys=True)
        pm.Potential("freund", records_logp(records, Hazards(rate), summed=True))
        pm.Deterministic("load_factor", rate[2:] / rate[:2], dims="component")
    return model
