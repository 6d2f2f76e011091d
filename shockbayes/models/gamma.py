"""A gamma variable that samples well for any shape and time unit."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike, NDArray
from pymc.logprob.transforms import Transform

from shockbayes.likelihoods.swappable import swappable


def gamma_rates(name: str, shape: NDArray, rate: NDArray, time: NDArray) -> pt.TensorVariable:
    """Rates over ``rate_name`` with ``Gamma(shape, rate)`` priors, for records at these times.

    The distribution is `pm.Gamma`'s, or ``1 / rate`` for shapes of zero. The times only tell the
    sampler where to start, and where the posterior of a rate without events falls away.
    """
    start = (shape + 1) / (rate + (time.mean() if len(time) else 0))
    parameters = [swappable(np.asarray(values, float)) for values in (shape, rate, start)]
    options = {"support_point": _start, "dims": "rate_name"}
    options["default_transform"] = pm.distributions.transforms.log
    if not shape.any():
        improper = pm.CustomDist(
            name, *parameters, logp=_jeffreys, class_name="Jeffreys", **options
        )
        improper.tag.improper = True
        return improper
    if shape.min() < 1:
        options["default_transform"] = _StretchedGamma()
    knee = swappable(-np.log(rate + time.sum()))
    return pm.CustomDist(
        name, *parameters, knee, dist=_dist, logp=_logp, class_name="Gamma", **options
    )


def _jeffreys(value: Any, shape: Any, rate: Any, start: Any) -> Any:
    return pt.switch(value < 0, -np.inf, -pt.log(value))


def _dist(shape: Any, rate: Any, start: Any, knee: Any, size: Any) -> Any:
    return pm.Gamma.dist(shape, rate, size=size)


def _logp(value: Any, shape: Any, rate: Any, start: Any, knee: Any = None) -> Any:
    # PyMC 5 gives no density to a value that underflows, which is half of a Gamma(0.001, 0.001).
    density = (shape - 1) * pt.log(value) - rate * value + shape * pt.log(rate) - pt.gammaln(shape)
    return pt.switch(value < 0, -np.inf, density)


def _start(variable: Any, size: Any, shape: Any, rate: Any, start: Any, knee: Any = None) -> Any:
    return start


class _StretchedLog(Transform):
    """The log above `knee`; below it, one unit spans ``1 / slope`` units of log.

    On the log scale a shape far below 1 has a tail of length ``1 / shape`` that ends in a cliff
    of width 1, and no step size suits both. With ``slope = shape`` the tail has length 1 too.
    """

    name = "stretched_log"

    def __init__(self, slope: ArrayLike = 1, knee: ArrayLike = 0) -> None:
        self._fixed = np.asarray(slope, float), np.asarray(knee, float)

    def forward(self, value: Any, *inputs: Any) -> Any:
        slope, knee = self._parameters(inputs)
        depth = slope * pt.softplus(knee - pt.log(value))
        return pt.log(slope) - depth - pt.log1mexp(-depth)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return pt.exp(self._log(value, inputs)[0])

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        log, depth = self._log(value, inputs)
        log_slope = pt.log(self._parameters(inputs)[0])
        return log - (pt.softplus(value - log_slope) + log_slope + pt.log1mexp(-depth))

    def _log(self, value: Any, inputs: Any) -> tuple[Any, Any]:
        slope, knee = self._parameters(inputs)
        depth = pt.softplus(pt.log(slope) - value) / slope
        return knee - depth - pt.log1mexp(-depth), depth

    def _parameters(self, inputs: Any) -> tuple[Any, Any]:
        return self._fixed


class _StretchedGamma(_StretchedLog):
    """The same with the variable's own parameters, which may be swapped."""

    def _parameters(self, inputs: Any) -> tuple[Any, Any]:
        _, shape, _, _, knee, _ = inputs
        return pt.minimum(shape, 1), knee
