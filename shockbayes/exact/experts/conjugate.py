"""Experts whose total exposure is taken as known."""

import math
from collections.abc import Mapping

import pandas as pd

from shockbayes.exact.experts.likelihood import ExpertLikelihood, ExpertPosterior, before_experts
from shockbayes.experts.panel import (
    Panel,
    as_panel,
    block_arrays,
)
from shockbayes.experts.reports import Background, as_exposures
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
