"""Numbers and labelled arrays as users hand them over, turned into plain arrays."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from shockbayes.errors import InputError, check_names, listing

DRAW_DIMS = ("chain", "draw", "sample")

_Prior = TypeVar("_Prior")


@dataclass(frozen=True)
class Named:
    """Values with names on the last axis, and the labels of the other axes if they had any."""

    values: NDArray
    frame: xr.DataArray | None

    def wrap(self, result: NDArray, name: str, time: NDArray | None = None, **more: Any) -> Any:
        """Label `result` if the input was labelled, as `label` does."""
        if self.frame is None:
            return result if result.ndim else float(result)
        return self.label(result, name, time, **more)

    def label(
        self, result: NDArray, name: str, time: NDArray | None = None, **more: Any
    ) -> xr.DataArray:
        """Label `result`, whose last axes are ``age``, ``time`` and the rest of `more`, if lists.

        Plain arrays of one or two axes are taken for draws, or chains of draws.
        """
        if self.frame is not None:
            dims, coords = list(self.frame.dims), dict(self.frame.coords)
        elif (count := self.values.ndim - 1) <= 2:
            dims, coords = list(("chain", "draw")[2 - count :]), {}
        else:
            raise InputError(f"the values have {count} unnamed axes: give them as DataArrays.")
        for dim, labels in ({"age": None, "time": time} | more).items():
            if labels is not None:
                if dim in dims:
                    raise InputError(f"the input already has a dimension {dim!r}: rename it.")
                dims += [dim] * np.ndim(labels)
                coords[dim] = xr.DataArray(labels, dims=[dim] * np.ndim(labels))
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
        rule = f"above 0 and at most {most:g}" if positive and most < np.inf else rule
        raise InputError(f"{what} must be {rule}, not {array[~good][0]:g}.")
    return array


def one_number(value: Any, what: str, **limits: Any) -> float:
    """Require a single finite number that is not negative."""
    if (array := numbers(value, what, **limits)).ndim:
        raise InputError(f"{what} must be one number, not {value!r}.")
    return float(array)


def times(t: Any, what: str = "t") -> NDArray:
    """Require one time or a list of times."""
    array = numbers(t, what)
    if array.ndim > 1:
        raise InputError(f"{what} must be one number or a flat list, not of shape {array.shape}.")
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
            with _same_draws(what):
                return Named(np.stack(np.broadcast_arrays(*arrays), axis=-1), None)
        if any(np.ndim(c) and not isinstance(c, xr.DataArray) for c in columns):
            raise InputError(f"{what} mixes DataArrays with plain arrays: label them all.")
        labelled = [xr.DataArray(c).drop_vars(dim, errors="ignore") for c in columns]
        with _same_draws(what):
            labelled = list(xr.align(*labelled, join="exact"))
        given = xr.Dataset(dict(zip(names, labelled, strict=True))).to_dataarray(dim)
    if not isinstance(given, xr.DataArray) or dim not in given.indexes:
        raise unlabelled(given, dim, what)
    if not given.indexes[dim].is_unique:
        raise InputError(f"{what} names a {kind} twice: give each one value.")
    check_names(list(given.indexes[dim]), names, kind, what)
    ordered = given.sel({dim: list(names)}).transpose(..., dim)
    return Named(numbers(ordered.values, what, **limits), ordered.isel({dim: 0}, drop=True))


def unlabelled(given: Any, dim: str, what: str) -> InputError:
    """The error for values that do not say which is which."""
    remedy = " For an exact posterior, pass its .rvs(4000)." if hasattr(given, "rvs") else ""
    found = type(given).__name__
    if isinstance(given, xr.DataArray):
        found = f"one labelled along {listing(list(given.indexes)) or 'nothing'}"
    return InputError(
        f"{what} must be a mapping by {dim.removesuffix('_name')} name or a DataArray labelled "
        f"along {dim!r}, not {found}.{remedy}"
    )


def together(first: Named, second: Named, what: str) -> tuple[Named, NDArray]:
    """Both over the same draws."""
    with _same_draws(what):
        if first.frame is not None and second.frame is not None:
            both = [
                xr.DataArray(n.values, frame.coords, (*frame.dims, "name_"))
                for n, frame in [(first, first.frame), (second, second.frame)]
            ]
            both = list(xr.broadcast(*xr.align(*both, join="exact")))
            one, other = (array.transpose(..., "name_") for array in both)
            return Named(one.values, one.isel(name_=0, drop=True)), other.values
        if first.values.ndim == 1 and second.values.ndim > 1:  # only the second has draws
            first = Named(np.broadcast_to(first.values, second.values.shape), second.frame)
        return first, np.broadcast_to(second.values, first.values.shape)


@contextmanager
def _same_draws(what: str) -> Iterator[None]:
    try:
        yield
    except ValueError:
        raise InputError(
            f"{what}: the arrays differ in size or labels. Give them all over the same draws."
        ) from None


def positive(value: object, what: str, family: str = "gamma") -> float:
    """Require a positive finite number."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(
            f"a {family} prior's {what} must be a positive finite number, not {value!r}."
        )
    return float(value)


def check_error_factor(value: object, family: str) -> None:
    """Require an error factor above 1."""
    if positive(value, "error_factor", family) <= 1:
        raise InputError(
            f"error_factor is the 95th percentile over the median, so it must exceed 1, "
            f"not {value!r}."
        )


def spelt_out(
    prior: object, names: Sequence[str], what: str, kind: type[_Prior], call: str
) -> dict[str, _Prior]:
    """One prior of this `kind` for all rates, or a mapping of them, in the order of `names`."""
    if isinstance(prior, kind):
        return dict.fromkeys(names, prior)
    if not isinstance(prior, Mapping):
        raise InputError(
            f"{what} must be a {call} or a mapping of them by rate name, "
            f"not {type(prior).__name__}."
        )
    check_names(prior, names, "rate", what)
    for name, value in prior.items():
        if not isinstance(value, kind):
            raise InputError(f"{what}: {name!r} needs a {call}, not {value!r}.")
    return {name: prior[name] for name in names}
