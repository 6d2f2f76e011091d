"""The families, by the names that users give them."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches

from shockbayes.errors import InputError, listing, raise_errors, unknown_names
from shockbayes.hazards.family import Family
from shockbayes.hazards.symmetric import LogLogistic, LogNormal
from shockbayes.hazards.weibull import Exponential, Weibull

FAMILIES: dict[str, Family] = {
    "exponential": Exponential(),
    "weibull": Weibull(),
    "lognormal": LogNormal(),
    "loglogistic": LogLogistic(),
}

FamilyLike = str | Mapping[str, str] | Sequence[str]

# Real families that we lack, by a pattern for their names. The first that matches gives the advice.
_UNSUPPORTED = {
    r"[23]|two|three|shifted|threshold": (
        "No family has a threshold: the exponential has one parameter, and the others have two."
    ),
    r"mix": "For several failure modes, put them in series and give each a family.",
    r"inv|generali|exponentiated|modified|trunc|frechet|gompertz|birnbaum|pareto|lomax|burr": "",
    r"^(normal|gauss)": "A Weibull with a shape of 3 to 4 is close to a normal distribution.",
    r"^logistic": "A loglogistic with a large shape is close to a logistic distribution.",
    r"gamma|erlang": "A Weibull's hazard can rise or fall with age, as a gamma's can.",
    r"gumbel|extreme|^[sl]ev$": (
        "If the logarithms of the lives have the smallest extreme value distribution, the lives "
        "themselves are Weibull."
    ),
    r"rayleigh": "A Rayleigh is a Weibull whose shape is known to be 2.",
}


def as_family(name: object) -> Family:
    """The family of this name, in any letter case."""
    if not isinstance(name, str) or name.casefold() not in FAMILIES:
        raise InputError(_why_not(name))
    return FAMILIES[name.casefold()]


def _why_not(name: object) -> str:
    """Tell a misspelt family from another distribution with a similar name."""
    letters, supported = re.sub(r"[\W_]", "", str(name).casefold()), listing(FAMILIES)
    for pattern, advice in _UNSUPPORTED.items():
        if re.search(pattern, letters):
            return f"the family {name!r} is not supported: use one of {supported}. {advice}".strip()
    if nearest := get_close_matches(letters, FAMILIES, n=1):
        return (
            f"unknown family {name!r}: did you mean {nearest[0]!r}? The families are {supported}."
        )
    return f"unknown family {name!r}: use one of {supported}."


def mentioned(family: object) -> list[Family]:
    """The families in a `family` argument."""
    if isinstance(family, Mapping):
        family = family.values()
    if isinstance(family, str) or not isinstance(family, Iterable):
        family = [family]
    return [as_family(name) for name in family]


def as_families(
    family: object, names: Sequence[str], limited: Collection[str] = ()
) -> tuple[Family, ...]:
    """Each rate's family. One that a mapping leaves out is exponential."""
    if isinstance(family, Mapping):
        raise_errors(unknown_names("rate", family, names), "family")
        family = [family.get(name, "exponential") for name in names]
    found = mentioned(family)
    if not isinstance(family, str) and len(found) != len(names):
        raise InputError(
            f"family lists {len(found)} for {len(names)} rates: give a mapping by rate name."
        )
    each = zip(names, found * (len(names) // len(found)), strict=True)
    return tuple(replace(own, limited=True) if name in limited else own for name, own in each)
