"""A block under many tilts at once: its density times ``exp(-v * s)``, for each node v."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from flint import arb
from numpy.typing import NDArray

from shockbayes.exact.factors import Block
from shockbayes.exact.ties import Tie
from shockbayes.numerics.precision import objects


class Tilted(ABC):
    """Keeps a row for each node: the log integral less `offset`, the moments, and their error.

    A row's ``cov`` is relative to its means. Rows come cheap at first, and `improve` takes those
    that matter to the relative `tolerance`. `limit` is that on the terms, or on the points.
    """

    method: str
    offset: Fraction
    tolerance: float

    def __init__(self, block: Block, tie: Tie, limit: int) -> None:
        self.tie, self.limit = tie, limit
        self.block, self.names, size = block, block.names, len(block.names)
        self.scales = np.array([tie.scales.get(name, 0.0) for name in block.names])
        fields: list = [(name, float) for name in ("v", "log", "error")] + [("source", int)]
        self._rows = np.zeros(0, [*fields, ("mean", float, (size,)), ("cov", float, (size, size))])

    def rows(self, v: NDArray) -> NDArray:
        """The best rows yet for these nodes."""
        if len(new := np.setdiff1d(v, self._rows["v"])):
            rows = np.concatenate([self._rows, self._first(new)])
            self._rows = rows[rows["v"].argsort()]
        return self._rows[self._rows["v"].searchsorted(v)]

    def at(self, v: float) -> Block:
        """The block under one tilt."""
        return self.block.tilted([0] * len(self.names), list(map(Fraction, v * self.scales)))

    @abstractmethod
    def improve(self, v: NDArray) -> None:
        """Do better at the first of these nodes, if not at all."""

    @abstractmethod
    def expect(
        self, v: NDArray, powers: Sequence[int], exposures: Sequence[Fraction]
    ) -> tuple[NDArray, NDArray]:
        """The log of ``E Π θ ** power * exp(-θ * exposure)`` at each node, and its error."""

    def balls(self, v: NDArray, powers: Sequence[int], exposures: Sequence[Fraction]) -> NDArray:
        """The same expectations, as balls."""
        logs, errors = (part.tolist() for part in self.expect(v, powers, exposures))
        return objects(arb(x).exp() * arb(1, e) for x, e in zip(logs, errors, strict=True))

    @abstractmethod
    def _first(self, v: NDArray) -> NDArray:
        """Rows for new nodes."""

    def _as_rows(
        self, v: NDArray, log: NDArray, error: NDArray, mean: NDArray, cov: NDArray
    ) -> NDArray:
        """Where no digit is left, the moments are only placeholders."""
        rows, lost = np.zeros(len(v), self._rows.dtype), ~(error < 0.1)
        rows["v"], rows["log"], rows["error"] = v, log, np.where(lost, 1, error)
        usual = np.array(self.block.shape, float) / (
            np.array(self.block.rate, float) + np.outer(v, self.scales)
        )
        rows["mean"] = np.where(lost[:, None], usual, mean)
        rows["cov"] = np.where(lost[:, None, None], np.eye(len(self.names)), cov)
        return rows

    def _keep(self, rows: NDArray) -> None:
        """Take those that are better than the old."""
        rows = rows[rows["error"] < self.rows(rows["v"])["error"]]
        self._rows[self._rows["v"].searchsorted(rows["v"])] = rows
