"""A fit's draws as the arrays that a `Problem` takes, and the prior's density at them."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from shockbayes.hazards import fits
from shockbayes.hazards.hazards import Hazards
from shockbayes.hazards.parsing import as_draws
from shockbayes.priors.gamma import JEFFREYS
from shockbayes.priors.joint import JointPrior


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
