"""From a tree's events to rates and priors, and from a fit's rates back to its events."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from shockbayes.errors import InputError, listing, raise_errors, unknown_names
from shockbayes.hazards.parsing import as_draws, as_hazards, names_in
from shockbayes.inputs.notices import log
from shockbayes.inputs.open_psa.expressions import Deviate, Value
from shockbayes.parameters import one_number
from shockbayes.priors import GammaPrior
from shockbayes.systems.common_cause import seen_rates
from shockbayes.systems.wiring import Wiring, groups_among

GUESSED = "guessed"
"""The attribute of a fit's rates that names those with neither data nor a prior, split by ``;``."""


@dataclass(frozen=True)
class Rate:
    """A rate for each unit of mission time."""

    mean: float
    scaled: Deviate | None
    """The distribution of which it is a fixed multiple."""
    parameter: str | None
    stretch: float
    """The event's time at risk, over the mission time."""


def common_time(values: Iterable[Value]) -> float | None:
    """The one fixed time that all exponential events state, if there is one."""
    times = {value.exponential[1].number for value in values if value.exponential}
    return times.pop() or None if len(times) == 1 else None


def rate_of(value: Value, mission_time: float | None) -> Rate | None:
    """The rate of an exponential event whose time is the mission time, or a multiple of it."""
    if value.exponential is None or mission_time is None:
        return None
    rate, time = value.exponential
    if rate.time != 0 or not (time.time == 1 or (time.time == 0 and time.number == mission_time)):
        return None
    stretch = time.number / mission_time
    if (mean := rate.number * stretch) == float("inf"):
        return None
    return Rate(mean, rate.scaled, rate.parameter or value.parameter, stretch)


def shared_rates(rates: Mapping[str, Rate], taken: Iterable[str]) -> dict[str, tuple[str, ...]]:
    """Name the sets of events whose rate is the same multiple of one parameter."""
    alike: dict[tuple[object, str], list[str]] = {}
    for event, rate in rates.items():
        if source := rate.scaled or rate.parameter:
            alike.setdefault((source, f"{rate.mean:.12g}"), []).append(event)
    shared, used = {}, set(taken)
    for events in alike.values():
        if len(events) > 1:
            rate = rates[events[0]]
            name = (rate.parameter or events[0]).replace(";", ",")
            name += "" if rate.stretch == 1 else f" x{rate.stretch:g}"
            while name in used or name.casefold() == "none":
                name += " rate"
            used.add(name)
            shared[name] = tuple(events)
    return shared


def priors(
    rates: Mapping[str, Rate], deviates: Mapping[Deviate, str], reduced: Iterable[Deviate]
) -> tuple[dict[str, GammaPrior], list[str]]:
    """A prior for each rate that is a multiple of a distribution, and notes on what is lost.

    The `reduced` distributions have some use that no prior stands for.
    """
    prior, users, lost = {}, {deviate: list[str]() for deviate in deviates}, set(reduced)
    for name, rate in rates.items():
        if rate.scaled:
            try:
                prior[name] = rate.scaled.prior(rate.mean)
                users[rate.scaled].append(name)
            except (InputError, ArithmeticError):  # no gamma has that mean and spread
                lost.add(rate.scaled)
    notes = []
    for deviate, names in users.items():
        head = f"{deviate.element.place}: the <{deviate.element.tag}> of {deviates[deviate]!r}"
        if names and deviate.match:
            notes.append(f"{head} is a gamma prior with the same {deviate.match}.")
        if len(names) > 1:
            notes.append(f"{head} ties {listing(names)} together, but their priors are not tied.")
        if not names or deviate in lost:
            notes.append(
                f"{head} is reduced to its mean, {deviate.mean:g}, where it is not simply a rate. "
                f"The distribution is in .distributions."
            )
    return prior, notes


def fitted_chances(
    system: Wiring, rates: Any, t: Any, mission_time: float | None, own_times: Mapping[str, float]
) -> dict[str, Any]:
    """By shock, for those that `rates` cover. `own_times` are the files', by rate name."""
    hazards = as_hazards(rates)
    names = names_in(hazards)
    draws, sources = as_draws(hazards, names), _sources(system, names)
    if not sources:
        raise InputError(
            f"none of the rates {listing(names)} is in the tree: give a group or a rate the name "
            f"that it has there, one of {listing([*system.groups, *system.rate_names])}."
        )
    if unused := [name for name in names if not any(name in own for own in sources.values())]:
        log.warning("The tree has no use for the rates %s: check their names.", listing(unused))
    guessed = getattr(hazards.rate, "attrs", {}).get(GUESSED, "").split(";")
    times, chances = _times(system, t), dict[str, Any]()
    for rate, ways in sources.items():
        if not ways.keys().isdisjoint(guessed):
            continue
        if (time := times.get(rate, mission_time)) is None:
            raise InputError(
                f"the tree has no mission time: give t=, the time at risk of {rate!r}."
            )
        if rate not in times and not math.isclose(own_times.get(rate, time), time):
            raise InputError(
                f"the files put {rate!r} at risk for {own_times[rate]:g}, and not for the mission "
                f"time: say which holds, as in t={{{rate!r}: {own_times[rate]:g}}}."
            )
        each = draws.at_times(np.arange(len(draws)), np.full(len(draws), time))
        hazard = np.array(list(ways.values())) @ each[[names.index(name) for name in ways]]
        chance = draws.rate.wrap(-np.expm1(-hazard).reshape(draws.axes), "occurred")
        chances |= dict.fromkeys(system.shocks_at(rate), chance)
    return chances


def _sources(system: Wiring, names: list[str]) -> dict[str, dict[str, int]]:
    """Each of the tree's rates as a sum of those given. A larger group is mapped down."""
    sources = {name: {name: 1} for name in names if name in system.rate_names}
    for name, theirs in groups_among(names).items():
        if (ours := system.groups.get(name)) is None:
            continue
        if theirs.size < ours.size:
            raise InputError(
                f"{name!r} has {ours.size} members in the tree, but {theirs.size} in these rates: "
                f"fit a group of {ours.size}, whose table may have group_size {theirs.size}."
            )
        seen = seen_rates(theirs, ours.size)
        if lacking := sorted(seen.keys() - ours.rates.keys()):
            raise InputError(
                f"these rates let {lacking[0]} members of {name!r} fail together, but the tree has "
                f"no such shock: in its file, give the group alpha factors that are all above 0."
            )
        sources |= {rate: seen.get(k, {}) for k, rate in ours.rates.items()}
    return sources


def _times(system: Wiring, t: Any) -> dict[str, float]:
    """The times at risk that were given, by rate name."""
    if not isinstance(t, Mapping):
        t = {} if t is None else dict.fromkeys(system.rate_names, t)
    raise_errors(unknown_names("rate or group", t, [*system.groups, *system.rate_names]), "t")
    times: dict[str, float] = {}
    for name, time in t.items():
        own = system.groups[name].rates.values() if name in system.groups else [name]
        times |= dict.fromkeys(own, one_number(time, "t", positive=True))
    return times
