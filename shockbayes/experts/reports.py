"""Tables with a row for each expert, checked: exposures, state probabilities and noisy totals."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from shockbayes import parameters
from shockbayes.errors import InputError, check_names, listing, raise_errors, unknown, whole_number
from shockbayes.experts.panel import (
    Panel,
    as_panel,
    check_experts,
    each_expert,
    observations_seen,
)
from shockbayes.inputs.table import fold
from shockbayes.systems.system import System, as_system

Background = Literal["survivals", "shock times"]

positive_number = partial(parameters.one_number, positive=True)


def as_background(given: object) -> Background:
    """Require one of the two kinds of background."""
    for background in get_args(Background):
        if fold(given).replace("_", " ") == background:
            return background
    raise InputError(unknown("background", given, get_args(Background)))


def by_expert(given: Any, panel: Panel | None, what: str) -> pd.DataFrame:
    """A DataFrame, or a mapping of mappings, with its rows in the order of the panel."""
    if isinstance(given, Mapping) and all(isinstance(row, Mapping) for row in given.values()):
        keys = pd.Index(list(dict.fromkeys(k for row in given.values() for k in row)))
        given = pd.DataFrame([[row.get(k) for k in keys] for row in given.values()], given, keys)
    if not isinstance(given, pd.DataFrame) or given.empty:
        raise InputError(
            f"{what} must be a DataFrame with a row for each expert, or a mapping of mappings."
        )
    if "expert" in list(given.columns) and given.index.name != "expert":
        given = given.set_index("expert")
    given = given.rename(index=str)
    if given.columns.has_duplicates or given.index.has_duplicates:
        raise InputError(f"{what}: a row or a column occurs twice: keep one.")
    if panel is None:
        return given
    check_experts(as_panel(panel), given.index, what)
    return given.loc[list(panel.experts)]


def checked_cells(table: pd.DataFrame, what: str, *, positive: bool) -> NDArray:
    """A table's numbers. A fault names the expert and the column."""
    errors = []
    for expert, row in zip(table.index, table.to_numpy(object), strict=True):
        for column, value in zip(table.columns, row, strict=True):
            try:
                parameters.numbers(value, f"{column!r} from {expert!r}", positive=positive)
            except InputError as error:
                errors.append(str(error))
    raise_errors(errors, what)
    return table.to_numpy(float)


def as_exposures(
    system: System, exposures: Any, panel: Panel | None, background: Background | None
) -> tuple[pd.DataFrame, Background]:
    """Exposures by expert and shock, and their background, which must be this one if given."""
    notes = getattr(exposures, "attrs", {})
    if isinstance(exposures, pd.DataFrame) and "probability" in exposures:
        raise InputError("these are answers: turn them into exposures with experts.exposures.")
    table = by_expert(exposures, panel, "exposures").rename(columns=str)
    check_names(table.columns, as_system(system).shocks, "shock", "exposures")
    if not (stated := background or notes.get("background")):
        raise InputError(
            "this table does not say which background its exposures are for, as happens once it is "
            "saved or typed in. Pass background='survivals' or background='shock times'."
        )
    needed = as_background(stated)
    if notes.get("background", needed) != needed:
        remedy = "" if needed == "survivals" else ", panel=panel"
        raise InputError(
            f"these exposures are for the background {notes['background']!r}, but this model needs "
            f"{needed!r}, under which the same answers mean other exposures. Convert the answers "
            f"again with experts.exposures(..., background={needed!r}{remedy})."
        )
    if panel is not None:
        seen = observations_seen(panel)
        before = notes.get("observations", {})
        if other := [e for e in seen if not np.isclose(before.get(e, seen[e]), seen[e])]:
            raise InputError(
                f"these exposures were found under a panel in which {listing(other)} saw another "
                f"number of observations. Convert the answers again with this panel."
            )
    table = table[list(system.shocks)]
    values = checked_cells(table, "exposures", positive=needed == "shock times")
    return pd.DataFrame(values, table.index, table.columns), needed


@dataclass(frozen=True, eq=False)
class StateReports:
    """Reported probabilities as ``(expert, state)``, and all else that the model needs."""

    names: tuple[str, ...]
    working: NDArray
    """Whether each component works, as ``(state, component)``."""
    system_works: NDArray
    probability: NDArray
    precision: NDArray
    epsilon: float
    alpha: NDArray
    counts: NDArray


def as_state_reports(
    system: System,
    reports: Any,
    panel: Panel,
    prior: Any,
    precision: Any,
    epsilon: Any,
    counts: Any,
) -> StateReports:
    """Check the arguments of the `states` model."""
    components = as_system(system).components
    table = by_expert(reports, as_panel(panel), "reports")
    states = [read_state(column, components) for column in table.columns]
    names = tuple(state_name(state, components) for state in states)
    if len(set(states)) < max(len(states), 2):
        raise InputError(f"reports: give two or more states, each once, not {listing(names)}.")
    probability = checked_cells(table, "reports", positive=True)
    totals = zip(table.index, probability.sum(axis=1), strict=True)
    remedy = "give every possible state a positive probability, and make them add up to 1."
    raise_errors(
        [f"those of {e!r} add up to {t:.7g}: {remedy}" for e, t in totals if abs(t - 1) > 1e-6],
        "reports",
    )

    def by_state(given: Any, what: str) -> dict[str, Any]:
        if not isinstance(given, Mapping | pd.Series):
            raise InputError(f"{what} must be a mapping by state, such as {{{names[0]!r}: 2}}.")
        named = {state_name(read_state(k, components), components): v for k, v in given.items()}
        if len(named) < len(given):
            raise InputError(f"{what}: a state occurs twice: keep one.")
        return named

    weights = dict.fromkeys(names, prior) if np.isscalar(prior) else by_state(prior, "prior")
    check_names(weights, names, "state", "prior")
    seen = dict.fromkeys(names, 0) | by_state({} if counts is None else counts, "counts")
    check_names(seen, names, "state", "counts")
    dead = [{c for c, up in zip(components, state, strict=True) if not up} for state in states]
    return StateReports(
        names,
        np.array(states),
        np.array([system.structure.works(down) for down in dead]),
        probability,
        each_expert(panel, precision, "precision"),
        positive_number(epsilon, "epsilon"),
        np.array([positive_number(weights[name], "prior") for name in names]),
        np.array([whole_number(seen[name], f"counts[{name!r}]", 0) for name in names]),
    )


def state_name(state: Sequence[bool], components: Sequence[str]) -> str:
    """A joint state's label, such as ``A up, B down``."""
    pairs = zip(components, state, strict=True)
    return ", ".join(f"{name} {'up' if works else 'down'}" for name, works in pairs)


def read_state(given: Any, components: Sequence[str]) -> tuple[bool, ...]:
    """Whether each component works, from a label or from a tuple in which 1 means working."""
    if isinstance(given, tuple) and len(given) == len(components) and set(given) <= {0, 1}:
        return tuple(map(bool, given))
    if isinstance(given, str):
        found = re.findall(r"\s*(.+?)\s+(up|down)\s*(?:[,;]|$)", given, re.IGNORECASE)
        for spelling in (str, fold):
            said = {spelling(name): fold(word) == "up" for name, word in found}
            if len(found) == len(said) and sorted(said) == sorted(map(spelling, components)):
                return tuple(said[spelling(name)] for name in components)
    example = [i == 0 for i in range(len(components))]
    raise InputError(
        f"{given!r} is no joint state: write one as {state_name(example, components)!r}, or as "
        f"the tuple {tuple(map(int, example))} in which 1 means working."
    )
