"""A `Problem` as the plain values of JSON, and back through the checks that it first passed.

Data are kept as a user would give them, and never as circuits, which may change between versions.
"""

import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import chain, count
from typing import Any

import numpy as np
import pandas as pd

from shockbayes.errors import InputError, listing
from shockbayes.evidence.autopsies import Autopsies
from shockbayes.evidence.base import Evidence
from shockbayes.evidence.bench_tests import BenchTests
from shockbayes.evidence.demands import DemandTests
from shockbayes.evidence.events import EventCounts
from shockbayes.evidence.gamma_terms import GammaTerms
from shockbayes.evidence.lifetimes import ShockLifetimes
from shockbayes.evidence.load_sharing import LikeLifetimes, PairLifetimes, PairStatistics
from shockbayes.evidence.opinions import Opinion
from shockbayes.evidence.problem import Problem
from shockbayes.evidence.records import Records
from shockbayes.inputs.table import STORED
from shockbayes.priors.joint import JointPrior
from shockbayes.systems.simulation import AGES
from shockbayes.systems.structure import from_gates
from shockbayes.systems.system import System, wiring

KINDS: dict[str, type[Evidence]] = {
    "marshall_olkin": ShockLifetimes,
    "autopsy": Autopsies,
    "freund": PairLifetimes,
    "freund_statistics": PairStatistics,
    "load_sharing": LikeLifetimes,
    "event_counts": EventCounts,
    "bench_tests": BenchTests,
    "demand_tests": DemandTests,
}
"""Every kind of data, by the name that saved results and ``analyze(kind=)`` know it by."""


def table_layouts() -> dict[str, str]:
    """The layout of each kind that is read from a table. Declared columns go by the kind's name."""
    return {name: k.layout or name for name, k in KINDS.items() if k.layout or k.columns}


def declared_columns() -> dict[str, Mapping[str, str]]:
    """The `columns` of each kind that declares them, by its layout."""
    return {name: kind.columns for name, kind in KINDS.items() if kind.columns}


def write_problem(problem: Problem, prefix: str) -> dict[str, Any]:
    """All but the prior and the new tables, which a fit keeps under its model's `prefix`."""
    kinds = {kind: name for name, kind in KINDS.items()}
    systems: dict[System | None, int] = {problem.system: 0}

    def write(batch: Evidence, name: str | None = None) -> dict[str, Any]:
        at = systems.setdefault(batch.system, len(systems))
        content: dict[str, Any] = {"kind": kinds[type(batch)], "system": at}
        content |= {"laws": batch.conditions.laws} if batch.conditions else {}
        if not isinstance(batch, Records):
            return content | {"given": batch.given}
        if name is None:
            return content | {"table": batch.full_table().to_dict("list")}
        return content | {"observed": stored_names(prefix + name, batch.stored())}

    return {
        "evidence": {name: write(batch, name) for name, batch in problem.evidence.items()},
        "earlier": [write(batch) for batch in problem.earlier],
        "opinions": [_write_opinion(opinion) for opinion in problem.opinions],
        "log_evidence": repr(float(problem.log_evidence)),
        "start": problem.start,
        "unused": problem.unused,
        "assumptions": problem.assumptions,
        "time_unit": problem.time_unit,
        "systems": [system and write_system(system) for system in systems],
    }


def read_problem(content: dict[str, Any], prior: JointPrior, observed: Mapping) -> Problem:
    """The inverse of `write_problem`, given the fit's ``observed_data``."""
    systems: list[Any] = [read_system(system) for system in content["systems"]]

    def read(batch: dict[str, Any]) -> Any:
        kind, system = KINDS[batch["kind"]], systems[batch["system"]]
        if "given" in batch:
            return kind.from_given(system, **batch["given"])
        _refuse_overwritten(batch.get("observed", {}))
        table = batch.get("table") or {c: observed[n].values for c, n in batch["observed"].items()}
        frame = pd.DataFrame(table)
        frame.attrs |= {AGES: list(table), STORED: True}
        return kind.from_table(frame, system, batch.get("laws"))

    with warnings.catch_warnings():  # what is odd in these tables was said when they were fitted
        warnings.simplefilter("ignore", UserWarning)
        problem = Problem(
            systems[0],
            prior,
            {},
            tuple(map(read, content.get("earlier", ()))),
            tuple(map(_read_opinion, content.get("opinions", ()))),
            float(content.get("log_evidence", 0)),
            content.get("start", ""),
            tuple(content.get("unused", ())),
        ).plus(**{name: read(batch) for name, batch in content["evidence"].items()})
    # An older file has only those assumptions that its stored tables still show.
    assumptions = tuple(content.get("assumptions", problem.assumptions))
    return replace(problem, assumptions=assumptions, time_unit=content.get("time_unit"))


def stored_name(potential: str, column: str) -> str:
    """The usual name of the variable that holds a column of a potential's table."""
    return f"{potential}_{column}".replace("/", "_")  # netCDF takes a slash for a group


def stored_names(potential: str, columns: Iterable[str]) -> dict[str, str]:
    """A variable of its own for each column. Beside ``P_1``, that of ``P/1`` ends in ``P_1_2``."""
    usual = {column: stored_name(potential, column) for column in columns}
    names = {column: name for column, name in usual.items() if "/" not in column}
    for column, name in usual.items():
        if column not in names:
            taken = {*names.values(), *(other for other in usual.values() if other != name)}
            choices = chain([name], (f"{name}_{number}" for number in count(2)))
            names[column] = next(choice for choice in choices if choice not in taken)
    return {column: names[column] for column in usual}


def _refuse_overwritten(variables: Mapping[str, str]) -> None:
    """Versions 0.1 and 0.2 stored two columns such as ``P/1`` and ``P_1`` under one name."""
    uses = Counter(variables.values())
    if lost := [column for column, name in variables.items() if uses[name] > 1]:
        raise InputError(
            f"an older shockbayes saved the columns {listing(lost)} over each other, so this file "
            f"does not hold the records. Its draws are right. To check it or report on it, fit "
            f"the records again."
        )


def write_system(system: System) -> dict[str, Any]:
    """All of a system."""
    return {
        "gates": wiring(system).gates.rows,
        "shocks": wiring(system).common,
        "shared_rates": wiring(system).shared,
        "max_nodes": wiring(system).max_nodes,
    }


def read_system(content: dict[str, Any] | None) -> System | None:
    """The inverse of `write_system`."""
    if content is None:
        return None
    return System(
        from_gates(content["gates"]),
        content["shocks"],
        content["shared_rates"],
        max_nodes=content["max_nodes"],
    )


def _write_opinion(opinion: Opinion) -> dict[str, Any]:
    terms = {key: x.tolist() for key, x in vars(opinion).items() if isinstance(x, np.ndarray)}
    coarser = opinion.coarser and _write_opinion(opinion.coarser)
    return {"names": opinion.names, "terms": terms, "coarser": coarser}


def _read_opinion(content: dict[str, Any]) -> Opinion:
    terms = {key: np.array(values) for key, values in content["terms"].items()}
    coarser = content["coarser"] and _read_opinion(content["coarser"])
    kind = GammaTerms if "weights" in terms else Opinion
    return kind(tuple(content["names"]), **terms, coarser=coarser)
