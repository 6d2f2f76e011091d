"""The checks that the priors share."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import TypeVar

from shockbayes.errors import InputError, check_names

_Prior = TypeVar("_Prior")


def positive(value: object, what: str, family: str = "gamma") -> float:
    """Require a positive finite number."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(
            f"a {family} prior's {what} must be a positive finite number, not {value!r}."
        )
    return float(value)


def check_error_factor(value: object, family: str) -> None:
    """Require an error factor above 1."""
    if positive(value, "error_factor", family) <= 1:
        raise InputError(
            f"error_factor is the 95th percentile over the median, so it must exceed 1, "
            f"not {value!r}."
        )


def spelt_out(
    prior: object, names: Sequence[str], what: str, kind: type[_Prior], call: str
) -> dict[str, _Prior]:
    """One prior of this `kind` for all rates, or a mapping of them, in the order of `names`."""
    if isinstance(prior, kind):
        return dict.fromkeys(names, prior)
    if not isinstance(prior, Mapping):
        raise InputError(
            f"{what} must be a {call} or a mapping of them by rate name, "
            f"not {type(prior).__name__}."
        )
    check_names(prior, names, "rate", what)
    for name, value in prior.items():
        if not isinstance(value, kind):
            raise InputError(f"{what}: {name!r} needs a {call}, not {value!r}.")
    return {name: prior[name] for name in names}
