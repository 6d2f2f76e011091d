"""Finding the rates and shapes among a fit's draws, and marking rates that cannot stand alone."""

import json
import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from shockbayes.errors import InputError, Option, listing
from shockbayes.hazards.family import Family
from shockbayes.hazards.registry import FAMILIES
from shockbayes.hazards.regression import (
    EFFECT,
    GROUP_EFFECT,
    GROUP_RATE,
    SCALED_EFFECT,
    SPREAD,
    Regression,
)
from shockbayes.parameters import DRAW_DIMS

_BY_DEMAND = "probabilities from pass/fail tests: use the result's reliability, or survived="
FRACTION, LIMITED_DIM = "fraction", "limited_rate_name"
"""What a model and its fit call the fractions, and their dimension."""

_NEEDS, _COMMON, _REGRESSION = "needs", "common_shocks", "regression"
_CONSTANT = "constant_rates"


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
    """Rates that carry the shapes and fractions as coordinates, and so can stand for a fit."""
    own, shapes = shape[..., : len(families)], {}
    for name in dict.fromkeys(family.variable for family in families if family.has_shape):
        shapes[name] = rate.dims, np.where([f.variable == name for f in families], own, np.nan)
    if any(limited := [family.limited for family in families]):
        shapes[FRACTION] = (
            rate.dims,
            np.where(limited, 1 / (1 + shape[..., len(families) :]), np.nan),
        )
    return rate.assign_coords(shapes).assign_attrs({_NEEDS: ", ".join(shapes)} if shapes else {})


def with_effects(
    rate: xr.DataArray, shape: Any, regression: Regression, effects: Any
) -> xr.Dataset:
    """The result of `with_shapes` and its points' effects, as the variables of a fit."""
    draws = _with_carried_shapes(rate) or rate.to_dataset(name="rate")
    draws = draws.assign(regression.variables(rate, shape, effects))
    mark_regression(draws, regression)
    return draws


def _with_carried_shapes(rate: xr.DataArray) -> xr.Dataset | None:
    carried = [family.variable for family in FAMILIES.values() if family.variable in rate.coords]
    carried += [FRACTION] * (FRACTION in rate.coords and rate[FRACTION].dims == rate.dims)
    draws = rate.rename("rate").reset_coords(carried)
    for name in carried:
        if name == FRACTION:
            draws[name] = draws[name].dropna("rate_name").rename(rate_name=LIMITED_DIM)
        elif draws[name].isnull().any():  # some rates are of other families
            draws[name] = draws[name].dropna("rate_name").rename(rate_name=f"{name}_of")
    return draws if carried else None


def variables(draws: xr.Dataset) -> tuple[xr.DataArray, dict[Family, xr.DataArray], Any]:
    """The rates, each family's shapes, and any fractions. A named model puts its name first."""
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
    rate, fraction = draws[found[0]], draws.get(prefix + FRACTION)
    # A user's variable of that name may mean something else.
    ours = fraction is not None and (LIMITED_DIM in fraction.dims or FRACTION in _needs(rate))
    return rate, shapes, fraction if ours else None


def _needs(rate: Any) -> list[str]:
    return rate.attrs[_NEEDS].split(", ") if _NEEDS in rate.attrs else []


def _add_needs(rate: Any, names: Sequence[str]) -> None:
    if names:
        rate.attrs[_NEEDS] = ", ".join(dict.fromkeys([*_needs(rate), *names]))


def mark_families(rate: Any, families: Sequence[Family]) -> None:
    """Note that a likelihood took these rates with these families, whatever it called the rest."""
    _add_needs(rate, [family.variable for family in families if not family.is_power])
    _add_needs(rate, [FRACTION for family in families if family.limited])


def marks_of(families: Mapping[str, Family], regression: Regression | None) -> dict[str, str]:
    """The attributes by which summaries of these rates refuse to be taken for constant rates."""
    needs = [family.variable for family in families.values() if family.has_shape]
    needs += [FRACTION for family in families.values() if family.limited]
    marks = {_NEEDS: ", ".join(dict.fromkeys(needs))} if needs else {}
    constant = [name for name, own in families.items() if not (own.has_shape or own.limited)]
    if needs and constant:
        marks[_CONSTANT] = json.dumps(constant)
    if regression:
        marks[_REGRESSION] = json.dumps(asdict(regression))
    return marks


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
            limits = posterior.variables.get(prefix + FRACTION)
            ours = limits is not None and LIMITED_DIM in limits.dims
            _add_needs(posterior.variables[name], shapes + [FRACTION] * ours)
            if common is not None:
                attrs[_COMMON] = json.dumps({rate: sorted(hit) for rate, hit in common.items()})


def mark_regression(posterior: Any, regression: Regression, prefix: str = "") -> None:
    """Note on a fit's rates the conditions that they depend on."""
    if (rate := posterior.variables.get(f"{prefix}rate")) is None:
        return
    mark = {_REGRESSION: json.dumps(asdict(regression))}
    if (own := posterior.variables.get(prefix + GROUP_RATE)) is not None:
        own.attrs |= rate.attrs | (mark if regression.covariates else {})
    rate.attrs |= mark


def regression_of(draws: xr.Dataset, rate: xr.DataArray) -> Regression | None:
    """The covariates and groups that a fit's rates depend on, if any."""
    if _REGRESSION in rate.attrs:
        return Regression.read(json.loads(rate.attrs[_REGRESSION]))
    prefix = str(rate.name).removesuffix("rate")
    for ours in ([EFFECT, SCALED_EFFECT], [SPREAD, GROUP_EFFECT, GROUP_RATE]):
        if all(prefix + name in draws for name in ours):
            raise InputError(
                "these rates depend on covariates or groups, but the draws do not say how: sample "
                "the model with shockbayes' fit, and average its draws with keep_attrs=True."
            )
    return None


def rates_at(draws: xr.Dataset, at: Any, *, quiet: bool = False) -> xr.DataArray:
    """A fit's rates under the conditions `at`, which it has either to need or not to be given."""
    rate, shapes, _ = variables(draws)
    if (regression := regression_of(draws, rate)) is None:
        if at:
            raise InputError("this fit has no covariates or groups: leave out ", Option("at"), ".")
        return rate
    at, prefix = regression.checked(at, quiet=quiet), str(rate.name).removesuffix("rate")
    names = list(rate.indexes["rate_name"])
    needed = ["rate", *regression.variable_names]
    if lost := [n for n in (*needed, *_needs(rate)) if prefix + n not in draws]:
        raise InputError(f"the draws lack {listing(lost)}: pass the whole fit.")
    each = {n: own for shape in shapes.values() for n, own in by_rate_name(shape, names).items()}
    columns = xr.broadcast(*(each.get(name, xr.DataArray(1.0)) for name in names))
    shape = xr.concat(columns, rate["rate_name"], coords="minimal", compat="override")
    found = regression.rates_at(at, {name: draws[prefix + name] for name in needed}, shape)
    found.attrs = {key: value for key, value in rate.attrs.items() if key != _REGRESSION}
    return found.rename(rate.name)


def effects_by_name(draws: xr.Dataset, prefix: str = "") -> dict[str, Any]:
    """The draws of each effect, spread and group's rate, named as ``az.summary`` names them."""
    found = {}
    for name in (name for name in (EFFECT, SPREAD, GROUP_RATE) if prefix + name in draws):
        array = draws[prefix + name]
        dims = [dim for dim in array.dims if dim not in DRAW_DIMS]
        values = array.transpose(*dims, *(dim for dim in DRAW_DIMS if dim in array.dims)).values
        for at in np.ndindex(values.shape[: len(dims)]):
            labels = ", ".join(array.indexes[dim][i] for dim, i in zip(dims, at, strict=True))
            found[f"{name}[{labels}]"] = values[at]
    return found


def refuse_other_draws(rate: Any, families: Sequence[Family], limited: bool) -> None:
    """Refuse arrays from a posterior that are not rates, or are rates without what they need."""
    given = {family.variable for family in families} | ({FRACTION} if limited else set())
    for array in rate.values() if isinstance(rate, Mapping) else [rate]:
        if not isinstance(array, xr.DataArray | pd.Series):
            continue
        if _REGRESSION in array.attrs:
            raise Regression.read(json.loads(array.attrs[_REGRESSION])).needs_at()
        name = str(array.name).rpartition("::")[2]
        others = "survival", *(family.variable for family in FAMILIES.values())
        if isinstance(array, xr.DataArray) and name in others:
            about = f"holds {_BY_DEMAND}" if name == "survival" else f"belongs in {name}="
            raise InputError(
                f"rates is an array named {name!r}, which {about}. If you have turned it into "
                f"rates, .rename('rate')."
            )
        lacking = [need for need in _needs(array) if need not in given]
        if lacking and not _all_constant(array):
            remedy = "To mean constant rates, give weibull_shape=1."
            if lacking != [FAMILIES["weibull"].variable]:
                plain = "to_dict" if isinstance(array, pd.Series) else "drop_attrs"
                remedy = (
                    f"If your model has other names for them, give Hazards(rate, family, shape, "
                    f"fraction). To do without on purpose, pass rate.{plain}()."
                )
            raise InputError(
                f"these rates are from a fit with {' and '.join(lacking)}, and would be misread "
                f"alone: pass the whole fit, or a Dataset of all those variables. For an exact "
                f"posterior, pass its .rvs(4000), or call its .reliability(t). {remedy}"
            )


def _all_constant(rate: xr.DataArray | pd.Series) -> bool:
    """Whether only exponential rates were selected from a posterior that has others too."""
    labels = rate.index if isinstance(rate, pd.Series) else rate.coords.get("rate_name")
    constant = json.loads(rate.attrs.get(_CONSTANT, "[]"))
    return labels is not None and set(np.ravel(labels)) <= set(constant)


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
