"""`fit`: PyMC's sampler, and the groups that ArviZ needs but a potential does not fill."""

import inspect
import logging
import secrets
import time
from numbers import Integral
from typing import Any, cast

import numpy as np
import nutpie
import pandas as pd
import pymc as pm
import xarray as xr
from pandas.api.types import is_numeric_dtype
from pymc.backends.arviz import find_constants, find_observations

from shockbayes import _compat, saved
from shockbayes.diagnostics.health import sampler_health
from shockbayes.errors import InputError, raise_faults, unknown, whole_number
from shockbayes.inference.compiled import Sampler, suits_sampler
from shockbayes.inference.potentials import RecordPotential, record_potentials

_log = logging.getLogger("shockbayes")

_MOST_POINTWISE_VALUES = 50_000_000
_TEXT = ("string", "empty")
_COUNTS = {"chains", "draws", "tune", "cores"}
_PLAIN = {
    "nuts_sampler",
    "target_accept",
    "random_seed",
    "progressbar",
    "compute_convergence_checks",
}

# A rate with few events has a cliff on the log scale, which long steps may fall off. Short steps
# cost nearly twice the gradients, so the usual target gets a first try where a second is cheap.
TARGET_ACCEPT = 0.95
_FIRST_TARGET = 0.8


def fit(model: pm.Model, *, log_likelihood: bool | None = None, **kwargs: Any) -> Any:
    """Sample a model, and store its records and their pointwise log-likelihood with the draws.

    Parameters
    ----------
    model : pymc.Model
        From `models`, or your own with potentials from `likelihoods`.
    log_likelihood : bool, optional
        Whether to store a value for each draw and record, as ``az.loo`` needs. By default they
        are stored if there are at most 50 million.
    **kwargs
        For `pm.sample`, such as ``random_seed``, ``draws`` and ``progressbar``. The defaults here
        are nutpie and four chains of 1,000 draws after 1,000 of tuning. Unless you set
        ``target_accept``, a run that diverges at 0.8 is replaced by one at 0.95.

    Returns
    -------
    InferenceData or DataTree
        Whichever the installed PyMC returns. It records the system, priors, versions and seed for
        `read_fit`; the seed is drawn afresh if none is given. Signs of poor sampling are logged.
    """
    potentials = record_potentials(model)
    if kwargs.get("var_names") is not None:
        needed = [variable.name for potential in potentials for variable in potential.depends_on]
        kwargs["var_names"] = list(dict.fromkeys([*kwargs["var_names"], *needed]))
    if kwargs.get("random_seed") is None:
        kwargs["random_seed"] = secrets.randbits(32)
    result = sample(model, kwargs)
    if not kwargs.get("return_inferencedata", True):
        return result

    for name, stat in _compat.get_group(result, "sample_stats").items():
        if stat.dtype == object and pd.api.types.infer_dtype(stat.values.ravel()) in _TEXT:
            result.sample_stats[name] = stat.fillna("").astype(str)  # netCDF cannot hold None
    systems = [cast(Any, p.records).system for p in potentials if hasattr(p.records, "system")]
    saved.describe(result.posterior, model, systems)
    if isinstance(kwargs["random_seed"], Integral):
        result.posterior.attrs["random_seed"] = str(kwargs["random_seed"])  # any size, in netCDF
    draws = _compat.get_group(result, "posterior")
    values = draws.sizes["chain"] * draws.sizes["draw"] * sum(len(p.records) for p in potentials)
    if log_likelihood is None and not (log_likelihood := values <= _MOST_POINTWISE_VALUES):
        _log.warning(
            "The pointwise log-likelihood would take %.1f GB and is left out. For az.loo, pass "
            "log_likelihood=True.",
            values * 8e-9,
        )
    if log_likelihood and model.observed_RVs:
        pm.compute_log_likelihood(result, model=model, progressbar=False)
    for potential in potentials:
        dim = "record" if len(potentials) == 1 else f"{potential.name}_record"
        _compat.add_to_group(result, "observed_data", _observed(potential, dim))
        if log_likelihood:
            _compat.add_to_group(result, "log_likelihood", _pointwise(potential, draws, dim))
    return result


def sample(model: pm.Model, kwargs: dict[str, Any]) -> Any:
    """`pm.sample` with our defaults."""
    options: dict[str, Any] = {"chains": 4, "draws": 1000, "tune": 1000}
    nested = (kwargs.get(key) or {} for key in ("nuts", "nuts_sampler_kwargs"))
    chosen = any("target_accept" in group for group in (kwargs, *nested))
    if kwargs.get("step") is None:
        options["nuts_sampler"] = "pymc" if model.discrete_value_vars else "nutpie"
        if not chosen:
            options["target_accept"] = TARGET_ACCEPT
    options |= kwargs
    if options.get("nuts_sampler") == "nutpie":
        known = [*inspect.signature(pm.sample).parameters, "target_accept", "nuts"]
        raise_faults([unknown("argument", key, known) for key in kwargs if key not in known], "fit")
        result = _with_nutpie(model, options, [] if chosen else [_FIRST_TARGET])
    else:
        result = pm.sample(model=model, **options)
    if all(
        options.get(key, True) for key in ("return_inferencedata", "compute_convergence_checks")
    ):
        free = [rv.name for rv in model.free_RVs if rv.name in result.posterior]
        for problem in sampler_health(result, free).problems:
            _log.warning("The draws may not be reliable: %s", problem)
    return result


def nutpie_settings(options: dict[str, Any]) -> dict[str, Any]:
    """Check the counts and the target, on which nutpie would panic."""
    counts = {key: options[key] for key in _COUNTS if options.get(key) is not None}
    settings: dict[str, Any] = {key: whole_number(n, key, 1) for key, n in counts.items()}
    if not 0 < (target := options.get("target_accept", TARGET_ACCEPT)) < 1:
        raise InputError(f"target_accept must be between 0 and 1, such as 0.99, not {target!r}.")
    return settings | {"target_accept": target, "save_warmup": False}


def _with_nutpie(model: pm.Model, options: dict[str, Any], first_targets: list[float]) -> Any:
    """`pm.sample` compiles on every call, so it gets only the calls that need more from it."""
    settings, seed = nutpie_settings(options), options["random_seed"]
    if (
        options.keys() - _PLAIN - _COUNTS
        or not isinstance(seed, Integral | np.random.Generator)
        or not suits_sampler(model)
    ):
        result = pm.sample(model=model, **_compat.nutpie_options(options))
        logp = result.sample_stats["logp"]
        if logp.count() < settings.get("chains", 1) * settings["draws"]:
            raise KeyboardInterrupt  # nutpie has swallowed it, and returned ragged chains
        _compat.drop_transformed(result, model)
        return result
    sampler, began = Sampler(model), time.perf_counter()
    settings["seed"] = int(np.random.default_rng(cast(Any, seed)).integers(2**63))
    settings["progress_bar"] = bool(options.get("progressbar", True))
    for target in [*first_targets, settings.pop("target_accept")]:
        result = sampler.sample({}, target_accept=target, **settings)
        if not result.sample_stats["diverging"].any():
            break
    result.posterior.attrs.update(
        inference_library="nutpie",
        inference_library_version=nutpie.__version__,
        sampling_time=time.perf_counter() - began,
        tuning_steps=settings["tune"],
        target_accept=target,
    )
    for group, find in [("observed_data", find_observations), ("constant_data", find_constants)]:
        if values := find(model):
            _compat.add_to_group(result, group, _labelled(values, model))
    return result


def _labelled(values: dict[str, Any], model: pm.Model) -> xr.Dataset:
    variables = {}
    for name, value in values.items():
        dims = model.named_vars_to_dims.get(name, [None] * np.ndim(value))
        variables[name] = [dim or f"{name}_dim_{i}" for i, dim in enumerate(dims)], np.array(value)
    data = xr.Dataset(variables)
    labels = {dim: pd.Index(model.coords.get(dim) or range(n)) for dim, n in data.sizes.items()}
    return data.assign_coords({dim: at.to_flat_index() for dim, at in labels.items()})


def _observed(potential: RecordPotential, dim: str) -> xr.Dataset:
    table = potential.records.table()
    columns = {
        name: column.to_numpy(None if is_numeric_dtype(column) else str)
        for name, column in table.items()
    }
    # netCDF takes a slash in a name for a group.
    variables = {f"{potential.name}_{n}".replace("/", "_"): (dim, c) for n, c in columns.items()}
    return xr.Dataset(variables, {dim: np.arange(len(table))})


def _pointwise(potential: RecordPotential, draws: xr.Dataset, dim: str) -> xr.Dataset:
    coords = {"chain": draws["chain"].values, "draw": draws["draw"].values}
    coords[dim] = np.arange(len(potential.records))
    values = np.empty([len(labels) for labels in coords.values()])
    for at, (log_rate, shape) in zip(
        np.ndindex(values.shape[:2]), potential.parameters(draws), strict=True
    ):
        values[at] = potential.records.pointwise(log_rate, shape, potential.families)
    return xr.Dataset({potential.name: (tuple(coords), values)}, coords)
