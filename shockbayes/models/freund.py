"""A load-sharing pair's rates from its lifetimes."""

import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from shockbayes.evidence.arguments import freund_problem
from shockbayes.evidence.problem import Problem
from shockbayes.models.building import new_model
from shockbayes.models.variables import add_problem
from shockbayes.priors.parsing import PriorLike


def freund(lifetimes: pd.DataFrame, prior: PriorLike = None) -> pm.Model:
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
    return freund_model(freund_problem(lifetimes, prior))


def freund_model(problem: Problem) -> pm.Model:
    """The same from checked arguments."""
    with new_model({"component": problem.rate_names[:2]}) as model:
        logs = pt.log(add_problem(problem).rate)  # whose difference does not underflow
        pm.Deterministic("load_factor", pt.exp(logs[2:] - logs[:2]), dims="component")
    return model
