"""The terms of a gamma mixture: multiplying them out, and summing them in doubles."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from itertools import product as combinations_of
from operator import floordiv
from typing import Any

import numpy as np
from flint import arb, fmpz_mpoly_ctx
from numpy.typing import NDArray

from shockbayes.errors import TooLargeError
from shockbayes.evidence.opinions import Opinion
from shockbayes.exact.factors import Block, exactly, too_many_terms
from shockbayes.numerics.precision import DOUBLE_BITS, as_fraction, ball, objects, precision

# For each term allowed in the result: the products of terms allowed in one step, and in all.
STEP, _WORK = 6, 80
_MOST_OPINION_TERMS = 5000

_EPSILON = math.ulp(1)
_SLIGHT = 1e-22  # terms below this share of the largest are kept only as a bound


@dataclass(frozen=True)
class Gammas:
    """One rate's gammas. Number ``j`` is ``Ga(shape + power[j], rate + tick * ticks[j])``."""

    shape: Fraction
    rate: Fraction
    tick: Fraction
    power: NDArray
    ticks: NDArray
    of_term: NDArray
    """Which of them each term of the mixture has."""
    opinions: tuple[Opinion, ...] = ()
    """Functions of this rate alone, which multiply every gamma."""

    def shapes(self) -> NDArray:
        """The shapes, as balls."""
        return self.power.astype(object) + ball(self.shape)

    def rates(self) -> NDArray:
        """The rates, as balls."""
        return self.ticks * ball(self.tick) + ball(self.rate)

    def integrals(self, power: int = 0, exposure: Fraction = Fraction(), tilts: Any = 0) -> NDArray:
        """The integral of each gamma's kernel, times ``θ ** power * exp(-θ * exposure)``.

        A column of `tilts` gives a row for each, which is added to the exposure.
        """
        powers, shapes = self.power.tolist(), self.shapes()
        rates = self.rates() + (tilts + ball(exposure))
        gammas: dict[int, NDArray] = {}
        total: Any = None
        for terms in combinations_of(*(opinion.terms() for opinion in self.opinions)):
            more = power + sum(k for _, k, _ in terms)
            if more not in gammas:
                gamma = {k: ball(self.shape + more + Fraction(k)).gamma() for k in set(powers)}
                gammas[more] = objects(gamma[k] for k in powers)
            if not terms:
                return gammas[more] * rates ** -(shapes + more)
            scale = (rates + sum(z for _, _, z in terms)) ** -(shapes + more)
            part = gammas[more] * scale * math.prod(c for c, _, _ in terms)
            total = part if total is None else total + part
        return total

    def listed(self) -> tuple[NDArray, NDArray, NDArray]:
        """Each gamma under each term of the opinions: its integral, shape and rate, as balls."""
        parts = list(combinations_of(*(opinion.terms() for opinion in self.opinions)))
        power, exposure = (objects(sum(term[i] for term in part) for part in parts) for i in (1, 2))
        shape, rate = np.add.outer(self.shapes(), power), np.add.outer(self.rates(), exposure)
        size = objects(math.prod(term[0] for term in part) for part in parts)
        return size * np.frompyfunc(arb.gamma, 1, 1)(shape) * rate**-shape, shape, rate

    def moments(self) -> tuple[NDArray, NDArray]:
        """The mean and the mean square of each gamma, as balls."""
        if self.opinions:
            total = self.integrals()
            return self.integrals(1) / total, self.integrals(2) / total
        mean = self.shapes() / self.rates()
        return mean, mean * (mean + 1 / self.rates())

    def collect(self, weights: NDArray) -> NDArray:
        """The total weight on each gamma."""
        totals = np.zeros(len(self.power), object)
        np.add.at(totals, self.of_term, weights)
        return totals


def expand(block: Block, max_terms: int) -> tuple[NDArray, list[Gammas]]:
    """The integer coefficient of each term, with like terms merged, and each rate's gammas."""
    if any(len(opinion.names) > 1 for opinion in block.opinions):
        raise TooLargeError(
            "opinions on total rates have no closed form.", remedy="Use method='auto'."
        )
    product, tick, unit = multiply_out(block, max_terms)
    size, monomials = len(block.names), product.monoms()

    def column(i: int) -> list[int]:
        return [int(m[i]) for m in monomials] if product.degrees()[i] else [0] * len(monomials)

    axes = []
    for i, (shape, rate) in enumerate(zip(block.shape, block.rate, strict=True)):
        distinct: dict[tuple[int, int], int] = {}
        pairs = zip(column(i), column(size + i), strict=True)
        of_term = np.array([distinct.setdefault(pair, len(distinct)) for pair in pairs])
        power, ticks = zip(*distinct, strict=True)
        opinions = tuple(o for o in block.opinions if o.names == block.names[i : i + 1])
        each = math.prod(map(len, opinions))
        if len(opinions) > 1 and each > _MOST_OPINION_TERMS:
            raise TooLargeError(
                "so many opinions on a rate have no closed form.", remedy="Use method='auto'."
            )
        if each * len(power) > max_terms:
            raise too_many_terms(max_terms, f"{each * len(power):,}")
        powers = np.array(power if unit == 1 else [float(k * unit) for k in power])
        axes.append(Gammas(shape, rate, tick, powers, objects(ticks), of_term, opinions))
    return objects(map(int, product.coeffs())), axes


def multiply_out(block: Block, max_terms: int) -> tuple[Any, Fraction, Fraction]:
    """The product of the factors; and the `tick` and `unit` of its variables.

    It is a polynomial in each ``θ ** unit`` and each ``exp(-θ * tick)``.
    """
    size, first = len(block.names), _first_terms(block)
    tick = _unit([*(time for _, time in block.factors), *(x for key in first for x in key[size:])])
    unit = _unit(k for key in first for k in key[:size])
    ring, units = fmpz_mpoly_ctx.get(("x", 2 * size)), [unit] * size + [tick] * size
    whole = {tuple(map(floordiv, key, units)): c for key, c in first.items()}
    product, work = ring.from_dict(whole), 0
    for (factor, time), repeats in block.factors.items():
        columns, ticks = [block.names.index(name) for name in factor.names], int(time / tick)
        terms = {}
        for coefficient, powers, multiples in factor.terms:
            exponents = [0] * (2 * size)
            for column, power, multiple in zip(columns, powers, multiples, strict=True):
                exponents[column], exponents[size + column] = power // unit, multiple * ticks
            terms[tuple(exponents)] = coefficient
        polynomial = ring.from_dict(terms)
        while repeats:
            # The highest power that is sure to fit in one step. Its coefficients grow with it.
            power = repeats
            while power > 1 and len(product) * _size(len(terms), power) > max_terms:
                power //= 2
            step = len(product) * _size(len(terms), power)
            work, repeats = work + step, repeats - power
            if step > STEP * max_terms or work > _WORK * max_terms:
                raise _refusal(block, max_terms)
            product *= polynomial**power
            if len(product) > max_terms:
                raise _refusal(block, max_terms)
    return product, tick, unit


def log_scale(block: Block) -> int:
    """The log of what a mixed prior's coefficients are multiplied by, to make them whole."""
    return 60 - math.floor(block.mixed.log_weight.min()) if block.mixed else 0


def _first_terms(block: Block) -> dict[tuple[Fraction, ...], int]:
    """The coefficients of a mixed prior by their powers and exposures; or else the number 1."""
    if not (mixed := block.mixed):
        return {(Fraction(),) * 2 * len(block.names): 1}

    @cache
    def log_height(shape: float, rate: float) -> Any:
        return ball(exactly(shape)) * ball(exactly(rate)).log() - ball(exactly(shape)).lgamma()

    rows, decimal = np.hstack([mixed.shapes, mixed.rates]), cache(exactly)
    least, size, terms = rows.min(axis=0).tolist(), len(block.names), Counter[Any]()
    with precision(192):
        offset: Any = log_scale(block) - sum(map(log_height, least[:size], least[size:]))
        for weight, row in zip(mixed.weights.tolist(), rows.tolist(), strict=True):
            height = sum(map(log_height, row[:size], row[size:]), offset).exp()
            key = tuple(decimal(x) - decimal(low) for x, low in zip(row, least, strict=True))
            terms[key] += round(as_fraction(height * weight))
    return terms


def _unit(values: Iterable[Fraction]) -> Fraction:
    return Fraction(1, math.lcm(*(value.denominator for value in values)))


def _size(terms: int, power: int) -> int:
    """The most terms in a power of a sum; more where its coefficients outgrow a few words."""
    return math.comb(power + terms - 1, power) * (1 + power // 2000)


def _refusal(block: Block, max_terms: int) -> TooLargeError:
    unmerged = sum(math.log(_size(len(f.terms), n)) for (f, _), n in block.factors.items())
    merged = sum(
        math.log(k + 1) + log_count for k, _, _, log_count in map(block.reach, block.names)
    )
    return too_many_terms(max_terms, f"up to 1e{math.ceil(min(unmerged, merged) / math.log(10))}")


def log_sizes(coefficients: NDArray, axes: Sequence[Gammas]) -> tuple[NDArray, NDArray, Fraction]:
    """Each term's log size less an offset, the size of what was added up for it, and the offset."""
    logs = np.array([math.log(abs(c)) for c in coefficients])
    spread, offset = logs.copy(), Fraction()
    with precision(2 * DOUBLE_BITS):
        for axis in axes:
            integrals = [integral.log() for integral in axis.integrals()]
            offset += as_fraction(middle := integrals[len(integrals) // 2].mid())
            relative = np.array([float(x - middle) for x in integrals])[axis.of_term]
            logs, spread = logs + relative, spread + abs(relative)
    return logs, spread, offset


class MixtureInDoubles:
    """The moments, with their relative `error`, which is infinite if no digit is left."""

    def __init__(self, coefficients: NDArray, axes: Sequence[Gammas]) -> None:
        logs, spread, offset = log_sizes(coefficients, axes)
        with precision(2 * DOUBLE_BITS):
            self.gammas = [(a.shapes().astype(float), a.rates().astype(float)) for a in axes]
        sizes = np.exp(logs - logs.max())
        kept = sizes > _SLIGHT
        signed = np.where(coefficients > 0, sizes, -sizes)[kept]
        total = math.fsum(signed) or _SLIGHT
        self.weights, self.of_term = signed / total, [axis.of_term[kept] for axis in axes]
        self._doubt = abs(self.weights) * _EPSILON * (spread[kept] + 8 * len(axes))
        self._dropped = (~kept).sum() * _SLIGHT / abs(total)
        self.log_integral = offset + Fraction(logs.max()) + Fraction(math.log(abs(total)))

        pairs = list(zip(self.gammas, self.of_term, strict=True))
        means = np.array([(a / b)[at] for (a, b), at in pairs])
        variances = np.array([(a / b / b)[at] for (a, b), at in pairs])
        self.mean = means @ self.weights
        centred = means - self.mean[:, None]
        self.cov = (centred * self.weights) @ centred.T + np.diag(variances @ self.weights)
        errors = [self._doubt.sum() + self._dropped]
        for (a, b), mean, square in zip(self.gammas, means, centred**2 + variances, strict=True):
            for values, most in [(mean, (a / b).max()), (square, (a * (a + 1) / b / b).max())]:
                errors.append(
                    (self._doubt @ values + self._dropped * most) / abs(self.weights @ values)
                )
        self.error = float(errors[0] + max(errors[1:])) if errors[0] < 0.1 else math.inf

    def expect(self, powers: Sequence[int], exposures: Sequence[Fraction]) -> Any:
        """``E Π θ ** power * exp(-θ * exposure)``, as a ball."""
        if self.error == math.inf:
            return arb(0, 1e300)
        values, top, steepest = np.ones(len(self.weights)), 0.0, 0.0
        for (a, b), at, k, z in zip(self.gammas, self.of_term, powers, exposures, strict=True):
            logs = sum(np.log((a + i) / (b + float(z))) for i in range(k)) - a * np.log1p(
                float(z) / b
            )
            values *= np.exp(logs - logs.max())[at]
            top, steepest = top + logs.max(), steepest + abs(logs[at]).max()
        value = self.weights @ values
        rounding = (abs(self.weights) @ values) * _EPSILON * (4 * steepest + 32)
        radius = self._doubt @ values + self._doubt.sum() * abs(value) + self._dropped + rounding
        return arb(value, radius + 1e-300) * arb(top).exp()
