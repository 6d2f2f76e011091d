"""The posterior of some rates, solved block by block."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from fractions import Fraction
from functools import cached_property, reduce
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.linalg import block_diag

from shockbayes.errors import InputError, Option, TooLargeError, raise_errors, unknown_names
from shockbayes.evidence.gamma_terms import GammaTerms, as_dataset
from shockbayes.evidence.problem import Problem, problem_behind
from shockbayes.exact.factors import Density, exactly, expect_over
from shockbayes.exact.posterior import Posterior, Solution, solution_of
from shockbayes.exact.routes import Route
from shockbayes.exact.shares import SharesMixture
from shockbayes.exact.tied_routes import sampler_for, solve_blocks
from shockbayes.exact.ties import as_gammas
from shockbayes.numerics.distributions import Marginal
from shockbayes.numerics.precision import DOUBLE_BITS, ball, precision, refine, settled
from shockbayes.systems.structure import as_names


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
        self.error += sum(each.error() for each in problem.opinions if isinstance(each, GammaTerms))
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

    def terms(self, names: Iterable[str] | None = None, *, max_terms: int = 100_000) -> xr.Dataset:
        """The posterior as ``Σ weights Π Gamma(rate; shapes, rates)``, with weights of either sign.

        It needs exponential shocks and gamma priors. Such a Dataset is a ``prior`` too, whether it
        comes from here or is written by hand.

        Parameters
        ----------
        names : list of str, optional
            Only these rates and those that depend on them, whose mixture may be far smaller.
        max_terms : int
            The most terms to list.

        Returns
        -------
        Dataset
            ``weights`` over ``term``, the heaviest first; ``shapes`` and ``rates`` over ``term``
            and ``rate_name``. The attribute ``cancellation`` adds up the weights' sizes. A sum over
            the terms loses as many digits as that has.

        See Also
        --------
        exact.autopsy : Its results have this method, and take such a prior.

        References
        ----------
        Gåsemyr and Natvig, The posterior distribution of the parameters of component lifetimes
        based on autopsy data in a shock model, after equation 2.7.

        Examples
        --------
        >>> import pandas as pd
        >>> import shockbayes as sb
        >>> seen = pd.DataFrame({"time": [1.0], "status": "found failed"})
        >>> terms = sb.exact.autopsy(sb.System("A"), seen, sb.GammaPrior(1, 5)).terms()
        >>> terms.to_dataframe().to_numpy()
        array([[ 6.,  1.,  5.],
               [-5.,  1.,  6.]])
        """
        problem = self._solution.posterior
        chosen = () if names is None else as_names(names, "names")
        raise_errors(unknown_names("rate", chosen, problem.rate_names), "names")
        block_of = _closed_form(problem, max_terms)
        blocks = list(dict.fromkeys(block_of[name] for name in chosen or problem.rate_names))
        if (count := math.prod(block.count_terms() for block in blocks)) > max_terms:
            raise TooLargeError(
                f"the mixture has {count:,} terms, against a limit of {max_terms:,}: choose fewer "
                f"rates with names=, or raise ",
                Option("max_terms"),
                ".",
            )
        weights, *gammas = zip(*(block.terms() for block in blocks), strict=True)
        sizes = [len(own) for own in weights]
        grid = [np.arange(count) // math.prod(sizes[i + 1 :]) % n for i, n in enumerate(sizes)]
        own = [name for block in blocks for name in block.names]
        order = np.argsort([problem.rate_names.index(name) for name in own])
        arrays = (
            np.hstack([x[at] for x, at in zip(g, grid, strict=True)])[:, order] for g in gammas
        )
        product = reduce(lambda a, b: np.outer(a, b).ravel(), weights)
        return as_dataset([own[i] for i in order], product, *arrays)


def _closed_form(problem: Problem, max_terms: int) -> dict[str, Any]:
    """Each rate's block as a finite mixture, whatever route the posterior took."""
    prior, route = problem.prior, Route("closed form", max_terms)
    if any(opinion.coarser for opinion in problem.opinions):
        raise InputError("these experts' opinions are integrals, so there is no finite mixture.")
    if not prior.gammas or prior.shapes or prior.regression:
        raise InputError(
            "this posterior is no finite mixture of gammas. That needs exponential shocks without "
            "covariates, and a GammaPrior for each rate in place of the default prior."
        )
    return RateSolution(problem, route).block_of


@problem_behind.register
def _problem_behind(prior: RatePosterior) -> Problem:
    return replace(solution_of(prior).posterior, start=repr(prior))
