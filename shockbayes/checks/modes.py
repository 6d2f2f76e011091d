"""Each survival curve in a table, as the records have it and as the posterior does."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shockbayes.checks.batches import Batch, racing, table_of
from shockbayes.checks.lives import Lives
from shockbayes.hazards.family import Family
from shockbayes.hazards.registry import FAMILIES
from shockbayes.inference.censoring import survival_curve
from shockbayes.systems.diagram import FALSE
from shockbayes.systems.sweeps import Sweeps
from shockbayes.systems.system import wiring

_MOST_MODES, _MOST_SETTINGS, _DRAWS = 8, 12, 500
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
    if batch.system is None:
        return list(_stages(batch))
    wired, lives, found = wiring(batch.system), batch.lives, []
    struck = {
        part: np.bincount(
            [wired.rate_index[s] for s in wired.hit_by[part]], None, len(wired.rate_names)
        )
        for part in batch.parts
    }
    shares = dict(zip(batch.parts, lives.failed.T, strict=False))
    if batch.autopsies:
        sweeps, families = Sweeps(wired, wired.rate_index), set(batch.hazards.families)

        def whole(hazards: NDArray) -> NDArray:
            down = sweeps.probability(FALSE, hazards)
            spent, late = -np.log1p(-np.minimum(down, 0.5)), down > 0.5
            spent[late] = -sweeps.log_reliability(hazards[:, late])
            return spent

        family = families.pop() if len(families) == 1 else FAMILIES["weibull"]
        title = "system" if len(batch.parts) > 1 else batch.parts[0]
        found.append(Mode(title, family, _curves(batch, lives, lives.failed[:, 0], whole)))
        shares = _shares(batch, struck) if len(batch.parts) > 1 else {}
    busiest = sorted(shares, key=lambda part: -(lives.count @ shares[part]))[:_MOST_MODES]
    for at, part in enumerate(batch.parts):
        own = lives if batch.autopsies else lives.column(at)
        if part in busiest and (own.upper > own.entry[:, None]).any():
            curves = _curves(batch, own, shares[part], partial(np.matmul, struck[part]))
            found.append(Mode(part, batch.hazards.families[wired.rate_index[part]], curves))
    return found


def _shares(batch: Batch, struck: dict[str, NDArray]) -> dict[str, NDArray]:
    """Each vital part's share in each failure. The model divides one that has several suspects."""
    lives, vital = batch.lives, np.isin(batch.parts, batch.vital)
    rows = np.flatnonzero(lives.failed[:, 0])
    dead, unknown, shares = lives.dead[rows], lives.unknown[rows], np.zeros(lives.dead.shape)
    named = (dead & vital).any(axis=1, keepdims=True)
    suspects = np.where(named, dead, unknown) & vital
    doubt = np.flatnonzero(~named[:, 0] | lives.ageing[rows])
    shares[rows], rows = suspects, rows[doubt]
    if vital.any() and len(rows):
        cases = batch.cases(np.arange(20)[:, None], lives.setting[rows]).ravel()
        end, start = np.tile(lives.upper[rows, 0], 20), np.tile(lives.lower[rows, 0], 20) * 0.999
        risk = batch.hazards.at_times(cases, end) - batch.hazards.at_times(cases, start)
        own = np.array(list(struck.values())) @ risk
        wired = wiring(batch.system)
        sweeps = Sweeps(wired, wired.rate_index)
        total = np.subtract(
            *(sweeps.log_reliability(batch.hazards.at_times(cases, t)) for t in (start, end))
        )
        others = (total - own[vital].sum(axis=0)).clip(0).reshape(20, -1).mean(axis=0)
        own = own.reshape(len(own), 20, -1).mean(axis=1).T * suspects[doubt]
        hidden = (dead | unknown)[doubt][:, ~vital].any(axis=1) & ~named[doubt, 0]
        shares[rows] = own / (own.sum(axis=1) + others * hidden + 1e-300)[:, None]
    return {part: shares[:, batch.parts.index(part)] for part in batch.vital}


def _curves(
    batch: Batch, lives: Lives, share: NDArray, of_shocks: Callable[[NDArray], NDArray]
) -> list[Curve]:
    found, group = [], batch.groups[lives.setting]
    for at, label in enumerate(batch.labels):
        if len(own := lives[rows := (group == at) & (lives.upper[:, 0] > 0)]):
            some = (np.arange(_MOST_SETTINGS) + 0.5) / _MOST_SETTINGS * own.count.sum()
            settings = np.unique(own.setting[own.count.cumsum().searchsorted(some)])
            seen = own.lower[:, 0], own.upper[:, 0], own.failed[:, 0], own.entry, own.count
            found.append(
                Curve(*seen, share[rows], partial(_hazard, batch, settings, of_shocks), label)
            )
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


def _stages(batch: Batch) -> Iterator[Mode]:
    """Under load sharing, how long a group stays with the same parts down."""
    pieces, names = batch.records.pieces, np.array(batch.records.rate_names)
    each = [tuple(racing(circuit)) for circuit in pieces.circuits]
    ends = np.array([bool(circuit.nodes) for circuit in pieces.circuits])
    for parts in [parts for parts in dict.fromkeys(each) if any(parts)][:_MOST_MODES]:
        own = pieces.only(np.array([other == parts for other in each])[pieces.which])
        if len(time := own.time):
            hazard = partial(_hazard, batch, np.arange(1), partial(np.matmul, parts))
            curve = Curve(
                time, time, ends[own.which], 0 * time, own.repeats, ends[own.which], hazard
            )
            title = "until the first failure" if parts == each[0] else names[np.argmax(parts)]
            yield Mode(str(title), FAMILIES["exponential"], [curve], "time in this stage")
