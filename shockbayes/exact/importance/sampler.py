"""Adaptive importance sampling of any target, on scrambled Sobol points.

The proposal is led from the prior to the posterior by raising the likelihood's power in steps, so
it starts with every mode in view and needs no starting point. It is then held fixed while the
points that count are drawn.
"""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.stats import qmc

from shockbayes.errors import Message, Option, TooLargeError
from shockbayes.exact.importance.proposal import (
    Proposal,
    Shear,
    effective_size,
    fit,
    patch,
)
from shockbayes.exact.importance.sample import REPLICATES, Sample
from shockbayes.priors.joint import log_sum

Advance = Callable[[float], None]
"""Is told now and then what share of the work seems done."""

_BITS = 30
_VALUES_AT_ONCE = 2**16
_MOST_COPULAS = 24
_KEPT = 0.4  # the share of the effective size that a step in the power leaves
_WIDER = {0.4: 0.07, 0.1: 0.04, 0.01: 0.02}  # shares for the proposals at these powers


class Target(Protocol):
    """A posterior over `size` unbounded coordinates. Points are rows."""

    size: int

    def draw(self, count: int, rng: np.random.Generator) -> NDArray:
        """Points from the prior, or from something like it."""

    def log_terms(self, points: NDArray) -> tuple[NDArray, NDArray]:
        """The log density of that, and the log of the rest: the likelihood, more or less."""

    def shear(self, power: float) -> Shear:
        """What straightens the posterior whose likelihood has this power."""

    def values(self, points: NDArray) -> NDArray:
        """The quantities whose means are to be accurate."""


def accuracy_of(sample: Sample, values: NDArray) -> float:
    """The largest standard error of a mean, in standard deviations.

    Few effective points can agree by chance, so they are never credited with more than as many
    independent draws would give.
    """
    values = values / (np.abs(sample.weights @ values) + 1e-300)
    mean, error = sample.average(values)
    sd = np.sqrt(sample.weights @ (values - mean) ** 2)
    size = sample.effective_size
    return max(float((error / (sd + 1e-300)).max()), size**-0.5 * min(1, 20_000 / size))


def solve(
    target: Target,
    accuracy: float,
    rng: np.random.Generator,
    most_points: float,
    advance: Advance,
) -> tuple[NDArray, Sample, Proposal]:
    """Points that give the means to `accuracy`, or as nearly as `most_points` in all allow."""
    run = _Run(target, rng, most_points, advance)
    ladder, efficiency = run.temper(accuracy)
    proposal = ladder.pop(1.0)
    wider = [
        (share, ladder[min(ladder, key=lambda power: abs(math.log(power / wanted + 1e-300)))])
        for wanted, share in _WIDER.items()
    ]
    count = min(1.3 / accuracy**2 / efficiency, max(4 * run.count, 2**15))
    while True:
        blend = Proposal.blend([(1 - sum(_WIDER.values()), proposal.evened(0.15)), *wider])
        run.stage = run.stage[1], 0.7 + 0.3 * run.stage[1]
        points, log_ratio, log_likelihood = run.weigh(blend, count)
        sample = Sample(log_ratio + log_likelihood)
        shortfall = accuracy_of(sample, target.values(points.T)) / accuracy
        if shortfall <= 1 or run.left < 1.5 * run.count:
            return points.T, sample, proposal
        room = (_MOST_COPULAS - len(proposal.copulas)) * (sample.effective_size < 0.6 * run.count)
        proposal = fit(
            *run.thinned(points, sample.weights, proposal), target.shear(1), proposal, 6, room
        )
        proposal = patch(points, sample.weights, proposal) if room > 0 else proposal
        count = min(run.count * max(min(shortfall, 2) ** 2, 1.5), run.left)


class _Run:
    def __init__(
        self,
        target: Target,
        rng: np.random.Generator,
        left: float,
        advance: Advance,
    ) -> None:
        self.target, self.rng, self.left, self.advance = target, rng, left, advance
        self.count, self.stage = 0, (0.0, 0.0)
        self._sobol = qmc.Sobol(target.size + 1, bits=_BITS, rng=rng)
        self._net = np.empty((target.size + 1, 0), np.uint32)
        self._parameters = 12 * target.size + 24  # about those of a copula

    def temper(self, accuracy: float) -> tuple[dict[float, Proposal], float]:
        """The proposal at each power of the likelihood, and the last one's efficiency."""
        start = _Start(self.target.draw(2048, self.rng).T)
        proposal = fit(
            points := start.draw(self.rng), np.ones(points.shape[1]), self.target.shear(0)
        )
        power, ladder, count = 0.0, {0.0: proposal}, 6.0 * self._parameters
        hopeful = self.left > 30 * self._parameters * math.sqrt(len(points))
        while hopeful and count < self.left / 2:
            self.stage = self.stage[1], 0.7 * power**0.25
            points, log_ratio, log_likelihood = self.weigh(proposal.evened(0.3), count)
            tilt = start.log_tilt(points)
            log_ratio, log_likelihood = log_ratio + tilt, log_likelihood - tilt
            size = effective_size(plain := _weights(log_ratio + power * log_likelihood))
            efficiency, copulas, last = size / self.count, len(proposal.copulas), power == 1
            needed = self._parameters * (1 + copulas)
            if size > needed / 2 and not last:
                power = _next_power(log_ratio, log_likelihood, power, _KEPT * size)
            room = copulas < min(_MOST_COPULAS, 64 // len(points)) and needed < 2 / accuracy**2
            weights = _weights(log_ratio + power * log_likelihood)
            proposal = fit(
                points, weights, self.target.shear(power), proposal, 2, room and efficiency < 0.6
            )
            if room and efficiency < 0.25 and len(points) <= 12:
                proposal = patch(points, plain, proposal)
            ladder[power] = proposal
            if last:
                return ladder, efficiency
            count = min(needed / _KEPT / min(efficiency, 0.8), 1.5 * self.count)
        raise TooLargeError(
            "the exact posterior is out of reach: importance sampling cannot find it within the "
            "limit of work.",
            remedy=Message(
                "Sample the model with fit() and check it with calibrate(); or raise ",
                Option("max_points"),
                ".",
            ),
        )

    def weigh(self, proposal: Proposal, count: float) -> tuple[NDArray, NDArray, NDArray]:
        """About `count` points, the log of the prior over the proposal, and the log-likelihood."""
        each = math.ceil(count / REPLICATES)
        unit = 2 ** max(each.bit_length() - 3, 0)  # a few whole nets are nearly as even as one
        each = math.ceil(each / unit) * unit
        while self._net.shape[1] < each:
            more = self._sobol.random(self._net.shape[1] or 64).T * 2**_BITS
            self._net = np.hstack([self._net, more.astype(np.uint32)])
        # Each replicate has its own digital shift, which makes it uniform and independent.
        shifts = self.rng.integers(2**_BITS, size=(len(self._net), REPLICATES, 1), dtype=np.uint32)
        digits = (self._net[:, None, :each] ^ shifts).reshape(len(shifts), -1)
        self.count = digits.shape[1]
        self.left -= self.count
        points, terms = np.empty((self.target.size, self.count)), np.empty((2, self.count))
        step = max(_VALUES_AT_ONCE // len(points), 1024)
        for start in range(0, self.count, step):
            at = slice(start, start + step)
            points[:, at] = drawn = proposal.draw((digits[:, at] + 0.5) / 2**_BITS)
            terms[:, at] = self._terms(drawn)
            terms[0, at] -= log_sum(proposal.log_parts(drawn))
            self.advance(float(np.interp(start, (0, self.count), self.stage)))
        return points, terms[0], terms[1]

    def thinned(
        self, points: NDArray, weights: NDArray, proposal: Proposal
    ) -> tuple[NDArray, NDArray]:
        """Points enough to fit a proposal to, the heaviest among them."""
        wanted = 30 * self._parameters * (len(proposal.copulas) + 2)
        chance = np.minimum(wanted * (0.75 * weights + 0.25 / len(weights)), 1)
        kept = self.rng.random(len(weights)) < chance
        return points[:, kept], weights[kept] / chance[kept]

    def _terms(self, points: NDArray) -> NDArray:
        """The target's terms. Where one is too small for a double, it is merely very small."""
        with np.errstate(all="ignore"):
            return np.fmax(self.target.log_terms(points.T), -1e300)


class _Start:
    """Where tempering starts: the prior, tilted so that a rate of tiny shape is often present.

    Under the prior itself a mode that needs two such rates would have no points.
    """

    def __init__(self, draws: NDArray) -> None:
        self._draws, self._top = draws, draws.max(axis=1, keepdims=True)
        self._slope = np.maximum(0.4 - 1 / draws.std(axis=1, keepdims=True), 0)
        self._at = np.flatnonzero(self._slope)
        odds = max(1, len(self._at) / 1.5 - 1)  # of presence, so that one or two are absent
        self._height = odds / np.exp(self._slope * (draws - self._top)).mean(axis=1, keepdims=True)

    def draw(self, rng: np.random.Generator) -> NDArray:
        """Points with about the right margins."""
        draws = self._draws.copy()
        for i, tilts in zip(self._at, self._tilts(draws), strict=True):
            draws[i] = rng.choice(draws[i], len(tilts), p=tilts / tilts.sum())
        return draws

    def log_tilt(self, points: NDArray) -> NDArray:
        """The log of its density over the prior's, up to a constant."""
        return np.log(self._tilts(points)).sum(axis=0)

    def _tilts(self, points: NDArray) -> NDArray:
        at = self._at
        below = np.minimum(points[at] - self._top[at], 0)
        return 1 + self._height[at] * np.exp(self._slope[at] * below)


def _weights(logs: NDArray) -> NDArray:
    return np.exp(logs - logs.max())


def _next_power(log_ratio: NDArray, log_likelihood: NDArray, power: float, size: float) -> float:
    """The power, at most 1, at which the weights have this effective size."""

    def allowed(step: float) -> bool:
        return effective_size(_weights(log_ratio + (power + step) * log_likelihood)) >= size

    if allowed(1 - power):
        return 1.0
    low, high = power / 64 or 1e-300, 1 - power
    while high > 1.1 * low:
        middle = math.sqrt(low) * math.sqrt(high)
        low, high = (middle, high) if allowed(middle) else (low, middle)
    return min(power + low, 1.0)
