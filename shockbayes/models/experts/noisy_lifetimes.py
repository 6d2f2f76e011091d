"""Shock rates from experts who report sums of lifetimes with error."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from shockbayes.experts.noisy import as_lifetime_reports, hit_matrix
from shockbayes.experts.panel import Panel
from shockbayes.models.building import new_model
from shockbayes.models.experts.variables import (
    add_reliabilities,
    by_shock,
    coords,
    largest,
    prior_rates,
)
from shockbayes.priors.parsing import PriorLike
from shockbayes.systems import System


def noisy_lifetimes(
    system: System,
    reports: pd.DataFrame,
    panel: Panel,
    prior: PriorLike,
    *,
    precision: float | Mapping[str, float],
    counts: Mapping[str, int] | None = None,
    time_on_test: Mapping[str, float] | None = None,
    mission_time: float | None = None,
) -> pm.Model:
    """Each expert reports, with gamma noise, the summed lifetimes in the systems they have seen.

    The means of the reports are equations (3.2) and (3.3) of Gåsemyr and Natvig. To update by
    records, add their potential from `likelihoods` to this model, with ``model["rate"]``.

    Parameters
    ----------
    system : System
    reports : DataFrame
        A row an expert. A column a component holds the sum of its lifetimes, and an optional
        column ``longest`` the sum of each system's longest lifetime.
    panel : Panel
    precision : float or mapping
        One over the squared coefficient of variation of a report: for all experts, or for each.
    prior, counts, time_on_test, mission_time
        As in `pooled`.

    Returns
    -------
    pymc.Model
        With ``rate`` over ``rate_name``, and the observed ``reported_total`` and
        ``reported_longest``.
    """
    said = as_lifetime_reports(system, reports, panel, precision)
    labels = {"expert": panel.experts, "observation": range(said.seen.shape[1])}
    with new_model(coords(system) | labels) as model:
        rate = prior_rates(system, prior, said.totals.mean(), counts, time_on_test)
        hazard = pm.Exponential("hazard_at_shock", 1, dims=("observation", "shock"))
        log_time = pt.log(hazard) - by_shock(system, pt.log(rate))
        life = pt.exp(-largest(pt.switch(hit_matrix(system), -log_time[:, None], -np.inf)))

        total, shape = (said.seen[:, :, None] * life).sum(axis=1), said.precision[:, None]
        dims = ("expert", "component")
        reported = pm.Gamma("reported_total", shape, shape / total, observed=said.totals, dims=dims)
        if said.longest is not None:
            mean = reported.max(axis=1) + (said.seen * largest(life)).sum(axis=1) - largest(total)
            shape = said.precision
            pm.Gamma("reported_longest", shape, shape / mean, observed=said.longest, dims="expert")
        add_reliabilities(system, rate, mission_time)
    return model
