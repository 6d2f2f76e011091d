"""The chances of a system's shocks in many *cases*, such as each draw at each time."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from shockbayes import parameters
from shockbayes.errors import InputError, check_names
from shockbayes.hazards.draws import HazardDraws
from shockbayes.hazards.parsing import as_draws, as_hazards, for_subsystem
from shockbayes.systems.shared_life import shared_life, sharing_in
from shockbayes.systems.sweeps import Sweeps
from shockbayes.systems.wiring import Wiring

_VALUES_AT_ONCE = 2**16


def batches(count: int, width: int) -> Iterator[slice]:
    """Cut `count` cases of `width` values each into runs that fit the cache."""
    size = max(8, _VALUES_AT_ONCE // width)
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


def shock_hazards(system: Wiring, rates: Any, weibull_shape: Any = None) -> HazardDraws:
    """Check a user's rates against a system's shocks."""
    hazards = as_hazards(rates, weibull_shape)
    if sharing_in(system, hazards):
        raise InputError(
            "this measure is for shocks, not load sharing, which has system.reliability, curve, "
            "b_life, mean_life, conditional_survival, forecast, importance and fatal_probability."
        )
    return as_draws(for_subsystem(hazards, system.rate_names, system.components), system.rate_names)


@dataclass(frozen=True)
class Cases:
    """Cumulative hazards as ``(row, case)``, in which shock ``s`` has the row ``rows[s]``."""

    rows: Mapping[str, int]
    given: parameters.Named
    time: NDArray | None
    hazard: Callable[[NDArray], NDArray]
    """From the numbers of some cases to their hazards."""
    draws: HazardDraws | None = None

    @classmethod
    def at(cls, system: Wiring, draws: HazardDraws, time: NDArray) -> "Cases":
        """Every draw at every time."""

        def hazard(cases: NDArray) -> NDArray:
            draw, when = np.divmod(cases, time.size)
            return draws.at_times(draw, time.ravel()[when])

        return cls(system.rate_index, draws.rate, time, hazard, draws)

    @property
    def axes(self) -> tuple[int, ...]:
        """The shape of a result with one value a case."""
        return self.given.values.shape[:-1] + (() if self.time is None else self.time.shape)

    def __len__(self) -> int:
        return int(np.prod(self.axes))

    def log_cumulative_hazard(self, cases: NDArray) -> NDArray:
        """The logs of the hazards, even where those underflow."""
        with np.errstate(divide="ignore"):
            if self.draws is None or self.time is None:
                return np.log(self.hazard(cases))
            draw, when = np.divmod(cases, self.time.size)
            return self.draws.log_cumulative(draw, np.log(self.time.ravel()[when]))

    def single(self) -> dict[str, float]:
        """Each shock's hazard, where there is one case."""
        if len(self) != 1:
            raise InputError(
                f"this takes one probability a shock, not {len(self):,}: select one draw and time."
            )
        hazard = self.hazard(np.arange(1))[:, 0]
        return {shock: hazard[row] for shock, row in self.rows.items()}

    def map(self, function: Callable[[NDArray], Any], *leading: int) -> NDArray:
        """Apply a function of hazards to all cases. Its result has the `leading` axes first."""
        result = np.empty((*leading, len(self)))
        for at in batches(len(self), len(self.rows)):
            result[..., at] = function(self.hazard(np.arange(at.start, at.stop)))
        return result

    def probability(self, system: Wiring, outcome: int) -> NDArray:
        """The chance that the system is up (`TRUE`) or down (`FALSE`), over `axes`."""
        return self.map(partial(Sweeps(system, self.rows).probability, outcome)).reshape(self.axes)

    def label(self, values: NDArray, name: str, **more: list[str]) -> xr.DataArray:
        """Label values whose last axis is the cases. The axes before it, `more`, go last."""
        values = np.moveaxis(values, -1, 0).reshape(self.axes + values.shape[:-1])
        return self.given.label(values, name, self.time, **more)

    def not_at_zero(self, cases: NDArray) -> NDArray:
        """Those of these cases whose time is positive, if they have one."""
        return cases if self.time is None else cases[self.time.ravel()[cases % self.time.size] > 0]

    def refuse_underflow(self, undefined: NDArray, what: str) -> None:
        """As `HazardDraws.refuse_underflow`, for a flag a case. Time zero is no fault."""
        if self.draws is not None and self.time is not None and len(self):
            by_draw = undefined.reshape(len(self.draws), -1)
            self.draws.refuse_underflow(by_draw & (self.time.ravel() > 0), what)


def state_probability(
    system: Wiring, outcome: int, time: NDArray, rates: Any, weibull_shape: Any
) -> tuple[parameters.Named, NDArray]:
    """The checked rates, and the chance that the system's working is `outcome` by draw and time."""
    if life := shared_life(system, hazards := as_hazards(rates, weibull_shape)):
        return life.draws.rate, life.probability(outcome, time)
    cases = Cases.at(system, shock_hazards(system, hazards), time)
    return cases.given, cases.probability(system, outcome)


def as_cases(
    system: Wiring, t: Any, rates: Any, weibull_shape: Any, survived: Any, occurred: Any
) -> Cases:
    """Check the one way in which the shocks' chances are given."""
    timed = any(given is not None for given in (t, rates, weibull_shape))
    ways = timed + (survived is not None) + (occurred is not None)
    if ways != 1 or (timed and (t is None or rates is None)):
        raise InputError(
            "give the shocks' chances in exactly one way: survived=, occurred=, or both t and "
            "rates."
        )
    if timed:
        return Cases.at(system, shock_hazards(system, rates, weibull_shape), parameters.times(t))
    if survived is None:
        return from_chances(system, occurred, "occurred")
    return from_chances(system, _by_shock(system, survived), "survived")


def from_chances(system: Wiring, chances: Any, what: str) -> Cases:
    """From each shock's probability of having "occurred", or of having been "survived"."""
    given = parameters.named(chances, tuple(system.shocks), "shock", what, most=1)
    values = given.values.reshape(-1, len(system.shocks)).T
    with np.errstate(divide="ignore"):
        hazard = np.abs(np.log1p(-values) if what == "occurred" else np.log(values))
    rows = {shock: i for i, shock in enumerate(system.shocks)}
    return Cases(rows, given, None, lambda cases: hazard.take(cases, axis=1))


def _by_shock(system: Wiring, survived: Any) -> Any:
    """Give each shock its rate's ``survival``, if this is a fit or draws from pass/fail tests."""
    if "survival" in getattr(draws := getattr(survived, "posterior", survived), "data_vars", ()):
        survived = draws["survival"]
    if not isinstance(survived, xr.DataArray) or survived.name != "survival":
        return survived
    if "rate_name" not in survived.indexes:
        return survived
    check_names(list(survived.indexes["rate_name"]), system.rate_names, "rate", "survived")
    return {s: survived.sel(rate_name=rate, drop=True) for s, rate in system.rate_of.items()}
