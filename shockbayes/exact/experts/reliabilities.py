"""The joint density of the component reliabilities, where the shock rates are independent."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

from shockbayes.numerics.tanh_sinh import UnitRule, converge
from shockbayes.systems import System


@dataclass(frozen=True)
class Shock:
    """The positions of a shock's victims, and its rate's log density at a log rate."""

    victims: frozenset[int]
    shape: float
    log_density: Callable[[NDArray], NDArray]


def certificate(system: System, shapes: Mapping[str, float]) -> str | None:
    """Why independent gamma rates of these shapes lack the proof of MTP2; None if they have it."""
    for (first, one), (second, other) in combinations(system.shocks.items(), 2):
        if one & other and not (one <= other or other <= one):
            return f"the shocks {first!r} and {second!r} overlap, and neither contains the other."
        if one & other and one != other and shapes[inner := first if one < other else second] < 1:
            return f"{inner!r} lies within another shock, and its shape is below 1."
    return None


def log_reliability_density(p: NDArray, time: float, shocks: Sequence[Shock]) -> NDArray:
    """At points ``(point, component)``: equation (2.8) of Gåsemyr and Natvig, for any shocks.

    The components' own shocks come first in `shocks`.
    """
    result, inside = np.full(len(p), -np.inf), ((p > 0) & (p < 1)).all(axis=1)
    log_p = np.log(p[inside])
    result[inside] = log_total_density(-log_p / time, shocks) - (log_p + np.log(time)).sum(axis=1)
    return result


def log_total_density(totals: NDArray, shocks: Sequence[Shock]) -> NDArray:
    """The joint log density of each component's total rate, with common rates integrated out."""
    size = totals.shape[1]
    own, common = shocks[:size], sorted(shocks[size:], key=lambda shock: -len(shock.victims))
    orders = np.array([_order(point, shocks) for point in totals])
    result = np.full(len(totals), np.inf)
    if (finite := orders > 0).any():

        def integral(points: NDArray, rule: UnitRule) -> NDArray:
            return _integrate(dict(enumerate(np.log(points).T)), own, common, rule)

        least = min(orders[finite].min(), *(shock.shape for shock in shocks))
        result[finite] = converge(integral, totals[finite], least, lambda n: _cost(common, n))
    return result


def _order(totals: NDArray, shocks: Sequence[Shock]) -> float:
    """The least shape of the integrand where totals tie. Zero or less means an infinite density."""
    order = 1.0
    for shock in shocks[len(totals) :]:
        least = min(totals[i] for i in shock.victims)
        if len(tied := {i for i in shock.victims if totals[i] == least}) > 1:
            inner = [s.shape for s in shocks if s.victims < shock.victims and s.victims & tied]
            order = min(order, sum(inner) - len(tied) + 1)
    return order


def _groups(common: Sequence[Shock]) -> list[list[Shock]]:
    """The shocks, split into groups that share no victim. Each keeps their order."""
    groups: list[list[int]] = []
    for i, shock in enumerate(common):
        met = [g for g in groups if any(common[j].victims & shock.victims for j in g)]
        groups = [g for g in groups if g not in met] + [sorted([i, *(j for g in met for j in g)])]
    return [[common[i] for i in group] for group in groups]


def _kinks(first: Shock, rest: Sequence[Shock]) -> list[tuple[int, int]]:
    """Pairs of a victim and a bystander. Where their room is equal, the integrand has a kink."""
    pairs = {
        (i, j)
        for shock in rest
        for i in shock.victims & first.victims
        for j in shock.victims - first.victims
    }
    return sorted(pairs)


def _cost(common: Sequence[Shock], nodes: int) -> float:
    return 1 + sum(
        nodes * (1 + len(_kinks(first, rest))) * _cost(rest, nodes)
        for first, *rest in _groups(common)
    )


def _integrate(
    log_room: dict[int, NDArray], own: Sequence[Shock], common: Sequence[Shock], rule: UnitRule
) -> NDArray:
    """The log integral over `common`, given the log of what is left of each component's total."""
    hit = {i for shock in common for i in shock.victims}
    result = sum(own[i].log_density(room) for i, room in log_room.items() if i not in hit)
    for first, *rest in _groups(common):
        members = first.victims.union(*(shock.victims for shock in rest))
        room = {i: log_room[i][..., None] for i in members}
        top = np.min(np.broadcast_arrays(*(room[i] for i in first.victims)), axis=0)
        # The range is cut at the kinks, as shares of it. One outside it falls on its middle.
        shares = [0 * top, 0 * top + 1]
        for i, j in _kinks(first, rest):
            with np.errstate(over="ignore", invalid="ignore"):
                share = np.exp(room[i] - top) - np.exp(room[j] - top)
            shares.append(np.where((share > 0) & (share < 1), share, 0.5))
        cuts = np.sort(np.broadcast_arrays(*shares), axis=0)
        with np.errstate(divide="ignore"):
            below, length, above = np.log([cuts[:-1], np.diff(cuts, axis=0), 1 - cuts[1:]])
            empty = np.isinf(length)
            length[empty] = -1
            log_rate = top + np.logaddexp(below, length + rule.log_x)
            unused = top + np.logaddexp(above, length + rule.log_rest)
            for i in first.victims:
                room[i] = np.logaddexp(room[i] + np.log(-np.expm1(top - room[i])), unused)
        logs = first.log_density(log_rate) + _integrate(room, own, rest, rule)
        logs = np.where(empty, -np.inf, logs + top + length + rule.log_weight)
        result = result + logsumexp(logs, axis=(0, -1))
    return np.asarray(result)
