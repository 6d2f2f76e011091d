"""The Beta prior, for pass/fail tests."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from scipy.special import betaincinv

from shockbayes.errors import check_prob, whole_number
from shockbayes.parameters import positive, spelt_out


@dataclass(frozen=True)
class BetaPrior:
    """A Beta distribution of the chance of *passing* a demand, such as a shock's not occurring.

    Parameters
    ----------
    passed, failed : float
        The two shapes, both positive: the prior is worth so many passes and failures.

    See Also
    --------
    models.demand_tests

    Examples
    --------
    >>> BetaPrior(passed=9, failed=1).updated(passed=29, failed=1).mean
    0.95
    """

    passed: float
    failed: float

    def __post_init__(self) -> None:
        for field in ("passed", "failed"):
            object.__setattr__(self, field, positive(getattr(self, field), field, "Beta"))

    def __repr__(self) -> str:
        return f"BetaPrior(passed={self.passed:.6g}, failed={self.failed:.6g})"

    @property
    def mean(self) -> float:
        """The mean chance of passing."""
        return self.passed / (self.passed + self.failed)

    def interval(self, prob: float = 0.95) -> tuple[float, float]:
        """The central interval of this probability."""
        check_prob(prob)
        lower, upper = betaincinv(self.passed, self.failed, [(1 - prob) / 2, (1 + prob) / 2])
        return float(lower), float(upper)

    def updated(self, *, passed: int = 0, failed: int = 0) -> Self:
        """The distribution after more tests."""
        passed, failed = whole_number(passed, "passed", 0), whole_number(failed, "failed", 0)
        return type(self)(self.passed + passed, self.failed + failed)


def betas_by_name(prior: object, names: Sequence[str]) -> dict[str, BetaPrior]:
    """Spell out one Beta prior for all rates, or a mapping of them, in the order of `names`."""
    return spelt_out(prior, names, "prior", BetaPrior, "BetaPrior(passed, failed)")
