"""What lay behind one inspection pattern, in many cases: each a draw, and a record's ages."""

from collections import defaultdict
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import roots_legendre

from shockbayes.circuits.circuit import Circuit, Pattern, Status
from shockbayes.circuits.shares import NEVER, Shares, occurred
from shockbayes.errors import TooLargeError
from shockbayes.hazards.draws import HazardDraws
from shockbayes.hazards.family import shape_columns
from shockbayes.systems.cases import batches
from shockbayes.systems.wiring import Wiring

IMPOSSIBLE = -1e8
"""A log-likelihood below which no share has any digits."""

_TOLERANCE, _NODES = 1e-7, [4 << i for i in range(17)]

Explained = tuple[NDArray, NDArray]
"""Each case's log-likelihood, and its chances as ``(case, chance)``."""


class Histories:
    """The chances of a pattern: of being fatal for each of `shocks`, then dead for `unknown`.

    Only those that are `critical` can be fatal. The `circuit` has a rate for each shock, and two
    cells if the system was found failed.
    """

    def __init__(
        self, system: Wiring, pattern: Pattern, circuit: Circuit, hazards: HazardDraws
    ) -> None:
        self._shares, self._status, self._all = Shares(circuit), pattern.status, hazards
        self.shocks = self._shares.used
        names, rate = list(system.shocks), np.array(list(system.rate_index.values()))
        self._spared = np.bincount(np.delete(rate, self.shocks), minlength=len(system.rate_names))
        rates, self._rate_of = np.unique(rate[self.shocks], return_inverse=True)
        self._hazards = _among(hazards, rates.tolist() or [0])
        aged = pattern.status is Status.FOUND_FAILED
        critical = {rate for rate, _, _, fatal in circuit.nodes if fatal}
        self.critical = np.array([aged or shock in critical for shock in self.shocks], float)
        self.unknown = [i for i, name in enumerate(system.components) if name in pattern.unknown]
        # Components under the same common shocks take one sweep, in which none of those comes.
        place = {names[shock]: i for i, shock in enumerate(self.shocks)}
        self._exposed: defaultdict[tuple[int, ...], dict[int, int]] = defaultdict(dict)
        for i, name in enumerate(system.components[at] for at in self.unknown):
            common = tuple(place[s] for s in system.hit_by[name] if s != name and s in place)
            self._exposed[common][i] = place[name]

    def __call__(self, draw: NDArray, lower: NDArray, upper: NDArray, *, weigh: bool) -> Explained:
        """For these log ages. Unless `weigh`, the likelihood may lack the spared shocks."""
        upper = np.maximum(upper, NEVER)
        if self._status is Status.FOUND_FAILED:
            logp, dead = self._seen(self._two_cells(draw, lower, upper)[0], 1.0)
            fatal = self._integrated(self._failing, draw, lower, upper, logp > IMPOSSIBLE)[1]
            chances = np.hstack([fatal, dead[:, len(self.shocks) :]])
        elif self._status is Status.FAILED and (lower < upper).all():
            return self._integrated(self._stopping, draw, lower, upper, np.ones(len(draw), bool))
        else:
            logp, chances = self._at(draw, upper)
        return logp - self._lost(draw, upper) if weigh else logp, chances

    def _logs(self, draw: NDArray, time: NDArray) -> NDArray:
        return self._hazards.log_cumulative(draw, time)[self._rate_of].T.clip(NEVER, 600)

    def _growth(self, draw: NDArray, time: NDArray) -> NDArray:
        return self._hazards.growth(draw, time)[self._rate_of].T

    def _lost(self, draw: NDArray, time: NDArray) -> NDArray | float:
        return self._spared @ self._all.cumulative(draw, time) if self._spared.any() else 0.0

    def _at(self, draw: NDArray, time: NDArray) -> Explained:
        return self._seen(self._logs(draw, time)[:, None], self._growth(draw, time)[:, None])

    def _seen(self, logs: NDArray, growth: NDArray | float) -> Explained:
        logp, slope, fatal = self._shares(logs, growth)
        dead = np.empty((len(logs), len(self.unknown)))
        for common, own in self._exposed.items():
            sweep, none, at = (slope, fatal), np.ones(len(logs)), list(own.values())
            if common:
                without = logs.copy()
                without[..., common] = NEVER
                value, *sweep = self._shares(without, growth)  # type: ignore[assignment]
                value -= np.exp(logs[..., common]).sum(axis=(1, 2))
                none = np.exp(np.minimum(value - logp, 0))
            struck = occurred(*(each[..., at] for each in (logs, *sweep))).clip(0, 1)
            dead[:, list(own)] = 1 - none[:, None] + none[:, None] * struck
        return logp, np.hstack([fatal[:, 0].clip(0, self.critical), dead])

    def _stopping(self, draw: NDArray, time: NDArray, upper: NDArray) -> Explained:
        """The density, in log time, of stopping just then as the pattern says."""
        logp, chances = self._at(draw, time)
        return logp - self._lost(draw, time), chances

    def _two_cells(self, draw: NDArray, time: NDArray, upper: NDArray) -> tuple[NDArray, NDArray]:
        """The log hazards up to `time` and from there on; and the first over the second."""
        first, whole = self._logs(draw, np.maximum(time, NEVER)), self._logs(draw, upper)
        second = whole + np.log(-np.expm1(np.minimum(first - whole, -1e-13)))
        return np.stack([first, second], axis=1), np.exp(np.minimum(first - second, 40))

    def _failing(self, draw: NDArray, time: NDArray, upper: NDArray) -> Explained:
        """The density of failing just then, and later being found as the pattern says.

        It is how fast the circuit falls as each shock's hazard passes into the first cell.
        """
        logs, ratio = self._two_cells(draw, time, upper)
        logp, slope, _ = self._shares(logs, 1.0)
        each = np.maximum(slope[:, 1] * ratio - slope[:, 0], 0) * self._growth(draw, time)
        total = each.sum(axis=1) + 1e-300
        return logp + np.log(total), each / total[:, None]

    def _integrated(
        self,
        density: Callable[..., Explained],
        draw: NDArray,
        lower: NDArray,
        upper: NDArray,
        wanted: NDArray,
    ) -> Explained:
        """Ever more Gauss nodes in x, where log time is ``knee + scale * sinh(x)``.

        So they crowd where the steepest shock comes, or as near to there as the interval allows.
        """
        hazards = self._all.chosen(draw)
        if np.isinf(lower).any():  # nothing is left where every hazard is far below its last
            anchor = np.minimum(hazards.log_arrival(0.0).min(axis=0), upper)
            early = hazards.log_arrival(self._all.log_cumulative(draw, anchor) - 28)
            start = early.min(axis=0, where=early < anchor, initial=np.inf)
            lower = np.where(lower > -np.inf, lower, np.minimum(start, anchor - 1e-3))
        steepest = hazards.shapes[: len(hazards.families)].argmax(axis=0), np.arange(len(draw))
        knee, scale = (
            (-hazards.log_rates[steepest]).clip(lower, upper),
            2 / hazards.shapes[steepest],
        )
        low = np.arcsinh((lower - knee) / scale)
        span = np.arcsinh((upper - knee) / scale) - low
        width = len(self.shocks) + len(self.unknown) * (density == self._stopping)
        result, left = np.zeros((len(draw), 1 + width)), np.flatnonzero(wanted)
        for nodes in _NODES:
            (x, weight), before = _rule(nodes), result[left]
            for at in (left[some] for some in batches(len(left), nodes * len(self.shocks))):
                point = low[at, None] + span[at, None] * x
                time = knee[at, None] + scale[at, None] * np.sinh(point)
                logs, each = density(draw[at].repeat(nodes), time.ravel(), upper[at].repeat(nodes))
                logs = logs.reshape(time.shape)
                sizes = np.exp(logs - (top := logs.max(axis=1))[:, None]) * np.cosh(point) * weight
                total = sizes.sum(axis=1)
                result[at, 0] = top + np.log(total * span[at] * scale[at])
                result[at, 1:] = (sizes[:, None] @ each.reshape(*time.shape, -1))[:, 0]
                result[at, 1:] /= total[:, None]
            change = abs(result[left] - before)
            if nodes >= 1024:  # the size of so small a likelihood settles late, and does not matter
                change[result[left, 0] < -1e4, 0] = change[result[left, 0] < IMPOSSIBLE] = 0
            if not len(left := left[change.max(axis=1) > _TOLERANCE]):
                return result[:, 0], result[:, 1:]
        raise TooLargeError(
            "the time of failure within an interval cannot be resolved at these rates: check that "
            "they and the records use one time unit."
        )


@cache
def _rule(nodes: int) -> tuple[NDArray, NDArray]:
    """Nodes and weights from 0 to 1, in panels of at most 128."""
    x, weight = roots_legendre(min(nodes, 128))
    panels = np.arange(nodes // len(x))
    ends = np.add.outer(panels, (1 + x) / 2).ravel(), np.tile(weight / 2, len(panels))
    return ends[0] / len(panels), ends[1] / len(panels)


def _among(hazards: HazardDraws, rates: list[int]) -> HazardDraws:
    """Those of some rates."""
    shape = hazards.shapes[shape_columns(hazards.families, rates)]
    return hazards.of(tuple(hazards.families[i] for i in rates), hazards.rates[rates].T, shape.T)
