"""Binary decision diagrams: built with OxiDD, kept as plain tuples."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import and_, or_
from typing import Self

import numpy as np
from numpy.typing import NDArray
from oxidd.bdd import BDDFunction, BDDManager
from oxidd.util import DDMemoryError

from shockbayes.errors import TooLargeError

FALSE, TRUE = 0, 1


def too_many_nodes(max_nodes: int) -> TooLargeError:
    """The error for a diagram or circuit past the limit."""
    return TooLargeError(
        f"this system needs a decision diagram of more than {max_nodes:,} nodes. Raise max_nodes= "
        f"of System or read_open_psa, or estimate by reliability.monte_carlo."
    )


@contextmanager
def workspace(variables: int, max_nodes: int) -> Iterator[BDDManager]:
    """A short-lived OxiDD manager. None is kept, so systems pickle and processes fork safely."""
    manager = BDDManager(max_nodes + variables, min(max_nodes, 2**18), 1)
    manager.add_vars(variables)
    try:
        yield manager
    except DDMemoryError:
        raise too_many_nodes(max_nodes) from None


def at_least(k: int, parts: Sequence[BDDFunction]) -> BDDFunction:
    """True when `k` or more parts are. Lower parts go first, so each step adds nodes on top."""
    parts = sorted(parts, key=lambda part: part.node_level() or 0)
    if k in (1, len(parts)):
        return reduce(or_ if k == 1 else and_, reversed(parts))
    manager = parts[0].manager
    reached = [manager.true()] + [manager.false()] * k
    for before in reversed(range(len(parts))):
        for count in range(min(k, len(parts) - before), max(0, k - before - 1), -1):
            reached[count] = parts[before].ite(reached[count - 1], reached[count])
    return reached[k]


@dataclass(frozen=True)
class Diagram:
    """A Boolean function of numbered variables.

    Node ``i`` is ``(variable, low, high)``: go to `high` if the variable is true. Nodes 0 and 1
    are false and true, and stand one level below the last variable. Children come before their
    parents.
    """

    nodes: tuple[tuple[int, int, int], ...]
    root: int

    @classmethod
    def of(cls, function: BDDFunction) -> Self:
        """Copy a function out of its manager."""
        manager = function.manager
        bottom = manager.num_vars()
        nodes = [(bottom, FALSE, FALSE), (bottom, TRUE, TRUE)]
        index = {manager.false(): FALSE, manager.true(): TRUE}
        stack = [function]
        while stack and (children := (node := stack[-1]).cofactors()):
            if (low := index.get(children[1])) is None:
                stack.append(children[1])
            elif (high := index.get(children[0])) is None:
                stack.append(children[0])
            else:
                index[stack.pop()] = len(nodes)
                nodes.append((node.node_var() or 0, low, high))
        return cls(tuple(nodes), index[function])

    def branches(self, node: int, variable: int) -> tuple[int, int]:
        """Where `node` leads when `variable`, at or above its level, is false and true."""
        own, low, high = self.nodes[node]
        return (low, high) if own == variable else (node, node)

    @cached_property
    def levels(self) -> list[tuple[int, NDArray, NDArray, NDArray]]:
        """From the bottom up: each variable, its nodes, and their low and high children."""
        variable, low, high = np.array(self.nodes).T
        order = 2 + np.argsort(-variable[2:], kind="stable")
        levels = np.split(order, 1 + np.flatnonzero(np.diff(variable[order])))
        return [(variable[at[0]], at, low[at], high[at]) for at in levels if len(at)]
