"""All the priors of a model together: their density and their draws, for NumPy and PyTensor."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from shockbayes.hazards.family import Family, by_family, take
from shockbayes.numerics.logs import log_beta, log_gamma_draws
from shockbayes.priors.gamma import GammaPrior
from shockbayes.priors.lognormal import LogNormalPrior

Single = GammaPrior | LogNormalPrior
Wrap = Callable[[NDArray], Any]
"""Turns a prior's numbers into arrays of the module at hand."""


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

    @property
    def gammas(self) -> dict[str, GammaPrior] | None:
        """The rates' priors in order, if they are all independent gammas."""
        found = {n: p for n in self.names if isinstance(p := self.singles.get(n), GammaPrior)}
        return found if len(found) == len(self.names) else None

    @cached_property
    def free_shapes(self) -> NDArray:
        """Whether each rate has a shape that is not known."""
        return np.array([isinstance(self.shapes.get(name), Single) for name in self.names])

    @property
    def known_shapes(self) -> NDArray:
        """The shapes, with 1 for those that are free."""
        known = (self.shapes.get(name, 1.0) for name in self.names)
        return np.array([1.0 if isinstance(shape, Single) else shape for shape in known])

    @property
    def shape_priors(self) -> list[Single]:
        """Those of the free shapes."""
        return [p for name in self.names if isinstance(p := self.shapes.get(name), Single)]

    def columns(self, names: Iterable[str]) -> list[int]:
        """Where these rates stand."""
        position = {name: i for i, name in enumerate(self.names)}
        return [position[name] for name in names]

    def log_density(self, log_rate: NDArray, shape: NDArray) -> NDArray:
        """The density of the log rates and the logs of the free shapes."""
        free = np.log(shape[..., self.free_shapes])
        return self.log_rate_density(log_rate, shape) + log_density(self.shape_priors, free)

    def log_rate_density(
        self, log_rate: Any, shape: Any, xp: Any = np, wrap: Wrap = np.asarray
    ) -> Any:
        """The density of the log rates, given the shapes."""
        own = take(log_rate, self.columns(self.singles))
        result = log_density(list(self.singles.values()), own, xp, wrap)
        for part in self.shares:
            logs, log_slope = self.log_mean_rates(part, log_rate, shape, xp, wrap)
            logs = logs + wrap(np.log(part.shocks))
            total, weights = log_sum(logs, xp), np.array(part.weights)
            result = result + log_density([part.total], total, xp, wrap) + log_slope
            result = result + (wrap(weights) * (logs - total)).sum(axis=-1)
            result = result - wrap(np.array(log_beta(weights)))
        return result

    def log_mean_rates(
        self, part: Shares, log_rate: Any, shape: Any, xp: Any = np, wrap: Wrap = np.asarray
    ) -> tuple[Any, Any]:
        """The logs of what `part` stands on, and the log Jacobian of that map."""
        at, families = self._own(part)
        if not families:
            return take(log_rate, at), 0.0
        log_age = wrap(np.log(np.array(part.at)))
        z = take(shape, at) * (take(log_rate, at) + log_age)
        slope = take(shape, at) * by_family(families, "slope", z, xp)
        return by_family(families, "log_hazard", z, xp) - log_age, xp.log(slope).sum(axis=-1)

    def log_rates(
        self, part: Shares, logs: Any, shape: Any, xp: Any = np, wrap: Wrap = np.asarray
    ) -> Any:
        """The inverse of `log_mean_rates`, for the rates of `part` alone."""
        at, families = self._own(part)
        if not families:
            return logs
        log_age = wrap(np.log(np.array(part.at)))
        return by_family(families, "score", logs + log_age, xp) / take(shape, at) - log_age

    def draw(self, size: int, rng: np.random.Generator) -> tuple[NDArray, NDArray]:
        """Log rates and shapes, as ``(draw, rate_name)``."""
        shape = np.tile(self.known_shapes, (size, 1))
        shape[:, self.free_shapes] = np.exp(log_draws(self.shape_priors, size, rng))
        return self.draw_log_rates(shape, rng), shape

    def draw_log_rates(self, shape: NDArray, rng: np.random.Generator) -> NDArray:
        """Log rates for each row of shapes."""
        size, result = len(shape), np.empty(shape.shape)
        result[:, self.columns(self.singles)] = log_draws(list(self.singles.values()), size, rng)
        for part in self.shares:
            logs = log_gamma_draws(np.tile(part.weights, (size, 1)), rng)
            logs += log_draws([part.total], size, rng) - log_sum(logs, np) - np.log(part.shocks)
            result[:, self.columns(part.names)] = self.log_rates(part, logs, shape)
        return result

    def _own(self, part: Shares) -> tuple[list[int], list[Family]]:
        """Its columns; and their families, unless it stands on the rates themselves."""
        families = [self.families[i] for i in self.columns(part.names)]
        shaped = part.at is not None and any(family.has_shape for family in families)
        return self.columns(part.names), families * shaped


def log_density(priors: Sequence[Single], logs: Any, xp: Any = np, wrap: Wrap = np.asarray) -> Any:
    """The joint density of the logs of independent values, which are on the last axis."""
    result: Any = 0.0
    if gammas := {i: p for i, p in enumerate(priors) if isinstance(p, GammaPrior)}:
        a, b = np.array([(p.shape, p.rate) for p in gammas.values()]).T
        x = take(logs, list(gammas)) + wrap(np.log(b))
        result = (wrap(a) * x - xp.exp(x) - wrap(gammaln(a))).sum(axis=-1)
    if normals := {i: p for i, p in enumerate(priors) if isinstance(p, LogNormalPrior)}:
        median, sigma = np.array([(p.median, p.sigma) for p in normals.values()]).T
        z = (take(logs, list(normals)) - wrap(np.log(median))) / wrap(sigma)
        result = result - (z**2 / 2 + wrap(np.log(sigma * math.sqrt(2 * math.pi)))).sum(axis=-1)
    return result


def log_draws(priors: Sequence[Single], size: int, rng: np.random.Generator) -> NDArray:
    """The logs of independent draws, as ``(draw, prior)``."""
    result = np.empty((size, len(priors)))
    for i, prior in enumerate(priors):
        if isinstance(prior, GammaPrior):
            result[:, i] = log_gamma_draws(np.full(size, prior.shape), rng) - math.log(prior.rate)
        else:
            result[:, i] = rng.normal(math.log(prior.median), prior.sigma, size)
    return result


def log_sum(logs: Any, xp: Any) -> Any:
    """Over the last axis, which is kept. Its gradient is right at a tie too."""
    top = logs.max(axis=-1, keepdims=True)
    return top + xp.log(xp.exp(logs - top).sum(axis=-1, keepdims=True))
