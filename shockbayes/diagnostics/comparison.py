"""Whether draws follow the exact posterior, within Monte Carlo error."""

import math
from collections.abc import Iterator
from itertools import combinations
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy.special import ndtr
from scipy.stats import t as student

from shockbayes._compat import get_group
from shockbayes.diagnostics.health import effective_size, sampler_health
from shockbayes.diagnostics.verdict import ROWS_SHOWN, Verdict
from shockbayes.errors import InputError, check_level, listing
from shockbayes.hazards.registry import FAMILIES

_QUANTILES = (0.05, 0.5, 0.95)

_NORMAL_SCORES = np.linspace(-4.2, 4.2, 43)  # as far out as a marginal is cheap

_Row = tuple[str, str, float, float, float]


@runtime_checkable
class Exact(Protocol):
    """A result of `exact`. Its mean is named and labelled as the model's variable is."""

    mean: Any
    std: Any
    cov: Any
    marginal: Any


class DrawCheck(Verdict):
    """The outcome of `check_draws`.

    Attributes
    ----------
    verdict : {"agree", "disagree", "inconclusive"}
    reason : str
    table : DataFrame
        For each rate and statistic: the ``exact`` and ``sampled`` values, and their difference
        ``z`` in Monte Carlo standard errors.
    """

    def _shown(self) -> pd.DataFrame:
        """The rows that differ most, in their own order."""
        worst = np.argsort(-self.table["z"].abs().to_numpy(), kind="stable")[:ROWS_SHOWN]
        rows = self.table.iloc[np.sort(worst)]
        return rows.map("{:.4g}".format).assign(z=rows["z"].map("{:+.1f}".format))


def check_draws(idata: Any, exact: Exact, *, level: float = 0.001) -> DrawCheck:
    """Compare a fit's means, spreads, quantiles and correlations with the exact posterior's.

    Parameters
    ----------
    idata : fit
    exact : Posterior
        From the function in `exact` that matches the model.
    level : float
        The chance of "disagree" that is allowed for correct draws, over all comparisons together.

    Returns
    -------
    DrawCheck
        With ``verdict``, ``reason`` and ``table``. Draws with divergences, an R-hat above 1.01 or
        fewer than 400 effective draws are "inconclusive", and a stuck chain is named.
    """
    check_level(level)
    sampled = matching_draws(idata, exact)
    dim = sampled.dims[-1]
    drawn, true = (list(array.indexes[dim]) for array in (sampled, exact.mean()))
    draws = {name: sampled.sel({dim: name}).values for name in true if name in drawn}
    health = sampler_health(idata, [str(sampled.name)])
    columns = [dim, "statistic", "exact", "sampled", "z"]
    rows = list(_compare(draws, exact)) if health.ess else []
    table = pd.DataFrame(rows, columns=columns).set_index(columns[:2]).astype(float)

    if odd := [name for name in (*true, *drawn) if name not in draws]:
        return DrawCheck("disagree", f"only one of the two has {listing(odd)}.", table)
    if health.problems:
        return DrawCheck("inconclusive", " Also, ".join(health.problems), table)
    # Each standard error rests on autocorrelations at some twenty lags, and is uncertain itself.
    limit = student.isf(level / (2 * len(table)), df=health.ess / 20)
    size = table["z"].abs()
    name, statistic = size.idxmax()
    worst = f"{size.max():.1f} Monte Carlo errors ({statistic} of {name})"
    if size.max() > limit:
        count = f"{(size > limit).sum()} of {len(size)} comparisons"
        return DrawCheck("disagree", f"{count} are past {limit:.1f}, by up to {worst}.", table)
    reason = f"the largest of {len(size)} differences is {worst}, and {limit:.1f} are allowed."
    return DrawCheck("agree", reason, table)


def matching_draws(idata: Any, exact: Exact) -> xr.DataArray:
    """A fit's draws of the variable that `exact` describes, as ``(chain, draw, label)``."""
    if not isinstance(exact, Exact) or not hasattr(idata, "posterior"):
        raise InputError("pass what fit returned, and then what a function in exact returned.")
    draws, mean = get_group(idata, "posterior"), exact.mean()
    # A named model puts its name first, as in plant::rate.
    found = [name for name in map(str, draws) if name.endswith(f"::{mean.name}")]
    if mean.name not in draws and len(found) > 1:
        raise InputError(f"these draws have {listing(found)}: fit each of those models on its own.")
    name = mean.name if mean.name in draws or not found else found[0]
    if name not in draws or mean.dims[0] not in draws[name].indexes:
        raise InputError(
            f"these draws have no variable {mean.name!r} labelled along {mean.dims[0]!r}: fit the "
            f"model of the same name as the exact posterior, or give your own model that variable."
        )
    prefix = name.removesuffix(mean.name)
    if any(prefix + f.variable in draws for f in FAMILIES.values()) or draws[name].ndim != 3:
        raise InputError(
            "the exact posterior is for exponential shocks with the same rates in every record, "
            "and this fit is not: compare a fit of the exponential model."
        )
    return draws[name].transpose("chain", "draw", ...)


def _compare(draws: dict[str, NDArray], exact: Exact) -> Iterator[_Row]:
    mean, sd, cov = exact.mean().to_series(), exact.std().to_series(), exact.cov().to_pandas()
    scores = {name: (values - mean[name]) / sd[name] for name, values in draws.items()}
    centred = {name: values - values.mean() for name, values in scores.items()}
    for name, values in draws.items():
        marginal = exact.marginal(name)
        spaced = (marginal.ppf(ndtr(_NORMAL_SCORES)) - mean[name]) / sd[name]
        kurtosis = np.average(spaced**4, weights=np.exp(-(_NORMAL_SCORES**2) / 2))
        yield name, "mean", mean[name], values.mean(), _z(scores[name], 1)
        yield name, "sd", sd[name], values.std(), _z(centred[name] ** 2 - 1, kurtosis - 1)
        for level, quantile in zip(_QUANTILES, marginal.ppf(_QUANTILES), strict=True):
            # Below this, draws and quantiles alike have underflowed and cannot be told apart.
            point = max(quantile, 1e-300)
            share = marginal.cdf(point)
            z = _z(share - (values <= point), share * (1 - share))
            yield name, f"{level:.0%} quantile", quantile, float(np.quantile(values, level)), z
    for first, second in combinations(draws, 2):
        true = cov.loc[first, second] / sd[first] / sd[second]
        x, y = (centred[name] / (centred[name].std() or 1) for name in (first, second))
        z = _z(x * y - true * (x**2 + y**2) / 2, 1 + true**2)
        yield f"{first}, {second}", "correlation", true, (x * y).mean(), z


def _z(values: NDArray, variance: float) -> float:
    """The mean of values that should average zero, in standard errors.

    The larger of their own and their expected `variance` is used. With skewed values the first
    alone raises false alarms when the long tail is missed, and the second when it is hit.
    """
    size = min(effective_size(values), values.size)
    return float(values.mean() / math.sqrt(max(values.var(), variance) / size))
