"""What is known before a batch of records: gamma priors, and the batches that came earlier."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from numpy.typing import NDArray

from shockbayes.errors import InputError, check_names
from shockbayes.inputs.autopsy import Autopsies
from shockbayes.priors import GammaPrior, by_name

_log = logging.getLogger("shockbayes")


@dataclass(frozen=True)
class Knowledge:
    """Independent gamma priors, updated by `batches` whose joint log evidence is known.

    A posterior passes this on rather than its mixture, whose signed weights cannot be evaluated
    in doubles.
    """

    gammas: dict[str, GammaPrior]
    batches: tuple[Autopsies, ...] = ()
    log_evidence: float = 0.0


@runtime_checkable
class Informed(Protocol):
    """An exact posterior over shock rates."""

    _knowledge: Knowledge


PriorLike = GammaPrior | Mapping[str, GammaPrior] | Informed | None


def resolve_prior(prior: PriorLike, records: Autopsies) -> Knowledge:
    """Check a `prior` argument, or choose the default and say so."""
    names = records.system.rate_names
    if isinstance(prior, Informed):
        earlier = prior._knowledge
        check_names(earlier.gammas, names, "rate", "the posterior given as prior")
        return Knowledge(by_name(earlier.gammas, names), earlier.batches, earlier.log_evidence)
    if prior is None:
        prior = default_prior(records.time)
        _log.warning(
            "No prior was given, so every rate has %r: one failure in the mean time of a record.",
            prior,
        )
    return Knowledge(by_name(prior, names))


def default_prior(time: NDArray) -> GammaPrior:
    """A prior worth one record. It follows the time unit, and does not grow with the data."""
    if not len(time):
        raise InputError("there are no records to scale a default prior to: give a prior.")
    return GammaPrior(1, float(time.mean()))
