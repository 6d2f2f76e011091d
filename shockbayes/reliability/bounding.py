"""Bounds on the reliability and on its moments, from minimal paths and cuts."""

import logging
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property, partial
from itertools import combinations, islice
from typing import Any, Literal

import numpy as np
import pandas as pd
from flint import arb
from numpy.typing import NDArray

from shockbayes.errors import (
    InputError,
    Option,
    TooLargeError,
    listing,
    raise_errors,
    unknown,
    whole_number,
)
from shockbayes.numerics.logs import log_complement
from shockbayes.numerics.precision import precision
from shockbayes.priors import BetaPrior
from shockbayes.reliability.structure import shock_cuts, shock_system
from shockbayes.systems.cases import as_cases
from shockbayes.systems.structure import as_names
from shockbayes.systems.system import MAX_SETS, System, wiring

Family = list[frozenset[str]]

_log = logging.getLogger("shockbayes")

_BITS = 1200  # alternating sums of numbers near 1 then resolve any double

_Bound = tuple[float, float]
"""A probability and its complement, each to full precision."""

_NO_BOUND = math.nan, math.nan


class Families:
    """Each family is None where it is too large, so that the others still give their bounds."""

    def __init__(self, system: System, max_sets: int) -> None:
        self._system, self._max_sets = system, whole_number(max_sets, "max_sets", 1)
        self._missing: dict[str, TooLargeError] = {}

    @cached_property
    def paths(self) -> Family | None:
        """The minimal paths of components."""
        return self._listed("minimal paths", self._system.minimal_paths)

    @cached_property
    def cuts(self) -> Family | None:
        """The minimal cuts of components."""
        return self._listed("minimal cuts", self._system.minimal_cuts)

    @cached_property
    def shock_paths(self) -> Family | None:
        """The shocks that hit each minimal path (Proposition 1 of Gåsemyr)."""
        hit_by = wiring(self._system).hit_by
        return self.paths and [frozenset(s for i in path for s in hit_by[i]) for path in self.paths]

    @cached_property
    def shock_cuts(self) -> Family | None:
        """The minimal cuts of shocks."""
        if len(self._system.shocks) == len(self._system.components):
            return self.cuts
        return self._listed("minimal cuts of shocks", shock_system(self._system).minimal_cuts)

    def from_components(self, kind: Any) -> Family | None:
        """The "inner" or the "outer" cuts of shocks."""
        return self._listed(f"{kind} cuts of shocks", partial(shock_cuts, self._system, kind))

    def report(self, *, any_bound: bool) -> None:
        """Say which bounds are missing and why: in the log, or in an error if all are."""
        for name, error in self._missing.items():
            if not any_bound:
                raise TooLargeError(
                    f"no bound is to be had without the {name}: ",
                    error,
                    " For an estimate, use reliability.monte_carlo.",
                )
            _log.warning("The bounds that need the %s are NaN: %s", name, error)

    def _listed(self, name: str, find: Callable[..., Family]) -> Family | None:
        try:
            return find(max_sets=self._max_sets)
        except TooLargeError as error:
            self._missing[name] = error
            return None


@dataclass(frozen=True)
class PartMoments:
    """What is known of the reliabilities of the components, or of the shocks.

    They are at least associated. ``moment(name, m)`` is a ball at the working precision.
    """

    moment: Callable[[str, int], Any]
    independent: bool


Levels = Mapping[Literal["components", "shocks"], PartMoments]


def from_independent_rates(system: System, moment: Callable[[str, int], Any]) -> Levels:
    """Both levels, from the moments of the chance of being spared by each rate's shock."""
    rate_of = {shock: system.rate_names[i] for shock, i in wiring(system).rate_index.items()}
    used = {name: [rate_of[s] for s in shocks] for name, shocks in wiring(system).hit_by.items()}

    def component(name: str, m: int) -> Any:
        return math.prod(moment(r, m * used[name].count(r)) for r in dict.fromkeys(used[name]))

    apart = sum(len(set(rates)) for rates in used.values()) == len(system.rate_names)
    shocks = PartMoments(lambda s, m: moment(rate_of[s], m), len(rate_of) == len(system.rate_names))
    return {"components": PartMoments(component, apart), "shocks": shocks}


def bound_table(system: System, levels: Levels, order: int, max_sets: int) -> pd.DataFrame:
    """A row for each order and each method that is valid, with NaN on a side that is not."""
    with precision(_BITS + 2 * whole_number(order, "order", 1)):
        rows = _bounds(system, levels, order, max_sets)
    index = pd.MultiIndex.from_tuples(rows, names=["order", "method"])
    return pd.DataFrame([list(map(float, row)) for row in rows.values()], index, ["lower", "upper"])


def beta_from_bounds(system: System, levels: Levels, max_sets: int) -> BetaPrior:
    """The Beta whose first two moments are the best lower bounds."""
    with precision(_BITS):
        rows = _bounds(system, levels, 2, max_sets, upper=False)
        first, second = (
            max(low.mid() for (m, _), (low, _) in rows.items() if m == k and not low.is_nan())
            for k in (1, 2)
        )
        size = (first - second) / (second - first**2)
        return BetaPrior(float(size * first), float(size * (1 - first)))


def _bounds(
    system: System, levels: Levels, order: int, max_sets: int, *, upper: bool = True
) -> dict[tuple[int, str], tuple[Any, Any]]:
    sets, rows = Families(system, max_sets), {}
    for level, parts in levels.items():
        of_shocks = level == "shocks"
        paths, cuts = (sets.shock_paths, sets.shock_cuts) if of_shocks else (sets.paths, sets.cuts)
        moment = cache(parts.moment)
        for m in range(1, order + 1):
            by_path = [math.prod(moment(name, m) for name in path) for path in paths or []]
            by_cut = _cut_moments(cuts or [], moment, m) if parts.independent or m == 1 else []
            rows[m, f"min_max_{level}"] = _best(max, by_path), _best(min, by_cut)
            if of_shocks and parts.independent:
                low = math.prod(by_cut) if by_cut else arb.nan()
                high = 1 - math.prod(1 - p for p in by_path) if by_path and m == 1 else arb.nan()
                rows[m, "product_shocks"] = low, high
    needed = [value for row in rows.values() for value in row[: 1 + upper]]
    sets.report(any_bound=not all(value.is_nan() for value in needed))
    return dict(sorted(rows.items()))


def _best(choose: Callable[..., Any], values: list[Any]) -> Any:
    return choose((value.mid() for value in values), default=arb.nan())


def _cut_moments(cuts: Family, moment: Callable[[str, int], Any], m: int) -> list[Any]:
    """``E (1 - Π (1 - q)) ** m`` for each cut, as for independent q."""

    def of_complement(power: Callable[[int], Any], n: int) -> Any:
        return 1 + sum((-1) ** r * math.comb(n, r) * power(r) for r in range(1, n + 1))

    @cache
    def failing(name: str, r: int) -> Any:
        return of_complement(lambda s: moment(name, s), r)

    def of_cut(cut: frozenset[str]) -> Any:
        return of_complement(lambda r: math.prod(failing(name, r) for name in cut), m)

    return [of_cut(cut) for cut in cuts]


def bounds(
    system: System,
    t: float | None = None,
    rates: Any = None,
    *,
    weibull_shape: Any = None,
    survived: Any = None,
    occurred: Any = None,
    order: int = 1,
    cuts: Iterable[Iterable[str]] | Literal["inner", "outer"] | None = None,
    unreliability: bool = False,
    clip: bool = True,
    max_sets: int = MAX_SETS,
    max_terms: int = 2_000_000,
) -> pd.DataFrame:
    """Bounds on the reliability, from minimal paths and cuts.

    Parameters
    ----------
    system : System
    t, rates, weibull_shape : optional
        One time, and one value for each rate.
    survived, occurred : mapping, optional
        In their place, each shock's probability of not having occurred, or of having occurred.
    order : int
        How far to take inclusion and exclusion. Each order is a row.
    cuts : {"inner", "outer"} or list of lists of str, optional
        Cut sets of shocks, to stand in for the minimal ones. Any give upper bounds. The lower
        bounds from cuts hold only if every minimal cut is among them, and are otherwise NaN.
        The two words choose those of `shock_cuts`: the outer give all bounds, the inner the upper.
    unreliability : bool
        Bound the probability of failure instead, to full precision however small it is.
    clip : bool
        Whether to bring sums that pass 0 or 1 back to that range.
    max_sets, max_terms : int
        The most paths or cuts to list, and the most terms of inclusion and exclusion to add.
        A bound that needs more sets is NaN, and the reason is logged.

    Returns
    -------
    DataFrame
        The columns ``lower`` and ``upper``, for ``min_max_components``, ``min_max_shocks``,
        ``product_shocks``, and ``inclusion_exclusion_1`` up to the order.

    See Also
    --------
    reliability.moment_bounds : The same where the shocks' chances are uncertain.
    reliability.monte_carlo : An estimate that needs no sets.

    References
    ----------
    Gåsemyr, Reliability analysis in shock models, Theorem 3 and equations 12 and 13.

    Examples
    --------
    >>> import shockbayes as sb
    >>> pair = sb.System(sb.parallel("A", "B"), shocks={"flood": ["A", "B"]})
    >>> table = bounds(pair, survived={"A": 0.9, "B": 0.8, "flood": 0.95})
    >>> table.loc["min_max_shocks"].round(3).to_dict()
    {'lower': 0.855, 'upper': 0.95}
    """
    hazard = as_cases(wiring(system), t, rates, weibull_shape, survived, occurred).single()
    order, max_terms = whole_number(order, "order", 1), whole_number(max_terms, "max_terms", 1)
    sets = Families(system, max_sets)
    if cuts is None:
        own, complete = sets.shock_cuts, True
    elif isinstance(cuts, str):
        own, complete = sets.from_components(cuts), cuts == "outer"
    else:
        complete = _complete(own := _checked_cuts(cuts, system), sets.shock_cuts)

    spared = {shock: -value for shock, value in hazard.items()}
    alive = wiring(system).per_component(spared, sum)
    paths, stops = _Events(sets.shock_paths, spared), _Events(own, _not(spared))
    rows = {
        "min_max_components": (
            _Events(sets.paths, alive).likeliest(),
            _Events(sets.cuts, _not(alive)).likeliest()[::-1],
        ),
        "min_max_shocks": (paths.likeliest(), stops.likeliest()[::-1]),
        "product_shocks": (stops.none() if complete else _NO_BOUND, paths.none()[::-1]),
    }
    sums = zip(
        paths.partial_sums(order, max_terms), stops.partial_sums(order, max_terms), strict=True
    )
    for k, (works, fails) in enumerate(sums, 1):
        above_or_below = (fails[::-1] if complete else _NO_BOUND, works), (works, fails[::-1])
        rows[f"inclusion_exclusion_{k}"] = above_or_below[k % 2 == 0]

    both = np.array(list(rows.values()))
    values = both[:, ::-1, 1] if unreliability else both[:, :, 0]
    sets.report(any_bound=not np.isnan(values).all())
    index = pd.Index(list(rows), name="method")
    return pd.DataFrame(values.clip(0, 1) if clip else values, index, ["lower", "upper"])


class _Events:
    """An event for each set: that all its members, with these log probabilities, come true."""

    def __init__(self, family: Family | None, logs: Mapping[str, float]) -> None:
        self._family, self._logs = family or [], logs
        self._each = np.array([math.fsum(logs[name] for name in one) for one in self._family])

    def likeliest(self) -> _Bound:
        return _from_log(self._each.max()) if self._family else _NO_BOUND

    def none(self) -> _Bound:
        """The chance that none happens, were they independent."""
        return _from_log(log_complement(self._each).sum()) if self._family else _NO_BOUND

    def partial_sums(self, order: int, max_terms: int) -> list[_Bound]:
        """Bounds on the chance that any happens, above and below in turn."""
        if not (count := len(self._family)):
            return [_NO_BOUND] * order
        if sum(math.comb(count, k) for k in range(2, order + 1)) > max_terms:
            raise TooLargeError(
                f"inclusion and exclusion to order {order} over {count:,} sets has more than "
                f"{max_terms:,} terms: lower order=, or raise ",
                Option("max_terms"),
                ".",
            )
        result, total, size = [], 0.0, 0.0
        for k in range(1, order + 1):
            sign = 1 if k % 2 else -1
            term = float(np.exp(self._each).sum()) if k == 1 else self._together(k)
            total, size = total + sign * term, size + term
            safe = total + sign * 16 * math.ulp(size)  # the terms cancel, so round outwards
            result.append((safe, 1 - safe))
        return result

    def _together(self, k: int) -> float:
        """The sum of the chances that `k` of the events all happen."""
        member = np.array([[name in one for name in self._logs] for one in self._family])
        logs = np.maximum(list(self._logs.values()), -1e4)
        choices, sums = combinations(range(len(member)), k), []
        while chosen := list(islice(choices, 1 + 2**20 // len(logs))):
            sums.append(np.exp(member[np.array(chosen)].any(axis=1) @ logs).sum())
        return math.fsum(sums)


def _from_log(value: NDArray) -> _Bound:
    return math.exp(value), abs(math.expm1(value))


def _not(logs: Mapping[str, float]) -> dict[str, float]:
    return dict(zip(logs, log_complement(np.array(list(logs.values()))), strict=True))


def _checked_cuts(cuts: object, system: System) -> Family:
    if not isinstance(cuts, Iterable) or not (given := list(cuts)):
        raise InputError(f"cuts must be a list of lists of shocks, not {cuts!r}.")
    family = list(dict.fromkeys(frozenset(as_names(cut, "each cut")) for cut in given))
    strays = sorted(frozenset().union(*family) - system.shocks.keys())
    raise_errors([unknown("shock", name, system.shocks) for name in strays], "cuts")
    raise_errors(
        [
            f"the system survives {listing(sorted(cut)) or 'an empty set'}, so that is no cut."
            for cut in family
            if system.structure.works({name for shock in cut for name in system.shocks[shock]})
        ],
        "cuts",
    )
    return family


def _complete(own: Family, minimal: Family | None) -> bool:
    known = set(own)
    if absent := [cut for cut in minimal or [] if cut not in known]:
        _log.warning(
            "The bounds that need every minimal cut are NaN: cuts= lacks %s of them, such as %s.",
            f"{len(absent):,}",
            listing(sorted(absent[0])),
        )
    return minimal is not None and not absent
