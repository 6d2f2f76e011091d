"""Prior draws, and the predictive records that PyMC cannot draw from a potential."""

from collections.abc import Collection
from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from numpy.typing import ArrayLike
from pymc.distributions.shape_utils import change_dist_size
from pytensor.graph.traversal import ancestors

from shockbayes import _compat
from shockbayes.errors import InputError, Option, TooLargeError, whole_number
from shockbayes.inference.groups import add_predictive
from shockbayes.inference.potentials import (
    RecordPotential,
    check_fit,
    chosen_potential,
    record_potentials,
)
from shockbayes.inference.sampling import sample
from shockbayes.inference.sampling_errors import explained
from shockbayes.likelihoods.graphs import pytensor_lock
from shockbayes.systems import simulation

_MOST_RECORDS = 100_000_000
_RECORDS_AT_ONCE = 2_000_000  # simulating a record takes ten times the memory of its row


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


def sample_predictive(
    model: pm.Model,
    idata: Any = None,
    *,
    draws: int = 200,
    censor_at: ArrayLike | None = None,
    name: str | None = None,
    random_seed: np.random.Generator | int | None = None,
    extend_inferencedata: bool | None = None,
) -> pd.DataFrame:
    """Simulate the model's table of records again, once for each of several draws.

    Every simulated system is fully observed, until it fails or until `censor_at`. It enters at the
    age of the real one; and if the real failures are known to intervals, so are the simulated.

    Parameters
    ----------
    model : pymc.Model
    idata : fit, optional
        With it the records are posterior predictive. Without it they are prior predictive: the
        model's records are left out, and all else counts, such as a posterior used as the prior.
        It may be a fit of other records, but not of another system or family.
    draws : int
        How many tables to simulate.
    censor_at : float or sequence of float, optional
        When observation ends: one time, or one a record. By default all run to failure.
    name : str, optional
        The potential to simulate, if the model has several.
    random_seed : Generator or int, optional
    extend_inferencedata : bool, optional
        Whether to store the times in `idata` too, as the group ``posterior_predictive`` that
        ArviZ plots. Without `censor_at`, those are censored as the real records were. By default
        they are stored unless the group is PyMC's to fill, for the model's observed variables.
        They never are if the fit is of other records, or of intervals, which ArviZ cannot plot.

    Returns
    -------
    DataFrame
        A table like the model's own, indexed by ``draw`` and ``record``.

    See Also
    --------
    check_model, plots.kaplan_meier, System.simulate_autopsy

    Examples
    --------
    >>> import shockbayes as sb
    >>> pair = sb.System(sb.series("A", "B"))
    >>> records = pair.simulate_autopsy({"A": 1.0, "B": 2.0}, 30, rng=1)
    >>> model = sb.models.autopsy(pair, records, sb.GammaPrior(2, 2))
    >>> sample_predictive(model, draws=5, censor_at=1, random_seed=1).shape
    (150, 4)
    """
    rng, draws = np.random.default_rng(random_seed), whole_number(draws, "draws", 1)
    potential = chosen_potential(model, name)
    table = _simulated(potential, idata, draws, censor_at, rng)
    if idata is not None and extend_inferencedata is not False:
        # A copy, so that storing does not change what the caller's generator gives next.
        censoring = deepcopy(rng) if censor_at is None else None
        add_predictive(idata, potential, table, censoring, replace=bool(extend_inferencedata))
    return table


def draws_for(
    potential: RecordPotential, idata: Any, draws: int, rng: np.random.Generator
) -> xr.Dataset:
    """So many of a fit's draws at random, or without a fit, draws from the prior."""
    if idata is None:
        model = potential.model
        return prior_draws(model, [p.name for p in record_potentials(model)], draws, rng)
    if not (source := _compat.get_group(idata, "posterior")):
        raise InputError("idata has no posterior: pass what fit returned, or None for the prior.")
    check_fit(potential, source)
    return choose(source, draws, rng)


def _simulated(
    potential: RecordPotential, idata: Any, draws: int, censor_at: Any, rng: np.random.Generator
) -> pd.DataFrame:
    """The table of `sample_predictive`."""
    model, size = potential.model, len(potential.records)
    if size * draws > _MOST_RECORDS:
        raise TooLargeError(
            f"{draws:,} tables of {size:,} records are more than the {_MOST_RECORDS:,} that can be "
            f"simulated at once: ask for fewer with ",
            Option("draws"),
            ".",
        )
    ends = simulation.censoring_times(censor_at, size)
    chosen = draws_for(potential, idata, draws, rng)
    with explained(model):
        step = max(_RECORDS_AT_ONCE // max(size, 1), 1)
        runs = (chosen.isel(draw=slice(start, start + step)) for start in range(0, draws, step))
        table = pd.concat([potential.simulate(run, ends, rng) for run in runs], ignore_index=True)
    table.index = pd.MultiIndex.from_product([range(draws), range(size)], names=["draw", "record"])
    return table
