"""The tables of an analysis taken together: their kinds, their system and their unit of time."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from shockbayes.analysis import tables
from shockbayes.analysis.specification import Specification, is_system_file
from shockbayes.analysis.tables import Checked, Source
from shockbayes.errors import (
    InputError,
    Message,
    Option,
    Phrase,
    in_prose,
    raise_errors,
    unknown_names,
)
from shockbayes.evidence.stored import declared_columns
from shockbayes.inputs import named_parts, recognition
from shockbayes.inputs.cells import fold, same_unit
from shockbayes.inputs.lookalikes import life_differs
from shockbayes.inputs.named_parts import distinct_names, names_in
from shockbayes.inputs.notices import warn
from shockbayes.inputs.open_psa.tree import FaultTree
from shockbayes.inputs.plain_tables import shocks_named
from shockbayes.inputs.recognition import AUTOPSY, COUNTS, LIFETIMES, PART, WARRANTY, Columns
from shockbayes.systems import System, parallel, series
from shockbayes.systems.system import wiring

_OF_COUNTS = re.compile(r"name|exposure|group_size|n\d+")
_NO_TABLE_OF_TESTS = Message(
    "pass/fail tests are not read from a table: ",
    Phrase("", command="call analyze in Python, "),
    "pass None as the data, and give them as in "
    "system_tests={'passed': 48, 'failed': 2}, or as component_tests= or shock_tests=.",
)
_MOST_LEVELS = 12
_UNKNOWN_CAUSES = ("unknown", "?", "masked", "undetermined", "not known")


@dataclass(frozen=True)
class Given:
    """A table as the user gave it. `name` is what messages call it if it is a DataFrame."""

    table: Any
    name: str
    part: str | None = None
    kind: str | None = None


def list_tables(data: Any, records: Any, events: Any) -> list[Given]:
    """The tables in the arguments `data`, `records` and `events`."""
    if isinstance(data, Mapping):
        given = [
            Given(table, f"the table of {part!r}", str(part))
            for part, own in data.items()
            for table in (own if isinstance(own, list | tuple) and own else [own])
        ]
        if not all(isinstance(each.table, str | PathLike | pd.DataFrame) for each in given):
            raise InputError(
                "data, as a mapping, gives each part's table by the name of its rate, as in "
                "{'pump': 'pumps.csv'}. For the columns of one table, pass pandas.DataFrame(data)."
            )
    elif isinstance(data, list | tuple) and len(data) != 1:
        given = [Given(table, f"table {i}") for i, table in enumerate(data, 1)]
    else:
        only = data[0] if isinstance(data, list | tuple) else data
        given = [] if only is None else [Given(only, "the table")]
    for each in given:
        if isinstance(each.table, System | FaultTree) or is_system_file(each.table):
            name = each.table if is_system_file(each.table) else "a system"
            raise InputError(
                f"{name} is taken for the table: give the data first, then the system. If there "
                f"are no data, give None in their place."
            )
    beside = [(records, "records", AUTOPSY), (events, "events", COUNTS)]
    given += [Given(t, f"the {name}", kind=kind) for t, name, kind in beside if t is not None]
    return given


def open_sources(
    given: Sequence[Given],
    spec: Specification,
    named: list[str],
    options: Mapping[str, Any],
    *,
    strict: bool,
) -> list[Source]:
    """Parse each table, settle its kind, and find its columns."""
    if spec.kind and not spec.layout and given:
        raise InputError(_NO_TABLE_OF_TESTS)
    components = spec.system.components if spec.system else ()
    sheets = [
        tables.open_table(
            each.table,
            each.name,
            components,
            # In the command, the sheet that is named is that of the first table.
            {**options, "sheet": None} if strict and each.kind else options,
            lifetimes=spec.layout == LIFETIMES and not each.kind,
            strict=strict,
        )
        for each in given
    ]
    digests = [sheet.digest for sheet in sheets]
    for i, sheet in enumerate(sheets):
        if not strict and sheet.headers and not len(sheet.table.rows):
            raise InputError(f"{sheet.name}: has no records below its header.")
        if sheet.digest and not given[i].part and sheet.digest in digests[:i] and not strict:
            raise InputError(f"{sheet.name}: is given twice, which would count its records twice.")
    sources, alone = [], sum(each.kind is None or strict for each in given) == 1
    shared = tables.share_options(sheets, options, named, strict=strict) if sheets else []
    for each, (columns, ignore) in zip(given, shared, strict=True):
        own = () if each.part else components
        kind = each.kind or _kind(columns, spec, own, alone=alone, strict=strict)
        if len(given) > 1:  # one header may be the time of one table and the exposure of another
            columns.mapped = {k: v for k, v in columns.mapped.items() if _is_column_of(kind, k)}
        if not strict and kind not in declared_columns():
            recognition.recognise(columns, kind, own)
        if not strict and kind == AUTOPSY:
            named_parts.find_modes(columns, own)
            named_parts.refuse_hidden_survivors(columns, own)
        sources.append(Source(columns, kind, ignore, each.part, inferred=spec.system is None))
    tables.refuse_idle_options(sources, options)
    if "sheet" in options and not strict and not any(each.is_workbook for each in sheets):
        raise InputError("no table is a workbook: leave out ", Option("sheet"), ".")
    if spec.kind_in_call and spec.layout:
        kinds = {AUTOPSY if source.kind == WARRANTY else source.kind for source in sources}
        if spec.layout not in kinds:
            raise InputError(
                "no table is one for ",
                Option("kind", spec.kind),
                ": leave out ",
                Option("kind"),
                ".",
            )
    return sources


def _is_column_of(kind: str, column: str) -> bool:
    """Whether an entry of ``columns=`` can be meant for this kind of table, among several."""
    declared = declared_columns()
    if kind in declared:
        return column in declared[kind]
    if column not in tables.MEANINGS and any(column in own for own in declared.values()):
        return False
    return column == "count" or bool(_OF_COUNTS.fullmatch(column)) == (kind == COUNTS)


def _kind(
    columns: Columns, spec: Specification, components: Sequence[str], *, alone: bool, strict: bool
) -> str:
    """The kind of one table. Among several tables, ``kind=`` settles only those in doubt."""
    stated = spec.layout
    if strict:
        timed = any(map(columns.has, ("time", "lower", "start")))
        return stated or (COUNTS if alone and columns.has("exposure") and not timed else AUTOPSY)
    declared = (kind for kind, own in declared_columns().items() if columns.has(*own))
    found = next(declared, None) or recognition.kind_of(columns, components)
    if found == WARRANTY and stated in (None, AUTOPSY):
        return found
    if stated and (found is None or (alone and (spec.kind_in_call or spec.shares_load))):
        return stated
    if not stated and recognition.counts_demands(columns):
        raise InputError(
            f"{columns.sheet.name}: seems to count failures on demand, but ",
            _NO_TABLE_OF_TESTS,
            " For a constant rate of failures a demand, pass ",
            Option("kind", "event_counts"),
            ".",
        )
    if found is None:
        raise InputError(
            f"{columns.sheet.name}: has numbers of failures beside a time, which can be read in "
            f"two ways. If that time is the total for which the row's equipment ran, pass ",
            Option("kind", "event_counts"),
            ". If it is the age at which those units failed, pass ",
            Option("kind", "autopsy"),
            ".",
        )
    return found


def with_inferred_system(
    spec: Specification,
    sources: Sequence[Source],
    tested: Sequence[str],
    tests: Mapping[str, Any],
    *,
    candidates: bool,
) -> Specification:
    """With one part, or a series of those that the data name."""
    if not (sources or tested or tests or spec.prior is not None):
        raise InputError("there is nothing to analyse: give data, or a system and its prior.")
    names = [source.part for source in sources if source.part]
    for source in sources:
        if source.declared:
            names += shocks_named(source.columns, source.declared)
        elif not source.part:
            names += names_in(source.columns, source.kind, candidates=candidates)
    names += [*tested, *tests.get("shock_tests", ()), *tests.get("component_tests", ())]
    by_part = all(source.part for source in sources)
    if by_part and isinstance(spec.prior, Mapping):
        names += list(spec.prior)
    names = distinct_names(names) or [PART]
    if len(names) == 1:
        said = "With no system given, the data are taken to be those of one part."
        return replace(spec, system=System(names[0]), assumptions=[said])
    if spec.shares_load:
        said = (
            f"With no system given, {in_prose(names)} are taken to be in parallel: a unit works "
            f"until the last of them fails."
        )
        return replace(spec, system=System(parallel(*names)), assumptions=[said])
    said = (
        f"With no system given, {in_prose(names)} are taken to be independent and in series: a "
        f"unit fails as soon as one of them does."
    )
    if any(source.kind != AUTOPSY or source.part for source in sources) or not sources:
        said += " If they back each other up, give the system."
    if vague := [name for name in names if fold(name) in _UNKNOWN_CAUSES]:
        said += (
            f" {vague[0]!r} counts as a failure mode of its own. If it stands for any of the "
            f"others, leave those cells blank and give the table a status column."
        )
    return replace(spec, system=System(series(*names)), assumptions=[said])


def read_sources(
    sources: Sequence[Source],
    spec: Specification,
    named: list[str],
    options: Mapping[str, Any],
    *,
    strict: bool,
) -> tuple[list[Checked], str | None]:
    """The checked tables, and the one unit of time that they are in."""
    assert spec.system is not None
    system = wiring(spec.system)
    parts = [source.part for source in sources if source.part]
    known = dict.fromkeys([*system.rate_names, *system.groups, *system.components])
    raise_errors(unknown_names("rate", parts, known), "data")
    stated = [("the rates are per", spec.time_unit)]
    stated += [(f"{source.sheet.name} is in", source.columns.unit) for source in sources]
    _one_unit(stated)
    checked = [
        tables.read(source, spec.system, spec.time_unit or source.columns.unit, named, options)
        for source in sources
    ]
    if strict:  # the readers and the problem compare the units, and may only warn
        return checked, spec.time_unit
    for source, table in zip(sources, checked, strict=True):
        if source.kind == AUTOPSY:
            named_parts.warn_of_last_ties(source.columns, table.frame)
        for header in _groupings(table) if table.kind in (AUTOPSY, LIFETIMES) else ():
            if life_differs(table.frame, header, [name for name in named if name in table.frame]):
                doubt = Message(
                    f"life clearly differs between the values of {header!r}, so the pooled answer "
                    f"may hold for none of them. ",
                    _instead_of_pooling(header),
                    " To pool them on purpose, pass ",
                    Option("ignore", [header]),
                    ".",
                )
                warn(table.name, doubt)
    if len(checked) > 1:
        checked = list(map(tables.with_own_assumptions, checked))
    return checked, _one_unit([*stated, *((f"{each.name} is in", each.unit) for each in checked)])


def _one_unit(stated: Sequence[tuple[str, str | None]]) -> str | None:
    known = [(origin, unit) for origin, unit in stated if unit]
    for origin, unit in known[1:]:
        if not same_unit(unit, known[0][1]):
            raise InputError(
                f"{origin} {unit}, but {' '.join(known[0])}, and numbers are not converted: give "
                f"all in one unit."
            )
    return known[0][1] if known else None


def digests(sources: Sequence[Source]) -> dict[str, str]:
    """The SHA-256 of each file by its name, or by its path if two have one name."""
    files = {source.sheet.name: source.sheet.digest for source in sources if source.sheet.digest}
    names = [Path(path).name for path in files]
    return {
        name if names.count(name) == 1 else path: files[path]
        for name, path in zip(names, files, strict=True)
    }


def assumptions(checked: Sequence[Checked], spec: Specification, unit: str | None) -> list[str]:
    """Sentences on how the tables were read, and on the differences that were disregarded."""
    said = [sentence for table in checked for sentence in table.assumptions]
    if unit and spec.tree and spec.tree.rates:
        said.append(f"The fault tree's rates and mission time are taken to be in {unit} too.")
    if unit:
        said += [
            f"The times in {table.name} have no stated unit, and are taken to be in {unit} too."
            for table in checked
            if not table.unit
        ]
    for table in checked:
        for header, levels in _groupings(table).items():
            pooled = f"The records are pooled over the {levels} values of {header!r}. "
            said.append(Message(pooled, _instead_of_pooling(header)))
        if table.kind == LIFETIMES and not spec.kind and _after_first_failure(table.frame).any():
            said.append(
                Message(
                    "A part's failure is taken not to change the rates of the parts that run on. "
                    "If they share a load, pass ",
                    _sharing_kind(table.frame),
                    ".",
                )
            )
    return list(dict.fromkeys(said))


def until_first_failure(table: Checked) -> Checked:
    """A lifetime table in which every part is censored when the first of them fails.

    A series has stopped by then. The later times would bias its reliability if one part's failure
    changed the others' rates, and a user who gave no system has not said that it does not.
    """
    if table.kind != LIFETIMES or not (later := _after_first_failure(table.frame)).any():
        return table
    names, frame = table.frame.attrs["components"], table.frame.copy()
    if any(f"{name}_lower" in frame for name in names):  # the first failure has no known time
        return table
    frame[names] = np.where(later, _first_failure(frame)[:, None], frame[names])
    events = [f"{name}_event" for name in names]
    frame[events] = np.where(later, 0, frame[events])
    said = Message(
        "The answer is therefore about a unit's first failure, and what happened after that is not "
        "used. To use it, give the system or pass ",
        Option("kind", "marshall_olkin"),
        "; or, if the parts share a load, pass ",
        _sharing_kind(frame),
        ".",
    )
    return replace(table, frame=frame, assumptions=[said, *table.assumptions])


def _first_failure(lifetimes: pd.DataFrame) -> NDArray:
    names = lifetimes.attrs["components"]
    failed = lifetimes[[f"{name}_event" for name in names]].to_numpy(bool)
    return lifetimes[names].where(failed).min(axis=1).to_numpy()


def _after_first_failure(lifetimes: pd.DataFrame) -> NDArray:
    """Which times, as ``(row, component)``, are later than another part's failure."""
    return lifetimes[lifetimes.attrs["components"]].to_numpy() > _first_failure(lifetimes)[:, None]


def _sharing_kind(lifetimes: pd.DataFrame) -> Option:
    return Option("kind", "freund" if len(lifetimes.attrs["components"]) == 2 else "load_sharing")


def _groupings(table: Checked) -> dict[str, int]:
    """The number of levels of each unused column that may name stresses, designs or plants."""
    levels = {h: table.frame[h].astype(str).nunique() for h in table.unused if h in table.frame}
    return {h: n for h, n in levels.items() if 1 < n <= min(_MOST_LEVELS, len(table.frame) / 2)}


def _instead_of_pooling(header: str) -> str:
    if re.search(r"celsius|°c|temp", fold(header)):
        law = Option("covariates", {header: "arrhenius"})
        return Message("For a temperature in °C, pass ", law, ".")
    either = Option("covariates", [header]), " or ", Option("by", header)
    return Message("If it affects life, pass ", *either, ".")
