"""What ``shockbayes analyze`` and ``shockbayes fit`` do. They differ in what they print."""

import logging
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from shockbayes.analysis.job import prepare
from shockbayes.analysis.specification import is_system_file
from shockbayes.cli import output
from shockbayes.cli.flags import with_flags
from shockbayes.errors import InputError, Option

if TYPE_CHECKING:
    from shockbayes.fitted.fit import Fit
    from shockbayes.reporting.results import Results

_OF_REFERENCE = ("terms", "points")
"""The limits on the reference posterior. The others are on the input."""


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
    with output.reserved(settings.out, settings.overwrite) if settings.out else nullcontext():
        show_warnings()
        printer.before_sampling()
        fit = fit_job(job, question, sampler, show_warnings, shown=True, line=line)
        results = _results(fit, settings.limits)
        printer.after_sampling(results)
        try:
            if out := settings.out:
                written = output.save(out, results, printer.for_summary(results), settings.title)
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
