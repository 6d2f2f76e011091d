"""The groups that ArviZ needs, but that PyMC does not fill for a potential."""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from pandas.api.types import is_numeric_dtype

from shockbayes import _compat
from shockbayes.errors import InputError
from shockbayes.evidence.stored import stored_names
from shockbayes.inference.censoring import observation_ends
from shockbayes.inference.potentials import RecordPotential
from shockbayes.systems.simulation import AGES

_WORTH_THREADS = 500  # pieces; for fewer, the time goes in Python
_OURS = {"made_by": "shockbayes"}


def labelled(values: Mapping[str, Any], model: pm.Model, leading: Sequence[str] = ()) -> xr.Dataset:
    """The values of some of its variables, which may have `leading` dimensions."""
    variables = {}
    for name, value in values.items():
        dims = model.named_vars_to_dims.get(name, [None] * (np.ndim(value) - len(leading)))
        own = [dim or f"{name}_dim_{i}" for i, dim in enumerate(dims)]
        variables[name] = [*leading, *own], np.array(value)
    data = xr.Dataset(variables)
    labels = {dim: pd.Index(model.coords.get(dim) or range(n)) for dim, n in data.sizes.items()}
    return data.assign_coords({dim: at.to_flat_index() for dim, at in labels.items()})


def observed(potential: RecordPotential, dim: str) -> xr.Dataset:
    """The records, with a variable for each column."""
    table = potential.records.stored()
    columns = {
        name: column.to_numpy(None if is_numeric_dtype(column) else str)
        for name, column in table.items()
    }
    names = stored_names(potential.name, table)
    variables = {names[name]: (dim, column) for name, column in columns.items()}
    return xr.Dataset(variables, {dim: np.arange(len(table))})


def pointwise(potential: RecordPotential, draws: xr.Dataset, dim: str) -> xr.Dataset:
    """The log-likelihood of each record in each draw."""
    coords = {"chain": draws["chain"].values, "draw": draws["draw"].values}
    coords[dim] = np.arange(len(potential.records))
    values = np.empty([len(labels) for labels in coords.values()])
    rows, records = values.reshape(-1, values.shape[2] or 1), potential.records
    points = zip(rows, potential.parameters(draws), strict=bool(len(records)))

    def fill(some: list[Any]) -> None:
        for row, (log_rate, shape) in some:
            row[:] = records.pointwise(log_rate, shape, potential.families)

    fill(list(islice(points, 1)))  # which builds the programs
    with ThreadPoolExecutor(2 if len(records.factors.time) > _WORTH_THREADS else 1) as threads:
        while blocks := [block for _ in range(8) if (block := list(islice(points, 32)))]:
            list(threads.map(fill, blocks))
    return xr.Dataset({potential.name: (tuple(coords), values)}, coords)


def add_predictive(
    idata: Any,
    potential: RecordPotential,
    simulated: pd.DataFrame,
    rng: np.random.Generator | None,
    *,
    replace: bool,
) -> None:
    """Store simulated times beside the fit's own records. With `rng`, censor them as those were."""
    seen, table = _compat.get_group(idata, "observed_data"), potential.records.stored()
    bounded = any(column.endswith("lower") for column in table.attrs.get(AGES, ()))
    if bounded or len(table) < len(potential.records):
        if replace:
            raise InputError(
                "ArviZ plots a time for each record, which intervals and very large counts do not "
                "give: leave out extend_inferencedata, and see plots.kaplan_meier."
            )
        return
    names = stored_names(potential.name, table)
    if not len(table) or not all(name in seen for name in names.values()):
        return
    (dim,) = seen[next(iter(names.values()))].dims
    records = observed(potential, str(dim))
    if not all(seen[name].variable.equals(records[name].variable) for name in records):
        return
    group = _compat.get_group(idata, "posterior_predictive")
    # PyMC would not add its own draws of observed variables to a group that exists.
    if not replace and (potential.model.observed_RVs or (group and group.attrs != _OURS)):
        return

    chains = _compat.get_group(idata, "posterior")["chain"].values
    draws = np.arange(max(len(simulated) // len(table) // len(chains), 1))
    stored = xr.Dataset(coords={"chain": chains, "draw": draws, dim: seen[dim].values}, attrs=_OURS)
    for column, outcome in potential.records.outcomes(table).items():
        if outcome is None:
            drawn = np.resize(simulated[column].to_numpy(), (len(chains), len(draws), len(table)))
            stored[names[column]] = ("chain", "draw", dim), drawn
            continue
        failed, timed = outcome
        time = table[column].to_numpy(float)
        entry = table["entry"].to_numpy() if "entry" in table.attrs.get(AGES, ()) else 0 * time
        lives = np.resize(simulated[column].to_numpy(float), (len(chains) * len(draws), len(time)))
        if rng is not None and timed.any():
            ends = observation_ends(time[timed], failed[timed], entry[timed], len(lives), rng)
            lives[:, timed] = np.minimum(lives[:, timed], ends)
        lives[:, ~timed] = time[~timed]
        stored[names[column]] = ("chain", "draw", dim), lives.reshape(len(chains), len(draws), -1)
    labels = [name for name in names.values() if name not in stored]
    if group.attrs == _OURS and all(group[d].equals(stored[d]) for d in ("chain", "draw")):
        stored = group.assign(stored)  # the model's other tables
    _compat.set_group(idata, "posterior_predictive", stored)
    # ArviZ plots every variable, and can plot only the times.
    _compat.set_group(idata, "observed_data", seen.set_coords(labels))
