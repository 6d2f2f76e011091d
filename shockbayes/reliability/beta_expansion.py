"""The chance of a run of tests under Beta priors, by a product of decision diagrams.

Every test walks down its own copy of a diagram. Copies at one node are alike, so a *row* only says
how many stand at each node, and how often each rate's shocks have been spared and have occurred. A
rate is integrated out after its last shock. Every weight is positive, so nothing cancels.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from shockbayes.errors import Option, TooLargeError
from shockbayes.evidence.demands import Tally
from shockbayes.numerics.logs import log_binomial, log_rising, merge, spread
from shockbayes.priors import BetaPrior
from shockbayes.systems.diagram import FALSE, TRUE
from shockbayes.systems.system import System, wiring

MAX_TERMS = 5_000_000


@dataclass(frozen=True)
class Step:
    """Edges from the rows before a step to those after, and each one's share of its target.

    Where a rate is integrated out, `shapes` are those of its Beta on each edge.
    """

    source: NDArray
    target: NDArray
    share: NDArray
    rate: str | None = None
    shapes: NDArray | None = None


def too_many_terms(max_terms: int) -> TooLargeError:
    """The error for an expansion past the limit."""
    return TooLargeError(
        f"the exact answer has more than {max_terms:,} terms; they grow with the number of tests "
        f"and the order of a moment. Sample models.demand_tests(...), or raise ",
        Option("max_terms"),
        ".",
    )


class Expansion:
    """``E h ** passed * (1 - h) ** failed``, times the like for each tested component.

    Read backwards, `steps` are a Markov chain over the terms of the posterior mixture.
    """

    def __init__(
        self,
        system: System,
        priors: Mapping[str, BetaPrior],
        whole: Tally,
        components: Mapping[str, Tally],
        max_terms: int,
        *,
        keep_steps: bool = False,
    ) -> None:
        self.steps: list[Step] = []
        self._keep_steps, self._max_terms, self._terms = keep_steps, max_terms, 0
        self._nodes, starts = _diagrams(system, whole, components)
        self._base = sum(starts.values()) + 1
        if self._base > max_terms:
            raise too_many_terms(max_terms)
        # An entry is node * base + count, and a row has its highest node first.
        entries = sorted((node * self._base + n for node, n in starts.items()), reverse=True)
        self._entries, self._logs = np.array([entries or [0]]), np.zeros(1)
        self._powers = np.zeros((1, 0), int)

        rates = [wiring(system).rate_of[shock] for shock in wiring(system).order]
        last, opened = {rate: level for level, rate in enumerate(rates)}, []
        for level, rate in enumerate(rates):
            if rate not in opened:
                opened.append(rate)
                self._powers = np.pad(self._powers, [(0, 0), (0, 2)])
            column = 2 * opened.index(rate)
            while (here := self._nodes[self._entries[:, 0] // self._base, 0] == level).any():
                self._branch(here, column)
            if last[rate] == level:
                self._integrate(rate, priors[rate], column)
                opened.remove(rate)
        self.log_value = float(self._logs[0])

    def _branch(self, here: NDArray, column: int) -> None:
        """In the rows `here`, send the tests at the first node down its branches in every way."""
        node, count = np.divmod(self._entries[:, 0] * here, self._base)
        _, low, high = self._nodes[node].T
        first, last = count * (low == FALSE), count * (high != FALSE)
        self._terms += int((last - first + 1).sum())
        if self._terms > self._max_terms:
            raise too_many_terms(self._max_terms)
        source, hit = spread(first, last)
        count, entries, powers = count[source], self._entries[source], self._powers[source]
        entries[here[source], 0] = 0
        for side, (child, moved) in enumerate([(low[source], count - hit), (high[source], hit)]):
            powers[:, column + side] += moved
            moved = moved * (child > TRUE)
            same = entries // self._base == child[:, None]
            fresh = (child * self._base + moved) * (moved > 0) * ~same.any(axis=1)
            entries = np.column_stack([entries + same * moved[:, None], fresh])
        entries = np.sort(entries, axis=1)[:, ::-1]
        entries = entries[:, : max(1, entries.any(axis=0).sum())]
        self._advance(source, entries, powers, log_binomial(count, hit))

    def _integrate(self, rate: str, prior: BetaPrior, column: int) -> None:
        spared, hit = (counts := self._powers[:, column : column + 2]).T
        logs = log_rising(prior.passed, spared) + log_rising(prior.failed, hit)
        logs -= log_rising(prior.passed + prior.failed, spared + hit)
        powers = np.delete(self._powers, [column, column + 1], axis=1)
        shapes = counts + np.array([prior.passed, prior.failed])
        self._advance(np.arange(len(logs)), self._entries, powers, logs, rate, shapes)

    def _advance(
        self,
        source: NDArray,
        entries: NDArray,
        powers: NDArray,
        logs: NDArray,
        rate: str | None = None,
        shapes: NDArray | None = None,
    ) -> None:
        logs = logs + self._logs[source]
        rows, self._logs, target = merge(np.hstack([entries, powers]), logs)
        self._entries, self._powers = np.hsplit(rows, [entries.shape[1]])
        if self._keep_steps:
            self.steps.append(Step(source, target, np.exp(logs - self._logs[target]), rate, shapes))


def _diagrams(
    system: System, whole: Tally, components: Mapping[str, Tally]
) -> tuple[NDArray, Counter[int]]:
    """Nodes, bottom first, that are true where a test went as it did; and where tests start."""
    bottom = len(wiring(system).order)
    nodes = [(bottom, FALSE, FALSE), (bottom, TRUE, TRUE)]
    known: dict[tuple[int, int, int], int] = {}

    def node_for(*node: int) -> int:
        key = node[0], node[1], node[2]
        if key not in known:
            known[key] = len(nodes)
            nodes.append(key)
        return known[key]

    starts: Counter[int] = Counter()
    level = {shock: i for i, shock in enumerate(wiring(system).order)}
    for side, (down, up) in enumerate([(FALSE, TRUE), (TRUE, FALSE)]):
        if whole[side]:
            copy = [down, up]
            for variable, low, high in wiring(system).diagram.nodes[2:]:
                copy.append(node_for(variable, copy[low], copy[high]))
            starts[copy[wiring(system).diagram.root]] += whole[side]
        for name, tally in components.items():
            node = up
            for variable in sorted((level[s] for s in wiring(system).hit_by[name]), reverse=True):
                node = node_for(variable, node, down)
            starts[node] += tally[side]

    table = np.array(nodes)
    order = np.argsort(-table[:, 0], kind="stable")
    rank = np.argsort(order)
    table[:, 1:] = rank[table[:, 1:]]
    return table[order], Counter({int(rank[node]): n for node, n in starts.items() if n})
