"""The autopsy likelihood as a PyTensor expression and as a PyMC potential."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from shockbayes.errors import InputError, check_names, listing
from shockbayes.inputs.autopsy import Autopsies, as_autopsies
from shockbayes.likelihoods.op import CircuitLogp
from shockbayes.systems import System, parameters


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
    rate : tensor_like or mapping
        In the order of ``system.rate_names``, as ``(rate_name,)`` or ``(record, rate_name)``; or
        a mapping by name of scalars or ``(record,)`` vectors.
    weibull_shape : tensor_like or mapping, optional
        Makes the cumulative hazard ``(rate * t) ** shape``. Like `rate`, or one scalar for all.

    Returns
    -------
    TensorVariable
        One value a record, with exact first derivatives. It is minus infinity where a symbolic
        rate is negative or a symbolic shape is not positive.

    Examples
    --------
    >>> import shockbayes as sb
    >>> pair = sb.System(sb.series("A", "B"))
    >>> records = pd.DataFrame({"time": [2.0], "failed": ["A"]})
    >>> autopsy_logp(pair, records, [1.0, 0.5]).eval()
    array([-3.])
    """
    return records_logp(as_autopsies(records, system), rate, weibull_shape)


def autopsy_potential(
    name: str, system: System, records: pd.DataFrame, rate: Any, weibull_shape: Any = None
) -> pt.TensorVariable:
    """Add `autopsy_logp` to the current model as a `pm.Potential` called `name`.

    `fit` stores its pointwise log-likelihood under that name, and `sample_predictive` draws from
    it.
    """
    return pm.Potential(name, autopsy_logp(system, records, rate, weibull_shape))


def records_logp(
    records: Autopsies, rate: Any, weibull_shape: Any = None, *, in_prior: bool = False
) -> pt.TensorVariable:
    """`autopsy_logp` for records that are already checked."""
    # The kernel takes log rates. PyTensor cancels this log against the exp of PyMC's transform,
    # so a rate too small for a double still has its exact likelihood.
    log_rate = pt.atleast_2d(pt.log(_by_rate(rate, records, "rate")))
    if weibull_shape is None:
        shape = np.empty((0, len(records.system.rate_names)))
    else:
        shape = pt.atleast_2d(_by_rate(weibull_shape, records, "weibull_shape"))
    return CircuitLogp(records, in_prior=in_prior).logp(log_rate, shape)


def _by_rate(value: Any, records: Autopsies, what: str) -> pt.TensorVariable:
    """A tensor of doubles whose last axis follows the rate names."""
    names = records.system.rate_names
    is_shape = what == "weibull_shape"
    if isinstance(value, xr.DataArray | pd.Series):
        value = parameters.named(value, names, "rate_name", what).values
    if isinstance(value, Mapping | pd.DataFrame):
        check_names(list(value), names, "rate", what)
        columns = [_tensor(value[name], what, positive=is_shape) for name in names]
        value = pt.stack(pt.broadcast_arrays(*columns), axis=-1)
    tensor = _tensor(value, what, positive=is_shape)
    if tensor.ndim == 0 and (is_shape or len(names) == 1):
        tensor = pt.broadcast_to(tensor, (len(names),))

    sizes = tensor.type.shape
    rows_fit = len(sizes) == 1 or (len(sizes) == 2 and sizes[0] in (None, 1, len(records)))
    if not rows_fit or sizes[-1] not in (None, len(names)):
        raise InputError(
            f"{what} has shape {sizes}, but needs ({len(names)},) or ({len(records)}, "
            f"{len(names)}): a column for each of {listing(names)}, and perhaps a row a record."
        )
    _check_order(value, names, what)
    return tensor


def _tensor(value: Any, what: str, *, positive: bool) -> pt.TensorVariable:
    parts = value if isinstance(value, list | tuple) else [value]
    if not any(isinstance(part, pt.Variable) for part in parts):
        value = parameters.numbers(value, what, positive=positive)
    return pt.as_tensor(value).astype("float64")


def _check_order(value: Any, names: tuple[str, ...], what: str) -> None:
    """Refuse a model variable that is labelled with the rate names in another order."""
    model = pm.Model.get_context(error_if_none=False)
    if model is None or not isinstance(value, pt.Variable) or not value.name:
        return
    dims = model.named_vars_to_dims.get(value.name) or [None]
    labels = tuple(model.coords.get(dims[-1]) or ())
    if set(labels) == set(names) and labels != names:
        raise InputError(
            f"{what} is labelled {listing(labels)}, but is read in the order {listing(names)}: "
            f"use coords={{{dims[-1]!r}: system.rate_names}}."
        )
