"""The shocks' cumulative hazards, from rates and times or from plain probabilities."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from shockbayes.errors import InputError, check_names
from shockbayes.reliability import kernel
from shockbayes.systems import parameters
from shockbayes.systems.load_sharing import shares_load
from shockbayes.systems.system import System, as_system

_VALUES_AT_ONCE = 2**16


def batches(count: int, width: int) -> Iterator[slice]:
    """Cut `count` cases of `width` values each into runs that fit the cache."""
    size = max(8, _VALUES_AT_ONCE // width)
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


def log(value: NDArray) -> NDArray:
    """The logarithm, which is minus infinity at zero."""
    with np.errstate(divide="ignore"):
        return np.log(value)


def log_complement(logs: NDArray) -> NDArray:
    """``log(1 - exp(logs))``, to full precision at both ends."""
    with np.errstate(divide="ignore"):
        return np.where(logs > -0.7, np.log(-np.expm1(logs)), np.log1p(-np.exp(logs)))


class Rates:
    """Checked rates and Weibull shapes as ``(rate_name, draw)``, whatever axes the draws had."""

    def __init__(self, system: System, rates: Any, weibull_shape: Any) -> None:
        self.system, names = system, as_system(system).rate_names
        if shares_load(system, rates):
            raise InputError(
                "this measure is for shocks, not load sharing: use system.reliability or "
                "reliability.curve, or the predictive of exact.freund."
            )
        self.given, shapes = parameters.rates_and_shapes(rates, weibull_shape, names)
        self.axes = shapes.shape[:-1]
        self.log_rate = log(self.given.values.reshape(-1, len(names)).T.copy())
        self.shape = shapes.reshape(-1, len(names)).T.copy()

    def __len__(self) -> int:
        return self.shape.shape[1]

    def hazard(self, draw: NDArray, log_time: NDArray) -> NDArray:
        """The hazards, as ``(rate_name, case)``, for a draw and a time in each case."""
        return kernel.hazards(self.log_rate, self.shape, draw, log_time)

    def log_life(self, hazard: NDArray | float) -> NDArray:
        """The log of the system's life if every shock came at this cumulative hazard.

        With n shocks, the unreliability then is at most ``n * hazard``, and the reliability at
        most ``n * exp(-hazard)``. That brackets every quantile and every integral over life.
        """
        arrival, row = np.log(hazard) / self.shape - self.log_rate, self.system._rate_index
        lives = {
            name: arrival[[row[shock] for shock in shocks]].min(axis=0)
            for name, shocks in self.system._hit_by.items()
        }
        return self.system.structure._fold(lives, lambda k, parts: np.sort(parts, axis=0)[-k])

    def at(self, time: NDArray) -> "Cases":
        """Every draw at every time."""
        log_time = log(time.ravel())

        def hazard(cases: slice) -> NDArray:
            draw, when = np.divmod(np.arange(cases.start, cases.stop), time.size)
            return self.hazard(draw, log_time[when])

        return Cases(self.system._rate_index, self.given, time, hazard)


@dataclass(frozen=True)
class Cases:
    """Hazards for a slice of the cases, in which shock ``s`` has the row ``rows[s]``."""

    rows: Mapping[str, int]
    given: parameters.Named
    time: NDArray | None
    hazard: Callable[[slice], NDArray]

    @property
    def axes(self) -> tuple[int, ...]:
        """The shape of a result with one value a case."""
        return self.given.values.shape[:-1] + (() if self.time is None else self.time.shape)

    def __len__(self) -> int:
        return int(np.prod(self.axes))

    def single(self) -> dict[str, float]:
        """Each shock's hazard, where there is one case."""
        if len(self) != 1:
            raise InputError(
                f"this takes one probability a shock, not {len(self):,}: select one draw and time."
            )
        hazard = self.hazard(slice(0, 1))[:, 0]
        return {shock: hazard[row] for shock, row in self.rows.items()}

    def map(self, function: Callable[[NDArray], Any], *leading: int) -> NDArray:
        """Apply a function of hazards to all cases. Its result has the `leading` axes first."""
        result = np.empty((*leading, len(self)))
        for at in batches(len(self), len(self.rows)):
            result[..., at] = function(self.hazard(at))
        return result

    def label(self, values: NDArray, name: str, **more: list[str]) -> xr.DataArray:
        """Label values whose last axis is the cases. The axes before it, `more`, go last."""
        values = np.moveaxis(values, -1, 0).reshape(self.axes + values.shape[:-1])
        return self.given.label(values, name, self.time, **more)


def as_cases(
    system: System, t: Any, rates: Any, weibull_shape: Any, survived: Any, occurred: Any
) -> Cases:
    """Check the one way in which the shocks' chances are given."""
    shocks = tuple(as_system(system).shocks)
    timed = any(given is not None for given in (t, rates, weibull_shape))
    ways = timed + (survived is not None) + (occurred is not None)
    if ways != 1 or (timed and (t is None or rates is None)):
        raise InputError(
            "give the shocks' chances in exactly one way: survived=, occurred=, or both t and "
            "rates."
        )
    if timed:
        return Rates(system, rates, weibull_shape).at(parameters.times(t))
    what, chances = "occurred", occurred
    if survived is not None:
        what, chances = "survived", _by_shock(system, survived)
    given = parameters.named(chances, shocks, "shock", what, most=1)
    values = given.values.reshape(-1, len(shocks)).T
    with np.errstate(divide="ignore"):
        hazard = np.abs(np.log1p(-values) if survived is None else np.log(values))
    return Cases({s: i for i, s in enumerate(shocks)}, given, None, lambda at: hazard[:, at].copy())


def _by_shock(system: System, survived: Any) -> Any:
    """Give each shock its rate's ``survival``, if this is a fit or draws from pass/fail tests."""
    if "survival" in getattr(draws := getattr(survived, "posterior", survived), "data_vars", ()):
        survived = draws["survival"]
    if not isinstance(survived, xr.DataArray) or survived.name != "survival":
        return survived
    if "rate_name" not in survived.indexes:
        return survived
    check_names(list(survived.indexes["rate_name"]), system.rate_names, "rate", "survived")
    names = system.rate_names
    return {s: survived.sel(rate_name=names[i], drop=True) for s, i in system._rate_index.items()}
