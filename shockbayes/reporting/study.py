"""`Study`: a fit, and what is asked of it."""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from numpy.typing import NDArray

from shockbayes import parameters, saved
from shockbayes._compat import get_group
from shockbayes.errors import InputError, listing
from shockbayes.evidence.event_arguments import guessed
from shockbayes.evidence.events import EventCounts
from shockbayes.evidence.load_sharing import sharing_of
from shockbayes.evidence.problem import Problem
from shockbayes.fitted.fit import Fit, resolve
from shockbayes.hazards.hazards import Hazards
from shockbayes.hazards.regression import LAWS, Regression
from shockbayes.inputs.unlogged import unlogged
from shockbayes.reliability import b_life
from shockbayes.reporting.wording import number
from shockbayes.systems import System, parallel
from shockbayes.systems.system import as_system, wiring

COMMAND = "shockbayes_command"
"""The attribute of a posterior in which the command says how it was run, and what it was asked."""

OCCURRED = "occurred"
"""The variable in which it keeps a fault tree's chances, if some are the tree's own."""

DRAWS = ["chain", "draw"]


@dataclass(frozen=True, eq=False)
class Study:
    """Any fit. Those of pass/fail tests, of experts and of a user's own model lack some parts."""

    idata: Any
    model: pm.Model | None
    fitted: Fit | None
    given: System | None
    time_unit: str | None
    asked: NDArray | None
    """The times that the user gave."""
    at: Mapping[str, Any] | None
    horizons: NDArray | None
    seed: Any
    command: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def draws(self) -> xr.Dataset:
        """The posterior, without the prefix of a named model."""
        draws = get_group(self.idata, "posterior")
        short = {name: str(name).rpartition("::")[2] for name in draws}
        return (
            draws.rename(short)
            if len({*short.values(), *draws.coords}) == len(draws.variables)
            else draws
        )

    @property
    def subject(self) -> tuple[Any, ...]:
        """The first arguments of the checks and their plots."""
        return (self.idata,) if self.model is None else (self.model, self.idata)

    @property
    def problem(self) -> Problem | None:
        """What the fit followed from, if that is known."""
        return self.fitted.problem if self.fitted else None

    @cached_property
    def call(self) -> dict[str, Any] | None:
        """The stored call of a model of experts or of pass/fail tests."""
        return saved.description(self.idata.posterior.attrs).get("call")

    @property
    def mission(self) -> float | None:
        """The ``mission_time`` of that call."""
        return dict(self.call["of"]["items"]).get("mission_time") if self.call else None

    @property
    def explanations(self) -> int:
        """How many modes of the posterior matter, as far as `fit` knew."""
        return int(self.idata.posterior.attrs.get("explanations", 1))

    @property
    def own(self) -> bool:
        """Whether the model may be the user's own."""
        return not (self.fitted or self.call)

    @property
    def assumed(self) -> bool:
        """Whether parts that share a load were put in parallel for want of a system."""
        return self.given is None and self.system is not None

    @cached_property
    def system(self) -> System | None:
        """The one that the answer is about."""
        if self.given or not self.problem:
            return self.given
        return System(parallel(*sharing_of(self.problem).components))

    @property
    def regression(self) -> Regression | None:
        """The covariates and groups, if there are any."""
        return self.problem.prior.regression if self.problem else None

    @property
    def where(self) -> str:
        """The conditions `at`, to follow a noun."""
        each = [
            f"a new {name}"
            if x is None
            else f"{name} = {x if isinstance(x, str) else number(x, 10)}"
            for name, x in (self.at or {}).items()
        ]
        return f" for {' and '.join(each)}" * bool(each)

    @property
    def hazards(self) -> Any:
        """The draws of the system's rates, or None if the fit has none."""
        return None if isinstance(self._hazards, str) else self._hazards

    @cached_property
    @unlogged()  # the answer says if `at` is outside the tested range
    def _hazards(self) -> Hazards | str:
        """Or why there are none."""
        if "rate" not in self.draws:
            return "this fit has no failure rates of shocks"
        if self.system is None:
            return "this fit is not of one known system"
        if self.regression and not self.at:
            columns = listing(self.regression.laws)
            return f"the rates depend on {columns}, and no conditions were given (at=)"
        attrs = self.idata.posterior.attrs
        if (
            "weibull" in attrs.get("shockbayes_records", "")
            and self.own
            and "weibull_shape" not in self.draws
        ):
            return "the model's Weibull shapes are not in a variable 'weibull_shape'"
        try:
            hazards = Hazards.from_fit(self.draws, self.at)
            alike = np.ndim(self.system.reliability(0, hazards)) == len(DRAWS)
        except InputError as error:
            return str(error).rstrip(".")
        return hazards if alike else "the rates of this fit differ from record to record"

    @cached_property
    def guessed(self) -> list[str]:
        """The rates that have neither data nor a prior. Nothing is said of them."""
        counted = self.problem and all(isinstance(b, EventCounts) for b in self.problem.batches)
        return guessed(self.problem) if self.problem and counted else []

    @property
    def timeless(self) -> str:
        """Why the fit gives no reliability over time; empty if it does."""
        if self.guessed:
            return f"neither data nor a prior give a rate for {listing(self.guessed)}"
        return self._hazards if isinstance(self._hazards, str) else ""

    @cached_property
    def times(self) -> NDArray:
        """In order; the answer is for the last. By default they are round, and suit the data."""
        if self.timeless:
            return np.empty(0)
        if self.asked is not None:
            return self.asked
        if self.mission:
            return np.array([self.mission], float)
        if not len(ages := self.ages):
            assert self.system
            ages = b_life(self.system, self.hazards, percent=10).values
        middle = np.median(ages[np.isfinite(ages)])
        return np.array([float(f"{middle * share:.1g}") for share in (0.1, 0.5, 1)])

    @cached_property
    def ages(self) -> NDArray:
        """How long each record of a table was observed."""
        batches = self.problem.batches if self.problem else ()
        tables = [b.ages for b in batches if hasattr(b, "findings") or hasattr(b, "lifetimes")]
        return np.concatenate([np.empty(0), *tables])

    @property
    def end(self) -> float:
        """Where a curve over time ends."""
        return float(max(self.times[-1], self.ages.max(initial=0)))

    @cached_property
    def unreliability(self) -> xr.DataArray | None:
        """The system's chance of failure in each draw: by each of `times`, or else in a mission."""
        if self.system and not self.timeless:
            return self.system.unreliability(self.times, self.hazards)
        if self.system and self.occurred:
            return self.system.failure_probability(self.occurred)
        own = [self.draws[n] for n in ("reliability", "system_reliability") if n in self.draws]
        return 1 - own[0] if own and self.system and own[0].ndim == len(DRAWS) else None

    @cached_property
    def occurred(self) -> dict[str, xr.DataArray]:
        """Each shock's chance in a fault tree's mission or in a pass/fail test; or nothing."""
        if self.system and self.command and OCCURRED in self.draws:
            return {s: self.draws[OCCURRED].sel(shock=s, drop=True) for s in self.system.shocks}
        if self.system and "rate_name" in getattr(self.draws.get("survival"), "dims", ()):
            each = wiring(self.system).rate_of.items()
            return {s: 1 - self.draws["survival"].sel(rate_name=r, drop=True) for s, r in each}
        return {}


def as_study(
    model: Any,
    idata: Any,
    *,
    t: Any = None,
    at: Any = None,
    horizon: Any = None,
    system: System | None = None,
    time_unit: str | None = None,
    random_seed: Any = None,
) -> Study:
    """Check the arguments of `report`. What they leave out is as the command was asked."""
    fit = resolve(model, idata)
    model, idata, attrs, known = fit.model, fit.idata, fit.draws.attrs, fit.system
    fitted = fit if fit.problem else None
    if system is not None and as_system(system) != (known or system):
        raise InputError("this fit has a system of its own: leave out system=.")

    unit = saved.description(attrs).get("time_unit")
    if time_unit and unit and time_unit.casefold() != unit.casefold():
        raise InputError(f"the rates of this fit are per {unit!r}: leave out time_unit=.")
    command = json.loads(attrs.get(COMMAND, "{}"))
    t, horizon = _times("t", t, command), _times("horizon", horizon, command)
    at = conditions(fitted and fitted.problem, command.get("at") if at is None else at)
    seed = int(attrs.get("random_seed", 0)) if random_seed is None else random_seed
    return Study(
        idata, model, fitted, known or system, unit or time_unit, t, at, horizon, seed, command
    )


def conditions(problem: Any, at: Any) -> dict[str, Any] | None:
    """Check ``at=``, in which a number may be written as text."""
    if not at:
        return None
    if not (regression := problem and problem.prior.regression):
        raise InputError("this fit has no covariates or groups: leave out at=.")
    at = dict(at) if isinstance(at, Mapping) else {}
    for name in (name for name in at if regression.laws.get(name) in LAWS):
        with suppress(TypeError, ValueError):
            at[name] = float(at[name])
    at = regression.checked(at, quiet=True)
    row = {name: [x] for name, x in at.items()}
    if regression.covariates:  # these refuse a level that the fit has not seen
        regression.terms(row)
    if at.get(regression.by) is not None:
        regression.members(row)
    return at


def _times(name: str, given: Any, command: Mapping[str, Any]) -> NDArray | None:
    if (given := command.get(name) if given is None else given) is None:
        return None
    if not (times := np.unique(parameters.times(given, name))).size:
        raise InputError(f"{name} is empty: give a time, or leave it out.")
    return times
