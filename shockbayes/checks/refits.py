"""A fit's posterior under another prior: from its own draws if they serve, and else afresh."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from numpy.typing import NDArray

from shockbayes import _compat
from shockbayes.diagnostics.health import sampler_health
from shockbayes.errors import InputError, TooLargeError
from shockbayes.exact.importance.points import weighted_points
from shockbayes.exact.importance.proposal import effective_size
from shockbayes.fitted.fit import Fit
from shockbayes.fitted.points import effects_of, log_prior, points
from shockbayes.hazards.hazards import at_reference
from shockbayes.hazards.limited import to_odds
from shockbayes.inference.prior import view
from shockbayes.inference.sampling import sample
from shockbayes.likelihoods.lock import pytensor_lock
from shockbayes.models.variables import as_model, hazards_in
from shockbayes.priors.gamma import JEFFREYS
from shockbayes.priors.joint import JointPrior, log_density

LOG_RANGE = 700
FEWEST_DRAWS = 300

_MOST_K = 0.5  # beyond it the weights have no variance, and a 95% limit needs more than a mean
_ACCURACY = 0.02
_MOST_WORK = 1e10  # a few seconds, which is what NUTS would take
_NUTS = {"chains": 2, "tune": 500, "progressbar": False, "compute_convergence_checks": False}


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
