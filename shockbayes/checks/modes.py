"""Each survival curve in a table, as the records have it and as the posterior does."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shockbayes.checks.batches import Batch, table_of
from shockbayes.evidence.records import FailureMode
from shockbayes.hazards.family import Family
from shockbayes.inference.censoring import survival_curve

_MOST_SETTINGS, _DRAWS = 12, 500
_SUSPECT = 0.2  # the share in a masked failure that earns a mode a point


@dataclass(frozen=True, eq=False)
class Curve:
    """Some units' records. Each failure has a `share` in the mode that the curve is of."""

    lower: NDArray
    upper: NDArray
    failed: NDArray
    entry: NDArray
    count: NDArray
    share: NDArray
    hazard: Callable[[NDArray], NDArray]
    """From times to the posterior's cumulative hazards, as ``(draw, time)``."""
    label: str = ""

    @cached_property
    def estimate(self) -> tuple[NDArray, NDArray]:
        """The times at which the nonparametric curve may step, and its survival from then on."""
        at, seen = np.unique(self.upper[self.failed]), (self.lower, self.upper, self.failed)
        survival = survival_curve(*seen, self.entry, at, self.count, self.share)
        if (start := self.entry[self.count > 0].min(initial=np.inf)) > 0 and len(at):
            # The records say nothing of the time before the first entry, so the model fills it in.
            survival = survival * np.exp(-np.median(self.hazard(np.array([start]))))
        return at, survival

    def points(self) -> tuple[NDArray, NDArray]:
        """The share that has failed: halfway up the step of a known time, or after an interval."""
        at, survival = self.estimate
        before = np.append(
            np.exp(-np.median(self.hazard(self.entry.min(keepdims=True)))), survival[:-1]
        )
        ours = self.failed & (self.share > _SUSPECT)
        known = np.isin(at, self.upper[ours & (self.lower == self.upper)])
        failed = 1 - np.where(known, (before + survival) / 2, survival)
        shown = known | (before - survival > 1e-3 * failed) & np.isin(at, self.upper[ours])
        shown &= (failed > 1e-12) & (failed < 1 - 1e-6)
        return at[shown], failed[shown]

    def steps(self, most: int) -> tuple[NDArray, NDArray]:
        """The edges of spans of age with about as many failures, and the mean hazard in each."""
        weight = self.count * self.share * self.failed
        (at, survival), total = self.estimate, weight.sum()
        if not total or not (alive := survival > 1e-9).any():
            return np.zeros(1), np.empty(0)
        order, spans = np.argsort(self.upper), int(np.clip(np.ceil(np.sqrt(total)), 1, most))
        ends = self.upper[order][
            (weight[order].cumsum() / total).searchsorted(np.arange(1, spans) / spans)
        ]
        start, last = (
            self.entry.min(keepdims=True),
            self.upper.max() if alive.all() else at[alive][-1],
        )
        edges = np.unique([*start, *ends[ends < last], last])
        spent = -np.log(survival[at.searchsorted(edges[1:], "right") - 1])
        return edges, np.diff(spent, prepend=np.median(self.hazard(start))) / np.diff(edges)


@dataclass(frozen=True, eq=False)
class Mode:
    """What fails, with a curve for each group of units, and the ages that their axis needs."""

    title: str
    family: Family
    curves: list[Curve]
    clock: str = "time"

    @cached_property
    def _failures(self) -> NDArray:
        times = np.concatenate([c.upper[c.failed & (c.share > _SUSPECT)] for c in self.curves])
        return times if len(times) else np.array([self.oldest / 10])

    @property
    def oldest(self) -> float:
        """The last time in any record."""
        return max(float(curve.upper.max(initial=0)) for curve in self.curves)

    @property
    def youngest(self) -> float:
        """The first failure."""
        return float(self._failures.min())

    @property
    def middle(self) -> float:
        """The median failure."""
        return float(np.median(self._failures))


def modes_of(model: Any, idata: Any, name: str | None) -> list[Mode]:
    """Those of one table of a fit. Of many parts, the ones that fail most."""
    batch = table_of(model, idata, name, np.random.default_rng(0))
    return [
        Mode(mode.title, mode.family, _curves(batch, mode), mode.clock)
        for mode in batch.life_data.failure_modes(batch.lives, batch.hazards)
    ]


def _curves(batch: Batch, mode: FailureMode) -> list[Curve]:
    """A curve for each group of units, or one for all where many have rates of their own.

    Sorting those by their estimated risk would sort them by their luck, and look like a misfit.
    """
    lives, found = mode.lives, []
    group, labels = batch.groups[lives.setting], batch.labels
    if batch.for_simulation() is not batch:
        group, labels = 0 * group, ["all units"]
    for at, label in enumerate(labels):
        if len(own := lives[rows := (group == at) & (lives.upper[:, 0] > 0)]):
            some = (np.arange(_MOST_SETTINGS) + 0.5) / _MOST_SETTINGS * own.count.sum()
            settings = np.unique(own.setting[own.count.cumsum().searchsorted(some)])
            seen = own.lower[:, 0], own.upper[:, 0], own.failed[:, 0], own.entry, own.count
            hazard = partial(_hazard, batch, settings, mode.hazard)
            found.append(Curve(*seen, mode.share[rows], hazard, label))
    return found


def _hazard(
    batch: Batch, settings: NDArray, of_shocks: Callable[[NDArray], NDArray], time: NDArray
) -> NDArray:
    """That of a mixture of units at these settings."""
    cases = batch.cases(np.arange(min(batch.draws, _DRAWS))[:, None, None], settings)
    cases, time = np.broadcast_arrays(cases, time[:, None])
    hazards = np.minimum(batch.hazards.at_times(cases.ravel(), time.ravel()), 1e100)
    spent = of_shocks(hazards).reshape(cases.shape)
    least = spent.min(axis=2, keepdims=True)
    return least[..., 0] - np.log1p(np.expm1(least - spent).mean(axis=2))
