"""Gamma and Beta variables that sample well at any shape, in any unit of time and near 1."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike, NDArray
from pymc.logprob.transforms import Transform
from pymc.pytensorf import floatX
from pytensor.link.numba.dispatch.basic import numba_njit
from pytensor.link.numba.dispatch.random import numba_core_rv_funcify
from pytensor.tensor.random.op import RandomVariable

from shockbayes.likelihoods.graphs import swappable


def gamma_rates(name: str, shape: NDArray, rate: NDArray, time: NDArray) -> pt.TensorVariable:
    """Rates over ``rate_name`` with ``Gamma(shape, rate)`` priors, for records at these times.

    The distribution is `pm.Gamma`'s, or ``1 / rate`` for shapes of zero. The times only tell the
    sampler where to start, and where the posterior of a rate without events falls away.
    """
    start = (shape + 1) / (rate + (time.mean() if len(time) else 0))
    knee = -np.log(rate + time.sum())
    parameters = [swappable(np.asarray(values, float)) for values in (shape, rate, start, knee)]
    transform = _StretchedGamma() if 0 < shape.min() < 1 else pm.distributions.transforms.log
    kind = _Gamma if shape.any() else _Jeffreys
    variable = kind(name, parameters, **sampled_with(transform), dims="rate_name")
    variable.tag.improper = not shape.any()
    return variable


def sampled_with(transform: Transform) -> dict[str, Any]:
    """The options of a variable that has this transform.

    A `StretchedLog` reaches values far too small for single precision, so its variable is a double
    whatever ``floatX`` is. Only the sampler's own value then has that type, as PyMC requires.
    """
    dtype = "float64" if isinstance(transform, StretchedLog) else None
    return {"default_transform": transform, "dtype": dtype}


def gamma_logp(value: Any, shape: Any, rate: Any) -> Any:
    """The gamma's log density, even where `value` underflows: half of a Gamma(0.001, 0.001)."""
    density = (shape - 1) * pt.log(value) - rate * value + shape * pt.log(rate) - pt.gammaln(shape)
    return pt.switch(value < 0, -np.inf, density)


# These are not from pm.CustomDist, whose classes lose their density when they are pickled.
class _GammaRV(RandomVariable):
    name, signature, dtype = "shock_gamma", "(),(),(),()->()", "floatX"
    _print_name = "Gamma", "\\operatorname{Gamma}"

    @classmethod
    def rng_fn(cls, rng: Any, shape: Any, rate: Any, start: Any, knee: Any, size: Any) -> Any:
        return rng.gamma(shape, 1 / rate, size)


@numba_core_rv_funcify.register(_GammaRV)
def _for_numba(op: _GammaRV, node: Any) -> Any:
    return numba_njit(lambda rng, shape, rate, start, knee: rng.gamma(shape, 1 / rate))


class _Gamma(pm.Continuous):
    rv_op = _GammaRV()

    def logp(value: Any, shape: Any, rate: Any, start: Any, knee: Any) -> Any:
        return gamma_logp(value, shape, rate)

    def support_point(rv: Any, size: Any, shape: Any, rate: Any, start: Any, knee: Any) -> Any:
        return start


class _JeffreysRV(RandomVariable):
    name, signature, dtype = "jeffreys", "(),(),(),()->()", "floatX"
    _print_name = "Jeffreys", "\\operatorname{Jeffreys}"

    @classmethod
    def rng_fn(cls, *arguments: Any) -> Any:
        raise NotImplementedError("an improper prior has no draws: use gamma priors.")


class _Jeffreys(pm.Continuous):
    rv_op, support_point = _JeffreysRV(), _Gamma.support_point

    def logp(value: Any, *parameters: Any) -> Any:
        return pt.switch(value < 0, -np.inf, -pt.log(value))


def stretch(log: Any, slope: Any, knee: Any) -> Any:
    """From a log to the scale of `StretchedLog`."""
    depth = slope * pt.softplus(knee - log)
    return pt.log(slope) - depth - pt.log1mexp(-depth)


def unstretch(value: Any, slope: Any, knee: Any) -> tuple[Any, Any]:
    """Back to the log; and the log of that map's slope."""
    log_slope = pt.log(slope)
    depth = pt.softplus(log_slope - value) / slope
    rest = pt.log1mexp(-depth)
    return knee - depth - rest, -(pt.softplus(value - log_slope) + log_slope + rest)


class StretchedLog(Transform):
    """The log above `knee`; below it, one unit spans ``1 / slope`` units of log.

    On the log scale a shape far below 1 has a tail of length ``1 / shape`` that ends in a cliff
    of width 1, and no step size suits both. With ``slope = shape`` the tail has length 1 too.
    """

    name = "stretchedlog"  # PyMC splits a value variable's name at underscores

    def __init__(self, slope: ArrayLike = 1, knee: ArrayLike = 0) -> None:
        self._fixed = np.asarray(slope, float), np.asarray(knee, float)

    def forward(self, value: Any, *inputs: Any) -> Any:
        """From a rate to the sampler's scale."""
        return floatX(stretch(pt.log(value), *self._parameters(inputs)))

    def backward(self, value: Any, *inputs: Any) -> Any:
        """From the sampler's scale to a rate."""
        return pt.exp(unstretch(value, *self._parameters(inputs))[0])

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        """The log of the slope of `backward`."""
        return pt.add(*unstretch(value, *self._parameters(inputs)))

    def _parameters(self, inputs: Any) -> tuple[Any, Any]:
        return self._fixed


class _StretchedGamma(StretchedLog):
    """The same with the variable's own parameters, which may be swapped."""

    def _parameters(self, inputs: Any) -> tuple[Any, Any]:
        *_, shape, _, _, knee = inputs
        return pt.minimum(shape, 1), knee


def beta_hazards(name: str, passed: NDArray, failed: NDArray, tests: int) -> pt.TensorVariable:
    """``-log(q)`` over ``rate_name``, where q is ``Beta(passed, failed)``.

    A double cannot tell q from 1 where much of such a prior lies. The hazard is nearly
    ``Gamma(failed, passed)`` there, and is sampled as `gamma_rates` does. The number of `tests`
    only tells the sampler where the posterior falls away.
    """
    transform = pm.distributions.transforms.log
    if failed.min() < 1:
        transform = StretchedLog(np.minimum(failed, 1), -np.log(passed + tests))
    parameters = [swappable(each) for each in (passed, failed, np.log1p((failed + 1) / passed))]
    return _NegativeLogBeta(name, parameters, **sampled_with(transform), dims="rate_name")


class _NegativeLogBetaRV(RandomVariable):
    name, signature, dtype = "negative_log_beta", "(),(),()->()", "floatX"
    _print_name = "NegativeLogBeta", "\\operatorname{NegativeLogBeta}"

    @classmethod
    def rng_fn(cls, rng: Any, passed: Any, failed: Any, start: Any, size: Any) -> Any:
        """The odds of failing are a ratio of gammas, drawn in logs so that neither underflows."""
        up, down = (
            np.log(rng.gamma(shape + 1, size=size)) - rng.exponential(1 / shape, size)
            for shape in (passed, failed)
        )
        return np.logaddexp(0, down - up)


class _NegativeLogBeta(pm.Continuous):
    rv_op = _NegativeLogBetaRV()

    def logp(value: Any, passed: Any, failed: Any, start: Any) -> Any:
        # The log of 1 - q is split so that a hazard that underflows keeps its density.
        small = pt.maximum(value, 1e-100)
        log_occurred = pt.log(value) + pt.log(-pt.expm1(-small) / small)
        log_beta = pt.gammaln(passed) + pt.gammaln(failed) - pt.gammaln(passed + failed)
        density = (failed - 1) * log_occurred - passed * value - log_beta
        return pt.switch(value < 0, -np.inf, density)

    def support_point(rv: Any, size: Any, passed: Any, failed: Any, start: Any) -> Any:
        return start
