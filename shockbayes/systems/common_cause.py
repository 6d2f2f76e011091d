"""Groups of like components that fail together, and the factors that analysts quote for them.

A group's rates are named like ``"pump 2 of 3"``, and the names are all that records the group. So
it survives any way of storing the system, even where the structure lacks some members.
"""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import logsumexp

from shockbayes.errors import (
    InputError,
    TooLargeError,
    listing,
    raise_faults,
    unknown,
    whole_number,
)
from shockbayes.systems import parameters
from shockbayes.systems.structure import as_name, as_names

if TYPE_CHECKING:
    from shockbayes.systems.system import System

MAX_SHOCKS = 1024

Groups = dict[str, tuple[str, ...]]

_MODELS = ("alpha", "beta")
_RATE_NAME = re.compile(r"(.+) ([1-9]\d*) of ([1-9]\d*)")


def group_shocks(
    group: str, members: Sequence[str], sizes: Iterable[int], max_shocks: int
) -> Iterator[tuple[int, str, Groups]]:
    """For each size of subset: the size, the rate's name, and the shocks with their victims."""
    n, sizes, total = len(members), list(sizes), 0
    for size in sizes:
        if size > 1 and (total := total + math.comb(n, size)) > max_shocks:
            raise TooLargeError(
                f"the group {group!r} of {n:,} members needs more than {max_shocks:,} common "
                f"shocks: use the beta model, which needs one, or raise max_shocks=."
            )
    for size in sizes:
        shocks = {
            hit[0] if size == 1 else f"{group} {'all' if size == n else '+'.join(hit)}": hit
            for hit in combinations(members, size)
        }
        if len(shocks) < math.comb(n, size):
            raise InputError(f"a '+' in the names {listing(members)} is ambiguous: rename them.")
        yield size, f"{group} {size} of {n}", shocks


def extended(
    system: "System", group: str, members: Iterable[str], model: str, max_shocks: int
) -> tuple[Groups, Groups]:
    """The common shocks and the shared rates of `system` with one more group."""
    group, members = as_name(group), as_names(members, "members")
    known = system._hit_by
    raise_faults([unknown("component", m, known) for m in members if m not in known], group)
    if len(members) < 2:
        raise InputError(f"the group {group!r} needs two or more members, not {listing(members)}.")
    if model not in _MODELS:
        raise InputError(unknown("model", model, _MODELS))
    if group in _groups(system):
        raise InputError(f"there is already a group {group!r}: choose another name.")

    common, shared = dict(system._common), dict(system._shared)
    for rate, sharing in system._shared.items():
        if set(sharing).isdisjoint(members):
            continue
        if match := _RATE_NAME.fullmatch(rate):
            raise InputError(f"{listing(members)} overlap the group {match[1]!r}: merge the two.")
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


def alpha_factors(system: "System", group: str, rates: Any, t: Any, shape: Any) -> xr.DataArray:
    """The share of events that fail exactly 1, 2, ... members."""
    given, events = _log_events(system, group, rates, t, shape)
    shares = np.exp(events - logsumexp(events, axis=-1, keepdims=True))
    return given.label(shares, "alpha_factor", multiplicity=np.arange(1, shares.shape[-1] + 1))


def beta_factor(system: "System", group: str, rates: Any, t: Any, shape: Any) -> Any:
    """The share of a member's failures that also fail another."""
    given, events = _log_events(system, group, rates, t, shape)
    failures = events + np.log(np.arange(1, events.shape[-1] + 1))
    shares = np.exp(failures - logsumexp(failures, axis=-1, keepdims=True))
    return given.wrap(shares[..., 1:].sum(axis=-1), "beta_factor")


def _groups(system: "System") -> dict[str, tuple[int, dict[int, int]]]:
    """Each group's number of members, and the position of its rate for each size of subset."""
    groups: dict[str, tuple[int, dict[int, int]]] = {}
    for column, name in enumerate(system.rate_names):
        if name in system._shared and (match := _RATE_NAME.fullmatch(name)):
            size, n = int(match[2]), int(match[3])
            if size <= n and groups.setdefault(match[1], (n, {}))[0] == n:
                groups[match[1]][1][size] = column
    return groups


def _log_events(
    system: "System", group: str, rates: Any, t: Any, weibull_shape: Any
) -> tuple[parameters.Named, NDArray]:
    """The log of the total hazard of the shocks that hit 1, 2, ... members, on the last axis."""
    if not (groups := _groups(system)):
        raise InputError("this system has no common-cause group: add one by with_common_cause.")
    if not isinstance(group, str) or group not in groups:
        raise InputError(unknown("group", group if isinstance(group, str) else "", groups))
    n, column_of = groups[group]
    given, shapes = parameters.rates_and_shapes(rates, weibull_shape, system.rate_names)
    rate, shape = (array[..., list(column_of.values())] for array in (given.values, shapes))
    if t is None and (shape != shape[..., :1]).any():
        raise InputError(
            f"the Weibull shapes of {group!r} differ, so its factors change with age: give t=, "
            f"and they refer to the shocks expected by then."
        )
    if not rate.any(axis=-1).all():
        raise InputError(f"every rate of {group!r} is zero, so it has no factors.")
    log_time = 0 if t is None else np.log(parameters.one_number(t, "t", positive=True))
    subsets = [math.log(math.comb(n, size)) for size in column_of]
    events = np.full((*rate.shape[:-1], n), -np.inf)
    with np.errstate(divide="ignore"):
        events[..., [size - 1 for size in column_of]] = subsets + shape * (np.log(rate) + log_time)
    return given, events
