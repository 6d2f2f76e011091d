"""From a user's rates and shapes to the Op."""

from collections.abc import Mapping
from operator import attrgetter, methodcaller
from typing import Any, cast

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from shockbayes.circuits.records import Evidence
from shockbayes.errors import InputError, check_names, listing
from shockbayes.likelihoods.op import CircuitLogp
from shockbayes.likelihoods.swappable import swappable
from shockbayes.systems import parameters


def records_logp(
    records: Evidence,
    rate: Any,
    weibull_shape: Any = None,
    *,
    summed: bool = False,
    in_prior: bool = False,
) -> pt.TensorVariable:
    """The log-likelihood of each checked record, or their sum, which may be far cheaper."""
    # The kernel takes log rates. PyTensor cancels this log against the exp of PyMC's transform,
    # so a rate too small for a double still has its exact likelihood.
    log_rate = pt.atleast_2d(pt.log(_by_rate(rate, records, "rate")))
    if weibull_shape is None:
        shape = np.empty((0, len(records.rate_names)))
    else:
        shape = pt.atleast_2d(_by_rate(weibull_shape, records, "weibull_shape"))
    size, program_of = len(records), cast(Any, attrgetter("program"))
    if summed and log_rate.type.shape[0] == 1 and pt.as_tensor(shape).type.shape[0] in (0, 1):
        size, program_of = 1, methodcaller("summed_program", exponential=weibull_shape is None)
    op = CircuitLogp(records, program_of, in_prior=in_prior)
    logp = op(log_rate, shape, np.ones(size), swappable(program_of(records), any_length=True))
    return logp.sum() if summed else logp


def _by_rate(value: Any, records: Evidence, what: str) -> pt.TensorVariable:
    """A tensor of doubles whose last axis follows the rate names."""
    names = records.rate_names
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
