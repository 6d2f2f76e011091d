"""The one evaluator of reliability: a system's decision diagram, laid out for the kernel."""

from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from shockbayes.numerics.logs import log_complement
from shockbayes.systems.diagram import FALSE, TRUE
from shockbayes.systems.wiring import Wiring

_MOST_PAIRS = 200_000
_VALUES_AT_ONCE = 2**19


def log_chances(log_cumulative_hazard: NDArray) -> tuple[NDArray, NDArray]:
    """Minus the log probability of not having occurred, and the log of that of having occurred."""
    with np.errstate(over="ignore"):
        hazard = np.exp(log_cumulative_hazard)
    return hazard, np.where(
        log_cumulative_hazard < -40, log_cumulative_hazard, log_complement(-hazard)
    )


class Sweeps:
    """Evaluates a system at cumulative hazards of ``(row, case)``, given each shock's row."""

    def __init__(self, system: Wiring, rows: Mapping[str, int]) -> None:
        self._diagram = system.diagram
        self._nodes = np.array(self._diagram.nodes, np.uint32)
        self.shocks = system.order
        self.rows = np.array([rows[shock] for shock in self.shocks], np.uint32)

    def probability(self, outcome: int, hazard: NDArray) -> NDArray:
        """The probability that the system is up (`TRUE`) or down (`FALSE`)."""
        from shockbayes.systems import kernel  # numba is slow to import

        hazard = np.ascontiguousarray(hazard)
        return kernel.probability(self._nodes, self._diagram.root, self.rows, outcome, hazard)

    def log_probability(self, outcome: int, log_cumulative_hazard: NDArray) -> NDArray:
        """Its log however small it is, and slowly, from log hazards of ``(variable, case)``."""
        result, step = (
            np.empty(log_cumulative_hazard.shape[1]),
            1 + _VALUES_AT_ONCE // len(self._nodes),
        )
        for start in range(0, len(result), step):
            logs = log_cumulative_hazard[:, start : start + step]
            hazard, occurred = log_chances(logs)
            value = np.full((len(self._nodes), logs.shape[1]), -np.inf)
            value[outcome] = 0
            for i, nodes, low, high in self._diagram.levels:
                value[nodes] = np.logaddexp(value[low] - hazard[i], value[high] + occurred[i])
            result[start : start + step] = value[self._diagram.root]
        return result

    def log_sensitivity(self, log_cumulative_hazard: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """The logs of what `sensitivity` gives, in the same way."""

        def forced(value: float) -> NDArray:
            held = np.eye(len(log_cumulative_hazard), dtype=bool)[:, :, None]
            return np.array(
                [
                    self.log_probability(FALSE, np.where(h, value, log_cumulative_hazard))
                    for h in held
                ]
            )

        given, without = forced(np.inf), forced(-np.inf)
        slope = given + log_complement(np.minimum(without - np.maximum(given, -1e300), 0))
        return self.log_probability(FALSE, log_cumulative_hazard), slope, without

    def log_reliability(self, hazard: NDArray) -> NDArray:
        """The log of the probability that it is up, even where that underflows."""
        plain = self.probability(TRUE, hazard)
        with np.errstate(divide="ignore"):
            result, small = np.log(plain), plain < 1e-250
            result[small] = self.log_probability(TRUE, np.log(hazard[:, small][self.rows]))
        return result

    def sensitivity(self, hazard: NDArray, *, prevent: bool) -> tuple[NDArray, NDArray, NDArray]:
        """Unreliability and, by `shocks`, its slope and its value with that shock prevented."""
        from shockbayes.systems import kernel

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
