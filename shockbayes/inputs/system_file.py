"""System files: the structure, shocks, groups, families and priors in TOML."""

from dataclasses import dataclass, field
from functools import partial
from os import PathLike
from typing import Any

from shockbayes.errors import InputError, raise_errors, unknown, whole_number
from shockbayes.hazards.registry import as_families
from shockbayes.inputs import prior_tables
from shockbayes.inputs.files import decode, read_bytes
from shockbayes.inputs.toml import build, parse_toml
from shockbayes.priors.parsing import fraction_priors, rate_priors, shape_priors
from shockbayes.systems import System, from_cuts, from_paths, k_of_n, parallel, series
from shockbayes.systems.common_cause import MAX_SHOCKS
from shockbayes.systems.load_sharing import SHARING
from shockbayes.systems.structure import Structure
from shockbayes.systems.system import MAX_NODES, wiring

FORMAT = 1
MAX_BYTES = 5_000_000
MAX_DEPTH = 5_000

MODELS = ("autopsy", "marshall-olkin", *SHARING)

_TABLES = ("structure", "shocks", "shared_rates", "common_cause", "prior", "shape_prior", "family")
_KEYS = ("format", "model", "time_unit", *_TABLES, "limited")
_GATES: dict[str, Any] = {
    "series": lambda series_of: series(*series_of),
    "parallel": lambda parallel_of: parallel(*parallel_of),
    "k of": lambda k, of: k_of_n(k, *of),
    "paths": from_paths,
    "cuts": from_cuts,
}


@dataclass(frozen=True)
class SystemFile:
    """What a system file holds. The priors and `time_unit` are None where it gives none."""

    system: System
    prior: Any
    model: str
    time_unit: str | None
    family: str | dict[str, str] = "exponential"
    shape_prior: Any = None
    limited: Any = None
    _names_family: bool = field(default=False, repr=False, compare=False)


def stated_family(file: SystemFile) -> str | dict[str, str] | None:
    """The family that a file names, or None if it is exponential only for want of one."""
    return file.family if file._names_family or file.family != "exponential" else None  # noqa: SLF001


def read_system(
    path: str | PathLike[str],
    *,
    encoding: str | None = None,
    max_bytes: int = MAX_BYTES,
    max_depth: int = MAX_DEPTH,
    max_nodes: int = MAX_NODES,
    max_shocks: int = MAX_SHOCKS,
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
    max_shocks : int
        As in `System.with_common_cause`.

    Returns
    -------
    object
        With ``.system``; ``.prior``, ``.family``, ``.shape_prior`` and ``.limited``, which the
        models take as they are; ``.model``, one of ``"autopsy"``, ``"marshall-olkin"``,
        ``"freund"`` and ``"load-sharing"``; and ``.time_unit``.

    See Also
    --------
    read_open_psa, System

    Examples
    --------
    >>> read_system("examples/pumps.toml").system.rate_names
    ('controller', 'pump', 'flood')
    """
    text = decode(read_bytes(path, max_bytes), str(path), encoding)
    content = parse_toml(text, str(path), whole_number(max_depth, "max_depth", 1))
    try:
        return _read(content, max_nodes, max_shocks)
    except InputError as error:
        raise InputError(f"{path}: ", error) from None
    except RecursionError:  # in quoting a wrong value
        raise InputError(f"{path}: has deeply nested lists or tables outside its gates.") from None


def _read(content: dict[str, Any], max_nodes: int, max_shocks: int) -> SystemFile:
    _refuse_misplaced(content)
    if type(content.get("format")) is not int or content["format"] < FORMAT:
        raise InputError(f"the first line must be: format = {FORMAT}")
    if content["format"] > FORMAT:
        raise InputError(f"format {content['format']} needs a newer shockbayes: upgrade it.")
    raise_errors([unknown("key", key, _KEYS) for key in content if key not in _KEYS])
    if "structure" not in content:
        raise InputError('there is no structure: add [structure] and, say, series = ["A", "B"].')
    if not isinstance(unit := content.get("time_unit"), str | None):
        raise InputError(f'time_unit must be text, such as "hours", not {unit!r}.')
    structure, shocks, shared = (content.get(key) for key in _TABLES[:3])
    system = System(_structure(structure), shocks, shared, max_nodes=max_nodes)

    system = _with_groups(system, content.get("common_cause", {}), max_shocks)
    given = content.get("model", MODELS[0])
    if (model := str(given).casefold().replace("_", "-")) not in MODELS:
        raise InputError(unknown("model", given, MODELS))
    names = SHARING[model].of(wiring(system)).rate_names if model in SHARING else system.rate_names
    prior = prior_tables.rate_prior(content.get("prior"), names, model)
    if prior != "jeffreys":
        rate_priors(prior, names, None if model in SHARING else wiring(system))
    family, shapes = (
        content.get("family"),
        prior_tables.shape_prior(content.get("shape_prior"), names),
    )
    # Without a family in the file, the call or the command may still give one.
    shape_priors(shapes, names, as_families("weibull" if family is None else family, names))
    if isinstance(prior, dict):
        prior = {name: prior[name] for name in names if name in prior} | prior
    limited = fraction_priors(prior_tables.limited(content.get("limited")), names) or None
    named = family is not None
    return SystemFile(system, prior, model, unit, family or "exponential", shapes, limited, named)


def _refuse_misplaced(content: dict[str, Any]) -> None:
    """TOML puts a line into the table above it, which surprises those who add one at the end."""
    for name in _TABLES:
        table = content.get(name)
        if (
            name not in ("shocks", "shared_rates")
            and isinstance(table, dict)
            and isinstance(table.get("limited"), list)
        ):
            raise InputError(f"limited is inside [{name}]: move it above the first [heading].")
        for key in ("format", "model", "time_unit", "prior", "shape_prior", "family"):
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
        parts[i] = build(parts[i], _GATES, "structure")
    return holder[0] if isinstance(holder[0], str | Structure) else build(top, _GATES, "structure")


def _with_groups(system: System, groups: Any, max_shocks: int) -> System:
    if not isinstance(groups, dict):
        raise InputError("common_cause must hold a table a group, such as [common_cause.pump].")
    for name, table in groups.items():
        add = partial(system.with_common_cause, name, max_shocks=max_shocks)
        forms = {"members": add, "members model": lambda hit, model, add=add: add(hit, model=model)}
        system = build(table, forms, f"common_cause {name!r}")
    return system
