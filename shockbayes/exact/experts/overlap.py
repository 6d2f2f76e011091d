"""Experts whose overlap is known, and whose blocks' exposures are not."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from itertools import combinations, pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import gammaln, logsumexp, xlogy

from shockbayes.errors import TooLargeError, whole_number
from shockbayes.evidence.opinions import Opinion, exponentials
from shockbayes.exact.experts.likelihood import ExpertLikelihood, ExpertPosterior, before_experts
from shockbayes.experts.panel import Layout, Panel, as_panel
from shockbayes.experts.reports import as_exposures
from shockbayes.numerics.quadrature import interval_rule, simplex_rule
from shockbayes.priors.parsing import PriorLike
from shockbayes.systems import System

_ZERO = 1e-11  # relative to the largest exposure
_POINTS_PER_CORNER = 3000  # what finding a corner or a simplex costs, in grid points
_GRADING = (1 / 64, 1 / 8)  # high rates draw the mass towards the least sum

# The rule is refined to `_TIGHT` for rates far beyond those that the experts suggest. Where that
# costs too much, `_LOOSE` near those rates will do.
_TIGHT, _LOOSE = 1e-8, 1e-5
_FIRST_ORDER, _MOST_ORDER = 10, 2000


# Quadrature over the block exposures that are consistent with the experts' totals. The rate depends
# on them only through their sum. At a fixed sum they fill a polytope, which keeps its shape, and so
# its triangulation, between the sums at which a corner appears or vanishes.


class Polytope:
    """The integral of ``Π s ** (size - 1) / Γ(size)`` over block exposures s, by their sum.

    It is a density with respect to the exposures of the layout's independent experts.
    """

    def __init__(self, layout: Layout, totals: NDArray, max_points: int) -> None:
        self._sizes, self._max_points, self._scale = layout.sizes, max_points, totals.max()
        self._known, self._totals = layout.total_is_known, totals[layout.rows] / self._scale
        self._matrix = layout.seen[layout.rows]
        sums = np.sort(self._corners(self._totals)[1].sum(axis=1))
        self.least, self.most = sums[[0, -1]] * self._scale
        if self._known:
            self._panels = [(0.0, 0.0, *self._triangulate(self._totals))]
        else:
            self._matrix = np.vstack([self._matrix, np.ones(len(self._sizes))])
            cuts = sums[np.diff(sums, prepend=-1) > 100 * _ZERO]
            cuts = np.insert(cuts, 1, cuts[0] + (cuts[1] - cuts[0]) * np.array(_GRADING))
            self._panels = [
                (low, high, *self._triangulate(np.append(self._totals, (low + high) / 2)))
                for low, high in pairwise(cuts)
            ]

    def rule(self, order: int) -> tuple[NDArray, NDArray]:
        """Sums, and their log weights, from Gauss rules with this many nodes in each direction."""
        equations, blocks = self._matrix.shape
        exact = int(self._sizes.sum() - blocks) // 2 + 1
        pieces = sum(len(simplices) for *_, simplices in self._panels)
        self._afford(
            (1 if self._known else order) * pieces * min(order, exact) ** (blocks - equations)
        )
        shares, log_shares = simplex_rule(blocks - equations, min(order, exact))

        sums, logs = [], []
        for low, high, solvers, simplices in self._panels:
            nodes, weights = ([low], [1]) if self._known else interval_rule(low, high, order)
            for node, weight in zip(nodes, weights, strict=True):
                sides = self._totals if self._known else np.append(self._totals, node)
                corners = np.maximum(solvers @ sides, 0)[simplices]
                edges = (corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
                heights = np.einsum("sii->si", np.asarray(np.linalg.qr(edges, "r")))
                values = np.log(shares @ corners + 1e-300) @ (self._sizes - 1.0) + log_shares
                values += xlogy(1, abs(heights)).sum(axis=1, keepdims=True)
                logs.append(logsumexp(values) + math.log(weight))
                sums.append(self.least if self._known else node * self._scale)
        constant = (self._sizes.sum() - len(self._totals)) * math.log(self._scale)
        constant -= np.linalg.slogdet(self._matrix @ self._matrix.T)[1] / 2
        return np.array(sums), np.array(logs) + constant - gammaln(self._sizes).sum()

    def _corners(self, sides: NDArray) -> tuple[NDArray, NDArray]:
        """For each corner, the matrix that takes the right-hand sides to it; and the corners."""
        equations, blocks = self._matrix.shape
        self._afford(math.comb(blocks, equations) * _POINTS_PER_CORNER)
        bases = np.array(list(combinations(range(blocks), equations)))
        squares = self._matrix.T[bases].transpose(0, 2, 1)
        regular = abs(np.linalg.det(squares)) > 0.5
        solvers = np.zeros((regular.sum(), blocks, equations))
        solvers[np.arange(len(solvers))[:, None], bases[regular]] = np.linalg.inv(squares[regular])
        corners = solvers @ sides
        feasible = np.flatnonzero((corners > -_ZERO).all(axis=1))
        distinct = feasible[np.unique(corners[feasible] > _ZERO, True, axis=0)[1]]
        return solvers[distinct], corners[distinct]

    def _triangulate(self, sides: NDArray) -> tuple[NDArray, NDArray]:
        """The corners' matrices, and simplices of corners that fill the polytope."""
        solvers, corners = self._corners(sides)
        walls = [frozenset(np.flatnonzero(block <= _ZERO).tolist()) for block in corners.T]

        @cache
        def fill(face: frozenset[int]) -> list[tuple[int, ...]]:
            """Join one corner to the simplices of each facet that lacks it."""
            apex, parts = min(face), {face & wall for wall in walls} - {face, frozenset()}
            facets = [p for p in parts if apex not in p and not any(p < other for other in parts)]
            simplices = [(apex, *rest) for facet in facets for rest in fill(facet)]
            self._afford(len(simplices) * _POINTS_PER_CORNER)
            return simplices or [(apex,)]

        return solvers, np.array(fill(frozenset(range(len(corners)))))

    def _afford(self, points: int) -> None:
        if points > self._max_points:
            raise TooLargeError(
                f"quadrature over {len(self._sizes)} overlapping blocks needs the work of "
                f"{points:.1e} grid points, against a limit of {self._max_points:,}. Sample "
                f"models.experts.overlap with fit(), use experts.conjugate, or raise max_points=."
            )


def overlap(
    system: System,
    exposures: pd.DataFrame,
    panel: Panel,
    prior: PriorLike,
    *,
    counts: Mapping[str, int] | None = None,
    time_on_test: Mapping[str, float] | None = None,
    mission_time: float | None = None,
    max_points: int = 30_000_000,
) -> ExpertPosterior:
    """The true posterior of ``models.experts.overlap(...)``.

    The rates are gamma distributed if the experts' exposures determine their total. Otherwise the
    blocks' exposures are integrated out, on a grid of at most `max_points` for each shock.

    Returns
    -------
    Posterior
        As from `exact.autopsy`, and with ``reliability_pdf(*p, mission_time=)``. Where only
        ``log_evidence`` would need too large a grid, it is NaN.

    See Also
    --------
    models.experts.overlap : The model, and its arguments.
    experts.mtp2 : Whether the reliabilities are MTP2.

    References
    ----------
    J. Gåsemyr and B. Natvig (1992), Expert opinions in Bayesian estimation of system reliability in
    a shock model: the MTP2 connection, equation (2.11).

    Examples
    --------
    >>> import shockbayes as sb
    >>> sees = {"first": ["book"], "second": ["book", "log"]}
    >>> panel = sb.experts.Panel({"book": 2, "log": 1}, sees)
    >>> exposures = pd.DataFrame({"A": {"first": 30.0, "second": 40.0}})
    >>> posterior = overlap(sb.System("A"), exposures, panel, sb.GammaPrior(2, 10))
    >>> posterior.mean().round(6).item()
    0.1
    """
    table, _ = as_exposures(system, exposures, as_panel(panel), "shock times")
    start, max_points = before_experts(system, prior), whole_number(max_points, "max_points", 1)
    layout, likelihood = Layout(panel), ExpertLikelihood(system).with_tests(counts, time_on_test)
    size = int(layout.sizes.sum())
    for (shock, own), point in zip(table.items(), layout.inside(table), strict=True):
        if layout.total_is_known:
            try:
                log_volume = Polytope(layout, own.values, max_points).rule(size)[1].item()
            except TooLargeError:
                log_volume = math.nan
            likelihood.add(shock, size, point.sum(), log_volume)
        else:
            _integrate(likelihood, shock, Polytope(layout, own.values, max_points), size)
    return likelihood.posterior(start, mission_time)


def _integrate(likelihood: ExpertLikelihood, shock: str, polytope: Polytope, size: int) -> None:
    """Add ``∫ θ ** size * exp(-θ * total)`` over the polytope, by finer rules until two agree."""
    totals, log_weights = polytope.rule(order := _FIRST_ORDER)
    top, names = log_weights.max(), (likelihood.rate_of(shock),)

    def as_opinion(totals: NDArray, log_weights: NDArray, coarser: Opinion | None) -> Opinion:
        beyond = np.maximum(totals - polytope.least, 0)
        return exponentials(names, log_weights - top, beyond, coarser=coarser)

    opinion = as_opinion(totals, log_weights, None)
    far = np.geomspace(0.01, 10 * (size + 40), 40) / polytope.most
    while opinion.coarser is None or opinion.error(far) > _TIGHT:
        order = math.ceil(1.3 * order)
        try:
            if order > _MOST_ORDER:
                raise TooLargeError(
                    f"{size:,} observations are too many for quadrature. Their total exposure is "
                    f"all but known: use experts.conjugate."
                )
            opinion = as_opinion(*polytope.rule(order), replace(opinion, coarser=None))
        except TooLargeError:
            if opinion.coarser is None or opinion.error(far / 10) > _LOOSE:
                raise
            break
    likelihood.add(shock, size, polytope.least, top)
    likelihood.opinions.append(opinion)
