"""`Study`: a fit and what is asked of it, with the draws of each answer."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from scipy.special import logsumexp

from shockbayes import parameters
from shockbayes.errors import InputError, Message, Option, listing
from shockbayes.evidence.base import Evidence, unit_ages
from shockbayes.evidence.problem import Problem
from shockbayes.fitted.fit import Fit
from shockbayes.fitted.points import effects_of, points
from shockbayes.hazards.family import Family
from shockbayes.hazards.hazards import Hazards, at_reference
from shockbayes.hazards.parsing import families_and_shapes, names_in
from shockbayes.hazards.regression import LAWS, Regression
from shockbayes.inputs.cells import same_unit, unit_named
from shockbayes.inputs.notices import unlogged
from shockbayes.reliability import b_life, mean_life
from shockbayes.systems import System, parallel
from shockbayes.systems.system import as_system, wiring

OCCURRED = "occurred"
"""The variable that keeps a fault tree's probabilities, if some are the tree's own."""

DRAWS = ["chain", "draw"]

_DRAWS_FOR_AGES = 50  # from each chain; they only place round times


@dataclass(frozen=True, eq=False)
class Question:
    """What the user wants to know of a fit. Its members have been checked."""

    times: NDArray | None = None
    at: Mapping[str, Any] | None = None
    horizons: NDArray | None = None
    prob: float = 0.95
    percents: tuple[float, ...] = (10.0,)
    """The percentage that has failed at each B-life."""

    def stored(self) -> dict[str, Any]:
        """As the plain values that `as_question` reads from `Fit.run`."""
        times = {"t": self.times, "horizon": self.horizons}
        content = {name: x if x is None else x.tolist() for name, x in times.items()}
        return content | {"at": self.at, "confidence": self.prob, "b_life": self.percents}


@dataclass(frozen=True, eq=False)
class Study:
    """Any fit. Those of pass/fail tests, of experts and of a user's own model lack some answers."""

    fit: Fit
    question: Question
    seed: Any
    """For the checks."""

    def asking(self, **changes: Any) -> "Study":
        """The same fit, with some members of the question replaced."""
        return replace(self, question=replace(self.question, **changes))

    @property
    def problem(self) -> Problem | None:
        """The prior and the data, if they are known."""
        return self.fit.problem

    @property
    def time_unit(self) -> str | None:
        """Such as "hours"."""
        return self.fit.time_unit

    @cached_property
    def system(self) -> System | None:
        """The one that the answer is about. Parts that share a load are by default in parallel."""
        if self.fit.system or not (self.problem and self.problem.sharing):
            return self.fit.system
        return System(parallel(*self.problem.sharing.components))

    @property
    def regression(self) -> Regression | None:
        """The covariates and groups, if there are any."""
        return self.problem.prior.regression if self.problem else None

    @property
    def hazards(self) -> Hazards | None:
        """The draws of the system's hazards under the conditions asked for, if there are any."""
        return None if isinstance(self._hazards, str) else self._hazards

    @cached_property
    @unlogged()  # the answer itself says if the conditions are outside the tested range
    def _hazards(self) -> Hazards | str:
        """The hazards, or else the reason that there are none."""
        draws = self.fit.variables
        if "rate" not in draws:
            return "this fit has no failure rates of shocks"
        if self.system is None:
            return "this fit is not of one known system"
        if self.regression and not self.question.at:
            columns = listing(self.regression.laws)
            return Message(
                f"life depends on {columns}, and no conditions were given (", Option("at"), ")"
            )
        weibull = any("weibull" in family for family in self.fit.record_families)
        if weibull and self.fit.is_custom and "weibull_shape" not in draws:
            return "the model's Weibull shapes are not in a variable 'weibull_shape'"
        try:
            hazards = Hazards.from_fit(draws, self.question.at)
            alike = np.ndim(self.system.reliability(0, hazards)) == len(DRAWS)
        except InputError as error:
            return str(error).rstrip(".")
        return hazards if alike else "the rates of this fit differ from record to record"

    @cached_property
    def families(self) -> dict[str, Family]:
        """By the names of the rates, if the fit has any."""
        if self.problem:
            return dict(zip(self.problem.prior.names, self.problem.prior.families, strict=True))
        if self.hazards is None:
            return {}
        names = tuple(map(str, names_in(self.hazards)))
        return dict(zip(names, families_and_shapes(self.hazards, names)[0], strict=True))

    @cached_property
    def guessed(self) -> list[str]:
        """The rates that have neither data nor a prior. Nothing is said of them."""
        if not self.problem:
            return []
        from_tree = bool(self.fit.run) and OCCURRED in self.fit.variables
        scaled = any(batch.gives_time_scale for batch in self.problem.batches)
        return self.problem.guessed if from_tree or not scaled else []

    @property
    def why_no_curve(self) -> str:
        """Why the fit gives no reliability over time. It is empty if the fit does give one."""
        if self.guessed:
            return f"neither data nor a prior give a rate for {listing(self.guessed)}"
        return self._hazards if isinstance(self._hazards, str) else ""

    def over_time(self) -> tuple[System, Hazards]:
        """The system and its hazards, for an answer that cannot do without them."""
        if self.regression and not self.question.at:
            raise self.regression.needs_at("result.at(**{})")
        if self.why_no_curve or not (self.system and self.hazards):
            raise InputError("there is no reliability over time, since ", self.why_no_curve, ".")
        return self.system, self.hazards

    @cached_property
    def times(self) -> NDArray:
        """In order; the answer is for the last. By default they are round, and suit the data."""
        if self.why_no_curve:
            return np.empty(0)
        if self.question.times is not None:
            return self.question.times
        if self.fit.mission_time:
            return np.array([self.fit.mission_time], float)
        ages = self.ages if len(self.ages) else b_life(*self.over_time(), percent=10).values
        middle = np.median(ages[np.isfinite(ages)]) if np.isfinite(ages).any() else 1.0
        return np.array([float(f"{middle * share:.1g}") for share in (0.1, 0.5, 1)])

    @cached_property
    def ages(self) -> NDArray:
        """How long each unit was observed, as the equivalent age under the conditions asked for."""
        batches = self.problem.batches if self.problem else ()
        tables = [batch for batch in batches if batch.life_data]
        return np.concatenate([np.empty(0), *map(self._equivalent_ages, tables)])

    def _equivalent_ages(self, batch: Evidence) -> NDArray:
        """Each age times its acceleration factor, in which the largest rates count most."""
        if not (self.problem and self.hazards and (conditions := batch.conditions)):
            return batch.ages
        prior, draws = self.problem.prior, self.fit.draws.head(draw=_DRAWS_FOR_AGES)
        log_rate, shape = points(at_reference(draws), prior)
        tested = self.problem.log_rates(batch, log_rate, shape, effects_of(draws, prior))
        asked = points(self.hazards, prior)[0]
        there, here = (logsumexp(np.median(logs, axis=0), axis=-1) for logs in (tested, asked))
        factor = np.exp(np.clip(there - here, -100, 100))
        count = np.ones(len(conditions.age), int) if batch.count is None else batch.count
        return unit_ages(conditions.age * factor[conditions.which], count)

    @property
    def end(self) -> float:
        """Where a curve over time ends. Overstressed records would stretch it past all use."""
        oldest = self.ages.max(initial=0)
        return float(max(self.times[-1], min(oldest, self._latest_life())))

    def _latest_life(self) -> float:
        if not self.regression:
            return np.inf
        return float(b_life(*self.over_time(), percent=95).median())

    @cached_property
    def lives(self) -> dict[str, xr.DataArray]:
        """The draws of the system's B-lives, ``median`` life and ``MTTF``, if the fit has them."""
        if self.why_no_curve:
            return {}
        percents = {f"B{percent:g}": percent for percent in self.question.percents}
        percents["median"] = 50
        lives = {name: b_life(*self.over_time(), percent=p) for name, p in percents.items()}
        return lives | {"MTTF": mean_life(*self.over_time())}

    @cached_property
    def unreliability(self) -> xr.DataArray | None:
        """The system's chance of failure in each draw: by each of `times`, or else in a mission."""
        if self.system is None:
            return None
        if not self.why_no_curve:
            return self.system.unreliability(self.times, self.hazards)
        if self.occurred:
            return self.system.failure_probability(self.occurred)
        for name in ("reliability", "system_reliability"):
            if name in self.fit.variables and self.fit.variables[name].ndim == len(DRAWS):
                return 1 - self.fit.variables[name]
        return None

    @cached_property
    def occurred(self) -> dict[str, xr.DataArray]:
        """Each shock's chance in a fault tree's mission or in a pass/fail test; or nothing."""
        draws = self.fit.variables
        if self.system and self.fit.run and OCCURRED in draws:
            return {s: draws[OCCURRED].sel(shock=s, drop=True) for s in self.system.shocks}
        if self.system and "rate_name" in getattr(draws.get("survival"), "dims", ()):
            each = wiring(self.system).rate_of.items()
            return {s: 1 - draws["survival"].sel(rate_name=r, drop=True) for s, r in each}
        return {}


def as_study(
    fit: Fit,
    *,
    system: System | None = None,
    time_unit: str | None = None,
    random_seed: Any = None,
    **asked: Any,
) -> Study:
    """Check what is asked of a fit. What is left out is as it was asked when the fit was made."""
    if system is not None and as_system(system) != (fit.system or system):
        raise InputError("this fit has a system of its own: leave out ", Option("system"), ".")
    if time_unit and fit.time_unit and _are_other_units(time_unit, fit):
        raise InputError(
            f"the times of this fit are in {fit.time_unit!r}: leave out ", Option("time_unit"), "."
        )
    asked = {
        name: fit.run.get(name) if asked.get(name) is None else asked[name]
        for name in ("t", "at", "horizon", "confidence", "b_life")
    }
    fit = replace(fit.in_order(), system=fit.system or system, time_unit=time_unit or fit.time_unit)
    seed = (fit.random_seed or 0) if random_seed is None else random_seed
    return Study(fit, as_question(fit.problem, **asked), seed)


def _are_other_units(time_unit: str, fit: Fit) -> bool:
    """A word that we do not know may stand for the unit in a header, but not for one given."""
    binding = unit_named(time_unit) or fit.description.get("time_unit")
    return bool(binding) and not same_unit(time_unit, str(fit.time_unit))


def as_question(
    problem: Problem | None,
    *,
    t: ArrayLike | None,
    at: Mapping[str, Any] | None,
    horizon: ArrayLike | None,
    confidence: float | None,
    b_life: ArrayLike | None,
) -> Question:
    """Check a question. It needs no draws, so that a mistake is found before any sampling."""
    percents = as_times(10 if b_life is None else b_life, "b_life")
    assert percents is not None
    if not 0 < percents[0] <= percents[-1] < 100:
        raise InputError("b_life is a percentage between 0 and 100, such as 10 for the B10 life.")
    return Question(
        as_times(t, "t"),
        as_conditions(problem, at),
        as_times(horizon, "horizon"),
        _as_probability(0.95 if confidence is None else confidence),
        tuple(percents.tolist()),
    )


def as_conditions(problem: Problem | None, at: Any) -> dict[str, Any] | None:
    """Check ``at=``, in which a number may be written as text."""
    if not at:
        return None
    if not (problem and (regression := problem.prior.regression)):
        raise InputError("this fit has no covariates or groups: leave out ", Option("at"), ".")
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


def as_times(given: ArrayLike | None, name: str) -> NDArray | None:
    """Check one time or several, and put them in order."""
    if given is None:
        return None
    if not (times := np.unique(parameters.times(given, name))).size:
        raise InputError(f"{name} is empty: give a number, or leave it out.")
    return times


def _as_probability(confidence: float) -> float:
    """Engineers write 90 as often as 0.9, and no one wants an interval of less than 50%."""
    value = parameters.one_number(confidence, "confidence")
    if not (0.5 <= value < 1 or 50 <= value < 100):
        raise InputError(
            f"confidence must be at least 50% and less than 100%, written as 0.9 or as 90, not "
            f"{value:g}."
        )
    return value if value < 1 else value / 100
