"""The cumulative hazards of Weibull shocks, compiled for the integrals over a system's life."""

import numpy as np
from numpy.typing import NDArray

from shockbayes.numerics.elementary import LARGEST_EXPONENT, exp_pair
from shockbayes.numerics.jit import njit


@njit
def power_hazards(log_rate: NDArray, shape: NDArray, draw: NDArray, log_time: NDArray) -> NDArray:
    """``(rate * time) ** shape`` as ``(rate_name, case)``, for a draw and a time in each case."""
    result = np.empty((len(log_rate), len(draw)))
    for row in range(len(result)):
        own = result[row]
        for j in range(np.uint64(len(own))):
            own[j] = shape[row, np.uint64(draw[j])] * (
                log_rate[row, np.uint64(draw[j])] + log_time[j]
            )
        for j in range(np.uint64(len(own))):
            exponent = min(max(own[j], -LARGEST_EXPONENT), LARGEST_EXPONENT)
            own[j] = exp_pair(exponent)[0] * (own[j] > -LARGEST_EXPONENT)
    return result
