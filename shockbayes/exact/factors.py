"""A likelihood with exponential shocks, as a product of small integer polynomials.

With ``S = exp(-rate * t)``, ``F = 1 - S`` and ``f = rate * S``, a circuit is a polynomial in the
rates and their S. Its factors show which rates a record really couples.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Container, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from operator import add
from typing import Any, Protocol

import numpy as np
from flint import arb, fmpz_mpoly_ctx
from numpy.typing import NDArray
from scipy.cluster.hierarchy import DisjointSet

from shockbayes.circuits.circuit import Circuit
from shockbayes.circuits.program import stretches
from shockbayes.errors import Message, Option, TooLargeError
from shockbayes.evidence.base import Evidence
from shockbayes.evidence.gamma_terms import GammaTerms
from shockbayes.evidence.opinions import Opinion
from shockbayes.exact.ties import Tie
from shockbayes.numerics.distributions import Marginal
from shockbayes.priors import GammaPrior
from shockbayes.systems.diagram import FALSE

_LARGEST_TO_FACTOR = 5000
_LARGEST_POSITIVE = 200_000

Admit = Callable[[Sequence[str], int, int], None]
"""Takes a factor's rates, its number of terms and how often it occurs, and may refuse it."""


def too_many_terms(max_terms: int, foreseen: str = "") -> TooLargeError:
    """The error for a closed form past the limit."""
    return TooLargeError(
        f"the closed form needs {foreseen or 'more'} mixture terms, against a limit of "
        f"{max_terms:,}.",
        remedy=Message(
            "Sample the model with fit(), which has no such limit; or use fewer records or shared "
            "rates; or raise ",
            Option("max_terms"),
            ".",
        ),
    )


def exactly(time: float) -> Fraction:
    """A time as its shortest decimal, so that 0.1 + 0.2 and 0.3 are one exposure."""
    return Fraction(repr(float(time)))


@dataclass(frozen=True)
class Factor:
    """``Σ coefficient Π rate ** power * exp(-rate * multiple * time)``, over the named rates."""

    names: tuple[str, ...]
    terms: tuple[tuple[int, tuple[int, ...], tuple[int, ...]], ...]
    """Each term's coefficient, powers and multiples."""

    def __hash__(self) -> int:  # taken once a record, so it must not read every term
        return hash((self.names, len(self.terms), self.terms[:8]))

    @cached_property
    def degrees(self) -> list[list[int]]:
        """Each rate's highest power and highest multiple."""
        return np.max([term[1:] for term in self.terms], axis=0).T.tolist()

    @cached_property
    def positive_terms(self) -> tuple[tuple[int, tuple[tuple[int, int, int], ...]], ...]:
        """The factor's size as a sum that cannot cancel: each rate's powers of θ, S and F.

        Every term is raised to one degree in each rate by ``1 = S + F``. A circuit is such a sum
        to begin with, though one of its factors may need a higher degree to show it.
        """
        for extra in (0, 1, 2, 4, 8, 16, 32):
            terms = Counter(
                {tuple(zip(k, m, [0] * len(k), strict=True)): c for c, k, m in self.terms}
            )
            for r, (_, degree) in enumerate(self.degrees):
                raised: Counter[tuple[tuple[int, int, int], ...]] = Counter()
                for key, coefficient in terms.items():
                    k, m, _ = key[r]
                    gap = degree - m + (extra if degree > 1 else 0)
                    for j in range(gap + 1):
                        new = (*key[:r], (k, m + gap - j, j), *key[r + 1 :])
                        raised[new] += coefficient * math.comb(gap, j)
                terms = Counter({key: c for key, c in raised.items() if c})
                if len(terms) > _LARGEST_POSITIVE:
                    break
            else:
                if len({c > 0 for c in terms.values()}) == 1:
                    return tuple((abs(c), key) for key, c in terms.items())
        raise TooLargeError(
            "a record is too intricate to evaluate without its circuit.", remedy="Use fit()."
        )


def log_basis(powers: NDArray, log_rate: NDArray, time: NDArray) -> NDArray:
    """``log θ**k S**i F**j`` as ``(time, basis, rate)``, for `powers` of ``(basis, 3)``."""
    with np.errstate(divide="ignore"):  # a factor without S has time zero
        log_cumulative_hazard = np.clip(np.log(time)[:, None] + log_rate, -1e300, 600)
    hazard = np.exp(log_cumulative_hazard)
    log_occurred = np.where(
        hazard < 1e-20, log_cumulative_hazard, np.log(-np.expm1(-np.maximum(hazard, 1e-20)))
    )
    return powers @ np.stack(
        [np.broadcast_to(log_rate, hazard.shape), -hazard, log_occurred], axis=1
    )


@dataclass(frozen=True)
class Block:
    """``Π θ ** (shape - 1) * exp(-θ * rate)`` over some coupled rates, times the rest.

    It is their posterior density up to a constant, which may be negative.
    """

    names: tuple[str, ...]
    shape: tuple[Fraction, ...]
    rate: tuple[Fraction, ...]
    factors: dict[tuple[Factor, Fraction], int]
    """How often each factor occurs at each time."""
    opinions: tuple[Opinion, ...] = ()
    ties: tuple[Tie, ...] = ()
    mixed: GammaTerms | None = None
    """What a mixture adds to the prior, as a function of all these rates."""

    def tilted(self, powers: Sequence[int | Fraction], exposures: Sequence[Fraction]) -> "Block":
        """The block times ``Π θ ** power * exp(-θ * exposure)``."""
        shape, rate = map(add, self.shape, powers), map(add, self.rate, exposures)
        return replace(self, shape=tuple(shape), rate=tuple(rate))

    def reach(self, name: str) -> tuple[int, int, Fraction, float]:
        """The most that the factors and opinions hold of one rate.

        That is its power, its survivals, its exposure, and the log of how many exposures differ.
        """
        power, survivals, exposure, log_count, tick = 0, 0, Fraction(), 0.0, 1
        for (factor, n), (count, total, denominator) in self._tally.items():
            if name in factor.names:
                k, m = factor.degrees[factor.names.index(name)]
                power, survivals = power + count * n * k, survivals + count * n * m
                exposure += n * m * total
                log_count += count * math.log(n * m + 1)
                tick = math.lcm(tick, denominator)
        log_count = min(log_count, math.log(int(exposure * tick) + 1))
        for opinion in self.opinions:
            if name in opinion.names:
                power += math.ceil(opinion.power.max())
                exposure += Fraction(opinion.pull)
                log_count += math.log(len(opinion))
        if self.mixed:
            at = self.names.index(name)
            power += math.ceil(self.mixed.power[:, at].max())
            survivals += math.ceil(2 * math.log(self.mixed.cancellation))  # it may hide as many F
            exposure += Fraction(self.mixed.exposure[:, at].max())
            log_count += math.log(len(set(self.mixed.exposure[:, at])))
        return power, survivals, exposure, log_count

    @cached_property
    def _tally(self) -> dict[tuple[Factor, int], tuple[int, Fraction, int]]:
        """By factor and repeats: the count, the sum and the common denominator of its times."""
        times: defaultdict[tuple[Factor, int], list[Fraction]] = defaultdict(list)
        for (factor, time), n in self.factors.items():
            times[factor, n].append(time)
        return {
            key: (len(when), sum(when, Fraction()), math.lcm(*(t.denominator for t in when)))
            for key, when in times.items()
        }

    def order(self, names: Container[str]) -> float:
        """The power of x that the mass goes with, at the least, where these rates are below x."""
        total = float(sum(a for n, a in zip(self.names, self.shape, strict=True) if n in names))
        for (factor, n), (count, _, _) in self._tally.items():
            own = [i for i, name in enumerate(factor.names) if name in names]
            orders = (sum(key[i][0] + key[i][2] for i in own) for _, key in factor.positive_terms)
            total += n * count * min(orders)
        return total

    def exposure(self, tie: Tie) -> float:
        """The longest exposure of the tie's rates, each over its scale."""
        rates = zip(self.names, self.rate, strict=True)
        return max((b + self.reach(n)[2]) / tie.scales[n] for n, b in rates if n in tie.scales)

    def modes(self, name: str) -> tuple[float, float]:
        """Two values of a rate between which every mode of its logarithm's density lies.

        The slope of that log density is at least ``shape - θ * (rate + exposure)``. A factor F
        pulls like at most one more power of θ.
        """
        power, survivals, exposure, _ = self.reach(name)
        shape, rate = (values[self.names.index(name)] for values in (self.shape, self.rate))
        return float(shape / (rate + exposure)), float((shape + power + survivals) / rate)


class Solved(Hashable, Protocol):
    """A block's posterior, by any route. `error` is relative."""

    block: Block
    names: tuple[str, ...]
    method: str
    error: float
    log_integral: Fraction
    mean: NDArray
    cov: NDArray

    def expect(self, powers: Sequence[int], exposures: Sequence[Fraction]) -> Any:
        """``E Π θ ** power * exp(-θ * exposure)``, as a ball at the working precision."""

    def marginal(self, name: str) -> Marginal:
        """One rate's distribution."""


def expect_over(
    block_of: Mapping[str, Any], exposure: Mapping[str, Fraction], power: Mapping[str, int]
) -> Any:
    """``E Π θ ** power * exp(-θ * exposure)``, where each rate's block is independent of others."""

    def over(block: Solved) -> Any:
        exposures = [exposure.get(name, Fraction()) for name in block.names]
        powers = [power.get(name, 0) for name in block.names]
        return block.expect(powers, exposures) if any(exposures) or any(powers) else arb(1)

    blocks = dict.fromkeys(block_of[name] for name in [*exposure, *power])
    return math.prod(map(over, blocks), start=arb(1))


class Density:
    """Gamma priors and opinions, times the likelihood of the evidence added so far."""

    def __init__(self, priors: Mapping[str, GammaPrior], opinions: Sequence[Opinion] = ()) -> None:
        self.log_constant, self._opinions = 0.0, opinions
        self.shape = {name: exactly(prior.shape) for name, prior in priors.items()}
        self.rate = {name: exactly(prior.rate) for name, prior in priors.items()}
        self._factors: Counter[tuple[Factor, Fraction]] = Counter()

    def absorb(self, evidence: Evidence, max_terms: int, admit: Admit) -> Iterator[None]:
        """Multiply in a batch, pausing after each circuit."""
        factors, names = evidence.factors, tuple(evidence.rate_names)
        if evidence.integrated:
            raise _no_polynomial("autopsies of systems that stopped at some time in an interval")
        times: defaultdict[int, dict[int, Counter[Fraction]]] = defaultdict(dict)
        columns = factors.which, factors.cell, factors.start, factors.time, factors.repeats
        order = np.argsort(factors.repeats < 0, kind="stable")  # so that no exposure is negative
        alike = Counter(zip(*(x[order].tolist() for x in columns), strict=True))
        for (which, cell, start, end, n), rows in alike.items():
            length = exactly(end) - exactly(start) if start else exactly(end)
            repeats: Any = exactly(n) if n % 1 else int(n)  # counts of events may be fractions
            times[which].setdefault(cell, Counter())[length] += repeats * rows
        self.log_constant += evidence.log_constant
        for which, cells in times.items():
            circuit, size = factors.circuits[which], len(names)
            totals = [sum((t * n for t, n in c.items()), Fraction()) for c in cells.values()]
            for cell, counted in cells.items():
                spared = circuit.spared[cell * size : (cell + 1) * size]
                self._multiply(Factor(names, ((1, (0,) * size, spared),)), counted, totals[cell])
            for polynomial, used, power in _polynomials(circuit, max_terms):
                own = _rates_in(polynomial, [names[r % size] for r in used])
                cell, *others = {used[i] // size for i in own} or {0}
                if others or (len(polynomial) > 1 and cells[cell].total() < 0):
                    raise _no_polynomial("the intervals or entries of a system with redundancy")
                if len(polynomial) > 1 and cells[cell].total() % 1:
                    raise _no_polynomial("fractions of events in a group smaller than the system's")
                admit(list(own.values()), len(polynomial), power * cells[cell].total())
                for factor in [_as_factor(polynomial, own)] * power:
                    self._multiply(factor, cells[cell], totals[cell])
            yield

    def blocks(self) -> list[Block]:
        """The groups of rates that factors couple. Different groups are independent."""
        groups = DisjointSet(self.shape)
        coupled = {factor.names for factor, _ in self._factors}
        for names in coupled | {opinion.names for opinion in self._opinions}:
            for name in names:
                groups.merge(names[0], name)
        members: dict[str, list[str]] = {}
        factors: defaultdict[str, dict[tuple[Factor, Fraction], int]] = defaultdict(dict)
        for name in self.shape:
            members.setdefault(groups[name], []).append(name)
        for key, n in self._factors.items():
            factors[groups[key[0].names[0]]][key] = n
        own = {root: [o for o in self._opinions if groups[o.names[0]] == root] for root in members}
        return [
            Block(
                tuple(names),
                tuple(self.shape[n] for n in names),
                tuple(self.rate[n] for n in names),
                factors[root],
                tuple(o for o in own[root] if not isinstance(o, GammaTerms)),
                mixed=next((o.over(names) for o in own[root] if isinstance(o, GammaTerms)), None),
            )
            for root, names in members.items()
        ]

    def _multiply(self, factor: Factor, times: Counter[Fraction], total: Fraction) -> None:
        repeats = times.total()
        if len(factor.terms) == 1:
            ((coefficient, powers, multiples),) = factor.terms
            self.log_constant += repeats * math.log(abs(coefficient))
            for name, power, multiple in zip(factor.names, powers, multiples, strict=True):
                if power or multiple:
                    self.shape[name] += power * repeats
                    self.rate[name] += multiple * total
        elif any(multiple for _, multiple in factor.degrees):
            self._factors.update({(factor, time): n for time, n in times.items()})
        else:
            self._factors[factor, Fraction()] += int(repeats)


def _no_polynomial(what: str) -> TooLargeError:
    return TooLargeError(
        f"neither the closed form nor quadrature covers {what}.",
        remedy="Use method='importance', or fit().",
    )


def _polynomials(circuit: Circuit, max_terms: int) -> Iterator[tuple[Any, list[int], int]]:
    """A circuit's factors, each with the rates that its variables stand for, and its power."""
    for bottom, top in stretches(circuit):
        nodes = circuit.nodes[bottom - 1 : top - 1]
        used = sorted({node[0] for node in nodes})
        ring = fmpz_mpoly_ctx.get(("x", 2 * len(used)))
        symbols = ring.gens()
        rates = dict(zip(used, symbols[: len(used)], strict=True))
        survivals = dict(zip(used, symbols[len(used) :], strict=True))
        value = {FALSE: ring.constant(0), bottom: ring.constant(1)}
        for at, (r, later, earlier, fatal) in enumerate(nodes, bottom + 1):
            kept = value[later] - value[earlier] + rates[r] * value[fatal]
            value[at] = value[earlier] + survivals[r] * kept
            if len(value[at]) > max_terms:
                raise too_many_terms(max_terms)
        whole = value[top]
        content, parts = whole.factor() if len(whole) <= _LARGEST_TO_FACTOR else (1, [(whole, 1)])
        for part, power in [(ring.constant(content), 1), *parts]:
            yield part, used, int(power)


def _rates_in(polynomial: Any, names: Sequence[str]) -> dict[int, str]:
    degrees = polynomial.degrees()
    return {i: name for i, name in enumerate(names) if degrees[i] or degrees[len(names) + i]}


def _as_factor(polynomial: Any, rates: dict[int, str]) -> Factor:
    half = polynomial.context().nvars() // 2
    terms = tuple(
        (int(c), tuple(int(e[i]) for i in rates), tuple(int(e[half + i]) for i in rates))
        for e, c in polynomial.terms()
    )
    return Factor(tuple(rates.values()), terms)
