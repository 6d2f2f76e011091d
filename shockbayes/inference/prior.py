"""Draws from a model without its data."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pymc.distributions.shape_utils import change_dist_size
from pytensor.graph.traversal import ancestors

from shockbayes import _compat
from shockbayes.errors import InputError
from shockbayes.inference.faults import explained
from shockbayes.inference.sampling import sample
from shockbayes.likelihoods.lock import pytensor_lock


def prior_draws(model: pm.Model, data: Collection[str], draws: int, rng: Any) -> xr.Dataset:
    """The free variables as one chain, without the potentials and observed variables `data`."""
    if any(getattr(rv.tag, "improper", False) for rv in model.free_RVs):
        raise InputError("an improper prior has no draws: use gamma priors.")
    rest = view(
        model,
        potentials=[p for p in model.potentials if p.name not in data],
        observed_RVs=[rv for rv in model.observed_RVs if rv.name not in data],
    )
    if rest.potentials or rest.observed_RVs:
        # Forward sampling would ignore what else the model knows. A fifth of the draws is kept.
        options = {"draws": max(1000, draws * 5 // 4), "random_seed": rng, "progressbar": False}
        return choose(_compat.get_group(sample(rest, options), "posterior"), draws, rng)
    with explained(model), pytensor_lock():
        return _forward(model.free_RVs, draws, rng)


def _forward(free: list[Any], draws: int, rng: Any) -> xr.Dataset:
    parents = set(ancestors([x for rv in free for x in rv.owner.inputs]))
    if parents.isdisjoint(free):  # all at once, which is far quicker
        batches = [change_dist_size(rv, draws, expand=True) for rv in free]
        values = pm.draw(batches, random_seed=rng, mode="FAST_COMPILE") if free else []
    else:
        values = pm.draw(free, max(draws, 2), random_seed=rng, mode="FAST_COMPILE")
    result = xr.Dataset(coords={"chain": [0], "draw": range(draws)})
    for variable, value in zip(free, values, strict=True):
        axes = [f"{variable.name}_{axis}" for axis in range(variable.ndim)]
        result[variable.name] = ("chain", "draw", *axes), value[None, :draws]
    return result


def view(model: pm.Model, **changed: Any) -> pm.Model:
    """A model that shares this one's variables, with some attributes changed."""
    result = object.__new__(type(model))
    result.__dict__.update(model.__dict__ | changed)
    return result


def choose(source: xr.Dataset, draws: int, rng: np.random.Generator) -> xr.Dataset:
    """Some of the draws at random, as one chain. They repeat only if there are too few."""
    sizes = source.sizes["chain"], source.sizes["draw"]
    picked = np.resize(rng.permutation(sizes[0] * sizes[1]), draws)
    chain, draw = (xr.DataArray(at, dims="picked") for at in np.unravel_index(picked, sizes))
    chosen = source.isel(chain=chain, draw=draw).drop_vars(["chain", "draw"], errors="ignore")
    return chosen.rename_dims(picked="draw").expand_dims("chain")
