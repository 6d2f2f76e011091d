"""Groups of like components that fail together, and the factors that analysts quote for them."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import softmax

from shockbayes import parameters
from shockbayes.errors import (
    InputError,
    Option,
    TooLargeError,
    listing,
    raise_errors,
    unknown,
    whole_number,
)
from shockbayes.hazards.draws import HazardDraws
from shockbayes.hazards.family import all_powers
from shockbayes.hazards.parsing import as_draws, as_hazards, names_in
from shockbayes.systems.cases import shock_hazards
from shockbayes.systems.structure import as_name, as_names
from shockbayes.systems.wiring import Group, Wiring, group_rate_name

MAX_SHOCKS = 1024

Groups = dict[str, tuple[str, ...]]

_MODELS = ("alpha", "beta")


def group_shocks(
    group: str, members: Sequence[str], sizes: Iterable[int], max_shocks: int
) -> Iterator[tuple[int, str, Groups]]:
    """For each size of subset: the size, the rate's name, and the shocks with their victims."""
    n, sizes, total = len(members), list(sizes), 0
    for size in sizes:
        if size > 1 and (total := total + math.comb(n, size)) > max_shocks:
            raise TooLargeError(
                f"the group {group!r} of {n:,} members needs more than {max_shocks:,} common "
                f"shocks: use the beta model, which needs one, or raise ",
                Option("max_shocks"),
                ".",
            )
    for size in sizes:
        shocks = {
            hit[0] if size == 1 else f"{group} {'all' if size == n else '+'.join(hit)}": hit
            for hit in combinations(members, size)
        }
        if len(shocks) < math.comb(n, size):
            raise InputError(f"a '+' in the names {listing(members)} is ambiguous: rename them.")
        yield size, group_rate_name(group, size, n), shocks


def extended(
    system: Wiring, group: str, members: Iterable[str], model: str, max_shocks: int
) -> tuple[Groups, Groups]:
    """The common shocks and the shared rates of `system` with one more group."""
    group, members = as_name(group), as_names(members, "members")
    known = system.hit_by
    raise_errors([unknown("component", m, known) for m in members if m not in known], group)
    if len(members) < 2:
        raise InputError(f"the group {group!r} needs two or more members, not {listing(members)}.")
    if model not in _MODELS:
        raise InputError(unknown("model", model, _MODELS))
    if group in system.groups:
        raise InputError(f"there is already a group {group!r}: choose another name.")

    common, shared = dict(system.common), dict(system.shared)
    for rate, sharing in system.shared.items():
        if set(sharing).isdisjoint(members):
            continue
        if held := [name for name, other in system.groups.items() if rate in other.rates.values()]:
            raise InputError(f"{listing(members)} overlap the group {held[0]!r}: merge the two.")
        if others := [shock for shock in sharing if shock not in members]:
            raise InputError(
                f"members of {group!r} share the rate {rate!r} with {listing(others)}, but a group "
                f"has a rate of its own: add those to the group, or give them another rate."
            )
        del shared[rate]

    sizes = range(1, len(members) + 1) if model == "alpha" else (1, len(members))
    limit = whole_number(max_shocks, "max_shocks", 1)
    for size, rate, shocks in group_shocks(group, members, sizes, limit):
        added = shocks if size > 1 else {}
        if taken := [name for name in (rate, *added) if name in common or name in shared]:
            raise InputError(f"the name {taken[0]!r} is taken: call the group something else.")
        common |= added
        shared[rate] = tuple(shocks)
    return common, shared


def populations(system: Wiring) -> dict[str, Group]:
    """What events can be counted of. A rate, or a shock outside the groups, is a group of one."""
    grouped = {name for group in system.groups.values() for name in group.rates.values()}
    rates = {shock: rate for shock, rate in system.rate_of.items() if rate not in grouped}
    rates |= {rate: rate for rate in system.rate_names}
    return {name: Group(1, {1: rate}) for name, rate in rates.items()} | system.groups


def seen_rates(group: Group, watched: int) -> dict[int, dict[str, int]]:
    """By k and rate, how many shocks fail just k given members among those `watched`, if any."""
    found: dict[int, dict[str, int]] = {}
    for size, rate in group.rates.items():
        for k in range(max(1, size - group.size + watched), min(size, watched) + 1):
            found.setdefault(k, {})[rate] = math.comb(group.size - watched, size - k)
    return found


def alpha_factors(
    system: Wiring, group: str, rates: Any, t: Any, shape: Any, staggered: bool = False
) -> xr.DataArray:
    """The share of events, or if `staggered` of a member's failures, that fail k members."""
    hazards, events = _log_events(system, group, rates, t, shape)
    sizes = np.arange(1, events.shape[-1] + 1)
    shares = softmax(events + np.log(sizes) * bool(staggered), axis=-1)
    return hazards.rate.label(shares, "alpha_factor", multiplicity=sizes)


def greek_letters(system: Wiring, group: str, rates: Any, t: Any, shape: Any) -> xr.DataArray:
    """Of a member's failures that involve k - 1 or more, the share with k or more, from k = 2."""
    hazards, logs = _log_letters(system, group, rates, t, shape)
    hazards.refuse_underflow(np.isnan(logs).reshape(len(hazards), -1), f"a letter of {group!r}")
    sizes = np.arange(2, logs.shape[-1] + 2)
    return hazards.rate.label(
        np.exp(np.nan_to_num(logs, nan=-np.inf)), "greek_letter", multiplicity=sizes
    )


def beta_factor(system: Wiring, group: str, rates: Any, t: Any, shape: Any) -> Any:
    """The share of a member's failures that also fail another."""
    hazards, logs = _log_letters(system, group, rates, t, shape)
    return hazards.rate.wrap(np.exp(logs[..., :1]).sum(axis=-1), "beta_factor")


def _log_letters(
    system: Wiring, group: str, rates: Any, t: Any, shape: Any
) -> tuple[HazardDraws, NDArray]:
    hazards, events = _log_events(system, group, rates, t, shape)
    own = events + np.log(np.arange(1, events.shape[-1] + 1))
    with np.errstate(invalid="ignore"):
        return hazards, np.diff(np.logaddexp.accumulate(own[..., ::-1], axis=-1)[..., ::-1])


def group_draws(
    system: Wiring, group: str, rates: Any, shape: Any
) -> tuple[HazardDraws, list[int]]:
    """Checked rates, which may leave out those of other shocks; and the places of the group's."""
    given, own = names_in(hazards := as_hazards(rates, shape)), system.groups[group].rates.values()
    if set(own) <= set(given) < set(system.rate_names):
        return as_draws(hazards, given), [given.index(name) for name in own]
    return shock_hazards(system, hazards), [system.rate_names.index(name) for name in own]


def _log_events(
    system: Wiring, group: str, rates: Any, t: Any, shape: Any
) -> tuple[HazardDraws, NDArray]:
    """The log of the total hazard of the shocks that hit 1, 2, ... members, on the last axis."""
    if not system.groups:
        raise InputError("this system has no common-cause group: add one by with_common_cause.")
    if not isinstance(group, str) or group not in system.groups:
        raise InputError(unknown("group", group if isinstance(group, str) else "", system.groups))
    (hazards, rows), (n, names) = group_draws(system, group, rates, shape), system.groups[group]
    shape, powers = hazards.shapes[rows], all_powers([hazards.families[i] for i in rows])
    if t is None and ((shape != shape[0]).any() or not powers):
        cause = f"the shapes of {group!r} differ" if powers else f"{group!r} is not plain Weibull"
        raise InputError(
            f"{cause}, so its factors change with age: give t=, and they refer to the shocks "
            f"expected by then."
        )
    if (never := hazards.rates[rows].max(axis=0) == 0).any():
        hazards.refuse_underflow(never, f"a factor of {group!r}")
        raise InputError(f"every rate of {group!r} is zero, so it has no factors.")
    log_time = 0 if t is None else math.log(parameters.one_number(t, "t", positive=True))
    logs = hazards.log_cumulative(np.arange(len(hazards)), np.full(len(hazards), log_time))
    events = np.full((len(hazards), n), -np.inf)
    events[:, [size - 1 for size in names]] = logs[rows].T + [
        math.log(math.comb(n, size)) for size in names
    ]
    return hazards, events.reshape(*hazards.axes, n)
