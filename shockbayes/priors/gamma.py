"""The gamma prior, and the ways engineers state it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq
from scipy.special import gammaincinv

from shockbayes.errors import InputError
from shockbayes.parameters import check_error_factor, positive, spelt_out

_SHAPES = (0.01, 1e10)  # where a quantile ratio can be solved for in doubles


@dataclass(frozen=True)
class GammaPrior:
    """A gamma distribution, worth `shape` failures seen in a total time of `rate`.

    Parameters
    ----------
    shape, rate : float
        Both positive. The mean is ``shape / rate``.

    See Also
    --------
    LogNormalPrior, SharesPrior, check_sensitivity

    Examples
    --------
    >>> GammaPrior(2, 4000).mean
    0.0005
    """

    shape: float
    rate: float

    def __post_init__(self) -> None:
        for field in ("shape", "rate"):
            object.__setattr__(self, field, positive(getattr(self, field), field))

    def __repr__(self) -> str:
        return f"GammaPrior(shape={self.shape:.6g}, rate={self.rate:.6g})"

    @property
    def mean(self) -> float:
        """The prior mean."""
        return self.shape / self.rate

    @classmethod
    def from_mean(cls, mean: float, error_factor: float) -> Self:
        """The gamma with this mean whose 95th percentile is `error_factor` times its median.

        Examples
        --------
        >>> GammaPrior.from_mean(1e-4, error_factor=3)
        GammaPrior(shape=1.78191, rate=17819.1)
        """
        check_error_factor(error_factor, "gamma")
        shape = _shape_for_ratio(error_factor, 0.5, 0.95)
        return cls(shape, shape / positive(mean, "mean"))

    @classmethod
    def from_quantiles(
        cls, lower: float, upper: float, probabilities: Sequence[float] = (0.05, 0.95)
    ) -> Self:
        """The gamma whose quantiles at the two `probabilities` are `lower` and `upper`."""
        if positive(lower, "lower") >= positive(upper, "upper"):
            raise InputError(f"lower ({lower!r}) must be below upper ({upper!r}).")
        match probabilities:
            case [float(low), float(high)] if 0 < low < high < 1:
                shape = _shape_for_ratio(upper / lower, low, high)
                return cls(shape, gammaincinv(shape, high) / upper)
        raise InputError(
            f"probabilities must be two rising numbers between 0 and 1, not {probabilities!r}."
        )


class _Jeffreys(GammaPrior):
    """The improper density ``1 / rate``, which is the gamma of shape and rate zero."""

    def __post_init__(self) -> None:
        pass

    def __repr__(self) -> str:
        return "'jeffreys'"


JEFFREYS: GammaPrior = _Jeffreys(0.0, 0.0)


def gamma_parameters(priors: Mapping[str, GammaPrior]) -> tuple[NDArray, NDArray]:
    """The shapes and the rates. Each is contiguous, as numba needs to cache a constant."""
    return np.array([p.shape for p in priors.values()]), np.array([p.rate for p in priors.values()])


def by_name(prior: object, names: Sequence[str], what: str = "prior") -> dict[str, GammaPrior]:
    """Spell out one prior for all rates, or a mapping of priors, in the order of `names`."""
    return spelt_out(prior, names, what, GammaPrior, "GammaPrior(shape, rate)")


def _shape_for_ratio(ratio: float, low: float, high: float) -> float:
    """The shape at which the quantiles at `high` and `low` stand in this ratio."""

    def miss(log_shape: float) -> float:
        below, above = gammaincinv(math.exp(log_shape), [low, high])
        return below / above * ratio - 1

    bracket = [math.log(shape) for shape in _SHAPES]
    if not miss(bracket[0]) < 0 < miss(bracket[1]):
        raise InputError(
            f"no gamma with a shape from {_SHAPES[0]:g} to {_SHAPES[1]:g} has quantiles in the "
            f"ratio {ratio!r}: give the shape and the rate directly."
        )
    return math.exp(brentq(miss, *bracket, xtol=1e-14))
