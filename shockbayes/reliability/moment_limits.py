"""Natvig and Eide's bounds on the moments of an uncertain reliability."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal

import pandas as pd
from flint import arb

from shockbayes.errors import whole_number
from shockbayes.numerics.precision import precision
from shockbayes.priors import BetaPrior
from shockbayes.reliability.minimal_sets import Families, Family
from shockbayes.systems.system import System, wiring

_BITS = 1200  # alternating sums of numbers near 1 then resolve any double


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
