"""The posterior of one block of coupled rates, as a signed mixture of gamma products."""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
from flint import arb, arb_mat
from numpy.typing import NDArray

from shockbayes.exact.closed_form.terms import MixtureInDoubles, expand, log_scale
from shockbayes.exact.factors import Block
from shockbayes.numerics.distributions import Marginal
from shockbayes.numerics.precision import (
    DOUBLE_BITS,
    as_fraction,
    ball,
    objects,
    refine,
    settled,
    working_bits,
)

_FEW_TERMS = 5000  # up to here, balls cost too little for doubles to be worth a try
_DOUBLES_ERROR = 1e-11
_MILD_CANCELLATION = 100


class Mixture:
    """Integrates a block term by term.

    A term ``θ ** k * exp(-θ * x)`` turns ``Ga(a, b)`` into ``Ga(a + k, b + x)``, with the weight
    ``Γ(a + k) / (b + x) ** (a + k)``. Coefficients and exposures are exact. `terms` that
    are given, as from `expand`, are summed in balls.
    """

    method = "closed form"

    def __init__(self, block: Block, max_terms: int, terms: tuple | None = None) -> None:
        self.block, self.names = block, block.names
        self._coefficients, self._axes = terms or expand(block, max_terms)
        self._cache: dict[Any, Any] = {}

        large = len(self) > _FEW_TERMS and not (block.opinions or terms)
        self._doubles = MixtureInDoubles(self._coefficients, self._axes) if large else None
        if self._doubles and self._doubles.error < _DOUBLES_ERROR:
            self.log_integral, self.error = self._doubles.log_integral, self._doubles.error
            self.mean, self.cov = self._doubles.mean, self._doubles.cov
        else:
            log_integral, mean, cov = refine(self._moments, _moments_settled)
            self.log_integral, self.error = as_fraction(log_integral), 0.0
            self.mean, self.cov = mean.astype(float), cov.astype(float)
        self.log_integral -= log_scale(block)

    def __len__(self) -> int:
        return len(self._coefficients)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_cache": {}}  # balls do not pickle

    def expect(self, powers: Sequence[int], exposures: Sequence[Fraction]) -> Any:
        """``E Π θ ** power * exp(-θ * exposure)``, as a ball at the working precision."""
        if self._doubles and working_bits() <= DOUBLE_BITS:
            return self._doubles.expect(powers, exposures)
        return self._weights(powers, exposures).sum() / self._collected()[0]

    def marginal(self, name: str) -> Marginal:
        """One rate's distribution."""
        i = self.names.index(name)
        centre = self.mean[i]
        width = min(1, math.sqrt(self.cov[i, i]) / centre)
        return Marginal(partial(self._log_density, i), centre, width, self.block.modes(name))

    def count_terms(self) -> int:
        """How many `terms` there are."""
        return len(self) * math.prod(len(opinion.terms()) for opinion in self.block.opinions)

    def terms(self) -> tuple[NDArray, NDArray, NDArray]:
        """The weights, each to a double's precision; the shapes and rates, as ``(term, rate)``."""

        def in_balls() -> tuple[NDArray, NDArray]:
            weights, rows = self._coefficients, np.arange(len(self))
            gammas = np.empty((2, len(self), 0))
            for axis in self._axes:
                integrals, *own = axis.listed()
                at, each = axis.of_term[rows], integrals.shape[1]
                weights, rows = (weights[:, None] * integrals[at]).ravel(), rows.repeat(each)
                column = np.array(own).astype(float)[:, at].reshape(2, -1, 1)
                gammas = np.concatenate([gammas.repeat(each, axis=1), column], axis=2)
            return weights / weights.sum(), gammas

        weights, (shapes, rates) = refine(in_balls, lambda found: all(map(settled, found[0])))
        return weights.astype(float), shapes, rates

    def _weights(self, powers: Sequence[int], exposures: Sequence[Fraction]) -> NDArray:
        weights = self._coefficients
        for axis, power, exposure in zip(self._axes, powers, exposures, strict=True):
            weights = weights * axis.integrals(power, exposure)[axis.of_term]
        return weights

    def _collected(self, weights: NDArray | None = None) -> tuple[Any, list[NDArray]]:
        """The sum of the weights, and each rate's normalised weight on each of its gammas."""
        if working_bits() not in self._cache:
            if weights is None:
                weights = self._weights([0] * len(self.names), [Fraction()] * len(self.names))
            total = weights.sum()
            self._cache[working_bits()] = (
                total,
                [axis.collect(weights) / total for axis in self._axes],
            )
        return self._cache[working_bits()]

    def _moments(self) -> tuple[Any, NDArray, NDArray]:
        size = len(self.names)
        weights = self._weights([0] * size, [Fraction()] * size)
        total, collected = self._collected(weights)
        means, squares = zip(*(axis.moments() for axis in self._axes), strict=True)
        mean = objects(w.dot(m) for w, m in zip(collected, means, strict=True))
        second = np.empty((size, size), object)
        for i, axis in enumerate(self._axes):
            second[i, i] = collected[i].dot(squares[i])
            tilted = weights * means[i][axis.of_term] if i else weights
            for j in range(i):
                second[i, j] = second[j, i] = self._axes[j].collect(tilted).dot(means[j]) / total
        return abs(total).log(), mean, second - np.outer(mean, mean)

    def _log_density(self, i: int, u: NDArray) -> NDArray:
        """The log density of ``u = log(θ / mean)``, up to a constant."""
        axis, centre = self._axes[i], self.mean[i]
        if ("doubles", i) not in self._cache:
            self._cache["doubles", i] = refine(
                partial(self._in_doubles, i), lambda r: r is not None
            )
        sign, log_size, exposure, offset = self._cache["doubles", i]
        result = np.empty(len(u))
        for at, point in enumerate(u):
            logs = log_size + axis.power * point - exposure * math.expm1(point)
            terms = np.exp(logs - logs.max())
            total = sign @ terms
            if total * _MILD_CANCELLATION > terms.sum():
                result[at] = logs.max() + math.log(total)
            else:
                exact = partial(self._log_sum, i, point, offset)
                result[at] = float(refine(exact, lambda v: v.rad() < 1e-15))
        result += sum(opinion.log(u + math.log(centre)) for opinion in axis.opinions)
        return result + float(axis.shape) * u - float(axis.rate) * centre * np.expm1(u)

    def _kernel_weights(self, i: int) -> NDArray:
        """The coefficients of ``θ ** power * exp(-θ * tick * ticks)`` in a rate's density."""
        return self._collected()[1][i] / self._axes[i].integrals()

    def _in_doubles(self, i: int) -> tuple[NDArray, NDArray, NDArray, float] | None:
        """The signs and log sizes of those terms at the mean, if this precision settles them."""
        axis, centre = self._axes[i], arb(self.mean[i])
        weights = self._kernel_weights(i)
        exposure = axis.ticks * (ball(axis.tick) * centre)
        # A weight can be exactly zero, which no precision will show to full relative accuracy.
        zero = np.array([w.contains(0) for w in weights])
        doubtful = zip(self._collected()[1][i], weights, strict=True)
        if not all(w.rel_accuracy_bits() >= 60 or settled(share) for share, w in doubtful):
            return None
        logs = objects(abs(w).log() for w in weights[~zero])
        logs += axis.power[~zero].astype(object) * centre.log() - exposure[~zero]
        offset = max(map(float, logs))
        log_size = np.full(len(weights), -np.inf)
        log_size[~zero] = (logs - offset).astype(float)
        return np.where(weights > 0, 1.0, -1.0), log_size, exposure.astype(float), offset

    def _log_sum(self, i: int, u: float, offset: float) -> Any:
        """The log of the sum of those terms, less `offset`, at the working precision."""
        axis = self._axes[i]
        if (key := ("matrix", i, working_bits())) not in self._cache:
            ticks, row = np.unique(axis.ticks, return_inverse=True)
            powers, column = np.unique(axis.power, return_inverse=True)
            matrix = np.zeros((len(ticks), len(powers)), object)
            np.add.at(matrix, (row, column), self._kernel_weights(i))
            self._cache[key] = ticks * -ball(axis.tick), arb_mat(matrix.tolist()), powers.tolist()
        exposures, matrix, powers = self._cache[key]
        rate = arb(u).exp() * self.mean[i]
        decays = arb_mat([[(exposure * rate).exp() for exposure in exposures]])
        total = decays * matrix * arb_mat([[rate**power] for power in powers])
        return abs(total[0, 0]).log() - offset


def _moments_settled(moments: tuple[Any, NDArray, NDArray]) -> bool:
    evidence, mean, cov = moments
    pairs = combinations(range(len(mean)), 2)
    return (
        evidence.rad() < 1e-18
        and all(map(settled, [*mean, *cov.diagonal()]))
        and all(cov[i, j].rad() < 1e-18 * (cov[i, i] * cov[j, j]).sqrt() for i, j in pairs)
    )
