"""Simulated records: draw every shock's arrival and see what it destroys."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from shockbayes.errors import InputError, whole_number
from shockbayes.hazards.draws import HazardDraws
from shockbayes.parameters import numbers
from shockbayes.systems.wiring import Wiring


def unit_hazards(hazards: HazardDraws, size: int) -> HazardDraws:
    """Require one value a rate, or one for each of `size` records; and give the second."""
    size, arrays = whole_number(size, "size", 0), (hazards.rate.values, hazards.shape)
    if hazards.axes not in ((size,), ()):
        raise InputError(
            f"rates must have one value a rate, or one for each of the {size} records. "
            f"To simulate from a fit, use sample_predictive(model, idata)."
        )
    rate, shape = (np.broadcast_to(a, (size, a.shape[-1])) for a in arrays)
    return HazardDraws.of(hazards.families, rate, shape)


def component_lives(system: Wiring, hazards: HazardDraws, rng: Any) -> dict[str, NDArray]:
    """Each component's life, in a record for each draw."""
    rng = np.random.default_rng(rng)
    arrival = {
        shock: hazards.only(column).arrival(rng.standard_exponential(len(hazards)))[0]
        for shock, column in system.rate_index.items()
    }
    return system.per_component(arrival, partial(np.min, axis=0))


def system_life(system: Wiring, lives: dict[str, NDArray]) -> NDArray:
    """When the system fails, given when its components do."""
    return system.gates.fold(lives, lambda k, parts: np.sort(parts, axis=0)[-k])


def autopsy_table(system: Wiring, lives: dict[str, NDArray], censor_at: Any) -> pd.DataFrame:
    """What a full inspection finds at failure, or at `censor_at` if that comes first."""
    life = system_life(system, lives)
    time = _observed(life, censor_at)
    dead = np.column_stack([lives[name] <= time for name in system.components])
    patterns, which = np.unique(dead, axis=0, return_inverse=True)
    names = np.array(system.components, dtype=object)
    lists = np.array([";".join(names[pattern]) or "none" for pattern in patterns], dtype=object)
    return pd.DataFrame(
        {
            "time": time,
            "status": np.where(life <= time, "failed", "working"),
            "failed": lists[which.ravel()],
            "unknown": "",
        }
    )


def lifetime_table(lives: dict[str, NDArray], censor_at: Any) -> pd.DataFrame:
    """A column of times a component and, under censoring, a column of events."""
    times = {name: _observed(life, censor_at) for name, life in lives.items()}
    if censor_at is None:
        return pd.DataFrame(times)
    events = {f"{name}_event": (lives[name] <= times[name]).astype(int) for name in lives}
    if clash := times.keys() & events.keys():
        raise InputError(f"the component {min(clash)!r} reads as an event column: rename it.")
    return pd.DataFrame(times | events)


def censoring_times(censor_at: Any, size: int) -> NDArray:
    """One censoring time a record; infinite where there is none."""
    if censor_at is None:
        return np.full(size, np.inf)
    if np.shape(censor_at) not in ((), (size,)):
        raise InputError(
            f"censor_at must be one time or {size} times, not of shape {np.shape(censor_at)}."
        )
    never = np.asarray(censor_at, dtype=object) == np.inf
    finite = numbers(np.where(never, 1, censor_at), "censor_at", positive=True)
    return np.broadcast_to(np.where(never, np.inf, finite), size)


def _observed(life: NDArray, censor_at: Any) -> NDArray:
    time = np.minimum(life, censoring_times(censor_at, len(life)))
    if not np.isfinite(time).all():
        raise InputError(
            "under limited shocks or rates of zero, or nearly, a life never ends: give censor_at=."
        )
    return time
