"""The posterior of one block of coupled rates, as a signed mixture of gamma products."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
from flint import arb, arb_mat, arb_poly, ctx, fmpz_mpoly_ctx
from numpy.typing import NDArray

from shockbayes.exact.factors import Likelihood, exactly, too_many_terms
from shockbayes.exact.marginal import Marginal
from shockbayes.exact.precision import ball, objects, refine, settled
from shockbayes.priors import GammaPrior

_WORK_PER_TERM = 200  # products of terms allowed on the way to a mixture, for each term allowed
_MILD_CANCELLATION = 100


@dataclass(frozen=True)
class _Axis:
    """One rate's gammas. Number ``j`` is ``Ga(shape + power[j], rate + tick * ticks[j])``."""

    shape: Fraction
    rate: Fraction
    tick: Fraction
    power: NDArray
    ticks: NDArray
    of_term: NDArray
    """Which of them each term of the mixture has."""

    def shapes(self) -> NDArray:
        return self.power.astype(object) + ball(self.shape)

    def rates(self) -> NDArray:
        return self.ticks * ball(self.tick) + ball(self.rate)

    def integrals(self, power: int = 0, exposure: Fraction = Fraction()) -> NDArray:
        """The integral of each gamma's kernel, times ``θ ** power * exp(-θ * exposure)``."""
        gamma = {k: ball(self.shape + power + k).gamma() for k in set(self.power.tolist())}
        scale = (self.rates() + ball(exposure)) ** -(self.shapes() + power)
        return objects(gamma[k] for k in self.power.tolist()) * scale

    def collect(self, weights: NDArray) -> NDArray:
        """The total weight on each gamma."""
        totals = np.zeros(len(self.power), object)
        np.add.at(totals, self.of_term, weights)
        return totals


class Mixture:
    """Multiplies out the block's factors, merging like terms, and integrates term by term.

    A term ``θ ** k * exp(-θ * x)`` turns ``Ga(a, b)`` into ``Ga(a + k, b + x)``, with the weight
    ``Γ(a + k) / Γ(a) * b ** a / (b + x) ** (a + k)``. Coefficients and exposures are exact.
    """

    def __init__(
        self, priors: dict[str, GammaPrior], likelihood: Likelihood, max_terms: int
    ) -> None:
        self.names = tuple(priors)
        self._priors = [(exactly(p.shape), exactly(p.rate)) for p in priors.values()]
        product, tick = _expand(self.names, likelihood, max_terms)
        self._coefficients = objects(map(int, product.coeffs()))
        exponents = [list(map(int, column)) for column in zip(*product.monoms(), strict=True)]
        self._axes = []
        for i, (name, (shape, rate)) in enumerate(zip(self.names, self._priors, strict=True)):
            distinct: dict[tuple[int, int], int] = {}
            pairs = zip(exponents[i], exponents[len(self.names) + i], strict=True)
            of_term = np.array([distinct.setdefault(pair, len(distinct)) for pair in pairs])
            power, ticks = zip(*distinct, strict=True)
            shape, rate = shape + likelihood.count[name], rate + likelihood.exposure.get(name, 0)
            self._axes.append(_Axis(shape, rate, tick, np.array(power), objects(ticks), of_term))
        self._cache: dict[Any, Any] = {}

        evidence, mean, cov = refine(self._moments, _moments_settled)
        self.log_evidence = float(evidence)
        self.mean, self.cov = mean.astype(float), cov.astype(float)

    def __len__(self) -> int:
        return len(self._coefficients)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_cache": {}}  # balls do not pickle

    def expect(self, powers: Sequence[int], exposures: Sequence[Fraction]) -> Any:
        """``E Π θ ** power * exp(-θ * exposure)``, as a ball at the working precision."""
        return self._weights(powers, exposures).sum() / self._collected()[0]

    def marginal(self, name: str) -> Marginal:
        """One rate's distribution."""
        i = self.names.index(name)
        axis, centre = self._axes[i], self.mean[i]
        # A factor 1 - exp(-θt) pulls like at most one more power of θ, and a product of n of
        # them has more than n terms. So every mode lies between these two.
        lowest = axis.shape / (axis.rate + axis.tick * axis.ticks.max())
        highest = (axis.shape + int(axis.power.max()) + len(axis.power)) / axis.rate
        modes = math.log(lowest / centre), math.log(highest / centre)
        width = min(1, math.sqrt(self.cov[i, i]) / centre)
        return Marginal(partial(self._log_density, i), centre, width, modes)

    def _weights(self, powers: Sequence[int], exposures: Sequence[Fraction]) -> NDArray:
        weights = self._coefficients
        for axis, power, exposure in zip(self._axes, powers, exposures, strict=True):
            weights = weights * axis.integrals(power, exposure)[axis.of_term]
        return weights

    def _collected(self, weights: NDArray | None = None) -> tuple[Any, list[NDArray]]:
        """The sum of the weights, and each rate's normalised weight on each of its gammas."""
        if ctx.prec not in self._cache:
            if weights is None:
                weights = self._weights([0] * len(self.names), [Fraction()] * len(self.names))
            total = weights.sum()
            self._cache[ctx.prec] = total, [axis.collect(weights) / total for axis in self._axes]
        return self._cache[ctx.prec]

    def _moments(self) -> tuple[Any, NDArray, NDArray]:
        size = len(self.names)
        weights = self._weights([0] * size, [Fraction()] * size)
        total, collected = self._collected(weights)
        means = [axis.shapes() / axis.rates() for axis in self._axes]
        mean = objects(w.dot(m) for w, m in zip(collected, means, strict=True))
        second = np.empty((size, size), object)
        for i, axis in enumerate(self._axes):
            second[i, i] = collected[i].dot(means[i] * (means[i] + 1 / axis.rates()))
            tilted = weights * means[i][axis.of_term] if i else weights
            for j in range(i):
                second[i, j] = second[j, i] = self._axes[j].collect(tilted).dot(means[j]) / total
        constant = sum(ball(a) * ball(b).log() - ball(a).lgamma() for a, b in self._priors)
        return abs(total).log() + constant, mean, second - np.outer(mean, mean)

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
                exact = refine(partial(self._log_sum, i, point), lambda v: v.rad() < 1e-15)
                result[at] = float(exact - offset)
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

    def _log_sum(self, i: int, u: float) -> Any:
        """The log of the sum of those terms, at the working precision."""
        axis = self._axes[i]
        if (key := ("matrix", i, ctx.prec)) not in self._cache:
            ticks, row = np.unique(axis.ticks, return_inverse=True)
            matrix = np.zeros((len(ticks), axis.power.max() + 1), object)
            matrix[row, axis.power] = self._kernel_weights(i)
            self._cache[key] = ticks * -ball(axis.tick), arb_mat(matrix.tolist())
        exposures, matrix = self._cache[key]
        rate = arb(u).exp() * self.mean[i]
        decays = arb_mat([[(exposure * rate).exp() for exposure in exposures]])
        return arb_poly((decays * matrix).entries())(rate).log()


def _moments_settled(moments: tuple[Any, NDArray, NDArray]) -> bool:
    evidence, mean, cov = moments
    pairs = combinations(range(len(mean)), 2)
    return (
        evidence.rad() < 1e-18
        and all(map(settled, [*mean, *cov.diagonal()]))
        and all(cov[i, j].rad() < 1e-18 * (cov[i, i] * cov[j, j]).sqrt() for i, j in pairs)
    )


def _expand(names: Sequence[str], likelihood: Likelihood, max_terms: int) -> tuple[Any, Fraction]:
    """The product of the block's factors, in each rate θ and each ``exp(-θ * tick)``."""
    factors = {key: n for key, n in likelihood.factors.items() if key[0].names[0] in names}
    tick = Fraction(1, math.lcm(*(time.denominator for _, time in factors)))
    ring = fmpz_mpoly_ctx.get(("x", 2 * len(names)))
    product, work = ring.constant(1), 0
    for (factor, time), repeats in factors.items():
        columns, ticks = [names.index(name) for name in factor.names], int(time / tick)
        terms = {}
        for coefficient, powers, multiples in factor.terms:
            exponents = [0] * (2 * len(names))
            for column, power, multiple in zip(columns, powers, multiples, strict=True):
                exponents[column], exponents[len(names) + column] = power, multiple * ticks
            terms[tuple(exponents)] = coefficient
        polynomial = ring.from_dict(terms)
        for _ in range(repeats):
            step = len(product) * len(polynomial)
            work += step
            if step > 10 * max_terms or work > _WORK_PER_TERM * max_terms:
                raise too_many_terms(max_terms)
            product *= polynomial
            if len(product) > max_terms:
                raise too_many_terms(max_terms)
    return product, tick
