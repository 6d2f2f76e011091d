"""The reliability of a system of two load-sharing components, given their four rates."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import exprel

from shockbayes.errors import InputError
from shockbayes.systems import parameters

if TYPE_CHECKING:
    from shockbayes.systems.system import System


def pair_rate_names(components: Sequence[str]) -> tuple[str, ...]:
    """The names of the rates while both work, and then of those alone."""
    return (*components, *(f"{name} alone" for name in components))


def shares_load(system: "System", rates: Any) -> bool:
    """Whether these are the rates of the Freund model for the system's components."""
    pair = system.components
    if len(pair) != 2 or system.rate_names != pair or len(set(pair_rate_names(pair))) != 4:
        return False
    draws = parameters.posterior_of(rates)
    if isinstance(rates, Mapping | pd.Series) and draws is None:
        names = rates.keys()
    else:
        names = getattr(rates if draws is None else draws, "indexes", {}).get("rate_name", ())
    return not set(pair_rate_names(pair)[2:]).isdisjoint(names)


def pair_probability(
    system: "System", works: bool, time: NDArray, rates: Any, shape: Any
) -> tuple[parameters.Named, NDArray]:
    """The checked rates, and the chance that the system's working is `works` by draw and time."""
    if shape is not None:
        raise InputError("load sharing has constant rates: leave out weibull_shape.")
    pair = system.components
    given, _ = parameters.rates_and_shapes(rates, None, pair_rate_names(pair))
    hazard = np.multiply.outer(np.moveaxis(given.values, -1, 0), time)
    total = hazard[0] + hazard[1]
    result = np.exp(-total) if works else 0 * total
    for first in (0, 1):
        if not system.structure.works([pair[first]]):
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
