"""Independent draws from tied blocks: first a node of the mixture, and then each block."""

from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shockbayes.exact.closed_form.draws import Sampler
from shockbayes.exact.factors import Block
from shockbayes.exact.tilted import Tilted
from shockbayes.numerics.logs import log_gamma_draws


class _Row(NamedTuple):
    """What a `Sampler` needs of a block at one node."""

    block: Block
    names: tuple[str, ...]
    log_integral: Fraction
    mean: NDArray
    cov: NDArray


class Draws:
    """A part's rates at given nodes. Draws under one tilt are thinned to those a little steeper."""

    def __init__(self, part: Tilted, rows: NDArray, max_terms: int) -> None:
        self._part, self._rows, self._max_terms = part, rows, max_terms
        self._samplers: dict[int, Sampler] = {}

    def __call__(self, nodes: NDArray, rng: np.random.Generator) -> NDArray:
        """Rates as ``(draw, rate)``."""
        part, block, v = self._part, self._part.block, self._rows["v"]
        if not (block.factors or block.opinions):
            logs = log_gamma_draws(np.full((len(nodes), 1), float(block.shape[0])), rng)
            return np.exp(logs) / (float(block.rate[0]) + np.outer(v[nodes], part.scales))
        # The integral falls with the tilt, and by its ratio draws are kept.
        level = np.maximum.accumulate((self._rows["log"][0] - self._rows["log"]) // 1.5)
        first, result = level.searchsorted(level)[nodes], np.empty((len(nodes), len(part.names)))
        for start in np.unique(first).tolist():
            todo = np.flatnonzero(first == start)
            while len(todo):
                result[todo] = rates = self._sampler(start)(len(todo), rng)
                steeper = (v[nodes[todo]] - v[start]) * (rates @ part.scales)
                todo = todo[rng.standard_exponential(len(todo)) < steeper]
        return result

    def _sampler(self, node: int) -> Sampler:
        if node not in self._samplers:
            part, row = self._part, self._rows[node]
            log_integral, mean = part.offset + Fraction(row["log"]), row["mean"]
            cov = row["cov"] * np.outer(mean, mean)
            solved: Any = _Row(part.at(row["v"]), part.names, log_integral, mean, cov)
            self._samplers[node] = Sampler(solved, self._max_terms)
        return self._samplers[node]


def draw(weight: NDArray, parts: list[Draws], size: int, rng: np.random.Generator) -> NDArray:
    """Rates as ``(draw, rate)``, where the nodes have these weights."""
    nodes = rng.choice(len(weight), size, p=weight)
    return np.hstack([part(nodes, rng) for part in parts])
