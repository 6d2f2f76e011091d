"""Finding a density's modes, and fitting a map to each from a short pilot run of NUTS."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize, nnls
from scipy.special import logsumexp, ndtri

from shockbayes.inference.density import Density
from shockbayes.inference.reparameterisation import Map, log_terms, sides, warped

_CLIMBS, _MORE_A_MODE, _MOST_CLIMBS, _NEAR_STARTS = 12, 8, 160, 4
_SCATTER = 2.0  # our sampling scales give every prior tail a length of about 1
_LEAST_MASS = 1e-5  # a twenty-fifth of a draw in a default fit
_SHALLOW = 1.0  # a dip in the log density that NUTS hardly notices

_RUNS = (2, 20, 60), (2, 15, 150)  # chains, tuning steps and draws
_LEAST_SLOPE = 0.15  # of a margin in its tails, in standard deviations: no map may end short
_LEAST_PRODUCT = 0.1  # of the variances of a coordinate and its gradient, which is truly 1 or more
_SCORES = np.linspace(-8, 8, 161)


@dataclass(frozen=True)
class Mode:
    """A peak, and the Gaussian with its curvature."""

    point: NDArray
    logp: float
    root: NDArray
    """The lower root of the covariance."""
    whitening: NDArray

    @property
    def log_mass(self) -> float:
        """Laplace's approximation, up to a constant that all modes share."""
        return self.logp + float(np.log(self.root.diagonal()).sum())


class _Known(Exception):
    """A climb has come to a peak that was found before."""


def find_modes(
    density: Density, start: Callable[[int], NDArray], rng: np.random.Generator
) -> list[Mode]:
    """Those that a valley parts and that may hold a draw, heaviest first. There may be none."""
    found: list[Mode] = []

    def downhill(point: NDArray) -> tuple[float, NDArray]:
        logp, gradient = density(point)
        for mode in found:
            if (
                abs(mode.logp - logp) < 2
                and np.linalg.norm(mode.whitening @ (point - mode.point)) < 1
            ):
                raise _Known
        return (-logp, -gradient) if logp > -1e30 else (1e30, 0 * gradient)

    near = [start(int(seed)) for seed in rng.integers(2**32, size=_NEAR_STARTS)]
    options = {"ftol": 1e-13, "gtol": 1e-3, "maxfun": 200 + 10 * density.size}
    kept: list[Mode] = []
    for climb in range(_MOST_CLIMBS):
        if climb >= _CLIMBS + _MORE_A_MODE * len(kept):
            break
        point = near[climb] if climb < len(near) else rng.normal(np.mean(near, axis=0), _SCATTER)
        with suppress(_Known, np.linalg.LinAlgError), np.errstate(all="ignore"):
            top = minimize(downhill, point, jac=True, method="L-BFGS-B", options=options).x
            found.append(_mode_at(density, top))
            kept = _apart(density, [*kept, found[-1]])
    return kept


def _apart(density: Density, modes: list[Mode]) -> list[Mode]:
    """Without the faint, and those joined to a heavier one. Only the last is new."""
    new, kept = modes[-1], list[Mode]()
    for mode in sorted(modes, key=lambda mode: -mode.log_mass):
        others = [other for other in kept if mode is new or other is new]
        faint = kept and mode.log_mass < kept[0].log_mass + np.log(_LEAST_MASS)
        if not faint and not any(_joined(density, mode, other) for other in others):
            kept.append(mode)
    return kept


def _mode_at(density: Density, point: NDArray) -> Mode:
    """Raises `LinAlgError` unless this is a peak."""
    logp, gradient = density(point)
    steps = 1e-6 * (1 + abs(point))
    logs, beside = density.at(point + np.diag(steps))
    curvature = (gradient - beside) / steps[:, None]
    root = np.linalg.cholesky(np.linalg.inv((curvature + curvature.T) / 2))
    if not (np.isfinite([logp, *logs]).all() and np.linalg.norm(gradient @ root) < 0.5):
        raise np.linalg.LinAlgError("the climb stopped short")
    return Mode(point, logp, root, np.linalg.inv(root))


def _joined(density: Density, first: Mode, second: Mode) -> bool:
    line = np.linspace(first.point, second.point, 13)[1:-1]
    return bool(density.at(line)[0].min() > min(first.logp, second.logp) - _SHALLOW)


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
