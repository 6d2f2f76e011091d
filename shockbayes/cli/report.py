"""The tables that the command prints."""

import textwrap
from typing import Any

import click
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from shockbayes.cli.job import Job
from shockbayes.hazards.registry import FAMILIES
from shockbayes.reliability import quoted
from shockbayes.systems.system import wiring

_DRAWS = ["chain", "draw"]
_SAMPLER = {
    "agree": "Yes (agree). That says nothing about the model or the prior.",
    "disagree": "No (disagree). Do not use these draws: see the verdict above.",
    "poor": "In doubt. Heed the warnings above, and fit again before you use these numbers.",
    None: "No sign of trouble, but there is no exact posterior to compare with. That says nothing "
    "about the model or the prior.",
}
_PRIOR = {
    "robust": "No (robust): {}",
    "sensitive": "Yes (sensitive): {} These data do not settle it: give a prior that you can "
    "defend, and quote it with the answer.",
    "not checked": "Not checked: {}",
}
_MODEL = (
    "Not checked. A wrong family or a missing common shock can give a wrong answer, whatever the "
    "two above say. Compare the fit with the records by shockbayes.plots.kaplan_meier."
)


def say(label: str, text: str) -> None:
    """Print one labelled line."""
    click.echo(f"{label}: {text}")


def questions(agreement: str | None, poor: bool, leaning: str, reason: str) -> None:
    """Print the last lines: three questions, none of which answers another."""
    sampler = "poor" if poor and agreement != "disagree" else agreement
    answers = {
        "Did the sampler find this model's posterior?": _SAMPLER.get(sampler, _SAMPLER["poor"]),
        "Does the answer rest on the prior?": _PRIOR[leaning].format(reason),
        "Does the model suit the data?": _MODEL,
    }
    click.echo()
    for question, answer in answers.items():
        click.echo(f"{question}\n{textwrap.indent(textwrap.fill(answer, 94), '  ')}")


def tables(job: Job, idata: Any, mission: NDArray, moved: pd.Series) -> pd.DataFrame:
    """Print the posterior of each quantity, and return them all as one table."""
    system, unit, draws = job.system, job.time_unit, idata.posterior
    titles = {
        "rate": f"Rates (1/{unit})" if unit else "Rates",
        **(shapes := {f.variable: f"{f.name.capitalize()} shapes" for f in FAMILIES.values()}),
        "fraction": "Fractions of the units that are threatened",
        "load_factor": "Load factors (rate alone over rate together)",
    }
    summaries = {name: _summary(draws[name]) for name in titles if name in draws}
    for name in summaries.keys() & {"rate", "fraction", *shapes} if len(moved) else ():
        own = moved.rename(lambda label: label.removeprefix("unknown_"))
        summaries[name]["moved"] = own.reindex(f"{name}[" + summaries[name].index + "]").values
    if "load_factor" in summaries:
        summaries["load_factor"]["P(>1)"] = (draws["load_factor"] > 1).mean(_DRAWS).values

    for name in summaries.keys() & ({"rate"} if job.problem.prior.shapes else {"load_factor"}):
        # With few failures these means are infinite, and their estimates mere chance.
        wild = summaries[name]["mean"] > summaries[name]["97.5%"]
        summaries[name].loc[wild, ["mean", "sd"]] = np.nan
        titles[name] += "; no mean where a long tail would swamp it" * bool(wild.any())

    if groups := list(wiring(system).groups):
        ageing = job.problem.prior.shapes or job.problem.prior.fractions
        at = {"t": mission[-1]} if ageing and mission[-1] else {}
        when = f", at {mission[-1]:g} {unit or ''}".rstrip() if at else ""
        titles["alpha_factor"] = f"Alpha factors (non-staggered{when})"
        titles["beta_factor"] = f"Beta factors{when}"
        alphas = {g: _summary(system.alpha_factors(g, idata, **at)) for g in groups}
        names = [f"{g} {k} of {len(table)}" for g, table in alphas.items() for k in table.index]
        summaries["alpha_factor"] = pd.concat(alphas).set_axis(names)
        betas = [system.beta_factor(g, idata, **at) for g in groups]
        summaries["beta_factor"] = _summary(xr.concat(betas, pd.Index(groups, name="group")))
    for name, summary in summaries.items():
        _show(titles[name], summary)
    if job.problem.system:
        summaries["life"] = _lives(job, idata)
        _show(f"Parameters and lives{f' ({unit})' if unit else ''}", summaries["life"])

    reliability = system.reliability(mission, idata)
    summaries["reliability"] = _summary(reliability)
    summaries["unreliability"] = _summary(system.unreliability(mission, idata))
    shown = summaries["reliability"].rename(lambda time: f"at {time:g} {unit or ''}".strip())
    _show("System reliability", shown, _digits(reliability))
    click.echo()
    return pd.concat(summaries, names=["quantity", "of"])


def _lives(job: Job, idata: Any) -> pd.DataFrame:
    """The quoted figures. A constant rate, which is shown already, needs only its MTTF."""
    table, prior = quoted.summary(job.system, idata), job.problem.prior
    shaped = {*prior.shapes, *prior.fractions, quoted.WHOLE}
    kept = [
        (of in shaped or q == "MTTF") and q not in ("rate", "fraction") for of, q in table.index
    ]
    table = table.loc[kept, ["lower", "median", "upper"]].set_axis(["2.5%", "50%", "97.5%"], axis=1)
    return table.set_axis([f"{of}: {quantity}" for of, quantity in table.index])


def _summary(values: xr.DataArray) -> pd.DataFrame:
    with np.errstate(invalid="ignore", over="ignore"):  # a ratio to a rate that underflowed
        columns = {"mean": values.mean(_DRAWS), "sd": values.std(_DRAWS, ddof=1)}
        columns |= {f"{100 * q:g}%": values.quantile(q, _DRAWS) for q in (0.025, 0.5, 0.975)}
    return pd.DataFrame({name: column.to_series() for name, column in columns.items()})


def _digits(reliability: xr.DataArray) -> int:
    """Three significant digits, and the leading nines as well."""
    gaps = 1 - reliability.quantile(0.975, _DRAWS).values
    return 2 + int(np.ceil(-np.log10(np.clip(gaps[gaps > 0].min(initial=0.1), 1e-13, 0.1))))


def _show(title: str, summary: pd.DataFrame, digits: int = 3) -> None:
    special = {"sd": ".3g", "moved": ".2f", "P(>1)": ".3f"}
    formats = {name: f"{{:{special.get(name, f'.{digits}g')}}}".format for name in summary}
    text = summary.rename_axis(None).to_string(formatters=formats, col_space=10, na_rep="-")
    click.echo(f"\n{title}\n{textwrap.indent(text, '  ')}")
