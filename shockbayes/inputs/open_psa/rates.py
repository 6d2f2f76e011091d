"""Rates and priors, where events have them, and an account of what they leave out."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from shockbayes.errors import InputError, listing
from shockbayes.inputs.open_psa.distributions import Deviate
from shockbayes.inputs.open_psa.expressions import Value
from shockbayes.priors import GammaPrior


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
