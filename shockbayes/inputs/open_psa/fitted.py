"""A fit's rates as the chances of a tree's shocks, matched by name."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from shockbayes.errors import InputError, listing, raise_errors, unknown_names
from shockbayes.hazards.parsing import as_draws, as_hazards, names_in
from shockbayes.inputs.notices import log
from shockbayes.parameters import one_number
from shockbayes.systems.common_cause import seen_rates
from shockbayes.systems.wiring import Wiring, groups_among

GUESSED = "guessed"
"""The attribute of a fit's rates that names those with neither data nor a prior, split by ``;``."""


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
