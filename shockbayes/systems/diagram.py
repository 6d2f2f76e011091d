"""Binary decision diagrams: built with OxiDD, kept as plain tuples."""

import os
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

from shockbayes.errors import Option, Phrase, TooLargeError

FALSE, TRUE = 0, 1

_MOST_NODES = 2**31  # OxiDD numbers them in 32 bits
_NODE_BYTES = 64  # a node, and its share of hash tables that grow
_STACK, _SPARE, _AMPLE = 2**22, 2**24, 2**34  # bytes


def too_many_nodes(max_nodes: int) -> TooLargeError:
    """The error for a diagram or circuit past the limit."""
    return TooLargeError(
        f"this system needs a decision diagram of more than {max_nodes:,} nodes. Raise ",
        Option("max_nodes"),
        Phrase(" of System or read_open_psa, or estimate by reliability.monte_carlo", ""),
        ".",
    )


@contextmanager
def workspace(variables: int, max_nodes: int) -> Iterator[BDDManager]:
    """A short-lived OxiDD manager. None is kept, so systems pickle and processes fork safely.

    OxiDD reserves room for all its nodes at once, and aborts the process if there is none. So it is
    asked for no more than can be had.
    """
    if not _can_reserve(_AMPLE):  # each manager's idle thread would take a stack of 1 GiB
        os.environ.setdefault("OXIDD_STACK_SIZE", str(_STACK))
    nodes = min(max_nodes, _MOST_NODES)
    while nodes and not _can_reserve(_SPARE + _NODE_BYTES * (nodes + variables)):
        nodes //= 2
    try:
        if not nodes:
            raise MemoryError
        manager = BDDManager(nodes + variables, min(nodes, 2**18), 1)
        manager.add_vars(variables)
        yield manager
    except MemoryError as error:
        if isinstance(error, DDMemoryError) and nodes == max_nodes:
            raise too_many_nodes(max_nodes) from None
        raise TooLargeError(
            "this system's decision diagram needs more memory than the process may have. Free some "
            "or raise its limit, or estimate by reliability.monte_carlo."
        ) from None


def _can_reserve(size: int) -> bool:
    try:
        np.empty(size, np.uint8)  # no page of it is touched
    except MemoryError:
        return False
    return True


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
