"""Load sharing as users name it: its simulators, and how the components are connected."""

from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from shockbayes.errors import InputError, listing
from shockbayes.hazards.hazards import Hazards
from shockbayes.hazards.parsing import as_hazards, names_in
from shockbayes.systems import simulation
from shockbayes.systems.load_sharing import LikeParts, Pair, Sharing, alone, count_stages
from shockbayes.systems.structure import Structure, as_names, k_of_n, parallel, series
from shockbayes.systems.system import System, wiring
from shockbayes.systems.wiring import Wiring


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

    See Also
    --------
    models.freund, simulate_load_sharing

    Examples
    --------
    >>> rates = {"A": 0.01, "B": 0.02, "A alone": 0.05, "B alone": 0.03}
    >>> list(simulate_freund(rates, 10, rng=1, censor_at=90))
    ['A', 'B', 'A_event', 'B_event']
    """
    names = names_in(hazards := as_hazards(rates, arrays=True))
    if len(components := [name for name in names if alone(name) in names]) != 2:
        raise InputError("rates must map four names, like 'A', 'B', 'A alone' and 'B alone'.")
    return _simulate(Pair(tuple(components)), hazards, size, rng, censor_at)


def simulate_load_sharing(
    rates: Mapping[str, Any] | Hazards,
    size: int,
    *,
    components: Iterable[str] | None = None,
    rng: np.random.Generator | int | None = None,
    censor_at: ArrayLike | None = None,
) -> pd.DataFrame:
    """Simulate a lifetime table for groups of like parts that share a load.

    Parameters
    ----------
    rates : mapping or Hazards
        Each survivor's rate ``"after 0"`` failures, ``"after 1"``, and so on: one for each part.
    components : list of str, optional
        The parts' names. By default they are ``"part 1"``, ``"part 2"`` and so on.
    size, rng, censor_at
        As in `System.simulate_lifetimes`.

    See Also
    --------
    models.load_sharing, simulate_freund

    Examples
    --------
    >>> list(simulate_load_sharing({"after 0": 0.01, "after 1": 0.02, "after 2": 0.05}, 10, rng=1))
    ['part 1', 'part 2', 'part 3']
    """
    if not (parts := count_stages(names_in(hazards := as_hazards(rates, arrays=True)))):
        raise InputError("rates must map 'after 0', 'after 1' and so on: a name for each part.")
    if components is None:
        components = [f"part {i + 1}" for i in range(parts)]
    names = as_names(getattr(components, "components", components), "components")
    return _simulate(LikeParts(names), hazards, size, rng, censor_at)


def _simulate(sharing: Sharing, hazards: Hazards, size: int, rng: Any, ends: Any) -> pd.DataFrame:
    rate = simulation.unit_hazards(sharing.draws(hazards), size).rate.values
    lives = sharing.lives(rate, np.random.default_rng(rng))
    return simulation.lifetime_table(dict(zip(sharing.components, lives, strict=True)), ends)


def connected(structure: Any, sharing: Sharing) -> Wiring:
    """Check a `structure` argument, and give a system of all the components."""
    parts, like = sharing.components, isinstance(sharing, LikeParts)
    if isinstance(structure, System):
        if like:
            LikeParts.of(wiring(structure))
        structure = structure.structure
    elif isinstance(structure, str):
        structure = {"series": len(parts), "parallel": 1}.get(structure, structure)
    if isinstance(structure, Integral):
        structure = k_of_n(structure, *parts)  # type: ignore[arg-type]
    if isinstance(structure, Structure):
        if set(structure.components) < set(parts):  # the rest bear their load, and do no more
            structure = parallel(structure, series(*parts))
        own = structure.components
        if set(own) == set(parts) or (like and len(own) == len(parts)):
            return wiring(System(structure))
    raise InputError(
        f"say how the {'parts are' if like else 'pair is'} connected: structure= must be 'series', "
        f"'parallel', how many have to work, or a structure of {listing(parts)}, not {structure!r}."
    )


def usual_systems(sharing: Sharing) -> dict[str, System]:
    """Ways to connect the components, by words that can follow "unreliability"."""
    parts = sharing.components
    words = {len(parts): " in series", 1: " in parallel"}
    return {
        words.get(k, f" of {k} out of {len(parts)}"): System(k_of_n(k, *parts))
        for k in np.linspace(len(parts), 1, min(len(parts), 5)).round().astype(int).tolist()
    }
