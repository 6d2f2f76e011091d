"""`fit`: PyMC's sampler, with our defaults and with the records stored beside the draws."""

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
from pymc.backends.arviz import find_constants, find_observations
from pytensor.graph.traversal import ancestors

from shockbayes import _compat, saved
from shockbayes.diagnostics.health import sampler_health
from shockbayes.errors import InputError, listing, raise_faults, unknown, whole_number
from shockbayes.inference import groups, provenance
from shockbayes.inference.compiled import Sampler, knows_nutpie, suits_sampler
from shockbayes.inference.faults import check_shapes, explained
from shockbayes.inference.potentials import record_potentials
from shockbayes.likelihoods.lock import pytensor_lock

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
_TARGETS = (0.8, TARGET_ACCEPT, 0.99)
_CURABLE = 0.01  # where a larger share of the draws diverges, the last target will not help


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
        ``target_accept``, a run that diverges at 0.8 is replaced by one at 0.95, and if a few
        transitions still diverge, by one at 0.99.

    Returns
    -------
    InferenceData or DataTree
        Whichever the installed PyMC returns. It records the system, priors, versions and seed for
        `read_fit`; the seed is drawn afresh if none is given. Signs of poor sampling are logged.
    """
    potentials = record_potentials(model)
    _warn_of_outer_data(model)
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
    with pytensor_lock():  # a prior is put into words from its graph
        saved.describe(result.posterior, model, systems)
    result.posterior.attrs.update(provenance.attributes(potentials))
    provenance.mark_rates(result.posterior, potentials)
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
        with pytensor_lock():
            pm.compute_log_likelihood(result, model=model, progressbar=False)
    for potential in potentials:
        dim = "record" if len(potentials) == 1 else f"{potential.name}_record"
        _compat.add_to_group(result, "observed_data", groups.observed(potential, dim))
        if log_likelihood:
            _compat.add_to_group(result, "log_likelihood", groups.pointwise(potential, draws, dim))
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
    check_shapes(model)
    if options.get("nuts_sampler") == "nutpie":
        known = [*inspect.signature(pm.sample).parameters, "target_accept", "nuts"]
        raise_faults([unknown("argument", key, known) for key in kwargs if key not in known], "fit")
        with explained(model):
            result = _with_nutpie(model, options, () if chosen else _TARGETS)
    else:
        with explained(model), pytensor_lock():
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


def _warn_of_outer_data(model: pm.Model) -> None:
    """A model made in another's block does not hold what is added to that block afterwards."""
    own, outer = {*model.potentials, *model.observed_RVs}, model.root
    others = [term for term in (*outer.potentials, *outer.observed_RVs) if term not in own]
    if left := [t.name for t in others if not set(model.free_RVs).isdisjoint(ancestors([t]))]:
        _log.warning(
            "This model was made inside another's with block, and its fit leaves out %s, which "
            "only that one holds. To count them, fit the outer model.",
            listing(left),
        )


def _with_nutpie(model: pm.Model, options: dict[str, Any], targets: tuple[float, ...]) -> Any:
    """`pm.sample` compiles on every call, so it gets only the calls that need more from it."""
    settings, seed = nutpie_settings(options), options["random_seed"]
    if (
        options.keys() - _PLAIN - _COUNTS
        or not isinstance(seed, Integral | np.random.Generator)
        or not suits_sampler(model)
        or not knows_nutpie()
    ):
        with pytensor_lock():
            result = pm.sample(model=model, **_compat.nutpie_options(options))
        logp = result.sample_stats["logp"]
        if logp.count() < settings.get("chains", 1) * settings["draws"]:
            raise KeyboardInterrupt  # nutpie has swallowed it, and returned ragged chains
        _compat.drop_transformed(result, model)
        return result
    sampler, began = Sampler(model), time.perf_counter()
    settings["seed"] = int(np.random.default_rng(cast(Any, seed)).integers(2**63))
    settings["progress_bar"] = bool(options.get("progressbar", True))
    asked = settings.pop("target_accept")
    for target in targets or [asked]:
        result = sampler.sample({}, target_accept=target, **settings)
        diverged = float(result.sample_stats["diverging"].mean())
        if not diverged or (target == asked and diverged > _CURABLE):
            break
    result.posterior.attrs.update(
        inference_library="nutpie",
        inference_library_version=nutpie.__version__,
        sampling_time=time.perf_counter() - began,
        tuning_steps=settings["tune"],
        target_accept=target,
    )
    for group, find in [("observed_data", find_observations), ("constant_data", find_constants)]:
        with pytensor_lock():
            values = find(model)
        if values:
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
