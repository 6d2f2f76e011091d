"""A likelihood with exponential shocks, as a product of small integer polynomials.

With ``S = exp(-rate * t)``, ``F = 1 - S`` and ``f = rate * S``, a circuit is a polynomial in the
rates and their S. Its factors show which rates a record really couples.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np
from flint import fmpz_mpoly_ctx
from scipy.cluster.hierarchy import DisjointSet

from shockbayes.circuits.circuit import Circuit
from shockbayes.errors import TooLargeError
from shockbayes.inputs.autopsy import Autopsies
from shockbayes.systems.diagram import FALSE, TRUE

_LARGEST_TO_FACTOR = 5000


def too_many_terms(max_terms: int) -> TooLargeError:
    """The error for a closed form past the limit."""
    return TooLargeError(
        f"the exact posterior needs more than {max_terms:,} mixture terms. Sample the model with "
        f"fit(), which has no such limit; or use fewer records, or raise max_terms=."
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

    @property
    def timeless(self) -> bool:
        """Whether the factor is the same at every time."""
        return not any(any(multiples) for _, _, multiples in self.terms)


@dataclass
class Likelihood:
    """``exp(log_constant) Π rate ** count * exp(-rate * exposure)`` times `factors`, up to sign."""

    log_constant: float = 0.0
    count: Counter[str] = field(default_factory=Counter)
    exposure: dict[str, Fraction] = field(default_factory=dict)
    factors: Counter[tuple[Factor, Fraction]] = field(default_factory=Counter)
    """How often each factor occurs at each time."""

    def add_autopsies(self, records: Autopsies, max_terms: int) -> None:
        """Multiply in a batch of records."""
        names = records.system.rate_names
        for position, circuit in enumerate(records.circuits):
            distinct = np.unique(records.time[records.which == position], return_counts=True)
            times = {exactly(time): int(repeats) for time, repeats in zip(*distinct, strict=True)}
            for factor in _factors(circuit, names, max_terms):
                self._add(factor, times)

    def blocks(self, names: Sequence[str]) -> list[tuple[str, ...]]:
        """The groups of rates that factors couple. Different groups are independent."""
        groups = DisjointSet(names)
        for factor, _ in self.factors:
            for name in factor.names:
                groups.merge(factor.names[0], name)
        blocks: dict[str, list[str]] = {}
        for name in names:
            blocks.setdefault(groups[name], []).append(name)
        return [tuple(block) for block in blocks.values()]

    def _add(self, factor: Factor, times: dict[Fraction, int]) -> None:
        repeats = sum(times.values())
        if len(factor.terms) == 1:
            ((coefficient, powers, multiples),) = factor.terms
            total = sum(time * n for time, n in times.items())
            self.log_constant += repeats * math.log(abs(coefficient))
            for name, power, multiple in zip(factor.names, powers, multiples, strict=True):
                self.count[name] += power * repeats
                self.exposure[name] = self.exposure.get(name, Fraction()) + multiple * total
        elif factor.timeless:
            self.factors[factor, Fraction()] += repeats
        else:
            self.factors.update({(factor, time): n for time, n in times.items()})


def _factors(circuit: Circuit, names: Sequence[str], max_terms: int) -> Iterator[Factor]:
    yield Factor(tuple(names), ((1, (0,) * len(names), circuit.spared),))
    for bottom, top in _stretches(circuit):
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
        yield Factor((), ((int(content), (), ()),))
        for part, power in parts:
            yield from [_as_factor(part, [names[r] for r in used])] * int(power)


def _stretches(circuit: Circuit) -> Iterator[tuple[int, int]]:
    """Cut a circuit at the nodes that every path crosses. It is the product of the pieces."""
    top = lowest = len(circuit.nodes) + 1
    for at in range(top, TRUE, -1):
        lowest = min(lowest, *(child for child in circuit.nodes[at - 2][1:] if child != FALSE))
        if lowest == at - 1:
            yield lowest, top
            top = lowest


def _as_factor(polynomial: Any, names: Sequence[str]) -> Factor:
    degrees, half = polynomial.degrees(), len(names)
    used = [i for i in range(half) if degrees[i] or degrees[half + i]]
    terms = tuple(
        (int(c), tuple(int(e[i]) for i in used), tuple(int(e[half + i]) for i in used))
        for e, c in polynomial.terms()
    )
    return Factor(tuple(names[i] for i in used), terms)
