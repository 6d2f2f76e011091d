"""Shock rates from experts who report sums of lifetimes with error."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from shockbayes.evidence.stored import stored_names
from shockbayes.experts.noisy import LONGEST, NoiseLaw, as_lifetime_reports, hit_matrix
from shockbayes.experts.panel import Panel
from shockbayes.models.building import new_model
from shockbayes.models.calls import recorded
from shockbayes.models.experts.variables import (
    add_reliabilities,
    add_reports,
    by_shock,
    coords,
    largest,
    prior_rates,
)
from shockbayes.priors.parsing import PriorLike
from shockbayes.systems import System


@recorded
def noisy_lifetimes(
    system: System,
    reports: pd.DataFrame,
    panel: Panel,
    prior: PriorLike,
    *,
    precision: float | Mapping[str, float],
    noise: NoiseLaw = "gamma",
    counts: Mapping[str, int] | None = None,
    time_on_test: Mapping[str, float] | None = None,
    mission_time: float | None = None,
) -> pm.Model:
    """Each expert reports, with noise, the summed lifetimes in the systems they have seen.

    The means of the reports are equations (3.2) and (3.3) of Gåsemyr and Natvig. To update by
    records, add their potential from `likelihoods` to this model, with ``model["rate"]``.

    Parameters
    ----------
    system : System
    reports : DataFrame
        A row an expert. A column a component holds the sum of its lifetimes. An optional
        column ``longest`` holds the sum of each system's longest lifetime, and one with a common
        shock's name the sum of the longest lifetime among that shock's victims.
    panel : Panel
    precision : float or mapping
        One over the squared coefficient of variation of a report: for all experts, or for each.
    noise : {"gamma", "lognormal"}
        The law of a report. Both have the same mean and variance.
    prior, counts, time_on_test, mission_time
        As in `pooled`.

    Returns
    -------
    pymc.Model
        With ``rate`` over ``rate_name``, and the observed ``reported_total``,
        ``reported_longest`` and, for a shock that spares some, ``reported_longest_<shock>``.

    See Also
    --------
    exact.experts.noisy_lifetimes : Its true posterior.

    References
    ----------
    J. Gåsemyr and B. Natvig (1992), Expert opinions in Bayesian estimation of system reliability in
    a shock model: the MTP2 connection, sections 3 and 5.

    Examples
    --------
    >>> import shockbayes as sb
    >>> panel = sb.experts.Panel({"book": 2}, {"first": ["book"]})
    >>> reports, prior = {"first": {"A": 30}}, sb.GammaPrior(2, 10)
    >>> model = noisy_lifetimes(sb.System("A"), reports, panel, prior, precision=10)
    >>> [variable.name for variable in model.free_RVs]
    ['rate', 'hazard_at_shock']
    """
    said = as_lifetime_reports(system, reports, panel, precision, noise)
    labels = {"expert": panel.experts, "observation": range(said.seen.shape[1])}
    with new_model(coords(system) | labels) as model:
        rate = prior_rates(system, prior, said.totals.mean(), counts, time_on_test)
        hazard = pm.Exponential("hazard_at_shock", 1, dims=("observation", "shock"))
        log_time = pt.log(hazard) - by_shock(system, pt.log(rate))
        life = pt.exp(-largest(pt.switch(hit_matrix(system), -log_time[:, None], -np.inf)))

        total = (said.seen[:, :, None] * life).sum(axis=1)
        add_reports("reported_total", said.noise, total, said.totals, ("expert", "component"))
        variables = stored_names("reported_longest", said.groups) | {LONGEST: "reported_longest"}
        for (name, among), longest in zip(said.groups.items(), said.longest.T, strict=True):
            excess = (said.seen * largest(life * among)).sum(axis=1) - largest(total * among)
            mean = (model["reported_total"] * among).max(axis=1) + excess
            add_reports(variables[name], said.noise, mean, longest, "expert")
        add_reliabilities(system, rate, mission_time)
    return model
