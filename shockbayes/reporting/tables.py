"""The tables of results, which are printed, shown in the report and written to ``summary.csv``."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from shockbayes import wording
from shockbayes.errors import InputError, Option, listing
from shockbayes.evidence.problem import Problem
from shockbayes.hazards.registry import FAMILIES
from shockbayes.reliability import b_life, forecast, importance, summaries
from shockbayes.reliability.life import band
from shockbayes.reliability.summaries import common_cause_factors
from shockbayes.reporting import quantities
from shockbayes.reporting.quantities import Quantity, flat
from shockbayes.reporting.study import DRAWS, Study
from shockbayes.systems.cases import shock_hazards
from shockbayes.systems.system import System, wiring
from shockbayes.wording import counted, sentence, when, with_unit

QUANTILES = ["lower", "median", "upper"]

_MOST_CONDITIONS = 30
_SHAPES = {f.variable: f"{f.name.capitalize()} shapes" for f in FAMILIES.values() if f.has_shape}
_TITLES = {
    "rate": "Rates",
    **_SHAPES,
    "fraction": "Defective fractions",
    "effect": "Effects of the covariates on the log rates",
    "spread": "Spreads from group to group",
    "group_rate": "Each group's rates",
    "load_factor": "Load factors (the rate under load over that with all working)",
}


@dataclass(frozen=True, eq=False)
class Table:
    """A row for each thing, with its `QUANTILES` and mostly a ``mean`` and an ``sd``."""

    title: str
    frame: pd.DataFrame
    digits: int = 3
    """How many ``shockbayes fit`` prints."""
    times: str = "at"
    """The word before each label, if those are times."""


def by_level(frame: pd.DataFrame, prob: float) -> pd.DataFrame:
    """With the quantiles' columns named as in ``summary.csv``, such as "2.5%"."""
    levels = (1 - prob) / 2, 0.5, (1 + prob) / 2
    return frame.rename(
        columns={q: f"{100 * x:g}%" for q, x in zip(QUANTILES, levels, strict=True)}
    )


def summary(values: xr.DataArray, prob: float) -> pd.DataFrame:
    """A row for each element of a variable."""
    values = values.transpose(..., *DRAWS)
    labels = [values[dim].values for dim in values.dims[: -len(DRAWS)]]
    index = labels[0] if len(labels) == 1 else [", ".join(map(str, x)) for x in product(*labels)]
    return _of_rows(values.values.reshape(len(index), -1), index, prob)


def _of_rows(rows: NDArray, index: Any, prob: float) -> pd.DataFrame:
    rows = rows.astype(float)
    with np.errstate(invalid="ignore", over="ignore"):  # lives and ratios may be infinite
        frame = band(xr.DataArray(rows, dims=["row", "draw"]), prob).to_dataframe()
        frame["sd"] = rows.std(axis=1, ddof=1)
    frame[np.isnan(rows).any(axis=1)] = np.nan
    return frame[["mean", "sd", *QUANTILES]].set_axis(pd.Index(index))


def of_quantities(found: Iterable[Quantity], prob: float) -> pd.DataFrame:
    """A row for each, in words. A sole owner of all the parameters is not named."""
    found = list(found)
    named = len({each.of for each in found} - {""}) > 1
    index = [f"{q.of}: {q.title}" if named and q.of else sentence(q.title) for q in found]
    rows = np.array([each.draws for each in found]) if found else np.zeros((0, 2))
    return _of_rows(rows, index, prob)


def reliabilities(study: Study) -> dict[str, Table]:
    """The system's ``reliability`` and ``unreliability``, if the fit gives them."""
    if (risk := study.unreliability) is None:
        return {}
    if study.why_no_curve:
        works, fails = (summary(x, study.question.prob) for x in (1 - risk, risk))
        works.index = fails.index = ["mission"]
    else:
        system, hazards = study.over_time()
        works = summary(system.reliability(study.times, hazards), study.question.prob)
        fails = summary(risk, study.question.prob)
    title = f"System reliability{wording.where(study.question.at)}"
    return {
        "reliability": Table(title, works, _digits(fails["lower"])),
        "unreliability": Table("System unreliability", fails),
    }


def by_conditions(study: Study) -> list[Table]:
    """Where no conditions were asked for, the answers under each of those in the data."""
    if not (study.problem and (regression := study.regression)) or study.question.at:
        return []
    tested = pd.concat(b.conditions.distinct for b in study.problem.batches if b.conditions)
    tested = tested[list(regression.laws)].drop_duplicates().sort_values(list(regression.laws))
    rows: list[Any] = tested.to_dict("records") if len(tested) <= _MOST_CONDITIONS else []
    if regression.by and not regression.covariates:
        rows.append({regression.by: None})
    studies = {wording.conditions(at): study.asking(at=at) for at in rows}
    if not studies or any(each.why_no_curve for each in studies.values()):
        return []
    found, unit = {}, study.time_unit
    if (times := study.question.times) is not None:
        found[f"Reliability at {when(times[-1], unit)}"] = [
            system.reliability(times[-1], hazards)
            for system, hazards in map(Study.over_time, studies.values())
        ]
    for percent in study.question.percents:
        found[with_unit(f"B{percent:g} life", unit)] = [
            b_life(*each.over_time(), percent=percent) for each in studies.values()
        ]
    if len(study.families) == 1 and not any(
        f.has_shape or f.limited for f in study.families.values()
    ):
        [name] = study.families
        found[f"Failure rate ({wording.per(unit)})"] = [
            each.over_time()[1].rate.sel(rate_name=name) for each in studies.values()
        ]
    tables = []
    for title, draws in found.items():
        frame = _of_rows(np.array(list(map(flat, draws))), list(studies), study.question.prob)
        tables.append(Table(title, frame))
    return tables


def forecasts(study: Study) -> dict[str, Table]:
    """The ``forecast`` for the records' survivors, if one was asked for. It has no median."""
    if (horizons := study.question.horizons) is None:
        return {}
    units, table = survivors(study.problem)
    assert study.system
    draws, prob = study.fit.variables, study.question.prob
    frame = forecast(study.system, draws, ages=table, horizon=horizons, prob=prob)
    title = f"Failures to come among the {counted(units, 'working unit')}"
    if study.regression:
        title += ", each under its own conditions"
    return {"forecast": Table(title, frame, max(3, len(str(frame["upper"].max()))), "within")}


def survivors(problem: Problem | None) -> tuple[int, pd.DataFrame]:
    """How many units still work, and the table that they are in."""
    for batch in problem.evidence.values() if problem else ():
        if found := batch.survivors():
            return found
    raise InputError(
        "a forecast is for the working units in a table of whole systems, and there are none (the "
        "lifetimes of single parts and counts of events do not serve): leave out ",
        Option("horizon"),
        ". For any units whose ages you know, reliability.forecast in Python gives one.",
    )


def survivors_at(study: Study) -> pd.DataFrame:
    """The rows of `survivors` that are under the conditions asked for, or all if none were."""
    table = survivors(study.problem)[1]
    for name, value in (study.question.at or {}).items():
        table = table[table[name] == value]
    if not (table["status"] == "working").any():
        raise InputError(
            f"no unit in the table still works{wording.where(study.question.at)}, so there is "
            f"nothing to forecast. An analysis with no conditions forecasts for all the units."
        )
    return table


def ranking(study: Study) -> pd.DataFrame | None:
    """Each shock's Fussell-Vesely importance at the answer's time, the largest first."""
    if study.system is None or (study.why_no_curve and not study.occurred):
        return None
    if study.why_no_curve:
        measures = importance(study.system, occurred=study.occurred)
    else:
        measures = importance(study.system, study.times[-1], study.hazards)
    frame = summary(measures["fussell_vesely"], study.question.prob).dropna(subset="median")
    if len(frame) < 2 or np.allclose(frame["lower"], 1):  # as for parts in parallel
        return None
    return frame.iloc[np.argsort(-frame["median"].round(9), kind="stable")]


def of_variables(study: Study) -> dict[str, Table]:
    """The model's own variables and what follows from them, as ``shockbayes fit`` gives them."""
    draws, found, prob = study.fit.variables, {}, study.question.prob
    shaped = bool(_SHAPES.keys() & draws.keys())
    per = f" (1/{study.time_unit})" if study.time_unit else ""
    for name in (name for name in _TITLES if name in draws):
        frame = summary(draws[name], prob).drop(study.guessed, errors="ignore")
        title = _TITLES[name] + (per if name.endswith("rate") else "") + _placed(study, name)
        if name.endswith("rate") and shaped:
            title += "; unless the family is exponential, this is only one over the scale"
        if name == "load_factor":
            frame["P(>1)"] = (draws[name] > 1).mean(DRAWS).values.ravel()
        if name == ("rate" if shaped else "load_factor"):
            # With few failures these means are infinite, and their estimates mere chance.
            frame.loc[frame["mean"] > frame["upper"], ["mean", "sd"]] = np.nan
        found[name] = Table(title, frame)
    if study.question.at and study.hazards:
        title = f"Rates{per}{wording.where(study.question.at)}"
        found["rate_at"] = Table(title, summary(study.hazards.rate, prob)[QUANTILES])
    if study.system and study.hazards:
        found |= factors(study, study.system)
    if study.lives:
        found["life"] = _lives(study)
    return found


def _placed(study: Study, name: str) -> str:
    """What a variable of a regression stands for."""
    if not (regression := study.regression):
        return ""
    hot = [column for column, law in regression.laws.items() if law == "arrhenius"]
    if name == "effect" and hot:
        return f" (for {listing(hot)}, the activation energy in eV)"
    if name == "group_rate" and regression.covariates:
        return " at the covariates of the first table"
    return f" {regression.in_words()}" if name == "rate" else ""


def factors(study: Study, system: System) -> dict[str, Table]:
    """The factors of the common-cause groups, in each convention."""
    if not (groups := quantities.known_groups(study, system)):
        return {}
    hazards, prob, t = study.hazards, study.question.prob, quantities.time_of_factors(study)
    moment = f", at {when(t, study.time_unit)}" if t else ""
    alphas = {g: summary(system.alpha_factors(g, hazards, t=t), prob) for g in groups}
    names = [f"{g} {k} of {len(table)}" for g, table in alphas.items() for k in table.index]
    betas = [summary(system.beta_factor(g, hazards, t=t), prob) for g in groups]
    others = common_cause_factors(system, hazards, t=t, prob=prob).loc[groups]
    others = others[[not q.startswith(("alpha", "beta")) for _, q in others.index]]
    others = others.filter(["mean", *QUANTILES]).set_axis([": ".join(x) for x in others.index])
    return {
        "alpha_factor": Table(
            f"Alpha factors (non-staggered{moment})", pd.concat(alphas).set_axis(names)
        ),
        "beta_factor": Table(f"Beta factors{moment}", pd.concat(betas).set_axis(groups)),
        "other_factor": Table(f"The same in other conventions{moment}", others),
    }


def of_shocks(study: Study) -> dict[tuple[str, str], NDArray]:
    """The draws of each shock's parameters and lives. Under load sharing there are none."""
    system, hazards = study.over_time()
    if set(hazards.rate["rate_name"].values) != set(system.rate_names):
        return {}
    return summaries.of_shocks(system, shock_hazards(wiring(system), hazards))


def named_rows(rows: Mapping[tuple[str, str], NDArray], prob: float) -> pd.DataFrame:
    """The quantiles of each, under a label such as "seal: B10"."""
    return _of_rows(np.array(list(rows.values())), [": ".join(x) for x in rows], prob)[QUANTILES]


def _lives(study: Study) -> Table:
    """A constant rate, which is shown already, needs only its MTTF."""
    rows = of_shocks(study)
    constant = {of for of, name in rows if name == "rate" and (of, "fraction") not in rows}
    hidden = {"rate", "fraction"}
    if study.system and len(study.system.shocks) == 1:  # whose lives are the system's
        hidden |= {"B10", "median", "MTTF"}
    rows = {
        (of, name): values
        for (of, name), values in rows.items()
        if name not in hidden and (of not in constant or name == "MTTF")
    }
    rows |= {(summaries.WHOLE, name): flat(values) for name, values in study.lives.items()}
    title = with_unit("Parameters and lives", study.time_unit) + wording.where(study.question.at)
    return Table(title, named_rows(rows, study.question.prob))


def _digits(gaps: pd.Series) -> int:
    """For chances that fall short of 1 by these: three significant digits, and the nines too."""
    least = gaps.to_numpy().min(where=gaps.to_numpy() > 0, initial=0.1)
    return 2 + int(np.ceil(-np.log10(np.clip(least, 1e-13, 0.1))))
