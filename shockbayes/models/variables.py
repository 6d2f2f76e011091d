"""The prior side of a model: rates and Weibull shapes."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray

from shockbayes.errors import InputError, unknown
from shockbayes.exact.updating import Knowledge
from shockbayes.likelihoods.autopsy import records_logp
from shockbayes.models.gamma import gamma_rates
from shockbayes.priors import GammaPrior, by_name

ShapePrior = GammaPrior | Mapping[str, GammaPrior] | None

DEFAULT_SHAPE_PRIOR = GammaPrior(4, 3)

_log = logging.getLogger("shockbayes")


def shock_rates(knowledge: Knowledge, time: NDArray) -> pt.TensorVariable:
    """The variable ``rate``. Earlier batches come back as potentials that LOO leaves out."""
    names = list(knowledge.gammas)
    time = np.concatenate([time, *(batch.time for batch in knowledge.batches)])
    rate = gamma_rates("rate", *_parameters(knowledge.gammas), time)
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
    return pm.Gamma(
        "weibull_shape", *_parameters(by_name(prior, names, "shape_prior")), dims="rate_name"
    )


def _parameters(priors: Mapping[str, GammaPrior]) -> tuple[NDArray, NDArray]:
    return np.array([p.shape for p in priors.values()]), np.array([p.rate for p in priors.values()])
