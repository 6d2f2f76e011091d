"""How far the data moved each parameter from its prior."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import xarray as xr
from numpy.typing import NDArray
from pytensor.graph.traversal import ancestors

from shockbayes import _compat
from shockbayes.errors import InputError
from shockbayes.evidence.demands import KNOWN_BEFORE
from shockbayes.hazards.regression import EFFECT, SCALED_EFFECT
from shockbayes.inference.potentials import check_fit, element_names, record_potentials, values_of
from shockbayes.inference.predictive import prior_draws, view
from shockbayes.likelihoods.graphs import pytensor_lock

_LEAST_MOVED = 0.1
_PRIOR_DRAWS = 4000


def check_prior(
    model: Any, idata: Any = None, *, random_seed: np.random.Generator | int | None = None
) -> pd.DataFrame:
    """Report how far the data moved each parameter, and flag those that rest on the prior.

    The data are the model's tables of records and its real pass/fail tests. All else counts as the
    prior: bench tests, experts, ``opinion`` and a posterior given as prior. In a model with neither
    kind of data, they are its observed variables, or what its experts said.

    Parameters
    ----------
    model : pymc.Model or SavedFit
        A result of `read_fit` stands for both `model` and `idata`.
    idata : fit, optional
    random_seed : Generator or int, optional
        For the draws from the prior.

    Returns
    -------
    DataFrame
        For each parameter, the mean and standard deviation before and after; ``moved``, the
        largest change in the probability of any interval, from 0 to 1; and ``prior_only``, whether
        that is below 0.1. Monte Carlo error alone gives about 0.04 at 1,000 effective draws. After
        pass/fail tests the last row is the system's ``reliability``.

    See Also
    --------
    check_sensitivity : Whether another prior would change the answer.

    Examples
    --------
    >>> import shockbayes as sb
    >>> pair, tests = sb.System(sb.series("A", "B")), {"A": {"passed": 40, "failed": 10}}
    >>> model = sb.models.demand_tests(pair, sb.BetaPrior(2, 2), component_tests=tests)
    >>> idata = sb.fit(model, random_seed=1, progressbar=False)
    >>> check_prior(model, idata, random_seed=1)["prior_only"].to_dict()
    {'survival[A]': False, 'survival[B]': True, 'reliability': False}
    """
    if idata is None and hasattr(model, "idata"):
        model, idata = model.model(), model.idata
    records, tests = record_potentials(model), _named(model.potentials, "demand_tests")
    summary = [] if records else _named(model.potentials, "freund")  # statistics for a table
    data = [*records, *tests, *summary] or model.observed_RVs or _named(model.potentials, "experts")
    if not data:
        raise InputError(
            "the model has no table of records, no pass/fail tests and no observed variables, and "
            "all else counts as the prior here: add data with a potential from likelihoods."
        )
    if idata is None or not (after := _compat.get_group(idata, "posterior")):
        raise InputError("idata has no posterior: pass what fit returned.")
    for potential in records:
        check_fit(potential, after)
    shown = _parameters(model, bool(tests))
    posteriors = [values_of(model, variable, after) for variable in shown]
    untested = view(model, potentials=[*model.potentials, *_named(ancestors(tests), KNOWN_BEFORE)])
    rng = np.random.default_rng(random_seed)
    before = prior_draws(untested, [term.name for term in data], _PRIOR_DRAWS, rng)
    rows = {}
    for variable, posterior in zip(shown, posteriors, strict=True):
        prior = _values(model, variable, before)
        columns = (values.reshape(len(values), -1).T for values in (prior, posterior))
        names = element_names(model, variable, prior.shape[1:])
        for name, old, new in zip(names, *columns, strict=True):
            rows[name] = old.mean(), old.std(), new.mean(), new.std(), _kuiper(old, new)
    table = pd.DataFrame(rows, ["prior_mean", "prior_sd", "mean", "sd", "moved"]).T
    return table.assign(prior_only=table["moved"] < _LEAST_MOVED)


def _named(variables: Any, name: str) -> list[Any]:
    return [each for each in variables if (each.name or "").rpartition("::")[2] == name]


def _parameters(model: pm.Model, tested: bool) -> list[Any]:
    """The free variables, where ours that are made for the sampler give way to what they mean."""
    derived, shown = model.deterministics, []
    for variable in model.free_RVs:
        name = variable.name.rpartition("::")[2]
        if name == "hazard" and tested:
            shown += _named(derived, "survival") or [variable]
        elif name == SCALED_EFFECT:
            shown += _named(derived, EFFECT) or [variable]
        elif name != "position" or not _named(derived, "total_exposure"):
            shown.append(variable)
    return shown + _named(derived, "reliability") * tested


def _values(model: pm.Model, variable: Any, draws: xr.Dataset) -> NDArray:
    """Forward draws have only the free variables, from which any other is computed."""
    if variable.name in draws:
        return values_of(model, variable, draws)
    points = zip(*(values_of(model, rv, draws) for rv in model.free_RVs), strict=True)
    with pytensor_lock(), np.errstate(all="ignore"):
        options = {"mode": "FAST_COMPILE", "on_unused_input": "ignore"}
        compute = pytensor.function(model.free_RVs, variable, **options)
        return np.array([compute(*point) for point in points])


def _kuiper(first: NDArray, second: NDArray) -> float:
    points = np.concatenate([first, second])
    below = [np.searchsorted(np.sort(x), points, side="right") / len(x) for x in (first, second)]
    return float(np.ptp(below[0] - below[1]))
