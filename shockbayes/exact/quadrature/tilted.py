"""A block's grids under many tilts. A tilt is separable, so one grid serves all that are near."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import NDArray

from shockbayes.exact.factors import Block
from shockbayes.exact.quadrature.grid import TOLERANCES, Grid
from shockbayes.exact.quadrature.tensor import GridSums
from shockbayes.exact.ties import Tie
from shockbayes.exact.tilted import Tilted

_NODES_AT_ONCE = 40
_REACH = 1e3  # a grid is no use at so many times its own tilt


class TiltedGrids(Tilted):
    """Each row comes from the grid that has the least error there, its ``source``."""

    method = "quadrature"

    def __init__(self, block: Block, tie: Tie, max_points: int) -> None:
        super().__init__(block, tie, max_points)
        grid = Grid(block, max_points)
        self._grids, self.offset = [(0.0, grid)], grid.log_integral
        self.tolerance = max(TOLERANCES[len(self.names)] / 4, 2 * grid.error)

    def improve(self, v: NDArray) -> None:
        """Lay a grid for the first node."""
        self._grids.append((v[0], Grid(self.at(v[0]), self.limit)))
        poor = self._rows["v"][self._rows["error"] > self.tolerance]
        poor = poor[(poor < _REACH * v[0]) & (poor * _REACH**2 > v[0])]
        self._keep(self._on(len(self._grids) - 1, poor))
        self.tolerance = max(self.tolerance, self.rows(v[:1])["error"].item())

    @np.errstate(all="ignore")
    def expect(
        self, v: NDArray, powers: Sequence[int], exposures: Sequence[Fraction]
    ) -> tuple[NDArray, NDArray]:
        """The error is only the rounding, unless the grid is worse for this than for its moments.

        Quadrature errors of one grid cancel as the terms of a sum of expectations do.
        """
        rows, (logs, errors) = self.rows(v), np.empty((2, len(v)))
        for source in np.unique(rows["source"]):
            at, found = rows["source"] == source, []
            for sums in self._grids[source][1].sums:
                log_scale, functions = self._functions(source, sums, v[at], powers, exposures)
                value, lost = sums.averages(functions)
                value = np.maximum(abs(value), 1e-300)
                found.append((log_scale + np.log(value) - rows["log"][at], lost / value))
            (logs[at], lost), (coarse, _) = found
            gap = abs(coarse - logs[at])
            usual = gap < 4 * np.maximum(self.tolerance, rows["error"][at])
            errors[at] = np.where(usual, 0, gap) + lost + 1e-15 * (16 + abs(rows["log"][at]))
        return logs, np.minimum(errors, 1e3)

    def _first(self, v: NDArray) -> NDArray:
        tilts = [tilt for tilt, _ in self._grids]
        found = [self._on(int(i), v) for i in {np.argmin(tilts), np.argmax(tilts)}]
        return np.where(found[0]["error"] < found[-1]["error"], found[0], found[-1])

    def _functions(
        self, source: int, sums: GridSums, v: NDArray, powers: Sequence, exposures: Sequence
    ) -> tuple[NDArray, list[NDArray]]:
        """A log scale for each node, and in its units the function that each axis is under."""
        tilt, grid = self._grids[source]
        log_scale, functions = np.full(len(v), float(grid.log_integral - self.offset)), []
        each = sums.rules, sums.shares, self.scales, powers, exposures
        for (x, _), shares, scale, k, z in zip(*each, strict=True):
            logs = k * x - np.outer((v - tilt) * scale + float(z), np.exp(x))
            top = (logs + np.log(shares + 1e-40)).max(axis=1)
            functions.append(np.exp(logs - top[:, None]))
            log_scale += top
        return log_scale, functions

    @np.errstate(all="ignore")  # where no digit is left
    def _on(self, source: int, v: NDArray) -> NDArray:
        if len(v) > _NODES_AT_ONCE:
            return np.concatenate([self._on(source, half) for half in np.array_split(v, 2)])
        fine, coarse = self._grids[source][1].sums
        log, error, mean, cov = self._moments(source, fine, v)
        other_log, _, other_mean, other_cov = self._moments(source, coarse, v)
        sd = np.sqrt(cov.diagonal(0, 1, 2))
        gaps = [
            abs(other_log - log + coarse.log_integral - fine.log_integral),
            abs(other_mean / mean - 1).max(axis=1),
            abs((other_cov - cov) / sd[:, None] / sd[..., None]).max(axis=(1, 2)),
        ]
        rows = self._as_rows(v, log, error + np.max(gaps, axis=0), mean, cov)
        rows["source"] = source
        return rows

    def _moments(self, source: int, sums: GridSums, v: NDArray) -> tuple[NDArray, ...]:
        """The log integral, what is lost at the edges and in summing, the means and covariances."""
        size = len(self.names)
        log_scale, functions = self._functions(source, sums, v, [0] * size, [0] * size)
        centred = [rate / mean - 1 for rate, mean in zip(sums.rates, sums.mean, strict=True)]

        def average(*axes: int) -> tuple[NDArray, NDArray]:
            return sums.averages([f * centred[i] ** axes.count(i) for i, f in enumerate(functions)])

        whole, error = average()
        whole = np.maximum(abs(whole), 1e-300)
        first, error = np.array([average(i)[0] for i in range(size)]) / whole, error / whole
        cov, lost = np.empty((2, size, size, len(v)))
        for i, j in combinations_with_replacement(range(size), 2):
            second, lost[i, j] = average(i, j)
            cov[i, j] = cov[j, i] = second / whole - first[i] * first[j]
        for i, (f, shares) in enumerate(zip(functions, sums.shares, strict=True)):
            ends = f * shares * (1 + (centred[i] - first[i, :, None]) ** 2 / cov[i, i, :, None])
            error += abs(ends[:, [0, -1]]).sum(axis=1) / (f @ shares)
            error += abs(lost[i, i] / whole / cov[i, i]) / size
        cov /= (1 + first) * (1 + first)[:, None]
        return log_scale + np.log(whole), error, (1 + first.T) * sums.mean, cov.T
