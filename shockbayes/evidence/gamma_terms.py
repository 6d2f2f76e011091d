"""A signed mixture of gamma products as a prior: its least gammas, times a function of rates."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from shockbayes import parameters
from shockbayes.errors import InputError, listing
from shockbayes.evidence.opinions import Opinion
from shockbayes.evidence.problem import Problem, problem_behind
from shockbayes.hazards.registry import as_families
from shockbayes.numerics.logs import log_gamma_draws, log_gamma_integral
from shockbayes.priors import GammaPrior
from shockbayes.priors.joint import JointPrior

_LIFT = 1e-12
"""Each weight is raised by this share of its size, so that rounding leaves no negative density."""
_MOST_CANCELLATION, _VALUES_AT_ONCE = 1e6, 2**21


@dataclass(frozen=True, eq=False)
class GammaTerms(Opinion):
    """``Σ weights Π Gamma(θ; shapes, rates)``, over the gammas of the least shapes and rates.

    That is ``Σ ± exp(log_weight) Π θ ** power * exp(-θ * exposure)``. Unlike an opinion's, these
    arrays are ``(term, rate)``.
    """

    weights: NDArray = field(kw_only=True)
    shapes: NDArray = field(kw_only=True)
    rates: NDArray = field(kw_only=True)

    @property
    def cancellation(self) -> float:
        """The sum of the weights' sizes."""
        return float(abs(self.weights).sum())

    def error(self, x: NDArray | None = None) -> float:
        """The share of the mass that is not the user's."""
        return _LIFT * (self.cancellation - 1)

    def above(self) -> Self:
        """With no weight on the negative terms."""
        return replace(self, weights=self.weights.clip(0))

    def over(self, names: Sequence[str]) -> Self:
        """As a function of these rates, which include its own."""
        spread = np.array([[own == name for name in names] for own in self.names], float)
        arrays = {key: getattr(self, key) @ spread for key in ("power", "exposure")}
        arrays |= {k: getattr(self, k) @ spread + 1 - spread.sum(0) for k in ("shapes", "rates")}
        return replace(self, names=tuple(names), **arrays)

    def logs(self, log_rate: Any, xp: Any = np) -> Any:
        """Each term's log size, at points of NumPy or at one point of PyTensor."""
        log_rate = xp.clip(log_rate, -1e6, 300)
        if xp is np:
            return self.log_weight + log_rate @ self.power.T - np.exp(log_rate) @ self.exposure.T
        each = log_rate * self.power - xp.exp(log_rate) * self.exposure  # a graph calls no BLAS
        return self.log_weight + each.sum(axis=-1)

    def log_sum(self, logs: Any, top: Any, xp: Any = np) -> Any:
        """The log of their signed sum, given a value near the largest."""
        total = (xp.exp(logs - top[..., None]) * np.sign(self.weights)).sum(axis=-1)
        return top + xp.log(xp.maximum(total, 1e-300))

    def log_likelihood(self, log_rate: NDArray) -> NDArray:
        """Its log at points ``(point, rate)``."""
        parts = np.array_split(log_rate, 1 + len(log_rate) * len(self) // _VALUES_AT_ONCE)
        return np.concatenate([self.log_sum(x, x.max(axis=1)) for x in map(self.logs, parts)])

    def on_grid(self, nodes: Sequence[NDArray]) -> NDArray:
        """Its log on a tensor grid of the log rates. The sum over the terms is a matrix product."""
        factors, tops = [], []
        for i, x in enumerate(np.minimum(each, 300) for each in nodes):
            a, b = self.shapes[:, [i]], self.rates[:, [i]]
            logs = self.power[:, [i]] * x - self.exposure[:, [i]] * np.exp(x)
            logs += log_gamma_integral(a.min(), b.min()) - log_gamma_integral(a, b)
            tops.append(logs.max(axis=0))
            factors.append(np.exp(logs - tops[-1]))
        halves = factors[: len(nodes) // 2], factors[len(nodes) // 2 :]
        widest, total = max(math.prod(f.shape[1] for f in half) for half in halves), 0.0
        for at in np.array_split(np.arange(len(self)), 1 + len(self) * widest // _VALUES_AT_ONCE):
            left, right = (
                reduce(_outer, (f[at] for f in h), np.ones((len(at), 1))) for h in halves
            )
            total = total + (left.T * self.weights[at]) @ right
        scale = reduce(np.add.outer, tops)
        return scale + np.log(np.maximum(total, 1e-300)).reshape(scale.shape)


def _outer(first: NDArray, second: NDArray) -> NDArray:
    return (first[:, :, None] * second[:, None]).reshape(
        len(first), first.shape[1] * second.shape[1]
    )


def as_dataset(names: Sequence[str], weights: NDArray, shapes: NDArray, rates: NDArray) -> Any:
    """A mixture as users see it, the heaviest terms first."""
    order, dims = np.argsort(-abs(weights), kind="stable"), ("term", "rate_name")
    arrays = {"weights": weights[order], "shapes": shapes[order], "rates": rates[order]}
    return xr.Dataset(
        {name: (dims[: values.ndim], values) for name, values in arrays.items()},
        {"rate_name": list(names)},
        {"cancellation": float(abs(weights).sum())},
    )


@problem_behind.register
def _as_prior(prior: xr.Dataset) -> Problem:
    names, weights, shapes, rates = _checked(prior)
    least = shapes.min(axis=0), rates.min(axis=0)
    gammas = {name: GammaPrior(a, b) for name, a, b in zip(names, *least, strict=True)}
    joint, added = JointPrior(names, as_families("exponential", names), gammas), []
    power, exposure = shapes - least[0], rates - least[1]
    if len(at := np.flatnonzero((power + exposure).any(axis=0))):
        sizes = (log_gamma_integral(*least) - log_gamma_integral(shapes, rates)).sum(axis=1)
        columns = np.log(abs(weights)) + sizes, power[:, at], exposure[:, at], 0 * weights
        given: dict = {"weights": weights, "shapes": shapes[:, at], "rates": rates[:, at]}
        added.append(_a_density(GammaTerms(tuple(names[i] for i in at), *columns, **given)))
    start = f"a mixture of {len(weights):,} gamma terms"
    return Problem(None, joint, opinions=tuple(added), start=start)


def _checked(prior: xr.Dataset) -> tuple[tuple[str, ...], NDArray, NDArray, NDArray]:
    """The names, and the terms that have any weight. The weights leave with a sum of 1."""
    dims, keys = ("term", "rate_name"), ("weights", "shapes", "rates")
    fits = set(keys) <= set(prior) and "rate_name" in prior.indexes
    if not fits or prior["weights"].dims != dims[:1] or set(prior[list(keys)].dims) != set(dims):
        raise InputError(
            "a Dataset is a prior only as a gamma mixture, such as a posterior's .terms(): give "
            "'weights' over 'term', and 'shapes' and 'rates' over 'term' and a labelled "
            "'rate_name'. Draws cannot be a prior: pass the reference posterior from the same "
            "function in exact."
        )
    if not prior.indexes["rate_name"].is_unique:
        raise InputError("prior: the mixture names a rate twice: give each one column.")
    full = xr.broadcast(prior[list(keys)], exclude=())[0].transpose(*dims)
    shapes, rates = (parameters.numbers(full[k].values, k, positive=True) for k in keys[1:])
    weights = prior["weights"].values
    if weights.dtype.kind not in "iuf" or not np.isfinite(weights).all():
        raise InputError("prior: the mixture's weights must be finite numbers.")
    total, size = math.fsum(weights), math.fsum(abs(weights))
    if not size or total < -size / _MOST_CANCELLATION:
        raise InputError(f"prior: the mixture's weights must add up to 1, not {total:g}.")
    if size > _MOST_CANCELLATION * total:
        raise InputError(
            f"prior: the mixture's weights cancel to less than one part in "
            f"{_MOST_CANCELLATION:,.0f}, so that doubles do not determine it. Pass the posterior "
            f"itself, which keeps all its digits."
        )
    lifted, kept = weights + _LIFT * abs(weights) * (size > total), weights != 0
    names = tuple(prior.indexes["rate_name"])
    return names, lifted[kept] / math.fsum(lifted), shapes[kept], rates[kept]


def _a_density(terms: GammaTerms) -> GammaTerms:
    """Look for a negative density where the negative terms lie, and out in their tails."""
    if len(negative := np.flatnonzero(terms.weights < 0)):
        rng = np.random.default_rng(0)
        at = rng.choice(negative, 1000)
        points = log_gamma_draws(terms.shapes[at], rng) - np.log(terms.rates[at])
        points += rng.choice([0, 0, 0, -15, -3, 2], points.shape)
        for some in np.array_split(points, 1 + len(points) * len(terms) // _VALUES_AT_ONCE):
            logs = terms.logs(some)
            sizes = np.exp(logs - logs.max(axis=1, keepdims=True))
            if (wrong := sizes @ np.sign(terms.weights) < -1e-9 * sizes.sum(axis=1)).any():
                where = zip(terms.names, np.exp(some[wrong][0]), strict=True)
                raise InputError(
                    f"prior: the mixture is no density, since it is negative at "
                    f"{listing([f'{name} = {x:.3g}' for name, x in where])}. Check the signs, and "
                    f"give every term with all its digits."
                )
    return terms
