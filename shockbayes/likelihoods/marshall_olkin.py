"""The Marshall-Olkin likelihood as a PyTensor expression and as a PyMC potential."""

from typing import Any

import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from shockbayes.evidence.lifetimes import as_shock_lifetimes
from shockbayes.likelihoods.expression import users_logp
from shockbayes.systems import System


def marshall_olkin_logp(
    system: System, lifetimes: pd.DataFrame, rate: Any, weibull_shape: Any = None
) -> pt.TensorVariable:
    """The log-likelihood of each row of component lifetimes, in row order.

    Each distinct failure time contributes the summed hazards of the shocks that could have caused
    it, and each shock its survival until the last of its victims' times. The system's structure
    plays no part.

    Parameters
    ----------
    system : System
    lifetimes : DataFrame
        A lifetime table; see `read_lifetimes`.
    rate, weibull_shape
        As in `autopsy_logp`.

    See Also
    --------
    likelihoods.marshall_olkin_potential, models.marshall_olkin

    Examples
    --------
    >>> import shockbayes as sb
    >>> pair = sb.System(sb.parallel("A", "B"), shocks={"both": ["A", "B"]})
    >>> tie = pd.DataFrame({"A": [2.0], "B": [2.0]})
    >>> marshall_olkin_logp(pair, tie, [0.5, 0.5, 1.0]).eval()
    array([-4.])
    """
    return users_logp(as_shock_lifetimes(lifetimes, system), rate, weibull_shape)


def marshall_olkin_potential(
    name: str, system: System, lifetimes: pd.DataFrame, rate: Any, weibull_shape: Any = None
) -> pt.TensorVariable:
    """Add the sum of `marshall_olkin_logp` to the current model as a `pm.Potential`.

    With exponential shocks and the same rates in every row, its cost does not grow with the rows.
    `fit` still stores one log-likelihood a row, under `name`.

    See Also
    --------
    likelihoods.marshall_olkin_logp, fit

    Examples
    --------
    >>> import shockbayes as sb
    >>> pair, table = sb.System(sb.series("A", "B")), pd.DataFrame({"A": [2.0], "B": [3.0]})
    >>> with pm.Model(coords={"rate_name": pair.rate_names}) as model:
    ...     rate = pm.LogNormal("rate", dims="rate_name")
    ...     potential = marshall_olkin_potential("field", pair, table, rate)
    >>> model.potentials
    [field]
    """
    records = as_shock_lifetimes(lifetimes, system)
    return pm.Potential(name, users_logp(records, rate, weibull_shape, summed=True))
