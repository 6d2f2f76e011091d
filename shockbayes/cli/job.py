"""From the command's files and options to a `Problem`."""

import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import shockbayes as sb
from shockbayes.circuits.circuit import Status
from shockbayes.errors import InputError, listing
from shockbayes.evidence.arguments import autopsy_problem, freund_problem, marshall_olkin_problem
from shockbayes.evidence.problem import Problem
from shockbayes.inputs.autopsy import as_findings
from shockbayes.inputs.lifetimes import as_lifetimes
from shockbayes.inputs.system_file import SystemFile
from shockbayes.inputs.table import CARRIED
from shockbayes.priors import defaults
from shockbayes.systems.load_sharing import pair_rate_names
from shockbayes.systems.system import wiring


@dataclass(frozen=True)
class Job:
    """A problem, and what the command knows besides. The last two describe the data and prior."""

    problem: Problem
    system: sb.System
    """The problem's own, or how a load-sharing pair is connected."""
    time_unit: str | None
    about_records: str
    about_prior: str


def load(
    systems: Sequence[Path],
    records: Path,
    model: str | None,
    family: str | None,
    time_unit: str | None,
    limits: Mapping[str, int],
    tree_options: Mapping[str, Any],
    reading: Mapping[str, Any],
    limited: Sequence[str] = (),
) -> Job:
    """Read the system and the records."""
    if records.suffix.casefold() == ".toml" or _is_tree(records):
        raise InputError(
            f"{records} is taken for the table: give the system first, then the table."
        )
    described, unused = _read_system(systems, limits, tree_options)
    if added := [n for n in limited if n not in (described.limited or {})]:
        described = replace(described, limited=dict.fromkeys(added) | (described.limited or {}))
    system, kind, unit = described.system, model or described.model, described.time_unit
    if time_unit and unit and time_unit.casefold() != unit.casefold():
        raise InputError(f"{systems[0]}: its rates are per {unit!r}, so leave out --time-unit.")
    unit = unit or time_unit

    if kind == "freund":
        pair_rate_names(wiring(system))
    reading = {**reading, "time_unit": unit, "expand": False, **only(limits, "bytes")}
    table, ages, about_records = _read_records(records, system, kind, reading)
    if not len(ages):
        raise InputError(f"{records}: has no records below its header.")
    if carried := table.attrs[CARRIED]:
        about_records += f" Columns not used: {listing(carried)}."

    problem = _problem(kind, described, table, family or described.family)
    sources = ", ".join(map(str, systems))
    given = described.prior is not None or described.shape_prior is not None
    about = [f"from {sources}."] * given + [defaults.in_words(problem.prior)]
    return Job(problem, system, unit, about_records, " ".join(filter(None, about)) + unused)


def _problem(kind: str, file: SystemFile, table: pd.DataFrame, family: Any) -> Problem:
    quiet = logging.Filter("nothing")  # the report says which defaults were used
    (log := logging.getLogger("shockbayes")).addFilter(quiet)
    try:
        if kind != "freund":
            check = autopsy_problem if kind == "autopsy" else marshall_olkin_problem
            return check(
                file.system,
                table,
                file.prior,
                family=family,
                shape_prior=file.shape_prior,
                limited=file.limited,
            )
        if family != "exponential" or file.shape_prior is not None or file.limited:
            raise InputError(
                "load sharing has constant rates: leave out --family, any shapes and limited."
            )
        return freund_problem(table, file.prior)
    finally:
        log.removeFilter(quiet)


def only(limits: Mapping[str, int], *names: str) -> dict[str, Any]:
    """The arguments for those of these limits that the user has set."""
    return {f"max_{name}": limits[name] for name in names if name in limits}


def _is_tree(path: Path) -> bool:
    return path.suffix.casefold() in (".xml", ".opsa", ".mef")


def _read_system(
    paths: Sequence[Path], limits: Mapping[str, int], tree_options: Mapping[str, Any]
) -> tuple[SystemFile, str]:
    """The system, and what to say of figures in it that the fit does not use."""
    sizes = only(limits, "bytes", "depth", "nodes", "shocks")
    if all(map(_is_tree, paths)):
        tree = sb.read_open_psa(*paths, **tree_options, **sizes)
        return SystemFile(tree.system, tree.prior, "autopsy", None), _about_point_values(tree)
    if len(paths) > 1:
        raise InputError(
            f"{listing([str(path) for path in paths])} are all taken for the system: give one TOML "
            f"file or several .xml files, and then one table."
        )
    if any(value is not None for value in tree_options.values()):
        raise InputError(
            "--mission-time and --top are for fault trees. For the report, use --time."
        )
    return sb.read_system(paths[0], **sizes), ""


def _about_point_values(tree: Any) -> str:
    if len(tree.prior or ()) == len(tree.system.rate_names):
        return ""
    about = (
        " The fit does not use the tree's point values; to make one a prior, write it as an "
        "exponential whose rate has a distribution."
    )
    if len(tree.probabilities) == len(tree.system.shocks):
        works = 1 - tree.system.failure_probability(tree.probabilities)
        about += f" Without these records, the tree gives a reliability of {works:.6g}."
    return about


def _read_records(
    path: Path, system: sb.System, kind: str, reading: dict[str, Any]
) -> tuple[pd.DataFrame, NDArray, str]:
    if kind == "autopsy":
        try:
            table = sb.read_autopsy(path, system, **reading)
        except InputError as error:
            if "{'time': ...}" not in str(error):
                raise
            cure = "If it has each component's own lifetime, pass --model marshall-olkin or freund."
            raise InputError(f"{error} {cure}") from None
        seen: Any = as_findings(table, system)
        counts = Counter({status.value: seen.count @ seen.have(status) for status in Status})
        about = ", ".join(f"{n:,} {status}" for status, n in counts.most_common() if n) + "."
        return table, seen.time[seen.time > 0], about + _about_design(seen, seen.bounded)
    if reading.pop("dead") is not None:
        raise InputError("--dead is for autopsy tables. For an event column, use --status.")
    table = sb.read_lifetimes(path, system.components, **reading)
    lives = as_lifetimes(table, system.components)
    failures, seen = ((lives.count @ each).sum() for each in (lives.event, lives.time > 0))
    about = f"{failures:,} components failed, {seen - failures:,} censored."
    about = f"{lives.count.sum():,} systems; {about}"
    return table, lives.time[lives.time > 0], about + _about_design(lives, lives.lower < lives.time)


def _about_design(records: Any, bounded: NDArray) -> str:
    vague, late = np.sum(records.count @ bounded), records.count @ (records.entry > 0)
    about = f" Failures known to an interval: {vague:,}." * bool(vague)
    return about + f" Entered late: {late:,}." * bool(late)
