"""The rates of components that share a load, from their lifetimes."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import pymc as pm

from shockbayes.evidence.arguments import freund_problem, load_sharing_problem
from shockbayes.models.variables import as_model
from shockbayes.priors.parsing import PriorLike


def freund(lifetimes: pd.DataFrame | Mapping[str, Any], prior: PriorLike = None) -> pm.Model:
    """Freund's model: each of two components has one rate while both work, and another alone.

    Each rate contributes ``rate ** failures * exp(-rate * exposure)`` to the likelihood, from
    equation (1) of Khan, Haq and Provost.

    Parameters
    ----------
    lifetimes : DataFrame or mapping
        A lifetime table of two components; see `read_lifetimes`. A pair is censored as a whole,
        and its components cannot fail at the same time. Or the paper's summary of complete pairs:
        their number ``"n"``; the number ``"r"`` in which X failed first; the sum ``"gamma1"`` of
        Y - X over those, and ``"gamma3"`` of X - Y over the rest; and the sum ``"gamma2"`` of all
        first failures' times. ``"components"`` may give X and Y other names.
    prior : GammaPrior, mapping, exact posterior or "jeffreys", optional
        As in `autopsy`. "jeffreys" is the paper's ``1 / rate``, and needs a failure at each rate.

    Returns
    -------
    pymc.Model
        For columns ``A`` and ``B``: ``rate`` over ``A``, ``B``, ``A alone`` and ``B alone``;
        ``load_factor`` over ``component``; and the potential ``freund``.

    See Also
    --------
    exact.freund : Its true posterior.
    models.load_sharing : For any number of like parts.
    simulate_freund

    References
    ----------
    Freund (1961), Journal of the American Statistical Association 56, 971-977.

    Khan, Haq and Provost (2005), Pakistan Journal of Statistics 21(1), 27-41.

    Examples
    --------
    >>> freund(pd.DataFrame({"A": [10, 40], "B": [15, 30]}), "jeffreys").coords["rate_name"]
    ('A', 'B', 'A alone', 'B alone')
    """
    return as_model(freund_problem(lifetimes, prior))


def load_sharing(lifetimes: pd.DataFrame, prior: PriorLike = None) -> pm.Model:
    """Like parts that share a load: while j are down, each survivor has the rate ``after j``.

    Each rate contributes ``rate ** failures * exp(-rate * part_hours)`` to the likelihood. With two
    parts this is Freund's model, if his components are alike.

    Parameters
    ----------
    lifetimes : DataFrame
        A lifetime table with a row for each group and a column for each part, or for each failure
        in order; see `read_lifetimes`. Times count from the start. A group is censored as a whole,
        as when it stops at its second failure, and no two parts fail at the same time.
    prior : GammaPrior, mapping, exact posterior or "jeffreys", optional
        As in `freund`.

    Returns
    -------
    pymc.Model
        With ``rate`` over ``after 0``, ``after 1`` and so on; ``load_factor``, each later rate over
        the first, over ``stage``; and the potential ``load_sharing``. The fit serves for any system
        of so many components, such as a `k_of_n`.

    See Also
    --------
    exact.load_sharing : Its true posterior.
    models.freund : For two unlike components.
    simulate_load_sharing, reliability.mean_life

    References
    ----------
    Kim and Kvam (2004), Lifetime Data Analysis 10, 83-94.

    Examples
    --------
    >>> lifetimes = pd.DataFrame({"A": [10, 40], "B": [15, 30], "C": [17, 38]})
    >>> load_sharing(lifetimes, "jeffreys").coords["rate_name"]
    ('after 0', 'after 1', 'after 2')
    """
    return as_model(load_sharing_problem(lifetimes, prior))
