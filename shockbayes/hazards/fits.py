"""Finding the rates and shapes among a fit's draws, and marking rates that cannot stand alone."""

import json
import warnings
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from shockbayes.errors import InputError, listing
from shockbayes.hazards.family import Family
from shockbayes.hazards.registry import FAMILIES

_BY_DEMAND = "probabilities from pass/fail tests: use the result's reliability, or survived="
_NEEDS, _COMMON = "needs", "common_shocks"


def posterior_of(fit: Any) -> xr.Dataset | None:
    """The draws in a fit of either PyMC line, or None if this is no fit."""
    if not isinstance(fit, xr.Dataset | xr.DataArray):
        fit = getattr(fit, "idata", fit)
        fit = getattr(fit, "posterior", fit)
    elif isinstance(fit, xr.DataArray) and "rate_name" in fit.indexes:
        fit = _with_carried_shapes(fit)
    draws = fit.to_dataset() if isinstance(fit, xr.DataTree) else fit
    return draws if isinstance(draws, xr.Dataset) else None


def with_shapes(rate: xr.DataArray, families: Sequence[Family], shape: Any) -> xr.DataArray:
    """Rates that carry each family's shapes as a coordinate, and so can stand for a fit."""
    shapes = {
        family.variable: (rate.dims, np.where([family == own for own in families], shape, np.nan))
        for family in dict.fromkeys(families)
        if family.has_shape
    }
    return rate.assign_coords(shapes).assign_attrs({_NEEDS: ", ".join(shapes)} if shapes else {})


def _with_carried_shapes(rate: xr.DataArray) -> xr.Dataset | None:
    carried = [family.variable for family in FAMILIES.values() if family.variable in rate.coords]
    draws = rate.rename("rate").reset_coords(carried)
    for name in carried:
        if draws[name].isnull().any():  # some rates are of other families
            draws[name] = draws[name].dropna("rate_name").rename(rate_name=f"{name}_of")
    return draws if carried else None


def rate_and_shapes(draws: xr.Dataset) -> tuple[xr.DataArray, dict[Family, xr.DataArray]]:
    """The variable ``rate``, and each family's shapes. A named model puts its name before them."""
    found = ["rate"] if "rate" in draws else [n for n in map(str, draws) if n.endswith("::rate")]
    if len(found) > 1:
        raise InputError(
            f"these draws have the rates {listing(found)}: choose one model's variables, as in "
            f"idata.posterior.ds[[{found[0]!r}]]."
        )
    if not found and "survival" in draws:
        raise InputError(f"these draws have no rates, but {_BY_DEMAND}.")
    if not found or "rate_name" not in draws[found[0]].indexes:
        raise InputError(
            "these draws have no variable 'rate' labelled along 'rate_name': give your model one, "
            "with coords={'rate_name': system.rate_names}."
        )
    prefix = found[0].removesuffix("rate")
    shapes = {
        f: draws[prefix + f.variable] for f in FAMILIES.values() if prefix + f.variable in draws
    }
    return draws[found[0]], shapes


def by_rate_name(shape: xr.DataArray, names: Sequence[str]) -> dict[str, xr.DataArray]:
    """A family's shapes by rate name. Without labels of that kind, all rates have the same."""
    for dim, labels in shape.indexes.items():
        if dim == "rate_name" or (dim in shape.dims and set(labels) <= set(names)):
            return {name: shape.sel({dim: name}, drop=True) for name in labels if name in names}
    return dict.fromkeys(names, shape)


def mark(posterior: Any, common: Mapping[str, Collection[str]] | None) -> None:
    """Note on a fit's rates what they mean nothing without, and whom each common rate strikes."""
    for name in posterior.data_vars:
        if name.rpartition("::")[2] == "rate":
            prefix, attrs = name.removesuffix("rate"), posterior.variables[name].attrs
            shapes = [f.variable for f in FAMILIES.values() if prefix + f.variable in posterior]
            if shapes:
                attrs[_NEEDS] = ", ".join(shapes)
            if common is not None:
                attrs[_COMMON] = json.dumps({rate: sorted(hit) for rate, hit in common.items()})


def refuse_other_draws(rate: Any, *, shaped: bool) -> None:
    """Refuse arrays from a fit that are not rates, or are rates without their shapes."""
    for array in rate.values() if isinstance(rate, Mapping) else [rate]:
        if not isinstance(array, xr.DataArray):
            continue
        name = str(array.name).rpartition("::")[2]
        if name == "survival" or any(name == family.variable for family in FAMILIES.values()):
            about = f"holds {_BY_DEMAND}" if name == "survival" else f"belongs in {name}="
            raise InputError(
                f"rates is an array named {name!r}, which {about}. If you have turned it into "
                f"rates, .rename('rate')."
            )
        if _NEEDS in array.attrs and not shaped:
            raise InputError(
                f"these rates are from a fit with {array.attrs[_NEEDS]}, and without it they would "
                f"be taken for constant: pass the whole fit, or a Dataset of both variables. To "
                f"mean constant rates, give weibull_shape=1."
            )


def warn_of_left_out(rate: xr.DataArray, names: Sequence[str], components: Collection[str]) -> None:
    """A subsystem uses some of a fit's rates. Say so if it may lack a shock that strikes it."""
    left = [name for name in rate.indexes["rate_name"] if name not in names]
    if _COMMON in rate.attrs:
        victims = json.loads(rate.attrs[_COMMON])
        left = [name for name in left if not set(victims.get(name, ())).isdisjoint(components)]
    if left:
        strike = "strike" if _COMMON in rate.attrs else "may strike"
        warnings.warn(
            f"The rates {listing(left)} are not in this system and are left out, though their "
            f"shocks {strike} its components. Add those shocks to it; or, to leave them out on "
            f"purpose, select the rest of the draws with .sel(rate_name=[...]).",
            stacklevel=2,
        )
