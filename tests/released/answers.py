"""Questions whose answers the release stored. None rests on the default prior in a new fit."""

import json
from collections.abc import Mapping, Set
from functools import cache

import numpy as np
import pandas as pd
import xarray as xr
from numpy.testing import assert_allclose

import shockbayes as sb
from tests.released.problems import (
    AUTOPSIES,
    BETA,
    BETA_GROUP,
    EXPOSURES,
    FILES,
    GAMMA,
    GROUP,
    HERE,
    LIFETIMES,
    PAIR,
    PANEL,
    PUMPS,
    TWINS,
)

T = [300, 2000]
RATES = {"controller": 2e-5, "pump": 2e-4, "flood": 5e-5}
PAIR_RATES = {"A": 4e-4, "B": 7e-4, "both": 1e-4}
FREUND_RATES = {"A": 4e-4, "B": 7e-4, "A alone": 2e-3, "B alone": 1e-3}
SHAPES = {"controller": 0.8, "pump": 2.0, "flood": 1.0}
SURVIVED = dict.fromkeys(PUMPS.shocks, 0.9)


@cache
def stored(name):
    return json.loads((HERE / f"{name}.json").read_text(encoding="utf-8"))


@cache
def exact(name):
    return TWINS[name](sb.exact)


def plain(value):
    """The value as JSON holds it, labels included."""
    match value:
        case sb.System():
            names = ("structure", "components", "shocks", "rate_names")
            return plain({name: getattr(value, name) for name in names})
        case sb.GammaPrior():
            return plain({"shape": value.shape, "rate": value.rate})
        case sb.BetaPrior():
            return plain({"passed": value.passed, "failed": value.failed})
        case xr.DataArray():
            labels = {dim: value[dim].values for dim in value.dims}
            return plain({"dims": value.dims, "labels": labels, "values": value.values})
        case pd.DataFrame():
            return plain({"index": list(value.index), "columns": value.to_dict("list")})
        case pd.Series():
            return plain({"index": list(value.index), "values": value.tolist()})
        case Mapping():  # a Dataset too
            return {_key(key): plain(item) for key, item in value.items()}
        case Set():
            return sorted(map(plain, value))
        case np.ndarray() | np.generic():
            return plain(value.tolist())
        case list() | tuple():
            return [plain(item) for item in value]
        case float():
            return float(f"{value:.12g}") if np.isfinite(value) else str(value)
        case None | str() | int():
            return value
    if hasattr(value, "works"):  # a structure: whether it works in every state
        names = value.components
        states = ([n for i, n in enumerate(names) if s >> i & 1] for s in range(2 ** len(names)))
        return "".join(str(int(value.works(dead))) for dead in states)
    raise TypeError(f"cannot store a {type(value).__name__}")


def _key(key):
    return ";".join(sorted(key)) if isinstance(key, Set) else str(key)


def assert_same(today, released, rtol, where=""):
    """Require all that the release gave. New keys, columns and variables may come."""
    if isinstance(released, dict):
        for key, item in released.items():
            assert key in today, f"{where}/{key} is gone"
            assert_same(today[key], item, rtol, f"{where}/{key}")
    elif isinstance(released, list):
        assert len(today) == len(released), where
        for i, item in enumerate(released):
            assert_same(today[i], item, rtol, f"{where}/{i}")
    elif isinstance(released, float):
        assert_allclose(today, released, rtol, atol=1e-15, err_msg=where)
    else:
        assert today == released, where


def _of_system(system):
    rates = {name: 1e-4 * (i + 1) for i, name in enumerate(system.rate_names)}
    return [system, set(map(_key, system.minimal_cuts())), system.reliability(T, rates)]


def _of_group(system):
    rates = {name: 1e-4 / (i + 1) for i, name in enumerate(system.rate_names)}
    factors = [system.alpha_factors("pump", rates), system.beta_factor("pump", rates)]
    return [*_of_system(system), *factors]


def _of_system_file(name):
    read = sb.read_system(FILES / name)
    return [_of_system(read.system), read.prior, read.model, read.time_unit]


def _of_tree():
    tree = sb.read_open_psa(FILES / "station.xml", mission_time=8760)
    means = {name: each.mean() for name, each in tree.distributions.items()}
    chance = tree.system.failure_probability(tree.probabilities)
    return [tree.system.shocks, tree.probabilities, tree.rates, tree.prior, tree.top, means, chance]


def _of_answer_sheet():
    experts = ("operator", "vendor", "consultant")
    blocks = {"handbook": 3} | dict.fromkeys(experts, 1)
    panel = sb.experts.Panel(blocks, {name: ["handbook", name] for name in experts})
    prior = sb.GammaPrior(1, 10_000)
    return sb.experts.exposures(
        PUMPS, FILES / "answers.csv", prior, panel=panel, background="shock times"
    )


# The object that was pickled, and what to ask of it.
PICKLES = {
    "system": (PUMPS, _of_system),
    "alpha_group": (GROUP, _of_group),
    "beta_group": (BETA_GROUP, _of_group),
    "structure": (PUMPS.structure, lambda x: [x, x.k, _of_system(sb.System(x))]),
    "gamma_prior": (GAMMA, lambda x: [x, x.mean, sb.exact.autopsy(PUMPS, AUTOPSIES, x).mean()]),
    "beta_prior": (BETA, lambda x: [x, x.mean, x.interval(), x.updated(failed=1)]),
    "panel": (PANEL, lambda x: [x.blocks, x.sees, x.experts, x.total_exposure(EXPOSURES)]),
}

READERS = {
    "pumps.toml": lambda: _of_system_file("pumps.toml"),
    "fans.toml": lambda: _of_system_file("fans.toml"),
    "station.xml": _of_tree,
    "answers.csv": _of_answer_sheet,
    "returns.csv": lambda: sb.read_autopsy(FILES / "returns.csv", PUMPS),
    "fans.csv": lambda: sb.read_lifetimes(FILES / "fans.csv", ["intake", "exhaust"]),
    "simulated_autopsy.csv": lambda: sb.read_autopsy(FILES / "simulated_autopsy.csv", PUMPS),
    "simulated_autopsy.xlsx": lambda: sb.read_autopsy(FILES / "simulated_autopsy.xlsx", PUMPS),
    "simulated_lifetimes.csv": lambda: sb.read_lifetimes(
        FILES / "simulated_lifetimes.csv", ["A", "B"]
    ),
}


def _system(saved):
    return saved.system or sb.System(sb.parallel("A", "B"))  # a Freund fit has none


# Of these two tables, each subject is held to the questions that the release answered for it.
OF_SAVED = {
    "facts": lambda s: [s.system, s.prior, s.shape_prior, s.time_unit, s.random_seed, s.versions],
    "first draw": lambda s: dict(s.idata.posterior.isel(chain=0, draw=0).data_vars),
    "observed": lambda s: dict(s.idata.observed_data.data_vars),
    "log likelihood": lambda s: dict(s.idata.log_likelihood.sum(["chain", "draw"]).data_vars),
    "reliability": lambda s: _system(s).reliability(T, s.idata),
    "curve": lambda s: sb.reliability.curve(_system(s), T, s.idata),
    "mean life": lambda s: sb.reliability.mean_life(_system(s), s.idata).mean(),
    "b life": lambda s: sb.reliability.b_life(_system(s), s.idata).mean(),
    "fatal": lambda s: sb.reliability.fatal_probability(s.system, s.idata).mean(["chain", "draw"]),
    "importance": lambda s: sb.reliability.importance(s.system, 300, s.idata).mean(
        ["chain", "draw"]
    ),
    "alpha factors": lambda s: s.system.alpha_factors("pump", s.idata, t=300),
    "beta factor": lambda s: s.system.beta_factor("pump", s.idata, t=300),
}

OF_EXACT = {
    "mean": lambda x: x.mean(),
    "std": lambda x: x.std(),
    "log evidence": lambda x: x.log_evidence,
    "quantiles": lambda x: x.marginal(x.mean().to_series().index[0]).ppf([0.05, 0.95]),
    "reliability": lambda x: x.reliability(),
    "reliability at": lambda x: x.reliability(300),
    "in parallel": lambda x: x.reliability(300, "parallel"),
    "components": lambda x: x.component_reliability(300),
    "predictive": lambda x: x.predictive.sf(300, 500),
    "load factors": lambda x: x.load_factors(),
    "moments": lambda x: x.moments(),
    "moment bounds": lambda x: x.moment_bounds(),
}


def of_model(model, point):
    """A model's names, and its log density at a point on the sampler's scale."""
    dims = model.named_vars_to_dims
    point = {name: np.array(value) for name, value in point.items()}
    return {
        "free": sorted(rv.name for rv in model.free_RVs),
        "potentials": dict.fromkeys((each.name for each in model.potentials), True),
        "observed": dict.fromkeys((each.name for each in model.observed_RVs), True),
        "dims": {name: dims.get(name, ()) for name in model.named_vars},
        "coords": model.coords,
        "logp": model.compile_logp(mode="FAST_COMPILE")(point),
    }


def _logp(build, system, table, rates, shape=None):
    rate = np.array([rates[name] for name in system.rate_names])
    return build(system, table, rate, shape).eval(mode="FAST_COMPILE")


def _monte_carlo():
    estimate = sb.reliability.monte_carlo(PUMPS, 2000, RATES, size=500, rng=1)
    return [estimate.failures, estimate.standard_error, estimate.interval()]


CALLS = {
    "reliability": lambda: PUMPS.reliability(T, RATES),
    "unreliability": lambda: PUMPS.unreliability([1e-3, *T], RATES, weibull_shape=SHAPES),
    "failure_probability": lambda: PUMPS.failure_probability(dict.fromkeys(PUMPS.shocks, 0.1)),
    "sets": lambda: [PUMPS.minimal_paths(), PUMPS.minimal_cuts(), PUMPS.fatal_sets()],
    "critical_shocks": lambda: PUMPS.critical_shocks(["A", "B"]),
    "from_paths and from_cuts": lambda: [
        build([["a", "b"], ["b", "c"], ["d"]]) for build in (sb.from_paths, sb.from_cuts)
    ],
    "priors": lambda: [sb.GammaPrior.from_mean(2e-5, 3), sb.GammaPrior.from_quantiles(2e-6, 1e-4)],
    "mean_life": lambda: sb.reliability.mean_life(PUMPS, RATES, weibull_shape=SHAPES),
    "b_life": lambda: sb.reliability.b_life(PUMPS, RATES, percent=5, weibull_shape=2),
    "conditional_survival": lambda: sb.reliability.conditional_survival(
        PUMPS, T, RATES, age=1000, weibull_shape=SHAPES
    ),
    "importance": lambda: sb.reliability.importance(PUMPS, 2000, RATES),
    "importance on demand": lambda: sb.reliability.importance(PUMPS, survived=SURVIVED),
    "fatal_probability": lambda: sb.reliability.fatal_probability(PUMPS, RATES, by=2000),
    "independence_error": lambda: sb.reliability.independence_error(PUMPS, 2000, RATES),
    "bounds": lambda: sb.reliability.bounds(PUMPS, survived=SURVIVED, order=2),
    "moments": lambda: sb.reliability.moments(PUMPS, BETA, 3),
    "moment_bounds": lambda: sb.reliability.moment_bounds(PUMPS, BETA),
    "beta_approximation": lambda: sb.reliability.beta_approximation(PUMPS, BETA),
    "shock_system": lambda: sb.reliability.shock_system(PUMPS).minimal_cuts(),
    "signed_domination": lambda: sb.reliability.signed_domination(PUMPS),
    "monte_carlo": _monte_carlo,
    "simulate_autopsy": lambda: PUMPS.simulate_autopsy(RATES, 6, rng=1, censor_at=4000),
    "simulate_autopsy weibull": lambda: PUMPS.simulate_autopsy(
        RATES, 6, rng=1, weibull_shape=SHAPES
    ),
    "simulate_lifetimes": lambda: PAIR.simulate_lifetimes(PAIR_RATES, 6, rng=1, censor_at=2000),
    "simulate_freund": lambda: sb.simulate_freund(FREUND_RATES, 6, rng=1, censor_at=2000),
    "autopsy_logp": lambda: _logp(sb.likelihoods.autopsy_logp, PUMPS, AUTOPSIES, RATES),
    "autopsy_logp weibull": lambda: _logp(
        sb.likelihoods.autopsy_logp, PUMPS, AUTOPSIES, RATES, np.array([0.8, 2, 1])
    ),
    "marshall_olkin_logp": lambda: _logp(
        sb.likelihoods.marshall_olkin_logp, PAIR, LIFETIMES, PAIR_RATES
    ),
    "quadrature": lambda: sb.exact.autopsy(PUMPS, AUTOPSIES, GAMMA, method="quadrature").mean(),
    "questions": lambda: sb.experts.questions(PAIR, [1000], ["first"]),
    "mtp2": lambda: sb.experts.mtp2(exact("pooled"), mission_time=300).verdict,
}
