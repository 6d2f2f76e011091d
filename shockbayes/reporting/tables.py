"""The tables of results, which the command prints and the report shows."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from shockbayes.circuits.circuit import Status
from shockbayes.errors import InputError, listing
from shockbayes.evidence.problem import Problem
from shockbayes.hazards.registry import FAMILIES
from shockbayes.reliability import b_life, forecast, importance, mean_life, quoted
from shockbayes.reliability.factors import common_cause_factors
from shockbayes.reporting.study import DRAWS, Study
from shockbayes.reporting.wording import counted, when
from shockbayes.systems.system import wiring

LEVELS = {"2.5%": 0.025, "50%": 0.5, "97.5%": 0.975}

_SHAPES = {f.variable: f"{f.name.capitalize()} shapes" for f in FAMILIES.values() if f.has_shape}
_TITLES = {
    "rate": "Rates",
    **_SHAPES,
    "fraction": "Fractions of the units that are threatened",
    "effect": "Effects of the covariates on the log rates",
    "spread": "Spreads from group to group",
    "group_rate": "Each group's rates",
    "load_factor": "Load factors (the rate under load over that with all working)",
    "total_rate": "Total rates, of all the shocks that hit a component",
    "survival": "Chances that a shock does not occur in a test",
    "probability": "Chances of the components' joint states",
    "component_reliability": "The components' reliability over the model's mission",
}


@dataclass(frozen=True, eq=False)
class Table:
    """A row for each thing, with the quantiles `LEVELS` and mostly a ``mean`` and an ``sd``."""

    title: str
    frame: pd.DataFrame
    digits: int = 3
    times: str = "at"
    """The word before each label, if those are times."""


def parameters(study: Study) -> dict[str, Table]:
    """The model's variables and what follows from them, by their names in ``summary.csv``."""
    draws, found, per = study.draws, {}, f" (1/{study.time_unit})" * bool(study.time_unit)
    titles = {name: title for name, title in _TITLES.items() if name in draws}
    if study.own and not draws.keys() & {"survival", "probability", "total_rate"}:
        titles |= {str(name): str(name) for name in draws if name not in titles}
    for name, title in titles.items():
        frame = summary(draws[name]).drop(study.guessed, errors="ignore")
        title += per * name.endswith("rate")
        if name == "rate" and study.regression:
            title += f" {study.regression.in_words()}"
        elif name == "effect" and study.regression:
            hot = [column for column, law in study.regression.laws.items() if law == "arrhenius"]
            title += f" (for {listing(hot)}, the activation energy in eV)" if hot else ""
        elif name == "group_rate" and study.regression and study.regression.covariates:
            title += " at the covariates of the first table"
        if name == "load_factor":
            frame["P(>1)"] = (draws[name] > 1).mean(DRAWS).values.ravel()
        if name == ("rate" if _SHAPES.keys() & draws.keys() else "load_factor"):
            # With few failures these means are infinite, and their estimates mere chance.
            frame.loc[frame["mean"] > frame["97.5%"], ["mean", "sd"]] = np.nan
        chances = name in ("survival", "component_reliability")
        found[name] = Table(title, frame, _digits(1 - frame["97.5%"]) if chances else 3)
    if study.at and study.hazards is not None:
        found["rate_at"] = Table(
            f"Rates{per}{study.where}", summary(study.hazards.rate).loc[:, list(LEVELS)]
        )
    if study.hazards is not None:
        found |= _factors(study)
    if not study.timeless:
        found["life"] = _lives(study)
    return found


def reliabilities(study: Study) -> dict[str, Table]:
    """The system's ``reliability`` and ``unreliability``, if the fit gives them."""
    if (risk := study.unreliability) is None:
        return {}
    assert study.system
    works = 1 - risk if study.timeless else study.system.reliability(study.times, study.hazards)
    works, fails = summary(works), summary(risk)
    if study.timeless:
        works.index = fails.index = ["mission"]
    return {
        "reliability": Table(f"System reliability{study.where}", works, _digits(fails["2.5%"])),
        "unreliability": Table("System unreliability", fails),
    }


def forecasts(study: Study) -> dict[str, Table]:
    """The ``forecast`` for the records' survivors, if one was asked for. It has no median."""
    if study.horizons is None:
        return {}
    units, table = survivors(study.problem)
    assert study.system
    frame = forecast(study.system, study.draws, ages=table, horizon=study.horizons)
    title = f"Failures to come among the {counted(units, 'working unit')}"
    title += ", each under its own conditions" * bool(study.regression)
    frame = frame.rename(columns={"lower": "2.5%", "upper": "97.5%"})
    return {"forecast": Table(title, frame, max(3, len(str(frame["97.5%"].max()))), "within")}


def survivors(problem: Problem | None) -> tuple[int, pd.DataFrame]:
    """How many units still work, and the autopsy table that they are in."""
    batch: Any = problem and problem.evidence.get("autopsy")
    if batch and (units := int(batch.findings.count @ batch.findings.have(Status.WORKING))):
        return units, batch.full_table()
    raise InputError(
        "a forecast is for the working units of an autopsy table, and there are none: leave out "
        "horizon=. For other units, give their ages to reliability.forecast in Python."
    )


def ranking(study: Study) -> pd.DataFrame | None:
    """Each shock's Fussell-Vesely importance at the answer's time, the largest first."""
    if study.system is None or (study.timeless and not study.occurred):
        return None
    if study.timeless:
        measures = importance(study.system, occurred=study.occurred)
    else:
        measures = importance(study.system, study.times[-1], study.hazards)
    frame = summary(measures["fussell_vesely"]).dropna(subset="50%")
    return frame.iloc[np.argsort(-frame["50%"].round(9), kind="stable")]


def summary(values: xr.DataArray) -> pd.DataFrame:
    """A row for each element of a variable."""
    values = values.transpose(*DRAWS, ...)
    flat = values.values.reshape(values.shape[0] * values.shape[1], -1).astype(float)
    with np.errstate(invalid="ignore", over="ignore"):  # a ratio to a rate that underflowed
        columns = {"mean": flat.mean(axis=0), "sd": flat.std(axis=0, ddof=1)}
        columns |= {name: np.quantile(flat, level, axis=0) for name, level in LEVELS.items()}
    if len(labels := [values[dim].values for dim in values.dims[2:]]) == 1:
        return pd.DataFrame(columns, labels[0])
    rows = [", ".join(map(str, row)) for row in product(*labels)]
    return pd.DataFrame(columns, rows)


def _factors(study: Study) -> dict[str, Table]:
    assert study.system
    system, hazards = study.system, study.hazards
    each = wiring(system).groups.items()
    if not (groups := [g for g, own in each if not {*own.rates.values()} <= {*study.guessed}]):
        return {}
    ageing = hazards.shape is not None or hazards.fraction
    t = (study.times.max(initial=0) or None) if ageing else None
    moment = f", at {when(t, study.time_unit)}" if t else ""
    alphas = {g: summary(system.alpha_factors(g, hazards, t=t)) for g in groups}
    names = [f"{g} {k} of {len(table)}" for g, table in alphas.items() for k in table.index]
    betas = [summary(system.beta_factor(g, hazards, t=t)) for g in groups]
    others = common_cause_factors(system, hazards, t=t).loc[groups]
    others = others[[not q.startswith(("alpha", "beta")) for _, q in others.index]]
    return {
        "alpha_factor": Table(
            f"Alpha factors (non-staggered{moment})", pd.concat(alphas).set_axis(names)
        ),
        "beta_factor": Table(f"Beta factors{moment}", pd.concat(betas).set_axis(groups)),
        "other_factor": Table(f"The same in other conventions{moment}", _quoted(others)),
    }


def _quoted(table: pd.DataFrame) -> pd.DataFrame:
    """A table of `reliability`, in these columns."""
    table = table.rename(columns=dict(zip(["lower", "median", "upper"], LEVELS, strict=True)))
    return table.filter(["mean", *LEVELS]).set_axis([": ".join(row) for row in table.index])


def _lives(study: Study) -> Table:
    """The quoted figures. A constant rate, which is shown already, needs only its MTTF."""
    assert study.system
    system, hazards = study.system, study.hazards
    if set(hazards.rate["rate_name"].values) == set(system.rate_names):
        table = quoted.summary(system, hazards)
    else:  # the parts share a load, and have no lives of their own
        lives = {
            q: b_life(system, hazards, percent=p) for q, p in {"B10": 10, "median": 50}.items()
        }
        lives["MTTF"] = mean_life(system, hazards)
        table = quoted.intervals({(quoted.WHOLE, q): x for q, x in lives.items()}, 0.95)
    plain = {of for of, quantity in table.index if quantity == "rate"}
    plain -= {of for of, quantity in table.index if quantity == "fraction"}
    kept = [
        (of not in plain or q == "MTTF") and q not in ("rate", "fraction") for of, q in table.index
    ]
    table = table[kept]
    if len(system.shocks) == 1:  # whose lives are the system's
        table = table.drop(
            [(system.rate_names[0], q) for q in ("B10", "median", "MTTF")], errors="ignore"
        )
    title = f"Parameters and lives{f' ({study.time_unit})' if study.time_unit else ''}"
    return Table(title + study.where, _quoted(table)[list(LEVELS)])


def _digits(gaps: pd.Series) -> int:
    """For chances that fall short of 1 by these: three significant digits, and the nines too."""
    least = gaps.to_numpy().min(where=gaps.to_numpy() > 0, initial=0.1)
    return 2 + int(np.ceil(-np.log10(np.clip(least, 1e-13, 0.1))))
