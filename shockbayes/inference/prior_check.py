"""How far the data moved each parameter from its prior."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from numpy.typing import NDArray

from shockbayes import _compat
from shockbayes.errors import InputError
from shockbayes.inference.potentials import element_names, record_potentials, values_of
from shockbayes.inference.prior import prior_draws
from shockbayes.inference.provenance import check_fit

_LEAST_MOVED = 0.1
_PRIOR_DRAWS = 4000


def check_prior(
    model: pm.Model, idata: Any, *, random_seed: np.random.Generator | int | None = None
) -> pd.DataFrame:
    """Report how far the data moved each parameter, and flag those that rest on the prior.

    The data are the model's tables of records; all else, such as bench tests and experts, counts
    as the prior. In a model without records, the data are its observed variables.

    Parameters
    ----------
    model : pymc.Model
    idata : fit
    random_seed : Generator or int, optional
        For the draws from the prior.

    Returns
    -------
    DataFrame
        For each parameter, the mean and standard deviation before and after; ``moved``, the
        largest change in the probability of any interval, from 0 to 1; and ``prior_only``, whether
        that is below 0.1. Monte Carlo error alone gives about 0.04 at 1,000 effective draws.
    """
    data = [p.name for p in record_potentials(model)] or [rv.name for rv in model.observed_RVs]
    if not data:
        raise InputError(
            "the model has no table of records and no observed variables, and all else counts as "
            "the prior here. For pass/fail tests, compare fits with and without them."
        )
    if not (after := _compat.get_group(idata, "posterior")):
        raise InputError("idata has no posterior: pass what fit returned.")
    for potential in record_potentials(model):
        check_fit(potential, after)
    posteriors = [values_of(model, variable, after) for variable in model.free_RVs]
    before = prior_draws(model, data, _PRIOR_DRAWS, np.random.default_rng(random_seed))
    rows = {}
    for variable, posterior in zip(model.free_RVs, posteriors, strict=True):
        prior = values_of(model, variable, before)
        columns = (values.reshape(len(values), -1).T for values in (prior, posterior))
        names = element_names(model, variable, prior.shape[1:])
        for name, old, new in zip(names, *columns, strict=True):
            rows[name] = old.mean(), old.std(), new.mean(), new.std(), _kuiper(old, new)
    table = pd.DataFrame(rows, ["prior_mean", "prior_sd", "mean", "sd", "moved"]).T
    return table.assign(prior_only=table["moved"] < _LEAST_MOVED)


def _kuiper(first: NDArray, second: NDArray) -> float:
    points = np.concatenate([first, second])
    below = [np.searchsorted(np.sort(x), points, side="right") / len(x) for x in (first, second)]
    return float(np.ptp(below[0] - below[1]))
