"""Tables of event counts: how many events failed one, two, ... members, in how much time."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from shockbayes.errors import InputError, Message, Option, Phrase, listing, raise_errors, unknown
from shockbayes.inputs import columns as common
from shockbayes.inputs.cells import fold
from shockbayes.inputs.conditions import Covariates, Laws, named_in, without
from shockbayes.inputs.dates import Calendar
from shockbayes.inputs.files import MAX_BYTES
from shockbayes.inputs.lookalikes import names_a_condition, numbers_the_rows
from shockbayes.inputs.notices import Notes, log, warn
from shockbayes.inputs.other_columns import carry, plain_numbers
from shockbayes.inputs.table import OTHER_COLUMNS, Table, load_table
from shockbayes.systems.common_cause import populations, seen_rates
from shockbayes.systems.system import System, wiring
from shockbayes.systems.wiring import Group

_OURS = ("name", "exposure", "group_size")
_MULTIPLICITY = re.compile(r"n[ _]?([1-9]\d{0,3})")

# Headers that suggest a column stands for one of ours.
_HINTS = {
    "name": r"(component|group|part|item|equipment|rate|shock)s?( name| type)?|type",
    "exposure": r".*(expos|time|hours|hrs|years|months|days|cycles).*",
    "group_size": r"(.* )?(size|members|redundancy|trains)|m|cccg",
    "count": r".*(fail|event|count).*|n|number",
}
_SIZE_OF_EVENT = (
    r"[jk]|.*(multiplicity|order)|(event|failure|ccf) size|size of .*"
    r"|(n |no |number )?(of )?(members|components|trains|parts|units) (failed|affected|lost)"
)
_MANY = r"(n |no |number )?(of )?(units|groups|systems|components)|qty|quantity|population|weights?"
_INDEPENDENT = r"\b(indep|ind[eé]p|unabh|einzel|single)|^n ?i$"


@dataclass(frozen=True, eq=False)
class Events:
    """A row for each population. `seen` is ``(row, multiplicity)``, and zero past its `size`."""

    name: NDArray
    exposure: NDArray
    size: NDArray
    seen: NDArray
    notes: Notes = field(default_factory=Notes)

    def table(self) -> pd.DataFrame:
        """The standard columns."""
        counts = {f"n{k}": column for k, column in enumerate(self.seen.T, 1)}
        own = dict(zip(_OURS, (self.name, self.exposure, self.size), strict=True))
        frame = pd.DataFrame(own | counts)
        frame.attrs[OTHER_COLUMNS] = []
        return frame


def read_events(
    path: str | PathLike[str] | pd.DataFrame,
    system: System,
    *,
    columns: Mapping[str, str] | None = None,
    ignore: Collection[str] = (),
    time_unit: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    max_bytes: int = MAX_BYTES,
    covariates: Covariates = None,
) -> pd.DataFrame:
    """Read a table of event counts, with a row for each population that was watched.

    ``name`` is a rate or a common-cause group, and may be left out if the system has only one.
    ``exposure`` is the time for which one such shock, or one whole group, was watched. ``n1``,
    ``n2`` and so on count the events that failed exactly so many members, and may be fractions;
    ``count`` may stand for ``n1``. ``group_size`` is given where the group watched was smaller
    than the system's.

    Parameters
    ----------
    path : path or DataFrame
        A CSV, TSV or xlsx file.
    system : System
    columns, ignore, time_unit, decimal, encoding, sheet, max_bytes, covariates
        As in `read_autopsy`.

    Returns
    -------
    DataFrame
        The standard columns without blanks, and then any others, such as covariates.

    See Also
    --------
    models.event_counts, simulate_events

    Examples
    --------
    >>> import pandas as pd
    >>> import shockbayes as sb
    >>> pumps = sb.System(sb.parallel("A", "B")).with_common_cause("pump", ["A", "B"])
    >>> sheet = pd.DataFrame({"hours": [87600], "n1": [12], "n2": [0.5]})
    >>> read_events(sheet, pumps, columns={"exposure": "hours"})
       name  exposure  group_size    n1   n2
    0  pump   87600.0           2  12.0  0.5
    """
    how = {"decimal": decimal, "encoding": encoding, "sheet": sheet, "max_bytes": max_bytes}
    table = _load(path, system, columns=columns, ignore=ignore, **how)
    named = named_in(table, covariates, list(filter(_is_ours, table.columns)))
    events, extra = _check(table, system, Calendar(time_unit), named)
    rows = np.arange(len(table.rows))
    frame = events.table()
    frame.attrs |= events.notes.as_attrs(events.exposure)
    return carry(frame, table, extra, rows, as_given=isinstance(path, pd.DataFrame))


def as_events(
    events: Any, system: System, laws: Laws | None = None, *, counted: bool = True
) -> tuple[Events, list[str]]:
    """Check an `events` argument, and name its other columns. Unless `counted`, counts are 0."""
    if not isinstance(events, pd.DataFrame):
        raise InputError(
            f"events must be a DataFrame, not {type(events).__name__}: use "
            f"read_events(path, system) or pandas.DataFrame(...)."
        )
    rest = without(events, laws, [header for header in map(str, events) if _is_ours(header)])
    return _check(_load(rest, system), system, Calendar(), counted=counted)


def _is_ours(header: str) -> bool:
    return fold(header).replace(" ", "_") in _OURS or bool(_MULTIPLICITY.fullmatch(fold(header)))


def _load(source: Any, system: System, **how: Any) -> Table:
    most = max((group.size for group in wiring(system).groups.values()), default=1)
    counts = ["count", *(f"n{k}" for k in range(1, most + 1))]
    return load_table(source, _OURS, timed=["exposure"], optional=counts, **how)


def _check(
    table: Table,
    system: System,
    calendar: Calendar,
    named: Collection[str] = (),
    *,
    counted: bool = True,
) -> tuple[Events, list[str]]:
    """The populations, and the columns left over."""
    known, columns = populations(wiring(system)), _count_columns(table)
    extra = [header for header in table.columns if header not in (*_OURS, *columns)]
    needed = ["name"] * (len(_wholes(system)) > 1) + ["exposure"]
    spare = [header for header in extra if header not in named]
    if counted and max(columns.values(), default=1) == 1:
        _refuse_long_form(table, spare, max(group.size for group in known.values()))
    _review(table, spare, needed + ["count"] * (counted and not columns))
    table.log_columns(extra)
    table = table.settled(["exposure", *columns])
    common.check_units(table, ["exposure"], calendar.time_unit)

    names, errors = _names(table, system, known)
    exposure = calendar.times(table, "exposure")
    remedy = "give a positive number, without a unit."
    errors += common.cell_errors(table, "exposure", np.isfinite(exposure) & (exposure > 0), remedy)
    size, _ = common.filled_numbers(table, "group_size", errors, whole=True)
    seen = np.zeros((len(names), max(columns.values(), default=1)))
    filled = np.zeros(seen.shape, int)
    for header, k in columns.items() if counted else ():
        values, given = common.filled_numbers(table, header, errors)
        seen[:, k - 1] += values
        filled[:, k - 1] += given
    common.raise_row_errors(table, errors)

    blank = []
    for i, name in enumerate(names):
        size[i] = size[i] or known[name].size
        if error := _unfit(name, known[name], int(size[i]), seen[i]):
            errors.append((i, error))
        elif counted and not filled[i].any():
            errors.append((i, "every count is blank: write 0 if no event was seen."))
        elif filled[i].max() > 1 and not re.search(_INDEPENDENT, _words(table.header("count"))):
            errors.append((i, "both count and n1 are filled, and they mean the same: keep one."))
        elif counted and any(
            not filled[i, k - 1 : k].any() for k in seen_rates(known[name], int(size[i]))
        ):
            blank.append(table.rows[i])
    common.raise_row_errors(table, errors)
    if blank:
        log.warning(
            "%s: some counts of a group are not given in the rows %s, and are taken as 0. That "
            "says that no such event happened, not that it is unknown.",
            table.source,
            listing(blank),
        )
    width = int(size.max(initial=1))
    seen = np.pad(seen, [(0, 0), (0, width)])[:, :width]
    unit = common.stated_unit(table, ["exposure"], calendar.time_unit)
    notes = Notes.recalled(table.attrs, exposure, ()).plus([], unit)
    return Events(np.array(names, str), exposure, size.astype(int), seen, notes), extra


def _wholes(system: System) -> list[str]:
    """The groups, and the rates outside them."""
    groups = wiring(system).groups
    grouped = {name for group in groups.values() for name in group.rates.values()}
    return [*groups, *(name for name in system.rate_names if name not in grouped)]


def _count_columns(table: Table) -> dict[str, int]:
    """Each column of counts, and how many members its events failed."""
    found: dict[str, int] = {}
    for header in table.columns:
        if match := _MULTIPLICITY.fullmatch(fold(header)):
            if int(match[1]) in found.values():
                raise InputError(f"{table.source}: two columns mean 'n{match[1]}': rename one.")
            found[header] = int(match[1])
    return found | {header: 1 for header in table.columns if fold(header) == "count"}


def _words(header: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", fold(header)))


def _refuse_long_form(table: Table, extra: list[str], most: int) -> None:
    """Read as they stand, the rows for events of each size would all count single failures."""
    sizes = {str(k) for k in range(2, most + 1)}
    for header in (h for h in extra if re.fullmatch(_SIZE_OF_EVENT, _words(h))):
        if sizes & {str(cell).removesuffix(".0") for cell in table.cells(header)}:
            raise InputError(
                f"{table.source}: the column {header!r} seems to say how many members each row's "
                f"events failed. Give each population one row instead, with its exposure and the "
                f"columns n1, n2, ... for the events that failed so many. For one population's "
                f"common-cause factors alone, any exposure will do. If {header!r} is something "
                f"else, pass ",
                Option("ignore", [header], "read_events"),
                ".",
            )


def _review(table: Table, extra: list[str], needed: list[str]) -> None:
    """Require the `needed` columns, and warn of each extra one that may change the likelihood."""
    words = {header: _words(header) for header in extra}
    hinted = {ours: [h for h in extra if re.fullmatch(x, words[h])] for ours, x in _HINTS.items()}
    errors = [
        common.stand_in(ours, hinted[ours][0], "read_events")
        if hinted[ours]
        else Message(
            f"there is no column {ours!r}{' or n1, n2, ...' * (ours == 'count')} among "
            f"{listing(table.columns)}: add it, or pass ",
            Option("columns", {ours: ...}, "read_events"),
            ".",
        )
        for ours in needed
        if ours not in table.columns
    ]
    raise_errors(errors, table.source)
    for header in (header for header in extra if header not in (table.reviewed or ())):
        numbers = plain_numbers(table, header)
        counts = np.empty(0) if numbers is None else numbers[numbers > 0]
        _refuse_independent_failures(table, header, counts)
        for ours in ("name", "group_size"):
            if ours not in table.columns and header in hinted[ours]:
                warn(table.source, common.stand_in(ours, header, "read_events"))
        doubt = ""
        if re.fullmatch(_MANY, words[header]):
            doubt = "If it says how many were watched, the exposure must be that of all together"
        elif re.search(r"fail|event|\bccf|double|triple|^[fi] ?[1-9]$", words[header]):
            doubt = Message(
                "If it counts events, map it, as in ", Option("columns", {"n2": header})
            )
        elif "demand" in words[header]:
            doubt = Message(
                "If failures came on demand, they are not rates, and need ",
                Phrase("models.demand_tests", Option("component_tests")),
            )
        elif not any(header in like for like in hinted.values()) and _could_count(header, counts):
            doubt = "If it counts events, add them to the column for their size: n1, n2 and so on"
        if doubt:
            remedy = Message("If not, pass ", Option("ignore", [header], "read_events"), ".")
            warn(table.source, Message(f"the column {header!r} is not used. ", doubt, ". ", remedy))


def _refuse_independent_failures(table: Table, header: str, counts: NDArray) -> None:
    """Common-cause databases list independent failures apart from other events of one member."""
    if len(counts) and re.search(_INDEPENDENT, _words(header)):
        remedy = "add them to 'count'"
        if "count" not in table.columns:
            remedy = Message(
                "pass ",
                Option("columns", {"count": header}, "read_events"),
                ", which adds them to n1",
            )
        raise InputError(
            f"{table.source}: the column {header!r} seems to count events that failed one member. "
            f"If n1 does not include them, ",
            remedy,
            "; if it does, pass ",
            Option("ignore", [header]),
            ".",
        )


def _could_count(header: str, positive: NDArray) -> bool:
    """Whether a column's positive numbers could count events, unlike years and row numbers."""
    if not len(positive) or (positive % 1).any() or names_a_condition(header):
        return False
    is_numbering = (
        positive.min() == 1 and len(positive) > 1 and numbers_the_rows(np.unique(positive))
    )
    return not is_numbering and not ((positive >= 1900) & (positive <= 2100)).all()


def _names(
    table: Table, system: System, known: Mapping[str, Group]
) -> tuple[list[str], list[common.RowError]]:
    """Each row's name as the system spells it."""
    wholes = _wholes(system)
    if "name" not in table.columns:
        return wholes * len(table.rows), []
    folded: dict[str, list[str]] = {}
    for name in known:
        folded.setdefault(fold(name), []).append(name)
    which, cells = table.distinct("name")
    found, wrong = [], {}
    for i, cell in enumerate(map(str, cells)):
        name, *others = [cell] if cell in known else folded.get(fold(cell), [cell])
        found.append(name)
        if wholes.count(name) > 1:
            wrong[i] = f"{name!r} is both a group and a rate: rename one in the system."
        elif not name:
            wrong[i] = f"the name is missing: give {listing(wholes)}."
        elif name in system.shocks and name not in known:
            rate = wiring(system).rate_of[name]
            group = next(
                g for g, own in wiring(system).groups.items() if rate in own.rates.values()
            )
            wrong[i] = f"{name!r} belongs to the group {group!r}: count its events under that name."
        elif others or name not in known:
            wrong[i] = unknown("rate or group", cell, wholes)
    return [found[i] for i in which], [(at, wrong[i]) for at, i in enumerate(which) if i in wrong]


def _unfit(name: str, group: Group, size: int, seen: NDArray) -> str | None:
    """Why no rates of this system can give a row."""
    beyond = [k for k, n in enumerate(seen, 1) if n and k not in seen_rates(group, size)]
    if group.size == 1 and (size > 1 or beyond):
        return (
            f"{name!r} is one rate, and no group: leave group_size blank, and give its events as "
            f"n1 with the exposure of all its units together; or add a group by with_common_cause."
        )
    if size > group.size:
        return (
            f"group_size is {size}, but {name!r} has {group.size} members. Map the counts down to "
            f"{group.size}: an event that failed k of {size} fails j of them with the "
            f"hypergeometric chance C(k, j) C({size} - k, {group.size} - j) / "
            f"C({size}, {group.size}), and the exposure stays."
        )
    if beyond and beyond[-1] > size:
        return f"n{beyond[-1]} is above 0, but the group watched has {size} members: correct one."
    if beyond:
        return (
            f"n{beyond[0]} is above 0, but no shock of {name!r} fails exactly {beyond[0]} of "
            f"{size}: give the group the alpha model, in which every subset has a shock; in a "
            f"fault tree, with every factor above 0."
        )
    return None
