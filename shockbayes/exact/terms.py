"""Multiplying out a block's factors into the terms of a gamma mixture."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from flint import fmpz_mpoly_ctx
from numpy.typing import NDArray

from shockbayes.errors import TooLargeError
from shockbayes.exact.factors import Block, too_many_terms
from shockbayes.exact.precision import ball, objects

# For each term allowed in the result: the products of terms allowed in one step, and in all.
_STEP, _WORK = 6, 80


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

    def shapes(self) -> NDArray:
        """The shapes, as balls."""
        return self.power.astype(object) + ball(self.shape)

    def rates(self) -> NDArray:
        """The rates, as balls."""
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


def expand(block: Block, max_terms: int) -> tuple[NDArray, list[Gammas]]:
    """The integer coefficient of each term, with like terms merged, and each rate's gammas."""
    product, tick = multiply_out(block, max_terms)
    size, monomials = len(block.names), product.monoms()

    def column(i: int) -> list[int]:
        return [int(m[i]) for m in monomials] if product.degrees()[i] else [0] * len(monomials)

    axes = []
    for i, (shape, rate) in enumerate(zip(block.shape, block.rate, strict=True)):
        distinct: dict[tuple[int, int], int] = {}
        pairs = zip(column(i), column(size + i), strict=True)
        of_term = np.array([distinct.setdefault(pair, len(distinct)) for pair in pairs])
        power, ticks = zip(*distinct, strict=True)
        axes.append(Gammas(shape, rate, tick, np.array(power), objects(ticks), of_term))
    return objects(map(int, product.coeffs())), axes


def multiply_out(block: Block, max_terms: int) -> tuple[Any, Fraction]:
    """The product of the factors, as a polynomial in each rate θ and each ``exp(-θ * tick)``."""
    size = len(block.names)
    tick = Fraction(1, math.lcm(*(time.denominator for _, time in block.factors)))
    ring = fmpz_mpoly_ctx.get(("x", 2 * size))
    product, work = ring.constant(1), 0
    for (factor, time), repeats in block.factors.items():
        columns, ticks = [block.names.index(name) for name in factor.names], int(time / tick)
        terms = {}
        for coefficient, powers, multiples in factor.terms:
            exponents = [0] * (2 * size)
            for column, power, multiple in zip(columns, powers, multiples, strict=True):
                exponents[column], exponents[size + column] = power, multiple * ticks
            terms[tuple(exponents)] = coefficient
        polynomial = ring.from_dict(terms)
        while repeats:
            # The highest power that is sure to fit in one step. Its coefficients grow with it.
            power = repeats
            while power > 1 and len(product) * _size(len(terms), power) > max_terms:
                power //= 2
            step = len(product) * _size(len(terms), power)
            work, repeats = work + step, repeats - power
            if step > _STEP * max_terms or work > _WORK * max_terms:
                raise _refusal(block, max_terms)
            product *= polynomial**power
            if len(product) > max_terms:
                raise _refusal(block, max_terms)
    return product, tick


def _size(terms: int, power: int) -> int:
    """The most terms in a power of a sum; more where its coefficients outgrow a few words."""
    return math.comb(power + terms - 1, power) * (1 + power // 2000)


def _refusal(block: Block, max_terms: int) -> TooLargeError:
    unmerged = sum(math.log(_size(len(f.terms), n)) for (f, _), n in block.factors.items())
    merged = sum(
        math.log(k + 1) + log_count for k, _, _, log_count in map(block.reach, block.names)
    )
    return too_many_terms(max_terms, f"up to 1e{math.ceil(min(unmerged, merged) / math.log(10))}")
