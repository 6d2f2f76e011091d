"""The lognormal prior, as risk analysts quote it."""

import math
from dataclasses import dataclass

from shockbayes.parameters import check_error_factor, positive

Z_95 = 1.6448536269514722
"""The standard normal's 95th percentile."""


@dataclass(frozen=True)
class LogNormalPrior:
    """A lognormal distribution, for a rate or a shape.

    Parameters
    ----------
    median : float
    error_factor : float
        The 95th percentile over the median, and so above 1. Nine tenths of the prior lie between
        ``median / error_factor`` and ``median * error_factor``.

    See Also
    --------
    GammaPrior.from_mean : A gamma from a mean and an error factor, which keeps the closed form.

    Examples
    --------
    >>> prior = LogNormalPrior(1e-4, error_factor=10)
    >>> print(f"{prior.mean:.3g}, {prior.sigma:.2f}")
    0.000266, 1.40
    """

    median: float
    error_factor: float

    def __post_init__(self) -> None:
        for field in ("median", "error_factor"):
            object.__setattr__(self, field, positive(getattr(self, field), field, "lognormal"))
        check_error_factor(self.error_factor, "lognormal")

    def __repr__(self) -> str:
        return f"LogNormalPrior(median={self.median:.6g}, error_factor={self.error_factor:.6g})"

    @property
    def sigma(self) -> float:
        """The standard deviation of the logarithm."""
        return math.log(self.error_factor) / Z_95

    @property
    def mean(self) -> float:
        """The prior mean, which is above the median."""
        return self.median * math.exp(self.sigma**2 / 2)
