"""The other priors that a careful analyst might have chosen, and the posterior under each."""

import math
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from numpy.typing import NDArray

from shockbayes import _compat
from shockbayes.diagnostics.health import sampler_health
from shockbayes.errors import InputError, TooLargeError
from shockbayes.evidence.arguments import with_defaults
from shockbayes.evidence.gamma_terms import GammaTerms
from shockbayes.evidence.problem import Problem
from shockbayes.exact.importance.proposal import effective_size
from shockbayes.exact.importance.solution import weighted_points
from shockbayes.fitted.fit import Fit
from shockbayes.fitted.points import effects_of, log_prior, points
from shockbayes.hazards.hazards import at_reference
from shockbayes.hazards.limited import to_odds
from shockbayes.inference.predictive import view
from shockbayes.inference.sampling import sample
from shockbayes.likelihoods.graphs import pytensor_lock
from shockbayes.models.variables import as_model, hazards_in
from shockbayes.priors.beta import BetaPrior
from shockbayes.priors.defaults import victims
from shockbayes.priors.gamma import JEFFREYS, GammaPrior
from shockbayes.priors.joint import JointPrior, Single, log_density
from shockbayes.priors.lognormal import LogNormalPrior
from shockbayes.systems.system import wiring

_STEP = 3

LOG_RANGE = 700
FEWEST_DRAWS = 300

_MOST_K = 0.5  # beyond it the weights have no variance, and a 95% limit needs more than a mean
_ACCURACY = 0.02
_MOST_WORK = 1e10  # a few seconds, which is what NUTS would take
_NUTS = {"chains": 2, "tune": 500, "progressbar": False, "compute_convergence_checks": False}


def alternatives(problem: Problem) -> dict[str, JointPrior]:
    """Each by its name, which can follow the word "with". A known shape stays known in all."""
    if any(isinstance(opinion, GammaTerms) for opinion in problem.opinions):
        raise InputError(
            "a gamma mixture has no one strength or centre to vary: give the posterior itself as "
            "the prior; or fit again with other priors, and compare the answers."
        )
    prior, found = problem.prior, {}
    if JEFFREYS not in prior.singles.values():  # which has neither a strength nor a centre
        found["a prior 3 times as strong"] = _stronger(prior, _STEP)
        found["a prior 3 times as weak"] = _stronger(prior, 1 / _STEP)
        if sharing := problem.sharing:
            names = [prior.names[loaded] for loaded, _ in sharing.factors.values()]
            what, up, down = sharing.loaded, "high", "low"
        else:
            names = [name for name, n in victims(wiring(problem.system)).items() if n > 1]
            what, up, down = "common shocks", "likely", "unlikely"
        if names:
            found[f"{what} 3 times as {up}"] = _likelier(prior, names, _STEP)
            found[f"{what} 3 times as {down}"] = _likelier(prior, names, 1 / _STEP)
    known = {name: shape for name, shape in prior.shapes.items() if not isinstance(shape, Single)}
    free = {name: shape for name, shape in prior.shapes.items() if isinstance(shape, Single)}
    if free:
        wider = {name: _firmer(shape, 1 / _STEP) for name, shape in free.items()}
        found["a wider prior on the shapes"] = replace(prior, shapes={**prior.shapes, **wider})
    if prior.fractions:
        sides = prior.fractions.items()
        for name, step in {"strong": _STEP, "weak": 1 / _STEP}.items():
            own = {rate: BetaPrior(step * p.passed, step * p.failed) for rate, p in sides}
            found[f"a prior on the fractions 3 times as {name}"] = replace(prior, fractions=own)
    if (effects := prior.effects) and effects.regression.covariates:
        for name, width in {"strong": _STEP**-0.5, "weak": _STEP**0.5}.items():
            other = replace(effects, width=width * effects.width)
            found[f"a prior on the effects 3 times as {name}"] = replace(prior, effects=other)
    if effects and effects.regression.by:
        for name, step in {"twice": 2, "half": 0.5}.items():
            other = replace(effects, spread=_scaled(effects.spread, step))
            found[f"a prior on the spread {name} as wide"] = replace(prior, effects=other)
    tables = [batch for batch in problem.batches if batch.is_table and len(batch.ages)]
    if tables and {*prior.names} - {*prior.default_rates} | {*free} - {*prior.default_shapes}:
        bare = JointPrior(
            prior.names, prior.families, {}, (), known, fractions=prior.fractions, effects=effects
        )
        found["the default prior"] = with_defaults(problem.system, bare, tables)
    return found


def _stronger(prior: JointPrior, factor: float) -> JointPrior:
    """The rates' prior, worth `factor` times as many failures."""
    shares = (
        replace(p, total=_firmer(p.total, factor), weights=tuple(factor * w for w in p.weights))
        for p in prior.shares
    )
    singles = {name: _firmer(single, factor) for name, single in prior.singles.items()}
    return replace(prior, singles=singles, shares=tuple(shares))


def _likelier(prior: JointPrior, names: Collection[str], factor: float) -> JointPrior:
    """With these shocks expected `factor` times as often: against the others, if they share."""
    singles, shares = dict(prior.singles), []
    for name in singles.keys() & names:
        shape = prior.shapes.get(name, 1.0)  # a hazard grows as this power of its rate
        if isinstance(shape, Single):
            shape = shape.median if isinstance(shape, LogNormalPrior) else shape.mean
        singles[name] = _scaled(singles[name], factor ** (1 / shape))
    for part in prior.shares:
        factors = [factor if name in names else 1 for name in part.names]
        if 1 in factors:
            weights = tuple(f * w for f, w in zip(factors, part.weights, strict=True))
            shares.append(replace(part, weights=weights))
        else:
            shares.append(replace(part, total=_scaled(part.total, factor)))
    return replace(prior, singles=singles, shares=tuple(shares))


def _firmer(prior: Single, factor: float) -> Single:
    if isinstance(prior, GammaPrior):
        return GammaPrior(factor * prior.shape, factor * prior.rate)
    return LogNormalPrior(prior.median, prior.error_factor ** (1 / math.sqrt(factor)))


def _scaled(prior: Any, factor: float) -> Any:
    if isinstance(prior, GammaPrior):
        return GammaPrior(prior.shape, prior.rate / factor)
    return LogNormalPrior(factor * prior.median, prior.error_factor)


@dataclass(frozen=True, eq=False)
class Weighted:
    """Points as ``(point, rate_name)``. `doubt` is the sampler's, if it had any."""

    log_rate: NDArray
    shape: NDArray
    weights: NDArray
    doubt: str = ""
    effects: NDArray | None = None

    @classmethod
    def of(cls, draws: xr.Dataset, prior: JointPrior, doubt: str = "") -> "Weighted":
        """A fit's draws."""
        log_rate, shape = points(at_reference(draws), prior)
        return cls(log_rate, shape, np.ones(len(shape)), doubt, effects_of(draws, prior))


def reweighted(draws: Weighted, old: JointPrior, new: JointPrior) -> tuple[NDArray | None, float]:
    """The draws' weights under `new`, or None if those cannot be trusted; and Pareto's k."""
    if len(draws.weights) < FEWEST_DRAWS:
        return None, math.nan
    at = np.clip(draws.log_rate, -LOG_RANGE, LOG_RANGE)
    with np.errstate(all="ignore"):
        weights, k = _compat.pareto_smoothed(
            log_prior(new, at, draws.shape, draws.effects)
            - log_prior(old, at, draws.shape, draws.effects)
        )
    # The true weight of a rate that underflowed is not known.
    lost = weights[(at != draws.log_rate).any(axis=1)].sum()
    return weights if k <= _MOST_K and lost < 0.01 and effective_size(
        weights
    ) >= FEWEST_DRAWS else None, k


def refitted(fitted: Fit, prior: JointPrior, rng: np.random.Generator) -> Weighted:
    """By importance sampling, which compiles nothing; or where that falls short, by NUTS."""
    problem = replace(fitted.require_problem(), prior=prior)
    if fitted.whole:
        with suppress(TooLargeError):
            found = weighted_points(problem, _ACCURACY, rng, _MOST_WORK)
            if found.tail <= 0.7 and effective_size(found.weights) >= 1000:
                return Weighted(found.log_rate, found.shape, found.weights, "", found.effects)
    model = as_model(problem) if fitted.whole else _with_prior(fitted, prior)
    idata = sample(model, _NUTS | {"random_seed": rng})
    health = sampler_health(idata, [variable.name for variable in model.free_RVs])
    poor = health.r_hat > 1.05 or health.ess < 100 or health.divergences > 20
    again = Weighted.of(_compat.get_group(idata, "posterior"), prior, str(health) * poor)
    return replace(again, log_rate=again.log_rate.clip(-LOG_RANGE))


def _with_prior(fitted: Fit, prior: JointPrior) -> pm.Model:
    """The model with all its other terms, and a potential that trades its prior for this one."""
    if fitted.model is None and not fitted.call:
        raise InputError(
            "this needs another fit, but the saved one does not hold all that it used: an older "
            "shockbayes kept no bench tests or experts, and none keeps potentials of your own. "
            "Build the model again, and pass model, idata."
        )
    model = fitted.built_model
    with pytensor_lock():
        hazards = hazards_in(model, "rate", prior.names)
        logs = pt.log(hazards.rate)
        shape = pt.ones(len(prior.names)) if hazards.shape is None else hazards.shape
        if given := hazards.fraction:
            odds = to_odds(pt.stack([given.get(name, 1.0) for name in prior.names]))
            shape = pt.concatenate([shape, odds])
        free = pt.log(shape[np.flatnonzero(prior.free_shapes)])
        new, old = (
            pt.zeros(())
            if JEFFREYS in p.singles.values()
            else p.log_rate_density(logs, shape, pt) + log_density(p.shape_priors, free, pt)
            for p in (prior, fitted.prior)
        )
        if prior.effects and (was := fitted.prior.effects):
            parts = [model[n] for n in was.regression.variable_names]
            effects = pt.concatenate([x.reshape((len(prior.names), -1)) for x in parts], axis=-1)
            new += prior.effects.log_density(effects, pt) - was.log_density(effects, pt)
        return view(model, potentials=[*model.potentials, (new - old).copy("other_prior")])
