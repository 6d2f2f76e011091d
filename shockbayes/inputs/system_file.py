"""System files: the structure, shocks, shared rates and priors in TOML."""

import tomllib
from dataclasses import dataclass
from os import PathLike
from typing import Any, Literal

from shockbayes.errors import InputError, TooLargeError, raise_faults, unknown
from shockbayes.inputs.files import MAX_BYTES, decode, read_bytes
from shockbayes.priors import GammaPrior, by_name
from shockbayes.systems import System, from_cuts, from_paths, k_of_n, parallel, series
from shockbayes.systems.freund import freund_rate_names
from shockbayes.systems.structure import Structure

FORMAT = 1

MODELS = ("autopsy", "marshall-olkin", "freund")

_KEYS = ("format", "model", "time_unit", "structure", "shocks", "shared_rates", "prior")
_GATES: dict[str, Any] = {
    "series": lambda series_of: series(*map(_part, series_of)),
    "parallel": lambda parallel_of: parallel(*map(_part, parallel_of)),
    "k of": lambda k, of: k_of_n(k, *map(_part, of)),
    "paths": from_paths,
    "cuts": from_cuts,
}
_PRIORS: dict[str, Any] = {
    "shape rate": GammaPrior,
    "mean error_factor": GammaPrior.from_mean,
    "lower upper": GammaPrior.from_quantiles,
    "lower upper probabilities": GammaPrior.from_quantiles,
}


@dataclass(frozen=True)
class SystemFile:
    """What a system file holds. `prior` and `time_unit` are None where it gives none."""

    system: System
    prior: GammaPrior | dict[str, GammaPrior] | Literal["jeffreys"] | None
    model: str
    time_unit: str | None


def read_system(path: str | PathLike[str], *, max_bytes: int = MAX_BYTES) -> SystemFile:
    """Read a system and its priors from a TOML file. Nothing in it is run as code.

    Returns
    -------
    object
        With ``.system``, ``.prior``, ``.model`` and ``.time_unit``.
    """
    text = decode(read_bytes(path, max_bytes), str(path))
    try:
        return _read(tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n")))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: is not valid TOML: {error}.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except RecursionError:
        raise TooLargeError(
            f"{path}: is nested too deeply to read: build the System in Python, at any depth."
        ) from None


def _read(content: dict[str, Any]) -> SystemFile:
    if type(content.get("format")) is not int or content["format"] < FORMAT:
        raise InputError(f"the first line must be: format = {FORMAT}")
    if content["format"] > FORMAT:
        raise InputError(f"format {content['format']} needs a newer shockbayes: upgrade it.")
    raise_faults([unknown("key", key, _KEYS) for key in content if key not in _KEYS])
    if "structure" not in content:
        raise InputError('there is no structure: add [structure] and, say, series = ["A", "B"].')
    if not isinstance(unit := content.get("time_unit"), str | None):
        raise InputError(f'time_unit must be text, such as "hours", not {unit!r}.')
    system = System(_part(content["structure"]), content.get("shocks"), content.get("shared_rates"))

    if (model := content.get("model", MODELS[0])) not in MODELS:
        raise InputError(unknown("model", model, MODELS))
    names = freund_rate_names(system) if model == "freund" else system.rate_names

    prior = content.get("prior")
    if isinstance(prior, dict) and any(isinstance(value, dict) for value in prior.values()):
        prior = {name: _build(value, _PRIORS, f"prior {name!r}") for name, value in prior.items()}
        prior = by_name(prior, names)
    elif prior not in (None, "jeffreys"):
        prior = _build(prior, _PRIORS, "prior")
    return SystemFile(system, prior, model, unit)


def _part(part: Any) -> str | Structure:
    if not isinstance(part, dict):
        return part
    for key, value in part.items():
        if key != "k" and key in " ".join(_GATES).split() and not isinstance(value, list):
            raise InputError(f'structure: {key} must be a list, such as ["A", "B"], not {value!r}.')
    return _build(part, _GATES, "structure")


def _build(table: Any, forms: dict[str, Any], what: str) -> Any:
    """Call the form whose keys are exactly those of the table."""
    if isinstance(table, dict):
        known = dict.fromkeys(" ".join(forms).split())
        raise_faults([unknown("key", key, known) for key in table if key not in known], what)
        for keys, build in forms.items():
            if set(keys.split()) == table.keys():
                try:
                    return build(*(table[key] for key in keys.split()))
                except InputError as error:
                    raise InputError(f"{what}: {str(error).removeprefix(what + ': ')}") from None
    choices = "; ".join(keys.replace(" ", " and ") for keys in forms)
    raise InputError(f"{what} must be a table with one of these sets of keys: {choices}.")
