"""`fit`: PyMC's sampler, with our defaults and with the records stored beside the draws."""

import inspect
import json
import logging
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Integral
from typing import Any, cast

import numpy as np
import nutpie
import pandas as pd
import pymc as pm
from numpy.typing import NDArray
from pymc.backends.arviz import find_constants, find_observations
from pytensor.graph.traversal import ancestors

from shockbayes import _compat, saved
from shockbayes.diagnostics.health import MOST_R_HAT, Health, sampler_health
from shockbayes.errors import InputError, Message, listing, raise_errors, unknown, whole_number
from shockbayes.evidence.failure_modes import interchangeable_modes, ordered_draws, ordering_note
from shockbayes.hazards.registry import FAMILIES
from shockbayes.hazards.regression import EFFECT, GROUP_RATE
from shockbayes.inference import groups
from shockbayes.inference.compiled import TUNE, Sampler, knows_nutpie, suits_sampler
from shockbayes.inference.groups import labelled
from shockbayes.inference.potentials import (
    RecordPotential,
    mark_rates,
    record_potentials,
    table_attributes,
)
from shockbayes.inference.sampling_errors import check_shapes, explained
from shockbayes.likelihoods.graphs import pytensor_lock
from shockbayes.numerics.jit import announcing

_log = logging.getLogger("shockbayes")

ORDERED_MODES = "ordered_by_shape"
"""The attribute of a posterior that lists, in JSON, each set of failure modes that was ordered."""

_OUR_DETERMINISTICS = {EFFECT, GROUP_RATE, *(family.variable for family in FAMILIES.values())}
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
_JUDGED = 2000  # with fewer draws in all, R-hat is often high by chance

_WAIT = (
    "Compiling to machine code, which takes 10 to 30 s. It is kept on disk, so later fits of this "
    "kind of model start at once."
)


def fit(model: pm.Model, *, log_likelihood: bool | None = None, **kwargs: Any) -> Any:
    """Sample a model, and store its records and their pointwise log-likelihood with the draws.

    Parameters
    ----------
    model : pymc.Model
        From `models`, or your own with potentials from `likelihoods`.
    log_likelihood : bool, optional
        Whether to store a value for each draw and record, as ``az.loo`` needs. By default they
        are stored if there are at most 50 million. If they cannot be computed, that is logged.
    **kwargs
        For `pm.sample`, such as ``random_seed``, ``draws`` and ``progressbar``. The defaults here
        are nutpie and four chains of 1,000 draws. They take 100 steps of tuning where a map of the
        posterior can be fitted first, and otherwise 1,000. Unless you set ``target_accept``, a run
        that diverges at 0.8 is replaced by one at 0.95, and if a few transitions still diverge, by
        one at 0.99.

    Returns
    -------
    InferenceData or DataTree
        Whichever the installed PyMC returns. It records the system, priors, versions and seed for
        `read_fit`; the seed is drawn afresh if none is given. Signs of poor sampling are logged.
        Failure modes that neither the records nor the prior tell apart are put in the order of
        their shapes in every draw, the smallest first. That is logged too.

    See Also
    --------
    check_draws : Whether the sampler found the model's posterior.
    check_sensitivity : Whether the answer rests on the prior.
    read_fit : Opens a saved result.

    References
    ----------
    Wang, Jones and Meng (2022), Warp bridge sampling: the next generation, Journal of the American
    Statistical Association 117, for the map that brings several modes together.

    Examples
    --------
    >>> import shockbayes as sb
    >>> pair = sb.System(sb.series("A", "B"))
    >>> records = pair.simulate_autopsy({"A": 1.0, "B": 2.0}, 50, rng=0)
    >>> idata = fit(sb.models.autopsy(pair, records), random_seed=1, progressbar=False)
    >>> idata.posterior["rate"].shape
    (4, 1000, 2)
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

    with _keeping(result):
        complete(result, model, log_likelihood=log_likelihood, seed=kwargs["random_seed"])
    return result


def complete(
    result: Any, model: pm.Model, *, log_likelihood: bool | None, seed: Any = None
) -> None:
    """Add to a model's draws all that `fit` stores with them."""
    potentials = record_potentials(model)
    if ORDERED_MODES not in result.posterior.attrs:  # as for another sampler's
        _order_modes(model, result)
    _describe(result, model, potentials, seed)
    dims = [f"{p.name}_record" if len(potentials) > 1 else "record" for p in potentials]
    for potential, dim in zip(potentials, dims, strict=True):
        _compat.add_to_group(result, "observed_data", groups.observed(potential, dim))
    if log_likelihood or (log_likelihood is None and _has_room(result, potentials)):
        _add_log_likelihood(result, model, potentials, dims)


@contextmanager
def _keeping(result: Any) -> Iterator[None]:
    """Let an error or an interrupt that follows the sampling carry the draws."""
    try:
        yield
    except BaseException as error:
        error.idata = result  # type: ignore[attr-defined]
        error.add_note(
            "Sampling had finished, and the draws are this exception's attribute idata. At a "
            "prompt or in a notebook, that is sys.last_value.idata."
        )
        raise


def _describe(result: Any, model: pm.Model, potentials: list[RecordPotential], seed: Any) -> None:
    """Record on the draws how they were made, in a form that netCDF can hold."""
    for names in json.loads(result.posterior.attrs.get(ORDERED_MODES, "[]")):
        _log.warning("%s", ordering_note(names))
    for name, stat in _compat.get_group(result, "sample_stats").items():
        if stat.dtype == object and pd.api.types.infer_dtype(stat.values.ravel()) in _TEXT:
            result.sample_stats[name] = stat.fillna("").astype(str)  # netCDF cannot hold None
    systems = [p.records.system for p in potentials if p.records.system]
    with pytensor_lock():  # a prior is put into words from its graph
        saved.describe(result.posterior, model, systems)
    result.posterior.attrs.update(table_attributes(potentials))
    mark_rates(result.posterior, potentials)
    if isinstance(seed, Integral):
        result.posterior.attrs["random_seed"] = str(seed)  # any size, in netCDF


def _has_room(result: Any, potentials: list[RecordPotential]) -> bool:
    """Whether the pointwise log-likelihood is small enough to store unasked."""
    sizes = result.posterior.sizes
    values = sizes["chain"] * sizes["draw"] * sum(len(p.records) for p in potentials)
    if values > _MOST_POINTWISE_VALUES:
        _log.warning(
            "The pointwise log-likelihood would take %.1f GB and is left out. For az.loo, pass "
            "log_likelihood=True.",
            values * 8e-9,
        )
    return values <= _MOST_POINTWISE_VALUES


def _add_log_likelihood(
    result: Any, model: pm.Model, potentials: list[RecordPotential], dims: list[str]
) -> None:
    """Store all of it, or else log why not. No answer depends on it, so the fit stands."""
    draws = _compat.get_group(result, "posterior")
    try:
        ours = [groups.pointwise(p, draws, dim) for p, dim in zip(potentials, dims, strict=True)]
        if model.observed_RVs:
            with pytensor_lock():
                pm.compute_log_likelihood(result, model=model, progressbar=False)
    except Exception as error:
        _log.warning(
            "The pointwise log-likelihood could not be computed and is left out (%r). The draws "
            "are complete, and only comparisons such as az.loo need it.",
            error,
        )
        return
    for values in ours:
        _compat.add_to_group(result, "log_likelihood", values)


def sample(model: pm.Model, kwargs: dict[str, Any]) -> Any:
    """`pm.sample` with our defaults."""
    options: dict[str, Any] = {"chains": 4, "draws": 1000}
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
        raise_errors([unknown("argument", key, known) for key in kwargs if key not in known], "fit")
        with explained(model), announcing(_WAIT * bool(options.get("progressbar", True))):
            result, health = _with_nutpie(model, options, () if chosen else _TARGETS)
    else:
        with explained(model), pytensor_lock():
            result, health = pm.sample(model=model, **_for_pymc(options)), None
    if health is None and options.get("return_inferencedata", True):
        _order_modes(model, result)
    if all(
        options.get(key, True) for key in ("return_inferencedata", "compute_convergence_checks")
    ):
        for problem in (health or _health(model, result)).problems:
            _log.warning(Message("The draws may not be reliable: ", problem))
    return result


def _for_pymc(options: dict[str, Any]) -> dict[str, Any]:
    """PyMC spawns from a generator's seed, whatever its state, and some generators have none."""
    if isinstance(seed := options.get("random_seed"), np.random.Generator):
        options = options | {"random_seed": int(seed.integers(2**32))}
    return {"tune": TUNE} | options


def _order_modes(model: pm.Model, result: Any) -> NDArray | None:
    """Put interchangeable failure modes in the order of their shapes, if there are any.

    This returns which draws came in the commonest order. Among those, the posterior's peaks are no
    mirror images of one another.
    """
    problem = saved.whole_problem(model)
    if not (modes := interchangeable_modes(problem) if problem else []):
        return None
    prefix = model.prefix and f"{model.prefix}::"
    draws, orders = ordered_draws(modes, _compat.get_group(result, "posterior"), prefix)
    added = [
        variable.name
        for variable in model.deterministics
        if variable.name in draws and model.name_of(variable.name) not in _OUR_DETERMINISTICS
    ]
    if added:  # by the user, as functions of the variables that have just moved
        with pytensor_lock():
            again = pm.compute_deterministics(
                draws, var_names=added, model=model, progressbar=False
            )
        draws = draws.assign({name: draws[name].copy(data=again[name].values) for name in added})
    _compat.set_group(result, "posterior", draws.assign_attrs({ORDERED_MODES: json.dumps(modes)}))
    order = np.unique(orders.reshape(-1, orders.shape[2]), axis=0, return_inverse=True)[1].ravel()
    return order == np.bincount(order).argmax()


def _health(model: pm.Model, result: Any) -> Health:
    return sampler_health(result, [rv.name for rv in model.free_RVs if rv.name in result.posterior])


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


def _worth_another_run(result: Any, health: Health) -> bool:
    """Whether one map is better given up, or several need shorter steps."""
    facts = result.posterior.attrs
    apart = health.r_hat > MOST_R_HAT and result.sample_stats["diverging"].size >= _JUDGED
    if facts["modes"] == 1:
        return bool(apart or health.divergences)
    return bool(facts["modes"] and apart and facts["target_accept"] < TARGET_ACCEPT)


def _with_nutpie(
    model: pm.Model, options: dict[str, Any], targets: tuple[float, ...]
) -> tuple[Any, Health | None]:
    """`pm.sample` compiles on every call, so it gets only the calls that need more from it."""
    settings, seed = nutpie_settings(options), options["random_seed"]
    if (
        options.keys() - _PLAIN - _COUNTS
        or not isinstance(seed, Integral | np.random.Generator)
        or not suits_sampler(model)
        or not knows_nutpie()
    ):
        with pytensor_lock():
            result = pm.sample(model=model, **_compat.nutpie_options(_for_pymc(options)))
        logp = result.sample_stats["logp"]
        if logp.count() < settings.get("chains", 1) * settings["draws"]:
            raise KeyboardInterrupt  # nutpie has swallowed it, and returned ragged chains
        _compat.drop_transformed(result, model)
        return result, None
    sampler, began = Sampler(model), time.perf_counter()
    settings["seed"] = int(np.random.default_rng(cast(Any, seed)).integers(2**63))
    settings["progress_bar"] = bool(options.get("progressbar", True))
    settings["target_accept"] = targets or settings["target_accept"]
    result = sampler.sample(None, **settings)
    alike = _order_modes(model, result)
    health = _health(model, result)
    if len(targets) > 1 and _worth_another_run(result, health):
        settings["target_accept"] = targets[1:]
        several = result.posterior.attrs["modes"] > 1  # without maps, each chain would keep to one
        result = sampler.sample(None, mapped=several, **settings)
        alike = _order_modes(model, result)
        health = _health(model, result)
    result.posterior.attrs.update(
        explanations=sampler.tell_of_modes(mixed=health.r_hat <= MOST_R_HAT, among=alike),
        inference_library="nutpie",
        inference_library_version=nutpie.__version__,
        sampling_time=time.perf_counter() - began,
    )
    for group, find in [("observed_data", find_observations), ("constant_data", find_constants)]:
        with pytensor_lock():
            values = find(model)
        if values:
            _compat.add_to_group(result, group, labelled(values, model))
    return result, health
