"""Independent draws from a block, by rejection from a gamma mixture with positive weights.

In a factor's positive form, each ``F = 1 - exp(-θt)`` is bounded by ``θt`` where the rate is
usually small, and by 1 elsewhere. The first bound is tightest just where signed weights cancel.
An opinion is bounded by the gamma kernel that touches it where the posterior lies, and a mixed
prior by its positive terms.
"""

import math
from collections import Counter
from fractions import Fraction
from functools import reduce

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linprog
from scipy.special import digamma, logsumexp

from shockbayes.errors import TooLargeError
from shockbayes.evidence.opinions import Opinion
from shockbayes.exact.closed_form.terms import MixtureInDoubles, expand, log_scale
from shockbayes.exact.factors import Block, Factor, Solved, log_basis
from shockbayes.numerics.logs import log_gamma_draws

_LEAST_ACCEPTED = 1e-4
_TERMS_ALLOWED = 4  # times the limit on the posterior's own terms


class Sampler:
    """Draws a block's rates. The bound is built once."""

    def __init__(self, solved: Solved, max_terms: int) -> None:
        block, usual = solved.block, dict(zip(solved.names, solved.mean, strict=True))
        self._block, self._bounds, offset = block, {}, 0.0
        factors: Counter[tuple[Factor, Fraction]] = Counter()
        for (factor, time), repeats in block.factors.items():
            self._bounds[factor, time] = bound, scale = _bound(factor, time, usual)
            factors[bound, time] += repeats
            offset += repeats * math.log(scale)
        self._mixed, self._kernels = block.mixed and block.mixed.above(), {}
        above = Block(block.names, block.shape, block.rate, factors, mixed=self._mixed)
        offset += log_scale(above)
        for opinion in block.opinions:
            self._kernels[opinion] = height, *tilts = _kernel_above(opinion, solved, above)
            own = [name in opinion.names for name in block.names]
            above = above.tilted(*([Fraction(tilt) * mine for mine in own] for tilt in tilts))
            offset -= height
        try:
            self._envelope = MixtureInDoubles(*expand(above, _TERMS_ALLOWED * max_terms))
        except TooLargeError as error:
            raise TooLargeError("independent draws come from a mixture, and ", error) from None
        log_accepted = solved.log_integral - self._envelope.log_integral + offset
        self._accepted = min(1, math.exp(log_accepted))
        if self._accepted < _LEAST_ACCEPTED:
            raise TooLargeError(
                f"only {self._accepted:.0e} of all tries would be kept.",
                remedy="Sample with fit().",
            )

    def __call__(self, size: int, rng: np.random.Generator) -> NDArray:
        """Rates as ``(draw, rate)``."""
        found = np.empty((0, len(self._block.names)))
        while len(found) < size:
            tries = min(math.ceil(1.1 * (size - len(found)) / self._accepted), 50_000)
            found = np.vstack([found, self._try(tries, rng)])
        return found[:size]

    def _try(self, tries: int, rng: np.random.Generator) -> NDArray:
        block, envelope = self._block, self._envelope
        term = rng.choice(len(envelope.weights), tries, p=envelope.weights)
        logs = {}
        for name, (a, b), at in zip(block.names, envelope.gammas, envelope.of_term, strict=True):
            logs[name] = log_gamma_draws(a[at[term]], rng) - np.log(b[at[term]])
        odds = rng.standard_exponential(tries)
        for (factor, time), (bound, scale) in self._bounds.items():
            ratio = _log_value(factor.positive_terms, factor, time, logs) + math.log(scale)
            terms = [(c, tuple(zip(k, m, [0] * len(k), strict=True))) for c, k, m in bound.terms]
            odds += block.factors[factor, time] * (ratio - _log_value(terms, factor, time, logs))
        for opinion, (log_height, power, exposure) in self._kernels.items():
            u = reduce(np.logaddexp, [logs[name] for name in opinion.names])
            odds += opinion.log(u) - (log_height + power * u - exposure * np.exp(u))
        points = np.column_stack(list(logs.values()))
        if block.mixed and self._mixed:
            odds += block.mixed.log_likelihood(points) - self._mixed.log_likelihood(points)
        return np.exp(points[odds > 0])


def _kernel_above(opinion: Opinion, solved: Solved, block: Block) -> tuple[float, float, float]:
    """The ``exp(log_height) * x ** power * exp(-x * exposure)`` above it with least mean log."""
    at = [solved.names.index(name) for name in opinion.names]
    mean = solved.mean[at].sum()
    shape = mean**2 / solved.cov[np.ix_(at, at)].sum()
    top = math.log(1 + 12 / math.sqrt(shape) + 40 / shape)  # the posterior has no mass beyond
    u = np.append(np.arange(-80, top - 12, 0.05), np.arange(top - 12, top, 0.004))
    rows = np.column_stack([np.ones(len(u)), u, -np.exp(u)])
    logs = opinion.log(u + math.log(mean))
    # The bound must leave the block's gammas proper, and keep a sum's rates apart.
    powers = -0.95 * float(block.shape[at[0]]) if len(at) == 1 else 0, 0
    exposures = -0.5 * mean * float(min(block.rate[i] for i in at)), None
    costs = [1, max(digamma(shape) - math.log(shape), -70), -1]
    bounds = [(None, None), powers, exposures]
    _, power, exposure = linprog(costs, -rows[::-15], -logs[::-15], bounds=bounds).x
    log_height = (logs - rows[:, 1:] @ [power, exposure]).max() + 0.01  # for between the points
    return log_height - power * math.log(mean), power, exposure / mean


def _bound(factor: Factor, time: Fraction, usual: dict[str, float]) -> tuple[Factor, int]:
    """A factor with positive terms that is at least this one times the integer returned."""
    small = [usual[name] * time < 1 for name in factor.names]
    terms: dict[tuple[tuple[int, ...], tuple[int, ...]], Fraction] = {}
    for coefficient, key in factor.positive_terms:
        raised = [j * is_small for (_, _, j), is_small in zip(key, small, strict=True)]
        new = (
            tuple(k + j for (k, _, _), j in zip(key, raised, strict=True)),
            tuple(m for _, m, _ in key),
        )
        terms[new] = terms.get(new, Fraction()) + coefficient * time ** sum(raised)
    scale = math.lcm(*(c.denominator for c in terms.values()))
    return Factor(factor.names, tuple((int(c * scale), *key) for key, c in terms.items())), scale


def _log_value(
    terms: "list | tuple", factor: Factor, time: Fraction, logs: dict[str, NDArray]
) -> NDArray:
    powers = np.array([key for _, key in terms], float)
    total = np.array([[math.log(coefficient)] for coefficient, _ in terms])
    for i, name in enumerate(factor.names):
        total = total + log_basis(powers[:, i], logs[name], np.array([float(time)]))[0]
    return logsumexp(total, axis=0)
