"""A problem as independent blocks of rates, and their points joined again.

A shares prior with the total ``Gamma(a, b)`` and weights that add up to W ties all its rates, but
only through one number c: given that, each is ``Gamma(weight, shocks * c)``, and
``b / c ~ Beta(a, W - a)``. So blocks are sampled apart, and c is summed over afterwards.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.cluster.hierarchy import DisjointSet
from scipy.special import betaln, gammainccinv, gammaincinv, softmax

from shockbayes.circuits.program import coupled, restricted
from shockbayes.evidence.base import Evidence
from shockbayes.evidence.problem import Problem
from shockbayes.exact.importance.sample import REPLICATES
from shockbayes.hazards.family import shape_columns
from shockbayes.numerics.logs import log_gamma_integral
from shockbayes.priors.gamma import GammaPrior
from shockbayes.priors.joint import JointPrior, Shares, log_density, log_sum

_WHOLE, _SMALL = 12, 4  # in coordinates: a problem not worth splitting, and blocks worth pooling


class Blocks:
    """The `problems` of the blocks, whose rates stand in these `columns` of the whole."""

    def __init__(self, problem: Problem) -> None:
        self._problem, prior = problem, problem.prior
        mixtures = [
            part
            for part in prior.shares
            if isinstance(part.total, GammaPrior) and sum(part.weights) >= part.total.shape + 1
        ]
        self.tie: Any = max(mixtures, key=lambda part: len(part.names), default=None)
        self.columns = _groups(problem, [part for part in prior.shares if part is not self.tie])
        self.problems = [self._own(at) for at in self.columns] if len(self.columns) > 1 else []
        if self.problems and not self._add_up():
            self.problems = []

    def join(
        self, samples: Sequence[Any], each: int, rng: np.random.Generator
    ) -> tuple[NDArray, NDArray, NDArray]:
        """Log weights, log rates and shapes: `each` points a replicate, made of the blocks' points.

        It also brings the blocks' priors nearer to what the other blocks say, for the next try.
        """
        totals = [self._log_total(*pair) for pair in zip(self.problems, samples, strict=True)]
        c, log_prior = self._nodes(totals, samples)
        terms = [self._terms(*own, c) for own in zip(self.problems, samples, totals, strict=True)]
        prior = self._problem.prior
        log_rate = np.empty((REPLICATES, each, len(prior.names)))
        shape = np.tile(prior.known_shapes, (REPLICATES, each, 1))
        integrals = np.empty((len(samples), REPLICATES, len(c)))
        for r in range(REPLICATES):
            cumulative = []
            for b, (logs, total, constants) in enumerate(terms):
                logs = logs[r] - np.outer(c, total[r])
                top = logs.max(axis=1, keepdims=True)
                sums = np.exp(logs - top).cumsum(axis=1)
                integrals[b, r] = top[:, 0] + np.log(sums[:, -1] / sums.shape[1]) + constants
                cumulative.append(sums / sums[:, -1:] + np.arange(len(c))[:, None])
            shares = softmax(log_prior + integrals[:, r].sum(axis=0)).cumsum()
            node = np.searchsorted(shares[:-1], _even(each, rng))
            for at, sample, sums in zip(self.columns, samples, cumulative, strict=True):
                size = sums.shape[1]
                chosen = np.searchsorted(sums.ravel(), node + _even(each, rng)) - node * size
                chosen = np.clip(chosen, 0, size - 1) + r * size
                log_rate[r][:, at] = sample.log_rate[chosen]
                shape[r][:, shape_columns(prior.families, at)] = sample.shape[chosen]
        self._guide(c, log_prior, log_sum(integrals.swapaxes(0, 1)))
        log_weights = log_sum((log_prior + integrals.sum(axis=0)).T).repeat(each)
        return log_weights, np.concatenate(log_rate), np.concatenate(shape)

    def _own(self, at: list[int]) -> Problem:
        """A block's problem. Its part of the tie gets a wide stand-in for a total."""
        whole, prior = self._problem, self._problem.prior
        names = tuple(prior.names[i] for i in at)
        shares = []
        for part in prior.shares:
            rows = zip(part.names, part.weights, part.shocks, strict=True)
            if own := [row for row in rows if row[0] in names]:
                members, weights, shocks = zip(*own, strict=True)
                total: Any = part.total
                if part is self.tie:
                    total = GammaPrior(min(sum(weights), 1) / 2, total.rate)
                shares.append(Shares(members, weights, shocks, total, part.at))
        evidence = {}
        for i, batch in enumerate(whole.batches):
            if rates := [r for r, name in enumerate(batch.rate_names) if name in names]:
                own_names = tuple(batch.rate_names[r] for r in rates)
                factors = restricted(batch.factors, len(batch.rate_names), rates)
                evidence[str(i)] = Evidence(own_names, factors, batch.first_arrivals)
        singles, shapes, fractions = (
            {name: given[name] for name in names if name in given}
            for given in (prior.singles, prior.shapes, prior.fractions)
        )
        families = tuple(prior.families[i] for i in at)
        own_prior = JointPrior(names, families, singles, tuple(shares), shapes, (), (), fractions)  # type: ignore[arg-type]
        opinions = tuple(opinion for opinion in whole.opinions if opinion.names[0] in names)
        return Problem(None, own_prior, evidence, opinions=opinions)

    def _add_up(self) -> bool:
        """Whether the likelihood is the blocks' product. Some data have further terms."""
        prior, rng = self._problem.prior, np.random.default_rng(0)
        shape = prior.known_shapes * np.exp(
            prior.free_shapes * rng.random((2, len(prior.free_shapes)))
        )
        log_rate = rng.normal(size=(2, len(prior.names))) - math.log(self._problem.ages.sum() or 1)
        blocks = zip(self.problems, self.columns, strict=True)
        parts = sum(
            own.log_likelihood(log_rate[:, at], shape[:, shape_columns(prior.families, at)])
            for own, at in blocks
        )
        return bool(np.allclose(parts, self._problem.log_likelihood(log_rate, shape), 1e-9, 1e-9))

    def _tied(self, problem: Problem) -> Shares | None:
        tied = self.tie.names if self.tie else ()
        return next((part for part in problem.prior.shares if part.names[0] in tied), None)

    def _log_total(self, problem: Problem, sample: Any) -> NDArray:
        """The log of a block's part of the tie's total, at its points."""
        if not (part := self._tied(problem)):
            return np.full(len(sample.weights), -np.inf)
        logs = problem.prior.log_mean_rates(part, sample.log_rate, sample.shape)[0]
        return log_sum((logs + np.log(part.shocks)).T)

    def _nodes(self, totals: list[NDArray], samples: Sequence[Any]) -> tuple[NDArray, NDArray]:
        """A trapezoid rule for c. Given the total S, ``c - b`` is ``Gamma(W - a, S)``."""
        if not self.tie:
            return np.zeros(1), np.zeros(1)
        a, b, whole = self.tie.total.shape, self.tie.total.rate, sum(self.tie.weights)
        kept = [t[s.weights > 1e-4 / len(t)] for t, s in zip(totals, samples, strict=True)]
        least, most = (np.logaddexp.reduce([end(t) for t in kept]) for end in (np.min, np.max))
        low = math.log(gammaincinv(whole - a, 1e-7) / b) - most
        high = math.log(gammainccinv(whole - a, 1e-7) / b) - max(least, most - 15 / a)
        odds = np.arange(low, high, step := 0.8 / math.sqrt(whole + 2))
        logs = (whole - a) * odds - whole * np.logaddexp(0, odds) - betaln(a, whole - a)
        return b * (1 + np.exp(odds)), logs + math.log(step)

    def _terms(
        self, problem: Problem, sample: Any, log_total: NDArray, c: NDArray
    ) -> tuple[NDArray, NDArray, NDArray]:
        """A point's log weight given c is the first, less c times the second, plus the third."""
        logs, constants = sample.log_weights, 0 * c
        if part := self._tied(problem):
            logs = (
                logs + sum(part.weights) * log_total - log_density([part.total], log_total[:, None])
            )
            constants = -log_gamma_integral(sum(part.weights), c)
        return logs.reshape(REPLICATES, -1), np.exp(log_total).reshape(REPLICATES, -1), constants

    def _guide(self, c: NDArray, log_prior: NDArray, integrals: NDArray) -> None:
        """Give each block's total a gamma somewhat wider than what the other blocks foresee."""
        for b, problem in enumerate(self.problems):
            if part := self._tied(problem):
                others, weight = (
                    softmax(log_prior + integrals.sum(0) - integrals[b]),
                    sum(part.weights),
                )
                mean = others @ (1 / c)
                shape = 0.7 / ((1 + 1 / weight) * (others @ (1 / c / mean) ** 2) - 1)
                new = replace(part, total=GammaPrior(shape, shape / (weight * mean)))
                shares = tuple(new if old is part else old for old in problem.prior.shares)
                self.problems[b] = replace(problem, prior=replace(problem.prior, shares=shares))


def _groups(problem: Problem, shares: Sequence[Shares]) -> list[list[int]]:
    """The columns of rates that are coupled, with small groups pooled."""
    prior, sizes = problem.prior, 1 + problem.prior.free_shapes
    if sizes.sum() <= _WHOLE or prior.effects or any(batch.integrated for batch in problem.batches):
        return [list(range(len(sizes)))]
    links = [prior.columns(part.names) for part in shares]
    links += [prior.columns(opinion.names) for opinion in problem.opinions]
    for batch in problem.batches:
        at = prior.columns(batch.rate_names)
        links += [[at[r] for r in rates] for rates in coupled(batch.factors, len(at))]
    sets = DisjointSet(range(len(sizes)))
    for first, *others in links:
        for other in others:
            sets.merge(first, other)
    groups: list[list[int]] = []
    for group in sorted(map(sorted, sets.subsets()), key=lambda group: (len(group), group)):
        if groups and sizes[groups[-1] + group].sum() <= _SMALL:
            groups[-1] += group
        else:
            groups.append(group)
    return groups


def _even(count: int, rng: np.random.Generator) -> NDArray:
    """Evenly spaced uniform values, in random order."""
    return (rng.permutation(count) + rng.random()) / count
