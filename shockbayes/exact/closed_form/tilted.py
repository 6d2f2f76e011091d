"""A block's gamma mixture under many tilts, and independent draws from tied blocks."""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from flint import arb, arb_mat
from numpy.typing import NDArray

from shockbayes.errors import Message, Option, TooLargeError
from shockbayes.exact.closed_form.draws import Sampler
from shockbayes.exact.closed_form.mixture import Mixture
from shockbayes.exact.closed_form.terms import expand, log_sizes
from shockbayes.exact.factors import Block
from shockbayes.exact.ties import Tie
from shockbayes.exact.tilted import Tilted
from shockbayes.numerics.logs import log_gamma_draws
from shockbayes.numerics.precision import (
    DOUBLE_BITS,
    objects,
    precision,
    refine,
    working_bits,
)

_EPSILON = math.ulp(1)
_VALUES_AT_ONCE = 500_000
# The error to reach: the first while the terms times the rates are few, and else the second.
_TIGHT, _LOOSE, _FEW = 1e-12, 1e-7, 10_000
_WORK = 200  # products of balls allowed in all, for each term allowed
_DOUBLES_A_BALL = 6


class TiltedMixture(Tilted):
    """Sums the terms in doubles, and in balls at the nodes where their cancellation matters."""

    method = "closed form"

    def __init__(self, block: Block, tie: Tie, max_terms: int) -> None:
        super().__init__(block, tie, max_terms)
        self._coefficients, self._axes = expand(block, max_terms)
        self._logs, self._spread, self.offset = log_sizes(self._coefficients, self._axes)
        self._signs = np.where(self._coefficients > 0, 1.0, -1.0)
        self._cancels = bool(block.opinions) or np.ptp(self._signs) > 0
        with precision(2 * DOUBLE_BITS):
            self._gammas = [(a.shapes().astype(float), a.rates().astype(float)) for a in self._axes]
        self.tolerance = _TIGHT if len(self) * len(self.names) <= _FEW else _LOOSE
        self._budget = _WORK * max(max_terms, 100_000.0)
        self._cache: dict[Any, Any] = {}

    def __len__(self) -> int:
        return len(self._coefficients)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_cache": {}}  # balls do not pickle

    def improve(self, v: NDArray) -> None:
        """Sum in balls."""
        self._spend(len(v) * (len(self.names) + 1) ** 2)
        for node in v[:, None]:
            block = self.at(node[0])
            axes = [replace(a, rate=rate) for a, rate in zip(self._axes, block.rate, strict=True)]
            one = Mixture(block, 0, (self._coefficients, axes))
            log, cov = float(one.log_integral - self.offset), one.cov / one.mean / one.mean[:, None]
            self._keep(self._as_rows(node, np.array([log]), np.zeros(1), one.mean, cov))

    def expect(
        self, v: NDArray, powers: Sequence[int], exposures: Sequence[Fraction]
    ) -> tuple[NDArray, NDArray]:
        """In doubles."""
        parts = [self._in_doubles(part, powers, exposures) for part in self._parts(v)]
        error, rows = np.concatenate([doubt.sum(axis=1) for _, _, doubt in parts]), self.rows(v)
        return np.concatenate([log for log, _, _ in parts]) - rows["log"], error + rows["error"]

    def balls(self, v: NDArray, powers: Sequence[int], exposures: Sequence[Fraction]) -> NDArray:
        """At the working precision."""
        if working_bits() <= DOUBLE_BITS:
            return super().balls(v, powers, exposures)
        if (key := (working_bits(), v[0], v[-1])) not in self._cache:
            self._cache[key] = self._sums(v, *self._none)
        return self._sums(v, powers, exposures) / self._cache[key]

    def log_densities(
        self, i: int, v: NDArray, log_weight: NDArray, centre: float, u: NDArray
    ) -> NDArray:
        """The density of ``u = log(θ / centre)`` at each node times its weight, as ``(u, node)``.

        Each point's sum over the nodes is within the tolerance.
        """
        if (key := (i, centre, v[0], v[-1])) not in self._cache:
            self._cache[key] = self._shares(i, v, centre)
        (log_size, value, doubt), (a, b) = self._cache[key], self._gammas[i]
        outer = log_weight - np.outer(np.exp(np.minimum(u, 230)), v * (self.scales[i] * centre))
        result, bad = [], []
        for at in np.array_split(np.arange(len(u)), min(len(u), 1 + len(u) * value.size // 2**19)):
            kernels = np.outer(u[at], a) - np.outer(np.expm1(u[at]), b * centre)
            logs = outer[at, :, None] + log_size + kernels[:, None]
            top = logs.max(axis=(1, 2))[:, None]
            sizes = np.exp(logs - top[..., None])
            sums = np.einsum("ujg,jg->uj", sizes, value)
            result.append(top + np.log(np.maximum(sums, 1e-300)))
            bad.append(np.einsum("ujg,jg->u", sizes, doubt) >= 10 * _TIGHT * sums.sum(axis=1))
        logs = np.concatenate(result)
        for k in np.flatnonzero(np.concatenate(bad) & self._cancels):
            exact = partial(self._exact_densities, i, v, outer[k], math.log(centre), u[k])
            logs[k] = refine(exact, lambda found: found is not None)
        return logs

    @property
    def _none(self) -> tuple[list[int], list[Fraction]]:
        return [0] * len(self.names), [Fraction()] * len(self.names)

    def _spend(self, products: float) -> None:
        """Count the work of so many products of balls for each term."""
        self._budget -= products * len(self)
        if self._budget < 0:
            raise TooLargeError(
                f"under a shares prior, {len(self):,} mixture terms in {len(self.names)} rates are "
                f"too many.",
                remedy=Message("Sample the model with fit(), or raise ", Option("max_terms"), "."),
            )

    def _parts(self, v: NDArray) -> list[NDArray]:
        step = 1 + _VALUES_AT_ONCE // (len(self) * len(self.names))
        return [v[start : start + step] for start in range(0, len(v), step)]

    def _in_doubles(
        self, v: NDArray, powers: Sequence[int], exposures: Sequence[Fraction]
    ) -> tuple[NDArray, NDArray, NDArray]:
        """Each node's log sum, and in its units the terms and their errors, as ``(node, term)``."""
        logs, steepest = self._logs, np.zeros((len(v), 1))
        columns = self._gammas, self._axes, self.scales, powers, exposures
        for (a, b), axis, scale, k, z in zip(*columns, strict=True):
            more = scale * v[:, None] + float(z)
            own = sum(np.log((a + i) / (b + more)) for i in range(k)) - a * np.log1p(more / b)
            logs = logs + own[:, axis.of_term]
            steepest += 2 * abs(own).max(axis=1, keepdims=True) + 8
        top = logs.max(axis=1, keepdims=True)
        sizes = np.exp(logs - top)
        doubt = sizes * (1 if self.block.opinions else _EPSILON * (self._spread + steepest))
        terms = sizes * self._signs
        total = terms.sum(axis=1, keepdims=True)
        total = np.copysign(np.maximum(abs(total), doubt.sum(axis=1, keepdims=True)), total)
        return (top + np.log(abs(total)))[:, 0], terms / total, doubt / abs(total)

    def _first(self, v: NDArray) -> NDArray:
        self._spend(len(v) * len(self.names) / _DOUBLES_A_BALL)
        return np.concatenate([self._moments(part) for part in self._parts(v)])

    @np.errstate(all="ignore")  # where no digit is left
    def _moments(self, v: NDArray) -> NDArray:
        log, weights, doubt = self._in_doubles(v, *self._none)
        each = list(zip(self._gammas, self._axes, self.scales, strict=True))
        means = np.stack([(a / (b + m * v[:, None]))[:, x.of_term] for (a, b), x, m in each], 1)
        mean = means @ weights[..., None]
        means /= mean
        variances, centred = means**2 / [a[x.of_term] for (a, _), x, _ in each], means - 1
        cov = (centred * weights[:, None]) @ centred.transpose(0, 2, 1)
        cov += variances @ weights[..., None] * np.eye(len(each))
        squares = (centred**2 + variances) / cov.diagonal(0, 1, 2)[..., None]
        errors = np.maximum(abs(means) @ doubt[..., None], abs(squares) @ doubt[..., None])
        return self._as_rows(v, log, doubt.sum(axis=1) + errors.max(axis=(1, 2)), mean[..., 0], cov)

    def _tilts(self, i: int, v: NDArray) -> NDArray:
        return objects(map(arb, (v * self.scales[i]).tolist()))[:, None]

    def _in_balls(
        self, v: NDArray, powers: Sequence[int], exposures: Sequence[Fraction]
    ) -> NDArray:
        terms = self._coefficients
        for i, (axis, k, z) in enumerate(zip(self._axes, powers, exposures, strict=True)):
            terms = terms * axis.integrals(k, z, self._tilts(i, v))[:, axis.of_term]
        return terms

    def _sums(self, v: NDArray, powers: Sequence[int], exposures: Sequence[Fraction]) -> NDArray:
        parts = (self._in_balls(part, powers, exposures) for part in self._parts(v))
        return np.concatenate([terms.sum(axis=1) for terms in parts])

    def _shares(self, i: int, v: NDArray, centre: float) -> tuple[NDArray, NDArray, NDArray]:
        """A log size for each node and gamma, and in its units the gamma's weight and its error."""
        axis, (a, b) = self._axes[i], self._gammas[i]
        with precision(2 * DOUBLE_BITS):
            logs = axis.shapes() * arb(centre).log() - axis.rates() * centre
            heights = (logs - objects(x.log() for x in axis.integrals())).astype(float)
        found = []
        for part in self._parts(v):
            log, weights, doubt = self._in_doubles(part, *self._none)
            scale = np.exp(log - self.rows(part)["log"])
            for by, *pair in zip(scale, weights, doubt, strict=True):
                found.append([by * np.bincount(axis.of_term, x) for x in pair])
        value, doubt = np.moveaxis(np.array(found), 1, 0)
        size = abs(value) + doubt + 1e-305
        tilt = a * np.log1p(self.scales[i] * v[:, None] / b)
        return np.log(size) + heights + tilt, value / size, doubt / size

    def _exact_densities(
        self, i: int, v: NDArray, outer: NDArray, log_centre: float, u: float
    ) -> NDArray | None:
        """One point's log densities, if the working precision settles their sum."""
        axis = self._axes[i]
        if (key := (working_bits(), i, v[0], v[-1])) not in self._cache:
            parts = (self._in_balls(part, *self._none) for part in self._parts(v))
            shares = np.array([axis.collect(row) / row.sum() for terms in parts for row in terms])
            kernels = shares / axis.integrals(0, Fraction(), self._tilts(i, v))
            self._cache[key] = arb_mat(kernels.tolist()), axis.shapes(), axis.rates()
        matrix, shapes, rates = self._cache[key]
        x = arb(u) + log_centre
        basis = arb_mat([[y.exp()] for y in shapes * x - rates * x.exp()])
        sums = (matrix * basis).entries()
        logs = outer + [float(abs(s.mid()).log()) if s.mid() != 0 else -math.inf for s in sums]
        if not (outer + [float(s.rad().log()) for s in sums]).max() < logs.max() - 40:
            return None
        return logs + sum(opinion.log(np.array(u + log_centre)) for opinion in axis.opinions)


class _Row(NamedTuple):
    """What a `Sampler` needs of a block at one node."""

    block: Block
    names: tuple[str, ...]
    log_integral: Fraction
    mean: NDArray
    cov: NDArray


class Draws:
    """A part's rates at given nodes. Draws under one tilt are thinned to those a little steeper."""

    def __init__(self, part: Tilted, rows: NDArray, max_terms: int) -> None:
        self._part, self._rows, self._max_terms = part, rows, max_terms
        self._samplers: dict[int, Sampler] = {}

    def __call__(self, nodes: NDArray, rng: np.random.Generator) -> NDArray:
        """Rates as ``(draw, rate)``."""
        part, block, v = self._part, self._part.block, self._rows["v"]
        if not (block.factors or block.opinions):
            logs = log_gamma_draws(np.full((len(nodes), 1), float(block.shape[0])), rng)
            return np.exp(logs) / (float(block.rate[0]) + np.outer(v[nodes], part.scales))
        # The integral falls with the tilt, and by its ratio draws are kept.
        level = np.maximum.accumulate((self._rows["log"][0] - self._rows["log"]) // 1.5)
        first, result = level.searchsorted(level)[nodes], np.empty((len(nodes), len(part.names)))
        for start in np.unique(first).tolist():
            todo = np.flatnonzero(first == start)
            while len(todo):
                result[todo] = rates = self._sampler(start)(len(todo), rng)
                steeper = (v[nodes[todo]] - v[start]) * (rates @ part.scales)
                todo = todo[rng.standard_exponential(len(todo)) < steeper]
        return result

    def _sampler(self, node: int) -> Sampler:
        if node not in self._samplers:
            part, row = self._part, self._rows[node]
            log_integral, mean = part.offset + Fraction(row["log"]), row["mean"]
            cov = row["cov"] * np.outer(mean, mean)
            solved: Any = _Row(part.at(row["v"]), part.names, log_integral, mean, cov)
            self._samplers[node] = Sampler(solved, self._max_terms)
        return self._samplers[node]


def draw(weight: NDArray, parts: list[Draws], size: int, rng: np.random.Generator) -> NDArray:
    """Rates as ``(draw, rate)``, where the nodes have these weights."""
    nodes = rng.choice(len(weight), size, p=weight)
    return np.hstack([part(nodes, rng) for part in parts])
