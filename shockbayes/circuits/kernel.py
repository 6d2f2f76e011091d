"""The numba kernel: every record's log-likelihood and gradient in one pass.

Scratch arrays are made on each call, because chains run in threads.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numpy.typing import NDArray

from shockbayes.numerics.elementary import LARGEST_EXPONENT, exp_pair, take_logs
from shockbayes.numerics.jit import njit

# Every branch weight is at most about 1, so a product that underflows is below 1e-307 and cannot
# matter to a sum above this. A smaller sum is redone in logs.
SMALLEST_SUM = 1e-250

OVERFLOWING = 1e300
"""A record has no likelihood if its hazard is past this at entry. Capped hazards would cancel."""

CONSTANTS = 8
"""How many copies of 0, and then of 1, start a batch's values."""

_index: Any = np.uint64  # numba need not test an unsigned index for wrapping round


def read_only(dtype: types.Type, ndim: int) -> types.Array:
    """The type of a kernel's argument."""
    return types.Array(dtype, ndim, "C", readonly=True)


@njit(inline="always")
def part(program: NDArray, number: int) -> NDArray:
    """One of the arrays in a program."""
    return program[program[number] : program[number + 1]]


@njit
def weigh(hazard: NDArray, survived: NDArray, occurred: NDArray, density: NDArray) -> None:
    """Fill in S, F and ``H * S``."""
    for s in range(len(hazard)):
        capped = min(hazard[s], LARGEST_EXPONENT)
        left, left_less_one = exp_pair(-capped)
        survived[s], occurred[s], density[s] = left, -left_less_one, capped * left


@njit
def _accrue(
    log_ratio: NDArray, shape: NDArray, record: NDArray, hazard: NDArray, growth: NDArray
) -> None:
    """Keep the part of each hazard that accrues in its cell: ``1 - (start / end) ** shape``."""
    for j in range(_index(len(log_ratio))):
        ratio, row = log_ratio[j], _index(record[j] if len(shape) > 1 else 0)
        for r in range(_index(hazard.shape[1] if ratio else 0)):
            power = shape[row, r] if len(shape) else 1.0
            before, less_one = exp_pair(-min(max(power * ratio, 1e-300), LARGEST_EXPONENT))
            hazard[j, r] *= -less_one
            growth[j, r] = ratio * before / -less_one


@njit
def _log_accrued(rise: float) -> float:
    return math.log(-math.expm1(-rise)) if rise else 0.0


@njit
def _forward(steps: NDArray, value: NDArray, first: int) -> None:
    for k in range(_index(len(steps))):
        value[_index(first) + k] = value[steps[k, 0]] * value[steps[k, 1]] + value[steps[k, 2]]


@njit
def _reverse(steps: NDArray, value: NDArray, adjoint: NDArray, first: int) -> None:
    for back in range(_index(len(steps))):
        k = _index(len(steps) - 1) - back
        a, b, c, flow = steps[k, 0], steps[k, 1], steps[k, 2], adjoint[_index(first) + k]
        to_a, to_b = flow * value[b], flow * value[a]
        adjoint[a] += to_a
        adjoint[b] += to_b
        adjoint[c] += flow


@njit
def sweeps_in_logs(
    steps: NDArray, roots: NDArray, weight: NDArray, slope: NDArray, value: NDArray, flow: NDArray
) -> None:
    """Both sweeps, for a batch in which some sum nears underflow.

    `slope` comes with each slot's log hazard, and `value` with the log shapes where the densities
    belong. They leave with the slopes and the log values, and `flow` with the adjoints of those.
    """
    slots = len(slope)
    first = 2 * CONSTANTS + 3 * slots
    for i in range(2 * CONSTANTS):
        value[i] = -np.inf if i < CONSTANTS else 0.0
    for s in range(slots):
        at, hazard = 2 * CONSTANTS + s, math.exp(min(slope[s], LARGEST_EXPONENT))
        value[at] = -hazard
        value[at + slots] = slope[s] if hazard < 1e-20 else math.log(-math.expm1(-hazard))
        value[at + 2 * slots] += slope[s] - hazard
    shares = np.empty((len(steps), 2))
    for k in range(len(steps)):
        product, addend = value[steps[k, 0]] + value[steps[k, 1]], value[steps[k, 2]]
        top = max(product, addend, -1e308)
        product, addend = math.exp(product - top), math.exp(addend - top)
        value[first + k] = top + math.log(product + addend)
        total = max(product + addend, 1.0)
        shares[k, 0], shares[k, 1] = product / total, addend / total
    for j in range(len(roots)):
        flow[roots[j]] += weight[j]
    for k in range(len(steps) - 1, -1, -1):
        flow[steps[k, 0]] += flow[first + k] * shares[k, 0]
        flow[steps[k, 1]] += flow[first + k] * shares[k, 0]
        flow[steps[k, 2]] += flow[first + k] * shares[k, 1]
    for s in range(slots):
        at, hazard = 2 * CONSTANTS + s, math.exp(min(slope[s], LARGEST_EXPONENT))
        pull = 1.0 if hazard < 1e-20 else hazard / math.expm1(hazard)
        slope[s] = flow[at + slots] * pull - flow[at] * hazard + flow[at + 2 * slots] * (1 - hazard)


@njit(fastmath={"contract", "reassoc"})
def _dot(first: NDArray, row: int, second: NDArray, other_row: int) -> float:
    total = 0.0
    for r in range(_index(first.shape[1])):
        total += first[_index(row), r] * second[_index(other_row), r]
    return total


@njit
def rule_out(logp: NDArray, parameter: NDArray, least: float) -> None:
    """Give minus infinity to the records with a parameter out of range."""
    for row in range(len(parameter)):
        valid = True
        for r in range(parameter.shape[1]):
            valid &= (least <= parameter[row, r]) & (parameter[row, r] < np.inf)
        if not valid:
            for i in range(row, row + 1 if len(parameter) > 1 else len(logp)):
                logp[i] = -np.inf


@njit(
    signature=(
        *[read_only(types.float64, 2)] * 2,
        read_only(types.float64, 1),
        read_only(types.uint32, 1),
    )
)
def evaluate(
    log_rate: NDArray, shape: NDArray, weight: NDArray, program: NDArray
) -> tuple[NDArray, NDArray, NDArray]:
    """Each record's log-likelihood, and the gradient of their sum under `weight`.

    `log_rate` and `shape` have one row, or one a record; `shape` has none for exponential shocks.
    An empty `weight` skips the gradient. `program` is from `Pieces`. Parameters outside their
    range give minus infinity.

    Pieces go in batches, each with a tape. A *slot* is a rate at a piece's time. With H its
    cumulative hazard, its three branches weigh S, F and ``t * f = shape * H * S``, which is free
    of the time unit. The reverse sweep yields the ``slope`` of the log-likelihood in each log H.
    Of a cell that begins late, `time` is the length and `log_time` the end.
    """
    exposure = part(program, 0).view(np.float64)
    rates, records, weibull = len(exposure), np.int64(part(program, 7)[0]), len(shape) > 0
    spared = part(program, 1).view(np.float64).reshape(-1, rates)
    repeats, time = part(program, 2).view(np.float64), part(program, 3).view(np.float64)
    log_time, timed = part(program, 4).view(np.float64), part(program, 5).view(np.float64)
    log_ratio = part(program, 6).view(np.float64)
    batches, tapes = part(program, 8), part(program, 9)
    which, record = part(program, 10), part(program, 11)
    if log_rate.shape[1] != rates or shape.shape[1] != rates:
        raise ValueError("rate and weibull_shape need one column for each of system.rate_names")
    if len(log_rate) not in (1, records) or len(shape) not in (0, 1, records):
        raise ValueError("rate and weibull_shape need one row, or one for each record")

    logp = np.zeros(records)
    d_log_rate, d_shape = np.zeros(log_rate.shape), np.zeros(shape.shape)
    rate_step, shape_step = _index(len(log_rate) > 1), _index(len(shape) > 1)
    plain = not weibull and len(log_rate) == 1
    common, exposed = np.zeros((1, rates)), np.zeros(rates)
    for r in range(rates if plain else 0):
        common[0, r] = math.exp(min(log_rate[0, r], LARGEST_EXPONENT))
        if exposure[r]:  # only a summed program has any
            logp[0] -= exposure[r] * common[0, r]
            exposed[r] = exposure[r] * weight[0] if len(weight) else 0.0

    most_pieces = most_slots = most_steps = 0
    for at in batches:
        most_pieces, most_slots = max(most_pieces, tapes[at]), max(most_slots, tapes[at + 1])
        most_steps = max(most_steps, tapes[at + 2])
    most_values = 2 * CONSTANTS + 3 * most_slots + most_steps
    value, adjoint = np.empty(most_values), np.empty(most_values)
    all_hazards, all_slopes = np.empty(most_slots), np.empty(most_slots)
    log_sum, piece_weight = np.empty(most_pieces), np.empty(most_pieces)
    dense = np.empty((0 if plain else most_pieces, rates))  # every rate's H, and later its slope
    flat = dense.reshape(-1)
    late = not plain and log_ratio.any()
    growth = np.empty((most_pieces * late, rates))  # of a late cell's log H with the shape

    done = _index(0)
    for at in batches:
        pieces, slots, size = np.int64(tapes[at]), np.int64(tapes[at + 1]), np.int64(tapes[at + 2])
        tape = tapes[at + 3 :]
        roots, piece = tape[:pieces], tape[pieces : pieces + slots]
        rate = tape[pieces + slots : pieces + 2 * slots]
        steps = tape[pieces + 2 * slots : pieces + 2 * slots + 3 * size].reshape(size, 3)
        hazard, slope = all_hazards[:slots], all_slopes[:slots]
        at_s, at_f = 2 * CONSTANTS, 2 * CONSTANTS + slots
        at_d, first = at_f + slots, at_f + 2 * slots
        survived, density = value[at_s:at_f], value[at_d:first]
        by_survival, by_occurrence, by_density = adjoint[at_s:], adjoint[at_f:], adjoint[at_d:]

        if plain:
            for s in range(slots):
                hazard[s] = common[0, rate[s]] * time[done + piece[s]]
        else:
            for j in range(_index(pieces)):
                row, now = _index(record[done + j]), log_time[done + j]
                for r in range(_index(rates)):
                    power = shape[row * shape_step, r] if weibull else 1.0
                    dense[j, r] = power * (log_rate[row * rate_step, r] + now)
            for n in range(pieces * rates):
                flat[n] = exp_pair(min(max(flat[n], -LARGEST_EXPONENT), LARGEST_EXPONENT))[0]
            if late:
                ratios = log_ratio[done : done + _index(pieces)]
                _accrue(ratios, shape, record[done:], dense, growth)
            for s in range(slots):
                hazard[s] = dense[piece[s], rate[s]]
        for n in range(2 * CONSTANTS):
            value[n] = n >= CONSTANTS
        weigh(hazard, survived, value[at_f:at_d], density)
        for s in range(slots if weibull else 0):
            density[s] *= shape[record[done + piece[s]] * shape_step, rate[s]]
        _forward(steps, value, first)

        for n in range(first + size):
            adjoint[n] = 0.0
        least = np.inf
        for j in range(_index(pieces)):
            least, log_sum[j] = min(least, value[roots[j]]), value[roots[j]]
            piece_weight[j] = weight[record[done + j]] * repeats[done + j] if len(weight) else 0.0
        take_logs(log_sum[:pieces])
        if least < SMALLEST_SUM:
            for s in range(slots):
                row = _index(record[done + piece[s]])
                power = shape[row * shape_step, rate[s]] if weibull else 1.0
                slope[s] = power * (log_rate[row * rate_step, rate[s]] + log_time[done + piece[s]])
                slope[s] += _log_accrued(power * log_ratio[done + piece[s]])
                density[s] = math.log(power)
            sweeps_in_logs(steps, roots, piece_weight, slope, value, adjoint)
            for j in range(pieces):
                log_sum[j] = value[roots[j]]
        elif len(weight):
            for j in range(pieces):
                adjoint[roots[j]] += piece_weight[j] / value[roots[j]]
            _reverse(steps, value, adjoint, first)
            for s in range(slots):
                capped, fatal = min(hazard[s], LARGEST_EXPONENT), by_density[s] * density[s]
                gain = (by_occurrence[s] - by_survival[s]) * survived[s] - fatal
                slope[s], by_density[s] = fatal + gain * capped, fatal

        for j in range(_index(pieces)):
            i, lost = done + j, 0.0
            if not plain:
                lost = _dot(spared, which[i], dense, j)
                if repeats[i] < 0 and lost - log_sum[j] > OVERFLOWING:
                    lost = -np.inf
            elif len(spared):
                lost = _dot(spared, which[i], common, 0) * time[i]
            logp[record[i]] += repeats[i] * (log_sum[j] - lost - timed[i] * log_time[i])

        if len(weight) and plain:
            for s in range(slots):
                d_log_rate[0, rate[s]] += slope[s]
            for j in range(_index(pieces if len(spared) else 0)):
                circuit, span = which[done + j], piece_weight[j] * time[done + j]
                for r in range(_index(rates)):
                    exposed[r] += span * spared[circuit, r]
        elif len(weight):
            for j in range(_index(pieces)):
                circuit, scale = which[done + j], -piece_weight[j]
                for r in range(_index(rates)):
                    dense[j, r] *= scale * spared[circuit, r]
            for s in range(slots):
                dense[piece[s], rate[s]] += slope[s]
            for s in range(slots if weibull else 0):
                row = record[done + piece[s]] * shape_step
                d_shape[row, rate[s]] += by_density[s] / shape[row, rate[s]]
            for j in range(_index(pieces)):
                row, now = _index(record[done + j]), log_time[done + j]
                of_rate, of_shape = row * rate_step, row * shape_step
                for r in range(_index(rates)):
                    d_log_rate[of_rate, r] += dense[j, r] * (shape[of_shape, r] if weibull else 1.0)
                for r in range(_index(rates if weibull else 0)):
                    d_shape[of_shape, r] += dense[j, r] * max(log_rate[of_rate, r] + now, -1e300)
                for r in range(_index(rates if weibull and late and log_ratio[done + j] else 0)):
                    d_shape[of_shape, r] += dense[j, r] * growth[j, r]
        done += _index(pieces)

    for r in range(rates if plain else 0):
        d_log_rate[0, r] -= exposed[r] * common[0, r]
    rule_out(logp, log_rate, -np.inf)
    rule_out(logp, shape, 5e-324)
    return logp, d_log_rate, d_shape
