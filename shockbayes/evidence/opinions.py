"""What experts add to gamma priors: a positive function of one rate, or of a sum of rates."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
from flint import arb
from numpy.typing import NDArray
from scipy.interpolate import make_interp_spline
from scipy.special import exprel, logsumexp

from shockbayes.numerics.logs import log_gamma_integral
from shockbayes.priors import GammaPrior

_VALUES_AT_ONCE = 2**20
_SPLINE_STEP = 0.01


@dataclass(frozen=True, eq=False)
class Opinion:
    """``Σ weight * x ** power * exp(-x * exposure)``, where x is the sum of the rates `names`.

    A term with a `width` is averaged over exposures from `exposure` to ``exposure + width``. If
    the terms are the nodes of a quadrature rule, `coarser` is the same function by another rule.
    """

    names: tuple[str, ...]
    log_weight: NDArray
    power: NDArray
    exposure: NDArray
    width: NDArray
    coarser: "Opinion | None" = None

    def __len__(self) -> int:
        return len(self.log_weight)

    def log(self, u: NDArray) -> NDArray:
        """The function's log at ``x = exp(u)``."""
        flat = np.minimum(np.ravel(u), 300)
        if flat.size > 10_000 and (knots := np.ptp(flat) / _SPLINE_STEP + 8) < flat.size / 4:
            at = np.linspace(flat.min() - 0.1, flat.max() + 0.1, int(knots))
            return make_interp_spline(at, self._log(at), 7)(flat).reshape(np.shape(u))
        return self._log(flat).reshape(np.shape(u))

    def log_likelihood(self, log_rate: NDArray) -> NDArray:
        """Its log at points, whose last axis holds the logs of its own rates."""
        return self.log(np.maximum(np.logaddexp.reduce(log_rate, axis=-1), -1e6))

    def on_grid(self, nodes: Sequence[NDArray]) -> NDArray:
        """Its log on a tensor grid of the log rates."""
        return self.log(reduce(np.logaddexp.outer, nodes))

    def error(self, x: NDArray) -> float:
        """The largest relative error of its rule at these values."""
        if self.coarser is None:
            return 0.0
        return float(abs(self.log(np.log(x)) - self.coarser.log(np.log(x))).max())

    @cached_property
    def pull(self) -> float:
        """An exposure z such that ``exp(x * z)`` times the function never falls."""
        if not (ends := self.exposure + self.width).any():
            return 0.0
        u = np.arange(-math.log(ends.max()) - 12, 12 - math.log(ends[ends > 0].min()), 0.1)
        return 1.1 * max(0.0, float((-np.diff(self._log(u)) / np.diff(np.exp(u))).max()))

    def terms(self) -> list[tuple[Any, int, Any]]:
        """As a signed sum with whole powers: each coefficient, power and exposure, in balls."""
        terms = []
        columns = self.log_weight, self.power, self.exposure, self.width
        for log_weight, power, exposure, width in zip(*(c.tolist() for c in columns), strict=True):
            weight, k, z = arb(log_weight).exp(), int(power), arb(exposure)
            if width:
                terms += [(weight / width, k - 1, z), (-weight / width, k - 1, z + width)]
            else:
                terms.append((weight, k, z))
        return terms

    def _log(self, u: NDArray) -> NDArray:
        parts = []
        for part in np.array_split(u[:, None], 1 + u.size * len(self) // _VALUES_AT_ONCE):
            x = np.exp(part)
            logs = self.log_weight + self.power * part - x * self.exposure
            if self.width.any():
                logs += np.log(exprel(-x * self.width))
            parts.append(logsumexp(logs, axis=1) if len(part) else np.empty(0))
        return np.concatenate(parts)


def exponentials(
    names: tuple[str, ...],
    log_weight: NDArray,
    exposure: NDArray,
    power: float = 0,
    coarser: Opinion | None = None,
) -> Opinion:
    """An opinion whose terms have one power, and no width."""
    return Opinion(
        names, log_weight, np.full(len(exposure), float(power)), exposure, 0 * exposure, coarser
    )


def absorb(
    priors: Mapping[str, Any], opinions: Iterable[Opinion]
) -> tuple[dict[str, Any], list[Opinion], float]:
    """The priors with their gamma kernels in them, the other opinions, and a constant's log."""
    priors, others, constant = dict(priors), [], 0.0
    for opinion in opinions:
        old = priors.get(name := opinion.names[0])
        kernel = len(opinion.names) == len(opinion) == 1 and not opinion.width.any()
        if kernel and isinstance(old, GammaPrior):
            new = GammaPrior(old.shape + opinion.power[0], old.rate + opinion.exposure[0])
            constant += opinion.log_weight[0] + log_gamma_integral(new.shape, new.rate)
            constant -= log_gamma_integral(old.shape, old.rate)
            priors[name] = new
        else:
            others.append(opinion)
    return priors, others, float(constant)
