"""Gamma and Beta priors, and the ways engineers state them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Self, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq
from scipy.special import betaincinv, gammaincinv

from shockbayes.errors import InputError, check_names, check_prob, whole_number

__all__ = ["BetaPrior", "GammaPrior"]

_Prior = TypeVar("_Prior")

_SHAPES = (0.01, 1e10)  # where a quantile ratio can be solved for in doubles


@dataclass(frozen=True)
class GammaPrior:
    """A gamma distribution, worth `shape` failures seen in a total time of `rate`.

    Parameters
    ----------
    shape, rate : float
        Both positive. The mean is ``shape / rate``.

    Examples
    --------
    >>> GammaPrior(2, 4000).mean
    0.0005
    """

    shape: float
    rate: float

    def __post_init__(self) -> None:
        for field in ("shape", "rate"):
            object.__setattr__(self, field, _positive(getattr(self, field), field))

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
        if _positive(error_factor, "error_factor") <= 1:
            raise InputError(
                f"error_factor is the 95th percentile over the median, so it must exceed 1, "
                f"not {error_factor!r}."
            )
        shape = _shape_for_ratio(error_factor, 0.5, 0.95)
        return cls(shape, shape / _positive(mean, "mean"))

    @classmethod
    def from_quantiles(
        cls, lower: float, upper: float, probabilities: Sequence[float] = (0.05, 0.95)
    ) -> Self:
        """The gamma whose quantiles at the two `probabilities` are `lower` and `upper`."""
        if _positive(lower, "lower") >= _positive(upper, "upper"):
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


@dataclass(frozen=True)
class BetaPrior:
    """A Beta distribution of the chance of *passing* a demand, such as a shock's not occurring.

    Parameters
    ----------
    passed, failed : float
        The two shapes, both positive: the prior is worth so many passes and failures.

    Examples
    --------
    >>> BetaPrior(passed=9, failed=1).updated(passed=29, failed=1).mean
    0.95
    """

    passed: float
    failed: float

    def __post_init__(self) -> None:
        for field in ("passed", "failed"):
            object.__setattr__(self, field, _positive(getattr(self, field), field, "Beta"))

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
    return _spelt_out(prior, names, "prior", BetaPrior, "BetaPrior(passed, failed)")


def gamma_parameters(priors: Mapping[str, GammaPrior]) -> tuple[NDArray, NDArray]:
    """The shapes and the rates. Each is contiguous, as numba needs to cache a constant."""
    return np.array([p.shape for p in priors.values()]), np.array([p.rate for p in priors.values()])


def by_name(prior: object, names: Sequence[str], what: str = "prior") -> dict[str, GammaPrior]:
    """Spell out one prior for all rates, or a mapping of priors, in the order of `names`."""
    return _spelt_out(prior, names, what, GammaPrior, "GammaPrior(shape, rate)")


def _spelt_out(
    prior: object, names: Sequence[str], what: str, kind: type[_Prior], call: str
) -> dict[str, _Prior]:
    if isinstance(prior, kind):
        return dict.fromkeys(names, prior)
    if not isinstance(prior, Mapping):
        raise InputError(
            f"{what} must be a {call} or a mapping of them by rate name, "
            f"not {type(prior).__name__}."
        )
    check_names(prior, names, "rate", what)
    for name, value in prior.items():
        if not isinstance(value, kind):
            raise InputError(f"{what}: {name!r} needs a {call}, not {value!r}.")
    return {name: prior[name] for name in names}


def _positive(value: object, what: str, family: str = "gamma") -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(
            f"a {family} prior's {what} must be a positive finite number, not {value!r}."
        )
    return float(value)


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
