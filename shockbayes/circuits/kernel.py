"""The numba kernel: every record's log-likelihood and gradient in one pass.

All compiled code is in this one file, because numba's cache watches one file a function. Scratch
arrays are made on each call, because chains run in threads.
"""

import math
from typing import Any

import numpy as np
from numba import njit, types
from numpy.typing import NDArray

# Every branch weight is at most about 1, so a product that underflows is below 1e-307 and cannot
# matter to a sum above this. A smaller sum is redone in logs.
_SMALLEST_SUM = 1e-250
_LARGEST_EXPONENT = 700.0
_VALUES_AT_ONCE = 1024

_LOG2_E = 1 / math.log(2)
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # n * high is exact
_ROUNDER = 1.5 * 2**52  # adding it leaves the nearest integer in the low bits
_TAYLOR = tuple(1 / math.factorial(n) for n in range(13, 0, -1))

_index: Any = np.uint64  # numba need not test an unsigned index for wrapping round
_OPTIONS = {"cache": True, "error_model": "numpy", "nogil": True, "fastmath": {"contract"}}
_inline = njit(inline="always", **_OPTIONS)


def _input(dtype: types.Type, ndim: int) -> types.Array:
    return types.Array(dtype, ndim, "C", readonly=True)


@_inline
def _exp_pair(x: float) -> tuple[float, float]:
    """``exp(x)`` and ``expm1(x)`` for ``|x| <= 700``, free of calls so that loops vectorise."""
    shifted = x * _LOG2_E + _ROUNDER
    n = shifted - _ROUNDER
    rest = (x - n * _LN2_HIGH) - n * _LN2_LOW
    series = 0.0
    for power in range(len(_TAYLOR)):
        series = series * rest + _TAYLOR[power]
    series *= rest
    scale = float(np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64))
    return scale + scale * series, (scale - 1.0) + scale * series


@njit(**_OPTIONS)
def _sweep_in_logs(
    nodes: NDArray, log_hazard: NDArray, shape: NDArray, slope: NDArray, fatal: NDArray
) -> float:
    """One circuit's log value. Fills `slope` and `fatal` as `evaluate` describes them."""
    value = np.empty(len(nodes) + 2)
    value[0], value[1] = -np.inf, 0.0
    share = np.empty((len(nodes), 3))
    for i in range(len(nodes)):
        r = nodes[i, 0]
        hazard = math.exp(min(log_hazard[r], _LARGEST_EXPONENT))
        log_occurred = log_hazard[r] if hazard < 1e-20 else math.log(-math.expm1(-hazard))
        a = value[nodes[i, 1]] - hazard
        b = value[nodes[i, 2]] + log_occurred
        c = value[nodes[i, 3]] - hazard + log_hazard[r] + math.log(shape[r])
        top = max(a, b, c, -1e308)
        a, b, c = math.exp(a - top), math.exp(b - top), math.exp(c - top)
        value[i + 2] = top + math.log(a + b + c)
        total = max(a + b + c, 1.0)
        share[i, 0], share[i, 1], share[i, 2] = a / total, b / total, c / total

    flow = np.zeros(len(value))
    flow[-1] = 1.0
    for r in range(len(slope)):
        slope[r] = fatal[r] = 0.0
    for i in range(len(nodes) - 1, -1, -1):
        r = nodes[i, 0]
        hazard = math.exp(min(log_hazard[r], _LARGEST_EXPONENT))
        a, b, c = flow[i + 2] * share[i, 0], flow[i + 2] * share[i, 1], flow[i + 2] * share[i, 2]
        flow[nodes[i, 1]] += a
        flow[nodes[i, 2]] += b
        flow[nodes[i, 3]] += c
        slope[r] += (
            c - (a + c) * hazard + (b if hazard < 1e-20 else b * hazard / math.expm1(hazard))
        )
        fatal[r] += c
    return value[-1]


@njit(
    (
        _input(types.float64, 2),
        _input(types.float64, 2),
        _input(types.float64, 1),
        _input(types.uint32, 2),
        _input(types.int64, 1),
        _input(types.float64, 2),
        _input(types.float64, 1),
        _input(types.int64, 1),
        _input(types.int64, 1),
        _input(types.float64, 1),
        _input(types.float64, 1),
        _input(types.float64, 1),
    ),
    **_OPTIONS,
)
def evaluate(
    log_rate: NDArray,
    shape: NDArray,
    weight: NDArray,
    nodes: NDArray,
    start: NDArray,
    spared: NDArray,
    timed: NDArray,
    which: NDArray,
    record: NDArray,
    repeats: NDArray,
    time: NDArray,
    log_time: NDArray,
) -> tuple[NDArray, NDArray, NDArray]:
    """Each record's log-likelihood, and the gradient of their sum under `weight`.

    `log_rate` and `shape` have one row, or one a record; `shape` has none for exponential shocks.
    An empty `weight` skips the gradient. The other arguments are a `Program`. Parameters outside
    their range give minus infinity.

    With H the cumulative hazard, the fatal branch weighs ``t * f = shape * H * S``, which is free
    of the time unit. The reverse sweep yields, for each rate, the ``slope`` of the log-likelihood
    in log H and the probability that a shock of that rate was the ``fatal`` one.
    """
    pieces, rates = len(time), spared.shape[1]
    records = record[-1] + 1 if pieces else 0
    weibull = len(shape) > 0
    if log_rate.shape[1] != rates or shape.shape[1] != rates:
        raise ValueError("rate and weibull_shape need one column for each of system.rate_names")
    if len(log_rate) not in (1, records) or len(shape) not in (0, 1, records):
        raise ValueError("rate and weibull_shape need one row, or one for each record")

    logp = np.zeros(records)
    d_log_rate, d_shape = np.zeros(log_rate.shape), np.zeros(shape.shape)
    if not weibull:
        shape = np.ones((1, rates))
    rate_step, shape_step = int(len(log_rate) > 1), int(len(shape) > 1)
    plain = not weibull and rate_step == 0
    common = np.exp(log_rate[:1])
    valid_rate, valid_shape = np.ones(len(log_rate), np.bool_), np.ones(len(shape), np.bool_)
    for i in range(len(log_rate)):
        for r in range(rates):
            valid_rate[i] &= log_rate[i, r] < np.inf
    for i in range(len(shape)):
        for r in range(rates):
            valid_shape[i] &= 0 < shape[i, r] < np.inf

    longest = 0
    for c in range(len(timed)):
        longest = max(longest, start[c + 1] - start[c])
    value, adjoint = np.zeros(longest + 2), np.zeros(longest + 2)
    value[1] = 1.0
    slope, fatal, log_hazard = np.zeros(rates), np.zeros(rates), np.empty(rates)
    batch = max(1, _VALUES_AT_ONCE // rates)
    hazard, survived = np.empty(batch * rates), np.empty(batch * rates)
    occurred, density = np.empty(batch * rates), np.empty(batch * rates)

    for first in range(0, pieces, batch):
        count = min(batch, pieces - first)
        for j in range(count):
            i, row = first + j, _index(j * rates)
            if plain:
                for r in range(_index(rates)):
                    hazard[row + r] = min(common[0, r] * time[i], 1e304)
            else:
                for r in range(_index(rates)):
                    log_scaled = log_rate[record[i] * rate_step, r] + log_time[i]
                    hazard[row + r] = shape[record[i] * shape_step, r] * log_scaled
        if not plain:
            for at in range(count * rates):
                exponent = min(max(hazard[at], -_LARGEST_EXPONENT), _LARGEST_EXPONENT)
                hazard[at] = _exp_pair(exponent)[0]
        for at in range(count * rates):
            capped = min(hazard[at], _LARGEST_EXPONENT)
            s, s_less_one = _exp_pair(-capped)
            survived[at], occurred[at], density[at] = s, -s_less_one, capped * s

        for j in range(count):
            i, row = first + j, _index(j * rates)
            c, out = _index(which[i]), _index(record[i])
            i_rate, i_shape = out * _index(rate_step), out * _index(shape_step)
            if not (valid_rate[i_rate] and valid_shape[i_shape]):
                logp[out] = -np.inf
                continue
            if weibull:
                for r in range(_index(rates)):
                    density[row + r] *= shape[i_shape, r]
            begin, size = _index(start[c]), _index(start[c + _index(1)] - start[c])
            one, two = _index(1), _index(2)

            for n in range(size):
                node = begin + n
                at = row + nodes[node, 0]
                adjoint[n + two] = 0.0
                value[n + two] = (
                    survived[at] * value[nodes[node, 1]]
                    + occurred[at] * value[nodes[node, 2]]
                    + density[at] * value[nodes[node, 3]]
                )
            total = value[size + one]
            exposure = 0.0
            for r in range(_index(rates)):
                exposure += spared[c, r] * hazard[row + r]
            offset = exposure + timed[c] * log_time[i]

            if total < _SMALLEST_SUM:
                for r in range(rates):
                    log_hazard[r] = shape[i_shape, r] * (log_rate[i_rate, r] + log_time[i])
                circuit = nodes[start[c] : start[c + one]]
                log_total = _sweep_in_logs(circuit, log_hazard, shape[i_shape], slope, fatal)
            else:
                log_total = math.log(total)
                if len(weight):
                    adjoint[size + one] = 1 / total
                    for back in range(size):
                        n = size - one - back
                        node = begin + n
                        r = nodes[node, 0]
                        later, earlier, last = nodes[node, 1], nodes[node, 2], nodes[node, 3]
                        at, flow = row + r, adjoint[n + two]
                        by_survival, by_density = flow * survived[at], flow * density[at]
                        # Constants need no adjoint, and adding to theirs would make every node
                        # wait for the one before: use this node's own spent entry instead.
                        adjoint[later if later > one else n + two] += by_survival
                        adjoint[earlier if earlier > one else n + two] += flow * occurred[at]
                        adjoint[last if last > one else n + two] += by_density
                        killed = by_density * value[last]
                        gain = by_survival * (value[earlier] - value[later]) - killed
                        slope[r] += killed + gain * min(hazard[at], _LARGEST_EXPONENT)
                        fatal[r] += killed
            logp[out] += repeats[i] * (log_total - offset)
            if not len(weight):
                continue

            w = weight[out] * repeats[i]
            if weibull:
                for r in range(_index(rates)):
                    k, full = shape[i_shape, r], slope[r] - spared[c, r] * hazard[row + r]
                    log_scaled = max(log_rate[i_rate, r] + log_time[i], -1e300)
                    d_log_rate[i_rate, r] += w * k * full
                    d_shape[i_shape, r] += w * (full * log_scaled + fatal[r] / k)
                    slope[r] = fatal[r] = 0.0
            else:
                for r in range(_index(rates)):
                    d_log_rate[i_rate, r] += w * (slope[r] - spared[c, r] * hazard[row + r])
                    slope[r] = 0.0
    return logp, d_log_rate, d_shape
