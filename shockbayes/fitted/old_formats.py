"""The `Problem` of a fit that version 0.1 saved, which kept only its gamma priors and tables."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from shockbayes.evidence.problem import Problem
from shockbayes.evidence.stored import read_system, stored_name
from shockbayes.fitted.points import log_prior, points
from shockbayes.hazards.hazards import Hazards
from shockbayes.hazards.parsing import names_in
from shockbayes.hazards.registry import as_families
from shockbayes.priors.gamma import JEFFREYS, gamma_parameters
from shockbayes.priors.joint import JointPrior
from shockbayes.priors.parsing import read_priors
from shockbayes.systems.load_sharing import alone


def has_prior_on_rates(description: Mapping[str, Any], draws: xr.Dataset) -> bool:
    """Whether the prior was stored as numbers, and not only in words."""
    rates = description.get("prior")
    on_chances = any(str(name).rpartition("::")[2] == "survival" for name in draws)
    return rates == "jeffreys" or (isinstance(rates, dict) and not on_chances)


def independent_prior(description: Mapping[str, Any], hazards: Hazards) -> JointPrior:
    """The prior of a fit that stores no joint one. Jeffreys' prior is still stored in this way."""
    names, rates = tuple(map(str, names_in(hazards))), read_priors(description["prior"])
    singles = rates if isinstance(rates, dict) else dict.fromkeys(names, JEFFREYS)
    shapes = read_priors(description["shape_prior"]) or {}
    return JointPrior(names, as_families(hazards.family, names), singles, (), shapes)


def stored_problem(
    description: Mapping[str, Any], prior: JointPrior, seen: xr.Dataset
) -> dict[str, Any]:
    """What `write_problem` would have stored. Each table is under the name of its kind."""
    pair, tables = alone(prior.names[0]) in prior.names and len(prior.names) == 4, {}
    system = read_system(description["system"])
    parts = system.components if system else prior.names[:2]
    lives = [*parts, *(f"{part}_event" for part in parts)]
    columns = {"autopsy": ["time", "status", "failed", "unknown"], "marshall_olkin": lives}
    for kind, own in ({"freund": lives} if pair else columns).items():
        if stored_name(kind, own[0]) in seen:
            observed = {column: stored_name(kind, column) for column in own}
            tables[kind] = {"kind": kind, "system": 0, "observed": observed}
    return {"systems": [None if pair else description["system"]], "evidence": tables}


def is_whole(problem: Problem, hazards: Hazards, stats: xr.Dataset) -> bool:
    """Whether this is all that version 0.1 sampled, which left no other trace of bench tests.

    If so, the density that its sampler stored differs from ours by a constant.
    """
    name, gammas = "logp" if "logp" in stats else "lp", problem.prior.gammas
    log_rate, shape = points(hazards, problem.prior)
    if not gammas or name not in stats or stats[name].size != len(log_rate):
        return False
    rows = np.flatnonzero(log_rate.min(axis=1) > -700)[:50]
    log_rate, shape, (a, b) = log_rate[rows], shape[rows], gamma_parameters(gammas)
    ours = log_prior(problem.prior, log_rate, shape) + problem.log_likelihood(log_rate, shape)
    if 0 < a.min() < 1:  # its scale was then a stretched log
        beyond = log_rate + np.log(b + problem.ages.sum())
        depth = np.minimum(a, 1) * np.logaddexp(0, -beyond)
        ours += (np.logaddexp(0, beyond) + np.log(-np.expm1(-depth))).sum(axis=1)
    theirs = stats[name].transpose("chain", "draw").values.ravel()[rows]
    return len(set(theirs)) > 1 and bool(np.ptp(ours - theirs) < 1e-6 + 1e-11 * abs(ours).max())
