"""Rates from experts who report sums of lifetimes, or total times, with error."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray

from shockbayes.evidence.stored import stored_names
from shockbayes.exact.experts.noisy_totals import ordered_draws
from shockbayes.experts.noisy import (
    LONGEST,
    NoiseLaw,
    TotalReports,
    as_lifetime_reports,
    as_total_reports,
    hit_matrix,
)
from shockbayes.experts.panel import Panel
from shockbayes.experts.reports import positive_number
from shockbayes.models.definition import recorded
from shockbayes.models.experts.variables import (
    add_reliabilities,
    add_reports,
    by_shock,
    coords,
    largest,
    prior_rates,
)
from shockbayes.models.informed import joint_rates
from shockbayes.models.variables import new_model
from shockbayes.priors import GammaPrior
from shockbayes.priors.gamma import gamma_parameters
from shockbayes.priors.parsing import PriorLike
from shockbayes.saved import note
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


@recorded
def noisy_totals(
    system: System,
    reports: Mapping[str, Any] | pd.DataFrame,
    observations: int | Panel,
    prior: GammaPrior | Mapping[str, GammaPrior],
    *,
    precision: float | Mapping[str, float],
    noise: NoiseLaw = "gamma",
    ordered: bool = False,
    mission_time: float | None = None,
) -> pm.Model:
    """The panel reports, with noise, one total time for each component and common shock.

    A total time is ``Gamma(observations, total_rate)``, where a component's total rate is that of
    all the shocks that hit it. This is equation (4.2) of Gåsemyr and Natvig, corrected.

    Parameters
    ----------
    system : System
    reports : mapping or DataFrame
        For each component, the sum of its lifetimes. For each common shock, that of its times. With
        a `Panel` it may have a row for each expert, and `Panel.total_exposure` pools those.
    observations : int or Panel
        How many observations the sums are over.
    prior : GammaPrior or mapping
        For the total rates, under the same names.
    precision : float or mapping
        One over the squared coefficient of variation: of all reports, or of each.
    noise : {"gamma", "lognormal"}
        The law of a report. Both have the true total as their mean, and the same variance.
    ordered : bool
        Whether to require that each total rate is at least the common rates within it. Only then
        are there shock rates, and a system reliability.
    mission_time : float, optional
        Adds ``component_reliability`` and, with shock rates, ``system_reliability``.

    Returns
    -------
    pymc.Model
        With ``total_rate``, ``total_time`` and the observed ``reported_total`` over ``shock``; and
        ``rate`` over ``rate_name`` if `ordered`, or if there are no common shocks.

    See Also
    --------
    exact.experts.noisy_totals : Its true posterior.

    References
    ----------
    J. Gåsemyr and B. Natvig (1992), Expert opinions in Bayesian estimation of system reliability in
    a shock model: the MTP2 connection, sections 4 and 5.

    Examples
    --------
    >>> import shockbayes as sb
    >>> prior = sb.GammaPrior(2, 10)
    >>> model = noisy_totals(sb.System("A"), {"A": 30}, 2, prior, precision=10)
    >>> [variable.name for variable in model.free_RVs]
    ['rate', 'total_time']
    """
    said = as_total_reports(system, reports, observations, prior, precision, noise, ordered)
    shape, exposure = gamma_parameters(said.gammas)
    start = (shape + said.observations) / (exposure + said.totals)
    with new_model(coords(system)) as model:
        note(system=system, prior=f"{said.gammas} on the total rates" + ", in order" * int(ordered))
        if said.gives_shock_rates:
            rate = _ordered_rates(said, shape, exposure, start)
            total = pm.Deterministic("total_rate", (said.summed * rate).sum(axis=1), dims="shock")
            add_reliabilities(system, rate, mission_time)
        else:
            total = pm.Gamma("total_rate", shape, exposure, dims="shock")
            if mission_time is not None:
                hazard = (
                    positive_number(mission_time, "mission_time") * total[: len(system.components)]
                )
                pm.Deterministic("component_reliability", pt.exp(-hazard), dims="component")
        time = pm.Gamma("total_time", said.observations, total, dims="shock")
        add_reports("reported_total", said.noise, time, said.totals, "shock")
    return model


def _ordered_rates(said: TotalReports, shape: NDArray, exposure: NDArray, start: NDArray) -> Any:
    """Positive shock rates whose sums have the gamma priors. The map's Jacobian is one."""

    def logp(rate: Any) -> Any:
        return pm.logp(pm.Gamma.dist(shape, exposure), (said.summed * rate).sum(axis=1)).sum()

    def draw(size: int, rng: np.random.Generator) -> NDArray:
        return ordered_draws(
            lambda n: rng.gamma(shape, 1 / exposure, (n, len(shape))), said.summed, size
        )

    return joint_rates(logp, draw, start)
