"""The likelihood of noisy state probabilities, as a polynomial in the true ones.

A table says how many observations of each block were in each state. Its weight is a product over
the states, so the sum over all tables is built one state at a time, keyed on how much of each
block is used up and on the totals so far.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from shockbayes.errors import TooLargeError, whole_number
from shockbayes.experts.panel import (
    Panel,
    merged_blocks,
)
from shockbayes.experts.reports import StateReports
from shockbayes.numerics.logs import log_matmul

MAX_TABLES = 500_000_000

# What a stored partial sum and a product within a matrix product cost, in tables visited.
_STORED, _MULTIPLIED = 50, 0.02


def state_polynomial(
    reports: StateReports, panel: Panel, max_tables: int
) -> tuple[NDArray, NDArray]:
    """The log coefficient of each term, and its powers as ``(term, state)``.

    The polynomial is the density of the reports: equations (3.5) and (3.10) of Natvig.
    """
    seen, sizes = merged_blocks(panel)
    states, whole = len(reports.names), int(sizes.sum())
    _check_size(sizes, states, whole_number(max_tables, "max_tables", 1))

    used = np.indices(sizes + 1).reshape(len(sizes), -1).T
    levels = [np.flatnonzero(used.sum(axis=1) == n) for n in range(whole + 1)]
    shapes = reports.precision * (used @ seen.T) / (seen @ sizes) + reports.epsilon
    common = -gammaln(used + 1).sum(axis=1) - gammaln(shapes).sum(axis=1)

    # For each number of observations used: log sums as (way to use them, totals), and the totals.
    partial = {0: (np.zeros((1, 1)), np.zeros((1, 0), int))}
    for state, reported in enumerate(reports.probability.T):
        weight, before, partial = common + (shapes - 1) @ np.log(reported), partial, {}
        for n in range(whole + 1) if state < states - 1 else [whole]:
            sums, totals = [], []
            for earlier in (level for level in before if level <= n):
                new, old = levels[n][:, None], levels[earlier]
                fits = np.ones((len(new), len(old)), bool)
                for block in used.T:
                    fits &= block[new] >= block[old]
                steps = np.where(fits, weight[(new - old) * fits], -np.inf)
                sums.append(log_matmul(steps, before[earlier][0]))
                totals.append(np.insert(before[earlier][1], state, n - earlier, axis=1))
            partial[n] = np.hstack(sums), np.vstack(totals)
    sums_of_all, powers = partial[whole]
    scale = gammaln(sizes + 1).sum() + gammaln(reports.precision + states * reports.epsilon).sum()
    return sums_of_all[0] + scale, powers


def _check_size(sizes: NDArray, states: int, max_tables: int) -> None:
    whole = int(sizes.sum())
    work = _STORED * max(
        math.comb(whole + states - 1, whole) * states // 4, math.prod(int(n) + 1 for n in sizes)
    )
    if work <= max_tables:
        ways = np.ones(1)
        for size in sizes:
            ways = np.convolve(ways, np.ones(size + 1))
        later = np.cumsum(ways[::-1])[::-1]
        for done in range(1, states):
            totals = np.array([float(math.comb(n + done - 1, n)) for n in range(whole + 1)])
            work += _STORED * (ways @ totals)
            if done < states - 1:
                work += (ways * later) @ (1 + _MULTIPLIED * totals)
    if work > max_tables:
        raise TooLargeError(
            f"{states} states and blocks of {', '.join(map(str, sizes))} observations need the "
            f"work of at least 1e{int(math.log10(work))} expert tables, against a limit of "
            f"{max_tables:,}. Use smaller blocks, fewer blocks or fewer states; or raise "
            f"max_tables=."
        )
