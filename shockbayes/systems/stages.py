"""A Markov chain that never returns, with only positive sums: equal rates cost it no digits."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

_TERMS = 19  # of the series of exp(1), for a double
_VALUES_AT_ONCE = 2**18


@dataclass(frozen=True, eq=False)
class Stages:
    """It starts in state 0. Each later state is entered from an earlier one, its `parent`."""

    parent: NDArray
    inflow: NDArray
    """The rate of entering each state, as ``(draw, state)``; zero for the first."""

    @classmethod
    def in_turn(cls, rate: NDArray) -> Self:
        """Stages one after the other, which end at these rates."""
        inflow = np.pad(rate, [(0, 0), (1, 0)])
        return cls(np.maximum(np.arange(inflow.shape[1]) - 1, 0), inflow)

    @cached_property
    def outflow(self) -> NDArray:
        """The rate of leaving each state."""
        return self.inflow @ np.eye(len(self.parent))[self.parent]

    @cached_property
    def visits(self) -> NDArray:
        """The chance of ever being in each state."""
        result = np.ones(self.inflow.shape)
        for state, parent in enumerate(self.parent[1:], 1):
            leaving = np.maximum(self.outflow[:, parent], 5e-324)
            result[:, state] = result[:, parent] * (self.inflow[:, state] / leaving)
        return result

    @property
    def stays(self) -> NDArray:
        """The mean time in each state, which is infinite where the chain may end."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return np.where(self.visits > 0, self.visits / self.outflow, 0)

    def average(self, values: NDArray, time: NDArray, draws: NDArray | None = None) -> NDArray:
        """The means of ``values[state, column]`` as ``(draw, time, column)``.

        `time` is a list for all draws, or has a row for each of `draws`.
        """
        draws = np.arange(len(self.inflow)) if draws is None else draws
        time, states = np.broadcast_to(time, (len(draws), time.shape[-1])), len(self.parent)
        result = np.empty((*time.shape, values.shape[1]))
        size = 1 + _VALUES_AT_ONCE // ((states + _TERMS) * (states + time.shape[1]))
        for start in range(0, len(draws), size):
            at = slice(start, start + size)
            result[at] = self._chances(draws[at], time[at]) @ values
        return result

    def _chances(self, draws: NDArray, time: NDArray) -> NDArray:
        """In units of the shortest stay: whole ones go by squaring, and the rest by a series."""
        each = np.arange(states := len(self.parent))
        fastest = np.maximum(self.outflow[draws].max(axis=1, keepdims=True), 1e-300)
        leaving, jump = self.outflow[draws] / fastest, np.zeros((len(draws), states, states))
        jump[:, self.parent, each] = self.inflow[draws] / fastest
        jump[:, each, each] = 1 - leaving
        with np.errstate(over="ignore"):
            whole, rest = np.divmod(np.minimum(fastest * time, 1e300), 1)

        reached, weights = [np.tile(1.0 * (each == 0), (len(draws), 1, 1))], [np.exp(-rest)]
        for k in range(1, states + _TERMS):
            reached.append(reached[-1] @ jump)
            weights.append(weights[-1] * (rest / k))
        result = np.array(weights).transpose(1, 2, 0) @ np.hstack(reached)

        # A unit is cut into more parts than there are states, so a short series reaches them all.
        span, step = 0.5 ** states.bit_length(), np.eye(states)
        for k in range(_TERMS * whole.any(), 0, -1):
            step = np.eye(states) + step @ jump * (span / k)
        step, whole = step * np.exp(-span), whole / span
        while whole.any():
            step[:, each, each] = np.exp(-span * leaving)  # whose errors would double each time
            whole, odd = np.divmod(whole, 2)
            if odd.any():
                result = np.where(odd[..., None] > 0, result @ step, result)
            span, step = 2 * span, step @ step
        return result
