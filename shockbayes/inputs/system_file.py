"""System files: the structure, shocks, shared rates and priors in TOML."""

from dataclasses import dataclass
from os import PathLike
from typing import Any, Literal

from shockbayes.errors import InputError, raise_faults, unknown, whole_number
from shockbayes.inputs.files import decode, read_bytes
from shockbayes.inputs.toml import parse_toml
from shockbayes.priors import GammaPrior, by_name
from shockbayes.systems import System, from_cuts, from_paths, k_of_n, parallel, series
from shockbayes.systems.load_sharing import pair_rate_names
from shockbayes.systems.structure import Structure
from shockbayes.systems.system import MAX_NODES, wiring

FORMAT = 1
MAX_BYTES = 5_000_000
MAX_DEPTH = 5_000

MODELS = ("autopsy", "marshall-olkin", "freund")

_TABLES = ("structure", "shocks", "shared_rates", "prior")
_KEYS = ("format", "model", "time_unit", *_TABLES)
_GATES: dict[str, Any] = {
    "series": lambda series_of: series(*series_of),
    "parallel": lambda parallel_of: parallel(*parallel_of),
    "k of": lambda k, of: k_of_n(k, *of),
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


def read_system(
    path: str | PathLike[str],
    *,
    encoding: str | None = None,
    max_bytes: int = MAX_BYTES,
    max_depth: int = MAX_DEPTH,
    max_nodes: int = MAX_NODES,
) -> SystemFile:
    """Read a system and its priors from a TOML file. Nothing in it is run as code.

    Parameters
    ----------
    path : path
    encoding : str, optional
        The code page of a file that is in neither Unicode nor Windows-1252.
    max_bytes : int
        The largest file to read.
    max_depth : int
        The most brackets and braces open at once. A nested structure opens two.
    max_nodes : int
        As in `System`.

    Returns
    -------
    object
        With ``.system``; ``.prior``, which the models take as it is; ``.model``, one of
        ``"autopsy"``, ``"marshall-olkin"`` and ``"freund"``; and ``.time_unit``.
    """
    text = decode(read_bytes(path, max_bytes), str(path), encoding)
    content = parse_toml(text, str(path), whole_number(max_depth, "max_depth", 1))
    try:
        return _read(content, max_nodes)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except RecursionError:  # in quoting a wrong value
        raise InputError(f"{path}: has deeply nested lists or tables outside its gates.") from None


def _read(content: dict[str, Any], max_nodes: int) -> SystemFile:
    _refuse_misplaced(content)
    if type(content.get("format")) is not int or content["format"] < FORMAT:
        raise InputError(f"the first line must be: format = {FORMAT}")
    if content["format"] > FORMAT:
        raise InputError(f"format {content['format']} needs a newer shockbayes: upgrade it.")
    raise_faults([unknown("key", key, _KEYS) for key in content if key not in _KEYS])
    if "structure" not in content:
        raise InputError('there is no structure: add [structure] and, say, series = ["A", "B"].')
    if not isinstance(unit := content.get("time_unit"), str | None):
        raise InputError(f'time_unit must be text, such as "hours", not {unit!r}.')
    structure, shocks, shared = (content.get(key) for key in _TABLES[:3])
    system = System(_structure(structure), shocks, shared, max_nodes=max_nodes)

    given = content.get("model", MODELS[0])
    if (model := str(given).casefold().replace("_", "-")) not in MODELS:
        raise InputError(unknown("model", given, MODELS))
    names = pair_rate_names(wiring(system)) if model == "freund" else system.rate_names
    return SystemFile(system, _prior(content.get("prior"), names, model), model, unit)


def _refuse_misplaced(content: dict[str, Any]) -> None:
    """TOML puts a line into the table above it, which surprises those who add one at the end."""
    for name in _TABLES:
        table = content.get(name)
        for key in ("format", "model", "time_unit", "prior"):
            if isinstance(table, dict) and isinstance(table.get(key), str | int):
                raise InputError(f"{key} is inside [{name}]: move it above the first [heading].")


def _structure(top: Any) -> Any:
    """Build the gates from the innermost out, without recursion."""
    holder, tables = [top], []
    places = [(holder, 0)] if isinstance(top, dict) else []
    while places:
        tables.append(place := places.pop())
        for key, parts in place[0][place[1]].items():
            if key != "k" and key in " ".join(_GATES).split() and not isinstance(parts, list):
                raise InputError(
                    f'structure: {key} must be a list, such as ["A", "B"], not {parts!r}.'
                )
            if key in ("series", "parallel", "of"):
                places += [(parts, i) for i, part in enumerate(parts) if isinstance(part, dict)]
                if any(isinstance(part, list) for part in parts):
                    raise InputError(
                        f"structure: {key} holds a bare list: say how its parts combine, as in "
                        f'{{ parallel = ["A", "B"] }}.'
                    )
    for parts, i in reversed(tables):
        parts[i] = _build(parts[i], _GATES, "structure")
    return holder[0] if isinstance(holder[0], str | Structure) else _build(top, _GATES, "structure")


def _prior(given: Any, names: tuple[str, ...], model: str) -> Any:
    if given is None:
        return None
    jeffreys = isinstance(given, str) and given.casefold() == "jeffreys"
    alone = isinstance(given, dict) and any(
        name not in names and name.removesuffix(" alone") in names for name in given
    )
    if (jeffreys or alone) and model != "freund":
        what = '"jeffreys"' if jeffreys else 'a rate "alone"'
        raise InputError(f'prior: {what} is for load sharing: put model = "freund" below format.')
    if jeffreys:
        return "jeffreys"
    if not isinstance(given, dict) or not any(isinstance(v, dict) for v in given.values()):
        return _build(given, _PRIORS, "prior")
    priors, faults = {}, []
    for name, table in given.items():
        try:
            priors[name] = _build(table, _PRIORS, f"prior {name!r}")
        except InputError as error:
            faults.append(str(error))
    raise_faults(faults)
    return by_name(priors, names)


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
