"""The ``shockbayes`` command. It imports nothing heavy until there is work to do."""

import io
import logging
import shlex
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any, cast

import click
from click.core import ParameterSource

from shockbayes import __version__
from shockbayes.cli.flags import LIMITS, with_flags
from shockbayes.errors import InputError, TooLargeError
from shockbayes.hazards.registry import FAMILIES


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="shockbayes")
def main() -> None:
    """Failure rates and reliability of systems whose parts fail together."""
    # Windows encodes redirected output in a code page, which may lack the letters of a name.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def _pairs(context: Any, option: Any, values: tuple[str, ...]) -> dict[str, str]:
    if any("=" not in value for value in values):
        raise click.BadParameter(f"write {option.metavar}.")
    return dict(value.split("=", 1) for value in values)


def _laws(context: Any, option: Any, values: tuple[str, ...]) -> dict[str, str | None]:
    return {name: law or None for name, _, law in (value.partition("=") for value in values)}


def _limits(context: Any, option: Any, values: tuple[str, ...]) -> dict[str, int]:
    name, size = click.Choice(LIMITS), cast(Any, click.IntRange(1))
    return {
        name.convert(key, option, context): size.convert(value, option, context)
        for key, value in _pairs(context, option, values).items()
    }


_TIME = click.option(
    "--time",
    type=click.FloatRange(0),
    metavar="T",
    multiple=True,
    help="Report the reliability at this time. May be repeated.",
)
_TIME_UNIT = click.option(
    "--time-unit", metavar="UNIT", help="Such as hours, if the files do not say."
)
_AT = click.option(
    "--at",
    metavar="COLUMN=VALUE",
    multiple=True,
    callback=lambda *given: {name: value or None for name, value in _pairs(*given).items()} or None,
    help="The conditions to answer for: one for each covariate, and for --by, where no value means "
    "a new group.",
)
_FORECAST = click.option(
    "--forecast",
    "horizon",
    type=click.FloatRange(0, min_open=True),
    metavar="H",
    multiple=True,
    help="Count the failures to come within H, among the units that still work. May be repeated.",
)
_CONFIDENCE = click.option(
    "--confidence",
    type=float,
    metavar="PERCENT",
    help="The probability of the intervals, as 90 or as 0.9. By default 95.",
)
_B_LIFE = click.option(
    "--b-life",
    type=click.FloatRange(0, 100, min_open=True, max_open=True),
    metavar="PERCENT",
    multiple=True,
    help="Give the age by which this percentage has failed. By default 10. May be repeated.",
)
_TITLE = click.option("--title", metavar="TEXT", help="The report's heading.")


class _Quoted(click.Command):
    """A command that keeps the line that it was given."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta["line"] = shlex.join(["shockbayes", str(self.name), *args])
        return super().parse_args(ctx, args)


_FITTING = [
    click.option(
        "--model",
        "kind",
        type=click.Choice(["autopsy", "marshall-olkin", "freund", "load-sharing", "event-counts"]),
        help="What the table holds: autopsies; lifetimes, under shocks or a shared load; or "
        "counts. By default this follows from the system file and the columns.",
    ),
    click.option(
        "--events",
        type=click.Path(path_type=Path),
        metavar="FILE",
        help="A table of event counts, to fit beside the records.",
    ),
    click.option(
        "--out",
        type=click.Path(path_type=Path, file_okay=False),
        metavar="DIR",
        help="Write report.html, posterior.nc, summary.csv and the figures here.",
    ),
    click.option("--overwrite", is_flag=True, help="Replace earlier results in DIR."),
    click.option(
        "--seed", type=click.IntRange(0), metavar="N", help="Make the draws reproducible."
    ),
    _TIME,
    _TIME_UNIT,
    _AT,
    _FORECAST,
    _TITLE,
    click.option(
        "--limited",
        multiple=True,
        metavar="RATE",
        help="A rate whose shocks threaten only a fraction of the units. May be repeated.",
    ),
    click.option(
        "--covariate",
        "covariates",
        metavar="COLUMN[=LAW]",
        multiple=True,
        callback=_laws,
        help="A column that life depends on: linear, arrhenius, power or levels. May be repeated.",
    ),
    click.option(
        "--by", metavar="COLUMN", help="Give each group of a fleet its own rates, pooled."
    ),
    click.option(
        "--draws", type=click.IntRange(10), metavar="N", default=1000, help="Draws a chain (1000)."
    ),
    click.option(
        "--target-accept",
        type=click.FloatRange(0, 1, min_open=True, max_open=True),
        metavar="P",
        help="Raise towards 1 if transitions diverge.",
    ),
    click.option(
        "--column",
        "columns",
        metavar="OURS=YOURS",
        multiple=True,
        callback=_pairs,
        help="Your header for one of ours, such as time=hours. May be repeated.",
    ),
    click.option("--ignore", metavar="HEADER", multiple=True, help="Leave out this column."),
    click.option(
        "--status",
        "statuses",
        metavar="CODE=MEANING",
        multiple=True,
        callback=lambda *given: _pairs(*given) or None,
        help="Your status code, such as S=working. Repeat it for each code.",
    ),
    click.option(
        "--day-first/--month-first", "dayfirst", default=None, help="How to read 01/02/2024."
    ),
    click.option(
        "--resolution",
        type=click.FloatRange(0, min_open=True),
        metavar="R",
        help="Failure times were rounded to the nearest R.",
    ),
    click.option(
        "--as-of", metavar="DATE", help="The date up to which units with no end date have run."
    ),
    click.option("--dead", type=click.Choice([1, 0]), help="Which marks dead in a part's column."),
    click.option(
        "--candidates",
        is_flag=True,
        default=None,
        help="Each part's column marks it as a possible cause, by 1.",
    ),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark in the table."),
    click.option("--encoding", metavar="NAME", help="The text encoding of the table."),
    click.option("--sheet", metavar="NAME", help="The sheet of a workbook."),
    click.option("--top", metavar="GATE", help="The top gate of a fault tree."),
    click.option(
        "--mission-time",
        type=click.FloatRange(0, min_open=True),
        metavar="T",
        help="The system mission time of a fault tree.",
    ),
    click.option(
        "--limit",
        "limits",
        metavar="NAME=N",
        multiple=True,
        callback=_limits,
        help=f"Raise the limit on {', '.join(LIMITS)}.",
    ),
]


def _fitting_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options that analyze and fit share."""
    for option in reversed(_FITTING):
        command = option(command)
    return command


@main.command(cls=_Quoted)
@click.argument("data", type=click.Path(path_type=Path), nargs=-1)
@click.option(
    "--system",
    type=click.Path(path_type=Path),
    metavar="FILE",
    multiple=True,
    help="A system file, or each .xml file of a fault tree. By default one part, or a series of "
    "the failure modes that the table names.",
)
@_CONFIDENCE
@_B_LIFE
@click.option(
    "--family",
    type=click.Choice(["auto", *FAMILIES]),
    default="auto",
    show_default=True,
    help="The life distribution. With auto it is the system file's, or else it suits the data.",
)
@_fitting_options
def analyze(**options: Any) -> None:
    """Answer from the tables DATA (CSV, TSV or xlsx), and check the answer.

    A table holds failures and survivors, autopsies, lifetimes of parts, counts of events or a
    warranty chart. To give each part of a system its own table, write NAME=FILE.

    Prints the answer, what it assumes, and any check that failed or could not be made. Exits with
    2 if the input cannot be used.
    """
    _run(options)


@main.command(cls=_Quoted)
@click.argument("system", type=click.Path(path_type=Path), nargs=-1, required=True)
@click.argument("records", type=click.Path(path_type=Path))
@click.option(
    "--family",
    type=click.Choice(list(FAMILIES)),
    default="exponential",
    show_default=True,
    help="The distribution of the time to each shock, in place of the system file's.",
)
@_fitting_options
def fit(records: Path, **options: Any) -> None:
    """Fit the rates of SYSTEM to the table RECORDS (CSV, TSV or xlsx).

    SYSTEM is a TOML file, or the .xml files of an Open-PSA fault tree.

    Prints the rates and the system's reliability; and whether the sampler worked, whether the
    answer rests on the prior, and whether the model suits the data. Exits with 2 if the input
    cannot be used.
    """
    context = click.get_current_context()
    if context.get_parameter_source("family") is ParameterSource.DEFAULT:
        options["family"] = None  # the system file's
    _run(options | {"data": [records]})


def _run(options: dict[str, Any]) -> None:
    context = click.get_current_context()
    with _plain_messages() as show_warnings:
        from shockbayes.cli.run import run

        run(str(context.command.name), context.meta["line"], show_warnings, **options)


@main.command()
@click.argument("results", type=click.Path(path_type=Path))
@click.argument("page", type=click.Path(path_type=Path, dir_okay=False))
@_TIME
@_TIME_UNIT
@_AT
@_FORECAST
@_TITLE
def report(results: Path, page: Path, time: Any, horizon: Any, title: Any, **options: Any) -> None:
    """Write a saved fit up as the HTML file PAGE, without fitting again.

    RESULTS is a posterior.nc, or the folder that --out wrote. What is not asked here is as it was
    asked then.
    """
    with _plain_messages():
        from shockbayes import read_fit
        from shockbayes.fitted.fit import resolve
        from shockbayes.reporting import write_report
        from shockbayes.reporting.results import Results
        from shockbayes.reporting.study import as_study
        from shockbayes.reporting.verdicts import Checker

        asked = {"t": time or None, "horizon": horizon or None, **options}
        study = as_study(resolve(read_fit(results), None), **asked)
        found = Results(study, Checker(study.fit, study.seed), with_flags)
        click.echo(f"Written: {write_report(found, page, title)}")


@contextmanager
def _plain_messages() -> Iterator[Callable[[], list[str]]]:
    """Print an error in a line, and each warning once. The function yielded does so on demand.

    Only our own log and a UserWarning are the user's business.
    """
    shown: list[str] = []

    def show_warnings() -> list[str]:
        ours = [str(w.message) for w in caught if issubclass(w.category, UserWarning)]
        for message in map(with_flags, ours + [record.getMessage() for record in handler.buffer]):
            if message not in shown:
                shown.append(message)
                click.echo(f"Warning: {message}", err=True)
        return shown

    log, handler, failure = logging.getLogger("shockbayes"), BufferingHandler(sys.maxsize), None
    handler.setLevel(logging.WARNING)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        warnings.simplefilter("ignore", DeprecationWarning)  # some libraries' are both kinds
        warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")  # we call none
        log.addHandler(handler)
        try:
            yield show_warnings
        except (InputError, TooLargeError) as error:
            failure = with_flags(str(error))
        except OSError as error:  # from redirected output, or the cache of compiled code
            from shockbayes.inputs.writing import is_disk_full

            if not is_disk_full(error):
                raise
            where = error.filename or "the output or the compiled code"
            failure = f"{where} cannot be written ({error.strerror}): free some space."
        finally:
            log.removeHandler(handler)
            show_warnings()
    if failure:
        click.echo(f"Error: {failure}", err=True)
        sys.exit(2)
