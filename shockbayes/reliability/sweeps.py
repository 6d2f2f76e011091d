"""A system's decision diagram, laid out for the kernel."""

from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from shockbayes.reliability import kernel
from shockbayes.systems.diagram import FALSE, TRUE
from shockbayes.systems.system import System

_MOST_PAIRS = 200_000


class Sweeps:
    """Evaluates a system at cumulative hazards of ``(row, case)``, given each shock's row."""

    def __init__(self, system: System, rows: Mapping[str, int]) -> None:
        self._diagram = system._diagram
        self._nodes = np.array(self._diagram.nodes, np.uint32)
        self.shocks = system._order
        self.rows = np.array([rows[shock] for shock in self.shocks], np.uint32)

    def probability(self, outcome: int, hazard: NDArray) -> NDArray:
        """The probability that the system is up (`TRUE`) or down (`FALSE`)."""
        hazard = np.ascontiguousarray(hazard)
        return kernel.probability(self._nodes, self._diagram.root, self.rows, outcome, hazard)

    def log_reliability(self, hazard: NDArray) -> NDArray:
        """The log of the probability that it is up, even where that underflows."""
        plain = self.probability(TRUE, hazard)
        with np.errstate(divide="ignore"):
            result, small = np.log(plain), np.flatnonzero(plain < 1e-250)
            for start in range(0, len(small), self._diagram.batch):
                at = small[start : start + self._diagram.batch]
                own = hazard[:, at][self.rows]
                occurred = np.log(-np.expm1(-own))
                value = np.zeros((len(self._nodes), len(at)))
                value[FALSE] = -np.inf
                for i, nodes, low, high in self._diagram._levels:
                    value[nodes] = np.logaddexp(value[low] - own[i], value[high] + occurred[i])
                result[at] = value[self._diagram.root]
        return result

    def sensitivity(self, hazard: NDArray, *, prevent: bool) -> tuple[NDArray, NDArray, NDArray]:
        """Unreliability and, by `shocks`, its slope and its value with that shock prevented."""
        (nodes, steps), hazard = self._slopes, np.ascontiguousarray(hazard)
        return kernel.sensitivity(nodes, self._diagram.root, self.rows, steps, hazard, prevent)

    @cached_property
    def _slopes(self) -> tuple[NDArray, NDArray]:
        """The nodes, extended so that no slope is a difference, unless that takes too many."""
        own = 2 + np.argsort(self._nodes[2:, 0], kind="stable")
        pairs = self._pairs() if len(own) < _MOST_PAIRS else None
        if pairs is None:
            steps = np.column_stack([own, self._nodes[own, 2], self._nodes[own, 1]])
            return self._nodes, steps.astype(np.uint32)
        nodes, slope = pairs
        steps = np.column_stack([own, np.array(slope)[own - 2], np.full(len(own), TRUE)])
        return np.array(nodes, np.uint32), steps.astype(np.uint32)

    def _pairs(self) -> tuple[list[tuple[int, int, int]], list[int]] | None:
        """Add for each node one that fails where its high branch fails and its low one works."""
        diagram, nodes = self._diagram, list(self._diagram.nodes)
        waiting: defaultdict[int, dict[tuple[int, int], None]] = defaultdict(dict)

        def visit(pair: tuple[int, int]) -> tuple[int, int]:
            if pair[0] not in (TRUE, pair[1]):
                waiting[min(nodes[pair[0]][0], nodes[pair[1]][0])][pair] = None
            return pair

        roots, walked = [visit((low, high)) for _, low, high in nodes[2:]], []
        for level in range(len(self.shocks)):
            for pair in waiting.pop(level, ()):
                (a, b), (c, d) = (diagram.branches(node, level) for node in pair)
                walked.append((pair, level, visit((a, c)), visit((b, d))))
            if len(walked) > _MOST_PAIRS:
                return None

        added: dict[tuple[int, int], int] = {}

        def node_of(pair: tuple[int, int]) -> int:
            return TRUE if pair[0] == pair[1] else pair[1] if pair[0] == TRUE else added[pair]

        for pair, level, low_pair, high_pair in reversed(walked):
            added[pair] = len(nodes)
            nodes.append((level, node_of(low_pair), node_of(high_pair)))
        return nodes, [node_of(pair) for pair in roots]
