"""Experts whose overlap is known, and whose blocks' exposures are not."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from shockbayes.errors import TooLargeError, whole_number
from shockbayes.evidence.opinions import Opinion, exponentials
from shockbayes.exact.experts.likelihood import ExpertLikelihood, ExpertPosterior, before_experts
from shockbayes.exact.experts.polytope import Polytope
from shockbayes.experts.layout import Layout
from shockbayes.experts.panel import Panel, as_panel
from shockbayes.experts.reports import as_exposures
from shockbayes.priors.parsing import PriorLike
from shockbayes.systems import System

# The rule is refined to `_TIGHT` for rates far beyond those that the experts suggest. Where that
# costs too much, `_LOOSE` near those rates will do.
_TIGHT, _LOOSE = 1e-8, 1e-5
_FIRST_ORDER, _MOST_ORDER = 10, 2000


def overlap(
    system: System,
    exposures: pd.DataFrame,
    panel: Panel,
    prior: PriorLike,
    *,
    counts: Mapping[str, int] | None = None,
    time_on_test: Mapping[str, float] | None = None,
    mission_time: float | None = None,
    max_points: int = 30_000_000,
) -> ExpertPosterior:
    """The true posterior of ``models.experts.overlap(...)``.

    The rates are gamma distributed if the experts' exposures determine their total. Otherwise the
    blocks' exposures are integrated out, on a grid of at most `max_points` for each shock.

    Returns
    -------
    Posterior
        As from `exact.autopsy`, and with ``reliability_pdf(*p, mission_time=)``. Where only
        ``log_evidence`` would need too large a grid, it is NaN.

    See Also
    --------
    models.experts.overlap : The model, and its arguments.
    experts.mtp2 : Whether the reliabilities are MTP2.

    References
    ----------
    J. Gåsemyr and B. Natvig (1992), Expert opinions in Bayesian estimation of system reliability in
    a shock model: the MTP2 connection, equation (2.11).

    Examples
    --------
    >>> import shockbayes as sb
    >>> sees = {"first": ["book"], "second": ["book", "log"]}
    >>> panel = sb.experts.Panel({"book": 2, "log": 1}, sees)
    >>> exposures = pd.DataFrame({"A": {"first": 30.0, "second": 40.0}})
    >>> posterior = overlap(sb.System("A"), exposures, panel, sb.GammaPrior(2, 10))
    >>> posterior.mean().round(6).item()
    0.1
    """
    table, _ = as_exposures(system, exposures, as_panel(panel), "shock times")
    start, max_points = before_experts(system, prior), whole_number(max_points, "max_points", 1)
    layout, likelihood = Layout(panel), ExpertLikelihood(system).with_tests(counts, time_on_test)
    size = int(layout.sizes.sum())
    for (shock, own), point in zip(table.items(), layout.inside(table), strict=True):
        if layout.total_is_known:
            try:
                log_volume = Polytope(layout, own.values, max_points).rule(size)[1].item()
            except TooLargeError:
                log_volume = math.nan
            likelihood.add(shock, size, point.sum(), log_volume)
        else:
            _integrate(likelihood, shock, Polytope(layout, own.values, max_points), size)
    return likelihood.posterior(start, mission_time)


def _integrate(likelihood: ExpertLikelihood, shock: str, polytope: Polytope, size: int) -> None:
    """Add ``∫ θ ** size * exp(-θ * total)`` over the polytope, by finer rules until two agree."""
    totals, log_weights = polytope.rule(order := _FIRST_ORDER)
    top, names = log_weights.max(), (likelihood.rate_of(shock),)

    def as_opinion(totals: NDArray, log_weights: NDArray, coarser: Opinion | None) -> Opinion:
        beyond = np.maximum(totals - polytope.least, 0)
        return exponentials(names, log_weights - top, beyond, coarser=coarser)

    opinion = as_opinion(totals, log_weights, None)
    far = np.geomspace(0.01, 10 * (size + 40), 40) / polytope.most
    while opinion.coarser is None or opinion.error(far) > _TIGHT:
        order = math.ceil(1.3 * order)
        try:
            if order > _MOST_ORDER:
                raise TooLargeError(
                    f"{size:,} observations are too many for quadrature. Their total exposure is "
                    f"all but known: use experts.conjugate."
                )
            opinion = as_opinion(*polytope.rule(order), replace(opinion, coarser=None))
        except TooLargeError:
            if opinion.coarser is None or opinion.error(far / 10) > _LOOSE:
                raise
            break
    likelihood.add(shock, size, polytope.least, top)
    likelihood.opinions.append(opinion)
