"""The ``shockbayes`` command. It imports nothing heavy until there is work to do."""

import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

import click
from click.core import ParameterSource

from shockbayes import __version__
from shockbayes.errors import InputError, TooLargeError
from shockbayes.hazards.registry import FAMILIES

# Error messages name Python arguments as their cures; these are the same cures as flags.
_CALL = r"(?:read_\w+\(\.\.\., )?"
_AS_FLAGS = {
    _CALL + r"columns=\{'(.+?)': (.+?)\}(?:\)| to read_\w+)?": r"--column \1=\2",
    _CALL + r"ignore=\[(.+?)\](?:\)| to read_\w+| to the reader)?": r"--ignore \1",
    r"give the reader (?=\w+=)": "pass ",
    r"statuses=\{([^{}]+?): ([^,}]+), (.+?): ([^,}]+)\}": r"--status \1=\2 --status \3=\4",
    r"statuses=\{(.+?): (.+?)\}": r"--status \1=\2",
    r"dayfirst=True": "--day-first",
    r"dayfirst=False": "--month-first",
    r"\bmax_(\w+)=": r"--limit \1=N",
    r"\b(mission|time)_(time|unit)=(?:('\w+')|(?![\w']))": r"--\1-\2 \3",
    _CALL + r"\b(dead|decimal|sheet|encoding|top|resolution)=('[\w.,]+'|\d)?\)?": r"--\1 \2",
    r"(--[\w-]+) ([.,](?:\s|$))": r"\1\2",
}
_LIMITS = ("bytes", "depth", "nodes", "shocks", "terms", "points")


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="shockbayes")
def main() -> None:
    """Failure rates and reliability of systems whose parts fail together."""


def _pairs(context: Any, option: Any, values: tuple[str, ...]) -> dict[str, str]:
    if any("=" not in value for value in values):
        raise click.BadParameter(f"write {option.metavar}.")
    return dict(value.split("=", 1) for value in values)


def _limits(context: Any, option: Any, values: tuple[str, ...]) -> dict[str, int]:
    name, size = click.Choice(_LIMITS), cast(Any, click.IntRange(1))
    return {
        name.convert(key, option, context): size.convert(value, option, context)
        for key, value in _pairs(context, option, values).items()
    }


@main.command()
@click.argument("system", type=click.Path(path_type=Path), nargs=-1, required=True)
@click.argument("records", type=click.Path(path_type=Path))
@click.option(
    "--model",
    type=click.Choice(["autopsy", "marshall-olkin", "freund"]),
    help="The last two are for lifetime tables. By default the system file's, or else autopsy.",
)
@click.option(
    "--out",
    type=click.Path(path_type=Path, file_okay=False),
    metavar="DIR",
    help="Write posterior.nc, summary.csv and the figures here.",
)
@click.option("--overwrite", is_flag=True, help="Replace earlier results in DIR.")
@click.option("--seed", type=click.IntRange(0), metavar="N", help="Make the draws reproducible.")
@click.option(
    "--time",
    "times",
    type=click.FloatRange(0),
    metavar="T",
    multiple=True,
    help="Report the reliability at this time. May be repeated.",
)
@click.option("--time-unit", metavar="UNIT", help="Such as hours, if SYSTEM does not say.")
@click.option(
    "--family",
    type=click.Choice(list(FAMILIES)),
    default="exponential",
    show_default=True,
    help="The distribution of the time to each shock, in place of the system file's.",
)
@click.option(
    "--limited",
    multiple=True,
    metavar="RATE",
    help="A rate whose shocks threaten only a fraction of the units. May be repeated.",
)
@click.option(
    "--draws", type=click.IntRange(10), metavar="N", default=1000, help="Draws a chain (1000)."
)
@click.option(
    "--target-accept",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    metavar="P",
    help="Raise towards 1 if transitions diverge.",
)
@click.option(
    "--column",
    "columns",
    metavar="OURS=YOURS",
    multiple=True,
    callback=_pairs,
    help="Your header for one of ours, such as time=hours. May be repeated.",
)
@click.option("--ignore", metavar="HEADER", multiple=True, help="Leave out this column.")
@click.option(
    "--status",
    "statuses",
    metavar="CODE=MEANING",
    multiple=True,
    callback=lambda *given: _pairs(*given) or None,
    help="Your status code, such as S=working. Repeat it for each code.",
)
@click.option("--day-first/--month-first", "dayfirst", default=None, help="How to read 01/02/2024.")
@click.option(
    "--resolution",
    type=click.FloatRange(0, min_open=True),
    metavar="R",
    help="Failure times were rounded to the nearest R.",
)
@click.option("--dead", type=click.Choice([1, 0]), help="Which marks dead in a part's column.")
@click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark in RECORDS.")
@click.option("--encoding", metavar="NAME", help="The text encoding of RECORDS.")
@click.option("--sheet", metavar="NAME", help="The sheet of a workbook.")
@click.option("--top", metavar="GATE", help="The top gate of a fault tree.")
@click.option(
    "--mission-time",
    type=click.FloatRange(0, min_open=True),
    metavar="T",
    help="The system mission time of a fault tree.",
)
@click.option(
    "--limit",
    "limits",
    metavar="NAME=N",
    multiple=True,
    callback=_limits,
    help=f"Raise the limit on {', '.join(_LIMITS)}.",
)
def fit(**options: Any) -> None:
    """Fit the rates of SYSTEM to the table RECORDS (CSV, TSV or xlsx).

    SYSTEM is a TOML file, or the .xml files of an Open-PSA fault tree.

    Prints the rates, the system's reliability, whether the sampler found the posterior, and
    whether the answer rests on the prior. Exits with 2 if the input cannot be used.
    """
    from shockbayes.cli.run import run

    if click.get_current_context().get_parameter_source("family") is ParameterSource.DEFAULT:
        options["family"] = None  # the system file's

    try:
        with _plain_warnings():
            run(**options)
    except (InputError, TooLargeError) as error:
        click.echo(f"Error: {_with_flags(str(error))}", err=True)
        sys.exit(2)


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Print each warning once, as a plain line, and last of all so that it is seen."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            yield
        finally:
            for message in dict.fromkeys(str(warning.message) for warning in caught):
                click.echo(f"Warning: {_with_flags(message)}", err=True)


def _with_flags(message: str) -> str:
    for argument, flag in _AS_FLAGS.items():
        message = re.sub(argument, flag, message)
    return message
