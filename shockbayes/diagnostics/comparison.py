"""Whether draws follow the exact posterior, within Monte Carlo error."""

import html
import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy.special import ndtr
from scipy.stats import t as student

from shockbayes._compat import get_group
from shockbayes.diagnostics.health import effective_size, health_of
from shockbayes.errors import InputError, Message, Option, check_level, listing
from shockbayes.evidence.failure_modes import ordered_draws
from shockbayes.exact.importance.sample import REPLICATES
from shockbayes.exact.posterior import Posterior, solution_of
from shockbayes.hazards.fits import (
    FRACTION,
    LIMITED_DIM,
    by_rate_name,
    effects_by_name,
    regression_of,
)
from shockbayes.hazards.registry import FAMILIES

ROWS_SHOWN = 12

_QUANTILES = (0.05, 0.5, 0.95)

_NORMAL_SCORES = np.linspace(-4.2, 4.2, 43)  # as far out as a marginal is cheap

_Row = tuple[str, str, float, float, float]


@dataclass(frozen=True, eq=False, repr=False)
class Verdict:
    """A verdict, its reason in a sentence, and the figures behind it."""

    verdict: str
    reason: str
    table: pd.DataFrame

    def __repr__(self) -> str:
        return f"{self._heading()}: {self.reason}\n{self._shown().to_string()}"

    def _repr_html_(self) -> str:
        reason = html.escape(self.reason)
        return f"<p><b>{self._heading()}</b>: {reason}</p>{self._shown().to_html()}"

    def _heading(self) -> str:
        return self.verdict

    def _shown(self) -> pd.DataFrame:
        return self.table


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
        For each rate or shape, and statistic: the ``exact`` and ``sampled`` values, and their
        difference ``z`` in Monte Carlo standard errors.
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
        fewer than 400 effective draws are "inconclusive", and a stuck chain is named. So are any
        draws, where importance sampling has fallen short of its accuracy.

    See Also
    --------
    check_model, check_sensitivity, plots.exact_vs_sampled

    Examples
    --------
    >>> import shockbayes as sb
    >>> pair = sb.System(sb.series("A", "B"))
    >>> records = pair.simulate_autopsy({"A": 1.0, "B": 2.0}, 30, rng=1)
    >>> prior = sb.GammaPrior(2, 2)
    >>> idata = sb.fit(sb.models.autopsy(pair, records, prior), random_seed=1, progressbar=False)
    >>> check_draws(idata, sb.exact.autopsy(pair, records, prior)).verdict
    'agree'
    """
    check_level(level)
    variables, drawn = matching_draws(idata, exact)
    moments = moments_of(exact)
    draws = {name: drawn[name] for name in moments.index if name in drawn}
    health, points = health_of(variables, get_group(idata, "sample_stats")), _weighted(exact)
    columns = [moments.index.name, "statistic", "exact", "sampled", "z"]
    rows = list(_compare(draws, exact, moments)) if health.ess else []
    table = pd.DataFrame(rows, columns=columns).set_index(columns[:2]).astype(float)

    if odd := [name for name in (*moments.index, *drawn) if name not in draws]:
        return DrawCheck("disagree", f"only one of the two has {listing(odd)}.", table)
    if problems := [*health.problems, *filter(None, [points and points.shortfall])]:
        return DrawCheck("inconclusive", Message(" Also, ").join(problems), table)
    # Each standard error rests on autocorrelations at some twenty lags, and is uncertain itself.
    # So is that of weighted points, which adds to it (Welch and Satterthwaite).
    ratio = health.ess * points.points.accuracy**2 if points else 0
    freedom = (1 + ratio) ** 2 / (20 / health.ess + ratio**2 / (REPLICATES - 1))
    limit = student.isf(level / (2 * len(table)), df=min(freedom, health.ess / 20))
    size = table["z"].abs()
    name, statistic = size.idxmax()
    worst = f"{size.max():.1f} Monte Carlo errors ({statistic} of {name})"
    if size.max() > limit:
        count = f"{(size > limit).sum()} of {len(size)} comparisons"
        return DrawCheck("disagree", f"{count} are past {limit:.1f}, by up to {worst}.", table)
    reason = f"the largest of {len(size)} differences is {worst}, and {limit:.1f} are allowed."
    return DrawCheck("agree", reason, table)


def matching_draws(idata: Any, exact: Exact) -> tuple[xr.Dataset, dict[str, NDArray]]:
    """The fit's variables that `exact` describes, and each quantity's ``(chain, draw)`` values.

    Failure modes that the reference has ordered by shape are ordered here too, whoever drew them.
    """
    if not isinstance(exact, Exact) or not hasattr(idata, "posterior"):
        raise InputError("pass what fit returned, and then what a function in exact returned.")
    draws, mean = get_group(idata, "posterior"), exact.mean()
    # A named model puts its name first, as in plant::rate.
    found = [name for name in map(str, draws) if name.endswith(f"::{mean.name}")]
    if mean.name not in draws and len(found) > 1:
        raise InputError(f"these draws have {listing(found)}: fit each of those models on its own.")
    name, dim = mean.name if mean.name in draws or not found else found[0], mean.dims[0]
    if name not in draws or dim not in draws[name].indexes:
        raise InputError(
            f"these draws have no variable {mean.name!r} labelled along {dim!r}: fit the "
            f"model of the same name as the exact posterior, or give your own model that variable."
        )
    prefix, points = name.removesuffix(mean.name), _weighted(exact)
    fitted = [f.variable for f in FAMILIES.values() if prefix + f.variable in draws]
    fitted += [FRACTION] * (LIMITED_DIM in getattr(draws.get(prefix + FRACTION), "dims", ()))
    families = points.families if points else ()
    solved = {f.variable for f in families if f.has_shape} | {
        FRACTION for f in families if f.limited
    }
    kinds = dict.fromkeys("limited " * f.limited + f.name for f in families)
    if set(fitted) != solved or draws[name].ndim != 3:
        raise InputError(
            f"the exact posterior is for {' and '.join(kinds) or 'exponential'} shocks with the "
            f"same rates in every record, and this fit is not: give both the same ",
            Option("family"),
            " and ",
            Option("limited"),
            ".",
        )
    if points and points.ordered_modes:
        draws = ordered_draws(points.ordered_modes, draws, prefix)[0]
    labels = list(draws[name].indexes[dim])
    each = {label: draws[name].sel({dim: label}) for label in labels}
    for variable in fitted:
        shapes = by_rate_name(draws[prefix + variable], labels)
        each |= {f"{variable}[{label}]": shape for label, shape in shapes.items()}
    values = {label: own.transpose("chain", "draw").values for label, own in each.items()}
    # A shape that is the same in every draw is known, and not sampled.
    values = {k: v for k, v in values.items() if k in labels or np.ptp(v) or k in points.shapes}
    if regression_of(draws, draws[name]) != (regression := points.regression if points else None):
        raise InputError("the two differ in their covariates or groups: give both the same.")
    if regression:
        values |= effects_by_name(draws, prefix)
        fitted += {label.partition("[")[0] for label in values if label not in each}
    return draws[[name, *(prefix + variable for variable in fitted)]], values


def moments_of(exact: Exact) -> pd.DataFrame:
    """The ``mean`` and ``sd`` of each quantity, shapes included."""
    if points := _weighted(exact):
        index = pd.Index(points.quantities, name=points.dim)
        return pd.DataFrame({"mean": points.means, "sd": points.sds}, index)
    return pd.DataFrame({"mean": exact.mean().to_series(), "sd": exact.std().to_series()})


def _weighted(exact: Exact) -> Any:
    """The `SampledRates` behind a result, if that is Monte Carlo itself."""
    solution = solution_of(exact) if isinstance(exact, Posterior) else None
    return solution if hasattr(solution, "quantities") else None


def _compare(draws: dict[str, NDArray], exact: Exact, moments: pd.DataFrame) -> Iterator[_Row]:
    points = _weighted(exact)
    for name, values in draws.items():
        (mean, sd), marginal = moments.loc[name], exact.marginal(name)
        quantiles = marginal.ppf(_QUANTILES)
        # Below this, draws and quantiles alike have underflowed and cannot be told apart.
        cuts = _floored(quantiles)
        if points:
            kurtosis, errors = points.noise(name, cuts)
        else:
            spaced, errors = (marginal.ppf(ndtr(_NORMAL_SCORES)) - mean) / sd, np.zeros(5)
            kurtosis = np.average(spaced**4, weights=np.exp(-(_NORMAL_SCORES**2) / 2))
        scores = (values - mean) / sd
        yield name, "mean", mean, values.mean(), _z(scores, 1, errors[0])
        z = _z((scores - scores.mean()) ** 2 - 1, kurtosis - 1, errors[1])
        yield name, "sd", sd, values.std(), z
        for level, quantile, cut, error in zip(
            _QUANTILES, quantiles, cuts, errors[2:], strict=True
        ):
            share = marginal.cdf(cut)
            z = _z(share - (values <= cut), share * (1 - share), error)
            yield name, f"{level:.0%} quantile", quantile, float(np.quantile(values, level)), z
    yield from _correlations(draws, exact, points)


def _correlations(draws: dict[str, NDArray], exact: Exact, points: Any) -> Iterator[_Row]:
    """Beside a shape, a rate's tail can be too long for a plain correlation: ranks serve then."""
    names, statistic = list(draws), "correlation"
    if points and names:
        columns = {name: points.values[:, points.quantities.index(name)] for name in names}
        if points.regression or any(
            family.has_shape or family.limited for family in points.families
        ):
            statistic = "rank correlation"
            draws, columns = (
                {n: exact.marginal(n).cdf(_floored(x)) for n, x in each.items()}
                for each in (draws, columns)
            )
        true, errors = points.correlations(np.column_stack(list(columns.values())))
    else:
        cov = exact.cov().to_pandas().loc[names, names].to_numpy()
        true, errors = cov / (sd := np.sqrt(cov.diagonal())) / sd[:, None], 0 * cov
    centred = [x / top - (x / top).mean() for x in draws.values() for top in [abs(x).max() or 1]]
    scores = [x / (x.std() or 1) for x in centred]
    for i, j in combinations(range(len(names)), 2):
        x, y, own = scores[i], scores[j], true[i, j]
        z = _z(x * y - own * (x**2 + y**2) / 2, 1 + own**2, errors[i, j])
        yield f"{names[i]}, {names[j]}", statistic, own, (x * y).mean(), z


def _floored(values: NDArray) -> NDArray:
    """An effect may be negative."""
    return np.where(abs(values) < 1e-300, 1e-300, values)


def _z(values: NDArray, variance: float, error: float) -> float:
    """The mean of values that should average zero, in standard errors.

    `error` is the reference's own. The larger of their own and their expected `variance` is used.
    With skewed values the first alone raises false alarms when the long tail is missed, and the
    second when it is hit.
    """
    size = min(effective_size(values), values.size)
    return float(values.mean() / math.sqrt(max(values.var(), variance) / size + error**2))
