"""A gamma variable that samples well for any shape and time unit."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray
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
        options["default_transform"] = _StretchedLog(
            np.minimum(shape, 1), -np.log(rate + time.sum())
        )
    return pm.CustomDist(name, *parameters, dist=_dist, logp=_logp, class_name="Gamma", **options)


def _jeffreys(value: Any, shape: Any, rate: Any, start: Any) -> Any:
    return pt.switch(value < 0, -np.inf, -pt.log(value))


def _dist(shape: Any, rate: Any, start: Any, size: Any) -> Any:
    return pm.Gamma.dist(shape, rate, size=size)


def _logp(value: Any, shape: Any, rate: Any, start: Any) -> Any:
    # PyMC 5 gives no density to a value that underflows, which is half of a Gamma(0.001, 0.001).
    density = (shape - 1) * pt.log(value) - rate * value + shape * pt.log(rate) - pt.gammaln(shape)
    return pt.switch(value < 0, -np.inf, density)


def _start(variable: Any, size: Any, shape: Any, rate: Any, start: Any) -> Any:
    return start


class _StretchedLog(Transform):
    """The log above `knee`; below it, one unit spans ``1 / slope`` units of log.

    On the log scale a shape far below 1 has a tail of length ``1 / shape`` that ends in a cliff
    of width 1, and no step size suits both. With ``slope = shape`` the tail has length 1 too.
    """

    name = "stretched_log"

    def __init__(self, slope: NDArray, knee: NDArray) -> None:
        self.slope, self.knee = swappable(slope), swappable(knee)

    def forward(self, value: Any, *inputs: Any) -> Any:
        depth = self.slope * pt.softplus(self.knee - pt.log(value))
        return pt.log(self.slope) - depth - pt.log1mexp(-depth)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return pt.exp(self._log(value))

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        log_slope = pt.log(self.slope)
        bend = pt.softplus(value - log_slope) + log_slope + pt.log1mexp(-self._depth(value))
        return self._log(value) - bend

    def _depth(self, value: Any) -> Any:
        return pt.softplus(pt.log(self.slope) - value) / self.slope

    def _log(self, value: Any) -> Any:
        return self.knee - self._depth(value) - pt.log1mexp(-self._depth(value))
