"""From the `data` of an analysis to checked tables, of which there is one for each kind."""

import inspect
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from shockbayes.errors import InputError, Message, Option, continuing, in_prose, listing, unknown
from shockbayes.evidence.stored import KINDS, declared_columns
from shockbayes.inputs import read_autopsy, read_events, read_lifetimes, recognition, warranty
from shockbayes.inputs.cells import fold, split_unit
from shockbayes.inputs.conditions import AS_WRITTEN, unused_among, written_column
from shockbayes.inputs.lookalikes import names_a_condition
from shockbayes.inputs.named_parts import names_in
from shockbayes.inputs.plain_tables import read_plain
from shockbayes.inputs.recognition import AUTOPSY, COUNTS, LIFETIMES, WARRANTY, Columns
from shockbayes.inputs.sheet import Sheet, open_sheet
from shockbayes.inputs.table import NAME, OTHER_COLUMNS, as_column_map, mapped_backwards
from shockbayes.systems import System, series
from shockbayes.systems.simulation import AGES, as_table, bound_columns
from shockbayes.systems.system import wiring

READER_OPTIONS = tuple(
    name
    for name in inspect.signature(read_autopsy).parameters
    if name not in ("path", "system", "expand", "covariates", "time_unit")
)

_OF_FILES = ("encoding", "sheet", "max_bytes")
_TIMES = ("time", "lower", "upper", "start", "end", "exposure")
MEANINGS = {
    "time": "the age",
    "status": "the status",
    "failed": "the parts that failed",
    "mode": "the failure mode",
    "unknown": "the parts that were not inspected",
    "count": "the number of units",
    "entry": "the age at which observation began",
    "lower": "the last age at which a unit worked",
    "upper": "the age by which it had failed",
    "start": "the date on which a unit was new",
    "end": "the date on which it failed or was last seen",
    "name": "the part or group",
    "exposure": "the exposure",
    "group_size": "the size of the group",
}
_READERS: dict[str, Callable[..., pd.DataFrame]] = {
    AUTOPSY: read_autopsy,
    LIFETIMES: read_lifetimes,
    COUNTS: read_events,
}
_PLAIN_OPTIONS = ("columns", "ignore", "decimal", *_OF_FILES)
_OPTIONS = {
    **{kind: tuple(inspect.signature(reader).parameters) for kind, reader in _READERS.items()},
    WARRANTY: (*_PLAIN_OPTIONS, "dayfirst"),
}
_NOT_FOR = {
    AUTOPSY: "",
    LIFETIMES: "lifetimes of parts",
    COUNTS: "counts of events",
    WARRANTY: "a warranty chart",
}


@dataclass
class Source:
    """One of the user's tables, with what is known of it before a reader checks it."""

    columns: Columns
    kind: str
    ignore: list[str]
    part: str | None = None
    """The rate or component whose own table this is."""
    inferred: bool = False
    """Whether the system that it is read against was made from the names in the tables."""

    @property
    def sheet(self) -> Sheet:
        """Its cells."""
        return self.columns.sheet

    @property
    def declared(self) -> Mapping[str, str]:
        """The type of each column, if its kind declares them and has no reader of its own."""
        return declared_columns().get(self.kind, {})


@dataclass(frozen=True)
class Checked:
    """A table in the standard columns of its kind."""

    name: str
    kind: str
    frame: pd.DataFrame
    unused: list[str]
    columns_used: str
    assumptions: list[str] = field(default_factory=list)
    unit: str | None = None
    inferred: bool = False
    """As in `Source`."""


def open_table(
    table: Any,
    name: str,
    components: Sequence[str],
    options: Mapping[str, Any],
    *,
    lifetimes: bool,
    strict: bool,
) -> Sheet:
    """Split a table into cells. `lifetimes` says that the components are known to head it."""
    mapped = as_column_map(options.get("columns"))
    declared = [header for own in declared_columns().values() for header in own]
    marks = [*_TIMES, *mapped.values(), *declared]
    marks += [] if strict else [*recognition.USUAL_TIMES, *warranty.SIZE_HEADERS]
    # A record can name a component too, so such a name marks the header only where it has to.
    marks += [part for part in components if lifetimes or part.isdigit()]
    wanted = [*marks, *MEANINGS, *components, *(f"{part}_event" for part in components)]
    how = {key: options[key] for key in _OF_FILES if key in options}
    return open_sheet(table, wanted, marks, name=name, **how)


def share_options(
    sheets: Sequence[Sheet], options: Mapping[str, Any], named: Collection[str], *, strict: bool
) -> list[tuple[Columns, list[str]]]:
    """Give each table the entries of ``columns=`` and ``ignore=`` whose headers it has."""
    mapped, ignore = options.get("columns") or {}, options.get("ignore") or ()
    ignore = [ignore] if isinstance(ignore, str) else list(ignore)
    strays = [h for h in (*mapped.values(), *ignore) if not any(each.find(h) for each in sheets)]
    if strays and not strict:
        ours = next((ours for ours, theirs in mapped.items() if theirs == strays[0]), None)
        if ours and strays[0] in MEANINGS and any(sheet.find(ours) for sheet in sheets):
            raise mapped_backwards(strays[0], ours)
        known = [header for sheet in sheets for header in sheet.headers]
        raise InputError(f"{sheets[0].name}: {unknown('column', strays[0], known)}")
    shared = []
    for sheet in sheets:
        own = {ours: h for ours, h in mapped.items() if sheet.find(h) or h in strays}
        ignored = [header for header in ignore if sheet.find(header) or header in strays]
        shared.append((Columns(sheet, own, options.get("statuses"), [*ignored, *named]), ignored))
    return shared


def refuse_idle_options(sources: Sequence[Source], options: Mapping[str, Any]) -> None:
    """Require that each of the readers' options applies to some table."""
    given = [name for name, value in options.items() if value not in (None, (), [], {})]
    taken = {name for each in sources for name in _OPTIONS.get(each.kind, _PLAIN_OPTIONS)}
    idle = [name for name in given if name not in taken]
    idle = [name for name in idle if name != "max_bytes"]
    if not idle:
        return
    shown = Message(" and ").join(map(Option, idle))
    if not sources:
        raise InputError("there is no table to read: leave out ", shown, ".")
    if idle == ["dead"] and sources[0].kind == LIFETIMES:
        raise InputError(
            Option("dead"),
            " is for autopsy tables. For an event column, use ",
            Option("statuses"),
            ".",
        )
    first = sources[0]
    read_as = KINDS[first.kind].noun() if first.declared else _NOT_FOR[first.kind]
    raise InputError(f"{first.sheet.name} is read as {read_as}: leave out ", shown, ".")


def read(
    source: Source, system: System, unit: str | None, named: list[str], options: Mapping[str, Any]
) -> Checked:
    """Check one table against the system, with the reader of its kind."""
    if source.declared:
        return _read_plain(source, system, unit, options)
    if source.part is not None:
        return _read_part(source, system, unit, named, options)
    if source.kind == WARRANTY:
        return _read_chart(source, system, unit, named, options)
    given = {**options, "columns": source.columns.mapped, "ignore": source.ignore}
    given |= {"statuses": source.columns.statuses, "time_unit": unit, "covariates": named}
    if source.inferred:
        given["covariates"] = [*named, *_no_parts(source.columns, system)]
    given["expand"], reader = False, _READERS[source.kind]
    taken = {key: given[key] for key in _OPTIONS[source.kind] if key in given}
    name = source.sheet.name
    try:
        frame = reader(source.sheet.source, system, **taken)
    except InputError as error:
        if source.kind == AUTOPSY and ("columns", {"time": ...}) in error.options:
            raise InputError(error, recognition.OTHER_KINDS) from None
        raise
    if frame.empty:
        raise InputError(f"{name}: has no records below its header.")
    extra = (*unused_among(frame.attrs[OTHER_COLUMNS]), *source.ignore)
    unused = [header for header in extra if header not in named]
    used = _columns_used(source, system, unused, named)
    unit = frame.attrs.get("time_unit")
    said = source.columns.assumptions
    return Checked(
        name, source.kind, frame, unused, used, said, unit and str(unit), source.inferred
    )


def _no_parts(columns: Columns, system: System) -> list[str]:
    """The columns that a reader might take for parts, although the user has named no parts.

    These are indicators beside a known status, and groups that are numbered like the modes.
    """
    names = set(system.components)
    states = recognition.state_columns(columns) if columns.has("status") else []
    groups = [
        h for h in columns.free if names_a_condition(h) and names & set(columns.sheet.filled(h))
    ]
    return [header for header in dict.fromkeys([*states, *groups]) if header not in names]


def _read_plain(
    source: Source, system: System, unit: str | None, options: Mapping[str, Any]
) -> Checked:
    """A table whose kind declares its columns."""
    name, noun = source.sheet.name, KINDS[source.kind].noun()
    if source.part:
        raise InputError(f"{name}: {noun} are not one part's own table: give the data as a list.")
    how = source.ignore, options.get("decimal"), unit
    frame = read_plain(source.columns, source.declared, system, *how)
    if frame.empty:
        raise InputError(f"{name}: has no records below its header.")
    headers = list(map(source.columns.header, source.declared))
    used = f"In {name}, {in_prose(headers)} are read as {noun}."
    unused = [*frame.attrs[OTHER_COLUMNS], *source.ignore]
    return Checked(name, source.kind, frame, unused, used, unit=frame.attrs["time_unit"])


def _read_chart(
    source: Source, system: System, unit: str | None, named: list[str], options: Mapping[str, Any]
) -> Checked:
    sheet = source.sheet
    chart = warranty.read_chart(
        sheet,
        columns=source.columns.mapped,
        ignore=source.ignore,
        time_unit=unit,
        dayfirst=options.get("dayfirst"),
    )
    records, own = chart.records, ["lower", "upper", "count"]
    for name in named:
        if name not in records:
            raise InputError(f"{sheet.name}: {unknown('column', name, sheet.headers)}")
    frame = read_autopsy(records[own + named], system, expand=False, covariates=named)
    unused = [header for header in (*chart.unused, *source.ignore) if header not in named]
    return Checked(
        sheet.name, AUTOPSY, frame, unused, chart.columns_used, chart.assumptions, chart.unit
    )


def _read_part(
    source: Source, system: System, unit: str | None, named: list[str], options: Mapping[str, Any]
) -> Checked:
    """A part's own table, as counts under its name or as its column of a lifetime table."""
    part, whole = str(source.part), replace(source, part=None, inferred=True)
    if source.kind == COUNTS:
        if source.columns.has("name"):
            return read(whole, system, unit, named, options)
        group = wiring(system).groups.get(part)
        members = [f"member {i}" for i in range(group.size if group else 0)]
        alone = System(series(*members)).with_common_cause(part, members) if group else System(part)
        return read(whole, alone, unit, named, options)
    component, said = _observed_component(system, part, source.sheet.name)
    names = names_in(source.columns, source.kind, candidates="candidates" in options) or [part]
    if source.kind == LIFETIMES:
        raise InputError(
            f"{source.sheet.name}: the table of {part!r} must have one column of times, but has "
            f"those of {listing(names)}: give each unit a row, with a time and a status."
        )
    checked = read(whole, System(series(*names)), unit, named, options)
    frame = _as_lifetimes(checked.frame, component, system.components, named)
    return replace(checked, kind=LIFETIMES, frame=frame, assumptions=checked.assumptions + said)


def _observed_component(system: System, part: str, source: str) -> tuple[str, list[str]]:
    """The component whose lives a part's table gives, and what that assumes.

    Of several components that share a rate, it is the one that the fewest other shocks hit.
    """
    parts = wiring(system)
    rate = parts.groups[part].rates.get(1, "") if part in parts.groups else part
    shocks = parts.shocks_at(rate) if rate in system.rate_names else [part]
    own = [shock for shock in shocks if shock in system.components]
    if not own:
        raise InputError(
            f"{source}: {part!r} is a common shock, and has no lifetimes of its own: give its "
            f"table the columns exposure and count, or give it a prior."
        )
    component = min(own, key=lambda name: len(parts.hit_by[name]))
    common = [parts.rate_of[shock] for shock in parts.hit_by[component] if shock != component]
    said = (
        f"The failures in {source} are those of {part!r} from any cause, which includes the common "
        f"shocks {in_prose(dict.fromkeys(common))}."
    )
    return component, [said] * bool(common)


def _as_lifetimes(
    records: pd.DataFrame, name: str, components: Sequence[str], named: list[str]
) -> pd.DataFrame:
    """The records of one part, as a lifetime table in which no other part was observed."""
    size = len(records)

    def column(header: str, blank: float) -> Any:
        return records[header].to_numpy(float) if header in records else np.full(size, blank)

    time, status = column("time", np.nan), records["status"].to_numpy()
    bounded = np.isnan(time) | (status == "found failed")
    lower, upper = np.nan_to_num(column("lower", 0)), np.fmax(time, column("upper", np.nan))
    columns: dict[str, Any] = {other: np.full(size, np.nan) for other in components}
    columns |= {f"{other}_event": np.zeros(size, int) for other in components}
    columns |= {name: time, f"{name}_event": (status != "working").astype(int)}
    bounds = bound_columns(name, f"{name}_", lower, upper, bounded, always=False)
    frame = as_table(columns, bounds, column("entry", 0), column("count", 1), components)
    others = [header for header in records.attrs[OTHER_COLUMNS] if header not in frame]
    kept = [h for h in records if h in (*named, *map(written_column, named), *others)]
    frame[kept] = records[kept]
    frame.attrs = records.attrs | frame.attrs
    frame.attrs |= {OTHER_COLUMNS: kept, "components": list(components)}
    return frame


def with_own_assumptions(table: Checked) -> Checked:
    """For one of several tables: what its reader assumed, said of this table alone."""
    frame = table.frame.copy(deep=False)
    said = [*table.assumptions, *frame.attrs.pop("assumptions", ())]
    named = [s if table.name in s else continuing(f"In {table.name}, ", s) for s in said]
    return replace(table, frame=frame, assumptions=named)


def joined(tables: Sequence[Checked]) -> pd.DataFrame:
    """Tables of one kind as one, whose index says where each record came from."""
    if len(tables) == 1:
        only = tables[0].frame.set_axis(tables[0].frame.index + 1)
        only.attrs = only.attrs | {NAME: f"{tables[0].name}, counting from its first record"}
        return only
    frames = []
    for table in tables:
        unused = [*table.unused, *map(written_column, table.unused)]
        frame = table.frame.drop(columns=unused, errors="ignore")
        frames.append(frame.set_axis([f"{i + 1} of {table.name}" for i in range(len(frame))]))
    whole = pd.concat(frames)
    blanks = {header: 0 for header in whole if re.fullmatch(r"entry|n\d+", str(header))}
    whole = whole.fillna(blanks | {"count": 1})
    ages = [header for frame in frames for header in frame.attrs.get(AGES, ())]
    carried = [
        header for frame in frames for header in frame.attrs[OTHER_COLUMNS] if header in whole
    ]
    spellings: dict[str, dict[str, str]] = {}
    for frame in frames:
        for header, own in frame.attrs.get(AS_WRITTEN, {}).items():
            spellings.setdefault(header, {}).update(own)
    whole.attrs = frames[0].attrs | {AGES: ages, OTHER_COLUMNS: carried, AS_WRITTEN: spellings}
    whole.attrs[NAME] = "the tables"
    whole.attrs["time_unit"] = next((table.unit for table in tables if table.unit), None)
    return whole


def _columns_used(source: Source, system: System, unused: list[str], named: list[str]) -> str:
    """A sentence on which columns were read as what."""
    sheet, meanings = source.sheet, dict(MEANINGS)
    if source.kind == COUNTS:
        meanings["count"] = "the number of events"
    ours = {sheet.find(theirs): name for name, theirs in source.columns.mapped.items()}
    parts = set(map(fold, system.components))
    left_out = set(map(sheet.find, unused))
    outcomes = source.columns.outcome_counts
    headers_by_meaning: dict[str, list[str]] = {}
    for header in (header for header in sheet.headers if header not in left_out):
        name = fold(ours.get(header, header))
        name = name if name in parts else split_unit(name)[0]
        if header in named:
            meaning = "the conditions or the group"
        elif source.kind == AUTOPSY and header in outcomes:
            meaning = "the numbers of failures and suspensions"
        elif name in parts:
            meaning = "the parts' lives" if source.kind == LIFETIMES else "the parts' states"
        elif re.fullmatch(r"n[ _]?\d+", name):
            meaning = "the numbers of events by how many members they failed"
        elif source.kind == LIFETIMES and name.endswith(("event", "lower", "upper")):
            meaning = (
                "their statuses" if name.endswith("event") else "the bounds of the parts' lives"
            )
        else:
            meaning = meanings.get(name.replace(" ", "_"), "part of the records")
        headers_by_meaning.setdefault(meaning, []).append(header)
    (meaning, headers), *rest = headers_by_meaning.items()
    clauses = [f"{in_prose(headers)} {'is' if len(headers) == 1 else 'are'} read as {meaning}"]
    clauses += [f"{in_prose(headers)} as {meaning}" for meaning, headers in rest]
    last = f", and {clauses.pop()}" if rest else ""
    return f"In {sheet.name}, {', '.join(clauses)}{last}."
