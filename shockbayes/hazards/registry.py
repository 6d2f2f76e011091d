"""The families, by the names that users give them."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

from shockbayes.errors import InputError, raise_faults, unknown, unknown_names
from shockbayes.hazards.exponential import Exponential
from shockbayes.hazards.family import Family
from shockbayes.hazards.loglogistic import LogLogistic
from shockbayes.hazards.lognormal import LogNormal
from shockbayes.hazards.weibull import Weibull

FAMILIES: dict[str, Family] = {
    "exponential": Exponential(),
    "weibull": Weibull(),
    "lognormal": LogNormal(),
    "loglogistic": LogLogistic(),
}

FamilyLike = str | Mapping[str, str] | Sequence[str]


def as_family(name: object) -> Family:
    """The family of this name, in any letter case."""
    if not isinstance(name, str) or name.casefold() not in FAMILIES:
        raise InputError(unknown("family", name, FAMILIES))
    return FAMILIES[name.casefold()]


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
        raise_faults(unknown_names("rate", family, names), "family")
        family = [family.get(name, "exponential") for name in names]
    found = mentioned(family)
    if not isinstance(family, str) and len(found) != len(names):
        raise InputError(
            f"family lists {len(found)} for {len(names)} rates: give a mapping by rate name."
        )
    each = zip(names, found * (len(names) // len(found)), strict=True)
    return tuple(replace(own, limited=True) if name in limited else own for name, own in each)
