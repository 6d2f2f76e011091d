"""The probabilities of the components' joint states, from the experts' noisy reports of them."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray

from shockbayes.exact.experts.states import MAX_TABLES, state_polynomial
from shockbayes.experts.panel import Panel
from shockbayes.experts.reports import as_state_reports
from shockbayes.models.definition import recorded
from shockbayes.models.informed import log_sum_exp
from shockbayes.models.variables import new_model
from shockbayes.saved import note
from shockbayes.systems import System


@recorded
def states(
    system: System,
    reports: pd.DataFrame | Mapping[str, Mapping[Any, float]],
    panel: Panel,
    prior: float | Mapping[Any, float],
    *,
    precision: float | Mapping[str, float],
    epsilon: float = 0.5,
    counts: Mapping[Any, int] | None = None,
    max_tables: int = MAX_TABLES,
) -> pm.Model:
    """Each expert reports, with error, how often each joint state occurs in what they have seen.

    A report is ``Dirichlet(precision * frequencies + epsilon)``, which is Natvig's (3.5). The
    blocks' multinomial counts are summed out. Only the system's structure is used, not its shocks.

    Parameters
    ----------
    system : System
    reports : DataFrame or mapping
        Experts by states: positive probabilities that add up to 1. A state is a label such as
        ``"A up, B down"``, or a tuple such as ``(1, 0)``. One that is left out is impossible.
    panel : Panel
    prior : float or mapping
        The Dirichlet prior's weight on every state, or on each.
    precision : float or mapping
        How closely a report follows the expert's frequencies: for all experts, or for each.
    epsilon : float
        Lets an expert give some probability to a state that they have never seen.
    counts : mapping, optional
        Real systems seen in each state at the mission time.
    max_tables : int
        The most work to spend on summing out the counts.

    Returns
    -------
    pymc.Model
        With ``probability`` over ``state``, ``component_reliability``, ``system_reliability`` and
        the potential ``experts``.

    See Also
    --------
    exact.experts.states : Its true posterior.

    References
    ----------
    B. Natvig (1992), Using expert opinions in Bayesian estimation of system reliability, sections 3
    and 4.

    Examples
    --------
    >>> import shockbayes as sb
    >>> panel = sb.experts.Panel({"book": 2}, {"first": ["book"]})
    >>> reports = {"first": {"A up": 0.9, "A down": 0.1}}
    >>> model = states(sb.System("A"), reports, panel, 1, precision=10)
    >>> [variable.name for variable in model.free_RVs]
    ['probability']
    """
    checked = as_state_reports(system, reports, panel, prior, precision, epsilon, counts)
    log_coefficients, powers = state_polynomial(checked, panel, max_tables)
    with new_model({"state": checked.names, "component": system.components}) as model:
        weights = dict(zip(checked.names, checked.alpha.tolist(), strict=True))
        note(system=system, prior=f"Dirichlet({weights})")
        probability = add_states(checked.alpha + checked.counts, powers, log_coefficients)
        each = (checked.working.T * probability).sum(axis=1)
        pm.Deterministic("component_reliability", each, dims="component")
        pm.Deterministic("system_reliability", (checked.system_works * probability).sum())
    return model


def add_states(weights: NDArray, powers: NDArray, log_coefficients: NDArray) -> Any:
    """The Dirichlet variable ``probability``, and a polynomial in it as the experts' potential."""
    probability = pm.Dirichlet("probability", weights, dims="state")
    pm.Potential("experts", log_sum_exp(log_coefficients + (powers * pt.log(probability)).sum(1)))
    return probability
