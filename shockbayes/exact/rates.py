"""The posterior of some rates, solved block by block."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from shockbayes.errors import TooLargeError
from shockbayes.evidence.problem import Problem, handed_on
from shockbayes.exact.factors import Density, exactly, expect_over
from shockbayes.exact.posterior import Posterior, Solution, solution_of
from shockbayes.exact.routes import Route
from shockbayes.exact.shares import SharesMixture
from shockbayes.exact.tied_routes import sampler_for, solve_blocks
from shockbayes.exact.ties import as_gammas
from shockbayes.numerics.precision import DOUBLE_BITS, ball, precision, refine, settled
from shockbayes.numerics.tabulated import Marginal


class RateSolution(Solution):
    """Independent `blocks` of rates. `posterior` is the problem as the next prior."""

    def __init__(self, problem: Problem, route: Route) -> None:
        self.names, self.route, batches = problem.rate_names, route, problem.batches
        gammas, opinions, ties, log_factor = as_gammas(problem)
        density = Density(gammas, opinions)
        density.log_constant += log_factor
        route.absorb(density, batches)
        self.blocks = solve_blocks(density.blocks(), ties, route)
        self.mixtures = [block for block in self.blocks if isinstance(block, SharesMixture)]
        self.block_of = {name: block for block in self.blocks for name in block.names}
        position = {name: i for i, name in enumerate(self.block_of)}
        self._order = [position[name] for name in self.names]
        self.mean = self._joined([block.mean for block in self.blocks])
        self._marginals: dict[str, Marginal] = {}

        with precision(128):
            priors = [(ball(exactly(p.shape)), ball(exactly(p.rate))) for p in gammas.values()]
            integrals = ball(sum((block.log_integral for block in self.blocks), Fraction()))
            kernels = float(integrals + sum(a * b.log() - a.lgamma() for a, b in priors))
        self.posterior = problem.as_prior(kernels + density.log_constant)
        self.log_evidence = self.posterior.log_evidence - problem.log_evidence
        self.method = max(block.method for block in self.blocks)
        rounded = np.nansum(np.abs([1, kernels, density.log_constant, problem.log_evidence]))
        self.error = float(sum(block.error for block in self.blocks) + 4 * math.ulp(1) * rounded)
        for opinion in (opinion for opinion in problem.opinions if opinion.coarser):
            at = [self.names.index(name) for name in opinion.names]
            self.method, centre, spread = "quadrature", self.mean[at].sum(), self.sd[at].sum()
            self.error += opinion.error(np.array([centre / 2, centre, centre + 3 * spread]))

    @property
    def sd(self) -> NDArray:
        """The standard deviations, which need no whole matrix."""
        return self._joined([np.sqrt(block.cov.diagonal()) for block in self.blocks])

    @cached_property
    def cov(self) -> NDArray:  # type: ignore[override]
        """The covariance matrix."""
        return block_diag(*(block.cov for block in self.blocks))[np.ix_(self._order, self._order)]

    def marginal(self, name: str) -> Marginal:
        """One rate's distribution."""
        if name not in self._marginals:
            self._marginals[name] = self.block_of[name].marginal(name)
        return self._marginals[name]

    def draw(self, size: int, rng: np.random.Generator) -> NDArray:
        """Independent draws; past a mixture's size, weighted points drawn again."""
        if not isinstance(samplers := self._samplers, list):
            return samplers.draw(size, rng)
        return self._joined([sampler(size, rng) for sampler in samplers])

    def expect(self, exposure: Mapping[str, Fraction], power: Mapping[str, int]) -> Any:
        """``E Π θ ** power * exp(-θ * exposure)``, as a ball at the working precision."""
        return expect_over(self.block_of, exposure, power)

    def spared(self, rates: Iterable[str], time: Fraction) -> Any:
        """The chance that shocks with these rates all stay away for this time, as a ball."""
        return self.expect({name: n * time for name, n in Counter(rates).items()}, {})

    def settle(self, compute: Callable[[], Any], error: float = 1e-12) -> float:
        """A ball's value, to the posterior's own accuracy. More digits do not help a grid."""
        bits = -math.log2(max(16 * self.error, error, *(16 * m.tolerance for m in self.mixtures)))
        limit = {"most_bits": 1024} if self.method == "quadrature" else {}
        return float(refine(compute, lambda v: settled(v, bits), bits=DOUBLE_BITS, **limit))

    @cached_property
    def _samplers(self) -> list[Callable[..., NDArray]] | Solution:
        try:
            return [sampler_for(block, self.route) for block in self.blocks]
        except TooLargeError:
            from shockbayes.exact.importance.solution import SampledRates  # it imports numba

            return SampledRates(
                self.posterior, min(self.route.accuracy, 0.004), self.route.most_work
            )

    def _joined(self, parts: list[NDArray]) -> NDArray:
        return np.concatenate(parts, axis=-1)[..., self._order]


class RatePosterior(Posterior):
    """The joint posterior of some rates. It can be the ``prior`` for more records."""


@handed_on.register
def _handed_on(prior: RatePosterior) -> Problem:
    return replace(solution_of(prior).posterior, start=repr(prior))
