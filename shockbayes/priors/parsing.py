"""From the priors of a call to one `JointPrior` and back; and priors as JSON."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, fields
from numbers import Real
from typing import Any

from shockbayes.errors import InputError, Option, listing, raise_errors, unknown, unknown_names
from shockbayes.hazards.family import Family
from shockbayes.hazards.registry import as_families
from shockbayes.hazards.regression import Regression
from shockbayes.parameters import positive
from shockbayes.priors.beta import BetaPrior
from shockbayes.priors.gamma import JEFFREYS, GammaPrior
from shockbayes.priors.joint import EffectsPrior, JointPrior, Shares, Single
from shockbayes.priors.lognormal import LogNormalPrior
from shockbayes.priors.shares import Share, SharesPrior, with_shocks
from shockbayes.systems.wiring import Wiring

PriorLike = Any
"""A prior for all rates, a mapping of priors, a result of `exact`, or None for the default."""
ShapePrior = Single | float | Mapping[str, Single | float] | None
Limited = str | Iterable[str] | Mapping[str, BetaPrior | None] | None

_KINDS = "GammaPrior(shape, rate), LogNormalPrior(median, error_factor)"

_STORED_KINDS: dict[str, Any] = {
    "gamma": GammaPrior,
    "beta": BetaPrior,
    "lognormal": LogNormalPrior,
}


def rate_priors(
    prior: Any, names: Sequence[str], system: Wiring | None
) -> tuple[dict[str, Single], list[Shares]]:
    """The priors that were given, which may leave some rates without."""
    if isinstance(prior := {} if prior is None else prior, Single):
        return dict.fromkeys(names, prior), []
    if isinstance(prior, SharesPrior):
        groups = system.groups if system else {}
        if isinstance(prior.weights, Mapping):
            return {}, [_by_rate(prior, prior.weights, names, system)]
        if len(groups) != 1:
            raise InputError(
                "listed weights are for a common-cause group: give the prior under the group's "
                "name, as in {'pump': SharesPrior(...)}, or give the weights by rate name."
            )
        prior = dict.fromkeys(groups, prior)
    if not isinstance(prior, Mapping):
        raise InputError(
            f"prior must be a {_KINDS}, a SharesPrior(total, weights) or a mapping of them by rate "
            f"name, not {type(prior).__name__}."
        )
    singles, shares, members = {}, [], dict[SharesPrior, list[str]]()
    raise_errors(
        unknown_names(
            "rate", (n for n, p in prior.items() if not isinstance(p, SharesPrior)), names
        ),
        "prior",
    )
    for name, value in prior.items():
        if isinstance(value, Share):
            members.setdefault(value.joint, []).append(name)
        elif isinstance(value, Single):
            singles[name] = value
        elif isinstance(value, SharesPrior):
            shares.append(_by_group(name, value, system))
        else:
            raise InputError(f"prior: {name!r} needs a {_KINDS}, not {value!r}.")
    for joint, own in members.items():
        weights: Any = joint.weights
        if strays := [name for name in own if name not in weights]:
            raise InputError(f"prior: {listing(strays)} have another rate's share: give a prior.")
        shares.append(_by_rate(joint, {name: weights[name] for name in own}, names, system))
    covered = [*singles, *(name for part in shares for name in part.names)]
    if len(set(covered)) < len(covered):
        twice = [name for name in names if covered.count(name) > 1]
        raise InputError(f"prior: {listing(twice)} have their group's prior too: remove one.")
    return {name: singles[name] for name in names if name in singles}, shares


def _by_rate(
    prior: SharesPrior, weights: Mapping[str, float], names: Sequence[str], system: Wiring | None
) -> Shares:
    raise_errors(unknown_names("rate", weights, names), "weights")
    own = tuple(name for name in names if name in weights)
    shocks = tuple(len(system.shocks_at(name)) if system else 1 for name in own)
    return Shares(own, tuple(weights[name] for name in own), shocks, prior.total, prior.at)


def _by_group(name: str, prior: SharesPrior, system: Wiring | None) -> Shares:
    if not system or not system.groups:
        raise InputError(
            f"prior: {name!r} is no common-cause group. Add one by with_common_cause, or give the "
            f"SharesPrior itself as the prior, with weights by rate name."
        )
    if name not in system.groups:
        raise InputError(f"prior: {unknown('group', name, system.groups)}")
    size, rates = system.groups[name]
    own, weights = tuple(rates[k] for k in sorted(rates)), prior.weights
    if isinstance(weights, Mapping):
        weights = [weights[n] for n in own] if weights.keys() == set(own) else []
    if len(weights) != len(own):
        raise InputError(f"prior: {name!r} needs {len(own)} weights, for {listing(own)}.")
    shocks = tuple(math.comb(size, k) for k in sorted(rates))
    return Shares(own, tuple(weights), shocks, prior.total, prior.at, name)


def shape_priors(
    prior: Any, names: Sequence[str], families: Sequence[Family]
) -> dict[str, Single | float]:
    """The shapes' priors or known values that were given, which may leave some without."""
    shaped = [name for name, family in zip(names, families, strict=True) if family.has_shape]
    if prior is None:
        return {}
    if not shaped:
        raise InputError("exponential shocks have no shape: add ", Option("family", "weibull"), ".")
    given = prior if isinstance(prior, Mapping) else dict.fromkeys(shaped, prior)
    raise_errors(unknown_names("rate", given, names), "shape_prior")
    if plain := [name for name in given if name not in shaped]:
        raise InputError(f"shape_prior: {listing(plain)} are exponential: give them a family.")
    for value in given.values():
        if not isinstance(value, Single | Real):
            raise InputError(
                f"shape_prior must be a {_KINDS}, a known number or a mapping of them by rate "
                f"name, not {value!r}."
            )
    return {
        name: value if isinstance(value, Single) else positive(value, "value", "known shape")
        for name in shaped
        if (value := given.get(name)) is not None
    }


def fraction_priors(limited: Any, names: Sequence[str]) -> dict[str, BetaPrior | None]:
    """The limited rates, each with the prior of its fraction if one was given."""
    given = {} if limited is None else [limited] if isinstance(limited, str) else limited
    own = list(given) if isinstance(given, Iterable) else [given]
    if not all(isinstance(name, str) for name in own):
        raise InputError(
            "limited must name the rates that threaten only some units, as in ",
            Option("limited", [names[0]]),
            f", not {limited!r}.",
        )
    raise_errors(unknown_names("rate", own, names), "limited")
    priors = given if isinstance(given, Mapping) else dict.fromkeys(own)
    for name, prior in priors.items():
        if not isinstance(prior, BetaPrior | None):
            raise InputError(
                f"limited: {name!r} needs a BetaPrior(passed, failed), whose failed side is the "
                f"fraction threatened, not {prior!r}."
            )
    return {name: priors[name] for name in names if name in priors}


class PriorsByName(dict[str, Any]):
    """Priors by rate name and by group. The names of a group's rates answer too."""

    def __init__(self, given: Mapping[str, Any], in_groups: Mapping[str, Share]) -> None:
        super().__init__(given)
        self._in_groups = dict(in_groups)

    def __missing__(self, name: str) -> Share:
        return self._in_groups[name]


def as_argument(prior: JointPrior) -> PriorsByName | SharesPrior:
    """The `prior` argument that gives these rate priors again, defaults included."""
    given: dict[str, Any] = dict(prior.singles)
    in_groups: dict[str, Share] = {}
    for part in prior.shares:
        weights, shocks = (
            dict(zip(part.names, x, strict=True)) for x in (part.weights, part.shocks)
        )
        joint = with_shocks(SharesPrior(part.total, weights, at=part.at), shocks)
        if len(part.names) == len(prior.names) and not prior.default_rates and not part.group:
            return joint
        (in_groups if part.group else given).update({name: joint[name] for name in part.names})
        if part.group:
            given[part.group] = SharesPrior(part.total, part.weights, at=part.at)
    return PriorsByName({n: given[n] for n in prior.names if n in given} | given, in_groups)


def write_priors(priors: Mapping[str, Any] | str | None) -> Any:
    """Independent priors by name. Words and None stay as they are."""
    if not isinstance(priors, Mapping):
        return priors
    return "jeffreys" if JEFFREYS in priors.values() else {n: _write(p) for n, p in priors.items()}


def read_priors(content: Any) -> Any:
    """The inverse of `write_priors`."""
    return {name: _read(p) for name, p in content.items()} if isinstance(content, dict) else content


def write_joint(prior: JointPrior) -> dict[str, Any]:
    """All of a proper prior."""
    given = {field.name: getattr(prior, field.name) for field in fields(prior)}
    if effects := given.pop("effects"):
        given["effects"] = asdict(effects) | {"spread": _write(effects.spread)}
    return given | {
        "families": [family.name for family in prior.families],
        "singles": write_priors(prior.singles),
        "shares": [vars(part) | {"total": _write(part.total)} for part in prior.shares],
        "shapes": write_priors(prior.shapes),
        "fractions": write_priors(prior.fractions),
    }


def read_joint(content: dict[str, Any]) -> JointPrior:
    """The inverse of `write_joint`."""
    given = _tuples(content)
    given["fractions"] = read_priors(given.get("fractions", {}))
    given["families"] = as_families(given["families"], given["names"], given["fractions"])
    given["singles"], given["shapes"] = read_priors(given["singles"]), read_priors(given["shapes"])
    parts = (_tuples(part) | {"total": _read(part["total"])} for part in given["shares"])
    given["shares"] = tuple(Shares(**part) for part in parts)
    if effects := given.get("effects"):
        regression = Regression.read(effects["regression"])
        given["effects"] = EffectsPrior(regression, effects["width"], _read(effects["spread"]))
    return JointPrior(**given)


def _write(prior: Any) -> Any:
    for name, kind in _STORED_KINDS.items():
        if isinstance(prior, kind):
            return {"family": name} | {key: getattr(prior, key) for key in kind.__match_args__}
    return prior  # a known shape


def _read(content: Any) -> Any:
    if not isinstance(content, dict):
        return float(content)
    given = dict(content)
    return _STORED_KINDS[given.pop("family")](**given)


def _tuples(content: dict[str, Any]) -> dict[str, Any]:
    return {key: tuple(x) if isinstance(x, list) else x for key, x in content.items()}
