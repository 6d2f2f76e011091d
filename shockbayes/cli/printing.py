"""What the command prints."""

import textwrap
from collections.abc import Callable

import click

from shockbayes.cli.flags import with_flags
from shockbayes.reporting.results import Results
from shockbayes.reporting.tables import Table
from shockbayes.reporting.wording import counted

_WIDTH = 94
_SPECIAL = {"sd": ".3g", "moved": ".2f", "P(>1)": ".3f"}


def say(label: str, text: str) -> None:
    """Print one labelled line."""
    click.echo(f"{label}: {text}")


def table(found: Table, unit: str | None) -> None:
    """Print a table under its title."""
    frame, title = found.frame.rename_axis(None), found.title
    if frame.index.dtype == float:
        frame = frame.rename(lambda time: f"{found.times} {time:g} {unit or ''}".strip())
    if "mean" in frame and frame["mean"].isna().any():
        title += "; no mean where a long tail would swamp it"
    formats = {name: f"{{:{_SPECIAL.get(name, f'.{found.digits}g')}}}".format for name in frame}
    text = frame.to_string(formatters=formats, col_space=10, na_rep="-")
    click.echo(f"\n{title}\n{textwrap.indent(text, '  ')}")


def ending(results: Results, show_warnings: Callable[[], list[str]]) -> None:
    """Print the last lines: the three questions, the answer, and how far to trust it."""
    sampler, model, prior = results.replies
    count = len(show_warnings())
    click.echo()
    for reply in (sampler, prior, model):
        click.echo(f"{reply.question} {reply.label}.\n{_indented(with_flags(reply.reason))}")
    answer = with_flags(" ".join(results.answer))
    click.echo(f"\nAnswer\n{_indented(answer)}\n{_indented(results.caution[1])}")
    if count:
        click.echo(f"  Read the {counted(count, 'warning')} above too.")


def _indented(text: str) -> str:
    return textwrap.indent(textwrap.fill(text, _WIDTH, break_on_hyphens=False), "  ")
