"""A density's modes, by climbing from many scattered points."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from shockbayes.inference.density import Density

_CLIMBS, _MORE_A_MODE, _MOST_CLIMBS, _NEAR_STARTS = 12, 8, 160, 4
_SCATTER = 2.0  # our sampling scales give every prior tail a length of about 1
_LEAST_MASS = 1e-5  # a twenty-fifth of a draw in a default fit
_SHALLOW = 1.0  # a dip in the log density that NUTS hardly notices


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
