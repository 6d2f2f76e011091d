"""The ``shockbayes`` command. It imports nothing heavy until there is work to do."""

import re
import sys
from pathlib import Path
from typing import Any

import click

from shockbayes import __version__
from shockbayes.errors import InputError, TooLargeError

# Error messages name Python arguments as their cures; these are the same cures as flags.
_CALL = r"(?:read_autopsy\(\.\.\., )?"
_AS_FLAGS = {
    _CALL + r"columns=\{'(.+?)': (.+?)\}(?:\)| to read_autopsy)?": r"--column \1=\2",
    _CALL + r"ignore=\[(.+?)\]\)?": r"--ignore \1",
    _CALL + r"\b(dead|decimal|sheet)=('.'|\d)?\)?": r"--\1 \2",
}


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="shockbayes")
def main() -> None:
    """Failure rates and reliability of systems whose parts fail together."""


def _pairs(context: Any, option: Any, values: tuple[str, ...]) -> dict[str, str]:
    if any("=" not in value for value in values):
        raise click.BadParameter("write OURS=YOURS, such as time=hours.")
    return dict(value.split("=", 1) for value in values)


@main.command()
@click.argument("system", type=click.Path(path_type=Path))
@click.argument("records", type=click.Path(path_type=Path))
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
@click.option(
    "--family",
    type=click.Choice(["exponential", "weibull"]),
    default="exponential",
    show_default=True,
    help="The distribution of the time to each shock.",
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
@click.option("--dead", type=click.Choice([1, 0]), help="Which marks dead in a part's column.")
@click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark in RECORDS.")
@click.option("--encoding", metavar="NAME", help="The text encoding of RECORDS.")
@click.option("--sheet", metavar="NAME", help="The sheet of a workbook.")
def fit(**options: Any) -> None:
    """Fit the rates of SYSTEM (TOML) to the autopsy table RECORDS (CSV, TSV or xlsx).

    Prints the rates, the system's reliability, the sampler's health, and whether the draws agree
    with the exact posterior. Exits with 2 if the input cannot be used.
    """
    from shockbayes.cli.run import run

    try:
        run(**options)
    except (InputError, TooLargeError) as error:
        click.echo(f"Error: {_with_flags(str(error))}", err=True)
        sys.exit(2)


def _with_flags(message: str) -> str:
    for argument, flag in _AS_FLAGS.items():
        message = re.sub(argument, flag, message)
    return message
