"""From `Hazards`, which may hold PyTensor variables, to the Op."""

from collections.abc import Mapping
from operator import attrgetter, methodcaller
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from shockbayes import parameters
from shockbayes.errors import InputError, check_names, listing
from shockbayes.evidence.base import Evidence
from shockbayes.hazards.family import all_powers, any_limited
from shockbayes.hazards.hazards import Hazards
from shockbayes.hazards.limited import to_odds
from shockbayes.hazards.parsing import (
    as_hazards,
    by_rate,
    families_and_shapes,
    fractions,
    shape_argument,
)
from shockbayes.likelihoods.graphs import swappable
from shockbayes.likelihoods.ops import CircuitLogp, FamilyLogp, IntegralLogp, tables_of


def users_logp(records: Evidence, rate: Any, weibull_shape: Any, *, summed: bool = False) -> Any:
    """`records_logp` for a user's arguments. A bare scalar is more often a slip than meant."""
    hazards, size = as_hazards(rate, weibull_shape, arrays=True), len(records.rate_names)
    if size > 1 and (np.isscalar(rate) or getattr(rate, "ndim", None) == 0):
        raise InputError(
            f"rate is a scalar, but needs ({size},): a value for {listing(records.rate_names)}. "
            f"If they are all the same, pass Hazards(rate)."
        )
    return records_logp(records, hazards, summed=summed)


def records_logp(
    records: Evidence,
    hazards: Hazards,
    *,
    summed: bool = False,
    in_prior: bool = False,
    shifts: Any = None,
) -> pt.TensorVariable:
    """The log-likelihood of each checked record, or their sum, which may be far cheaper.

    For the sum, `shifts` adds to the log rates under each of the records' distinct conditions.
    """
    families, shapes = families_and_shapes(hazards, records.rate_names)
    # The kernel takes log rates. PyTensor cancels this log against the exp of PyMC's transform,
    # so a rate too small for a double still has its exact likelihood.
    log_rate = pt.log(_tensor(hazards.rate, records, "rate"))
    if shapes is None:
        shape = pt.as_tensor(np.empty((0, len(families))))
    else:
        shape = _tensor(shapes, records, shape_argument(hazards), positive=True)
        if not all(shaped := [family.has_shape for family in families]):
            shape = pt.where(np.array(shaped), shape, 1.0)
    if any_limited(families):
        shape = _with_odds(
            pt.ones((1, len(families))) if shapes is None else shape, hazards, records
        )
    # Parameters that all records share need only their total, however the rows are counted.
    common = summed and log_rate.type.shape[0] == 1 and shape.type.shape[0] in (0, 1)
    records = records if common else records.units
    size = len(records) if not common else 1 if shifts is None else shifts.type.shape[0]
    log_rate = log_rate if shifts is None else log_rate + shifts

    def data(of_records: Any) -> Any:
        return swappable(of_records(records), of_records=of_records)

    def term(op: type[CircuitLogp], *inputs: Any) -> Any:
        return op(records, families, in_prior=in_prior)(log_rate, shape, np.ones(size), *inputs)

    def part(name: str) -> Any:
        return data(attrgetter(f"total.{name}" if common else name))

    if not all_powers(families):
        logp = term(FamilyLogp, part("factor_program"), part("cells"), *tables_of(families))
    else:
        total = methodcaller("summed_program", exponential=shapes is None)
        logp = term(CircuitLogp, data(total) if common else part("program"), log_rate, shape)
    if records.integrated:
        logp += term(IntegralLogp, part("integral_program"), *tables_of(families))
    return logp.sum() if summed else logp


def _with_odds(shape: Any, hazards: Hazards, records: Evidence) -> Any:
    """The shapes and then the odds. Those of a fraction out of range rule the point out."""
    given = fractions(hazards, records.rate_names)[1]
    fraction = _tensor(given, records, "fraction", positive=True, most=1)
    valid = (fraction >= 0) & (fraction <= 1)
    both = pt.broadcast_arrays(
        pt.where(valid, shape, -1.0), to_odds(pt.where(valid, fraction, 1.0))
    )
    return pt.concatenate(both, axis=-1)


def _tensor(value: Any, records: Evidence, what: str, **limits: Any) -> pt.TensorVariable:
    """Doubles with a column for each rate name, and one row or one a record."""
    names = records.rate_names
    _check_order(value, names, what)
    if isinstance(value, xr.DataArray | pd.Series):
        value = by_rate(value, names, what, **limits).values
    if isinstance(value, Mapping | pd.DataFrame):
        check_names(list(value), names, "rate", what)
        columns = [_doubles(value[name], what, limits) for name in names]
        value = pt.stack(pt.broadcast_arrays(*columns), axis=-1)
    tensor = _doubles(value, what, limits)
    if tensor.ndim == 0:
        tensor = pt.broadcast_to(tensor, (len(names),))
    sizes = tensor.type.shape
    rows_fit = len(sizes) == 1 or (len(sizes) == 2 and sizes[0] in (None, 1, len(records)))
    if not rows_fit or sizes[-1] not in (None, len(names)):
        raise InputError(
            f"{what} has shape {sizes}, but needs ({len(names)},) or ({len(records)}, "
            f"{len(names)}): a column for each of {listing(names)}, and perhaps a row a record."
        )
    return pt.atleast_2d(tensor)


def _doubles(value: Any, what: str, limits: dict[str, Any]) -> pt.TensorVariable:
    parts = value if isinstance(value, list | tuple) else [value]
    if not any(isinstance(part, pt.Variable) for part in parts):
        value = parameters.numbers(value, what, **limits)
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
