"""Prior and posterior predictive records, which PyMC cannot draw from a potential."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from numpy.typing import ArrayLike

from shockbayes import _compat
from shockbayes.errors import InputError, listing, unknown, whole_number
from shockbayes.inference.potentials import RecordPotential, record_potentials
from shockbayes.inference.sampling import sample
from shockbayes.systems import simulation


def sample_predictive(
    model: pm.Model,
    idata: Any = None,
    *,
    draws: int = 200,
    censor_at: ArrayLike | None = None,
    name: str | None = None,
    random_seed: np.random.Generator | int | None = None,
) -> pd.DataFrame:
    """Simulate the model's table of records again, once for each of several draws.

    Every simulated system is fully observed, until it fails or until `censor_at`.

    Parameters
    ----------
    model : pymc.Model
    idata : fit, optional
        With it the records are posterior predictive. Without it they are prior predictive: the
        model's records are left out, and all else counts, such as a posterior used as the prior.
    draws : int
        How many tables to simulate.
    censor_at : float or sequence of float, optional
        When observation ends: one time, or one a record. By default all run to failure.
    name : str, optional
        The potential to simulate, if the model has several.
    random_seed : Generator or int, optional

    Returns
    -------
    DataFrame
        A table like the model's own, indexed by ``draw`` and ``record``.
    """
    rng, draws = np.random.default_rng(random_seed), whole_number(draws, "draws", 1)
    potentials = {potential.name: potential for potential in record_potentials(model)}
    if not potentials:
        raise InputError("the model has no records: add them with a potential from likelihoods.")
    if name is None and len(potentials) > 1:
        raise InputError(f"the model has the potentials {listing(potentials)}: choose with name=.")
    if name is not None and name not in potentials:
        raise InputError(unknown("potential", name, potentials))
    potential = potentials[name or next(iter(potentials))]

    if idata is None:
        source = _prior(potential, set(potentials), draws, rng)
    elif not (source := _compat.get_group(idata, "posterior")):
        raise InputError("idata has no posterior: pass what fit returned, or None for the prior.")
    records, size = potential.records, len(potential.records)
    full = size, len(records.rate_names)
    ends = np.tile(simulation.censoring_times(censor_at, size), draws)
    rates, shapes = [], []
    for log_rate, shape in potential.parameters(_choose(source, draws, rng)):
        rates.append(np.broadcast_to(np.exp(log_rate), full))
        shapes.append(np.broadcast_to(shape if len(shape) else 1.0, full))
    table = records.simulate(np.vstack(rates), np.vstack(shapes), ends, rng)
    table.index = pd.MultiIndex.from_product([range(draws), range(size)], names=["draw", "record"])
    return table


def _prior(
    potential: RecordPotential, left_out: set[str], draws: int, rng: np.random.Generator
) -> xr.Dataset:
    """Draws from the model without its records."""
    model = potential.model
    if any(getattr(rv.tag, "improper", False) for rv in model.free_RVs):
        raise InputError("an improper prior has no draws: pass a fit, or use gamma priors.")
    if len(model.potentials) > len(left_out) or model.observed_RVs:
        # Forward sampling would ignore what else the model knows.
        rest = _without(model, left_out)
        options = {"draws": max(draws, 1000), "random_seed": rng, "progressbar": False}
        return _compat.get_group(sample(rest, options), "posterior")
    free = potential.depends_on
    values = pm.draw(free, max(draws, 2), random_seed=rng, mode="FAST_COMPILE") if free else []
    result = xr.Dataset(coords={"chain": [0], "draw": range(max(draws, 2))})
    for variable, value in zip(free, values, strict=True):
        axes = [f"{variable.name}_{axis}" for axis in range(variable.ndim)]
        result[variable.name] = ("chain", "draw", *axes), value[None]
    return result


def _without(model: pm.Model, potentials: set[str]) -> pm.Model:
    """A view of the model that shares its variables but lacks these potentials."""
    view = object.__new__(type(model))
    view.__dict__.update(model.__dict__)
    view.potentials = [p for p in model.potentials if p.name not in potentials]
    return view


def _choose(source: xr.Dataset, draws: int, rng: np.random.Generator) -> xr.Dataset:
    """Some of the draws at random, as one chain. They repeat only if there are too few."""
    sizes = source.sizes["chain"], source.sizes["draw"]
    picked = np.resize(rng.permutation(sizes[0] * sizes[1]), draws)
    chain, draw = (xr.DataArray(at, dims="picked") for at in np.unravel_index(picked, sizes))
    chosen = source.isel(chain=chain, draw=draw).drop_vars(["chain", "draw"], errors="ignore")
    return chosen.rename_dims(picked="draw").expand_dims("chain")
