"""From the command's files and options to a `Problem`."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

import shockbayes as sb
from shockbayes.errors import InputError, listing
from shockbayes.evidence.arguments import (
    autopsy_problem,
    freund_problem,
    load_sharing_problem,
    marshall_olkin_problem,
)
from shockbayes.evidence.event_arguments import events_problem, guessed
from shockbayes.evidence.problem import Problem
from shockbayes.inputs.cells import fold
from shockbayes.inputs.conditions import unused_among
from shockbayes.inputs.system_file import SystemFile
from shockbayes.inputs.table import CARRIED, load_table
from shockbayes.inputs.units import split_unit
from shockbayes.inputs.unlogged import unlogged
from shockbayes.priors import defaults
from shockbayes.systems.load_sharing import SHARING
from shockbayes.systems.system import wiring

COUNTS = "event-counts"

_OF_COUNTS = re.compile(r"name|exposure|group_size|n\d+")
_ONLY_FOR_TIMES = ("statuses", "dead", "dayfirst", "resolution", "as_of", "candidates")


@dataclass(frozen=True)
class Job:
    """A problem, and what the command knows besides."""

    problem: Problem
    system: sb.System
    """The problem's own, or how the parts that share a load are connected."""
    time_unit: str | None
    unused: list[str]
    """The tables' columns that the fit does not read."""
    about_prior: str
    tree: Any = None
    """A fault tree, if its own values stand for the events that no count tells of."""


def load(
    systems: Sequence[Path],
    records: Path,
    events: Path | None,
    model: str | None,
    family: str | None,
    time_unit: str | None,
    limits: Mapping[str, int],
    limited: Sequence[str],
    covariates: Mapping[str, str | None],
    by: str | None,
    mission_time: float | None,
    top: str | None,
    **reading: Any,
) -> Job:
    """Read the system and the tables."""
    if records.suffix.casefold() == ".toml" or _is_tree(records):
        raise InputError(
            f"{records} is taken for the table: give the system first, then the table."
        )
    file, tree = _read_system(systems, limits, {"mission_time": mission_time, "top": top})
    if added := [n for n in limited if n not in (file.limited or {})]:
        file = replace(file, limited=dict.fromkeys(added) | (file.limited or {}))
    file = replace(file, model=model or file.model, family=family or file.family)
    if time_unit and file.time_unit and time_unit.casefold() != file.time_unit.casefold():
        raise InputError(
            f"{systems[0]}: its rates are per {file.time_unit!r}, so leave out --time-unit."
        )
    if file.model in SHARING:
        SHARING[file.model].of(wiring(file.system))

    ignored, counts = list(reading["ignore"]), None
    if not reading.get("candidates"):
        reading = _without(reading, "candidates")
    reading |= {"time_unit": file.time_unit or time_unit, **only(limits, "bytes")}
    if events:
        counts, reading = _read_beside(events, records, file.system, reading)
    elif not model and file.model == "autopsy" and _has_counts(records, reading):
        file = replace(file, model=COUNTS)
    named = [*covariates, *filter(None, [by])]
    table = _read_records(records, file, reading, named)
    for path, read in ((records, table), (events, counts)):
        if read is not None and read.empty:
            raise InputError(f"{path}: has no records below its header.")

    try:
        table.index += 1
        problem = _problem(file, table, counts, covariates=covariates or None, by=by)
    except InputError as error:
        source = f"{records}{', counting from its first record' * ('row ' in str(error))}"
        raise InputError(re.sub("^the table(?=:)", lambda _: source, str(error))) from None
    given = file.prior is not None or file.shape_prior is not None
    about = [f"from {', '.join(map(str, systems))}."] * given + [defaults.in_words(problem.prior)]
    if not (file.model == COUNTS and guessed(problem)):
        about, tree = [*about, tree and _about_point_values(tree)], None
    carried = [
        h for read in (table, counts) if read is not None for h in unused_among(read.attrs[CARRIED])
    ]
    unused = [header for header in dict.fromkeys([*carried, *ignored]) if header not in named]
    words = " ".join(filter(None, about))
    return Job(problem, file.system, reading["time_unit"], unused, words, tree)


@unlogged()  # the command itself says which defaults were used
def _problem(file: SystemFile, table: pd.DataFrame, counts: Any, **columns: Any) -> Problem:
    laws = {"family": file.family, "shape_prior": file.shape_prior, "limited": file.limited}
    if file.model in ("autopsy", "marshall-olkin"):
        check = autopsy_problem if file.model == "autopsy" else marshall_olkin_problem
        return check(file.system, table, file.prior, **laws, **columns, events=counts)
    if file.family != "exponential" or file.shape_prior is not None or file.limited:
        raise InputError(
            f"the {file.model} model has constant rates: leave out --family, any shapes and "
            f"limited."
        )
    if counts is not None:
        raise InputError(f"the {file.model} model takes one table: leave out --events.")
    if file.model == COUNTS:
        return events_problem(file.system, table, file.prior, **columns)
    if any(columns.values()):
        raise InputError(f"the {file.model} model has no covariates: leave out --covariate, --by.")
    return (freund_problem if file.model == "freund" else load_sharing_problem)(table, file.prior)


def only(limits: Mapping[str, int], *names: str) -> dict[str, Any]:
    """The arguments for those of these limits that the user has set."""
    return {f"max_{name}": limits[name] for name in names if name in limits}


def _is_tree(path: Path) -> bool:
    return path.suffix.casefold() in (".xml", ".opsa", ".mef")


def _read_system(
    paths: Sequence[Path], limits: Mapping[str, int], tree_options: Mapping[str, Any]
) -> tuple[SystemFile, Any]:
    """The system, and the fault tree if it is from one."""
    sizes = only(limits, "bytes", "depth", "nodes", "shocks")
    if all(map(_is_tree, paths)):
        tree = sb.read_open_psa(*paths, **tree_options, **sizes)
        return SystemFile(tree.system, tree.prior, "autopsy", None), tree
    if len(paths) > 1:
        raise InputError(
            f"{listing([str(path) for path in paths])} are all taken for the system: give one TOML "
            f"file or several .xml files, and then one table."
        )
    if any(value is not None for value in tree_options.values()):
        raise InputError(
            "--mission-time and --top are for fault trees. For the report, use --time."
        )
    return sb.read_system(paths[0], **sizes), None


def _about_point_values(tree: Any) -> str:
    if len(tree.prior or ()) == len(tree.system.rate_names):
        return ""
    about = (
        "The fit does not use the tree's point values; to make one a prior, write it as an "
        "exponential whose rate has a distribution."
    )
    if len(tree.probabilities) == len(tree.system.shocks):
        works = 1 - tree.system.failure_probability(tree.probabilities)
        about += f" Without these records, the tree gives a reliability of {works:.6g}."
    return about


def _read_records(
    path: Path, file: SystemFile, reading: dict[str, Any], named: list[str]
) -> pd.DataFrame:
    reading = reading | {"covariates": named}
    if file.model == COUNTS:
        if any(reading.get(key) is not None for key in _ONLY_FOR_TIMES):
            raise InputError(
                f"{path} is read as counts of events: leave out --status, --dead, --resolution, "
                f"--as-of, --candidates and the order of dates."
            )
        return sb.read_events(path, file.system, **_without(reading, *_ONLY_FOR_TIMES))
    if file.model == "autopsy":
        try:
            return sb.read_autopsy(path, file.system, **reading, expand=False)
        except InputError as error:
            if "{'time': ...}" not in str(error):
                raise
            raise InputError(
                f"{error} If it has each component's own lifetime, pass --model marshall-olkin, "
                f"freund or load-sharing; if it counts events, --model {COUNTS}."
            ) from None
    if "candidates" in reading:
        raise InputError("--candidates is for autopsy tables: leave it out.")
    if reading["dead"] is not None:
        raise InputError("--dead is for autopsy tables. For an event column, use --status.")
    return sb.read_lifetimes(
        path, file.system.components, **_without(reading, "dead"), expand=False
    )


def _read_beside(
    path: Path, first: Path, system: sb.System, reading: dict[str, Any]
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """A second table, of counts; and the options that are left for the first."""
    headers = _headers(path, reading | {"sheet": None})
    columns = {
        ours: theirs
        for ours, theirs in reading["columns"].items()
        if _OF_COUNTS.fullmatch(ours) or (ours == "count" and fold(theirs) in headers)
    }
    ignore = [header for header in reading["ignore"] if fold(header) in headers]
    own: dict[str, Any] = _without(reading, "sheet", *_ONLY_FOR_TIMES) | {
        "columns": columns,
        "ignore": ignore,
    }
    both = _headers(first, reading) if ignore else set()
    rest = {
        "columns": _without(reading["columns"], *columns),
        "ignore": [h for h in reading["ignore"] if h not in ignore or fold(h) in both],
    }
    return sb.read_events(path, system, **own), reading | rest


def _has_counts(path: Path, reading: Mapping[str, Any]) -> bool:
    """Whether a table has exposures, and nothing that could be the times of records."""
    mapped = set(map(fold, reading["columns"].values()))
    headers = {*reading["columns"], *(split_unit(h)[0] for h in _headers(path, reading) - mapped)}
    return "exposure" in headers and headers.isdisjoint({"time", "lower", "start"})


def _headers(path: Path, reading: Mapping[str, Any]) -> set[str]:
    """Folded. There are none if the file is faulty, which its reader will say better."""
    if not path.is_file():  # a pipe can be read only once
        return set()
    how = {key: reading[key] for key in ("encoding", "sheet", "max_bytes") if key in reading}
    try:
        table = load_table(path, ("exposure", "time", *reading["columns"].values()), **how)
    except InputError:
        return set()
    return set(map(fold, table.columns))


def _without(options: Mapping[str, Any], *keys: str) -> dict[str, Any]:
    return {key: value for key, value in options.items() if key not in keys}
