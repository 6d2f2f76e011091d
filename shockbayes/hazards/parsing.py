"""The one place where whatever a user passes as rates becomes checked `Hazards`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from shockbayes import parameters
from shockbayes.errors import InputError, listing, raise_errors, unknown_names
from shockbayes.hazards import fits, limited
from shockbayes.hazards.draws import HazardDraws
from shockbayes.hazards.family import Family, any_limited
from shockbayes.hazards.hazards import Hazards
from shockbayes.hazards.registry import as_families, mentioned
from shockbayes.parameters import Named

_LABELLED = Mapping | pd.Series | xr.DataArray


def as_hazards(rates: Any, weibull_shape: Any = None, *, arrays: bool = False) -> Hazards:
    """From rates, a fit or `Hazards`, and the shorthand. `arrays` admits rates without names."""
    if isinstance(rates, Hazards):
        if weibull_shape is not None:
            raise InputError("Hazards carry their own shapes: leave out weibull_shape.")
        hazards = rates
    elif fits.posterior_of(rates) is not None:
        hazards = Hazards.from_fit(rates)
    elif arrays or isinstance(rates, _LABELLED):
        hazards = Hazards(rates)
    else:
        raise parameters.unlabelled(rates, "rate_name", "rates")
    if weibull_shape is not None:
        if others := [family for family in mentioned(hazards.family) if not family.is_power]:
            raise InputError(f"this fit has the family {others[0]}: leave out weibull_shape.")
        hazards = _Shorthand(hazards.rate, "weibull", weibull_shape, hazards.fraction)
    fits.refuse_other_draws(hazards.rate, mentioned(hazards.family), hazards.fraction is not None)
    return hazards


class _Shorthand(Hazards):
    """From ``weibull_shape=``, whose mapping has to name every rate."""


def shape_argument(hazards: Hazards) -> str:
    """What the user called the shapes."""
    return "weibull_shape" if isinstance(hazards, _Shorthand) else "shape"


def names_in(hazards: Hazards) -> list[Any]:
    """The rate names that were given, if any."""
    if isinstance(rate := hazards.rate, xr.DataArray):
        return list(rate.indexes.get("rate_name", ()))
    return list(rate.keys()) if isinstance(rate, Mapping | pd.Series) else []


def for_subsystem(hazards: Hazards, names: Sequence[str], components: Sequence[str]) -> Hazards:
    """Of draws that hold these rates and others, only these."""
    rate = hazards.rate
    if not isinstance(rate, xr.DataArray) or not set(names) < set(names_in(hazards)):
        return hazards
    fits.warn_of_left_out(rate, names, components)

    def own(value: Any) -> Any:
        value = _by_name(value)
        if isinstance(value, xr.DataArray) and "rate_name" in value.indexes:
            return value.sel(rate_name=value.indexes["rate_name"].isin(names))
        return (
            {n: v for n, v in value.items() if n in names} if isinstance(value, Mapping) else value
        )

    family = own(hazards.family)
    shaped = any(each.has_shape for each in as_families(family, names))
    shape = own(hazards.shape) if shaped else None
    chosen = rate.sel(rate_name=rate.indexes["rate_name"].isin(names))
    return replace(hazards, rate=chosen, family=family, shape=shape, fraction=own(hazards.fraction))


def _by_name(value: Any) -> Any:
    """A Series, or a fit's variable that is over some of the rates, as a mapping."""
    if isinstance(value, pd.Series) and value.index.is_unique:
        return value.to_dict()
    for dim in value.dims if isinstance(value, xr.DataArray) else ():
        if str(dim).endswith("_rate_name") and dim in value.indexes:
            return {name: value.sel({dim: name}, drop=True) for name in value.indexes[dim]}
    return value


def fractions(hazards: Hazards, names: Sequence[str]) -> tuple[list[str], Any]:
    """The rates that are limited; and the fractions, in which a mapping now names every rate."""
    given = 1 if hazards.fraction is None else _by_name(hazards.fraction)
    if isinstance(given, Mapping):
        raise_errors(unknown_names("rate", given, names), "fraction")
        given = dict.fromkeys(names, 1.0) | dict(given)
    each = given if isinstance(given, Mapping) else dict.fromkeys(names, given)
    return [n for n, p in each.items() if not (isinstance(p, Real) and p == 1)], given


def families_and_shapes(hazards: Hazards, names: Sequence[str]) -> tuple[tuple[Family, ...], Any]:
    """Each rate's family; and the shapes, in which a mapping now names every rate."""
    families = as_families(hazards.family, names, fractions(hazards, names)[0])
    shape = _by_name(hazards.shape)
    if isinstance(shape, Mapping) and not isinstance(hazards, _Shorthand):
        raise_errors(unknown_names("rate", shape, names), "shape")
        plain = {name for name, family in zip(names, families, strict=True) if not family.has_shape}
        if odd := [n for n in shape if n in plain and not np.array_equal(shape[n], 1)]:
            raise InputError(
                f"shape names {listing(odd)}, but exponential shocks have none: give them a family."
            )
        shape = dict.fromkeys(names, 1.0) | dict(shape)
    return families, shape


def as_draws(hazards: Hazards, names: Sequence[str]) -> HazardDraws:
    """Hazards that are numbers, as arrays over the same draws, and last over `names`."""
    families, shapes = families_and_shapes(hazards, names)
    rate = by_rate(hazards.rate, names, "rates")
    if shapes is None and not any_limited(families):
        return HazardDraws(families, rate, np.broadcast_to(1.0, rate.values.shape))
    what = shape_argument(hazards)
    shape = by_rate(1 if shapes is None else shapes, names, what, positive=True)
    rate, values = parameters.together(rate, shape, f"rates and {what}")
    odds = []
    if any_limited(families):
        given = by_rate(fractions(hazards, names)[1], names, "fraction", positive=True, most=1)
        rate, fraction = parameters.together(rate, given, "rates and fraction")
        values, odds = parameters.together(rate, shape, what)[1], [limited.to_odds(fraction)]
    values = np.where([family.has_shape for family in families], values, 1.0)
    return HazardDraws(families, rate, np.concatenate([values, *odds], axis=-1))


def by_rate(value: Any, names: Sequence[str], what: str, **limits: Any) -> Named:
    """One number for all rates, one for each, or draws of either."""
    if isinstance(value, xr.DataArray) and "rate_name" not in value.dims and what != "rates":
        value = dict.fromkeys(names, value)
    if isinstance(value, _LABELLED):
        return parameters.named(value, names, "rate_name", what, **limits)
    array = parameters.numbers(value, what, **limits)
    if array.ndim and (array.shape[-1] != len(names) or what == "weibull_shape"):
        raise InputError(
            f"{what} must be a mapping by rate name or a DataArray labelled along 'rate_name'. In "
            f"Hazards, an array will do whose last axis follows {listing(names)}."
        )
    return Named(np.broadcast_to(array, (*array.shape[:-1], len(names))), None)
