"""Simulated records: draw every shock's arrival and see what it destroys."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from shockbayes.errors import InputError, whole_number
from shockbayes.systems.parameters import numbers, rates_and_shapes

if TYPE_CHECKING:
    from shockbayes.systems.system import System


def draw_lives(
    system: "System", rates: Any, weibull_shape: Any, size: int, rng: Any
) -> dict[str, NDArray]:
    """Each component's life in `size` records, from rates as a user gives them."""
    rate, shape = rates_and_shapes(rates, weibull_shape, system._rate_names)
    full = (whole_number(size, "size", 0), len(system._rate_names))
    if shape.shape not in (full, full[1:]):
        raise InputError(
            f"rates must have one value a rate, or one for each of the {size} records. "
            f"To simulate from a fit, use sample_predictive(model, idata)."
        )
    both = np.broadcast_to(rate.values, full), np.broadcast_to(shape, full)
    return component_lives(system, *both, np.random.default_rng(rng))


def component_lives(
    system: "System", rate: NDArray, shape: NDArray, rng: np.random.Generator
) -> dict[str, NDArray]:
    """Each component's life, from rates and Weibull shapes of ``(record, rate_name)``."""
    arrival = {}
    for shock, column in system._rate_index.items():
        with np.errstate(divide="ignore", over="ignore"):  # a rate of zero: never
            unit = rng.standard_exponential(len(rate)) ** (1 / shape[:, column])
            arrival[shock] = unit / rate[:, column]
    return {
        name: np.min([arrival[shock] for shock in shocks], axis=0)
        for name, shocks in system._hit_by.items()
    }


def autopsy_table(system: "System", lives: dict[str, NDArray], censor_at: Any) -> pd.DataFrame:
    """What a full inspection finds at failure, or at `censor_at` if that comes first."""
    life = system.structure._fold(lives, lambda k, parts: np.sort(parts, axis=0)[-k])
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
        raise InputError("at rates of zero, or nearly, a life never ends: give censor_at=.")
    return time
