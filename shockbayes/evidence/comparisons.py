"""The comparisons of a posterior predictive check: a count in the real and the simulated data.

Every array here has the real table first, and then one entry for each simulated table.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import kl_div

CHECK_THE_PRIOR = "Check the prior and its unit of time, which the data contradict."
MOST_EXPECTED = 1e17
"""NumPy cannot draw a Poisson count whose mean is much larger."""


@dataclass(frozen=True, eq=False)
class Comparison:
    """A count in each table, what is expected of it, and a score that is about standard normal."""

    kind: str
    subject: str
    """What is counted, in the plural."""
    observed: NDArray
    expected: NDArray
    score: NDArray
    parts: tuple[str, ...] = ()
    """Those that it is about, if not all."""
    main: bool = False
    """Whether it is about the whole unit, and so gets more of the false alarms allowed."""
    column: str | None = None
    """The covariate or the column of groups whose levels it compares, if that is known."""

    def predicted(self, levels: Sequence[float]) -> NDArray:
        """Quantiles of the real table's count, from the simulated tables' errors."""
        scale = np.sqrt((self.expected[0] + 1) / (self.expected[1:] + 1))
        errors = (self.observed - self.expected)[1:] * scale
        return (self.expected[0] + np.quantile(errors, levels)).clip(0).round()


def compare_counts(
    kind: str, subject: str, observed: NDArray, expected: Any, out_of: Any = None, **more: Any
) -> Comparison:
    """Compare Poisson counts, or binomial ones, by the signed root of their deviance."""
    expected = np.broadcast_to(expected, observed.shape)
    deviance = kl_div(observed, np.maximum(expected, 1e-4))
    if out_of is not None:
        deviance += kl_div(np.maximum(out_of - observed, 0), np.maximum(out_of - expected, 1e-4))
    score = np.sign(observed - expected) * np.sqrt(2 * deviance.clip(0))
    return Comparison(kind, subject, observed, expected, standardised(score, 1), **more)


def standardised(score: NDArray, least_spread: float) -> NDArray:
    """In standard deviations of the simulated tables."""
    return (score - score[1:].mean()) / max(score[1:].std(), least_spread)
