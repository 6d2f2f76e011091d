"""What the functions in `exact` return."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from shockbayes.circuits.records import Evidence
from shockbayes.errors import InputError, check_prob, unknown, whole_number
from shockbayes.exact.closed_form.draws import Sampler
from shockbayes.exact.factors import Density, exactly
from shockbayes.exact.routes import Route
from shockbayes.exact.updating import Knowledge
from shockbayes.numerics.precision import ball, precision
from shockbayes.numerics.tabulated import Marginal


def interval_levels(prob: float) -> dict[str, float]:
    """The levels of a central interval and the median, by their column names."""
    check_prob(prob)
    return {f"{100 * level:.10g}%": level for level in ((1 - prob) / 2, 0.5, (1 + prob) / 2)}


class Result(ABC):
    """What every result in `exact` has: the moments and marginals of one labelled variable."""

    method: str
    error: float
    log_evidence: float

    @abstractmethod
    def mean(self) -> xr.DataArray:
        """The means."""

    @abstractmethod
    def cov(self) -> xr.DataArray:
        """The covariance matrix."""

    @abstractmethod
    def marginal(self, name: str) -> Any:
        """One element's distribution, with ``pdf``, ``cdf``, ``sf`` and ``ppf``."""

    def std(self) -> xr.DataArray:
        """The standard deviations."""
        return self.mean().copy(data=np.sqrt(self.cov().values.diagonal()))

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """The means, standard deviations, medians and central intervals of this probability."""
        levels, table = interval_levels(prob), self._moments()
        table[list(levels)] = [self.marginal(n).ppf(list(levels.values())) for n in table.index]
        return table

    def _moments(self) -> pd.DataFrame:
        return pd.DataFrame({"mean": self.mean().to_series(), "sd": self.std().to_series()})

    def __repr__(self) -> str:
        table = (
            self._moments().rename_axis(None).to_string(float_format="{:.4g}".format, max_rows=30)
        )
        return f"Exact posterior ({self.method}, relative error {self.error:.0e})\n{table}"


def labelled(values: Any, variable: str, dim: str, names: Sequence[str]) -> xr.DataArray:
    """A vector over `dim`, or draws of one."""
    return xr.DataArray(values, {dim: list(names)}, ("draw", dim)[-np.ndim(values) :], variable)


def labelled_matrix(values: Any, variable: str, dim: str, names: Sequence[str]) -> xr.DataArray:
    """A matrix over `dim` and ``other_<dim>``."""
    return xr.DataArray(values, {dim: list(names), f"other_{dim}": list(names)}, name=variable)


class Posterior(Result):
    """The joint posterior of some rates. It can be the ``prior`` for more records.

    Attributes
    ----------
    log_evidence : float
        The log density of the data under the prior; NaN if that is improper. If the prior was a
        posterior, this is conditional on its data, so the values of successive batches add up.
    method : {"closed form", "quadrature"}
        The second if any block of rates needed it.
    error : float
        The estimated relative error of the means, the standard deviations and the evidence.
    predictive : object
        The joint distribution of a new system's component lifetimes.
    """

    def __init__(self, start: Knowledge, new: Sequence[Evidence], route: Route) -> None:
        self._names, self._route, batches = tuple(start.gammas), route, (*start.batches, *new)
        self._start, density = start, Density(start.gammas, start.opinions)
        route.absorb(density, batches)
        self._blocks = [route.solve(block) for block in density.blocks()]
        self._marginals: dict[str, Marginal] = {}

        with precision(128):
            priors = [
                (ball(exactly(p.shape)), ball(exactly(p.rate))) for p in start.gammas.values()
            ]
            integrals = ball(sum((block.log_integral for block in self._blocks), Fraction()))
            kernels = float(integrals + sum(a * b.log() - a.lgamma() for a, b in priors))
        self._knowledge = replace(
            start, batches=batches, log_evidence=kernels + density.log_constant
        )
        self.log_evidence = self._knowledge.log_evidence - start.log_evidence
        self.method = max(block.method for block in self._blocks)
        rounded = np.nansum(np.abs([1, kernels, density.log_constant, start.log_evidence]))
        self.error = float(sum(block.error for block in self._blocks) + 4 * math.ulp(1) * rounded)
        if rules := [opinion for opinion in start.opinions if opinion.coarser]:
            self.method, mean, sd = "quadrature", self.mean().to_series(), self.std().to_series()
            for opinion in rules:
                centre, spread = (values[list(opinion.names)].sum() for values in (mean, sd))
                self.error += opinion.error(np.array([centre / 2, centre, centre + 3 * spread]))

    def mean(self) -> xr.DataArray:
        """Each rate's mean, over ``rate_name``."""
        return self._by_rate([block.mean for block in self._blocks])

    def std(self) -> xr.DataArray:
        """Each rate's standard deviation, over ``rate_name``."""
        return self._by_rate([np.sqrt(block.cov.diagonal()) for block in self._blocks])

    def cov(self) -> xr.DataArray:
        """The covariance matrix, over ``rate_name`` and ``other_rate_name``."""
        position = {name: i for i, name in enumerate(self._names)}
        matrix = np.zeros((len(position), len(position)))
        for block in self._blocks:
            at = [position[name] for name in block.names]
            matrix[np.ix_(at, at)] = block.cov
        return labelled_matrix(matrix, "rate", "rate_name", self._names)

    def marginal(self, name: str) -> Marginal:
        """One rate's distribution, with ``pdf``, ``cdf``, ``sf`` and ``ppf``."""
        if name not in self._names:
            raise InputError(unknown("rate", name, self._names))
        if name not in self._marginals:
            self._marginals[name] = next(b for b in self._blocks if name in b.names).marginal(name)
        return self._marginals[name]

    def rvs(self, size: int, *, rng: np.random.Generator | int | None = None) -> xr.DataArray:
        """Independent draws, over ``draw`` and ``rate_name``. They need a mixture's size."""
        rng, size = np.random.default_rng(rng), whole_number(size, "size", 0)
        return self._by_rate([sampler(size, rng) for sampler in self._samplers])

    @cached_property
    def _samplers(self) -> list[Sampler]:
        return [Sampler(block, self._route.max_terms) for block in self._blocks]

    def _by_rate(self, parts: list[Any]) -> xr.DataArray:
        names = [name for block in self._blocks for name in block.names]
        values = np.concatenate(parts, axis=-1)
        return labelled(values, "rate", "rate_name", names).sel(rate_name=list(self._names))
