"""A Beta variable that samples well however near to 1 it lies."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray
from pytensor.tensor.random.op import RandomVariable

from shockbayes.likelihoods.swappable import swappable
from shockbayes.models.gamma import StretchedLog, sampled_with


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
