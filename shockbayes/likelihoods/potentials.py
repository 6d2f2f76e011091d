"""The autopsy and Marshall-Olkin likelihoods, as PyTensor expressions and as PyMC potentials."""

from typing import Any

import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from shockbayes.evidence.autopsies import as_autopsies
from shockbayes.evidence.lifetimes import as_shock_lifetimes
from shockbayes.likelihoods.expression import users_logp
from shockbayes.systems import System


def autopsy_logp(
    system: System, records: pd.DataFrame, rate: Any, weibull_shape: Any = None
) -> pt.TensorVariable:
    """The log-likelihood of each autopsy record, in row order.

    A failure at t with the set A dead has the density ``Σ f_j(t) Π F_l(t) Π S_l(t)``, summed over
    the shocks that came earlier, and the fatal one j, that leave exactly A dead: equation (2.4) of
    Gåsemyr and Natvig. Other statuses give the probability of what was seen, and components that
    were not inspected are summed over.

    Parameters
    ----------
    system : System
    records : DataFrame
        An autopsy table; see `read_autopsy`.
    rate : tensor_like, mapping or Hazards
        In the order of ``system.rate_names``, as ``(rate_name,)`` or ``(record, rate_name)``; or
        a mapping by name of scalars or ``(record,)`` vectors.
    weibull_shape : tensor_like or mapping, optional
        Makes the cumulative hazard ``(rate * t) ** shape``. Like `rate`, or one scalar for all.

    Returns
    -------
    TensorVariable
        One value a record, with exact first derivatives. It is minus infinity where a symbolic
        rate is negative or a symbolic shape is not positive.

    See Also
    --------
    likelihoods.autopsy_potential, models.autopsy

    Examples
    --------
    >>> import shockbayes as sb
    >>> pair = sb.System(sb.series("A", "B"))
    >>> records = pd.DataFrame({"time": [2.0], "failed": ["A"]})
    >>> autopsy_logp(pair, records, [1.0, 0.5]).eval()
    array([-3.])
    """
    return users_logp(as_autopsies(records, system), rate, weibull_shape)


def autopsy_potential(
    name: str, system: System, records: pd.DataFrame, rate: Any, weibull_shape: Any = None
) -> pt.TensorVariable:
    """Add the sum of `autopsy_logp` to the current model as a `pm.Potential` called `name`.

    `fit` stores its pointwise log-likelihood under that name, and `sample_predictive` draws from
    it.

    See Also
    --------
    likelihoods.autopsy_logp, fit

    Examples
    --------
    >>> import shockbayes as sb
    >>> pair, table = sb.System(sb.series("A", "B")), pd.DataFrame({"time": [2.0], "failed": ["A"]})
    >>> with pm.Model(coords={"rate_name": pair.rate_names}) as model:
    ...     rate = pm.LogNormal("rate", dims="rate_name")
    ...     potential = autopsy_potential("field", pair, table, rate)
    >>> model.potentials
    [field]
    """
    checked = as_autopsies(records, system)
    return pm.Potential(name, users_logp(checked, rate, weibull_shape, summed=True))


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
