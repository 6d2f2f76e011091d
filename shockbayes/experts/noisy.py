"""The arguments of the two models in which the experts' reports are noisy, checked."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from shockbayes.errors import InputError, check_names, listing, whole_number
from shockbayes.experts.panel import (
    Panel,
    as_panel,
    each_expert,
    merged_blocks,
)
from shockbayes.experts.reports import by_expert, checked_cells, one_number
from shockbayes.priors import GammaPrior
from shockbayes.priors.gamma import by_name
from shockbayes.systems.system import System, as_system

LONGEST = "longest"


def hit_matrix(system: System) -> NDArray:
    """Whether each shock destroys each component, as ``(component, shock)``."""
    return np.array([[c in hit for hit in system.shocks.values()] for c in system.components])


@dataclass(frozen=True, eq=False)
class LifetimeReports:
    """Each expert's reported sums of lifetimes, and who has seen each observation."""

    totals: NDArray
    """As ``(expert, component)``."""
    longest: NDArray | None
    precision: NDArray
    seen: NDArray
    """As ``(expert, observation)``."""


def as_lifetime_reports(
    system: System, reports: Any, panel: Panel, precision: Any
) -> LifetimeReports:
    """Check the arguments of the `noisy_lifetimes` model."""
    components = list(as_system(system).components)
    table = by_expert(reports, as_panel(panel), "reports").rename(columns=str)
    # The longest lifetime is the exposure to a shock that destroys everything, so its name serves.
    aliases = [LONGEST, *(s for s, hit in system.shocks.items() if len(hit) == len(components))]
    last = [name for name in aliases if name in table and name not in components][:1]
    check_names(
        table.columns, components + last, "column", f"reports (components, and {LONGEST!r})"
    )
    values = checked_cells(table[components + last], "reports", positive=True)
    seen, sizes = merged_blocks(panel)
    return LifetimeReports(
        values[:, : len(components)],
        values[:, -1] if last else None,
        each_expert(panel, precision, "precision"),
        seen.repeat(sizes, axis=1),
    )


@dataclass(frozen=True, eq=False)
class TotalReports:
    """One pooled report for each total rate, in the order of the shocks."""

    totals: NDArray
    observations: int
    precision: NDArray
    gammas: dict[str, GammaPrior]
    summed: NDArray
    """Which shock rates make up each total rate, as ``(total, shock)``."""
    gives_shock_rates: bool


def as_total_reports(
    system: System, reports: Any, observations: Any, prior: Any, precision: Any, ordered: Any
) -> TotalReports:
    """Check the arguments of the `noisy_totals` model."""
    shocks = list(as_system(system).shocks)
    if tuple(shocks) != system.rate_names:
        shared = [name for name in system.rate_names if name not in shocks]
        raise InputError(
            f"noisy_totals gives every component a total rate of its own, so none can share "
            f"{listing(shared)}: drop shared_rates=, or use noisy_lifetimes."
        )
    if not isinstance(ordered, bool | np.bool_):
        raise InputError(f"ordered must be True or False, not {ordered!r}.")
    if isinstance(observations, Panel):
        observations = merged_blocks(observations)[1].sum()

    def by_shock(given: Any, what: str) -> NDArray:
        if not isinstance(given, Mapping | pd.Series):
            raise InputError(f"{what} must be a mapping with one number for {listing(shocks)}.")
        check_names(list(given.keys()), shocks, "shock", what)
        return np.array([one_number(given[name], f"{what}[{name!r}]") for name in shocks])

    summed = np.eye(len(shocks), dtype=bool)
    summed[: len(system.components)] = hit_matrix(system)
    return TotalReports(
        by_shock(reports, "reports"),
        whole_number(observations, "observations", 1),
        by_shock(
            dict.fromkeys(shocks, precision) if np.isscalar(precision) else precision, "precision"
        ),
        by_name(prior, shocks),
        summed,
        bool(ordered) or len(shocks) == len(system.components),
    )
