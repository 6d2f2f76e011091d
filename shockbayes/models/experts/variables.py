"""What the expert models have in common."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray

from shockbayes.evidence.bench_tests import as_bench_tests
from shockbayes.evidence.demands import Demands, Tally
from shockbayes.exact.experts.likelihood import ExpertLikelihood, before_experts
from shockbayes.experts.noisy import Noise, hit_matrix
from shockbayes.experts.reports import positive_number
from shockbayes.hazards.hazards import Hazards
from shockbayes.models.informed import opinions_logp
from shockbayes.models.variables import add_problem, batch_logp
from shockbayes.saved import note_whole, whole_problem
from shockbayes.systems import System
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
    bench = as_bench_tests(system, counts, time_on_test)
    return add_problem(before_experts(system, prior, bench), [exposure]).rate


def by_shock(system: System, rate: Any) -> Any:
    """Each shock's rate."""
    return rate[list(wiring(system).rate_index.values())]


def add_experts(likelihood: ExpertLikelihood, rate: Any) -> None:
    """Add the potential ``experts``: the log-likelihood of what they have said."""
    problem, names = whole_problem(pm.modelcontext(None)), likelihood.system.rate_names
    logp = (likelihood.count * pt.log(rate) - likelihood.exposure * rate).sum()
    if likelihood.opinions:
        logp += opinions_logp(likelihood.opinions, names, rate)
    pm.Potential("experts", logp + likelihood.log_constant)
    if problem:
        opinions = (*problem.opinions, *likelihood.kernels, *likelihood.opinions)
        note_whole(replace(problem, opinions=opinions, log_evidence=np.nan))


def add_reports(name: str, noise: Noise, mean: Any, observed: NDArray, dims: Any) -> None:
    """Add noisy reports that have these means. The noise's precision is along their first axis."""
    precision, sigma = (
        x.reshape(-1, *[1] * (mean.ndim - 1)) for x in (noise.precision, noise.sigma)
    )
    if noise.law == "lognormal":
        pm.LogNormal(name, pt.log(mean) - sigma**2 / 2, sigma, observed=observed, dims=dims)
    else:
        pm.Gamma(name, precision, precision / mean, observed=observed, dims=dims)


def largest(values: Any) -> Any:
    """The maximum over the last axis. At a tie, `pt.max` would count the gradient twice."""
    chosen = pt.eq(pt.arange(values.shape[-1]), pt.argmax(values, axis=-1)[..., None])
    return pt.switch(chosen, values, 0).sum(axis=-1)


def add_reliabilities(system: System, rate: Any, mission_time: float | None) -> None:
    """Add ``component_reliability`` and ``system_reliability``, if there is a mission time."""
    if mission_time is None:
        return
    time = positive_number(mission_time, "mission_time")
    totals = (hit_matrix(system) * time * by_shock(system, rate)).sum(axis=1)
    pm.Deterministic("component_reliability", pt.exp(-totals), dims="component")
    passing = Demands(real=Tally(passed=1)).evidence(system, time)
    works = batch_logp(passing, Hazards(rate), system.rate_names)
    pm.Deterministic("system_reliability", pt.exp(works))
