"""Experts whose total exposure is taken as known, or who share one stretch of experience."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from shockbayes.errors import InputError, raise_errors, unknown
from shockbayes.evidence.opinions import Opinion
from shockbayes.exact.experts.likelihood import ExpertLikelihood, ExpertPosterior, before_experts
from shockbayes.experts.panel import (
    Panel,
    as_panel,
    block_arrays,
)
from shockbayes.experts.reports import Background, as_exposures, positive_number
from shockbayes.priors.parsing import PriorLike
from shockbayes.systems import System


def conjugate(
    system: System,
    exposures: pd.DataFrame,
    panel: Panel,
    prior: PriorLike,
    *,
    background: Background | None = None,
    counts: Mapping[str, int] | None = None,
    time_on_test: Mapping[str, float] | None = None,
    mission_time: float | None = None,
) -> ExpertPosterior:
    """The true posterior of ``models.experts.conjugate(...)``: independent gammas.

    Returns
    -------
    Posterior
        As from `exact.autopsy`, and with ``reliability_pdf(*p, mission_time=)``.

    See Also
    --------
    models.experts.conjugate : The model, and its arguments.
    experts.mtp2 : Whether the reliabilities are MTP2.

    References
    ----------
    J. Gåsemyr and B. Natvig (1992), Expert opinions in Bayesian estimation of system reliability in
    a shock model: the MTP2 connection, sections 2 and 5.

    Examples
    --------
    >>> import shockbayes as sb
    >>> panel = sb.experts.Panel({"handbook": 5}, {"first": ["handbook"], "second": ["handbook"]})
    >>> exposures = pd.DataFrame({"A": {"first": 30.0, "second": 30.0}})
    >>> prior = sb.GammaPrior(2, 10)
    >>> conjugate(sb.System("A"), exposures, panel, prior, background="survivals").mean().item()
    0.05
    """
    likelihood = conjugate_likelihood(system, exposures, panel, background)
    start = before_experts(system, prior)
    return likelihood.with_tests(counts, time_on_test).posterior(start, mission_time)


def conjugate_likelihood(
    system: System, exposures: pd.DataFrame, panel: Panel, background: Background | None
) -> ExpertLikelihood:
    """The chance of surviving the total exposure, or its density as a sum of shock times."""
    table, background = as_exposures(system, exposures, as_panel(panel), background)
    likelihood, size = ExpertLikelihood(system), block_arrays(panel)[1].sum()
    for shock, total in panel.total_exposure(table).items():
        if background == "survivals":
            likelihood.add(shock, 0, total)
        else:
            likelihood.add(shock, size, total, (size - 1) * math.log(total) - math.lgamma(size))
    return likelihood


def pooled(
    system: System,
    exposures: pd.DataFrame,
    prior: PriorLike,
    shared: Mapping[str, float] | None = None,
    *,
    counts: Mapping[str, int] | None = None,
    time_on_test: Mapping[str, float] | None = None,
    mission_time: float | None = None,
) -> ExpertPosterior:
    """The true posterior of ``models.experts.pooled(...)``, in closed form.

    Returns
    -------
    Posterior
        As from `exact.autopsy`, and with ``reliability_pdf(*p, mission_time=)``.

    See Also
    --------
    models.experts.pooled : The model, and its arguments.
    experts.mtp2 : Whether the reliabilities are MTP2.

    References
    ----------
    B. Natvig (1992), Using expert opinions in Bayesian estimation of system reliability, section 2.

    Examples
    --------
    >>> import shockbayes as sb
    >>> exposures = pd.DataFrame({"A": {"first": 30.0, "second": 40.0}})
    >>> posterior = pooled(sb.System("A"), exposures, sb.GammaPrior(2, 10))
    >>> posterior.mean().item()
    0.025
    """
    likelihood = pooled_likelihood(system, exposures, shared)
    start = before_experts(system, prior)
    return likelihood.with_tests(counts, time_on_test).posterior(start, mission_time)


def pooled_likelihood(system: System, exposures: pd.DataFrame, shared: Any) -> ExpertLikelihood:
    """The chance that the shared time exceeds `shared`, and each expert's whole time their own."""
    table, _ = as_exposures(system, exposures, None, "survivals")
    shared = _as_shared(shared, table)
    likelihood = ExpertLikelihood(system)
    for shock, own in table.items():
        if shock in shared:
            likelihood.add(shock, 0, own.max())
            likelihood.opinions.append(
                _opinion(likelihood.rate_of(shock), own.values, shared[shock])
            )
        else:
            likelihood.add(shock, 0, own.sum())
    return likelihood


def _opinion(name: str, exposures: NDArray, shared: float) -> Opinion:
    """``∫ θ exp(-θ g(v)) dv`` from `shared` up, where ``g(v) = v + Σ max(t - v, 0)``.

    Between two experts' exposures g is linear. The factor ``exp(-θ max t)`` is left out.
    """
    ends = np.sort(exposures)
    length, slope = np.diff(ends, prepend=shared), np.arange(len(ends))[::-1]
    least = np.maximum(ends[:-1] - ends[:, None], 0).sum(axis=1)
    kept = length > 0
    stretches = [np.log(length[kept]), np.ones(kept.sum()), least[kept], (slope * length)[kept]]
    log_weight, power, exposure, width = (np.append(column, 0) for column in stretches)
    return Opinion((name,), log_weight, power, exposure, width)


def _as_shared(shared: Any, table: pd.DataFrame) -> dict[str, float]:
    if shared is None:
        return {}
    if not isinstance(shared, Mapping | pd.Series):
        raise InputError("shared must be a mapping by shock, such as {'A': 400}.")
    checked, errors = {}, []
    for shock, value in shared.items():
        if shock not in table:
            errors.append(unknown("shock", shock, table.columns))
        elif np.isscalar(value) and value == 0:
            errors.append(f"{shock!r} is 0: leave a shock out if the experts share nothing on it.")
        else:
            checked[shock] = positive_number(value, f"shared[{shock!r}]")
            if checked[shock] >= table[shock].min():
                errors.append(
                    f"{shock!r} is {value:g}, but the whole exposure of {table[shock].idxmin()!r} "
                    f"is only {table[shock].min():g}: what is shared must be less."
                )
    raise_errors(errors, "shared")
    return checked
