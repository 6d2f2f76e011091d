"""All the priors of a model together: their density and their draws, for NumPy and PyTensor."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag, helmert
from scipy.special import gammaln

from shockbayes.hazards.family import Family, any_limited, by_family, take
from shockbayes.hazards.fits import FRACTION
from shockbayes.hazards.regression import LEVELS, Covariate, Regression
from shockbayes.numerics.logs import log_beta, log_gamma_draws
from shockbayes.priors.beta import BetaPrior
from shockbayes.priors.gamma import GammaPrior
from shockbayes.priors.lognormal import LogNormalPrior

_THOUSANDFOLD = math.log(1000)

Single = GammaPrior | LogNormalPrior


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


@dataclass(frozen=True)
class Shares:
    """A `SharesPrior` on some rates, each of which counts `shocks` times in the total."""

    names: tuple[str, ...]
    weights: tuple[float, ...]
    shocks: tuple[float, ...]
    total: Single
    at: float | None = None
    group: str | None = None
    """The name that it was given under, if it is for a common-cause group."""


@dataclass(frozen=True, eq=False)
class JointPrior:
    """The prior on the rates `names`, with their families, and on their shapes.

    Each rate is in `singles` or in one of `shares`, and these are independent. A point is a log
    rate and a shape for each name, on the last axis. The shape of an exponential shock is 1.
    If any shock is limited, the shapes go on with each rate's odds against threatening a unit, as
    `hazards.family` describes. The odds of `fractions` are then among the free shapes.
    """

    names: tuple[str, ...]
    families: tuple[Family, ...]
    singles: Mapping[str, Single]
    shares: tuple[Shares, ...] = ()
    shapes: Mapping[str, Single | float] = field(default_factory=dict)
    """For the rates whose family has a shape: its prior, or its known value."""
    default_rates: tuple[str, ...] = ()
    default_shapes: tuple[str, ...] = ()
    """The rates and the shapes for which the user gave no prior."""
    fractions: Mapping[str, BetaPrior] = field(default_factory=dict)
    """For the rates whose family is limited. The fraction is the ``failed`` side."""
    effects: EffectsPrior | None = None
    """For covariates or a fleet. It is independent of the rest, and not in `log_density`."""

    @property
    def regression(self) -> Regression | None:
        """The covariates and the groups, if there are any."""
        return self.effects.regression if self.effects else None

    @property
    def gammas(self) -> dict[str, GammaPrior] | None:
        """The rates' priors in order, if all are independent gammas, with nothing beside them."""
        found = {n: p for n in self.names if isinstance(p := self.singles.get(n), GammaPrior)}
        return (
            found
            if len(found) == len(self.names) and not (self.fractions or self.effects)
            else None
        )

    @cached_property
    def free_shapes(self) -> NDArray:
        """Whether each rate has a shape that is not known."""
        return np.array([isinstance(each, Single | BetaPrior) for each in self._each_shape])

    @property
    def known_shapes(self) -> NDArray:
        """The shapes, with 1 for those that are free."""
        return np.array([1.0 if isinstance(x, Single | BetaPrior) else x for x in self._each_shape])

    @property
    def shape_priors(self) -> list[Single | BetaPrior]:
        """Those of the free shapes."""
        return [each for each in self._each_shape if isinstance(each, Single | BetaPrior)]

    @property
    def free_names(self) -> list[str]:
        """The free shapes and then the fractions, as ``az.summary`` writes them."""
        each = zip(self.names, self.families, self.free_shapes, strict=False)
        shapes = [f"{family.variable}[{name}]" for name, family, free in each if free]
        return shapes + [f"{FRACTION}[{name}]" for name in self.names if name in self.fractions]

    def free_values(self, shape: NDArray) -> NDArray:
        """Their values, as ``(point, name)``."""
        odds = np.flatnonzero(self.free_shapes) >= len(self.names)
        return np.where(odds, 1 / (1 + (free := shape[:, self.free_shapes])), free)

    @property
    def _each_shape(self) -> list[Any]:
        odds = [self.fractions.get(name, 0.0) for name in self.names] * any_limited(self.families)
        return [*(self.shapes.get(name, 1.0) for name in self.names), *odds]

    def columns(self, names: Iterable[str]) -> list[int]:
        """Where these rates stand."""
        position = {name: i for i, name in enumerate(self.names)}
        return [position[name] for name in names]

    def log_density(self, log_rate: NDArray, shape: NDArray) -> NDArray:
        """The density of the log rates and the logs of the free shapes."""
        free = np.log(shape[..., self.free_shapes])
        return self.log_rate_density(log_rate, shape) + log_density(self.shape_priors, free)

    def log_rate_density(self, log_rate: Any, shape: Any, xp: Any = np) -> Any:
        """The density of the log rates, given the shapes."""
        own = take(log_rate, self.columns(self.singles))
        result = log_density(list(self.singles.values()), own, xp)
        for part in self.shares:
            logs, log_slope = self.log_mean_rates(part, log_rate, shape, xp)
            logs = logs + np.log(part.shocks)
            total, weights = log_sum(logs, -1, xp)[..., None], np.array(part.weights)
            result = result + log_density([part.total], total, xp) + log_slope
            result = result + (weights * (logs - total)).sum(axis=-1)
            result = result - log_beta(weights)
        return result

    def log_mean_rates(
        self, part: Shares, log_rate: Any, shape: Any, xp: Any = np
    ) -> tuple[Any, Any]:
        """The logs of what `part` stands on, and the log Jacobian of that map."""
        at, families = self._own(part)
        if not families:
            return take(log_rate, at), 0.0
        log_age = math.log(part.at or 1)
        z = take(shape, at) * (take(log_rate, at) + log_age)
        slope = take(shape, at) * by_family(families, "slope", z, xp)
        return by_family(families, "log_cumulative_hazard", z, xp) - log_age, xp.log(slope).sum(
            axis=-1
        )

    def log_rates(self, part: Shares, logs: Any, shape: Any, xp: Any = np) -> Any:
        """The inverse of `log_mean_rates`, for the rates of `part` alone."""
        at, families = self._own(part)
        if not families:
            return logs
        log_age = math.log(part.at or 1)
        return (
            by_family(families, "standardised_log_time", logs + log_age, xp) / take(shape, at)
            - log_age
        )

    def draw(self, size: int, rng: np.random.Generator) -> tuple[NDArray, NDArray]:
        """Log rates and shapes, as ``(draw, rate_name)``."""
        shape = np.tile(self.known_shapes, (size, 1))
        shape[:, self.free_shapes] = np.exp(log_draws(self.shape_priors, size, rng))
        return self.draw_log_rates(shape, rng), shape

    def draw_log_rates(self, shape: NDArray, rng: np.random.Generator) -> NDArray:
        """Log rates for each row of shapes."""
        size, result = len(shape), np.empty((len(shape), len(self.names)))
        result[:, self.columns(self.singles)] = log_draws(list(self.singles.values()), size, rng)
        for part in self.shares:
            logs = log_gamma_draws(np.tile(part.weights, (size, 1)), rng)
            logs += (
                log_draws([part.total], size, rng)
                - log_sum(logs, -1)[:, None]
                - np.log(part.shocks)
            )
            result[:, self.columns(part.names)] = self.log_rates(part, logs, shape)
        return result

    def _own(self, part: Shares) -> tuple[list[int], list[Family]]:
        """Its columns; and their families, unless it stands on the rates themselves."""
        families = [self.families[i] for i in self.columns(part.names)]
        shaped = part.at is not None and any(family.has_shape for family in families)
        return self.columns(part.names), families * shaped


def log_density(priors: Sequence[Any], logs: Any, xp: Any = np) -> Any:
    """The joint density of the logs of independent values, on the last axis; of a Beta, odds."""
    result: Any = 0.0
    if gammas := {i: p for i, p in enumerate(priors) if isinstance(p, GammaPrior)}:
        a, b = np.array([(p.shape, p.rate) for p in gammas.values()]).T
        x = take(logs, list(gammas)) + np.log(b)
        result = (a * x - xp.exp(x) - gammaln(a)).sum(axis=-1)
    if normals := {i: p for i, p in enumerate(priors) if isinstance(p, LogNormalPrior)}:
        median, sigma = np.array([(p.median, p.sigma) for p in normals.values()]).T
        z = (take(logs, list(normals)) - np.log(median)) / sigma
        result = result - (z**2 / 2 + np.log(sigma * math.sqrt(2 * math.pi))).sum(axis=-1)
    if betas := {i: p for i, p in enumerate(priors) if isinstance(p, BetaPrior)}:
        ab, x = np.array([(p.passed, p.failed) for p in betas.values()]), take(logs, list(betas))
        terms = ab[:, 0] * x - ab.sum(axis=1) * xp.logaddexp(0, x) - log_beta(ab)
        result = result + terms.sum(axis=-1)
    return result


def log_draws(priors: Sequence[Any], size: int, rng: np.random.Generator) -> NDArray:
    """The logs of independent draws, as ``(draw, prior)``."""
    result = np.empty((size, len(priors)))
    for i, prior in enumerate(priors):
        if isinstance(prior, GammaPrior):
            result[:, i] = log_gamma_draws(np.full(size, prior.shape), rng) - math.log(prior.rate)
        elif isinstance(prior, BetaPrior):
            spared, struck = log_gamma_draws(
                np.tile([prior.passed, prior.failed], (size, 1)), rng
            ).T
            result[:, i] = np.minimum(spared - struck, 690)
        else:
            result[:, i] = rng.normal(math.log(prior.median), prior.sigma, size)
    return result


def log_sum(logs: Any, axis: int = 0, xp: Any = np) -> Any:
    """The log of a sum. SciPy's is slow on small arrays, and PyTensor's gradient wrong at a tie."""
    top = logs.max(axis=axis, keepdims=True)
    return top.squeeze(axis) + xp.log(xp.exp(logs - top).sum(axis=axis))
