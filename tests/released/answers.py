"""Questions whose answers a release stored. None rests on the default prior in a new fit."""

from functools import cache

import numpy as np
from pymc.model.transform.conditioning import remove_value_transforms

import shockbayes as sb

from . import problems
from .problems import (
    ALL_TWINS,
    AT,
    AUTOPSIES,
    BETA,
    BETA_GROUP,
    EXPOSURES,
    FILES,
    GAMMA,
    GROUP,
    LIFETIMES,
    PAIR,
    PANEL,
    PUMPS,
)
from .storage import as_key, plain

T = [300, 2000]
RATES = {"controller": 2e-5, "pump": 2e-4, "flood": 5e-5}
PAIR_RATES = {"A": 4e-4, "B": 7e-4, "both": 1e-4}
FREUND_RATES = {"A": 4e-4, "B": 7e-4, "A alone": 2e-3, "B alone": 1e-3}
SHAPES = {"controller": 0.8, "pump": 2.0, "flood": 1.0}
GROUP_RATES = {"pump 1 of 3": 9e-4, "pump 2 of 3": 3e-5, "pump 3 of 3": 4e-5}
_HAZARDS = sb.Hazards(
    RATES,
    {"pump": "lognormal", "controller": "loglogistic"},
    {"pump": 2, "controller": 0.8},
    {"flood": 0.3},
)
SURVIVED = dict.fromkeys(PUMPS.shocks, 0.9)


@cache
def exact(name):
    return ALL_TWINS[name](sb.exact)


def _of_system(system):
    rates = {name: 1e-4 * (i + 1) for i, name in enumerate(system.rate_names)}
    return [system, set(map(as_key, system.minimal_cuts())), system.reliability(T, rates)]


def _of_group(system):
    rates = {name: 1e-4 / (i + 1) for i, name in enumerate(system.rate_names)}
    factors = [system.alpha_factors("pump", rates), system.beta_factor("pump", rates)]
    return [*_of_system(system), *factors]


def _of_system_file(name):
    read = sb.read_system(FILES / name)
    return [_of_system(read.system), read.prior, read.model, read.time_unit]


def _of_whole_system_file(read):
    names = ("prior", "family", "shape_prior", "limited", "model", "time_unit")
    return {"system": _of_system(read.system)} | {name: getattr(read, name) for name in names}


def _tree(name="station.xml", mission_time=8760):
    return sb.read_open_psa(FILES / name, mission_time=mission_time)


def _of_tree(*arguments):
    tree = _tree(*arguments)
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


def _of_structure(structure):
    return [structure, _of_system(sb.System(structure))]


def _of_group_prior(prior):
    return [prior, sb.exact.event_counts(GROUP, problems.EVENTS, prior).mean()]


def _of_saved_prior(prior):
    joint = {name: getattr(prior[name], "joint", None) for name in PUMPS.rate_names}
    return [prior, {name: prior[name] for name in PUMPS.rate_names}, joint]


_SETS = [["a", "b"], ["b", "c"], ["d"]]
_SHARES_AT = sb.SharesPrior(problems.LOGNORMAL, [9.5, 0.3, 0.2], at=1000)

# The object that was pickled, and what to ask of it.
PICKLES = {
    "system": (PUMPS, _of_system),
    "alpha_group": (GROUP, _of_group),
    "beta_group": (BETA_GROUP, _of_group),
    "structure": (PUMPS.structure, lambda x: [x, x.k, _of_system(sb.System(x))]),
    "gamma_prior": (GAMMA, lambda x: [x, x.mean, sb.exact.autopsy(PUMPS, AUTOPSIES, x).mean()]),
    "beta_prior": (BETA, lambda x: [x, x.mean, x.interval(), x.updated(failed=1)]),
    "panel": (PANEL, lambda x: [x.blocks, x.sees, x.experts, x.total_exposure(EXPOSURES)]),
    "one_part": (problems.PART, _of_system),
    "parallel_system": (PAIR, _of_system),
    "system_from_paths": (sb.System(sb.from_paths(_SETS), {"fire": ["a", "d"]}), _of_system),
    "system_from_cuts": (sb.System(sb.from_cuts(_SETS)), _of_system),
    "fault_tree_system": (_tree().system, lambda x: [x.shocks, x.rate_names]),
    "parallel": (sb.parallel("A", sb.series("B", "C")), _of_structure),
    "k_of_n": (sb.k_of_n(2, "A", "B", "C"), _of_structure),
    "from_paths": (sb.from_paths(_SETS), _of_structure),
    "from_cuts": (sb.from_cuts(_SETS), _of_structure),
    "lognormal_prior": (problems.LOGNORMAL, lambda x: [x, x.mean, x.sigma]),
    "shares_prior": (
        problems.SHARES,
        lambda x: [x, sb.exact.autopsy(PAIR, problems.TIMES, x).mean()],
    ),
    "group_shares_prior": (problems.GROUP_SHARES, lambda x: _of_group_prior({"pump": x})),
    "lognormal_shares_prior": (_SHARES_AT, lambda x: [x]),
}

# The priors that these functions return may be of classes of their own, and are pickled too.
RETURNED_PRIORS = {
    "system_file_prior": (lambda _: sb.read_system(FILES / "pumps.toml").prior, plain),
    "fault_tree_prior": (lambda _: _tree().prior, plain),
    "saved_prior": (lambda fits: fits("default_prior").prior, _of_saved_prior),
    "saved_group_prior": (
        lambda fits: fits("event_counts").prior,
        lambda x: [_of_group_prior(x), x["pump 1 of 3"], x["pump 1 of 3"].joint],
    ),
    "saved_rate_prior": (
        lambda fits: fits("event_counts").prior["pump 1 of 3"],
        lambda x: [x, x.joint],
    ),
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
    "cooling.xml": lambda: _of_tree("cooling.xml", 72),
    "events.csv": lambda: sb.read_events(FILES / "events.csv", _tree("cooling.xml", 72).system),
    "seals.csv": lambda: sb.read_autopsy(
        FILES / "seals.csv",
        sb.System("seal"),
        columns={"time": "hours", "status": "state", "count": "qty"},
        statuses={"F": "failed", "S": "working"},
        expand=False,
    ),
    "inspections.csv": lambda: sb.read_autopsy(FILES / "inspections.csv", PUMPS),
    "conditions.csv": lambda: sb.read_autopsy(
        FILES / "conditions.csv", problems.PART, covariates=["celsius", "volts", "load", "plant"]
    ),
}

# How to read the tables that a page of the manual shows, in their order there.
SAMPLE_TABLES = {
    "docs/formats.md": [
        lambda path: sb.read_autopsy(path, PUMPS),
        lambda path: sb.read_lifetimes(path, ["A", "B"]),
    ],
    "docs/event_counts.md": [
        lambda path: sb.read_events(
            path,
            sb.System(sb.series("controller", sb.k_of_n(2, *"ABCD"))).with_common_cause(
                "pump", list("ABCD")
            ),
        )
    ],
    "docs/experts.md": [lambda path: sb.experts.exposures(PAIR, path, sb.GammaPrior(1, 1000))],
    "README.md": [lambda path: sb.read_autopsy(path, PUMPS)],
}


def of_sample(page, language, number, text, folder):
    """What is read from a system file or table that the manual shows."""
    path = folder / f"sample.{language}"
    path.write_text(text, encoding="utf-8")
    if language == "toml":
        return _of_whole_system_file(sb.read_system(path))
    return SAMPLE_TABLES[page][number](path)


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
    "limited": lambda s: s.limited,
    "summary": lambda s: sb.reliability.summary(s.system, s.idata),
} | {
    f"reliability at {at}": lambda s, at=at: s.system.reliability(
        T, sb.Hazards.from_fit(s.idata, at=at)
    )
    for at in AT.values()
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
    """A model's names, and its log density at a point.

    A point that names the free variables is on their own scale, and any other on the sampler's.
    """
    if point.keys() == {rv.name for rv in model.free_RVs}:
        model = remove_value_transforms(model)
        point = {model.rvs_to_values[rv].name: point[rv.name] for rv in model.free_RVs}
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


def first_draw(saved, model):
    draw = saved.idata.posterior.isel(chain=0, draw=0)
    return {rv.name: draw[rv.name].values for rv in model.free_RVs}


def of_rebuilt(saved, has_twin):
    """The model that a saved fit builds, at its first draw, and its exact posterior's mean."""
    model = saved.model()
    found = {"model": of_model(model, first_draw(saved, model))}
    return found | ({"mean": saved.exact().mean()} if has_twin else {})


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
    "hazards": lambda: PUMPS.unreliability(T, _HAZARDS),
    "lives of hazards": lambda: [
        sb.reliability.mean_life(PUMPS, _HAZARDS),
        sb.reliability.b_life(PUMPS, _HAZARDS),
    ],
    "summary": lambda: sb.reliability.summary(PUMPS, _HAZARDS),
    "greek_letters": lambda: GROUP.greek_letters("pump", GROUP_RATES),
    "common_cause_factors": lambda: sb.reliability.common_cause_factors(GROUP, GROUP_RATES),
    "critical_sets": lambda: sb.reliability.critical_sets(PUMPS, ["A", "B", "C"]),
    "fatal_set_probability": lambda: sb.reliability.fatal_set_probability(
        PUMPS, 2000, RATES, failed=["A", "B"]
    ),
    "shock_cuts": lambda: [
        set(map(as_key, sb.reliability.shock_cuts(PUMPS, kind))) for kind in ("inner", "outer")
    ],
    "diagnose": lambda: sb.reliability.diagnose(PUMPS, AUTOPSIES, RATES),
    "forecast": lambda: sb.reliability.forecast(
        PUMPS, RATES, ages=[0, 2000], counts=[60, 40], horizon=T
    ),
    "simulate_events": lambda: sb.simulate_events(
        GROUP, GROUP_RATES, problems.EVENTS[["name", "exposure"]], rng=1
    ),
    "simulate_load_sharing": lambda: sb.simulate_load_sharing(
        {"after 0": 0.002, "after 1": 0.006}, 4, rng=1, censor_at=400
    ),
    "simulate_autopsy inspected": lambda: PUMPS.simulate_autopsy(
        RATES, 6, rng=1, entry=500, inspect_at=[2000, 4000]
    ),
    "terms": lambda: sb.exact.autopsy(PAIR, problems.TIMES[:1], GAMMA).terms()["weights"].size,
}
