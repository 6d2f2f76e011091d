"""The reference posteriors of the models of records and of event counts."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from shockbayes.errors import InputError, TooLargeError
from shockbayes.evidence.arguments import (
    autopsy_problem,
    events_problem,
    freund_problem,
    load_sharing_problem,
    marshall_olkin_problem,
)
from shockbayes.evidence.problem import Problem
from shockbayes.exact.load_sharing import SharingPosterior
from shockbayes.exact.posterior import solution_of
from shockbayes.exact.predictive import ShockPosterior
from shockbayes.exact.rates import RateSolution
from shockbayes.exact.routes import ACCURACY, MAX_POINTS, MAX_TERMS, Method, Route
from shockbayes.hazards.registry import FamilyLike
from shockbayes.inputs.conditions import Covariates
from shockbayes.inputs.open_psa.rates import GUESSED
from shockbayes.priors.parsing import Limited, PriorLike, ShapePrior
from shockbayes.systems import System


def autopsy(
    system: System,
    records: pd.DataFrame,
    prior: PriorLike = None,
    *,
    counts: Mapping[str, int] | None = None,
    time_on_test: Mapping[str, float] | None = None,
    events: pd.DataFrame | None = None,
    family: FamilyLike = "exponential",
    shape_prior: ShapePrior = None,
    limited: Limited = None,
    covariates: Covariates = None,
    by: str | None = None,
    method: Method = "auto",
    max_terms: int = MAX_TERMS,
    max_points: int = MAX_POINTS,
    accuracy: float = ACCURACY,
) -> ShockPosterior:
    """The true posterior of ``models.autopsy(system, records, prior)``.

    For exponential shocks it is a mixture of products of gamma distributions, with weights of
    either sign (section 2 of Gåsemyr and Natvig). Where that has too many terms, up to six coupled
    rates are integrated on a grid instead. All else takes importance sampling: Monte Carlo with
    no Markov chain, and with a known error.

    Parameters
    ----------
    system, records, prior, counts, time_on_test, events
        As in `models.autopsy`.
    family, shape_prior, limited, covariates, by
        As in `models.autopsy`.
    method : {"auto", "closed form", "quadrature", "importance"}
        The route. By default each block of coupled rates takes the one that suits it.
    max_terms, max_points : int
        The largest mixture and the largest grid to build. The second also limits the work of
        importance sampling, by default to about two minutes.
    accuracy : float
        For importance sampling: the standard error of each mean, in posterior standard deviations.

    Returns
    -------
    Posterior
        With ``mean()``, ``std()``, ``cov()``, ``summary()``, ``marginal(name)``, ``rvs(size)``,
        ``reliability(t)``, ``predictive`` and ``log_evidence``. It can be the next ``prior``.
        ``summary()`` lists any shapes too, by the names that ``marginal`` takes. With
        covariates or a fleet it lists their variables as well, and ``at({...})`` gives the
        posterior under the conditions that `Hazards.from_fit` takes.

    See Also
    --------
    models.autopsy, check_draws

    Examples
    --------
    >>> import shockbayes as sb
    >>> pair = sb.System(sb.parallel("A", "B"))
    >>> posterior = autopsy(pair, pd.DataFrame({"time": [1.0]}), sb.GammaPrior(1, 5))
    >>> posterior.mean().to_series().round(4).to_dict()
    {'A': 0.35, 'B': 0.35}
    """
    problem = autopsy_problem(
        system,
        records,
        prior,
        counts,
        time_on_test,
        family,
        shape_prior,
        limited,
        covariates,
        by,
        events,
    )
    return solve(problem, Route(method, max_terms, max_points, accuracy))


def marshall_olkin(
    system: System,
    lifetimes: pd.DataFrame,
    prior: PriorLike = None,
    *,
    records: pd.DataFrame | None = None,
    counts: Mapping[str, int] | None = None,
    time_on_test: Mapping[str, float] | None = None,
    events: pd.DataFrame | None = None,
    family: FamilyLike = "exponential",
    shape_prior: ShapePrior = None,
    limited: Limited = None,
    covariates: Covariates = None,
    by: str | None = None,
    method: Method = "auto",
    max_terms: int = MAX_TERMS,
    max_points: int = MAX_POINTS,
    accuracy: float = ACCURACY,
) -> ShockPosterior:
    """The true posterior of ``models.marshall_olkin(...)``.

    Lifetimes alone give a gamma mixture with positive weights, whose size is polynomial in the
    rows. The other arguments and the result are those of `autopsy`.

    See Also
    --------
    models.marshall_olkin, check_draws

    Examples
    --------
    >>> import shockbayes as sb
    >>> pair = sb.System(sb.parallel("A", "B"), shocks={"both": ["A", "B"]})
    >>> tie = pd.DataFrame({"A": [2.0], "B": [2.0]})
    >>> marshall_olkin(pair, tie, sb.GammaPrior(1, 2)).mean().values.round(2).tolist()
    [0.25, 0.25, 0.5]
    """
    problem = marshall_olkin_problem(
        system,
        lifetimes,
        prior,
        records,
        counts,
        time_on_test,
        family,
        shape_prior,
        limited,
        covariates,
        by,
        events,
    )
    return solve(problem, Route(method, max_terms, max_points, accuracy))


def freund(
    lifetimes: pd.DataFrame | Mapping[str, Any], prior: PriorLike = None
) -> SharingPosterior:
    """The true posterior of ``models.freund(lifetimes, prior)``: four independent gammas.

    Any other prior than gammas takes importance sampling, and gives the same members.

    Returns
    -------
    Posterior
        As from `autopsy`, with ``load_factors()`` too. Its ``reliability`` and ``unreliability``
        need ``structure=``.

    See Also
    --------
    models.freund, exact.load_sharing, plots.joint_predictive

    References
    ----------
    Khan, Haq and Provost (2005), Pakistan Journal of Statistics 21(1), 27-41, section 2.

    Examples
    --------
    >>> summary = {"n": 10, "r": 5, "gamma1": 0.217732, "gamma2": 2.00668, "gamma3": 0.39944}
    >>> round(freund(summary, "jeffreys").reliability(0.25, "parallel"), 4)
    0.4499
    """
    return solve(freund_problem(lifetimes, prior), Route())


def load_sharing(lifetimes: pd.DataFrame, prior: PriorLike = None) -> SharingPosterior:
    """The true posterior of ``models.load_sharing(lifetimes, prior)``: a gamma for each stage.

    With d failures in E part-hours of a stage, ``Gamma(a, b)`` becomes ``Gamma(a + d, b + E)``.
    Any other prior takes importance sampling.

    Returns
    -------
    Posterior
        As from `autopsy`, with ``load_factors()`` too. Its ``reliability`` and ``unreliability``
        need ``structure=``, which may be the number of parts that have to work.

    See Also
    --------
    models.load_sharing, exact.freund

    Examples
    --------
    >>> lifetimes = pd.DataFrame({"A": [10, 40], "B": [15, 30], "C": [17, 38]})
    >>> posterior = load_sharing(lifetimes, "jeffreys")
    >>> posterior.mean().to_series().round(4).to_dict()
    {'after 0': 0.0167, 'after 1': 0.0769, 'after 2': 0.5}
    >>> round(posterior.reliability(40, structure=3), 4)
    0.25
    """
    return solve(load_sharing_problem(lifetimes, prior), Route())


def solve(problem: Problem, route: Route) -> Any:
    """The posterior of a problem."""
    if problem.prior.effects and route.method not in ("auto", "importance"):
        raise InputError(f"covariates and fleets are beyond {route.method}: leave out method=.")
    if route.method != "importance" and not problem.prior.effects:
        try:
            solution = RateSolution(problem, route)
            if problem.sharing:
                return SharingPosterior(solution)
            assert problem.system
            return ShockPosterior(problem.system, solution)
        except TooLargeError:
            if route.method != "auto":
                raise
    from shockbayes.exact.importance.posterior import sampled_posterior  # numba is slow to import

    return sampled_posterior(problem, route)


def event_counts(
    system: System,
    events: pd.DataFrame,
    prior: PriorLike = None,
    *,
    covariates: Covariates = None,
    by: str | None = None,
    method: Method = "auto",
    max_terms: int = MAX_TERMS,
    max_points: int = MAX_POINTS,
    accuracy: float = ACCURACY,
) -> ShockPosterior:
    """The true posterior of ``models.event_counts(system, events, prior)``.

    Whole groups are conjugate: under a `SharesPrior`, the alpha factors are Dirichlet with the
    weights plus the counts. Smaller groups give a gamma mixture, or take importance sampling if
    their counts are fractions. The other arguments and the result are those of `autopsy`.

    See Also
    --------
    models.event_counts, reliability.common_cause_factors

    Examples
    --------
    >>> import shockbayes as sb
    >>> events = pd.DataFrame({"exposure": [900], "count": [3]})
    >>> round(event_counts(sb.System("valve"), events, sb.GammaPrior(1, 100)).mean().item(), 6)
    0.004
    """
    problem = events_problem(system, events, prior, covariates, by)
    posterior = solve(problem, Route(method, max_terms, max_points, accuracy))
    if unseen := problem.guessed:
        solution = solution_of(posterior)
        solution.attrs = {**solution.attrs, GUESSED: ";".join(unseen)}
    return posterior
