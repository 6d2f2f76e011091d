"""Distributions that SciPy lacks: mixtures, tabulated densities and sums of binomials."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike, NDArray
from scipy.optimize.elementwise import find_root

from shockbayes.errors import InputError
from shockbayes.numerics.quadrature import interval_rule

LogDensity = Callable[[NDArray], NDArray]

_NODES = chebyshev.chebpts1(20)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
_GAUSS_ORDER, _MOST_PANELS = 12, 2000

# How far below its peak a table follows the log density. The last is below any double.
_DEPTHS = (60, 200, 780)
_MARGIN = 37  # a table serves tail probabilities this much above its depth

_FREQUENCIES, _NEGLIGIBLE, _SERIES_RATIO = 24, 1e-10, 0.25


def as_levels(q: ArrayLike) -> NDArray:
    """Require the levels of quantiles."""
    level = np.asarray(q, float)
    if not ((level >= 0) & (level <= 1)).all():
        raise InputError(f"a quantile needs a probability from 0 to 1, not {q!r}.")
    return level


class MixedMarginal:
    """A posterior distribution. Its methods take and return numbers or arrays, as SciPy's."""

    def __init__(self, weights: NDArray, parts: Any) -> None:
        self._weights, self._parts = weights / weights.sum(), parts

    def pdf(self, x: ArrayLike) -> Any:
        """The density."""
        return self._mix(self._parts.pdf, x)

    def cdf(self, x: ArrayLike) -> Any:
        """The probability of at most `x`."""
        return np.minimum(self._mix(self._parts.cdf, x), 1)

    def sf(self, x: ArrayLike) -> Any:
        """The probability of more than `x`, to full precision however small it is."""
        return np.minimum(self._mix(self._parts.sf, x), 1)

    def ppf(self, q: ArrayLike) -> Any:
        """The quantile function."""
        level = as_levels(q)
        each = self._parts.ppf(level[..., None])
        low, high = each.min(axis=-1), each.max(axis=-1)

        def miss(u: NDArray, level: NDArray) -> NDArray:
            x = np.exp(u)
            return np.where(level < 0.5, self.cdf(x) - level, 1 - level - self.sf(x))

        bracket = [np.log(np.clip(end, 1e-320, 1e300)) for end in (low, high)]
        found = find_root(miss, bracket, args=(level,), tolerances={"xatol": 1e-15, "fatol": 0})
        # Where there is no change of sign, the quantile is an end of the bracket within rounding.
        end = np.where(found.f_bracket[0] > 0, low, high)
        return np.where(found.success & (low < high), np.exp(found.x), end)[()]

    def mean(self) -> float:
        """The mean."""
        return float(self._weights @ self._parts.mean())

    def std(self) -> float:
        """The standard deviation."""
        spread = self._parts.var() + (self._parts.mean() - self.mean()) ** 2
        return float(np.sqrt(self._weights @ spread))

    def _mix(self, function: Any, x: ArrayLike) -> Any:
        return (function(np.asarray(x, float)[..., None]) @ self._weights)[()]


class Bulk(NamedTuple):
    """A cheaper log density that holds on `span`, for tail probabilities down to `least`.

    An empty span stands for wherever it has mass.
    """

    log_density: LogDensity
    span: list[float]
    least: float


class Marginal:
    """A rate's posterior distribution. Its methods take and return numbers or arrays, as SciPy's.

    `log_density` is that of ``u = log(rate / centre)``, up to a constant and within `tolerance`.
    No peak of it is much narrower than `width`, and all are at rates in the range `modes`.
    """

    def __init__(
        self,
        log_density: LogDensity,
        centre: float,
        width: float,
        modes: tuple[float, float],
        tolerance: float = 1e-11,
        bulk: Bulk | None = None,
    ) -> None:
        self._log_density, self._centre, self._width = log_density, centre, width
        self._modes, self._tolerance, self._bulk = self._u(np.array(modes)), tolerance, bulk
        self._tables: dict[float, _Table] = {}

    def pdf(self, x: ArrayLike) -> Any:
        """The density."""
        rate = np.asarray(x, float)
        result = np.where(np.isnan(rate), np.nan, 0.0)
        inside = (rate > 0) & (rate < self._centre * 1e100)
        u, table = self._u(rate[inside]), self._table(1)
        low, high = (table.invert(np.array([table.least]), upper)[0] for upper in (False, True))
        beyond = (u < low) | (u > high)
        logs = table.log_density(np.clip(u, low, high))
        if beyond.any():
            logs[beyond] = self._log_density(u[beyond]) - table.log_total
        with np.errstate(over="ignore"):
            result[inside] = np.exp(logs - np.log(rate[inside]))
        if (rate == 0).any():
            near = np.array([-200.0, -201.0])
            first, second = self._log_density(near) - near - table.log_total
            flat = np.exp(first) / self._centre if abs(first - second) < 1e-9 else None
            result[rate == 0] = flat or (0 if first > second else np.inf)
        return result[()]

    def cdf(self, x: ArrayLike) -> Any:
        """The probability that the rate is at most `x`."""
        return self._tail(x, upper=False)

    def sf(self, x: ArrayLike) -> Any:
        """The probability that the rate exceeds `x`, to full precision however small it is."""
        return self._tail(x, upper=True)

    def ppf(self, q: ArrayLike) -> Any:
        """The quantile function."""
        level = as_levels(q)
        result = np.where(level == 1, np.inf, 0.0)
        for upper, tail in [(False, level), (True, 1 - level)]:
            if (at := (tail > 0) & (tail <= 0.5)).any():
                u = self._table(tail[at].min()).invert(tail[at], upper)
                result[at] = np.exp(u + np.log(self._centre))
        return result[()]

    def _tail(self, x: ArrayLike, *, upper: bool) -> Any:
        rate = np.asarray(x, float)
        result = np.where(np.isnan(rate), np.nan, (rate > 0) != upper)
        inside = (rate > 0) & (rate < np.inf)
        u, table = self._u(rate[inside]), self._table(1)
        while ((mass := table.tail(u, upper)) < table.least).any():
            table = self._table(table.least / 2)
        result[inside] = mass
        return result[()]

    def _u(self, rate: NDArray) -> NDArray:
        return np.log(rate) - np.log(self._centre)

    def _table(self, tail: float) -> "_Table":
        """The cheapest table that serves this tail probability."""
        if self._bulk and tail >= self._bulk.least:
            depth = 0
        else:
            depth = next((d for d in _DEPTHS if tail >= math.exp(_MARGIN - d)), _DEPTHS[-1])
        if depth not in self._tables:
            least = math.exp(_MARGIN - depth) if depth < _DEPTHS[-1] else 0
            bulk = self._bulk if self._bulk and not depth else None
            log_density, span, least = bulk or (self._log_density, [], least)
            span = span or self._span(log_density, depth or _MARGIN)
            self._tables[depth] = _Table(log_density, span, least, self._tolerance)
        return self._tables[depth]

    def _span(self, log_density: LogDensity, depth: float) -> list[float]:
        """Points in growing steps, out to where the log density stays `depth` below its peak."""
        heights = {0.0: log_density(np.zeros(1))[0]}
        for side, limit, longest in [(-1, self._modes[0], np.inf), (1, self._modes[1], 1)]:
            u, step = 0.0, 2 * self._width
            while side * (limit - u) > 0 or heights[u] > max(heights.values()) - depth:
                u += side * min(step, longest)
                heights[u], step = log_density(np.array([u]))[0], 2 * step
        points = sorted(heights)
        # Between points a concave peak can rise above both, but not above its neighbours' chords.
        level = np.array([heights[u] for u in points])
        slopes = np.diff(level) / np.diff(points)
        rising, falling = np.append(np.inf, slopes[:-1]), np.append(slopes[1:], -np.inf)
        gaps = np.diff(points)
        tops = np.minimum(
            level[:-1] + np.maximum(rising, 0) * gaps, level[1:] - np.minimum(falling, 0) * gaps
        )
        kept = np.flatnonzero(
            np.maximum.reduce([tops, level[:-1], level[1:]]) > level.max() - depth
        )
        return points[kept[0] : kept[-1] + 2]


class _Table:
    """A log density as Chebyshev series on panels, with the mass between finer cuts.

    Interpolating the logarithm keeps the relative error even from the peak to the far tails.
    """

    def __init__(
        self, log_density: LogDensity, span: list[float], least: float, tolerance: float
    ) -> None:
        self.least = least
        edges, series, heights = [span[0]], [], []
        todo = list(pairwise(span))[::-1]
        while todo:
            low, high = todo.pop()
            middle = (low + high) / 2
            values = log_density(middle + (high - middle) * _NODES)
            fitted = _TO_SERIES @ values
            if np.abs(fitted[-3:]).max() <= tolerance + 1e-14 * np.abs(values).max():
                edges.append(high)
                series.append(fitted)
                heights.append(values)
            elif len(edges) + len(todo) < _MOST_PANELS:
                todo += [(middle, high), (low, middle)]
            else:
                raise ArithmeticError("this marginal density is too rough to tabulate: use fit().")
        self.edges, self._series = np.array(edges), np.array(series)

        # Cut finely enough that the density changes by a small factor from one cut to the next.
        peak = np.max(heights)
        changes = [np.ptp(h) if h.max() > peak - _DEPTHS[-1] else 0 for h in heights]
        pieces = [
            np.linspace(low, high, 5 + int(change))[1:]
            for (low, high), change in zip(pairwise(edges), changes, strict=True)
        ]
        self.cuts = np.concatenate([edges[:1], *pieces])
        self.log_total = peak
        masses = self._mass(self.cuts[:-1], self.cuts[1:])
        self.log_total += np.log(masses.sum())
        masses /= masses.sum()
        self._below = np.append(0, np.cumsum(masses))
        self._above = np.append(np.cumsum(masses[::-1])[::-1], 0)

    def log_density(self, u: NDArray) -> NDArray:
        panel = _interval(self.edges, u)
        low, high = self.edges[panel], self.edges[panel + 1]
        series = self._series.T[:, panel]
        scaled = (2 * u - low - high) / (high - low)
        return chebyshev.chebval(scaled, series, tensor=False) - self.log_total

    def tail(self, u: NDArray, upper: bool) -> NDArray:
        u = np.clip(u, self.cuts[0], self.cuts[-1])
        at = _interval(self.cuts, u)
        if upper:
            return np.minimum(self._above[at + 1] + self._mass(u, self.cuts[at + 1]), 1)
        return np.minimum(self._below[at] + self._mass(self.cuts[at], u), 1)

    def invert(self, mass: NDArray, upper: bool) -> NDArray:
        at = _interval(-self._above, -mass) if upper else _interval(self._below, mass)
        bracket = (
            self.cuts[np.maximum(at - 1, 0)],
            self.cuts[np.minimum(at + 2, len(self.cuts) - 1)],
        )

        def miss(u: NDArray, mass: NDArray) -> NDArray:
            return self.tail(u, upper) / mass - 1

        return find_root(miss, bracket, args=(mass,), tolerances={"xatol": 1e-15}).x

    def _mass(self, low: NDArray, high: NDArray) -> NDArray:
        u, weights = interval_rule(low, high, _GAUSS_ORDER)
        return (weights * np.exp(self.log_density(u))).sum(axis=-1)


def _interval(edges: NDArray, x: NDArray) -> NDArray:
    return np.clip(np.searchsorted(edges, x) - 1, 0, len(edges) - 2)


class BinomialSums:
    """An even mixture, over the rows of `chance`, of ``Σ Binomial(size[i], chance[row, i])``.

    Each row is inverted on a window of six standard deviations and six counts either side of its
    mean. There ``|φ(ω)| ≤ exp(-variance * (1 - cos ω))`` leaves a few frequencies that matter,
    however large the count. Probabilities are good to about 1e-8.
    """

    def __init__(self, size: NDArray, chance: NDArray) -> None:
        variance = ((chance * (1 - chance)) @ size)[:, None]
        reach = np.ceil(6 * np.sqrt(variance) + 6)
        self._first, self._width = np.rint(chance @ size)[:, None] - reach, 2 * reach + 1
        angle = 2 * np.pi * np.arange(1, _FREQUENCIES + 1) / self._width
        needed = (angle < np.pi) & (variance * (1 - np.cos(angle)) < -np.log(_NEGLIGIBLE))
        logs = _log_generating(size, chance, np.expm1(1j * angle) * needed)
        shifted = np.exp(logs - 1j * angle * self._first) * needed
        self._angle, self._terms = angle, 2 * shifted / np.expm1(-1j * np.minimum(angle, np.pi))

    def cdf(self, count: int) -> float:
        """The chance of at most `count`."""
        taken = (count + 1 - self._first).clip(0, self._width)
        inside = np.flatnonzero((taken > 0) & (taken < self._width))
        waves = self._terms[inside] * np.expm1(-1j * self._angle[inside] * taken[inside])
        taken[inside, 0] += waves.real.sum(axis=1)
        return float((taken / self._width).mean())


def _log_generating(size: NDArray, chance: NDArray, step: NDArray) -> NDArray:
    """``Σ size * log(1 + chance * step)`` at each step of each row; by a series where it can be."""
    direct = chance * abs(step).max(axis=1, keepdims=True) > _SERIES_RATIO
    small = np.where(direct, 0, chance)
    power, steps, order = small.copy(), step, 1
    total = term = (power @ size)[:, None] * steps
    while abs(term).max() > _NEGLIGIBLE:
        power *= small
        steps, order = -steps * step, order + 1
        total = total + (term := (power @ size / order)[:, None] * steps)
    for i in np.flatnonzero(direct.any(axis=0)):
        rows = direct[:, i]
        own = 1 + chance[rows, i, None] * step[rows]  # its complex log would be slower
        total[rows] += size[i] * (np.log(own.real**2 + own.imag**2) / 2 + 1j * np.angle(own))
    return total
