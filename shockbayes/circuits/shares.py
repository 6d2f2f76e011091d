"""What each shock did, given a record: shares of its circuit's sum, from the kernel's gradient."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import exprel

from shockbayes.circuits.circuit import Circuit
from shockbayes.circuits.program import LikelihoodFactors

NEVER = -1e9
"""The log hazard of a shock that does not come."""

_AT_ONCE = 256


class Shares:
    """Runs a circuit in many cases. Only the rates `used` are read, and none of them is spared.

    Arrays are ``(case, cell, rate)``. A shock comes to the kernel as the Weibull that has its log
    hazard and its growth at time 1, so that every family is served.
    """

    def __init__(self, circuit: Circuit) -> None:
        size = len(circuit.spared) // circuit.cells
        self.used = [rate for rate in range(size) if not circuit.spared[rate]]
        slots = [cell * size + rate for cell in range(circuit.cells) for rate in self.used]
        place = {slot: i for i, slot in enumerate(slots)}
        nodes = tuple((place[rate], *branches) for rate, *branches in circuit.nodes)
        self._circuit = Circuit(nodes, (0,) * len(slots), circuit.timed, circuit.cells)  # type: ignore[arg-type]
        self._programs: dict[int, NDArray] = {}

    def __call__(self, logs: NDArray, growth: NDArray | float) -> tuple[NDArray, NDArray, NDArray]:
        """The log of the sum, its slope in each log hazard, and each shock's share as the fatal.

        A timed circuit is then a density in log time.
        """
        from shockbayes.circuits.kernel import evaluate  # numba is slow to import

        if not self.used:
            return np.zeros(len(logs)), logs, logs
        shape = np.ascontiguousarray(np.broadcast_to(np.maximum(growth, 1e-200), logs.shape))
        log_rate, (_, cells, size) = np.ascontiguousarray(logs / shape), logs.shape
        value, slope, fatal = np.empty(len(logs)), np.empty(logs.shape), np.empty(logs.shape)
        step = min(_AT_ONCE, 1 << len(logs).bit_length() >> 1)
        program, weight = self._program(step), np.ones(step * cells)
        for start in range(0, len(logs), step):
            at = slice(first := min(start, len(logs) - step), first + step)
            point = log_rate[at].reshape(-1, size), shape[at].reshape(-1, size)
            own, *gradient = evaluate(*point, weight, program)
            value[at] = own[::cells]
            slope[at], fatal[at] = (each.reshape(step, cells, size) for each in gradient)
        slope /= shape
        return value, slope, fatal * shape - slope * logs

    def _program(self, cases: int) -> NDArray:
        if cases not in self._programs:
            each = np.arange(cases * self._circuit.cells)
            factors = LikelihoodFactors((self._circuit,), 0 * each, each, *np.ones((2, len(each))))
            self._programs[cases] = factors.program(len(self.used))
        return self._programs[cases]


def occurred(logs: NDArray, slope: NDArray, fatal: NDArray) -> NDArray:
    """Each shock's chance of having come in any cell, as ``(case, rate)``.

    The chance of having come earlier is ``F + (slope - fatal) F / H``. A second cell counts only
    for a shock that missed the first.
    """
    hazard = np.exp(logs)
    own = -np.expm1(-hazard)
    gain = (slope - fatal) * exprel(-hazard) + fatal
    total = own[:, 0] + gain[:, 0]
    return total if logs.shape[1] == 1 else total + (1 - total) * own[:, 1] + gain[:, 1]
