"""Calls of the public names and of the command, for the types and members of their results."""

import shutil
from concurrent.futures import Executor, Future
from contextlib import chdir
from functools import cache, partial

import numpy as np
import pandas as pd
import pymc as pm
from click.testing import CliRunner

import shockbayes as sb
from shockbayes.cli import main

from . import problems
from .answers import CALLS, RATES, READERS, T, exact
from .problems import (
    ALL_MODELS,
    ALL_TWINS,
    AT,
    BETA,
    FILES,
    GAMMA,
    LIFETIMES,
    PAIR,
    PANEL,
    PUMPS,
    TIMES,
    TWINS,
)
from .surface import form


class _Idle(Executor):
    """Fails each task, so that `calibrate` returns without compiling a sampler."""

    def submit(self, *_):
        future = Future()
        future.set_exception(RuntimeError("not run"))
        return future


def _marginal(posterior):
    return posterior.marginal(posterior.summary().index[0])


def _saved():
    return sb.read_fit(FILES / "autopsy_pymc5.nc")


@cache
def _fit(name="autopsy"):
    """A model and its draws, from release 0.2."""
    (path,) = FILES.glob(f"0.2/{name}_pymc?.nc")
    return ALL_MODELS[name](sb.models), sb.read_fit(path).idata


@cache
def _sensitivity():
    return sb.check_sensitivity(*_fit(), t=2000, random_seed=1)


@cache
def _importance():
    return sb.exact.autopsy(problems.PART, TIMES, GAMMA, family="weibull", accuracy=0.05)


def _calibration():
    return sb.calibrate(_fit()[0], 5, censor_at=4000, random_seed=1, progressbar=False)


# The classes' names and homes are not public, so each is reached by the call that returns it.
RESULTS = {
    "System": lambda: PUMPS,
    "series": lambda: sb.series("A", "B"),
    "from_paths": lambda: sb.from_paths([["A"], ["B"]]),
    "GammaPrior": lambda: GAMMA,
    "BetaPrior": lambda: BETA,
    "Panel": lambda: PANEL,
    "read_system": lambda: sb.read_system(FILES / "pumps.toml"),
    "read_open_psa": lambda: sb.read_open_psa(FILES / "station.xml", mission_time=8760),
    "read_fit": _saved,
    "check_draws": lambda: sb.check_draws(_saved().idata, exact("autopsy")),
    "calibrate": lambda: sb.calibrate(
        TWINS["autopsy"](sb.models), 1, executor=_Idle(), random_seed=1, progressbar=False
    ),
    "mtp2": lambda: sb.experts.mtp2(exact("pooled"), mission_time=300),
    "monte_carlo": lambda: sb.reliability.monte_carlo(
        PAIR, survived=dict.fromkeys(PAIR.shocks, 0.9), size=10, rng=1
    ),
    **{f"exact {name}": lambda name=name: exact(name) for name in ALL_TWINS},
    **{f"exact {name} marginal": lambda name=name: _marginal(exact(name)) for name in ALL_TWINS},
    **{
        f"exact {name} predictive": lambda name=name: exact(name).predictive
        for name in ("autopsy", "marshall_olkin", "freund", "demand_rates", "overlap")
    },
    "exact states reliability_marginal": lambda: exact("states").reliability_marginal(),
    "LogNormalPrior": lambda: problems.LOGNORMAL,
    "SharesPrior": lambda: problems.SHARES,
    "Hazards": lambda: sb.Hazards(RATES),
    "check_model": lambda: sb.check_model(*_fit(), random_seed=1),
    "check_sensitivity": _sensitivity,
    "exact importance": _importance,
    "exact importance marginal": lambda: _importance().marginal("weibull_shape[part]"),
}

# Each of these is one of the above under another name.
_SAME = {
    "experts.Panel": "Panel",
    "experts.mtp2": "mtp2",
    "reliability.monte_carlo": "monte_carlo",
    "exact.Posterior": "exact autopsy",
}

_TWIN_PATHS = [
    *("autopsy", "demand_tests", "event_counts", "freund", "load_sharing", "marshall_olkin"),
    *("experts.conjugate", "experts.noisy_lifetimes", "experts.noisy_totals", "experts.overlap"),
    *("experts.pooled", "experts.states"),
]
_ALREADY_CALLED = [
    *("b_life", "beta_approximation", "bounds", "common_cause_factors", "conditional_survival"),
    *("critical_sets", "diagnose", "fatal_probability", "fatal_set_probability", "forecast"),
    *("importance", "independence_error", "mean_life", "moment_bounds", "moments"),
    *("signed_domination", "summary"),
]


def _twin(path, side):
    return ALL_TWINS[path.removeprefix("experts.")](side)


def _potential(add, system, table):
    with pm.Model():
        return add("data", system, table, np.full(len(system.rate_names), 1e-4))


def _raised(call):
    try:
        call()
    except (sb.InputError, sb.TooLargeError) as error:
        return error


# A call of every public name, as it is typed after `sb.`, for the form of what it returns. Words
# after a space tell two calls apart. They run in an empty folder.
RETURNS = {
    **{name: RESULTS[name] for name in RESULTS if name in sb.__all__},
    **{name: RESULTS[other] for name, other in _SAME.items()},
    **{f"models.{path}": partial(_twin, path, sb.models) for path in _TWIN_PATHS},
    **{f"exact.{path}": partial(_twin, path, sb.exact) for path in _TWIN_PATHS},
    **{f"reliability.{name}": CALLS[name] for name in _ALREADY_CALLED},
    **{name: CALLS[name] for name in CALLS if name.startswith("simulate_") and name in sb.__all__},
    "InputError": lambda: _raised(lambda: sb.k_of_n(3, "A", "B")),
    "TooLargeError": lambda: _raised(lambda: PUMPS.minimal_cuts(max_sets=1)),
    "parallel": lambda: sb.parallel("A", "B"),
    "k_of_n": lambda: sb.k_of_n(1, "A", "B"),
    "from_cuts": lambda: sb.from_cuts([["A"], ["B"]]),
    "read_autopsy": READERS["returns.csv"],
    "read_lifetimes": READERS["fans.csv"],
    "read_events": READERS["events.csv"],
    "fit": lambda: sb.fit(_fit()[0], random_seed=1, progressbar=False),
    "check_prior": lambda: sb.check_prior(*_fit(), random_seed=1),
    "sample_predictive": lambda: sb.sample_predictive(
        *_fit(), draws=2, censor_at=4000, random_seed=1
    ),
    "report": lambda: sb.report(*_fit(), "page.html", t=2000, random_seed=1),
    "System.reliability": lambda: PUMPS.reliability(2000, RATES),
    "System.reliability at times": lambda: PUMPS.reliability(T, RATES),
    "System.reliability of a fit": lambda: PUMPS.reliability(T, _fit()[1]),
    "Hazards.from_fit": lambda: sb.Hazards.from_fit(_fit()[1]),
    **{
        f"exact.Posterior.{name}": lambda name=name: getattr(exact("autopsy"), name)()
        for name in ("mean", "std", "cov", "summary", "terms")
    },
    "exact.Posterior.rvs": lambda: exact("autopsy").rvs(5, rng=1),
    "exact.Posterior.rvs of a Weibull": lambda: _importance().rvs(5, rng=1),
    "experts.exposures": READERS["answers.csv"],
    "experts.questions": CALLS["questions"],
    "likelihoods.autopsy_logp": lambda: sb.likelihoods.autopsy_logp(PAIR, TIMES, np.ones(3)),
    "likelihoods.marshall_olkin_logp": lambda: sb.likelihoods.marshall_olkin_logp(
        PAIR, LIFETIMES, np.ones(3)
    ),
    "likelihoods.autopsy_potential": lambda: _potential(
        sb.likelihoods.autopsy_potential, PAIR, TIMES
    ),
    "likelihoods.marshall_olkin_potential": lambda: _potential(
        sb.likelihoods.marshall_olkin_potential, PAIR, LIFETIMES
    ),
    "reliability.curve": lambda: sb.reliability.curve(PUMPS, T, _fit()[1]),
    "reliability.shock_system": lambda: sb.reliability.shock_system(PUMPS),
    "reliability.shock_cuts": lambda: sb.reliability.shock_cuts(PUMPS, "inner"),
    "plots.calibration": lambda: sb.plots.calibration(_calibration()),
    "plots.dead_parts": lambda: sb.plots.dead_parts(*_fit(), random_seed=1),
    "plots.exact_vs_sampled": lambda: sb.plots.exact_vs_sampled(_fit()[1], exact("autopsy")),
    "plots.forecast": lambda: sb.plots.forecast(PUMPS, RATES, ages=[0, 2000], horizon=500),
    "plots.hazard": lambda: sb.plots.hazard(*_fit()),
    "plots.importance": lambda: sb.plots.importance(PUMPS, 2000, RATES),
    "plots.joint_predictive": lambda: sb.plots.joint_predictive(exact("freund"), "survival"),
    "plots.kaplan_meier": lambda: sb.plots.kaplan_meier(*_fit("weibull_lifetimes"), random_seed=1),
    "plots.life_stress": lambda: sb.plots.life_stress(*_fit("accelerated"), at=AT["accelerated"]),
    "plots.probability": lambda: sb.plots.probability(*_fit()),
    "plots.reliability": lambda: sb.plots.reliability(PUMPS, T, _fit()[1]),
    "plots.sensitivity": lambda: sb.plots.sensitivity(_sensitivity()),
    "plots.system": lambda: sb.plots.system(PUMPS),
}


def of_command(arguments, folder):
    """The files that `fit` and then `report` write, and the labels in them."""
    for path in FILES.iterdir():
        if path.suffix in (".toml", ".csv", ".xml"):
            shutil.copy(path, folder)
    with chdir(folder):
        for line in f"fit {arguments} --seed 1 --out out", "report out page.html":
            result = CliRunner().invoke(main, line.split(), catch_exceptions=False)
            assert result.exit_code == 0, result.output
    summary = pd.read_csv(folder / "out/summary.csv", dtype=str, keep_default_na=False)
    saved = sb.read_fit(folder / "out")
    return {
        "files": {path.name: path.stat().st_size > 0 for path in (folder / "out").iterdir()},
        "page": "<html" in (folder / "page.html").read_text(encoding="utf-8"),
        "columns": {name: position for position, name in enumerate(summary.columns)},
        "rows": dict.fromkeys(summary["quantity"] + ": " + summary["of"], True),
        "fit": form(saved.idata),
        "facts": [saved.time_unit, saved.random_seed],
    }
