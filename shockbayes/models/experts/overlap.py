"""Shock rates from experts whose overlap is known, and whose blocks' exposures are not."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray
from scipy.linalg import null_space
from scipy.special import gammaln

from shockbayes.experts.panel import Layout, Panel, as_panel
from shockbayes.experts.reports import as_exposures
from shockbayes.models.definition import recorded
from shockbayes.models.experts.variables import (
    add_reliabilities,
    by_shock,
    coords,
    largest,
    prior_rates,
)
from shockbayes.models.variables import new_model
from shockbayes.priors.parsing import PriorLike
from shockbayes.systems import System


@recorded
def overlap(
    system: System,
    exposures: pd.DataFrame,
    panel: Panel,
    prior: PriorLike,
    *,
    counts: Mapping[str, int] | None = None,
    time_on_test: Mapping[str, float] | None = None,
    mission_time: float | None = None,
) -> pm.Model:
    """Treat each block's exposure as unknown, given that each expert reports the sum of theirs.

    A block of n observations has a ``Gamma(n, rate)`` exposure to each shock. This is equation
    (2.11) of Gåsemyr and Natvig, for any panel.

    Parameters
    ----------
    system : System
    exposures : DataFrame
        Experts by shocks, from `experts.exposures` with the background "shock times".
    panel : Panel
    prior, counts, time_on_test, mission_time
        As in `pooled`.

    Returns
    -------
    pymc.Model
        With ``rate`` over ``rate_name``, ``total_exposure`` over ``shock``, and the potential
        ``experts``.

    See Also
    --------
    exact.experts.overlap : Its true posterior.
    experts.exposures : From the experts' answers to exposures.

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
    >>> model = overlap(sb.System("A"), exposures, panel, sb.GammaPrior(2, 10))
    >>> [variable.name for variable in model.free_RVs]
    ['rate']
    """
    table, _ = as_exposures(system, exposures, as_panel(panel), "shock times")
    layout = Layout(panel)
    inside, sizes = layout.inside(table), layout.sizes
    with new_model(coords(system)) as model:
        rate = prior_rates(system, prior, table.max(axis=None), counts, time_on_test)
        blocks = pt.as_tensor(inside) if layout.total_is_known else _consistent(layout, inside)
        total = pm.Deterministic("total_exposure", blocks.sum(axis=1), dims="shock")
        logp = ((sizes - 1) * pt.log(blocks) - gammaln(sizes)).sum(axis=1)
        logp += sizes.sum() * by_shock(system, pt.log(rate)) - by_shock(system, rate) * total
        pm.Potential("experts", logp.sum())
        add_reliabilities(system, rate, mission_time)
    return model


def _consistent(layout: Layout, inside: NDArray) -> pt.TensorVariable:
    """Block exposures as ``(shock, block)``, uniform over those that give the experts' sums.

    A free vector picks a direction from the point `inside`, and its length how near the edge to go.
    """
    directions = np.array([null_space(layout.seen[layout.rows] * point) for point in inside])
    pm.modelcontext(None).add_coord("direction", range(free := directions.shape[2]))
    position = pm.Flat("position", dims=("shock", "direction"))
    change = (directions * position[:, None]).sum(axis=2)
    depth = pt.maximum(largest(-change), 1e-9)
    log_shrink = pt.log1mexp(-depth) - pt.log(depth)
    pm.Potential("jacobian", ((free - 1) * log_shrink - depth).sum())
    # This is 1 + shrink * change, in a form that keeps its digits at the edge.
    toward = -change / depth[:, None]
    return inside * (pt.maximum(1 - toward, 0) + toward * pt.exp(-depth)[:, None])
