"""Numba sweeps over a system's decision diagram, many cases abreast.

A case is a column of cumulative hazards. Only sums and products of probabilities occur, so a tiny
result keeps its digits.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from shockbayes.numerics.elementary import LARGEST_EXPONENT, exp_pair
from shockbayes.numerics.jit import njit

_index: Any = np.uint64  # numba need not test an unsigned index for wrapping round


@njit
def _batched(nodes: NDArray, cases: int) -> int:
    """How many cases to take abreast: enough to vectorise, few enough for the cache."""
    return max(1, min(cases, 128, max(8, 2**16 // len(nodes))))


@njit
def _split(hazard: NDArray, first: int, count: int, survived: NDArray, occurred: NDArray) -> None:
    for row in range(len(hazard)):
        given, s, f = hazard[row, first : first + count], survived[row], occurred[row]
        for j in range(_index(count)):
            kept, less_one = exp_pair(-min(given[j], LARGEST_EXPONENT))
            s[j], f[j] = kept * (given[j] < LARGEST_EXPONENT), 0.0 - less_one


@njit
def chances(hazard: NDArray) -> tuple[NDArray, NDArray]:
    """The probabilities of not having occurred, and of having occurred."""
    survived, occurred = np.empty_like(hazard), np.empty_like(hazard)
    _split(hazard, 0, hazard.shape[1], survived, occurred)
    return survived, occurred


@njit
def _upward(
    nodes: NDArray, row: NDArray, survived: NDArray, occurred: NDArray, value: NDArray, count: int
) -> None:
    for i in range(_index(2), _index(len(nodes))):
        r, low, high = row[nodes[i, 0]], nodes[i, 1], nodes[i, 2]
        for j in range(_index(count)):
            value[i, j] = survived[r, j] * value[low, j] + occurred[r, j] * value[high, j]


@njit
def probability(nodes: NDArray, root: int, row: NDArray, outcome: int, hazard: NDArray) -> NDArray:
    """The probability of `outcome`, where variable ``i`` has the hazards ``hazard[row[i]]``."""
    cases = hazard.shape[1]
    lanes = _batched(nodes, cases)
    survived, occurred = np.empty((len(hazard), lanes)), np.empty((len(hazard), lanes))
    value, result = np.zeros((len(nodes), lanes)), np.empty(cases)
    for j in range(lanes):
        value[outcome, j] = 1.0
    for first in range(0, cases, lanes):
        count = min(lanes, cases - first)
        _split(hazard, first, count, survived, occurred)
        _upward(nodes, row, survived, occurred, value, count)
        for j in range(count):
            result[first + j] = min(value[root, j], 1.0)
    return result


@njit
def sensitivity(
    nodes: NDArray, root: int, row: NDArray, steps: NDArray, hazard: NDArray, prevent: bool
) -> tuple[NDArray, NDArray, NDArray]:
    """The probability of failure, its slope in each variable, and its value with each prevented.

    `steps` has the diagram's own nodes from the top down. Each comes with two nodes whose
    probabilities of failure differ by its slope. The last result is empty unless `prevent`.
    """
    cases, levels = hazard.shape[1], len(row)
    lanes = _batched(nodes, cases)
    survived, occurred = np.empty((len(hazard), lanes)), np.empty((len(hazard), lanes))
    value, reach = np.zeros((len(nodes), lanes)), np.zeros((len(steps) + 2, lanes))
    entering = np.zeros((levels + 1, lanes))  # failure by way of edges that end at each level
    failure, slope = np.empty(cases), np.zeros((levels, cases))
    without = np.zeros((levels, cases * prevent))
    for j in range(lanes):
        value[0, j] = 1.0

    for first in range(0, cases, lanes):
        count = min(lanes, cases - first)
        _split(hazard, first, count, survived, occurred)
        _upward(nodes, row, survived, occurred, value, count)
        reach.fill(0.0)
        entering.fill(0.0)
        for j in range(count):
            failure[first + j] = entering[nodes[root, 0], j] = min(value[root, j], 1.0)
            reach[root, j] = 1.0
        step, farthest = 0, int(nodes[root, 0])
        for level in range(levels):
            r = row[level]
            gain, rest = slope[level, first : first + count], without[level, first : first + count]
            if prevent:
                for to in range(level + 1, max(level, farthest) + 2):
                    skipping = entering[to if to <= farthest else levels]
                    for j in range(_index(count)):
                        rest[j] += skipping[j]
            while step < len(steps) and nodes[steps[step, 0], 0] == level:
                i, more, less = steps[step, 0], steps[step, 1], steps[step, 2]
                step += 1
                for j in range(_index(count)):
                    gain[j] += reach[i, j] * max(value[more, j] - value[less, j], 0.0)
                if prevent:
                    low = nodes[i, 1]
                    for j in range(_index(count)):
                        rest[j] += reach[i, j] * value[low, j]
                for side in range(2):
                    child, weight = nodes[i, 1 + side], occurred[r] if side else survived[r]
                    end = nodes[child, 0]
                    if child > 1:
                        farthest = max(farthest, int(end))
                        for j in range(_index(count)):
                            reach[child, j] += reach[i, j] * weight[j]
                    if prevent and child != 1 and end > level + 1:
                        for j in range(_index(count)):
                            entering[end, j] += reach[i, j] * weight[j] * value[child, j]
    return failure, slope, without
