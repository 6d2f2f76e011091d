"""What ``shockbayes fit`` does."""

import logging
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import shockbayes as sb
from shockbayes import parameters
from shockbayes.cli import output, report
from shockbayes.cli.job import load, only
from shockbayes.cli.report import say
from shockbayes.errors import listing
from shockbayes.evidence.problem import Problem
from shockbayes.priors.gamma import JEFFREYS

_VERDICT = "Verdict against the exact posterior"


def run(
    system: tuple[Path, ...],
    records: Path,
    model: str | None,
    out: Path | None,
    overwrite: bool,
    seed: int | None,
    times: tuple[float, ...],
    time_unit: str | None,
    family: str | None,
    limited: tuple[str, ...],
    draws: int,
    target_accept: float | None,
    mission_time: float | None,
    top: str | None,
    limits: dict[str, int],
    **reading: Any,
) -> None:
    """Read, fit, report and save."""
    tree_options = {"mission_time": mission_time, "top": top}
    job = load(system, records, model, family, time_unit, limits, tree_options, reading, limited)
    problem = job.problem
    asked = times or ([mission_time] if mission_time else None)
    mission = parameters.times(asked) if asked else _round_times(problem.ages)
    if out:
        output.check_free(out, overwrite)

    from shockbayes import saved
    from shockbayes.diagnostics.health import sampler_health
    from shockbayes.models.freund import freund_model
    from shockbayes.models.variables import as_model

    logging.getLogger("pymc").setLevel(logging.WARNING)
    warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")  # we call none
    with (as_model if problem.system else freund_model)(problem) as built:
        saved.note(system=job.system, time_unit=job.time_unit)
    say("Records", job.about_records)
    say("Prior", job.about_prior)
    options: dict[str, Any] = {"target_accept": target_accept} if target_accept else {}
    options |= {"progressbar": sys.stderr.isatty(), "compute_convergence_checks": False}
    idata = sb.fit(built, random_seed=seed, draws=draws, **options)
    seed = int(idata.posterior.attrs["random_seed"])

    change = pd.DataFrame({"moved": [], "prior_only": []})
    if JEFFREYS not in problem.prior.singles.values():
        change = sb.check_prior(built, idata, random_seed=seed)
    summary = report.tables(job, idata, mission, change["moved"])
    if unmoved := list(change.index[change["prior_only"].astype(bool)]):
        say("Resting on the prior alone", f"{listing(unmoved)}. These data say little about them.")
    health = sampler_health(idata, [rv.name for rv in built.free_RVs])
    say("Sampler", f"{health}; seed {seed}.")
    for fault in health.problems:
        say("Warning", fault.replace("target_accept", "--target-accept"))
    check = None
    if exact := _exact(problem, limits):
        check = sb.check_draws(idata, exact)
        say("Exact posterior", _route(exact))
        say(_VERDICT, f"{check.verdict}: {_as_options(check.reason)}")
    if out:
        curve = np.linspace(0, max(mission.max(), problem.ages.max()), 200)
        figures = output.figures(job.system, idata, exact, curve, job.time_unit)
        say(f"Written to {out}", ", ".join(output.save(out, idata, summary, figures)))
    try:
        leaning = sb.check_sensitivity(built, idata, t=mission[mission > 0], random_seed=seed)
        on_prior = leaning.verdict, leaning.reason
    except (sb.InputError, sb.TooLargeError) as error:
        on_prior = "not checked", str(error)
    report.questions(check.verdict if check else None, bool(health.problems), *on_prior)


def _exact(problem: Problem, limits: dict[str, int]) -> Any:
    from shockbayes.exact.routes import Route
    from shockbayes.exact.twins import solve

    try:
        return solve(problem, Route(**only(limits, "terms", "points")))
    except (sb.InputError, sb.TooLargeError) as error:
        reason = str(error).partition(". ")[0].partition(": sample")[0]
    say(_VERDICT, f"none, because {reason}.")
    return None


def _route(exact: Any) -> str:
    if not hasattr(exact, "accuracy"):
        return f"by {'the ' * (exact.method == 'closed form')}{exact.method}."
    return f"by {exact.method} (Monte Carlo), with means to {exact.accuracy:.2g} sd."


def _as_options(reason: str) -> str:
    return reason.replace("max_points=, or allow more with accuracy=", "--limit points=N")


def _round_times(time: NDArray) -> NDArray:
    """Round times near a tenth, a half and the whole of the median record's."""
    return np.array([float(f"{np.median(time) * share:.1g}") for share in (0.1, 0.5, 1)])
