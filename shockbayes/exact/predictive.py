"""Predictions for a new system, with the rates integrated out."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cache, partial
from typing import Any

import numpy as np
from flint import arb
from numpy.typing import ArrayLike

from shockbayes.errors import InputError, listing
from shockbayes.exact.factors import exactly, too_many_terms
from shockbayes.exact.mixture import Mixture
from shockbayes.exact.precision import refine
from shockbayes.systems import System, parameters
from shockbayes.systems.diagram import TRUE


class Predictive:
    """The joint distribution of the component lifetimes in a new system."""

    def __init__(self, system: System, blocks: Sequence[Mixture], max_terms: int) -> None:
        self._system, self._blocks, self._max_terms = system, blocks, max_terms
        self._rate_of = {shock: system.rate_names[i] for shock, i in system._rate_index.items()}

    def sf(self, *times: ArrayLike) -> Any:
        """The probability that every component outlives its time: one argument a component."""
        components = self._system.components
        if len(times) != len(components):
            raise InputError(
                f"give one time for each of {listing(components)}, not {len(times)}. For the "
                f"system as a whole, use .reliability(t)."
            )

        def survival(*point: float) -> float:
            until = dict(zip(components, map(exactly, point), strict=True))
            exposure: defaultdict[str, Fraction] = defaultdict(Fraction)
            for shock, victims in self._system.shocks.items():
                exposure[self._rate_of[shock]] += max(until[name] for name in victims)
            return float(refine(lambda: math.prod(_spared(b, exposure) for b in self._blocks)))

        checked = [parameters.numbers(time, "times") for time in times]
        return np.vectorize(survival, otypes=[float])(*checked)[()]

    def _system_state(self, outcome: int, t: ArrayLike) -> Any:
        """The probability that the system is up (`TRUE`) or down (`FALSE`) at each time."""

        def at(time: float) -> float:
            return float(refine(partial(self._on_diagram, outcome, exactly(time))))

        result = np.vectorize(at, otypes=[float])(parameters.times(t))
        return result if result.ndim else float(result)

    def _on_diagram(self, outcome: int, time: Fraction) -> Any:
        """Expand the diagram in the survivals of dependent shocks, and average term by term."""
        system, diagram = self._system, self._system._diagram
        block_of = {name: block for block in self._blocks for name in block.names}
        uses = Counter(self._rate_of.values())

        @cache
        def survives(block: Mixture, names: tuple[str, ...]) -> Any:
            return _spared(block, {name: n * time for name, n in Counter(names).items()})

        values: list[dict[tuple[str, ...], Any]] = [{}, {}]
        values[outcome][()] = arb(1)
        for variable, low, high in diagram.nodes[TRUE + 1 :]:
            name = self._rate_of[system._order[variable]]
            independent = uses[name] == 1 and len(block_of[name].names) == 1
            value = dict(values[high])
            for term in sorted(values[low].keys() | values[high].keys()):
                gain = values[low].get(term, 0) - values[high].get(term, 0)
                if independent:
                    gain *= survives(block_of[name], (name,))
                else:
                    term = tuple(sorted((*term, name)))
                value[term] = value.get(term, 0) + gain
            values.append({term: c for term, c in value.items() if not c.is_zero()})
            if len(values[-1]) * len(diagram.nodes) > 20 * self._max_terms:
                raise too_many_terms(self._max_terms)

        total = arb(0)
        for term, coefficient in values[diagram.root].items():
            for block in dict.fromkeys(block_of[name] for name in term):
                coefficient *= survives(block, tuple(n for n in term if block_of[n] is block))
            total += coefficient
        return total


def _spared(block: Mixture, exposure: Mapping[str, Fraction]) -> Any:
    """The probability that no shock of the block's rates comes within these exposures."""
    exposures = [exposure.get(name, Fraction()) for name in block.names]
    return block.expect([0] * len(exposures), exposures) if any(exposures) else arb(1)
