"""Priors as the plain values of JSON, for saved results."""

from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any

from shockbayes.hazards.registry import as_families
from shockbayes.hazards.regression import Regression
from shockbayes.priors.beta import BetaPrior
from shockbayes.priors.effects import EffectsPrior
from shockbayes.priors.gamma import JEFFREYS, GammaPrior
from shockbayes.priors.joint import JointPrior, Shares
from shockbayes.priors.lognormal import LogNormalPrior

_KINDS: dict[str, Any] = {"gamma": GammaPrior, "beta": BetaPrior, "lognormal": LogNormalPrior}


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
    for name, kind in _KINDS.items():
        if isinstance(prior, kind):
            return {"family": name} | {key: getattr(prior, key) for key in kind.__match_args__}
    return prior  # a known shape


def _read(content: Any) -> Any:
    if not isinstance(content, dict):
        return float(content)
    given = dict(content)
    return _KINDS[given.pop("family")](**given)


def _tuples(content: dict[str, Any]) -> dict[str, Any]:
    return {key: tuple(x) if isinstance(x, list) else x for key, x in content.items()}
