"""Rates and times as users hand them over, turned into plain arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from shockbayes.errors import InputError, check_names


@dataclass(frozen=True)
class Named:
    """Values with names on the last axis, and the labels of the other axes if they had any."""

    values: NDArray
    frame: xr.DataArray | None

    def wrap(self, result: NDArray, name: str, time: NDArray | None = None) -> Any:
        """Label `result` if the input was labelled. An axis for several times comes last."""
        if self.frame is None:
            return result if result.ndim else float(result)
        dims, coords = self.frame.dims, dict(self.frame.coords)
        if time is not None:
            dims += ("time",) * time.ndim
            coords["time"] = xr.DataArray(time, dims=("time",) * time.ndim)
        return xr.DataArray(result, coords, dims, name)


def numbers(value: Any, what: str, *, positive: bool = False, most: float = np.inf) -> NDArray:
    """Require finite numbers that are not negative."""
    try:
        if np.asarray(value).dtype.kind not in "iufO":
            raise TypeError
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be plain numbers, not {value!r}.") from None
    good = np.isfinite(array) & (array > 0 if positive else array >= 0) & (array <= most)
    if not good.all():
        rule = "positive" if positive else "zero or more"
        rule = f"finite and {rule}" if most == np.inf else f"from 0 to {most:g}"
        raise InputError(f"{what} must be {rule}, not {array[~good][0]:g}.")
    return array


def times(t: Any) -> NDArray:
    """Require one time or a list of times."""
    array = numbers(t, "t")
    if array.ndim > 1:
        raise InputError(f"t must be one time or a flat list of times, not of shape {array.shape}.")
    return array


def named(given: Any, names: Sequence[str], dim: str, what: str, **limits: Any) -> Named:
    """Order a mapping, Series or DataArray over `dim` by `names`."""
    kind = dim.removesuffix("_name")
    if isinstance(given, pd.Series):
        given = xr.DataArray(given.to_numpy(), {dim: list(given.index)}) if len(given) else {}
        return Named(named(given, names, dim, what, **limits).values, None)
    if isinstance(given, Mapping):
        check_names(given, names, kind, what)
        columns = [given[name] for name in names]
        if not any(isinstance(column, xr.DataArray) for column in columns):
            arrays = [numbers(column, what, **limits) for column in columns]
            return Named(np.stack(np.broadcast_arrays(*arrays), axis=-1), None)
        labelled = (xr.DataArray(c).drop_vars(dim, errors="ignore") for c in columns)
        given = xr.Dataset(dict(zip(names, labelled, strict=True))).to_dataarray(dim)
    if not isinstance(given, xr.DataArray) or dim not in given.indexes:
        raise InputError(
            f"{what} must be a mapping by {kind} name or a DataArray labelled along {dim!r}, "
            f"not {type(given).__name__}."
        )
    check_names(list(given.indexes[dim]), names, kind, what)
    ordered = given.sel({dim: list(names)}).transpose(..., dim)
    return Named(numbers(ordered.values, what, **limits), ordered.isel({dim: 0}, drop=True))


def posterior_of(fit: Any) -> xr.Dataset | None:
    """The draws in a fit of either PyMC line, or None if this is no fit."""
    draws = getattr(fit, "posterior", fit)
    if isinstance(draws, xr.DataTree):
        draws = draws.to_dataset()
    if not isinstance(draws, xr.Dataset):
        return None
    if "rate" not in draws or "rate_name" not in draws["rate"].indexes:
        raise InputError(
            "these draws have no variable 'rate' labelled along 'rate_name': give your model one, "
            "with coords={'rate_name': system.rate_names}."
        )
    return draws


def rates_and_shapes(rates: Any, weibull_shape: Any, names: Sequence[str]) -> tuple[Named, NDArray]:
    """Rates from a mapping, DataArray or fit, and Weibull shapes of the same array shape."""
    if (draws := posterior_of(rates)) is not None:
        rates = draws["rate"]
        if weibull_shape is None:
            weibull_shape = draws.get("weibull_shape")
    rate = named(rates, names, "rate_name", "rates")
    if isinstance(weibull_shape, xr.DataArray) and rate.frame is not None:
        if "rate_name" not in weibull_shape.dims:
            weibull_shape = weibull_shape.expand_dims(rate_name=list(names))
        xr.align(weibull_shape, rate.frame, join="exact")
        weibull_shape = weibull_shape.broadcast_like(rate.frame).transpose(*rate.frame.dims, ...)
    if weibull_shape is None or np.isscalar(weibull_shape):
        given = 1 if weibull_shape is None else weibull_shape
        shape = numbers(given, "weibull_shape", positive=True)
    else:
        shape = named(weibull_shape, names, "rate_name", "weibull_shape", positive=True).values
    try:
        return rate, np.broadcast_to(shape, rate.values.shape)
    except ValueError:
        raise InputError(
            f"weibull_shape has shape {shape.shape}, which does not fit the rates' "
            f"{rate.values.shape}: give both over the same draws."
        ) from None
