"""What the expert models have in common."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from shockbayes.evidence.bench_tests import as_bench_tests
from shockbayes.exact.experts.likelihood import ExpertLikelihood
from shockbayes.exact.updating import as_knowledge
from shockbayes.experts.noisy import hit_matrix
from shockbayes.experts.reports import one_number
from shockbayes.models.informed import opinions_logp
from shockbayes.models.variables import known_rates
from shockbayes.saved import note
from shockbayes.systems import System
from shockbayes.systems.diagram import TRUE
from shockbayes.systems.system import wiring


def coords(system: System) -> dict[str, Any]:
    """The labels of a system's rates, shocks and components."""
    return {
        "rate_name": system.rate_names,
        "shock": tuple(system.shocks),
        "component": system.components,
    }


def prior_rates(
    system: System,
    prior: Any,
    exposure: float,
    counts: Mapping[str, int] | None,
    time_on_test: Mapping[str, float] | None,
) -> pt.TensorVariable:
    """The variable ``rate`` before the experts speak, for exposures of about this size."""
    note(system=system)
    bench = as_bench_tests(system, counts, time_on_test)
    return known_rates(as_knowledge(prior, system.rate_names), np.array([exposure]), bench, prior)


def by_shock(system: System, rate: Any) -> Any:
    """Each shock's rate."""
    return rate[list(wiring(system).rate_index.values())]


def experts_logp(likelihood: ExpertLikelihood, rate: Any) -> Any:
    """The log-likelihood of what the experts have said."""
    logp = (likelihood.count * pt.log(rate) - likelihood.exposure * rate).sum()
    if likelihood.opinions:
        logp += opinions_logp(likelihood.opinions, likelihood.system.rate_names, rate)
    return logp + likelihood.log_constant


def largest(values: Any) -> Any:
    """The maximum over the last axis. At a tie, `pt.max` would count the gradient twice."""
    chosen = pt.eq(pt.arange(values.shape[-1]), pt.argmax(values, axis=-1)[..., None])
    return pt.switch(chosen, values, 0).sum(axis=-1)


def add_reliabilities(system: System, rate: Any, mission_time: float | None) -> None:
    """Add ``component_reliability`` and ``system_reliability``, if there is a mission time."""
    if mission_time is None:
        return
    hazard = one_number(mission_time, "mission_time") * by_shock(system, rate)
    totals = (hit_matrix(system) * hazard).sum(axis=1)
    pm.Deterministic("component_reliability", pt.exp(-totals), dims="component")

    diagram, position = wiring(system).diagram, {shock: i for i, shock in enumerate(system.shocks)}
    value = pt.as_tensor(np.eye(1, len(diagram.nodes), TRUE)[0])
    for variable, at, low, high in diagram.levels:
        own = hazard[position[wiring(system).order[variable]]]
        value = value[at].set(pt.exp(-own) * value[low] - pt.expm1(-own) * value[high])
    pm.Deterministic("system_reliability", value[diagram.root])
