"""Checked hazards as plain arrays, which is all that inner code sees of them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from shockbayes.errors import InputError
from shockbayes.hazards import limited
from shockbayes.hazards.family import (
    Family,
    all_powers,
    by_family,
    log_cumulative_hazard_at,
    shape_columns,
)
from shockbayes.parameters import DRAW_DIMS, Named


@dataclass(frozen=True, eq=False)
class HazardDraws:
    """Rates and shapes, with any axes of draws and then that of the rate names.

    If a family is limited, `shape` goes on with the odds, as `hazards.family` describes.
    Where a method takes `draw`, it numbers the draws as if they had one axis.
    """

    families: tuple[Family, ...]
    rate: Named
    shape: NDArray

    @classmethod
    def of(cls, families: tuple[Family, ...], rate: NDArray, shape: NDArray) -> "HazardDraws":
        """From arrays that need no checks."""
        return cls(families, Named(rate, None), shape)

    def only(self, column: int) -> "HazardDraws":
        """Those of one rate."""
        at, own = slice(column, column + 1), shape_columns(self.families, [column])
        return self.of(self.families[at], self.rate.values[..., at], self.shape[..., own])

    def chosen(self, draw: NDArray) -> "HazardDraws":
        """Those of some draws."""
        return self.of(self.families, self.rates.T[draw], self.shapes.T[draw])

    @property
    def axes(self) -> tuple[int, ...]:
        """The sizes of the axes of draws."""
        return self.shape.shape[:-1]

    def __len__(self) -> int:
        return math.prod(self.axes)

    @cached_property
    def rates(self) -> NDArray:
        """The rates as ``(rate_name, draw)``."""
        return self.rate.values.reshape(-1, len(self.families)).T.copy()

    @cached_property
    def shapes(self) -> NDArray:
        """The shapes as ``(rate_name, draw)``."""
        return self.shape.reshape(-1, self.shape.shape[-1]).T.copy()

    @cached_property
    def odds(self) -> NDArray:
        """Those against each shock's threatening a unit, as ``(rate_name, draw)``."""
        some = np.array([[family.limited] for family in self.families])
        return np.where(some, self.shapes[-len(self.families) :], 0.0)

    @cached_property
    def log_rates(self) -> NDArray:
        """The log rates as ``(rate_name, draw)``."""
        with np.errstate(divide="ignore"):
            return np.log(self.rates)

    @cached_property
    def constant(self) -> bool:
        """Whether every shock is exponential."""
        return all_powers(self.families) and bool((self.shape == 1).all())

    def at_times(self, draw: NDArray, time: NDArray) -> NDArray:
        """The cumulative hazards as ``(rate_name, case)``, for a draw and a time in each case."""
        with np.errstate(divide="ignore", over="ignore"):
            if self.constant:
                return self.rates.take(draw, axis=1) * time
            return self.cumulative(draw, np.log(time))

    def cumulative(self, draw: NDArray, log_time: NDArray) -> NDArray:
        """The same at log times."""
        if all_powers(self.families):
            from shockbayes.hazards.compiled import power_hazards  # numba is slow to import

            return power_hazards(self.log_rates, self.shapes, draw, log_time)
        return np.exp(np.minimum(self.log_cumulative(draw, log_time), 700))

    def log_cumulative(self, draw: NDArray, log_time: NDArray) -> NDArray:
        """Their logs, which do not underflow."""
        logs = self._each("log_cumulative_hazard", self._standardised(draw, log_time))
        with np.errstate(all="ignore"):
            for i in self._limited:
                logs[i] = limited.log_cumulative_hazard(logs[i], self.odds[i, draw], np)[0]
        return logs

    def growth(self, draw: NDArray, log_time: NDArray) -> NDArray:
        """The derivatives of those in log time."""
        if all_powers(self.families):
            return self.shapes.take(draw, axis=1)
        point = self.log_rates[:, draw].T, self.shapes[:, draw].T, log_time[:, None]
        with np.errstate(all="ignore"):
            return self._powers[:, draw] * np.exp(
                log_cumulative_hazard_at(self.families, *point, np)[1].T
            )

    def arrival(self, hazard: NDArray | float) -> NDArray:
        """When each rate's shock reaches this cumulative hazard, as ``(rate_name, draw)``."""
        with np.errstate(divide="ignore", over="ignore"):  # a rate of zero: never
            if all_powers(self.families):
                return hazard ** (1 / self.shapes) / self.rates
            return np.exp(self.log_arrival(np.log(hazard)))

    def log_arrival(self, log_cumulative_hazard: NDArray | float) -> NDArray:
        """The same in logs, which neither overflow nor underflow."""
        own, never = (
            np.array(np.broadcast_to(log_cumulative_hazard, self.rates.shape), float),
            np.inf,
        )
        with np.errstate(all="ignore"):
            for i in self._limited:
                own[i] = limited.own_hazard(own[i], self.odds[i], np)
            return np.where(own < never, self.log_span(own) - self.log_rates, never)

    def log_span(self, log_cumulative_hazard: NDArray | float) -> NDArray:
        """The same at rates of one, and among the units that are threatened."""
        return (
            self._each(
                "standardised_log_time", np.broadcast_to(log_cumulative_hazard, self.rates.shape)
            )
            / self._powers
        )

    def refuse_underflow(self, undefined: NDArray, what: str) -> None:
        """Refuse a ratio that is zero over zero in draws whose rates were too small for a double.

        `undefined` has the draws on its first axis. Rates of zero that a user chose are no fault.
        """
        frame, zero = self.rate.frame, self.rates == 0
        if frame is None or set(frame.dims).isdisjoint(DRAW_DIMS) or not undefined.any():
            return
        lost = (zero & ~zero.all(axis=1, keepdims=True)).any(axis=0)
        if share := (lost & undefined.reshape(len(self), -1).any(axis=1)).mean():
            raise InputError(
                f"{what} is zero over zero in {share:.1%} of the draws, whose rates are below the "
                f"smallest double. That comes of a prior such as GammaPrior(0.001, 0.001) where no "
                f"failure was seen, and the answer would rest on it alone: fit again with the "
                f"default prior, or with shapes of at least 0.05."
            )

    @property
    def _powers(self) -> NDArray:
        return self.shapes[: len(self.families)]

    @property
    def _limited(self) -> list[int]:
        return [i for i, family in enumerate(self.families) if family.limited]

    def _standardised(self, draw: NDArray, log_time: NDArray) -> NDArray:
        return self._powers[:, draw] * (self.log_rates[:, draw] + log_time)

    def _each(self, method: str, values: NDArray) -> NDArray:
        with np.errstate(all="ignore"):
            return np.ascontiguousarray(by_family(self.families, method, values.T, np).T)
