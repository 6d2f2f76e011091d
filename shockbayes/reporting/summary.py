"""The short form of the results: text for a terminal, and HTML for a notebook."""

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, field

import pandas as pd

from shockbayes.errors import Message, listing
from shockbayes.reporting import data_and_prior, tables
from shockbayes.reporting.markup import Html, joined, tag
from shockbayes.reporting.results import Results
from shockbayes.reporting.tables import Table
from shockbayes.reporting.verdicts import Reply
from shockbayes.wording import counted, estimate, interval_name, sentence

_WIDTH, _MOST_ROWS, _RANKED = 94, 24, 3
_ONLY_AS_READ = "No check found a fault, but none can tell whether the input was read rightly."
_LETTERS = str.maketrans({"η": "eta", "β": "beta", "μ": "mu", "σ": "sigma"})  # noqa: RUF001


@dataclass(frozen=True)
class Section:
    """Sentences under a heading, or a table under the `heads` of its columns."""

    heading: str = ""
    sentences: list[str] = field(default_factory=list)
    heads: tuple[str, ...] = ()
    rows: list[tuple[str, ...]] = field(default_factory=list)


def sections(results: Results) -> Iterator[Section]:
    """The answer and its figures, what it assumes, the data, and the checks."""
    first, *rest = results.answer
    if results.chances:  # the chance and its interval share a line
        first, rest = f"{first} {rest[0]}", rest[1:]
    tone, caution = results.caution
    warnings = [f"Warning: {words}" for words in results.study.fit.run.get("warnings", ())]
    alarming = warnings or tone in ("bad", "caution")
    yield Section("", [first, *rest, *([caution] if alarming else []), *warnings])
    yield from _figures(results)
    yield Section("What this assumes", results.assumptions)
    if data := _about_data(results):
        yield Section("The data", data)
    doubts = [reply for reply in results.replies if reply.tone != "good"]
    lines = list(map(in_full, doubts)) or [_ONLY_AS_READ if warnings else caution]
    if 0 < len(doubts) < len(results.replies):
        lines.append(f"The other {'two checks are' if len(doubts) == 1 else 'check is'} passed.")
    yield Section("Checks", lines)


def in_full(reply: Reply) -> str:
    """A check's question, its reply and the reason."""
    return Message(f"{reply.question} {reply.short}. ", reply.reason)


def bullet(words: str) -> str:
    """An item of a list, wrapped for a terminal."""
    return wrapped(words, "  - ", "    ")


def wrapped(words: str, first: str = "", later: str = "") -> str:
    """Wrap for a terminal. An option stays on one line, so that it can be pasted."""
    wrapper = textwrap.TextWrapper(_WIDTH, first, later)
    wrapper.break_long_words = wrapper.break_on_hyphens = False
    parts = (p if isinstance(p, str) else str(p).replace(" ", "\0") for p in Message(words).parts)
    return wrapper.fill("".join(parts)).replace("\0", " ")


def _figures(results: Results) -> Iterator[Section]:
    study = results.study
    prob = study.question.prob

    def section(table: Table, centre: str = "median") -> Section:
        rows = estimates(table, centre)
        note = [f"And {len(rows) - _MOST_ROWS:,} more."] if len(rows) > _MOST_ROWS else []
        return Section(
            "", note, (table.title, sentence(centre), interval_name(prob)), rows[:_MOST_ROWS]
        )

    for table in results.by_conditions:
        yield section(table)
    if study.question.times is not None and len(study.times) > 1:
        yield section(results.chances_over_time, "mean")
    shown = results.parameters
    if results.lives and study.system and len(study.system.shocks) == 1:
        shown = [each for each in shown if each.symbol != "MTTF"]  # which is the system's too
    for title, found in [("Life", results.lives), ("Parameters", shown)]:
        if found:
            yield section(Table(title, tables.of_quantities(found, prob)))
    if (shares := results.ranking) is not None:
        yield Section("", [f"Largest shares of the risk: {largest_shares(shares)}"])


def estimates(table: Table, centre: str = "median") -> list[tuple[str, ...]]:
    """Each row's label, its value and its interval."""
    rows: list[tuple[str, ...]] = []
    for label, *values in table.frame[[centre, "lower", "upper"]].itertuples():
        middle, low, high = map(estimate, values)
        known = values[1] == values[2] < float("inf")
        rows.append((str(label), middle, "known" if known else f"{low} to {high}"))
    return rows


def largest_shares(shares: pd.DataFrame) -> str:
    """The shocks that matter most, with their Fussell-Vesely importance."""
    first = shares[["median", "lower", "upper"]].head(_RANKED).itertuples()
    each = (f"{name} {share:.0%} ({low:.0%} to {high:.0%})" for name, share, low, high in first)
    return f"{', '.join(each)}."


def _about_data(results: Results) -> list[str]:
    study, run = results.study, results.study.fit.run
    said = [
        f"{title}: {about or counted(len(table), 'row') + '.'}"
        for title, about, table in data_and_prior.data(study)
    ]
    said += run.get("columns", ())
    if unused := data_and_prior.unused_columns(study):
        said.append(f"Columns not used: {listing(unused)}.")
    return said


def as_text(results: Results) -> str:
    """For a terminal."""
    found = list(sections(results))
    cells = [row for section in found if section.rows for row in (section.heads, *section.rows)]
    widths = [max(map(len, column)) + 2 for column in zip(*cells, strict=True)]
    blocks = []
    for section in found:
        lines = [section.heading] if section.heading else []
        rows = [section.heads, *section.rows] if section.rows else []
        for i, (label, middle, ends) in enumerate(rows):
            label = f"  {label}" if i else label
            lines.append(f"{label:<{widths[0]}}{middle:>{widths[1]}}   {ends}")
        lines += map(bullet if section.heading else wrapped, section.sentences)
        blocks.append("\n".join(lines))
    return "\n\n".join(blocks)


def printable(text: str, encoding: str | None) -> str:
    """Redirected output under Windows is in a code page, which has no Greek letters."""
    try:
        text.encode(encoding or "utf-8")
    except UnicodeEncodeError:
        return (
            text.translate(_LETTERS).encode(str(encoding), "backslashreplace").decode(str(encoding))
        )
    return text


def as_html(results: Results, image: Html | None) -> str:
    """For a notebook, whose own styles apply. The image follows the answer."""
    blocks: list[Html | None] = []
    for section in sections(results):
        if not blocks:
            first, *rest = section.sentences
            blocks += [tag("p", tag("b", first)), *(tag("p", words) for words in rest), image]
        elif section.rows:
            left = {"style": "text-align:left"}
            head = tag("tr", *(tag("th", cell, **left) for cell in section.heads))
            rows = (tag("tr", *(tag("td", cell, **left) for cell in row)) for row in section.rows)
            blocks.append(tag("table", tag("thead", head), tag("tbody", *rows)))
            blocks += (tag("p", words) for words in section.sentences)
        elif section.heading:
            items = (tag("li", words) for words in section.sentences)
            blocks += [tag("p", tag("b", section.heading)), tag("ul", *items)]
        else:
            blocks += (tag("p", words) for words in section.sentences)
    # These classes keep a notebook from reading a name with dollar signs as mathematics.
    return str(tag("div", joined(blocks), css="tex2jax_ignore mathjax_ignore"))
