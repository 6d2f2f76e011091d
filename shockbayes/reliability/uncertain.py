"""The system's reliability as a random quantity, under Beta priors on the shocks."""

import math
from collections.abc import Callable, Mapping
from typing import Any, Literal

import pandas as pd
from flint import arb

from shockbayes.errors import InputError, unknown, whole_number
from shockbayes.priors import BetaPrior
from shockbayes.priors.beta import betas_by_name
from shockbayes.reliability.beta_expansion import MAX_TERMS, Expansion, Tally
from shockbayes.reliability.bounding import (
    Levels,
    beta_from_bounds,
    bound_table,
    from_independent_rates,
)
from shockbayes.systems.system import MAX_SETS, System, as_system

Betas = BetaPrior | Mapping[str, BetaPrior]
Source = Literal["moments", "bounds"]
Expect = Callable[[Tally], float]
"""From a tally to ``E h ** passed * (1 - h) ** failed``."""


def moments(
    system: System,
    prior: Betas,
    order: int = 2,
    *,
    unreliability: bool = False,
    max_terms: int = MAX_TERMS,
) -> pd.Series:
    """The exact moments ``E h ** m`` of the system's reliability h.

    Parameters
    ----------
    system : System
    prior : BetaPrior or mapping
        For the chance that a shock does not occur: one for all, or one for each rate name. They
        are independent, and shocks that share a rate have one chance.
    order : int
        The highest moment.
    unreliability : bool
        Give the moments of ``1 - h`` instead, to full precision however small they are.
    max_terms : int
        The most terms to add up for one moment.

    Returns
    -------
    Series
        By order, from 1.

    See Also
    --------
    reliability.moment_bounds : Bounds, for larger systems.
    exact.demand_tests : The same after pass/fail tests.

    References
    ----------
    Gåsemyr, Reliability analysis in shock models, section 4.

    Examples
    --------
    >>> import shockbayes as sb
    >>> pair = sb.System(sb.parallel("A", "B"), shared_rates={"pump": ["A", "B"]})
    >>> moments(pair, sb.BetaPrior(9, 1)).round(4).to_dict()
    {1: 0.9818, 2: 0.965}
    """
    return moment_series(_expect(system, prior, max_terms), order, unreliability)


def moment_bounds(
    system: System, prior: Betas, order: int = 2, *, max_sets: int = MAX_SETS
) -> pd.DataFrame:
    """Bounds on the moments of the system's reliability, from minimal paths and cuts.

    Parameters
    ----------
    system, prior, order
        As in `moments`.
    max_sets : int
        The most paths or cuts to list.

    Returns
    -------
    DataFrame
        ``lower`` and ``upper`` by order and method. Only valid bounds are given: a shared rate
        removes the ``product_shocks`` rows, and a side that does not hold is NaN.

    See Also
    --------
    reliability.moments : Their exact values.

    References
    ----------
    Gåsemyr, Reliability analysis in shock models, Theorem 4; and Theorems 2.7 and 2.8 of Natvig
    and Eide (1987), as quoted there.

    Examples
    --------
    >>> import shockbayes as sb
    >>> vote = sb.System(sb.k_of_n(2, "A", "B", "C"))
    >>> moment_bounds(vote, sb.BetaPrior(9, 1)).loc[1, "min_max_shocks"].round(2).to_dict()
    {'lower': 0.81, 'upper': 0.99}
    """
    return bound_table(system, beta_levels(system, _checked(system, prior)), order, max_sets)


def beta_approximation(
    system: System,
    prior: Betas,
    *,
    source: Source = "moments",
    max_terms: int = MAX_TERMS,
    max_sets: int = MAX_SETS,
) -> BetaPrior:
    """A Beta distribution for the system's reliability, as in the Natvig-Eide procedure.

    Parameters
    ----------
    system, prior, max_terms, max_sets
        As in `moments` and `moment_bounds`.
    source : {"moments", "bounds"}
        Match the exact first two moments, or their best lower bounds, which errs on the safe side
        in the mean.

    Returns
    -------
    BetaPrior
        Its ``updated(passed=, failed=)`` adds tests of the whole system, real or imaginary.

    See Also
    --------
    exact.demand_tests : The posterior without this approximation.

    References
    ----------
    Gåsemyr, Reliability analysis in shock models, section 4.

    Examples
    --------
    >>> import shockbayes as sb
    >>> beta = beta_approximation(sb.System(sb.series("A", "B")), sb.BetaPrior(9, 1))
    >>> round(beta.passed, 2), round(beta.failed, 2)
    (8.55, 2.01)
    """
    if as_source(source) == "bounds":
        return beta_from_bounds(system, beta_levels(system, _checked(system, prior)), max_sets)
    return beta_from_moments(_expect(system, prior, max_terms))


def as_source(source: str) -> str:
    """Require one of the two sources of a Beta approximation."""
    if source not in (known := ("moments", "bounds")):
        raise InputError(unknown("source", source, known))
    return source


def moment_series(expect: Expect, order: int, unreliability: bool) -> pd.Series:
    """The moments up to `order`."""
    index = pd.RangeIndex(1, whole_number(order, "order", 1) + 1, name="order")
    tallies = [Tally(failed=m) if unreliability else Tally(passed=m) for m in index]
    values = [expect(tally) for tally in reversed(tallies)]  # the costliest first, to fail early
    return pd.Series(values[::-1], index, name="moment")


def beta_from_moments(expect: Expect, error: float = 1e-14) -> BetaPrior:
    """Match the mean and the variance, taken on the side where they have their digits."""
    works, fails = expect(Tally(passed=1)), expect(Tally(failed=1))
    square = expect(Tally(passed=2) if works < fails else Tally(failed=2))
    variance = square - min(works, fails) ** 2
    if not variance > 1000 * error * square:
        raise InputError("the reliability is too nearly certain to fit a Beta to: use its mean.")
    size = (min(works, fails) - square) / variance
    return BetaPrior(size * works, size * fails)


def beta_levels(system: System, priors: Mapping[str, BetaPrior]) -> Levels:
    """What the bounds need of independent Beta priors."""

    def moment(rate: str, m: int) -> Any:
        passed = arb(priors[rate].passed)
        return passed.rising(m) / (passed + priors[rate].failed).rising(m)

    return from_independent_rates(system, moment)


def _checked(system: System, prior: Any) -> dict[str, BetaPrior]:
    names = as_system(system).rate_names
    if hasattr(prior, "log_evidence"):
        raise InputError(
            "prior must be BetaPriors here. To start from an exact posterior, call this as a "
            "method of exact.demand_tests(system, posterior, mission_time=...)."
        )
    return betas_by_name(prior, names)


def _expect(system: System, prior: Any, max_terms: int) -> Expect:
    priors, limit = _checked(system, prior), whole_number(max_terms, "max_terms", 1)
    return lambda tally: math.exp(Expansion(system, priors, tally, {}, limit).log_value)
