"""A load-sharing pair as users name it: its simulator, and how it is connected."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from shockbayes.errors import InputError, listing
from shockbayes.hazards.hazards import Hazards
from shockbayes.hazards.parsing import as_hazards, names_in
from shockbayes.systems import simulation
from shockbayes.systems.load_sharing import alone, pair_draws, pair_lives
from shockbayes.systems.structure import Structure
from shockbayes.systems.system import System


def simulate_freund(
    rates: Mapping[str, Any] | Hazards,
    size: int,
    *,
    rng: np.random.Generator | int | None = None,
    censor_at: ArrayLike | None = None,
) -> pd.DataFrame:
    """Simulate a lifetime table for a load-sharing pair.

    Parameters
    ----------
    rates : mapping or Hazards
        For components ``A`` and ``B``: the rates ``"A"``, ``"B"``, ``"A alone"`` and ``"B alone"``.
    size, rng, censor_at
        As in `System.simulate_lifetimes`.
    """
    names = names_in(hazards := as_hazards(rates, arrays=True))
    if len(components := [name for name in names if alone(name) in names]) != 2:
        raise InputError("rates must map four names, like 'A', 'B', 'A alone' and 'B alone'.")
    each = simulation.unit_hazards(pair_draws(hazards, components), size)
    lives = pair_lives(each.rate.values, np.random.default_rng(rng))
    return simulation.lifetime_table(dict(zip(components, lives, strict=True)), censor_at)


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
