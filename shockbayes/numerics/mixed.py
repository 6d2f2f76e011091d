"""One variable's distribution, as a mixture of SciPy distributions with positive weights."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize.elementwise import find_root

from shockbayes.errors import InputError


def as_levels(q: ArrayLike) -> NDArray:
    """Require the levels of quantiles."""
    level = np.asarray(q, float)
    if not ((level >= 0) & (level <= 1)).all():
        raise InputError(f"a quantile needs a probability from 0 to 1, not {q!r}.")
    return level


class MixedMarginal:
    """A posterior distribution. Its methods take and return numbers or arrays, as SciPy's."""

    def __init__(self, weights: NDArray, parts: Any) -> None:
        self._weights, self._parts = weights / weights.sum(), parts

    def pdf(self, x: ArrayLike) -> Any:
        """The density."""
        return self._mix(self._parts.pdf, x)

    def cdf(self, x: ArrayLike) -> Any:
        """The probability of at most `x`."""
        return np.minimum(self._mix(self._parts.cdf, x), 1)

    def sf(self, x: ArrayLike) -> Any:
        """The probability of more than `x`, to full precision however small it is."""
        return np.minimum(self._mix(self._parts.sf, x), 1)

    def ppf(self, q: ArrayLike) -> Any:
        """The quantile function."""
        level = as_levels(q)
        each = self._parts.ppf(level[..., None])
        low, high = each.min(axis=-1), each.max(axis=-1)

        def miss(u: NDArray, level: NDArray) -> NDArray:
            x = np.exp(u)
            return np.where(level < 0.5, self.cdf(x) - level, 1 - level - self.sf(x))

        bracket = [np.log(np.clip(end, 1e-320, 1e300)) for end in (low, high)]
        found = find_root(miss, bracket, args=(level,), tolerances={"xatol": 1e-15, "fatol": 0})
        # Where there is no change of sign, the quantile is an end of the bracket within rounding.
        end = np.where(found.f_bracket[0] > 0, low, high)
        return np.where(found.success & (low < high), np.exp(found.x), end)[()]

    def mean(self) -> float:
        """The mean."""
        return float(self._weights @ self._parts.mean())

    def std(self) -> float:
        """The standard deviation."""
        spread = self._parts.var() + (self._parts.mean() - self.mean()) ** 2
        return float(np.sqrt(self._weights @ spread))

    def _mix(self, function: Any, x: ArrayLike) -> Any:
        return (function(np.asarray(x, float)[..., None]) @ self._weights)[()]
