"""What kind of table a sheet is, and which of its headers stand for the readers' columns.

The readers know only their standard headers. This module supplies their arguments ``columns=`` and
``statuses=`` for the headers and codes that engineers ordinarily use, and says what it chose.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

from shockbayes.errors import InputError, Message, Option, listing
from shockbayes.inputs import warranty
from shockbayes.inputs.cells import MISSING, fold, is_figure, split_unit, to_code, unit_named
from shockbayes.inputs.dates import is_date
from shockbayes.inputs.inspection import Inspection
from shockbayes.inputs.lookalikes import words_in
from shockbayes.inputs.notices import Notes
from shockbayes.inputs.sheet import Sheet
from shockbayes.inputs.statuses import Statuses

AUTOPSY, LIFETIMES, COUNTS, WARRANTY = "autopsy", "lifetimes", "counts", "warranty"
PART = "part"
"""The name of the only component, where neither a system nor the table gives one."""

USUAL_TIMES = (
    *("t", "age", "life", "lifetime", "distance", "mileage", "odometer", "ttf", "duration"),
    *("hours", "hrs", "days", "weeks", "months", "years", "km", "miles", "cycles", "kilocycles"),
)

_AGE = re.compile(
    r"((operating|running|run|service|test|failure|event|total|survival|state end) )?"
    r"(t|times?|age|life|lives|life ?times?|distance|mileage|odometer|ttf|duration)"
    r"( (to|at|of|in|on) (failure|event|service|test|removal)| (to )?f)?"
)
_OTHER_AGES = re.compile(
    r"\b(repair\w*|down\w*|mtt[rf]|mtbf|entry|start|lower|upper|exposure|per|warranty|last|since)\b"
)
_SHORT_UNITS = ("h", "hr", "km", "mi")
_STATUS = re.compile(r"(failure |unit |event )?(state|status)( f( or)?)?|event( type)?|outcome")
_FAILED_IF_TRUE = re.compile(r"event|(is |has )?failed|failure|fail|delta|dead|died|observed")
_OTHER_STATUS = re.compile(r"result|condition|type|f or|censor(ed|ing)?|suspended")
_COUNT = re.compile(r"qty|quantity|freq|frequency|counts|number (in state|of units)")
_FAILURES = re.compile(r"((n|no|number|total|qty) (of )?)?(units )?(failures|failed|events)")
_SURVIVORS = re.compile(r".*(suspen|censor|surviv|withdrawn).*")
_START = re.compile(
    r"(date (of )?)?(install\w*|commission\w*|fitted|start(ed)?|(put )?in(to)? service)( date| on)?"
)
_END = re.compile(r"(date (of )?)?(remov\w+|fail\w*|end(ed)?|replace\w+|retire\w+)( date| on)?")
_DEMANDS = re.compile(r"((n|no|number) (of )?)?(demands|tests|trials|tested|passed|successes)")

OTHER_KINDS = Message(
    " If it has each component's own lifetime, pass ",
    Option("kind", "marshall_olkin"),
    ", ",
    Option("kind", "freund"),
    " or ",
    Option("kind", "load_sharing"),
    "; if it counts events, pass ",
    Option("kind", "event_counts"),
    ".",
)
"""The remedy for a table that was taken for autopsies, and has no column of times."""


@dataclass
class Columns:
    """The reader's arguments for one sheet: the user's own, and then those that were inferred."""

    sheet: Sheet
    mapped: dict[str, str]
    """The sheet's header for each standard one."""
    statuses: dict[Any, str] | None
    set_aside: Collection[str]
    """The headers that the user has ignored, or has named as covariates."""
    unit: str | None = None
    """The unit of time that the headers name."""
    assumptions: list[str] = field(default_factory=list)

    @property
    def free(self) -> list[str]:
        """The headers whose meaning the user has not given, and which have not been mapped."""
        taken = {self.sheet.find(header) for header in (*self.mapped.values(), *self.set_aside)}
        return [header for header in self.sheet.headers if header not in taken]

    def header(self, ours: str) -> str | None:
        """The header of a standard column or a component, which may carry a unit."""
        if ours in self.mapped:
            return self.sheet.find(self.mapped[ours]) or self.mapped[ours]
        spellings = fold(ours), fold(ours.replace("_", " "))
        same = [header for header in self.free if fold(header) in spellings]
        same = same or [header for header in self.free if split_unit(header)[0] in spellings]
        return same[0] if same else None

    def has(self, *ours: str) -> bool:
        """Whether all of these columns are there."""
        return all(map(self.header, ours))

    def numbers_under(self, pattern: re.Pattern[str]) -> list[str]:
        """The free headers that fit a pattern, and have nothing but numbers below them."""
        return [h for h in self.matching(pattern) if all(map(is_figure, self.sheet.first_cells(h)))]

    def dates_under(self, pattern: re.Pattern[str]) -> list[str]:
        """The free headers that fit a pattern, and have mostly dates below them."""
        cells = {header: self.sheet.first_cells(header) for header in self.matching(pattern)}
        return [h for h, own in cells.items() if 2 * sum(map(is_date, own)) > len(own)]

    @property
    def outcome_counts(self) -> list[str]:
        """The columns that count the failures and the suspensions, if there are both."""
        found = [
            [self.mapped[ours]] if ours in self.mapped else self.numbers_under(pattern)
            for ours, pattern in (("failures", _FAILURES), ("suspensions", _SURVIVORS))
        ]
        return [headers[0] for headers in found] if all(found) else []

    def matching(self, *patterns: re.Pattern[str]) -> list[str]:
        """The free headers whose words fit one of these patterns."""
        return [h for h in self.free if any(p.fullmatch(words_in(h)) for p in patterns)]


def kind_of(columns: Columns, components: Sequence[str]) -> str | None:
    """The kind of a table, or None if it could hold either lives or counts in an exposure."""
    others = [header for header in columns.free if fold(header) not in map(fold, components)]
    if not columns.matching(_STATUS) and warranty.is_chart(columns.sheet, others, columns.mapped):
        return WARRANTY
    if columns.has("time") or columns.has("lower", "upper"):
        return None if _could_be_counts(columns, components) else AUTOPSY
    if columns.has("exposure") or columns.has("n1"):
        return COUNTS
    if _have_lifetimes(columns, components) or _with_event_columns(columns):
        return LIFETIMES
    return None if _could_be_counts(columns, components) else AUTOPSY


def counts_demands(columns: Columns) -> bool:
    """Whether a table has numbers of tests and of failures, and no other time."""
    demands = columns.numbers_under(_DEMANDS)
    timed = columns.has("time") or columns.has("exposure") or set(_times(columns)) - set(demands)
    counted = columns.numbers_under(_FAILURES)
    ones = all(set(map(to_code, columns.sheet.filled(h))) <= {"0", "1"} for h in counted)
    return bool(demands and counted and not (timed or ones or columns.matching(_STATUS)))


def _could_be_counts(columns: Columns, components: Sequence[str]) -> bool:
    """A number of failures beside a time, and nothing that tells of survivors."""
    if columns.has("status") or columns.has("count") or columns.matching(_SURVIVORS, _STATUS):
        return False
    return bool(_failure_counts(columns, components) and (columns.has("time") or _times(columns)))


def _failure_counts(columns: Columns, components: Sequence[str]) -> list[str]:
    """The columns that count failures. Numbers under ``failed`` may be statuses or parts."""
    return [
        header
        for header in columns.numbers_under(_FAILURES)
        if fold(header) != "failed"
        or not set(map(to_code, columns.sheet.filled(header))) <= {"0", "1", *components}
    ]


def _have_lifetimes(columns: Columns, components: Sequence[str]) -> bool:
    """Whether some of the system's components have columns of times, rather than of states."""
    headers = [columns.header(name) or columns.header(f"{name}_lower") for name in components]
    present = [header for header in headers if header in columns.sheet.headers]
    cells = [cell for header in present for cell in columns.sheet.first_cells(str(header))]
    if Inspection.are_states(cells):
        return False
    # With one component, a status column shows an autopsy table with its time under that name.
    return not columns.has("status") or len(present) > 1


def _with_event_columns(columns: Columns) -> list[str]:
    """The names that have a column of times and one of events, or two columns of bounds."""
    names = []
    for header in (*columns.mapped, *columns.free):
        if match := re.fullmatch(r"(.+?)[ _](event|lower)", header, re.IGNORECASE):
            name = match[1]
            if columns.has(name if fold(match[2]) == "event" else f"{name}_upper"):
                names.append(name)
    return list(dict.fromkeys(names))


def state_columns(columns: Columns) -> list[str]:
    """The free columns of ones and zeros or the like, other than the standard ones."""
    standard = set(map(columns.header, ("time", "status", "count", "entry", "lower", "upper")))
    filled = {h: columns.sheet.first_cells(h) for h in columns.free if h not in standard}
    return [header for header, cells in filled.items() if cells and Inspection.are_states(cells)]


def parts_with_lifetimes(columns: Columns) -> list[str]:
    """The parts of a lifetime table, if no system names them."""
    if names := _with_event_columns(columns):
        return names
    standard = ("count", "entry", "start")
    others = [*map(columns.header, standard), *columns.matching(_COUNT)]
    names = [ours for ours in columns.mapped if ours not in standard]
    return names + [h for h in columns.free if h not in others and _has_ages(columns.sheet, h)]


def recognise(columns: Columns, kind: str, components: Sequence[str]) -> None:
    """Map the ordinary headers of a table of this kind, and take the unit of time from them."""
    if kind == AUTOPSY:
        _find_time(columns, components)
        if _could_be_counts(columns, components):  # and kind= has said that the times are ages
            header = _failure_counts(columns, components)[0]
            ones = set(map(to_code, columns.sheet.filled(header))) <= {"0", "1"}
            columns.mapped["status" if ones else "count"] = header
        if not columns.outcome_counts:
            _find_status(columns, components)
    if kind == COUNTS:
        if not columns.has("exposure"):
            take_only(columns, "exposure", _times(columns), "the exposure")
        if not (columns.has("count") or columns.has("n1")):
            take_only(columns, "count", columns.matching(_FAILURES), "the number of events")
    elif kind != WARRANTY and not (columns.has("count") or columns.outcome_counts):
        take_only(columns, "count", columns.matching(_COUNT), "the number of units")
    parts = components or (parts_with_lifetimes(columns) if kind == LIFETIMES else ())
    timed = {AUTOPSY: ("time", "lower"), COUNTS: ("exposure",)}.get(kind, parts)
    sheet = columns.sheet
    headers = [header for header in map(sheet.find, map(columns.header, timed)) if header]
    named = [header for header in headers if fold(header) not in map(fold, parts)]
    columns.unit = next(filter(None, map(_unit_of, named)), None)
    if headers and not columns.unit and sheet.table.kind(headers[0]) == "f":
        # A DataFrame that a reader has returned remembers its unit.
        times = sheet.table.numbers(headers[0])
        columns.unit = Notes.recalled(sheet.source.attrs, times, ()).time_unit


def take_only(columns: Columns, ours: str, candidates: list[str], meaning: str) -> None:
    """Map the candidate header, if there is one. If there are several, ask which is meant."""
    if len(candidates) > 1:
        as_lives = Message(
            " If each is the life of one part, pass ", Option("kind", "marshall_olkin"), "."
        )
        raise InputError(
            f"{columns.sheet.name}: each of {listing(candidates)} could be {meaning}: choose one, "
            f"as in ",
            Option("columns", {ours: candidates[0]}),
            ".",
            as_lives if ours == "time" else "",
        )
    if candidates:
        columns.mapped[ours] = candidates[0]


def _find_time(columns: Columns, components: Sequence[str]) -> None:
    sheet, candidates = columns.sheet, _times(columns)
    if (time := columns.header("time")) and (time not in columns.free or _has_ages(sheet, time)):
        others = [header for header in candidates if header != time]
        if others and "time" not in columns.mapped and fold(time) != "time":
            take_only(columns, "time", candidates, "the age")
        elif others and "time" not in columns.mapped:
            columns.assumptions.append(
                Message(
                    f"The age is taken from {time!r}, although {listing(others)} could be an age "
                    f"too. To use that instead, pass ",
                    Option("columns", {"time": others[0]}),
                    ".",
                )
            )
        return
    if columns.has("lower", "upper"):
        return
    if not candidates:
        _find_dates(columns)
    if columns.has("start", "end"):
        bounds = {"lower": str(columns.header("start")), "upper": str(columns.header("end"))}
        inferred = set(bounds.values()) <= set(columns.free)
        if inferred and any("*" in sheet.filled(header) for header in bounds.values()):
            columns.mapped |= bounds  # Minitab's layout, with a star for an open bound
        return
    only = columns.free if len(sheet.headers) == 1 and not is_figure(sheet.headers[0]) else []
    named = [header for header in columns.free if header in components]
    candidates = candidates or [h for h in (*only, *named[:1]) if _has_ages(sheet, h)][:1]
    take_only(columns, "time", candidates, "the age")


def _find_dates(columns: Columns) -> None:
    """Map the dates on which each unit was new and came out of service, if both are there."""
    found = {"start": columns.dates_under(_START), "end": columns.dates_under(_END)}
    if all(headers or columns.has(ours) for ours, headers in found.items()):
        for ours in [ours for ours in found if not columns.has(ours)]:
            take_only(columns, ours, found[ours], f"the {ours} of a unit's life")


def _times(columns: Columns) -> list[str]:
    """The columns of numbers whose headers name an age or a unit of age."""

    def names_an_age(header: str) -> bool:
        bare = words_in(header)
        return bool(_AGE.fullmatch(bare) or _unit_of(header)) and not _OTHER_AGES.search(bare)

    return [h for h in columns.free if names_an_age(h) and _has_ages(columns.sheet, h)]


def _unit_of(header: str) -> str | None:
    """The unit in a header. A singular such as ``month`` names a date, and ``d`` a status."""
    if unit := split_unit(header)[1]:
        return unit
    first = words_in(header).partition(" ")[0]
    return (
        unit_named(first)
        if (len(first) > 2 and first[-1] == "s") or first in _SHORT_UNITS
        else None
    )


def _has_ages(sheet: Sheet, header: str) -> bool:
    """Whether a column holds mostly numbers or durations. Its reader names any stray cell."""
    if sheet.table.kind(header) == "m":
        return True
    cells = sheet.first_cells(header)
    ages = [
        c for c in cells if is_figure(c) and ":" not in c and (str(c).isdigit() or not is_date(c))
    ]
    return not cells or 2 * len(ages) > len(cells)


def _find_status(columns: Columns, components: Sequence[str]) -> None:
    """Take a column for the status only if both its header and all its cells say that it is."""
    if not columns.has("status"):
        headers = columns.matching(_STATUS, _FAILED_IF_TRUE, _OTHER_STATUS)
        names = set(map(fold, components))
        headers = [h for h in headers if names.isdisjoint(map(fold, (h, *columns.sheet.filled(h))))]
        readable = [header for header in headers if _codes(columns, header) is not None]
        dated = [h for h in columns.dates_under(_END) if "fail" in fold(h) and columns.has("time")]
        take_only(columns, "status", readable or dated, "the status")
    if (header := columns.header("status")) not in columns.sheet.headers or columns.statuses:
        return
    if (first := columns.sheet.first_cells(str(header))) and all(map(is_date, first)):
        columns.statuses = dict.fromkeys(MISSING, "working")
        columns.assumptions.append(f"A row with no date under {header!r} is a survivor.")
        return
    if codes := _codes(columns, str(header)):
        columns.statuses = codes
    ones = {"1": "failed", "0": "working"} if fold(header) != "status" else {}
    cells = {to_code(cell): cell for cell in columns.sheet.filled(str(header))}
    meant = [
        f"{cells[code]!r} as {'a failure' if status == 'failed' else 'a survivor'}"
        for code, status in (codes or ones).items()
        if code in cells
    ]
    if meant:
        columns.assumptions.append(f"The column {header!r} is read with {' and '.join(meant)}.")


def _codes(columns: Columns, header: str) -> dict[str, str] | None:
    """The codes that a column of statuses needs explained, or None if it is no such column."""
    cells, statuses = columns.sheet.filled(header), Statuses(columns.statuses)
    if not 0 < len(cells) <= 20:
        return None
    codes = set(map(to_code, cells))
    if all(map(statuses.read, cells)):
        # Under "type" or "condition", ones and zeros may be anything.
        vague = re.fullmatch("result|condition|type", words_in(header)) and codes <= {"0", "1"}
        return None if vague and not columns.statuses else {}
    known = [("f", "s"), ("f", "c")]
    if _FAILED_IF_TRUE.fullmatch(words_in(header)):
        known += [("yes", "no"), ("y", "n")]
    elif _SURVIVORS.fullmatch(words_in(header)):
        known += [("no", "yes"), ("n", "y")]
    for failed, working in () if columns.statuses else known:
        if codes <= {failed, working}:
            return {failed: "failed", working: "working"}
    return None
