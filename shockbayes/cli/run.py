"""What ``shockbayes fit`` does."""

import hashlib
import json
import logging
import sys
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

import shockbayes as sb
from shockbayes import parameters
from shockbayes.cli import output
from shockbayes.cli.flags import with_flags
from shockbayes.cli.job import Job, load, only
from shockbayes.errors import InputError, listing
from shockbayes.priors.gamma import JEFFREYS

if TYPE_CHECKING:
    from shockbayes.reporting.results import Results

_VERDICT = "Verdict against the exact posterior"
_RANKED = 3


def run(
    line: str,
    show_warnings: Callable[[], list[str]],
    system: tuple[Path, ...],
    records: Path,
    out: Path | None,
    overwrite: bool,
    title: str | None,
    times: tuple[float, ...],
    at: dict[str, str | None],
    horizons: tuple[float, ...],
    seed: int | None,
    draws: int,
    target_accept: float | None,
    **options: Any,
) -> None:
    """Read, fit, print and save."""
    job = load(system, records, **options)
    if job.tree and (times or not options["mission_time"]):
        raise InputError(
            "the events that have no counts keep the fault tree's own chances, which are for its "
            "mission: say how long that is with --mission-time, and leave out --time."
        )
    if not times and options["mission_time"]:
        times = (options["mission_time"],)
    asked = {"t": times, "horizon": horizons}
    command: dict[str, Any] = {
        name: parameters.times(x, name).tolist() for name, x in asked.items() if x
    }
    paths = *system, records, options["events"]
    files = {path.name: _digest(path) for path in paths if path and path.is_file()}
    command |= {"line": line, "files": files, "unused": job.unused}
    sampler: dict[str, Any] = {"random_seed": seed, "draws": draws}
    sampler |= {"target_accept": target_accept} if target_accept else {}
    with output.reserved(out, overwrite) if out else nullcontext():
        show_warnings()
        from shockbayes.cli import printing

        results = _fit(job, command, at, sampler, options["limits"], show_warnings)
        _print_results(job, results)
        try:
            if out:
                printing.say(f"Written to {out}", ", ".join(output.save(out, results, title)))
            else:
                printing.say("Written", "nothing. For a report to hand over, add --out DIR.")
        except InputError:
            printing.ending(results, show_warnings)  # the answer stands, though it is not saved
            raise
    printing.ending(results, show_warnings)


def _fit(
    job: Job,
    command: dict[str, Any],
    at: dict[str, str | None],
    sampler: dict[str, Any],
    limits: dict[str, int],
    show_warnings: Callable[[], list[str]],
) -> "Results":
    """Say what is to be fitted, and fit it. The draws keep `command`, for a later report."""
    from shockbayes import saved
    from shockbayes.cli import printing
    from shockbayes.exact.routes import Route
    from shockbayes.models.load_sharing import sharing_model
    from shockbayes.models.variables import as_model
    from shockbayes.reporting import given, tables
    from shockbayes.reporting.results import Results
    from shockbayes.reporting.study import COMMAND, OCCURRED, as_study, conditions

    command["at"] = conditions(job.problem, at)
    if "horizon" in command:
        tables.survivors(job.problem)
    logging.getLogger("pymc").setLevel(logging.WARNING)
    with (as_model if job.problem.system else sharing_model)(job.problem) as model:
        saved.note(system=job.system, time_unit=job.time_unit)
    about = [given.described(batch, job.time_unit).about for batch in job.problem.batches]
    about += [f"Columns not used: {listing(job.unused)}."] * bool(job.unused)
    printing.say("Records", " ".join(about))
    printing.say("Prior", job.about_prior)
    idata = sb.fit(
        model, progressbar=sys.stderr.isatty(), compute_convergence_checks=False, **sampler
    )
    idata.posterior.attrs[COMMAND] = json.dumps(command | {"warnings": show_warnings()})
    if job.tree:
        idata.posterior[OCCURRED] = _by_shock(job.tree.probabilities_from(idata))
    return Results(as_study(model, idata), Route(**only(limits, "terms", "points")))


def _print_results(job: Job, results: "Results") -> None:
    """Print the tables, and the verdict on the sampler."""
    from shockbayes.cli import printing

    unmoved = _add_moved(job, results)
    for name, table in results.tables.items():
        if name != "unreliability" or results.rare:
            printing.table(table, job.time_unit)
    print()
    if (shares := results.ranking) is not None and len(shares) > 1:
        first = shares[["50%", "2.5%", "97.5%"]].head(_RANKED).itertuples()
        each = (f"{name} {share:.0%} ({low:.0%} to {high:.0%})" for name, share, low, high in first)
        printing.say("Largest shares of the risk", f"{', '.join(each)}.")
    if unmoved:
        printing.say(
            "Resting on the prior alone", f"{listing(unmoved)}. These data say little about them."
        )
    found = results.sampling
    printing.say("Sampler", f"{found.health}; seed {results.study.seed}.")
    if found.check:
        printing.say("Exact posterior", found.route)
    verdict = f"{found.check.verdict}: {found.check.reason}" if found.check else found.route
    printing.say(_VERDICT, with_flags(verdict))


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _by_shock(chances: dict[str, Any]) -> xr.DataArray:
    each = xr.broadcast(*map(xr.DataArray, chances.values()))
    return xr.concat(each, "shock").assign_coords(shock=list(chances)).transpose(..., "shock")


def _add_moved(job: Job, results: "Results") -> list[str]:
    """Add to the tables how far the data moved each parameter, and list those that they did not."""
    if JEFFREYS in job.problem.prior.singles.values():
        return []
    change = sb.check_prior(*results.study.subject, random_seed=results.study.seed)
    change = change.drop([f"rate[{name}]" for name in results.study.guessed])
    moved = change["moved"].rename(lambda label: label.removeprefix("unknown_"))
    for name, table in results.tables.items():
        if moved.index.str.startswith(f"{name}[").any():
            table.frame["moved"] = moved.reindex(f"{name}[" + table.frame.index + "]").values
    return list(change.index[change["prior_only"].astype(bool)])
