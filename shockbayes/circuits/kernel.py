"""The numba kernel: every record's log-likelihood and gradient in one pass.

Scratch arrays are made on each call, because chains run in threads.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numpy.typing import NDArray

from shockbayes.numerics.elementary import LARGEST_EXPONENT, exp_pair, take_logs
from shockbayes.numerics.jit import inner, njit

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


_NUMBERED = read_only(types.uint32, 1), types.int64  # or each literal number would be compiled


@inner(signature=_NUMBERED)
def part(program: NDArray, number: int) -> NDArray:
    """One of the arrays in a program."""
    return program[program[number] : program[number + 1]]


@inner
def weigh(hazard: NDArray, survived: NDArray, occurred: NDArray, density: NDArray) -> None:
    """Fill in S, F and ``H * S``."""
    for s in range(len(hazard)):
        capped = min(hazard[s], LARGEST_EXPONENT)
        left, left_less_one = exp_pair(-capped)
        survived[s], occurred[s], density[s] = left, -left_less_one, capped * left


@inner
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


@inner
def _log_accrued(rise: float) -> float:
    return math.log(-math.expm1(-rise)) if rise else 0.0


@inner
def _forward(steps: NDArray, value: NDArray, first: int) -> None:
    for k in range(_index(len(steps))):
        value[_index(first) + k] = value[steps[k, 0]] * value[steps[k, 1]] + value[steps[k, 2]]


@inner
def _reverse(steps: NDArray, value: NDArray, adjoint: NDArray, first: int) -> None:
    for back in range(_index(len(steps))):
        k = _index(len(steps) - 1) - back
        a, b, c, flow = steps[k, 0], steps[k, 1], steps[k, 2], adjoint[_index(first) + k]
        to_a, to_b = flow * value[b], flow * value[a]
        adjoint[a] += to_a
        adjoint[b] += to_b
        adjoint[c] += flow


@inner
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


@inner(fastmath={"contract", "reassoc"})
def _dot(first: NDArray, row: int, second: NDArray, other_row: int) -> float:
    total = 0.0
    for r in range(_index(first.shape[1])):
        total += first[_index(row), r] * second[_index(other_row), r]
    return total


@inner
def rule_out(logp: NDArray, parameter: NDArray, least: float) -> None:
    """Give minus infinity to the records with a parameter out of range."""
    for row in range(len(parameter)):
        valid = True
        for r in range(parameter.shape[1]):
            valid &= (least <= parameter[row, r]) & (parameter[row, r] < np.inf)
        if not valid:
            for i in range(row, row + 1 if len(parameter) > 1 else len(logp)):
                logp[i] = -np.inf


@inner(signature=_NUMBERED)
def _doubles(program: NDArray, number: int) -> NDArray:
    return part(program, number).view(np.float64)


@inner
def _largest(batches: NDArray, tapes: NDArray) -> tuple[int, int, int]:
    """The most factors, slots and values of any batch."""
    factors = slots = steps = 0
    for b in range(len(batches)):
        at = batches[b]
        factors, slots = max(factors, tapes[at]), max(slots, tapes[at + 1])
        steps = max(steps, tapes[at + 2])
    return factors, slots, 2 * CONSTANTS + 3 * slots + steps


@inner
def _tape(tapes: NDArray, at: int) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    """A batch's roots; each slot's factor and rate; and its steps."""
    factors, slots, size = np.int64(tapes[at]), np.int64(tapes[at + 1]), np.int64(tapes[at + 2])
    a = at + 3 + factors
    b, c = a + slots, a + 2 * slots
    return tapes[at + 3 : a], tapes[a:b], tapes[b:c], tapes[c : c + 3 * size].reshape(size, 3)


@inner
def _sums(
    steps: NDArray, roots: NDArray, slots: int, value: NDArray, adjoint: NDArray, logs: NDArray
) -> bool:
    """The forward sweep, the roots' `logs` and clear adjoints. False if a sum nears underflow."""
    first, least = 2 * CONSTANTS + 3 * slots, np.inf
    for n in range(2 * CONSTANTS):
        value[n] = n >= CONSTANTS
    _forward(steps, value, first)
    for n in range(_index(first + len(steps))):
        adjoint[n] = 0.0
    for j in range(_index(len(roots))):
        least, logs[j] = min(least, value[roots[j]]), value[roots[j]]
    take_logs(logs[: len(roots)])
    return least >= SMALLEST_SUM


@inner
def _slopes(
    steps: NDArray,
    roots: NDArray,
    weight: NDArray,
    hazard: NDArray,
    slope: NDArray,
    value: NDArray,
    adjoint: NDArray,
) -> None:
    """The reverse sweep. It leaves the slope in each log density where that one's adjoint was."""
    at_s, slots = _index(2 * CONSTANTS), _index(len(hazard))
    at_f, at_d = at_s + slots, at_s + slots + slots
    for j in range(_index(len(roots))):
        adjoint[roots[j]] += weight[j] / value[roots[j]]
    _reverse(steps, value, adjoint, 2 * CONSTANTS + 3 * len(hazard))
    survived, density = value[at_s:], value[at_d:]
    by_survival, by_occurrence, by_density = adjoint[at_s:], adjoint[at_f:], adjoint[at_d:]
    for s in range(slots):
        capped, fatal = min(hazard[s], LARGEST_EXPONENT), by_density[s] * density[s]
        gain = (by_occurrence[s] - by_survival[s]) * survived[s] - fatal
        slope[s], by_density[s] = fatal + gain * capped, fatal


def evaluate(
    log_rate: NDArray, shape: NDArray, weight: NDArray, program: NDArray
) -> tuple[NDArray, NDArray, NDArray]:
    """Each record's log-likelihood, and the gradient of their sum under `weight`.

    `log_rate` and `shape` have one row, or one a record; `shape` has none for exponential shocks.
    An empty `weight` skips the gradient. `program` is from `LikelihoodFactors`. Parameters
    outside their range give minus infinity.

    Factors go in batches, each with a tape. A *slot* is a rate at a factor's time. With H its
    cumulative hazard, its three branches weigh S, F and ``t * f = shape * H * S``, which is free
    of the time unit. The reverse sweep yields the ``slope`` of the log-likelihood in each log H.
    Of a cell that begins late, `time` is the length and `log_time` the end.
    """
    return kernel_for(len(log_rate), len(shape))(log_rate, shape, weight, program)


def kernel_for(rate_rows: int | None, shape_rows: int | None) -> Any:
    """The compiled `evaluate` for parameters of so many rows, if that is known."""
    return _plain if (rate_rows, shape_rows) == (1, 0) else _general


ARRAYS = ("float64", 2), ("float64", 2), ("float64", 1), ("uint32", 1)
"""The arguments of `evaluate`."""

_SIGNATURE = tuple(read_only(getattr(types, kind), ndim) for kind, ndim in ARRAYS)
_COLUMNS = "rate and weibull_shape need one column for each of system.rate_names"


@njit(signature=_SIGNATURE)
def _plain(
    log_rate: NDArray, shape: NDArray, weight: NDArray, program: NDArray
) -> tuple[NDArray, NDArray, NDArray]:
    """Exponential shocks at the same rates in all records."""
    exposure, spared, repeats = _doubles(program, 0), _doubles(program, 1), _doubles(program, 2)
    time, log_time, timed = _doubles(program, 3), _doubles(program, 4), _doubles(program, 5)
    batches, tapes = part(program, 8), part(program, 9)
    which, record, rates = part(program, 10), part(program, 11), len(exposure)
    if log_rate.shape[1] != rates:
        raise ValueError(_COLUMNS)
    logp, pull = np.zeros(np.int64(part(program, 7)[0])), np.zeros(rates)
    common, exposed = np.zeros(rates), np.zeros(rates)
    for r in range(rates):
        common[r] = math.exp(min(log_rate[0, r], LARGEST_EXPONENT))
        if exposure[r]:  # only a summed program has any
            logp[0] -= exposure[r] * common[r]
            exposed[r] = exposure[r] * weight[0] if len(weight) else 0.0
    most_factors, most_slots, most_values = _largest(batches, tapes)
    value, adjoint = np.zeros(most_values), np.zeros(most_values)
    hazards, slopes = np.zeros(most_slots), np.zeros(most_slots)
    log_sum, factor_weight = np.zeros(most_factors), np.zeros(most_factors)

    done = _index(0)
    for b in range(len(batches)):
        roots, factor, rate, steps = _tape(tapes, batches[b])
        factors, slots = _index(len(roots)), len(rate)
        hazard, slope = hazards[:slots], slopes[:slots]
        at_f, at_d = 2 * CONSTANTS + slots, 2 * CONSTANTS + 2 * slots
        for s in range(_index(slots)):
            hazard[s] = common[rate[s]] * time[done + factor[s]]
        for j in range(factors):
            factor_weight[j] = weight[record[done + j]] * repeats[done + j] if len(weight) else 0.0
        weigh(hazard, value[2 * CONSTANTS :], value[at_f:], value[at_d:])
        if not _sums(steps, roots, slots, value, adjoint, log_sum):
            for s in range(slots):
                slope[s], value[at_d + s] = (
                    log_rate[0, rate[s]] + math.log(time[done + factor[s]]),
                    0,
                )
            sweeps_in_logs(steps, roots, factor_weight, slope, value, adjoint)
            for j in range(factors):
                log_sum[j] = value[roots[j]]
        elif len(weight):
            _slopes(steps, roots, factor_weight, hazard, slope, value, adjoint)
        for j in range(factors):
            i, lost = done + j, 0.0
            if len(spared):
                lost = _spare(spared, which[i], common, factor_weight[j] * time[i], exposed)
            logp[record[i]] += repeats[i] * (log_sum[j] - lost * time[i] - timed[i] * log_time[i])
        for s in range(_index(slots if len(weight) else 0)):
            pull[rate[s]] += slope[s]
        done += factors

    for r in range(rates):
        pull[r] -= exposed[r] * common[r]
    rule_out(logp, log_rate, -np.inf)
    return logp, pull.reshape(1, rates), pull[:0].reshape(0, rates)


@inner(fastmath={"contract", "reassoc"})
def _spare(spared: NDArray, row: int, rate: NDArray, span: float, exposed: NDArray) -> float:
    """The total rate of a row's spared shocks, which are `exposed` for this `span`."""
    total, first = 0.0, _index(row) * _index(len(rate))
    for r in range(_index(len(rate))):
        total += spared[first + r] * rate[r]
    for r in range(_index(len(rate) if span else 0)):
        exposed[r] += span * spared[first + r]
    return total


@njit(signature=_SIGNATURE)
def _general(
    log_rate: NDArray, shape: NDArray, weight: NDArray, program: NDArray
) -> tuple[NDArray, NDArray, NDArray]:
    exposure, repeats, log_time = _doubles(program, 0), _doubles(program, 2), _doubles(program, 4)
    rates, records, weibull = len(exposure), np.int64(part(program, 7)[0]), len(shape) > 0
    spared = _doubles(program, 1).reshape(-1, rates)
    timed, log_ratio = _doubles(program, 5), _doubles(program, 6)
    batches, tapes = part(program, 8), part(program, 9)
    which, record = part(program, 10), part(program, 11)
    if log_rate.shape[1] != rates or shape.shape[1] != rates:
        raise ValueError(_COLUMNS)
    if len(which) and not len(spared):
        raise ValueError("a summed program of exponential shocks needs one row of rates")
    if not (len(log_rate) == 1 or len(log_rate) == records) or 1 < len(shape) != records:
        raise ValueError("rate and weibull_shape need one row, or one for each record")

    logp = np.zeros(records)
    d_log_rate, d_shape = np.zeros(log_rate.shape), np.zeros(shape.shape)
    rate_step, shape_step = _index(len(log_rate) > 1), _index(len(shape) > 1)
    most_factors, most_slots, most_values = _largest(batches, tapes)
    value, adjoint = np.zeros(most_values), np.zeros(most_values)
    hazards, slopes = np.zeros(most_slots), np.zeros(most_slots)
    log_sum, factor_weight = np.zeros(most_factors), np.zeros(most_factors)
    flat = np.zeros(most_factors * rates)
    dense = flat.reshape(-1, rates)  # every rate's H, and later its slope
    late = False
    for i in range(len(log_ratio)):
        late |= log_ratio[i] != 0
    growth = np.zeros((most_factors * late, rates))  # of a late cell's log H with the shape

    done = _index(0)
    for b in range(len(batches)):
        roots, factor, rate, steps = _tape(tapes, batches[b])
        factors, slots = len(roots), len(rate)
        hazard, slope = hazards[:slots], slopes[:slots]
        at_f, at_d = 2 * CONSTANTS + slots, 2 * CONSTANTS + 2 * slots
        density, by_density = value[at_d:], adjoint[at_d:]
        for j in range(_index(factors)):
            row, now = _index(record[done + j]), log_time[done + j]
            factor_weight[j] = weight[row] * repeats[done + j] if len(weight) else 0.0
            for r in range(_index(rates)):
                power = shape[row * shape_step, r] if weibull else 1.0
                dense[j, r] = power * (log_rate[row * rate_step, r] + now)
        for n in range(factors * rates):
            flat[n] = exp_pair(min(max(flat[n], -LARGEST_EXPONENT), LARGEST_EXPONENT))[0]
        if late:
            _accrue(log_ratio[done : done + _index(factors)], shape, record[done:], dense, growth)
        for s in range(slots):
            hazard[s] = dense[factor[s], rate[s]]
        weigh(hazard, value[2 * CONSTANTS :], value[at_f:], density)
        for s in range(slots if weibull else 0):
            density[s] *= shape[record[done + factor[s]] * shape_step, rate[s]]

        if not _sums(steps, roots, slots, value, adjoint, log_sum):
            for s in range(slots):
                row = _index(record[done + factor[s]])
                power = shape[row * shape_step, rate[s]] if weibull else 1.0
                slope[s] = power * (log_rate[row * rate_step, rate[s]] + log_time[done + factor[s]])
                slope[s] += _log_accrued(power * log_ratio[done + factor[s]])
                density[s] = math.log(power)
            sweeps_in_logs(steps, roots, factor_weight, slope, value, adjoint)
            for j in range(factors):
                log_sum[j] = value[roots[j]]
        elif len(weight):
            _slopes(steps, roots, factor_weight, hazard, slope, value, adjoint)

        for j in range(_index(factors)):
            i = done + j
            lost = _dot(spared, which[i], dense, j)
            if repeats[i] < 0 and lost - log_sum[j] > OVERFLOWING:
                lost = -np.inf
            logp[record[i]] += repeats[i] * (log_sum[j] - lost - timed[i] * log_time[i])

        if len(weight):
            for j in range(_index(factors)):
                circuit, scale = which[done + j], -factor_weight[j]
                for r in range(_index(rates)):
                    dense[j, r] *= scale * spared[circuit, r]
            for s in range(slots):
                dense[factor[s], rate[s]] += slope[s]
            for s in range(slots if weibull else 0):
                row = record[done + factor[s]] * shape_step
                d_shape[row, rate[s]] += by_density[s] / shape[row, rate[s]]
            for j in range(_index(factors)):
                row, now = _index(record[done + j]), log_time[done + j]
                of_rate, of_shape = row * rate_step, row * shape_step
                for r in range(_index(rates)):
                    d_log_rate[of_rate, r] += dense[j, r] * (shape[of_shape, r] if weibull else 1.0)
                for r in range(_index(rates if weibull else 0)):
                    d_shape[of_shape, r] += dense[j, r] * max(log_rate[of_rate, r] + now, -1e300)
                for r in range(_index(rates if weibull and late and log_ratio[done + j] else 0)):
                    d_shape[of_shape, r] += dense[j, r] * growth[j, r]
        done += _index(factors)

    rule_out(logp, log_rate, -np.inf)
    rule_out(logp, shape, 5e-324)
    return logp, d_log_rate, d_shape
