"""A density that is cheap to draw from, fitted to weighted points: a mixture of copulas.

Points are columns here, as ``(coordinate, point)``.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from shockbayes.priors.joint import log_sum

_RAMPS = np.array([-1.0, 0.0, 1.0])[:, None]  # each rises from here over one unit of score
_TERMS = 1 + len(_RAMPS)
_LOG_SCALES = (-2.5, 1.0)

Shear = Callable[[NDArray], NDArray | float]
"""What to add to points to straighten them. It depends only on coordinates that it leaves alone."""

_WIDE_SHARE = 0.15
_LEAST_MASS = 1e-7
_CUTS = (-1.0, 0.0, 1.0)  # the normal scores at which a copula may be split


# Two invertible maps that are fitted to weighted points, as ``(coordinate, point)``. Each `inverse`
# also gives the log determinant of `forward`. A fit takes weights that add up to one, and the
# effective `size` of the sample.


@dataclass(frozen=True)
class Margins:
    """From normal scores to coordinates: linear between `knots`, `step` apart about score zero."""

    step: float
    knots: NDArray

    @classmethod
    def fit(cls, points: NDArray, order: NDArray, weights: NDArray, size: float) -> Self:
        """Knots at the quantiles, as far out as those are known; then ever wider apart."""
        reach, inner = -ndtri(min(4 / size, 0.15)), max(1, round(size**0.22))
        step = reach / inner
        levels, ranked = ndtr(step * np.arange(-inner, inner + 1)), weights[order]
        rows = zip(ranked.cumsum(axis=1) - ranked / 2, points, order, strict=True)
        knots = np.array([np.interp(levels, below, row[at]) for below, row, at in rows])
        gaps = np.diff(knots)
        gaps += 1e-9
        # Where a steady trend in the gaps fits them within chance, it has far less noise.
        counts, basis = size * np.diff(levels), np.vander(np.arange(2 * inner), min(inner, 2))
        trend = (
            np.log(gaps) @ np.linalg.solve(basis.T * counts @ basis, basis.T * counts).T @ basis.T
        )
        steady = (np.log(gaps) - trend) ** 2 @ counts < 2 * inner + 6 * math.sqrt(inner)
        gaps[steady] = np.exp(trend[steady])
        knots[:, 0] = knots[:, inner] - gaps[:, :inner].sum(axis=1)
        beyond = np.arange(step / 2, 3, step)
        growth = 1 + beyond + beyond**2
        left = gaps[:, :1] * growth[::-1]
        gaps = np.hstack([-left.sum(axis=1, keepdims=True), left, gaps, gaps[:, -1:] * growth])
        return cls(step, knots[:, :1] + gaps.cumsum(axis=1))

    def forward(self, scores: NDArray) -> NDArray:
        """The coordinates."""
        count = self.knots.shape[1]
        position = scores / self.step + (count - 1) / 2
        segment = np.clip(position, 0, count - 2).astype(np.intp)
        low, gap = self._segments(segment)
        return low + gap * (position - segment)

    def inverse(self, points: NDArray) -> tuple[NDArray, NDArray]:
        """The scores."""
        segment = np.zeros(points.shape, np.int8)
        for knot in self.knots.T[1:-1]:
            segment += points > knot[:, None]
        low, gap = self._segments(segment)
        scores = self.step * (segment + (points - low) / gap - (self.knots.shape[1] - 1) / 2)
        return scores, np.log(gap / self.step).sum(axis=0)

    def _segments(self, segment: NDArray) -> tuple[NDArray, NDArray]:
        at = segment + self.knots.shape[1] * np.arange(len(self.knots))[:, None]
        return self.knots.take(at), np.diff(self.knots.ravel()).take(at)


@dataclass(frozen=True)
class Dependence:
    """From a standard normal to scores, one after another in the order `turn`.

    Each is normal given those before. Its mean and log scale are sums of broken lines in them,
    with the coefficients `location` and `spread`. That follows curved ridges, and the funnel of a
    shape that the data fix only where its shock is not negligible.
    """

    turn: NDArray
    location: NDArray
    spread: NDArray
    scale: NDArray

    @classmethod
    def fit(cls, scores: NDArray, turn: NDArray, weights: NDArray, size: float) -> Self:
        """Regressions on orthonormal terms, less the coefficients that chance could explain."""
        scores, weights = scores[turn], weights / weights.sum()
        terms, own = _terms(scores), 1 + _TERMS * np.arange(len(scores))
        weighted = terms * weights
        ridge = np.tile([1e-8, *[0.2 / size] * len(_RAMPS)], len(scores))
        root = np.linalg.cholesky(weighted @ terms.T + np.diag([0, *ridge]))
        inverse, earlier = np.linalg.inv(root), np.arange(len(root)) < own[:, None]
        doubt = np.tile([3, *[6] * len(_RAMPS)], len(scores)) * math.log(len(root)) / 4 / size

        def trusted(values: NDArray, variance: NDArray | float) -> NDArray:
            noise = (np.append(0, doubt) * variance) ** 2 + 1e-300
            return earlier * values**5 / (values**4 + noise) @ inverse

        location = trusted(root[own], root[own, own, None] ** 2)
        squares = (scores - location @ terms) ** 2
        scale = np.sqrt(squares @ weights + 1e-8)[:, None]
        spread, logs = np.zeros(location.shape), 0.0
        for _ in range(2):  # Fisher's scoring
            ratios = np.minimum(squares / scale**2 * np.exp(-2 * logs), 16)
            spread = trusted((logs + (ratios - 1) / 2) @ weighted.T @ inverse.T, 1.0)
            logs = np.clip(spread @ terms, *_LOG_SCALES)
        scale = np.sqrt((squares * np.exp(-2 * logs)) @ weights + 1e-8)[:, None]
        return cls(turn, location, spread, scale * (1 + (0.5 + len(turn) ** 0.5 / 8) / size**0.5))

    def forward(self, normal: NDArray) -> NDArray:
        """The scores."""
        terms, scores = np.ones((self.location.shape[1], normal.shape[1])), np.empty(normal.shape)
        for i, at in enumerate(self.turn):
            own = 1 + _TERMS * i
            logs = np.clip(self.spread[i, :own] @ terms[:own], *_LOG_SCALES)
            score = self.location[i, :own] @ terms[:own] + self.scale[i] * np.exp(logs) * normal[i]
            terms[own] = scores[at] = score
            terms[own + 1 : own + _TERMS] = np.clip(score - _RAMPS, 0, 1)
        return scores

    def inverse(self, scores: NDArray) -> tuple[NDArray, NDArray]:
        """The standard normal values."""
        terms = _terms(scores := scores[self.turn])
        logs = np.clip(self.spread @ terms, *_LOG_SCALES) + np.log(self.scale)
        return (scores - self.location @ terms) * np.exp(-logs), logs.sum(axis=0)


def _terms(scores: NDArray) -> NDArray:
    """A row of ones, and then each score followed by its ramps."""
    terms = np.ones((1 + _TERMS * len(scores), scores.shape[1]))
    each = terms[1:].reshape(len(scores), _TERMS, -1)
    each[:, 0] = scores
    np.clip(scores[:, None] - _RAMPS, 0, 1, out=each[:, 1:])
    return terms


def effective_size(weights: NDArray) -> float:
    """How many equal weights these are worth."""
    return float(weights.sum() ** 2 / (weights @ weights or 1))


@dataclass(frozen=True)
class Copula:
    """An invertible map from a standard normal, by way of each coordinate's normal score."""

    margins: Margins
    dependence: Dependence
    shear: Shear

    @classmethod
    def fit(cls, points: NDArray, order: NDArray, weights: NDArray, shear: Shear) -> Self:
        """The margins, and then their dependence, of sheared points whose rows `order` sorts."""
        size, weights = effective_size(weights), weights / weights.sum()
        margins = Margins.fit(points, order, weights, size)
        # A wide margin is a rate that may be absent, which changes the rest more than they do it.
        turn = np.argsort(-np.ptp(margins.knots, axis=1), kind="stable")
        kept = weights > 1e-3 / size
        scores = margins.inverse(points[:, kept])[0]
        return cls(margins, Dependence.fit(scores, turn, weights[kept], size), shear)

    def forward(self, normal: NDArray) -> NDArray:
        """The points that these standard normal values stand for."""
        points = self.margins.forward(self.dependence.forward(normal))
        return points - self.shear(points)

    def inverse(self, points: NDArray) -> tuple[NDArray, NDArray]:
        """The standard normal values of points, and the log determinant of `forward` there."""
        scores, outer = self.margins.inverse(points + self.shear(points))
        normal, inner = self.dependence.inverse(scores)
        return normal, outer + inner

    @property
    def widening(self) -> float:
        """The scale of its wider copy. In many dimensions, little more is already far out."""
        return math.sqrt(1 + 3 / math.sqrt(len(self.margins.knots)))

    def log_density(self, points: NDArray) -> NDArray:
        """The log density, with the wider copy mixed in."""
        normal, stretch = self.inverse(points)
        half, size = np.einsum("ij,ij->j", normal, normal) / 2, len(normal)
        wide = math.log(_WIDE_SHARE / self.widening**size) - half / self.widening**2
        both = np.logaddexp(math.log(1 - _WIDE_SHARE) - half, wide)
        return both - stretch - size / 2 * math.log(2 * math.pi)


@dataclass(frozen=True)
class Proposal:
    """Copulas, and the `shares` of the points that each gives."""

    copulas: tuple[Copula, ...]
    shares: NDArray

    @classmethod
    def blend(cls, parts: Sequence[tuple[float, Self]]) -> Self:
        """Several proposals as one, in these proportions."""
        shares = np.concatenate([share * part.shares for share, part in parts])
        return cls(tuple(c for _, part in parts for c in part.copulas), shares / shares.sum())

    def draw(self, uniform: NDArray) -> NDArray:
        """Points from uniform values, whose first row chooses the copula."""
        edges = np.outer(self.shares, [1 - _WIDE_SHARE, _WIDE_SHARE]).cumsum()[:-1]
        chosen, wide = np.divmod(np.searchsorted(edges, uniform[0]), 2)
        points = ndtri(uniform[1:])
        for k, copula in enumerate(self.copulas):
            at = np.flatnonzero(chosen == k)
            points[:, at] = copula.forward(points[:, at] * np.where(wide[at], copula.widening, 1))
        return points

    def log_parts(self, points: NDArray) -> NDArray:
        """Each copula's term of the density, in logs."""
        return (
            np.array([c.log_density(points) for c in self.copulas]) + np.log(self.shares)[:, None]
        )

    def evened(self, share: float) -> Self:
        """With this share dealt out equally, so that a faint mode gets points enough to weigh."""
        return type(self)(self.copulas, (1 - share) * self.shares + share / len(self.shares))


def fit(
    points: NDArray,
    weights: NDArray,
    shear: Shear,
    start: Proposal | None = None,
    steps: int = 1,
    room: int = 0,
) -> Proposal:
    """Steps of expectation-maximisation from `start`, which may add `room` copulas."""
    sheared = points + shear(points)
    order, size = np.argsort(sheared, axis=1), len(points)
    raw = weights / weights.sum()
    weights = np.minimum(raw, len(raw) ** -0.5 / 2)  # lest one point rule
    proposal = start or Proposal((Copula.fit(sheared, order, weights, shear),), np.ones(1))
    for step in range(steps if start else 0):
        olds, parts = list(proposal.copulas), [weights]
        if len(olds) > 1:
            logs = proposal.log_parts(points)
            parts = list(weights * np.exp(logs - log_sum(logs)))
        if room > 0 and step < steps / 2:
            found = [_split(c, points, w) for c, w in zip(olds, parts, strict=True)]
            gain, side = found[k := max(range(len(found)), key=lambda k: found[k][0])]
            if gain > 0.002 * size:
                olds, parts, room = [*olds, olds[k]], [*parts, parts[k] * side], room - 1
                parts[k] = parts[k] * (1 - side)
        kept = [(old, w) for old, w in zip(olds, parts, strict=True) if w.sum() > _LEAST_MASS]
        copulas = tuple(
            Copula.fit(sheared, order, w, shear) if effective_size(w) > 3 * size + 6 else old
            for old, w in kept
        )
        masses = np.array([w.sum() for _, w in kept])
        proposal = Proposal(copulas, masses / masses.sum())
        if len(copulas) == 1:
            break
    return proposal


def patch(points: NDArray, weights: NDArray, proposal: Proposal) -> Proposal:
    """Add a copula on the heaviest points, if they alone cost half of the efficiency."""
    count = min(8 * len(points) + 8, len(weights) // 20)
    top = np.argpartition(weights, -count - 1)[-count - 1 :]
    heavy, points = weights[top], points[:, top]
    flat = np.minimum(heavy, 4 * np.median(heavy))
    if heavy @ heavy < weights @ weights / 2 or effective_size(flat) < 3 * len(points):
        return proposal
    share = min(heavy.sum() / weights.sum(), 0.5)
    return Proposal.blend(
        [(1 - share, proposal), (share, fit(points, flat, proposal.copulas[0].shear))]
    )


def _split(copula: Copula, points: NDArray, weights: NDArray) -> tuple[float, NDArray]:
    """The best cut along a coordinate: what it gains beyond chance, and each point's side.

    Under one Gaussian, the other scores have the same spread about their regression on both sides.
    """
    size, mass, best = len(points), weights.sum(), (0.0, 0, 0.0)
    if (count := effective_size(weights)) < 20 * size or size == 1:
        return 0.0, weights
    scores = copula.inverse(points)[0]
    kept = weights > 1e-3 * mass / count
    rows, weights = np.vstack([np.ones(kept.sum()), scores[:, kept]]), weights[kept] / mass
    weighted = rows * weights
    whole = weighted @ rows.T

    def spread(sums: NDArray, i: int) -> float:
        own = np.linalg.det(sums[np.ix_([0, i], [0, i])])
        if sums[0, 0] * count < 5 * size or own <= 0:
            return math.inf
        logs = np.linalg.slogdet(sums)[1] - math.log(own) - (size - 1) * math.log(sums[0, 0])
        return sums[0, 0] * logs / 2

    for i in range(1, size + 1):
        for cut in _CUTS:
            at = rows[i] < cut if cut < 0 else rows[i] > cut
            part = weighted[:, at] @ rows[:, at].T
            gain = spread(whole, i) - spread(part, i) - spread(whole - part, i)
            best = max(best, (gain, i - 1, cut))
    gain, axis, cut = best
    return mass * (gain - size * (size / 2 + 4) / count), ndtr(3 * (scores[axis] - cut))
