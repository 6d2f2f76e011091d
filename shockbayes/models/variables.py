"""The prior side of a model: rates and Weibull shapes."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray

from shockbayes.errors import InputError, unknown
from shockbayes.evidence.base import Evidence
from shockbayes.exact.updating import Knowledge, resolve_prior
from shockbayes.hazards import Hazards
from shockbayes.likelihoods.expression import records_logp
from shockbayes.likelihoods.swappable import swappable
from shockbayes.models.gamma import gamma_rates
from shockbayes.models.informed import informed_rates
from shockbayes.priors import GammaPrior, by_name, gamma_parameters
from shockbayes.saved import note

ShapePrior = GammaPrior | Mapping[str, GammaPrior] | None

DEFAULT_SHAPE_PRIOR = GammaPrior(4, 3)

_log = logging.getLogger("shockbayes")


def rates(
    prior: Any,
    tables: Sequence[Evidence],
    bench: Sequence[Evidence] = (),
    *,
    jeffreys: bool = False,
) -> pt.TensorVariable:
    """The variable ``rate``. Earlier batches and bench tests are potentials that LOO leaves out."""
    knowledge = resolve_prior(prior, tables, jeffreys=jeffreys)
    return known_rates(knowledge, np.concatenate([batch.ages for batch in tables]), bench, prior)


def known_rates(
    knowledge: Knowledge, ages: NDArray, bench: Sequence[Evidence] = (), source: Any = None
) -> pt.TensorVariable:
    """The same from a checked prior, for data of these ages. `source` is the prior as given."""
    names = list(knowledge.gammas)
    note(prior=_in_words(knowledge, source) or knowledge.gammas)
    ages = np.concatenate([ages, *(batch.ages for batch in (*knowledge.batches, *bench))])
    if knowledge.opinions:
        rate = informed_rates(knowledge, ages, source)
    else:
        rate = gamma_rates("rate", *gamma_parameters(knowledge.gammas), ages)
    known = {f"earlier_batch_{i}": batch for i, batch in enumerate(knowledge.batches, 1)}
    known |= dict(zip(["bench_tests"], bench, strict=False))
    for name, batch in known.items():
        order = [names.index(name) for name in batch.rate_names]
        theirs = pt.exp(pt.log(rate)[order])  # index the logs, which do not underflow
        pm.Potential(name, records_logp(batch, Hazards(theirs), summed=True, in_prior=True))
    return rate


def weibull_shapes(
    family: str, prior: ShapePrior, names: Sequence[str], bench: Sequence[Evidence]
) -> Any:
    """The variable ``weibull_shape``, or None for exponential shocks."""
    if family not in ("exponential", "weibull"):
        raise InputError(unknown("family", family, ["exponential", "weibull"]))
    if family == "exponential":
        if prior is not None:
            raise InputError("exponential shocks have no shape: add family='weibull'.")
        return None
    if bench:
        raise InputError(
            "counts and a total time do not determine a Weibull likelihood: give each tested "
            "component's time as a row of a lifetime table."
        )
    if prior is None:
        prior = DEFAULT_SHAPE_PRIOR
        _log.warning("No shape_prior was given, so every Weibull shape has %r.", prior)
    note(shape_prior=(priors := by_name(prior, names, "shape_prior")))
    return pm.Gamma("weibull_shape", *map(swappable, gamma_parameters(priors)), dims="rate_name")


def _in_words(knowledge: Knowledge, source: Any) -> str | None:
    """A prior that is more than its gammas."""
    data = [f"{sum(map(len, knowledge.batches)):,} earlier records"] * bool(knowledge.batches)
    data += ["expert opinion"] * bool(knowledge.opinions)
    return f"{knowledge.gammas}, updated by {' and '.join(data)}:\n{source!r}" if data else None
