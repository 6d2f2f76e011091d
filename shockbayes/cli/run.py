"""What ``shockbayes analyze`` and ``shockbayes fit`` do, and the files that they write."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, fields
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from shockbayes.analysis.job import prepare
from shockbayes.analysis.specification import is_system_file
from shockbayes.cli.flags import with_flags
from shockbayes.errors import InputError, Option
from shockbayes.inputs import writing
from shockbayes.inputs.notices import unlogged

if TYPE_CHECKING:
    from shockbayes.fitted.fit import Fit
    from shockbayes.reporting.results import Results
    from shockbayes.reporting.tables import Table

_FILES = {
    "report.html": writing.REPORT,
    "posterior.nc": writing.SAVED_FIT,
    "summary.csv": writing.SUMMARY,
    "rates.png": writing.FIGURE,
    "reliability.png": writing.FIGURE,
}
_MOST_PANELS = 48

_OF_REFERENCE = ("terms", "points")
"""The limits on the reference posterior. The others are on the input."""


@contextmanager
def reserved(out: Path, overwrite: bool) -> Iterator[None]:
    """Hold the folder for this run. Fail now, not after sampling, if it cannot take the results."""
    with writing.reserved(out):
        _check_targets(out)
        if not overwrite and (taken := [name for name in _FILES if (out / name).exists()]):
            raise InputError(
                f"{out} already holds {', '.join(taken)}: pass --overwrite to replace it."
            )
        yield


def save(
    out: Path, results: "Results", tables: Mapping[str, "Table"], title: str | None
) -> list[str]:
    """Write all the files into a folder that is `reserved`, and list them."""
    import matplotlib

    matplotlib.use("agg")
    from shockbayes import _compat
    from shockbayes.reporting.page import page
    from shockbayes.reporting.tables import by_level

    prob = results.study.question.prob
    frames = {name: by_level(table.frame, prob) for name, table in tables.items()}
    summary = pd.concat(frames, names=["quantity", "of"]).rename(_as_text)
    contents = {
        "report.html": page(results, title).encode("utf-8", "replace"),
        "posterior.nc": _compat.as_netcdf(results.study.fit.idata),
        # Without the byte-order mark, Excel takes the text for a Windows code page.
        "summary.csv": summary.to_csv().encode("utf-8-sig", "replace"),
    }
    for name, figure in _figures(results, every_rate="rate" in tables):
        figure.savefig(picture := BytesIO(), format="png", dpi=150)
        contents[name] = picture.getvalue()
    _check_targets(out)
    # A figure that this fit does not have is deleted, since it was of the fit that is replaced.
    writing.write_files({out / name: contents.get(name) for name in _FILES})
    return list(contents)


def _check_targets(out: Path) -> None:
    for name, kind in _FILES.items():
        writing.check_target(out / name, kind)


def _figures(results: "Results", *, every_rate: bool) -> Iterator[tuple[str, Any]]:
    """Unless `every_rate` is wanted, those that are only one over a scale are not drawn."""
    from shockbayes.plots.checks import rate_panels
    from shockbayes.reporting.figures import Plots

    study = results.study
    constant = [name for name, family in study.families.items() if not family.has_shape]
    every = [n for n in (study.families if every_rate else constant) if n not in study.guessed]
    if names := every[:_MOST_PANELS]:
        rate = study.fit.variables["rate"]
        draws = {name: rate.sel(rate_name=name).values.ravel() for name in names}
        panels = rate_panels(draws, results.checker.sampling.exact, study.time_unit)[0].figure
        if len(names) < len(every):
            panels.suptitle(f"The first {len(names)} of {len(every):,} rates")
        yield "rates.png", panels
    if not study.why_no_curve:
        yield "reliability.png", Plots(results).reliability().figure


def _as_text(label: object) -> object:
    """Keep a spreadsheet from running a name as a formula."""
    return f"'{label}" if isinstance(label, str) and label.startswith(tuple("=+-@")) else label


@dataclass(frozen=True)
class Settings:
    """The options that are not about the input."""

    out: Path | None
    overwrite: bool
    title: str | None
    time: tuple[float, ...]
    at: dict[str, str | None] | None
    horizon: tuple[float, ...]
    seed: int | None
    draws: int
    target_accept: float | None
    limits: Mapping[str, int]
    confidence: float | None = None
    b_life: tuple[float, ...] = ()


def run(
    command: str,
    line: str,
    show_warnings: Callable[[], list[str]],
    data: Sequence[Path],
    system: Sequence[Path],
    **options: Any,
) -> None:
    """Read, fit, print and save."""
    own = [field.name for field in fields(Settings) if field.name in options]
    settings = Settings(**{name: options.pop(name) for name in own})
    family = options.pop("family")
    options = {name: value for name, value in options.items() if value not in (None, (), {})}
    options |= {f"max_{n}": x for n, x in settings.limits.items() if n not in _OF_REFERENCE}
    if command == "fit" and is_system_file(data[0]):
        raise InputError(
            f"{data[0]} is taken for the table: give the system first, then the table."
        )
    tables = data[0] if command == "fit" else _tables(data, system)
    job = prepare(tables, list(system) or None, family=family, strict=command == "fit", **options)

    from shockbayes.analysis.fitting import fit_job, question_for  # which loads PyMC
    from shockbayes.cli import printing

    question = question_for(
        job,
        t=settings.time or None,
        at=settings.at,
        horizon=settings.horizon or None,
        confidence=settings.confidence,
        b_life=settings.b_life or None,
    )
    sampler: dict[str, Any] = {"random_seed": settings.seed, "draws": settings.draws}
    if settings.target_accept:
        sampler["target_accept"] = settings.target_accept
    logging.getLogger("pymc").setLevel(logging.WARNING)
    printer = (printing.AllTables if command == "fit" else printing.AnswerFirst)(job)
    with reserved(settings.out, settings.overwrite) if settings.out else nullcontext():
        show_warnings()
        printer.before_sampling()
        with nullcontext() if command == "fit" else unlogged():  # the answer says the same
            fit = fit_job(job, question, sampler, show_warnings, shown=True, line=line)
        results = _results(fit, settings.limits)
        printer.after_sampling(results)
        try:
            if out := settings.out:
                written = save(out, results, printer.for_summary(results), settings.title)
                printing.say(f"Written to {out}", ", ".join(written))
            else:
                printing.say("Written", "nothing. For a report to hand over, add --out DIR.")
        except InputError:
            printer.ending(results, show_warnings())  # the answer stands, though it is not saved
            raise
    printer.ending(results, show_warnings())


def _tables(data: Sequence[Path], system: Sequence[Path]) -> Any:
    """The argument ``data`` of `analyze`. A part's own table is given as NAME=FILE."""
    if not (data or system):
        raise InputError("give a table, as in: shockbayes analyze fans.csv")
    if misplaced := [path for path in data if is_system_file(path)]:
        raise InputError(
            f"{misplaced[0]} is taken for a table: give it as ", Option("system", misplaced[0]), "."
        )
    named = [str(path).split("=", 1) for path in data if "=" in str(path) and not path.exists()]
    if not named:
        return list(data) or None
    if len(dict(named)) < len(data):
        raise InputError("give every table as NAME=FILE, each for another part; or give none so.")
    return {name: Path(path) for name, path in named}


def _results(fit: "Fit", limits: Mapping[str, int]) -> "Results":
    from shockbayes.exact.routes import Route
    from shockbayes.reporting.results import Results
    from shockbayes.reporting.study import as_study
    from shockbayes.reporting.verdicts import Checker

    study = as_study(fit)
    raised: dict[str, Any] = {f"max_{n}": x for n, x in limits.items() if n in _OF_REFERENCE}
    route = Route(**raised) if raised else None
    return Results(study, Checker(study.fit, study.seed, route, shows_progress=True), with_flags)
