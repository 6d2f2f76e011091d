"""Fitting a `Map` to each mode, from a short run of NUTS under the modes' Gaussians."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import nnls
from scipy.special import logsumexp, ndtri

from shockbayes.inference.density import Density
from shockbayes.inference.modes import Mode
from shockbayes.inference.warped import Map, log_terms, sides, warped

_RUNS = (2, 20, 60), (2, 15, 150)  # chains, tuning steps and draws
_LEAST_SLOPE = 0.15  # of a margin in its tails, in standard deviations: no map may end short
_LEAST_PRODUCT = 0.1  # of the variances of a coordinate and its gradient, which is truly 1 or more
_SCORES = np.linspace(-8, 8, 161)


def fit_maps(
    density: Density, modes: Sequence[Mode], rng: np.random.Generator, cores: int | None
) -> list[Map]:
    """A map for each mode."""
    maps = [_gaussian(mode, mode.log_mass - modes[0].log_mass) for mode in modes]
    for chains, tune, draws in _RUNS:
        options = {
            "chains": chains,
            "draws": draws,
            "cores": cores,
            "seed": int(rng.integers(2**63)),
        }
        z = warped(density, maps).rough_draws(normal_start(density.size), tune, **options)
        points, logs = log_terms(maps, z)
        values, gradients = map(np.array, zip(*map(density.at, points), strict=True))
        logs = logs + values - logsumexp(logs + values, axis=0)
        maps = [_fitted(*each) for each in zip(maps, points, gradients, logs, strict=True)]
    return maps


def normal_start(size: int) -> Callable[[int], NDArray]:
    """Where a chain on z begins, given its seed."""
    return lambda seed: np.random.default_rng(seed).standard_normal(size)


def _gaussian(mode: Mode, log_mass: float) -> Map:
    sd, zero = np.linalg.norm(mode.root, axis=1), 0 * mode.point
    margins = np.array([mode.point, sd, zero, sd, zero])
    return Map(zero, mode.root / sd[:, None], margins, mode.point, mode.whitening, log_mass)


def _fitted(old: Map, points: NDArray, gradients: NDArray, log_weights: NDArray) -> Map:
    """A better map from weighted points, unless they are too few or have hardly moved."""
    weights = np.exp(log_weights - (log_mass := logsumexp(log_weights)))
    size, centre = 1 / (weights @ weights), weights @ points
    if not size > 30 or min(len(np.unique(column)) for column in points.T) < 30:
        return old
    margins = np.transpose([_margin(column, weights) for column in points.T])
    grid, slopes = (np.einsum("tg,ti->ig", x, margins) for x in sides(_SCORES))
    bends = np.gradient(np.log(slopes), _SCORES, axis=1)
    u, slope, bend = (
        np.transpose([np.interp(*each) for each in zip(points.T, grid, table, strict=True)])
        for table in (_SCORES + 0 * grid, slopes, bends)
    )
    pulls = gradients * slope + bend
    covariance = _covariance(u, pulls, weights, size)
    shift = weights @ u + covariance @ (weights @ pulls)
    whitening = np.linalg.inv(np.linalg.cholesky(_covariance(points, gradients, weights, size)))
    return Map(shift, np.linalg.cholesky(covariance), margins, centre, whitening, float(log_mass))


def _margin(values: NDArray, weights: NDArray) -> NDArray:
    """The coefficients of `sides` that come nearest to the quantiles."""
    order = np.argsort(values)
    values, weights = values[order] - (mean := weights @ values), weights[order]
    terms = sides(ndtri(np.clip(weights.cumsum() - weights / 2, 1e-6, 1 - 1e-6)))[0][1:]
    least = _LEAST_SLOPE * np.sqrt(weights @ values**2) * np.array([1, 0, 1, 0])
    centred, root = terms - (terms @ weights)[:, None], np.sqrt(weights)
    found = least + nnls((centred * root).T, (values - least @ centred) * root)[0]
    return np.append(mean - found @ terms @ weights, found)


def _covariance(points: NDArray, gradients: NDArray, weights: NDArray, size: float) -> NDArray:
    """The geometric mean of the points' covariance and the inverse of the gradients'.

    For a Gaussian their errors cancel, so it needs far fewer points than either does alone.
    Where all the points lie in one exponential tail, the gradient is constant and says nothing of
    the width. Its variance is then raised, so that the points' own variance decides.
    """
    spread, pull = (np.atleast_2d(np.cov(x.T, aweights=weights)) for x in (points, gradients))
    pull = pull + np.diag(np.maximum(_LEAST_PRODUCT / spread.diagonal() - pull.diagonal(), 0))
    scale = (spread.diagonal() / pull.diagonal()) ** 0.25
    units, ridge = np.outer(scale, scale), np.eye(len(scale)) / size
    root = np.linalg.cholesky(spread / units + ridge)
    values, vectors = np.linalg.eigh(root.T @ (pull * units + ridge) @ root)
    return units * ((root @ vectors / np.sqrt(values)) @ (root @ vectors).T)
