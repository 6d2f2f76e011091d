"""The prior on what covariates and groups add to the log rates, and a scale to sample it on."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag, helmert
from scipy.special import gammaln

from shockbayes.hazards.regression import LEVELS, Covariate, Regression
from shockbayes.priors.gamma import GammaPrior

_THOUSANDFOLD = math.log(1000)


@dataclass(frozen=True)
class EffectsPrior:
    """Normal effects, independent from rate to rate.

    At a `width` of 1, a thousandfold change of life is one standard deviation across a tested
    range, and two between levels, whose effects add up to zero. Groups have the sd `spread`.
    """

    regression: Regression
    width: float = 1.0
    spread: GammaPrior = GammaPrior(2, 2)  # noqa: RUF009

    @cached_property
    def basis(self) -> NDArray:
        """The covariates' effects are independent standard normals times this."""
        return self.width * block_diag(np.empty((0, 0)), *map(_basis, self.regression.covariates))

    @cached_property
    def scaling(self) -> NDArray:
        """From the effects back to those normals."""
        return self.basis.T / (self.basis**2).sum(axis=1)

    def log_density(self, effects: Any, xp: Any = np) -> Any:
        """Of the effects, in units of the basis at a width of 1, and of the spreads' logs."""
        (effect, spread, own), total = self.regression.split(effects), 0
        if self.regression.covariates:
            total += _log_normal(effect @ self.scaling, self.width, xp)
        if self.regression.by:
            a, scaled = self.spread.shape, self.spread.rate * spread
            total += (a * xp.log(scaled) - scaled - gammaln(a)).sum(axis=(-1, -2))
            total += _log_normal(own / spread, spread, xp)
        return total

    def draw(self, size: int, rates: int, rng: np.random.Generator) -> NDArray:
        """Effects as ``(draw, rate_name, effect)``."""
        parts = [rng.normal(size=(size, rates, len(self.basis))) @ self.basis]
        if groups := len(self.regression.groups):
            spread = rng.gamma(self.spread.shape, 1 / self.spread.rate, (size, rates, 1))
            parts += [spread, spread * rng.normal(size=(size, rates, groups))]
        return np.concatenate(parts, axis=-1)


@dataclass(frozen=True)
class GroupScale:
    """Coordinates in which the groups' effects are about standard normal, whatever the spread.

    A group with d failures has the precision ``d + 1 / spread ** 2``, so its coordinate is centred
    or not as its data ask. Together the groups fix only the sum of the fleet's score and their
    `centre`. So that sum is sampled, and the direction in which all move as one stays wide.

    Both arrays are ``(rate_name, group)``. They guide the sampler, and are no part of the model.
    """

    failures: Any
    weights: Any
    """Each group's share of all that is known of the fleet's rate, the prior included."""

    def centre(self, own: Any) -> Any:
        """The weighted mean of the groups' effects."""
        return (self.weights * own).sum(axis=-1)

    def effects(self, point: Any, spread: Any, xp: Any = np) -> Any:
        """From the coordinates. `spread` has a last axis of length 1."""
        narrow, along, wide = self._parts(spread, xp)
        together = (along * point).sum(axis=-1, keepdims=True)
        return spread * narrow * (point + (wide - 1) * along * together)

    def point(self, own: Any, spread: Any, xp: Any = np) -> Any:
        """The inverse of `effects`."""
        narrow, along, wide = self._parts(spread, xp)
        scaled = own / spread / narrow
        return scaled + (1 / wide - 1) * along * (along * scaled).sum(axis=-1, keepdims=True)

    def log_jacobian(self, spread: Any, xp: Any = np) -> Any:
        """That of `effects`, for each rate."""
        narrow, _, wide = self._parts(spread, xp)
        return xp.log(spread * narrow).sum(axis=-1) + xp.log(wide[..., 0])

    def _parts(self, spread: Any, xp: Any) -> tuple[Any, Any, Any]:
        """Each group's sd over the spread; a unit vector; and how much wider that way is."""
        narrow = 1 / xp.sqrt(1 + self.failures * spread**2)
        along = narrow * self.weights
        along = along / xp.sqrt((along**2).sum(axis=-1, keepdims=True))
        told = (self.weights * (1 - narrow**2)).sum(axis=-1, keepdims=True)
        return narrow, along, 1 / xp.sqrt(1 - told)


def _basis(covariate: Covariate) -> NDArray:
    if covariate.law == LEVELS:
        return helmert(len(covariate.tested)) * _THOUSANDFOLD / 2 / math.sqrt(2)
    return _THOUSANDFOLD / np.diff(covariate.terms(covariate.tested), axis=0)


def _log_normal(score: Any, sd: Any, xp: Any) -> Any:
    return -(score**2 / 2 + xp.log(sd * math.sqrt(2 * math.pi))).sum(axis=(-1, -2))
