"""A table's total log-likelihood at many parameter points, with vector lanes across the points."""

import math

import numpy as np
from numpy.typing import NDArray

from shockbayes.circuits.kernel import SMALLEST_SUM
from shockbayes.circuits.program import LikelihoodFactors
from shockbayes.numerics.elementary import LARGEST_EXPONENT, exp_pair, take_logs
from shockbayes.numerics.jit import njit

_LANES = 64
_WORK_AT_ONCE = 2e8  # a fraction of a second, after which Python can heed Ctrl-C


class BatchedLikelihood:
    """The product of some factors, packed once for exponential or for Weibull shocks.

    Attributes
    ----------
    work : float
        Roughly the cost of one point, in nodes of a circuit.
    """

    def __init__(
        self,
        factors: LikelihoodFactors,
        rates: int,
        *,
        exponential: bool,
        first_arrivals: bool = False,
    ) -> None:
        circuits, self._exponential = factors.circuits, exponential
        spared = np.array([c.spared for c in circuits], float).reshape(-1, rates)
        sizes = np.array([len(c.nodes) for c in circuits], int)
        timed = np.array([c.timed for c in circuits], float)
        # For exponential shocks the log of such a circuit is linear in time, so the mean serves.
        linear = exponential & ((sizes == 0) | first_arrivals)[factors.which]
        keys = factors.which + 1j * np.where(linear, 0, factors.time)
        _, first, group = np.unique(keys, return_index=True, return_inverse=True)
        which, repeats = factors.which[first].astype(int), np.bincount(group, factors.repeats)
        mean = np.bincount(group, factors.repeats * factors.time) / np.where(repeats, repeats, 1)
        time = np.where(linear[first] & (mean > 0), mean, factors.time[first])
        exposure = (
            np.bincount(factors.which, factors.repeats * factors.time, len(circuits)) @ spared
        )

        nodes = np.array([node for c in circuits for node in c.nodes], np.uint32).reshape(-1, 4)
        used = np.zeros(spared.shape, bool)
        used[np.arange(len(circuits)).repeat(sizes), nodes[:, 0]] = True
        starts = np.append(0, sizes.cumsum())
        self._arrays = nodes, starts, used, spared, exposure, which, time, repeats.astype(float)
        self._constant = -(repeats * timed[which]) @ np.log(time)
        exponentials = used.sum(axis=1) + 1 + (0 if exponential else rates)
        self.work = float((sizes + 3 * exponentials)[which].sum() + rates)

    def __call__(self, log_rate: NDArray, shape: NDArray | None = None) -> NDArray:
        """The log-likelihood at each row of ``(point, rate)``; out of range, minus infinity."""
        valid = (log_rate < np.inf).all(axis=1)
        if shape is None or self._exponential:
            shape = np.ones(log_rate.shape)
        else:
            shape = np.broadcast_to(shape, log_rate.shape)
            valid &= ((shape > 0) & (shape < np.inf)).all(axis=1)
        result, rows = np.full(len(log_rate), -np.inf), np.flatnonzero(valid)
        step = _LANES * math.ceil(_WORK_AT_ONCE / self.work / _LANES)
        for start in range(0, len(rows), step):
            at = rows[start : start + step]
            padded = np.resize(at, (math.ceil(len(at) / _LANES), _LANES))
            tiles = (
                np.array(a[padded].swapaxes(1, 2), float, order="C") for a in (log_rate, shape)
            )
            result[at] = _totals(*tiles, self._exponential, *self._arrays).ravel()[: len(at)]
        return result + self._constant


@njit
def _totals(
    log_rates: NDArray,
    shapes: NDArray,
    exponential: bool,
    nodes: NDArray,
    starts: NDArray,
    used: NDArray,
    spared: NDArray,
    exposure: NDArray,
    which: NDArray,
    time: NDArray,
    repeats: NDArray,
) -> NDArray:
    """From ``(tile, rate, lane)`` to ``(tile, lane)``. The branches weigh S, F and ``t * f``."""
    tiles, rates, lanes = log_rates.shape
    longest = 0
    for c in range(len(used)):
        longest = max(longest, starts[c + 1] - starts[c])
    totals, value = np.zeros((tiles, lanes)), np.zeros((longest + 2, lanes))
    # As rows of one array these might overlap, for all the compiler knows, and would not vectorise.
    survived, occurred = np.empty((rates, lanes)), np.empty((rates, lanes))
    density, rate = np.empty((rates, lanes)), np.empty((rates, lanes))
    hazard, logs, scratch = np.empty(lanes), np.empty(lanes), np.empty(longest + 2)
    for j in range(lanes):
        value[1, j] = 1.0
    for tile in range(tiles):
        log_rate, shape, total = log_rates[tile], shapes[tile], totals[tile]
        for r in range(rates if exponential else 0):
            for j in range(lanes):
                rate[r, j] = math.exp(min(log_rate[r, j], LARGEST_EXPONENT))
                total[j] -= exposure[r] * rate[r, j]
        for i in range(len(which)):
            c, now, log_now, times = which[i], time[i], math.log(time[i]), repeats[i]
            for r in range(rates):
                if not exponential and (used[c, r] or spared[c, r]):
                    lost = times * spared[c, r]
                    for j in range(lanes):
                        z = max(shape[r, j] * (log_rate[r, j] + log_now), -LARGEST_EXPONENT)
                        hazard[j] = exp_pair(min(z, LARGEST_EXPONENT))[0]
                        total[j] -= lost * hazard[j]
                elif used[c, r]:
                    for j in range(lanes):
                        hazard[j] = rate[r, j] * now
                for j in range(lanes if used[c, r] else 0):
                    capped = min(hazard[j], LARGEST_EXPONENT)
                    left, left_less_one = exp_pair(-capped)
                    survived[r, j], occurred[r, j] = left, -left_less_one
                    density[r, j] = capped * left * shape[r, j]
            circuit = nodes[starts[c] : starts[c + 1]]
            for k in range(len(circuit)):
                s, later = circuit[k, 0], circuit[k, 1]
                earlier, fatal = circuit[k, 2], circuit[k, 3]
                for j in range(lanes):
                    either = survived[s, j] * value[later, j] + occurred[s, j] * value[earlier, j]
                    value[k + 2, j] = either + density[s, j] * value[fatal, j]
            root, small = value[len(circuit) + 1], False
            for j in range(lanes):
                logs[j] = root[j]
                small |= root[j] < SMALLEST_SUM
            take_logs(logs)
            for j in range(lanes if small else 0):
                if root[j] < SMALLEST_SUM:
                    logs[j] = _in_logs(circuit, log_rate[:, j], shape[:, j], log_now, scratch)
            for j in range(lanes):
                total[j] += times * logs[j]
    return totals


@njit
def _in_logs(
    circuit: NDArray, log_rate: NDArray, shape: NDArray, log_time: float, value: NDArray
) -> float:
    value[0], value[1] = -np.inf, 0.0
    for k in range(len(circuit)):
        z = shape[circuit[k, 0]] * (log_rate[circuit[k, 0]] + log_time)
        hazard = math.exp(min(z, LARGEST_EXPONENT))
        later = value[circuit[k, 1]] - hazard
        earlier = value[circuit[k, 2]] + (z if hazard < 1e-20 else math.log(-math.expm1(-hazard)))
        fatal = value[circuit[k, 3]] + (math.log(shape[circuit[k, 0]]) + z - hazard)
        top = max(later, earlier, fatal, -1e308)
        terms = math.exp(later - top) + math.exp(earlier - top) + math.exp(fatal - top)
        value[k + 2] = top + math.log(terms)
    return value[len(circuit) + 1]
