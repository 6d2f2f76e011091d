"""Freund's pair: when one component fails, the other's rate changes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from shockbayes.errors import InputError, listing, whole_number
from shockbayes.systems import parameters, simulation
from shockbayes.systems.load_sharing import pair_rate_names
from shockbayes.systems.structure import Structure
from shockbayes.systems.system import System


def freund_rate_names(components: Sequence[str] | System) -> tuple[str, ...]:
    """Each component's rate while both work, and then each one's rate alone."""
    if isinstance(components, System):
        if components.rate_names != components.components:
            raise InputError("load sharing has no common shocks or shared rates: remove them.")
        components = components.components
    names = pair_rate_names(components)
    if len(components) != 2 or len(set(names)) != 4:
        raise InputError(
            f"load sharing is for two components, not {listing(components)}: pick them with "
            f"read_lifetimes(table, components)."
        )
    return names


def simulate_freund(
    rates: Mapping[str, Any],
    size: int,
    *,
    rng: np.random.Generator | int | None = None,
    censor_at: ArrayLike | None = None,
) -> pd.DataFrame:
    """Simulate a lifetime table for a load-sharing pair.

    Parameters
    ----------
    rates : mapping
        For components ``A`` and ``B``: the rates ``"A"``, ``"B"``, ``"A alone"`` and ``"B alone"``.
    size, rng, censor_at
        As in `System.simulate_lifetimes`.
    """
    if isinstance(rates, pd.Series):
        rates = rates.to_dict()
    components = (
        [name for name in rates if f"{name} alone" in rates] if isinstance(rates, Mapping) else []
    )
    if len(components) != 2:
        raise InputError("rates must map four names, like 'A', 'B', 'A alone' and 'B alone'.")
    rate = parameters.named(rates, freund_rate_names(components), "rate_name", "rates").values
    if rate.shape not in ((4,), (size, 4)):
        raise InputError(
            f"rates must have one value a rate, or one for each of the {size} records."
        )
    rate = np.broadcast_to(rate, (whole_number(size, "size", 0), 4))
    lives = pair_lives(rate, np.random.default_rng(rng))
    return simulation.lifetime_table(dict(zip(components, lives, strict=True)), censor_at)


def pair_lives(rate: NDArray, rng: np.random.Generator) -> NDArray:
    """Both lives as ``(component, record)``, from rates of ``(record, rate_name)``."""
    with np.errstate(divide="ignore", over="ignore"):  # a rate of zero: never
        waits = (rng.standard_exponential(rate.shape) / rate).T
    together, first = waits[:2], waits[:2].min(axis=0)
    return np.where(together == first, first, first + waits[2:])


def survives_alone(structure: Any, components: Sequence[str]) -> list[bool]:
    """For each component, whether the structure works with only that one alive."""
    if isinstance(structure, System):
        structure = structure.structure
    if isinstance(structure, Structure) and set(structure.components) <= set(components):
        return [structure.works([partner]) for partner in reversed(components)]
    if structure in ("series", "parallel"):
        return [structure == "parallel"] * 2
    raise InputError(
        f"say how the pair is connected: structure= must be 'series', 'parallel' or a structure "
        f"of {listing(components)}, not {structure!r}."
    )
