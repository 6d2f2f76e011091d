"""A joint prior's stick-breaking scale and its density, compiled once for all systems."""

import math

import numpy as np
from numpy.typing import NDArray

from shockbayes.numerics.jit import inner, njit
from shockbayes.numerics.logs import log_beta
from shockbayes.priors import GammaPrior
from shockbayes.priors.joint import JointPrior, Shares

# The columns. In a block's last row, the total has the log scale B, and the shape or log sd A.
RATE, KIND, SLOPE, KNEE, LOG_SHOCKS, WEIGHT, A, B, CONSTANT = range(9)
STICK, GAMMA, LOGNORMAL = range(3)


# A joint prior's sampling scale and density, compiled once for all systems. As a PyTensor graph
# they would take a minute to compile for each size of system. Here a `table` describes them, with a
# row for each rate, in *blocks*: a shares prior, or a rate with a prior of its own. A point has the
# log odds of each break of a block's stick, and in its last row the log of its total, each
# stretched as by `gamma.StretchedLog`. The *levels* are the logs that the prior is on.
#
# Each function takes a vector and a cotangent, and gives its value and the cotangent's pullback.


@njit
def _softplus(x: float) -> float:
    return max(x, 0.0) + math.log1p(math.exp(-abs(x)))


@inner
def _sigmoid(x: float) -> float:
    return math.exp(-_softplus(-x))


@inner
def _unstretch(y: float, slope: float, knee: float) -> tuple[float, float, float]:
    """The plain log, the log of its derivative, and the derivative of that."""
    y -= math.log(slope)
    depth = _softplus(-y) / slope
    rest = math.log(-math.expm1(-depth))
    bend = _sigmoid(-y) / slope / math.expm1(depth) - _sigmoid(y)
    return knee - depth - rest, -_softplus(y) - math.log(slope) - rest, bend


@njit
def levels(point: NDArray, cotangent: NDArray, table: NDArray) -> tuple[NDArray, NDArray]:
    """The levels at a point, in the order of the rates."""
    value, pull = np.zeros(len(point)), np.zeros(len(point))
    logs, first = np.zeros(len(point)), 0
    for last in range(len(point)):
        logs[last], pull[last], _ = _unstretch(point[last], table[last, SLOPE], table[last, KNEE])
        if table[last, KIND] == STICK:
            continue
        left = logs[last]
        for i in range(first, last):
            left -= _softplus(logs[i])
            value[int(table[i, RATE])] = logs[i] + left - table[i, LOG_SHOCKS]
        value[int(table[last, RATE])] = left - table[last, LOG_SHOCKS]
        later = cotangent[int(table[last, RATE])]
        for i in range(last - 1, first - 1, -1):
            own = cotangent[int(table[i, RATE])]
            later += own
            pull[i] = math.exp(pull[i]) * (own - _sigmoid(logs[i]) * later)
        pull[last], first = math.exp(pull[last]) * later, last + 1
    return value, pull


@njit
def log_jacobian(point: NDArray, cotangent: NDArray, table: NDArray) -> tuple[NDArray, NDArray]:
    """Each row's term in that of `levels`. Breaking the sticks adds nothing to it."""
    value, pull = np.zeros(len(point)), np.zeros(len(point))
    for i in range(len(point)):
        _, value[i], bend = _unstretch(point[i], table[i, SLOPE], table[i, KNEE])
        pull[i] = cotangent[i] * bend
    return value, pull


@njit
def log_density(level: NDArray, cotangent: NDArray, table: NDArray) -> tuple[NDArray, NDArray]:
    """The log density of each block's levels, in its last row."""
    value, pull = np.zeros(len(level)), np.zeros(len(level))
    total, weight, first = -np.inf, 0.0, 0
    for last in range(len(level)):
        own = level[int(table[last, RATE])] + table[last, LOG_SHOCKS]
        total = own if last == first else total + _softplus(own - total)
        weight += table[last, WEIGHT]
        if table[last, KIND] == STICK:
            continue
        a, gap = table[last, A], total - table[last, B]
        if table[last, KIND] == GAMMA:
            value[last], slope = a * gap - math.exp(gap), a - math.exp(gap)
        else:
            value[last], slope = -((gap / a) ** 2) / 2, -gap / a**2
        for i in range(first, last + 1):
            at = int(table[i, RATE])
            share = level[at] + table[i, LOG_SHOCKS] - total
            value[last] += table[i, WEIGHT] * share + table[i, CONSTANT]
            pull[at] = cotangent[last] * (table[i, WEIGHT] + (slope - weight) * math.exp(share))
        if math.isnan(value[last]):  # a rate is negative
            value[last] = -np.inf
        weight, first = 0.0, last + 1
    return value, pull


@njit
def point(level: NDArray, cotangent: NDArray, table: NDArray) -> tuple[NDArray, NDArray]:
    """The inverse of `levels`. It only finds starts, and has no pullback."""
    value, rest, last = np.zeros(len(level)), 0.0, 0
    for i in range(len(level) - 1, -1, -1):
        own = level[int(table[i, RATE])] + table[i, LOG_SHOCKS]
        if table[i, KIND] == STICK:
            value[i], rest = own - rest, rest + _softplus(own - rest)
        else:
            rest, last = own, i
        value[last] = rest
    for i in range(len(level)):
        depth = table[i, SLOPE] * _softplus(table[i, KNEE] - value[i])
        value[i] = math.log(table[i, SLOPE]) - depth - math.log(-math.expm1(-depth))
    return value, np.full(len(level), np.nan)


def stick_table(
    prior: JointPrior, exposure: float, events: float
) -> tuple[NDArray, NDArray, NDArray]:
    """The table; levels to start from; and the log age of each level that is a cumulative hazard.

    The other ages are NaN. The data's total `exposure`, and a high guess at their number of shock
    `events`, only say where to start, and where the posterior of a rate without events falls away.
    """
    rows, (start, log_age) = list[tuple](), np.full((2, len(prior.names)), np.nan)
    alone = [Shares((own,), (1.0,), (1.0,), single) for own, single in prior.singles.items()]
    for part in (*alone, *prior.shares):
        at = prior.columns(part.names)
        block, start[at] = _block(part, at, exposure, events * (len(at) > 1))
        rows, log_age[at] = rows + block, math.log(part.at or np.nan)
    shaped = [family.has_shape for family in prior.families]
    return np.array(rows, float), start, np.where(shaped, log_age, np.nan)


def _block(part: Shares, at: list[int], exposure: float, events: float) -> tuple[list, NDArray]:
    """Its rows of the table of `sticks`, and levels to start from.

    Small shares are broken off first, so that only left tails are long. Those are stretched.
    """
    total, weights, log_shocks = part.total, np.array(part.weights), np.log(part.shocks)
    if isinstance(total, GammaPrior):
        knee, a, b = -math.log(total.rate + exposure), total.shape, -math.log(total.rate)
        last, constant = (GAMMA, min(a, 1), knee), -math.lgamma(a)
        start = knee + math.log(a + 1 + events)
    else:
        start, a, b = math.log(total.median), total.sigma, math.log(total.median)
        last, constant = (LOGNORMAL, 1, start), -math.log(a * math.sqrt(2 * math.pi))
    *others, largest = np.argsort(weights, kind="stable")
    knee = -math.log(weights.sum() + events)
    rows = [
        (at[i], STICK, min(weights[i], 1), knee, log_shocks[i], weights[i], 0, 0, 0) for i in others
    ]
    ends = log_shocks[largest], weights[largest], a, b, constant - log_beta(weights)
    # From even shares, a chain can settle where common shocks explain every failure.
    shares = np.log(weights**2 / (weights**2).sum())
    return [*rows, (at[largest], *last, *ends)], start + shares - log_shocks
