"""The prior side of a model: rates and Weibull shapes."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pytensor.tensor.random.basic import GammaRV

from shockbayes.errors import InputError, unknown
from shockbayes.exact.updating import Knowledge
from shockbayes.likelihoods.autopsy import records_logp
from shockbayes.priors import GammaPrior, by_name

ShapePrior = GammaPrior | Mapping[str, GammaPrior] | None

DEFAULT_SHAPE_PRIOR = GammaPrior(4, 3)

_log = logging.getLogger("shockbayes")


class _GammaRV(GammaRV):
    """A type of its own, so that PyMC finds the density below."""


class _Gamma(pm.Gamma):
    """`pm.Gamma`, with a density that holds where the value underflows but its log does not.

    PyMC 5 gives such values no density, which cuts off half of a ``Gamma(0.001, 0.001)``.
    """

    rv_op = _GammaRV()

    def logp(value: Any, alpha: Any, scale: Any) -> Any:
        density = (alpha - 1) * pt.log(value) - value / scale
        density -= pt.gammaln(alpha) + alpha * pt.log(scale)
        return check_parameters(pt.switch(value < 0, -np.inf, density), alpha > 0, scale > 0)


def shock_rates(knowledge: Knowledge) -> pt.TensorVariable:
    """The variable ``rate``. Earlier batches come back as potentials that LOO leaves out."""
    names = list(knowledge.gammas)
    rate = _gammas("rate", knowledge.gammas.values())
    for number, batch in enumerate(knowledge.batches, 1):
        order = [names.index(name) for name in batch.system.rate_names]
        theirs = pt.exp(pt.log(rate)[order])  # index the logs, which do not underflow
        pm.Potential(f"earlier_batch_{number}", records_logp(batch, theirs, in_prior=True))
    return rate


def weibull_shapes(family: str, prior: ShapePrior, names: Sequence[str]) -> Any:
    """The variable ``weibull_shape``, or None for exponential shocks."""
    if family not in ("exponential", "weibull"):
        raise InputError(unknown("family", family, ["exponential", "weibull"]))
    if family == "exponential":
        if prior is not None:
            raise InputError("exponential shocks have no shape: add family='weibull'.")
        return None
    if prior is None:
        prior = DEFAULT_SHAPE_PRIOR
        _log.warning("No shape_prior was given, so every Weibull shape has %r.", prior)
    return _gammas("weibull_shape", by_name(prior, names, "shape_prior").values())


def _gammas(name: str, priors: Iterable[GammaPrior]) -> Any:
    shape, rate = np.array([(prior.shape, prior.rate) for prior in priors]).T
    return _Gamma(name, alpha=shape, beta=rate, dims="rate_name")
