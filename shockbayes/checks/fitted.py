"""A fit's draws with their `Problem`, which comes from the model or from the fit alone."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from numpy.typing import NDArray

from shockbayes import models, saved
from shockbayes._compat import get_group
from shockbayes.errors import InputError
from shockbayes.evidence.problem import Problem
from shockbayes.evidence.stored import read_problem, read_system, stored_name
from shockbayes.hazards import fits
from shockbayes.hazards.hazards import Hazards, at_reference
from shockbayes.hazards.parsing import as_draws, families_and_shapes, names_in
from shockbayes.hazards.registry import as_families
from shockbayes.models.calls import replay
from shockbayes.priors.gamma import JEFFREYS, gamma_parameters
from shockbayes.priors.joint import JointPrior
from shockbayes.priors.stored import read_joint, read_priors
from shockbayes.systems import System
from shockbayes.systems.load_sharing import alone

_OTHER = "the draws are not this model's, since {} differ: pass the model that was fitted."
_BY_HAND = "fit it again with other priors, and compare the answers."
_UNSERVED = {
    "survival": "pass/fail tests under Beta priors have no prior on rates to vary: give "
    f"GammaPriors with mission_time=; or {_BY_HAND}",
    "probability": f"experts.states has no prior on rates to vary: {_BY_HAND}",
    "total_rate": f"experts.noisy_totals has its prior on total rates, not on shocks: {_BY_HAND}",
}


@dataclass(frozen=True, eq=False)
class Fitted:
    """Draws, and the `problem` that has their prior. If `whole`, it has all their data too."""

    draws: xr.Dataset
    problem: Problem
    whole: bool
    system: System | None = None
    """The problem's own, or how a load-sharing pair is connected, if that is known."""
    model: pm.Model | None = None


def as_fitted(model: Any, idata: Any) -> Fitted:
    """Check the arguments ``model, idata``, or a result of `read_fit` in their place."""
    if idata is None and (fit := _as_fit(model)) is not None:
        if found := stored_fit(fit):
            call = not found.whole and saved.description(found.draws.attrs).get("call")
            return replace(found, model=replay(call, models)) if call else found
        raise _unserved(
            fit.posterior,
            "this fit holds its prior only in words. If it is from an older shockbayes, build the "
            f"model again and pass model, idata. If the model is your own, {_BY_HAND}",
        )
    if not isinstance(model, pm.Model) or (fit := _as_fit(idata)) is None:
        raise InputError("pass a model and what fit returned for it, or what read_fit returned.")
    whole = saved.whole_problem(model)
    if (problem := whole or saved.problem_of(model)) is None:
        raise _unserved(
            model.named_vars,
            "this model is your own, so its priors are not known here: build it by a function in "
            f"models, to which you may add potentials; or {_BY_HAND}",
        )
    draws = get_group(fit, "posterior")
    ours = Fitted(draws, problem, bool(whole), saved.noted_system(model), model)
    _refuse_another(ours, stored_fit(fit))
    return ours


def stored_fit(idata: Any) -> Fitted | None:
    """Rebuild a fit's problem from the fit alone. None if it does not hold the prior on rates."""
    draws, seen = get_group(idata, "posterior"), get_group(idata, "observed_data")
    content = saved.description(draws.attrs)
    rates = content.get("prior")
    gammas = rates == "jeffreys" or (isinstance(rates, dict) and "survival" not in draws)
    if "problem" not in content and not gammas:
        return None
    prior = _prior(content, hazards := at_reference(draws))
    try:
        stored = content.get("problem") or _tables_of_first_release(content, prior, seen)
        problem = read_problem(stored, prior, seen.variables)
    except KeyError as error:
        raise InputError(
            f"the fit lacks {error}: keep its group observed_data, which holds the records; or, "
            f"if it is from a newer shockbayes, upgrade."
        ) from None
    if (whole := stored.get("whole")) is None:
        whole = _explains(problem, hazards, get_group(idata, "sample_stats"))
    return Fitted(draws, problem, whole, saved.system_of(draws.attrs) or problem.system)


def points(hazards: Hazards, prior: JointPrior) -> tuple[NDArray, NDArray]:
    """Log rates and shapes as ``(draw, rate_name)``. A rate that underflowed is minus infinity."""
    draws = as_draws(hazards, prior.names)
    return draws.log_rates.T, draws.shapes.T


def effects_of(draws: xr.Dataset, prior: JointPrior) -> NDArray | None:
    """The effects of the prior's `Regression`, if it has one, at the draws that `points` gives."""
    if not (regression := prior.regression):
        return None
    rate = fits.variables(draws)[0]
    prefix, parts = str(rate.name).removesuffix("rate"), []
    for name in regression.variable_names:
        own = draws[prefix + name].sel(rate_name=list(prior.names)).transpose(*rate.dims, ...)
        parts.append(own.values.reshape(rate.size // len(prior.names), len(prior.names), -1))
    return np.dstack(parts)


def log_prior(prior: JointPrior, log_rate: NDArray, shape: NDArray, effects: Any = None) -> NDArray:
    """The prior's density in the logs, where Jeffreys' is flat."""
    if JEFFREYS in prior.singles.values():
        return np.zeros(len(log_rate))
    return prior.log_density(log_rate, shape) + (
        prior.effects.log_density(effects) if prior.effects else 0
    )


def _as_fit(given: Any) -> Any:
    fit = getattr(given, "idata", given)
    return fit if hasattr(fit, "posterior") else None


def _unserved(variables: Any, otherwise: str) -> InputError:
    return InputError(next((why for n, why in _UNSERVED.items() if n in variables), otherwise))


def _refuse_another(ours: Fitted, theirs: Fitted | None) -> None:
    """Draws that were not made by `fit` say less of themselves, and are taken on trust."""
    hazards, prior = at_reference(ours.draws), ours.problem.prior
    if set(names_in(hazards)) != set(prior.names):
        raise InputError(_OTHER.format("their rates"))
    if families_and_shapes(hazards, prior.names)[0] != prior.families:
        raise InputError(_OTHER.format("their families"))
    if fits.regression_of(ours.draws, hazards.rate) != prior.regression:
        raise InputError(_OTHER.format("their covariates or groups"))
    if theirs is None:
        return
    terms = []
    for problem in (ours.problem, theirs.problem):
        log_rate, shape = (x[:20] for x in points(hazards, problem.prior))
        log_rate = np.maximum(log_rate, -700)
        found = effects_of(ours.draws, problem.prior) if prior.effects else None
        effects = None if found is None else found[:20]
        whole = ours.whole and theirs.whole
        data = problem.log_likelihood(log_rate, shape, effects) if whole else 0
        terms.append((log_prior(problem.prior, log_rate, shape, effects), data))
    for what, one, other in zip(["their priors", "their data"], *terms, strict=True):
        if not np.allclose(one, other, rtol=1e-9):
            raise InputError(_OTHER.format(what))


def _prior(content: dict[str, Any], hazards: Hazards) -> JointPrior:
    if content.get("joint_prior"):
        return read_joint(content["joint_prior"])
    names, rates = tuple(map(str, names_in(hazards))), read_priors(content["prior"])
    singles = rates if isinstance(rates, dict) else dict.fromkeys(names, JEFFREYS)
    shapes = read_priors(content["shape_prior"]) or {}
    return JointPrior(names, as_families(hazards.family, names), singles, (), shapes)


def _tables_of_first_release(
    content: dict[str, Any], prior: JointPrior, seen: xr.Dataset
) -> dict[str, Any]:
    """Version 0.1 kept only the tables, each under the name of its kind."""
    pair, tables = alone(prior.names[0]) in prior.names and len(prior.names) == 4, {}
    system = read_system(content["system"])
    parts = system.components if system else prior.names[:2]
    lives = [*parts, *(f"{part}_event" for part in parts)]
    columns = {"autopsy": ["time", "status", "failed", "unknown"], "marshall_olkin": lives}
    for kind, own in ({"freund": lives} if pair else columns).items():
        if stored_name(kind, own[0]) in seen:
            observed = {column: stored_name(kind, column) for column in own}
            tables[kind] = {"kind": kind, "system": 0, "observed": observed}
    return {"systems": [None if pair else content["system"]], "evidence": tables}


def _explains(problem: Problem, hazards: Hazards, stats: xr.Dataset) -> bool:
    """Whether this is all that version 0.1 sampled, which left no other trace of bench tests.

    If so, the density that its sampler stored differs from ours by a constant.
    """
    name, gammas = "logp" if "logp" in stats else "lp", problem.prior.gammas
    log_rate, shape = points(hazards, problem.prior)
    if not gammas or name not in stats or stats[name].size != len(log_rate):
        return False
    rows = np.flatnonzero(log_rate.min(axis=1) > -700)[:50]
    log_rate, shape, (a, b) = log_rate[rows], shape[rows], gamma_parameters(gammas)
    ours = log_prior(problem.prior, log_rate, shape) + problem.log_likelihood(log_rate, shape)
    if 0 < a.min() < 1:  # its scale was then a stretched log
        beyond = log_rate + np.log(b + problem.ages.sum())
        depth = np.minimum(a, 1) * np.logaddexp(0, -beyond)
        ours += (np.logaddexp(0, beyond) + np.log(-np.expm1(-depth))).sum(axis=1)
    theirs = stats[name].transpose("chain", "draw").values.ravel()[rows]
    return len(set(theirs)) > 1 and bool(np.ptp(ours - theirs) < 1e-6 + 1e-11 * abs(ours).max())
