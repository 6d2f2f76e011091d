"""Shock rates from experts whose total exposure is known, or who share some experience."""

from collections.abc import Mapping

import pandas as pd
import pymc as pm

from shockbayes.exact.experts.conjugate import conjugate_likelihood, pooled_likelihood
from shockbayes.experts.panel import Panel
from shockbayes.experts.reports import Background
from shockbayes.models.definition import recorded
from shockbayes.models.experts.variables import add_experts, add_reliabilities, coords, prior_rates
from shockbayes.models.variables import new_model
from shockbayes.priors.parsing import PriorLike
from shockbayes.systems import System


@recorded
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
) -> pm.Model:
    """Estimate each shock's total exposure from the panel's overlap, and update by it.

    The likelihood is ``exp(-rate * total)``; for shock times, times ``rate`` to the number of
    observations (Gåsemyr and Natvig, section 2). The total is `Panel.total_exposure`.

    Parameters
    ----------
    system : System
    exposures : DataFrame
        Experts by shocks, from `experts.exposures`.
    panel : Panel
    background : {"survivals", "shock times"}, optional
        Needed unless the table comes straight from `exposures`, which remembers it.
    prior, counts, time_on_test, mission_time
        As in `pooled`.

    Returns
    -------
    pymc.Model
        With ``rate`` over ``rate_name``, and the potential ``experts``.

    See Also
    --------
    exact.experts.conjugate : Its true posterior.
    experts.exposures : From the experts' answers to exposures.

    References
    ----------
    J. Gåsemyr and B. Natvig (1992), Expert opinions in Bayesian estimation of system reliability in
    a shock model: the MTP2 connection, sections 2 and 5.

    Examples
    --------
    >>> import shockbayes as sb
    >>> sees = {"first": ["book"], "second": ["book", "log"]}
    >>> panel = sb.experts.Panel({"book": 2, "log": 1}, sees)
    >>> exposures = pd.DataFrame({"A": {"first": 30.0, "second": 40.0}})
    >>> prior = sb.GammaPrior(2, 10)
    >>> model = conjugate(sb.System("A"), exposures, panel, prior, background="survivals")
    >>> [variable.name for variable in model.free_RVs]
    ['rate']
    """
    likelihood = conjugate_likelihood(system, exposures, panel, background)
    with new_model(coords(system)) as model:
        rate = prior_rates(system, prior, likelihood.exposure.max(), counts, time_on_test)
        add_experts(likelihood, rate)
        add_reliabilities(system, rate, mission_time)
    return model


@recorded
def pooled(
    system: System,
    exposures: pd.DataFrame,
    prior: PriorLike,
    shared: Mapping[str, float] | None = None,
    *,
    counts: Mapping[str, int] | None = None,
    time_on_test: Mapping[str, float] | None = None,
    mission_time: float | None = None,
) -> pm.Model:
    """Pool the experts' exposures, counting what they share once.

    For each shock, a shared time ``T0`` and each expert's own ``Tj`` are exponential. The experts
    say that ``T0 > shared`` and ``T0 + Tj > exposure``. This is Natvig's (2.12), corrected.

    Parameters
    ----------
    system : System
    exposures : DataFrame
        Experts by shocks, from `experts.exposures` with the background "survivals".
    prior : GammaPrior, mapping or exact posterior
        What you believe before hearing the experts, by rate name.
    shared : mapping, optional
        For each shock, an exposure that the experts agree they have in common; it is below each
        expert's own. For a shock left out they are independent, and their exposures add up.
    counts, time_on_test : mapping, optional
        Real tests, by shock: how many failures were seen, and in what total time.
    mission_time : float, optional
        Adds ``component_reliability`` and ``system_reliability`` at this time.

    Returns
    -------
    pymc.Model
        With ``rate`` over ``rate_name``, and the potential ``experts``.

    See Also
    --------
    exact.experts.pooled : Its true posterior.
    experts.exposures : From the experts' answers to exposures.

    References
    ----------
    B. Natvig (1992), Using expert opinions in Bayesian estimation of system reliability, section 2.

    Examples
    --------
    >>> import shockbayes as sb
    >>> exposures = pd.DataFrame({"A": {"first": 30.0, "second": 40.0}})
    >>> model = pooled(sb.System("A"), exposures, sb.GammaPrior(2, 10))
    >>> [variable.name for variable in model.free_RVs]
    ['rate']
    """
    likelihood = pooled_likelihood(system, exposures, shared)
    with new_model(coords(system)) as model:
        rate = prior_rates(system, prior, likelihood.exposure.max(), counts, time_on_test)
        add_experts(likelihood, rate)
        add_reliabilities(system, rate, mission_time)
    return model
