"""The arguments of the two models in which the experts' reports are noisy, checked."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import gammaln

from shockbayes.errors import InputError, check_names, listing, raise_errors, unknown, whole_number
from shockbayes.experts.panel import (
    Panel,
    as_panel,
    each_expert,
    merged_blocks,
)
from shockbayes.experts.reports import by_expert, checked_cells, positive_number
from shockbayes.inputs.cells import fold
from shockbayes.priors import GammaPrior
from shockbayes.priors.gamma import by_name
from shockbayes.systems.system import System, as_system

LONGEST = "longest"

NoiseLaw = Literal["gamma", "lognormal"]


@dataclass(frozen=True, eq=False)
class Noise:
    """The law of a report over its mean. Under either, its variance is ``1 / precision``."""

    law: str
    precision: NDArray

    @property
    def sigma(self) -> NDArray:
        """The standard deviation of a lognormal report's log."""
        return np.sqrt(np.log1p(1 / self.precision))

    def log_density(self, log_ratio: NDArray) -> NDArray:
        """That of the log of a report over its mean. `precision` runs along the last axis."""
        if self.law == "lognormal":
            score = log_ratio / self.sigma + self.sigma / 2
            return -(score**2 + np.log(2 * np.pi)) / 2 - np.log(self.sigma)
        shape = self.precision
        constant = shape * (np.log(shape) - 1) - gammaln(shape)
        return shape * (log_ratio - np.expm1(log_ratio)) + constant


def as_noise(law: Any, precision: NDArray) -> Noise:
    """Require a known law."""
    if fold(law) not in get_args(NoiseLaw):
        raise InputError(unknown("noise", law, get_args(NoiseLaw)))
    return Noise(fold(law), precision)


def hit_matrix(system: System) -> NDArray:
    """Whether each shock destroys each component, as ``(component, shock)``."""
    return np.array([[c in hit for hit in system.shocks.values()] for c in system.components])


@dataclass(frozen=True, eq=False)
class LifetimeReports:
    """Each expert's reported sums of lifetimes, and who has seen each observation."""

    totals: NDArray
    """As ``(expert, component)``."""
    longest: NDArray
    """As ``(expert, group)``: the sums of the longest lifetime in each group of components."""
    groups: dict[str, NDArray]
    """Whether each component is in a group, by its shock. One of all components is `LONGEST`."""
    noise: Noise
    seen: NDArray
    """As ``(expert, observation)``."""


def as_lifetime_reports(
    system: System, reports: Any, panel: Panel, precision: Any, noise: Any
) -> LifetimeReports:
    """Check the arguments of the `noisy_lifetimes` model."""
    components = list(as_system(system).components)
    table = by_expert(reports, as_panel(panel), "reports").rename(columns=str)
    # The longest lifetime among a shock's victims is the exposure to it, so its name serves.
    victims = {LONGEST: frozenset(components), **system.shocks}
    last = [name for name in table if name in victims and name not in components]
    what = f"reports (components, common shocks and {LONGEST!r})"
    raise_errors([unknown("column", c, victims) for c in table if c not in victims], what)
    check_names(table.columns, components + last, "component", what)
    groups: dict[str, NDArray] = {}
    for i, name in enumerate(last):
        same = [other for other in last[:i] if victims[other] == victims[name]]
        if len(victims[name]) == 1 < len(components):
            same = list(victims[name])
        if same:
            raise InputError(f"reports: {same[0]!r} and {name!r} are the same sum: keep one.")
        whole = len(victims[name]) == len(components)
        groups[LONGEST if whole else name] = np.isin(components, list(victims[name]))
    values = checked_cells(table[components + last], "reports", positive=True)
    seen, sizes = merged_blocks(panel)
    return LifetimeReports(
        values[:, : len(components)],
        values[:, len(components) :],
        groups,
        as_noise(noise, each_expert(panel, precision, "precision")),
        seen.repeat(sizes, axis=1),
    )


@dataclass(frozen=True, eq=False)
class TotalReports:
    """One pooled report for each total rate, in the order of the shocks."""

    totals: NDArray
    observations: int
    noise: Noise
    gammas: dict[str, GammaPrior]
    summed: NDArray
    """Which shock rates make up each total rate, as ``(total, shock)``."""
    gives_shock_rates: bool


def as_total_reports(
    system: System,
    reports: Any,
    observations: Any,
    prior: Any,
    precision: Any,
    noise: Any,
    ordered: Any,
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
    rows = reports.values() if isinstance(reports, Mapping) else ()
    if isinstance(reports, pd.DataFrame) or any(isinstance(row, Mapping) for row in rows):
        if not isinstance(observations, Panel):
            raise InputError("to pool the reports of each expert, give a Panel as observations.")
        table = by_expert(reports, observations, "reports").rename(columns=str)
        checked_cells(table, "reports", positive=True)
        reports = observations.total_exposure(table)
    if isinstance(observations, Panel):
        observations = merged_blocks(observations)[1].sum()

    def by_shock(given: Any, what: str) -> NDArray:
        if not isinstance(given, Mapping | pd.Series):
            raise InputError(f"{what} must be a mapping with one number for {listing(shocks)}.")
        check_names(list(given.keys()), shocks, "shock", what)
        return np.array([positive_number(given[name], f"{what}[{name!r}]") for name in shocks])

    each = dict.fromkeys(shocks, precision) if np.isscalar(precision) else precision
    summed = np.eye(len(shocks), dtype=bool)
    summed[: len(system.components)] = hit_matrix(system)
    return TotalReports(
        by_shock(reports, "reports"),
        whole_number(observations, "observations", 1),
        as_noise(noise, by_shock(each, "precision")),
        by_name(prior, shocks),
        summed,
        bool(ordered) or len(shocks) == len(system.components),
    )
