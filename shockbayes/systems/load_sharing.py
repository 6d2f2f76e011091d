"""Freund's pair: when one component fails, the other's rate changes."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import exprel

from shockbayes.errors import InputError, listing
from shockbayes.hazards.draws import HazardDraws
from shockbayes.hazards.hazards import Hazards
from shockbayes.hazards.parsing import as_draws, names_in
from shockbayes.parameters import Named
from shockbayes.systems.structure import Structure
from shockbayes.systems.wiring import Wiring


def alone(component: str) -> str:
    """The name of a component's rate once its partner has failed."""
    return f"{component} alone"


def pair_rate_names(components: Sequence[str] | Wiring) -> tuple[str, ...]:
    """Each component's rate while both work, and then each one's rate alone."""
    if isinstance(components, Wiring):
        if components.rate_names != components.components:
            raise InputError("load sharing has no common shocks or shared rates: remove them.")
        components = components.components
    names = (*components, *map(alone, components))
    if len(components) != 2 or len(set(names)) != 4:
        raise InputError(
            f"load sharing is for two components, not {listing(components)}: pick them with "
            f"read_lifetimes(table, components)."
        )
    return names


def applies(system: Wiring, hazards: Hazards) -> bool:
    """Whether these are the rates of Freund's model. Then the system must be the pair."""
    others = set(names_in(hazards)).difference(system.rate_names)
    if not others or others.isdisjoint(map(alone, system.components)):
        return False
    if len(system.components) != 2 or system.rate_names != system.components:
        raise InputError(
            f"the rates {listing(sorted(others))} are those of a load-sharing pair: use a system "
            f"of its two components, with no common shocks or shared rates."
        )
    return True


def pair_draws(hazards: Hazards, components: Sequence[str]) -> HazardDraws:
    """Check the four rates."""
    if hazards.shape is not None or hazards.fraction is not None:
        raise InputError("load sharing has constant rates: leave out the shapes and fractions.")
    return as_draws(hazards, pair_rate_names(components))


def pair_lives(rate: NDArray, rng: np.random.Generator) -> NDArray:
    """Both lives as ``(component, record)``, from rates of ``(record, rate_name)``."""
    with np.errstate(divide="ignore", over="ignore"):  # a rate of zero: never
        waits = (rng.standard_exponential(rate.shape) / rate).T
    together, first = waits[:2], waits[:2].min(axis=0)
    return np.where(together == first, first, first + waits[2:])


def pair_probability(
    structure: Structure, works: bool, time: NDArray, hazards: Hazards
) -> tuple[Named, NDArray]:
    """The checked rates, and the chance that the pair's working is `works` by draw and time."""
    pair = structure.components
    given = pair_draws(hazards, pair).rate
    hazard = np.multiply.outer(np.moveaxis(given.values, -1, 0), time)
    total = hazard[0] + hazard[1]
    result = np.exp(-total) if works else 0 * total
    for first in (0, 1):
        if not structure.works([pair[first]]):
            chance = 0 if works else exprel(-total)
        else:
            chance = (_one_stage if works else _both_stages)(total, hazard[3 - first])
        result = result + hazard[first] * chance
    return given, result


def _one_stage(a: NDArray, b: NDArray) -> NDArray:
    """Of two stages with these hazards, the chance that just the first is over, divided by `a`."""
    return np.exp(-np.minimum(a, b)) * exprel(-abs(a - b))


def _both_stages(a: NDArray, b: NDArray) -> NDArray:
    """The chance that both are over, divided by `a`."""
    low, high = np.minimum(a, b), np.maximum(a, b)
    direct = (exprel(-low) - _one_stage(a, b)) / np.maximum(high, 1)
    # That cancels where both are small. There it is the sum of (-1)^k h_k / (k + 2)!, where h_k
    # adds all products of k of the two hazards.
    low, high = np.minimum(low, 1), np.minimum(high, 1)
    series, term, power = 0 * low, 0.5 + 0 * low, 0.5 + 0 * low
    for k in range(3, 23):
        series, power = series + term, -power * low / k
        term = power - term * high / k
    return b * np.where(high < 1, series, direct)
