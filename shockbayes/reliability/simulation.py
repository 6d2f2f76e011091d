"""A Monte Carlo estimate of the reliability, for systems too large for a decision diagram."""

import math
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.stats import binomtest

from shockbayes.errors import check_prob, whole_number
from shockbayes.parameters import one_number
from shockbayes.systems.cases import as_cases
from shockbayes.systems.system import System, wiring

_STATES_AT_ONCE = 2**25


@dataclass(frozen=True, repr=False)
class Estimate:
    """The outcome of `monte_carlo`: so many `failures` in `size` simulated systems."""

    failures: int
    size: int

    @property
    def reliability(self) -> float:
        """The share that worked."""
        return (self.size - self.failures) / self.size

    @property
    def unreliability(self) -> float:
        """The share that failed."""
        return self.failures / self.size

    @property
    def standard_error(self) -> float:
        """The binomial error of either share. If none or all failed, it is as if one had not."""
        share = min(max(self.failures, 1), self.size - 1) / self.size
        return math.sqrt(share * (1 - share) / self.size)

    def interval(self, prob: float = 0.95) -> tuple[float, float]:
        """The Clopper-Pearson interval of the reliability, which holds however few failed."""
        check_prob(one_number(prob, "prob"))
        lower, upper = binomtest(self.size - self.failures, self.size).proportion_ci(prob)
        return float(lower), float(upper)

    def __repr__(self) -> str:
        digits = 1 - math.floor(math.log10(self.standard_error))
        return (
            f"reliability {self.reliability:.{digits}f}, standard error "
            f"{self.standard_error:.{digits}f} ({self.failures:,} failures in {self.size:,})"
        )


def monte_carlo(
    system: System,
    t: float | None = None,
    rates: Any = None,
    *,
    weibull_shape: Any = None,
    survived: Any = None,
    occurred: Any = None,
    size: int = 100_000,
    rng: np.random.Generator | int | None = None,
) -> Estimate:
    """Estimate the reliability by simulating the shocks. It needs no diagram, paths or cuts.

    Parameters
    ----------
    system, t, rates, weibull_shape, survived, occurred
        As in `bounds`.
    size : int
        How many systems to simulate.
    rng : Generator or int, optional

    Returns
    -------
    Estimate
        With ``reliability``, ``unreliability``, ``standard_error``, ``interval(prob)``,
        ``failures`` and ``size``.

    See Also
    --------
    System.reliability : The exact value.
    reliability.bounds : Bounds, from paths and cuts.

    References
    ----------
    Gåsemyr, Reliability analysis in shock models, the end of section 2.

    Examples
    --------
    >>> import shockbayes as sb
    >>> pair = sb.System(sb.parallel("A", "B"))
    >>> round(monte_carlo(pair, survived={"A": 0.9, "B": 0.8}, rng=1).reliability, 2)
    0.98
    """
    hazard = as_cases(wired := wiring(system), t, rates, weibull_shape, survived, occurred).single()
    size, rng = whole_number(size, "size", 2), np.random.default_rng(rng)
    batch, working = max(1024, _STATES_AT_ONCE // (len(hazard) + len(wired.gates.rows))), 0
    for start in range(0, size, batch):
        count = min(batch, size - start)
        spared = {s: rng.random(count) >= -math.expm1(-h) for s, h in hazard.items()}
        alive = wired.per_component(spared, lambda each: reduce(np.logical_and, each))
        working += int(wired.gates.fold(alive, _at_least).sum())
    return Estimate(size - working, size)


def _at_least(k: int, parts: list[NDArray]) -> Any:
    if k in (1, len(parts)):
        return reduce(np.logical_or if k == 1 else np.logical_and, parts)
    return np.sum(parts, axis=0, dtype=np.int32) >= k
