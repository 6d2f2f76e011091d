"""The kernel for failures at some time in an interval: their densities, integrated in log time.

Each integral is cut into panels until it is accurate at the parameters in hand, so no draw needs
checking afterwards. Vector lanes run across the Gauss nodes of a panel.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numpy.typing import NDArray

from shockbayes.circuits.kernel import (
    CONSTANTS,
    SMALLEST_SUM,
    part,
    read_only,
    rule_out,
    sweeps_in_logs,
    weigh,
)
from shockbayes.hazards.tables import look_up
from shockbayes.numerics.elementary import (
    LARGEST_EXPONENT,
    WIDTH,
    exp_pair,
    multiply_add,
    take_logs,
)
from shockbayes.numerics.jit import njit

_NODES, _MOST_PANELS, _TOLERANCE = WIDTH, 1024, 1e-10
_X, _WEIGHTS = np.polynomial.legendre.leggauss(_NODES)
_LAST_TERMS = np.polynomial.legendre.legvander(_X, _NODES - 1).T[[-6, -5, -2, -1]] * (
    2 * _NODES - 2
)

# What `local` holds for each rate and node. The last four are only for rates from `look_up`.
_LOG_CUMULATIVE_HAZARD, _HAZARD, _SLOPE, _FATAL, _LOG_STEEP, _BEND, _BY_ODDS, _STEEP_BY_ODDS = (
    range(8)
)

_index: Any = np.uint64


@njit
def _hazards(at: NDArray, own: NDArray, position: NDArray, tables: NDArray, local: NDArray) -> None:
    """At log times before the interval's end. `own` has each rate's log there, shape and odds."""
    for r in range(_index(local.shape[1])):
        origin, shape, odds = own[0, r], own[1, r], own[2, r]
        multiply_add(local, r, at, 0, shape, 0, shape * origin, 0)
        for j in range(len(at) if position[r] >= 0 or odds else 0):
            found = look_up(local[_LOG_CUMULATIVE_HAZARD, r, j], odds, position[r], tables)
            local[_LOG_CUMULATIVE_HAZARD, r, j] = found[0]
            for n in range(4):
                local[_LOG_STEEP + n, r, j] = found[1 + n]
    logs, hazards = local[_LOG_CUMULATIVE_HAZARD].reshape(-1), local[_HAZARD].reshape(-1)
    for n in range(_index(len(logs))):
        hazards[n] = exp_pair(min(max(logs[n], -LARGEST_EXPONENT), LARGEST_EXPONENT))[0]


@njit
def _sweeps(steps: NDArray, root: int, first: int, value: NDArray, adjoint: NDArray) -> None:
    """The kernel's two, in each lane. An empty `adjoint` skips the second."""
    for k in range(len(steps)):
        a, b, c = steps[k, 0], steps[k, 1], steps[k, 2]
        multiply_add(value, first + k, value, a, value, b, value, c)
    if not len(adjoint):
        return
    for n in range(first + len(steps)):
        multiply_add(adjoint, n, 0.0, 0, 0.0, 0, 0.0, 0)
    for j in range(_NODES):
        adjoint[root, j] = 1 / max(value[root, j], SMALLEST_SUM)
    for k in range(len(steps) - 1, -1, -1):
        a, b, c = steps[k, 0], steps[k, 1], steps[k, 2]
        multiply_add(adjoint, a, adjoint, first + k, value, b, adjoint, a)
        multiply_add(adjoint, b, adjoint, first + k, value, a, adjoint, b)
        multiply_add(adjoint, c, adjoint, first + k, 1.0, 0, adjoint, c)


@njit
def _densities(
    tape: NDArray,
    own: NDArray,
    position: NDArray,
    local: NDArray,
    value: NDArray,
    adjoint: NDArray,
    hazard: NDArray,
    enough: bool,
    logs: NDArray,
) -> None:
    """The circuit's log at each node, and its slopes in the log hazards and the log densities.

    A sum that nears underflow is redone in logs, unless the integral is known to be `enough`.
    """
    slots, size, lanes = np.int64(tape[1]), np.int64(tape[2]), _index(len(logs))
    root, rate = tape[3], tape[4 + slots : 4 + 2 * slots]
    steps = tape[4 + 2 * slots : 4 + 2 * slots + 3 * size].reshape(size, 3)
    at_s, at_d = 2 * CONSTANTS, 2 * CONSTANTS + 2 * slots
    rates, span = len(position), slots * _NODES
    values, adjoints = value[at_s:].reshape(-1), adjoint[at_s:].reshape(-1)
    survived, density = values[:span], values[2 * span : 3 * span]
    for s in range(slots):
        multiply_add(hazard, s, local, _HAZARD * rates + rate[s], 1.0, 0, 0.0, 0)
    weigh(hazard[:span], survived, values[span : 2 * span], density)
    for s in range(slots):
        r = rate[s]
        multiply_add(density, s, density, s, own[1, r], 0, 0.0, 0)
        for j in range(_NODES if position[r] >= 0 or own[2, r] else 0):
            value[at_d + s, j] *= math.exp(local[_LOG_STEEP, r, j])
    _sweeps(steps, root, at_d + slots, value, adjoint)
    if len(adjoint):
        by_occurrence, by_density = adjoints[span : 2 * span], adjoints[2 * span : 3 * span]
        for n in range(_index(span)):
            fatal = by_density[n] * density[n]
            gain = (by_occurrence[n] - adjoints[n]) * survived[n] - fatal
            hazard[n] = fatal + gain * min(hazard[n], LARGEST_EXPONENT)
        for s in range(slots):
            multiply_add(local, _SLOPE * rates + rate[s], hazard, s, 1.0, 0, 0.0, 0)
            multiply_add(local, _FATAL * rates + rate[s], by_density, s, density, s, 0.0, 0)
    for j in range(lanes):
        logs[j] = value[root, j]
    take_logs(logs)

    for j in range(lanes):
        if value[root, j] < SMALLEST_SUM and enough:
            logs[j] = -np.inf
        elif value[root, j] < SMALLEST_SUM:
            slope, both = np.empty(slots), np.zeros((2, at_d + slots + size))
            for s in range(slots):
                r = rate[s]
                slope[s], both[0, at_d + s] = (
                    local[_LOG_CUMULATIVE_HAZARD, r, j],
                    math.log(own[1, r]),
                )
                if position[r] >= 0 or own[2, r]:
                    both[0, at_d + s] += local[_LOG_STEEP, r, j]
            sweeps_in_logs(steps, tape[3:4], np.ones(1), slope, both[0], both[1])
            logs[j] = both[0, root]
            for s in range(slots):
                local[_SLOPE, rate[s], j], local[_FATAL, rate[s], j] = slope[s], both[1, at_d + s]


@njit(fastmath={"contract", "reassoc"})
def _gradient(
    at: NDArray,
    share: NDArray,
    own: NDArray,
    position: NDArray,
    spared: NDArray,
    local: NDArray,
    out: NDArray,
) -> None:
    """That of a panel's log integral in `own`, from each node's `share` of it."""
    for r in range(_index(len(spared))):
        by_score = by_time = by_density = by_odds = 0.0
        count = spared[r]
        if position[r] < 0 and not own[2, r]:
            for j in range(_index(len(at))):
                slope = share[j] * (local[_SLOPE, r, j] - count * local[_HAZARD, r, j])
                by_score, by_time = by_score + slope, by_time + slope * at[j]
                by_density += share[j] * local[_FATAL, r, j]
        else:
            for j in range(_index(len(at))):
                slope = share[j] * (local[_SLOPE, r, j] - count * local[_HAZARD, r, j])
                fatal = share[j] * local[_FATAL, r, j]
                by_odds += slope * local[_BY_ODDS, r, j]
                by_odds += fatal * local[_STEEP_BY_ODDS, r, j]
                slope = slope * math.exp(local[_LOG_STEEP, r, j]) + fatal * local[_BEND, r, j]
                by_score, by_time = by_score + slope, by_time + slope * at[j]
                by_density += fatal
        out[0, r], out[2, r] = by_score * own[1, r], by_odds
        out[1, r] = by_score * own[0, r] + by_time + by_density / own[1, r]


@njit
def _mass(low: float, high: float, own: NDArray, logs: NDArray) -> tuple[float, float]:
    """The logs of a panel's integral and error. `logs` leaves with each node's share.

    The rule is exact to twice the degree of the last Legendre terms that the nodes show. Further
    terms fall as those have, but no faster than the steepest shock allows.
    """
    top = -1e308
    for j in range(len(logs)):
        top = max(top, logs[j])
    for j in range(_index(len(logs))):
        below = logs[j] - top
        logs[j] = exp_pair(max(below, -LARGEST_EXPONENT))[0] * (below > -LARGEST_EXPONENT)
    total = steepest = a = b = c = d = 0.0
    for j in range(_NODES):
        logs[j] *= _WEIGHTS[j]
        total += logs[j]
        a, b = a + logs[j] * _LAST_TERMS[0, j], b + logs[j] * _LAST_TERMS[1, j]
        c, d = c + logs[j] * _LAST_TERMS[2, j], d + logs[j] * _LAST_TERMS[3, j]
    width, hidden = high - low, False
    for r in range(own.shape[1]):
        # So steep a shock could come and go between the nodes, or next to the last.
        near = max(own[0, r] + low, -own[0, r] - high) < width / 4
        steepest, hidden = max(steepest, own[1, r]), hidden | (near & (own[1, r] * width > 16))
    total, mass = max(total, 1e-300), top + math.log(total * width / 2)
    for j in range(_index(len(logs))):
        logs[j] /= total
    strip, last = 2.2 / (steepest * width), abs(c) + abs(d)
    fall = max(
        (last / (abs(a) + abs(b) + 1e-300)) ** 4, (strip + math.sqrt(1 + strip * strip)) ** -_NODES
    )
    return mass, np.inf if hidden else mass + math.log(last / total * min(fall, 1.0))


@njit(
    signature=(
        *[read_only(types.float64, 2)] * 2,
        read_only(types.float64, 1),
        read_only(types.uint32, 1),
        read_only(types.int64, 1),
        read_only(types.float64, 4),
    )
)
def integrate(
    log_rate: NDArray,
    shape: NDArray,
    weight: NDArray,
    program: NDArray,
    position: NDArray,
    tables: NDArray,
) -> tuple[NDArray, NDArray, NDArray]:
    """As `kernel.evaluate`, for a program of `Integrals`. One that does not settle is NaN.

    `shape` may have the odds of limited shocks too. The last two arguments are from `tabulated`.
    """
    rates, records = len(position), np.int64(part(program, 7)[0])
    spared = part(program, 1).view(np.float64).reshape(-1, rates)
    repeats, log_time = part(program, 2).view(np.float64), part(program, 4).view(np.float64)
    log_ratio, batches = part(program, 6).view(np.float64), part(program, 8)
    tapes, which, record = part(program, 9), part(program, 10), part(program, 11)
    if log_rate.shape[1] != rates or shape.shape[1] not in (rates, 2 * rates):
        raise ValueError("rate and shape need one column for each of system.rate_names")
    if len(log_rate) not in (1, records) or len(shape) not in (0, 1, records):
        raise ValueError("rate and shape need one row, or one for each record")
    logp, d_log_rate, d_shape = np.zeros(records), np.zeros(log_rate.shape), np.zeros(shape.shape)
    rule_out(logp, log_rate, -np.inf)
    rule_out(logp, shape, 0.0)

    most = 2 * CONSTANTS
    for start in batches:
        most = max(most, 2 * CONSTANTS + 3 * tapes[start + 1] + tapes[start + 2])
    value, adjoint = np.zeros((most, _NODES)), np.empty((most if len(weight) else 0, _NODES))
    for n in range(CONSTANTS * _NODES):
        value[CONSTANTS + n // _NODES, n % _NODES] = 1.0
    own, local = np.zeros((3, rates)), np.zeros((8, rates, _NODES))
    shapes, columns = own[1:].reshape(-1), shape.shape[1] if len(shape) else 0
    shapes[:rates] = 1.0
    at, logs, hazard = np.empty(_NODES), np.empty(_NODES), np.empty(most * _NODES)
    low, high, mass, error = np.empty((4, _MOST_PANELS))
    slopes = np.empty((_MOST_PANELS, 3, rates))

    for i in range(len(which)):
        row, tape, unhit = np.intp(record[i]), tapes[batches[i] :], spared[which[i]]
        of_rate, of_shape = row * (len(log_rate) > 1), row * (len(shape) > 1)
        for r in range(columns):
            shapes[r] = shape[of_shape, r]
        for r in range(rates):
            own[0, r] = max(log_rate[of_rate, r], -1e280) + log_time[i]
            logp[row] = logp[row] if own[1, r] else -np.inf
        if logp[row] == -np.inf:
            continue
        low[0], high[0] = -log_ratio[i] if log_ratio[i] else -np.inf, 0.0
        count, worst, total = 1, 0, -np.inf
        while True:
            for turn in range(min(count, 2)):
                p = count - 1 if turn else worst
                width = high[p] - low[p] if low[p] > -np.inf else 0.0
                for j in range(_NODES):
                    at[j] = high[p] - width * (1 + _X[j]) / 2
                _hazards(at, own, position, tables, local)
                if low[p] == -np.inf:  # no more is left than the chance of any shock so early
                    mass[p] = error[p] = -np.inf
                    for r in tape[4 + tape[1] : 4 + 2 * tape[1]]:
                        error[p] = max(error[p], local[_LOG_CUMULATIVE_HAZARD, r, 0] + 9)
                    continue
                _densities(tape, own, position, local, value, adjoint, hazard, total > -500, logs)
                for r in range(rates):
                    multiply_add(logs, 0, local, _HAZARD * rates + r, -unhit[r], 0, logs, 0)
                mass[p], error[p] = _mass(low[p], high[p], own, logs)
                if len(weight):
                    _gradient(at, logs, own, position, unhit, local, slopes[p])
                    for n in range(_SLOPE * rates, (_FATAL + 1) * rates):
                        multiply_add(local, n, 0.0, 0, 0.0, 0, 0.0, 0)
            total, worst = mass[0], 0
            for p in range(1, count):
                total, worst = np.logaddexp(total, mass[p]), p if error[p] > error[worst] else worst
            allowed = _TOLERANCE + 1e-14 * min(abs(total), 1e300)  # a large log has fewer decimals
            if not error[worst] > max(total, -1e250) + math.log(allowed):
                break
            if count == _MOST_PANELS:
                total = np.nan
                break
            cut = (low[worst] + high[worst]) / 2
            cut = cut if cut > -np.inf else min(high[worst] - 2, 2 * high[worst])
            low[count], high[count], high[worst] = cut, high[worst], cut
            count += 1

        logp[row] += -np.inf if total < -1e250 else repeats[i] * total
        for p in range(count if len(weight) and total > -1e250 else 0):
            share = weight[row] * repeats[i] * (math.exp(mass[p] - total) if count > 1 else 1.0)
            for r in range(rates if share else 0):
                d_log_rate[of_rate, r] += share * slopes[p, 0, r]
                for n in range(columns // rates):
                    d_shape[of_shape, n * rates + r] += share * slopes[p, 1 + n, r]
    return logp, d_log_rate, d_shape
