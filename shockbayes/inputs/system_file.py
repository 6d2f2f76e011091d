"""System files: the structure, shocks, groups, families and priors in TOML."""

import re
import sys
import threading
import tomllib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from os import PathLike
from typing import Any

from shockbayes.errors import InputError, Option, TooLargeError, raise_errors, unknown, whole_number
from shockbayes.hazards.registry import as_families
from shockbayes.inputs.cells import quote
from shockbayes.inputs.files import decode, read_bytes
from shockbayes.priors import BetaPrior, GammaPrior, LogNormalPrior, SharesPrior
from shockbayes.priors.parsing import fraction_priors, rate_priors, shape_priors
from shockbayes.systems import System, from_cuts, from_paths, k_of_n, parallel, series
from shockbayes.systems.common_cause import MAX_SHOCKS
from shockbayes.systems.load_sharing import SHARING, alone
from shockbayes.systems.structure import Structure
from shockbayes.systems.system import MAX_NODES, wiring

_MAX_KEY_PARTS = 16  # tomllib's memory grows with the square of a dotted key's length
_MAX_DIGITS = 100
_FRAMES_A_LEVEL = 3

# Strings and comments. One left open runs to the end, so that no text is scanned twice.
_TEXT = re.compile(
    r'"""(?:[^"\\]|\\.|"(?!""))*+(?:"{3,5})?'
    r"|'''(?:[^']|'(?!''))*+(?:'{3,5})?"
    r'|"(?:[^"\\\n]|\\.)*+"?'
    r"|'[^'\n]*+'?"
    r"|#[^\n]*",
    re.DOTALL,
)
_LONG_KEY = re.compile(rf"(?:\.[\w \t-]*+){{{_MAX_KEY_PARTS}}}")
_LONG_NUMBER = re.compile(rf"[=,\[]\s*+[+-]?\d[\dA-Fa-fxo_]{{{_MAX_DIGITS}}}")
_RECURSION = threading.Lock()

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


def parse_toml(text: str, source: str, max_depth: int) -> dict[str, Any]:
    """The content of a TOML document with at most `max_depth` brackets open at once."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    bare = _TEXT.sub("x", text)
    if (depth := _depth(bare)) > max_depth:
        raise TooLargeError(
            f"{source}: is nested too deeply, with more than {max_depth:,} brackets open at once: "
            f"raise ",
            Option("max_depth"),
            ", or build the System in Python.",
        )
    if _LONG_KEY.search(bare):
        raise InputError(
            f"{source}: has a dotted key of more than {_MAX_KEY_PARTS} parts: nest structures in "
            f'braces, as in series = ["A", {{ parallel = ["B", "C"] }}].'
        )
    if _LONG_NUMBER.search(bare):
        raise InputError(f"{source}: has a number of over {_MAX_DIGITS} digits: write it as 1e9.")

    # tomllib recurses, but in pure Python, so more room costs no C stack.
    with _RECURSION:
        limit = sys.getrecursionlimit()
        sys.setrecursionlimit(limit + _FRAMES_A_LEVEL * depth)
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{source}: is not valid TOML: {_explained(error, text)}") from None
        except RecursionError:  # newer versions have a limit of their own
            raise TooLargeError(
                f"{source}: is nested too deeply for tomllib: build the System in Python."
            ) from None
        finally:
            sys.setrecursionlimit(limit)


def _depth(bare: str) -> int:
    depth = deepest = 0
    for bracket in re.findall(r"[][{}]", bare):
        depth = depth + 1 if bracket in "[{" else max(0, depth - 1)
        deepest = max(deepest, depth)
    return deepest


def _explained(error: Exception, text: str) -> str:
    """The parser's message, with the line and the likeliest remedy."""
    if not (where := re.search(r"at line (\d+)", str(error))):
        return f"{error}: close each bracket and quote."
    line = text.split("\n")[int(where[1]) - 1]
    bare = _TEXT.sub("x", line)
    if re.search("[\u2018-\u201e]", bare):
        remedy = 'use straight quotes ("), not those of a word processor'
    elif re.search(r"[^\S \t]", bare):
        remedy = "type its spaces again, since one is not an ordinary space"
    elif re.search(r"= *\d+,\d", bare):
        remedy = "write numbers with a decimal point and no commas"
    else:
        remedy = "check its quotes, commas and brackets; a name with spaces or accents needs quotes"
    return f"{error}. The line is {quote(line.strip())}: {remedy}."


def build(table: Any, forms: dict[str, Any], what: str) -> Any:
    """Call the form whose keys are exactly those of the table."""
    if isinstance(table, dict):
        known = dict.fromkeys(" ".join(forms).split())
        raise_errors([unknown("key", key, known) for key in table if key not in known], what)
        for keys, build in forms.items():
            if set(keys.split()) == table.keys():
                try:
                    return build(*(table[key] for key in keys.split()))
                except InputError as error:
                    raise InputError(f"{what}: {str(error).removeprefix(what + ': ')}") from None
    choices = "; ".join(keys.replace(" ", " and ") for keys in forms)
    raise InputError(f"{what} must be a table with one of these sets of keys: {choices}.")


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


def limited_rates(given: Any) -> Any:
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
    prior = rate_prior(content.get("prior"), names, model)
    if prior != "jeffreys":
        rate_priors(prior, names, None if model in SHARING else wiring(system))
    family, shapes = (
        content.get("family"),
        shape_prior(content.get("shape_prior"), names),
    )
    # Without a family in the file, the call or the command may still give one.
    shape_priors(shapes, names, as_families("weibull" if family is None else family, names))
    if isinstance(prior, dict):
        prior = {name: prior[name] for name in names if name in prior} | prior
    limited = fraction_priors(limited_rates(content.get("limited")), names) or None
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
