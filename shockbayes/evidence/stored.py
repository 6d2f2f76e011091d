"""A `Problem` as the plain values of JSON, and back through the checks that it first passed.

Data are kept as a user would give them, and never as circuits, which may change between versions.
"""

import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from itertools import chain, count
from typing import Any

import numpy as np
import pandas as pd

from shockbayes.errors import InputError, listing
from shockbayes.evidence.autopsies import Autopsies, as_autopsies
from shockbayes.evidence.base import Records
from shockbayes.evidence.bench_tests import BenchTests, as_bench_tests
from shockbayes.evidence.demands import DemandTests, as_demand_tests
from shockbayes.evidence.events import EventCounts, as_event_counts
from shockbayes.evidence.gamma_terms import GammaTerms
from shockbayes.evidence.lifetimes import ShockLifetimes, as_shock_lifetimes
from shockbayes.evidence.load_sharing import (
    LikeLifetimes,
    PairLifetimes,
    PairStatistics,
    as_pair_lifetimes,
    stored_like_lifetimes,
)
from shockbayes.evidence.opinions import Opinion
from shockbayes.evidence.problem import Problem
from shockbayes.inputs.table import STORED
from shockbayes.priors.joint import JointPrior
from shockbayes.systems.design import AGES
from shockbayes.systems.structure import from_gates
from shockbayes.systems.system import System, wiring

KINDS: dict[str, tuple[type, Callable[..., Any]]] = {
    "autopsy": (Autopsies, as_autopsies),
    "marshall_olkin": (ShockLifetimes, as_shock_lifetimes),
    "freund": (PairLifetimes, lambda table, system: as_pair_lifetimes(table)),
    "freund_statistics": (PairStatistics, lambda system, **given: as_pair_lifetimes(given)),
    "load_sharing": (LikeLifetimes, lambda table, system: stored_like_lifetimes(table)),
    "event_counts": (EventCounts, as_event_counts),
    "bench_tests": (BenchTests, as_bench_tests),
    "demand_tests": (DemandTests, as_demand_tests),
}
"""Each kind of data under its stored name, with the function that checks it. That takes the
`table()` of `Records`, or the mapping ``given`` of any other kind; the ``system``; and the
laws of any conditions."""


def write_problem(problem: Problem, prefix: str) -> dict[str, Any]:
    """All but the prior and the new tables, which a fit keeps under its model's `prefix`."""
    kinds = {kind: name for name, (kind, _) in KINDS.items()}
    systems: dict[System | None, int] = {problem.system: 0}

    def write(batch: Any, name: str | None = None) -> dict[str, Any]:
        at = systems.setdefault(getattr(batch, "system", None), len(systems))
        content = {"kind": kinds[type(batch)], "system": at}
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
    systems = [read_system(system) for system in content["systems"]]

    def read(batch: dict[str, Any]) -> Any:
        check, system = KINDS[batch["kind"]][1], systems[batch["system"]]
        if "given" in batch:
            return check(system, **batch["given"])
        _refuse_overwritten(batch.get("observed", {}))
        table = batch.get("table") or {c: observed[n].values for c, n in batch["observed"].items()}
        frame = pd.DataFrame(table)
        frame.attrs |= {AGES: list(table), STORED: True}
        return check(frame, system, batch["laws"]) if "laws" in batch else check(frame, system)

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
