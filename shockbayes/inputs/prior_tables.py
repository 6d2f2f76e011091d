"""The priors in a system file."""

from collections.abc import Callable, Sequence
from typing import Any

from shockbayes.errors import InputError, raise_errors
from shockbayes.inputs.toml import build
from shockbayes.priors import BetaPrior, GammaPrior, LogNormalPrior, SharesPrior
from shockbayes.systems.load_sharing import SHARING, alone


def _shares(total: Any, weights: Any, at: Any = None) -> SharesPrior:
    return SharesPrior(build(total, _SINGLE, "total"), weights, at=at)


_SINGLE: dict[str, Any] = {
    "shape rate": GammaPrior,
    "mean error_factor": GammaPrior.from_mean,
    "lower upper": GammaPrior.from_quantiles,
    "lower upper probabilities": GammaPrior.from_quantiles,
    "median error_factor": LogNormalPrior,
}
_ANY = _SINGLE | {"total weights": _shares, "total weights at": _shares}


def rate_prior(given: Any, names: Sequence[str], model: str) -> Any:
    """The table ``prior``, as the argument of that name."""
    jeffreys = isinstance(given, str) and given.casefold() == "jeffreys"
    loaded = isinstance(given, dict) and given.keys() & (set(map(alone, names)) - set(names))
    if (jeffreys and model not in SHARING) or (loaded and model != "freund"):
        what = '"jeffreys"' if jeffreys else 'a rate "alone"'
        remedy = 'put model = "freund" below format' + ', or "load-sharing"' * jeffreys
        raise InputError(f"prior: {what} is for load sharing: {remedy}.")
    if given is None or jeffreys:
        return given and "jeffreys"
    by_name = isinstance(given, dict) and any(isinstance(v, dict) for v in given.values())
    if not by_name or "weights" in given.keys() - set(names):
        return build(given, _ANY, "prior")
    return _each(given, lambda name, table: build(table, _ANY, f"prior {name!r}"))


def shape_prior(given: Any, names: Sequence[str]) -> Any:
    """The table ``shape_prior``, as the argument of that name."""

    def one(what: str, value: Any) -> Any:
        return value if type(value) in (int, float) else build(value, _SINGLE, what)

    keys = set(" ".join(_SINGLE).split()) - set(names)
    if isinstance(given, dict) and keys.isdisjoint(given):
        return _each(given, lambda name, value: one(f"shape_prior {name!r}", value))
    return None if given is None else one("shape_prior", given)


def limited(given: Any) -> Any:
    """The list or table ``limited``, as the argument of that name."""
    if not isinstance(given, dict):
        return given
    forms = {"passed failed": BetaPrior}
    return _each(given, lambda n, x: None if x is True else build(x, forms, f"limited {n!r}"))


def _each(tables: dict[str, Any], read: Callable[[str, Any], Any]) -> dict[str, Any]:
    priors, errors = {}, []
    for name, table in tables.items():
        try:
            priors[name] = read(name, table)
        except InputError as error:
            errors.append(str(error))
    raise_errors(errors)
    return priors
