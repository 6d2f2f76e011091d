"""The distribution of a sum of binomials, from its characteristic function."""

import numpy as np
from numpy.typing import NDArray

_FREQUENCIES, _NEGLIGIBLE, _SERIES_RATIO = 24, 1e-10, 0.25


class BinomialSums:
    """An even mixture, over the rows of `chance`, of ``Σ Binomial(size[i], chance[row, i])``.

    Each row is inverted on a window of six standard deviations and six counts either side of its
    mean. There ``|φ(ω)| ≤ exp(-variance * (1 - cos ω))`` leaves a few frequencies that matter,
    however large the count. Probabilities are good to about 1e-8.
    """

    def __init__(self, size: NDArray, chance: NDArray) -> None:
        variance = ((chance * (1 - chance)) @ size)[:, None]
        reach = np.ceil(6 * np.sqrt(variance) + 6)
        self._first, self._width = np.rint(chance @ size)[:, None] - reach, 2 * reach + 1
        angle = 2 * np.pi * np.arange(1, _FREQUENCIES + 1) / self._width
        needed = (angle < np.pi) & (variance * (1 - np.cos(angle)) < -np.log(_NEGLIGIBLE))
        logs = _log_generating(size, chance, np.expm1(1j * angle) * needed)
        shifted = np.exp(logs - 1j * angle * self._first) * needed
        self._angle, self._terms = angle, 2 * shifted / np.expm1(-1j * np.minimum(angle, np.pi))

    def cdf(self, count: int) -> float:
        """The chance of at most `count`."""
        taken = (count + 1 - self._first).clip(0, self._width)
        inside = np.flatnonzero((taken > 0) & (taken < self._width))
        waves = self._terms[inside] * np.expm1(-1j * self._angle[inside] * taken[inside])
        taken[inside, 0] += waves.real.sum(axis=1)
        return float((taken / self._width).mean())


def _log_generating(size: NDArray, chance: NDArray, step: NDArray) -> NDArray:
    """``Σ size * log(1 + chance * step)`` at each step of each row; by a series where it can be."""
    direct = chance * abs(step).max(axis=1, keepdims=True) > _SERIES_RATIO
    small = np.where(direct, 0, chance)
    power, steps, order = small.copy(), step, 1
    total = term = (power @ size)[:, None] * steps
    while abs(term).max() > _NEGLIGIBLE:
        power *= small
        steps, order = -steps * step, order + 1
        total = total + (term := (power @ size / order)[:, None] * steps)
    for i in np.flatnonzero(direct.any(axis=0)):
        rows = direct[:, i]
        own = 1 + chance[rows, i, None] * step[rows]  # its complex log would be slower
        total[rows] += size[i] * (np.log(own.real**2 + own.imag**2) / 2 + 1j * np.angle(own))
    return total
