"""Two invertible maps that are fitted to weighted points, as ``(coordinate, point)``.

Each `inverse` also gives the log determinant of `forward`. A fit takes weights that add up to one,
and the effective `size` of the sample.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

_RAMPS = np.array([-1.0, 0.0, 1.0])[:, None]  # each rises from here over one unit of score
_TERMS = 1 + len(_RAMPS)
_LOG_SCALES = (-2.5, 1.0)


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
