"""What ``shockbayes fit`` does."""

import logging
import sys
import textwrap
import warnings
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

import shockbayes as sb
from shockbayes.cli import output
from shockbayes.systems import parameters


def run(
    system: Path,
    records: Path,
    out: Path | None,
    overwrite: bool,
    seed: int | None,
    times: tuple[float, ...],
    family: Any,
    draws: int,
    target_accept: float | None,
    **reading: Any,
) -> None:
    """Read, fit, report and save."""
    described = sb.read_system(system)
    table = sb.read_autopsy(records, described.system, **reading)
    if not len(table):
        raise sb.InputError(f"{records}: has no records below its header.")
    mission = parameters.times(times) if times else _round_times(table["time"].to_numpy())
    if out:
        output.check_free(out, overwrite)

    from shockbayes.diagnostics.health import sampler_health
    from shockbayes.exact.updating import default_prior

    logging.getLogger("pymc").setLevel(logging.WARNING)
    warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")  # we call none
    prior: Any = described.prior or default_prior(table["time"].to_numpy())
    counts = ", ".join(f"{n:,} {status}" for status, n in table["status"].value_counts().items())
    _say("Records", f"{counts}.")
    origin = f"from {system}." if described.prior else f"none given, so every rate has {prior!r}."
    _say("Prior", origin)

    model = sb.models.autopsy(described.system, table, prior, family=family)
    options: dict[str, Any] = {"target_accept": target_accept} if target_accept else {}
    options |= {"progressbar": sys.stderr.isatty(), "compute_convergence_checks": False}
    idata = sb.fit(model, random_seed=seed, draws=draws, **options)
    if idata.posterior["rate"].shape[:2] != (4, draws):  # nutpie returns what it has on Ctrl-C
        raise click.Abort

    unit = described.time_unit
    parts = {
        f"Rates (1/{unit})" if unit else "Rates": idata.posterior["rate"],
        **({"Weibull shapes": idata.posterior["weibull_shape"]} if family == "weibull" else {}),
        "System reliability": described.system.reliability(mission, idata),
        "System unreliability": described.system.unreliability(mission, idata),
    }
    summaries = {}
    for title, values in parts.items():
        summaries[values.name] = summary = _summary(values)
        if values.name != "unreliability":
            _show(title, summary, unit, digits=_digits(values))

    click.echo()
    health = sampler_health(idata, [rv.name for rv in model.free_RVs])
    _say("Sampler", f"{health}; seed {idata.posterior.attrs['random_seed']}.")
    for problem in health.problems:
        _say("Warning", problem.replace("target_accept", "--target-accept"))
    exact = _exact(described.system, table, prior, family)
    if exact:
        check = sb.check_draws(idata, exact)
        _say("Verdict against the exact posterior", f"{check.verdict}: {check.reason}")
    if out:
        curve = np.linspace(0, max(mission.max(), table["time"].max()), 200)
        figures = output.figures(described.system, idata, exact, curve, unit)
        written = output.save(out, idata, pd.concat(summaries, names=["quantity", "of"]), figures)
        _say(f"Written to {out}", ", ".join(written))


def _exact(system: sb.System, table: pd.DataFrame, prior: Any, family: str) -> Any:
    try:
        if family == "exponential":
            return sb.exact.autopsy(system, table, prior)
        reason = "Weibull shocks have no exact posterior"
    except sb.TooLargeError as error:
        reason = str(error).partition(". ")[0]
    _say("Verdict against the exact posterior", f"none, because {reason}.")
    return None


def _round_times(time: NDArray) -> NDArray:
    """Round times near a tenth, a half and the whole of the median record's."""
    return np.array([float(f"{np.median(time) * share:.1g}") for share in (0.1, 0.5, 1)])


def _summary(values: xr.DataArray) -> pd.DataFrame:
    draws = ["chain", "draw"]
    columns = {"mean": values.mean(draws), "sd": values.std(draws, ddof=1)}
    columns |= {f"{100 * q:g}%": values.quantile(q, draws) for q in (0.025, 0.5, 0.975)}
    return pd.DataFrame({name: column.to_series() for name, column in columns.items()})


def _digits(values: xr.DataArray) -> int:
    """Three significant digits, and for a reliability its leading nines as well."""
    if values.name != "reliability":
        return 3
    gaps = 1 - values.quantile(0.975, ["chain", "draw"]).values
    return 2 + int(np.ceil(-np.log10(np.clip(gaps[gaps > 0].min(initial=0.1), 1e-13, 0.1))))


def _show(title: str, summary: pd.DataFrame, unit: str | None, digits: int) -> None:
    if summary.index.name == "time":
        summary = summary.rename(lambda time: f"at {time:g} {unit or ''}".strip())
    formats = {name: f"{{:.{3 if name == 'sd' else digits}g}}".format for name in summary}
    text = summary.rename_axis(None).to_string(formatters=formats, col_space=10)
    click.echo(f"\n{title}\n{textwrap.indent(text, '  ')}")


def _say(label: str, text: str) -> None:
    click.echo(f"{label}: {text}")
