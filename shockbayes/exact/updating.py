"""A model's arguments, checked: what is known beforehand, and the new data."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from shockbayes.errors import InputError, check_names, listing
from shockbayes.evidence.base import Evidence
from shockbayes.exact.opinions import Opinion
from shockbayes.priors import JEFFREYS, GammaPrior, by_name

_log = logging.getLogger("shockbayes")


@dataclass(frozen=True)
class Knowledge:
    """Independent gamma priors, times `opinions` and `batches` whose joint log evidence is known.

    A posterior passes this on rather than its mixture, whose signed weights cannot be evaluated
    in doubles.
    """

    gammas: dict[str, GammaPrior]
    batches: tuple[Evidence, ...] = ()
    log_evidence: float = 0.0
    opinions: tuple[Opinion, ...] = ()


@runtime_checkable
class Informed(Protocol):
    """An exact posterior over rates."""

    _knowledge: Knowledge


PriorLike = GammaPrior | Mapping[str, GammaPrior] | Informed | None
FreundPrior = PriorLike | Literal["jeffreys"]


def resolve_prior(prior: Any, batches: Sequence[Evidence], *, jeffreys: bool = False) -> Knowledge:
    """Check a `prior` argument for these data, or choose the default and say so."""
    names = batches[0].rate_names
    if isinstance(prior, str) and prior.casefold() == "jeffreys":
        _refuse_improper(batches)
        if not jeffreys:
            raise InputError(
                "prior='jeffreys' is for the Freund model. For shocks, give a GammaPrior, or "
                "leave prior out for a weak one that is scaled to the data."
            )
        prior = JEFFREYS
    elif prior is None:
        prior = default_prior(np.concatenate([batch.ages for batch in batches]))
        _log.warning(
            "No prior was given, so every rate has %r: one failure in the mean time of a record.",
            prior,
        )
    return as_knowledge(prior, names)


def as_knowledge(prior: Any, names: Sequence[str]) -> Knowledge:
    """Check a `prior` argument that has no default."""
    if refusal := getattr(prior, "_not_a_prior", None):
        raise InputError(refusal)
    if isinstance(prior, Informed):
        earlier = prior._knowledge
        check_names(earlier.gammas, names, "rate", "the posterior given as prior")
        return replace(earlier, gammas=by_name(earlier.gammas, names))
    if hasattr(prior, "free_RVs") or hasattr(prior, "posterior"):
        raise InputError(
            "a PyMC model or its draws cannot be a prior. Pass the result of its twin in exact, "
            "such as exact.experts.overlap(...); or add the records to that model itself, with "
            "likelihoods.autopsy_potential."
        )
    return Knowledge(by_name(prior, names))


def default_prior(ages: NDArray) -> GammaPrior:
    """A prior worth one record. It follows the time unit, and does not grow with the data."""
    if not len(ages):
        raise InputError("there are no records to scale a default prior to: give a prior.")
    return GammaPrior(1, float(ages.mean()))


def _refuse_improper(batches: Sequence[Evidence]) -> None:
    """The prior ``1 / rate`` has infinite mass near zero, so the data must rule zero out."""
    circuits = [b.pieces.circuits[i] for b in batches for i in np.unique(b.pieces.which)]

    def possible_without(absent: int, nodes: Sequence[tuple[int, ...]]) -> bool:
        value = [False, True]
        for rate, later, earlier, fatal in nodes:
            value.append(value[later] or (rate != absent and (value[earlier] or value[fatal])))
        return value[-1]

    names = batches[0].rate_names
    if unseen := [
        n for i, n in enumerate(names) if all(possible_without(i, c.nodes) for c in circuits)
    ]:
        raise InputError(
            f"prior='jeffreys' gives an improper posterior here. No failure is known to be due to "
            f"{listing(unseen)}, so the likelihood stays positive as such a rate goes to zero, "
            f"where the prior 1/rate has infinite mass. Give a GammaPrior."
        )
