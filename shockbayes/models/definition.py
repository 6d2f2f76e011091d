"""`Definition`: what a model was made from, so that it and its reference posterior can be rebuilt.

Every model is defined by a function and its arguments. For most, the one argument is a `Problem`.
Those of experts and pass/fail tests have variables that a `Problem` does not describe, so they keep
the arguments of their function in `models`. These are stored as the plain values of JSON, and pass
the same checks again when they are read.
"""

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, fields
from functools import wraps
from importlib import import_module
from operator import attrgetter
from typing import Any, ParamSpec

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from shockbayes import exact
from shockbayes.evidence.problem import Problem, problem_behind
from shockbayes.evidence.stored import read_problem, read_system, write_problem, write_system
from shockbayes.exact.demands.procedure import Procedure
from shockbayes.exact.experts.states import StatePosterior
from shockbayes.exact.posterior import solution_of
from shockbayes.exact.rates import RatePosterior
from shockbayes.exact.records import solve
from shockbayes.exact.routes import Route
from shockbayes.experts.panel import Panel
from shockbayes.models.variables import as_model
from shockbayes.priors import BetaPrior, GammaPrior, LogNormalPrior, SharesPrior
from shockbayes.priors.parsing import read_joint, write_joint
from shockbayes.priors.shares import Share
from shockbayes.saved import call_of, note_final
from shockbayes.systems import System

P = ParamSpec("P")

_PRIORS = {
    "gamma": GammaPrior,
    "beta": BetaPrior,
    "lognormal": LogNormalPrior,
    "shares": SharesPrior,
    "share": Share,
}


@dataclass(frozen=True, eq=False)
class Definition:
    """A stored `call` of a function in `models`, or else a `problem` that is the whole model.

    Some models have both. The call then gives back every variable, and the problem serves where
    the reference posterior has to be found by a given route.
    """

    call: Mapping[str, Any] | None
    problem: Problem | None

    def model(self) -> pm.Model:
        """Build the PyMC model."""
        if self.call:
            return replay(self.call, import_module("shockbayes.models"))
        assert self.problem
        return as_model(self.problem)

    def exact(self, route: Route | None = None) -> Any:
        """Compute the reference posterior."""
        if self.problem and (route or not self.call):
            return solve(self.problem, route or Route())
        return replay(self.call, exact)


def recorded(build: Callable[P, pm.Model]) -> Callable[P, pm.Model]:
    """Have a function in `models` note its call, if all the arguments can be stored."""
    package = build.__module__.removeprefix("shockbayes.models").rpartition(".")[0]
    name = f"{package}.{build.__name__}".lstrip(".")

    @wraps(build)
    def noting(*args: P.args, **kwargs: P.kwargs) -> pm.Model:
        model = build(*args, **kwargs)
        with suppress(TypeError, KeyError, AttributeError), model:
            given = inspect.signature(build).bind(*args, **kwargs).arguments
            note_final("call", {"model": name, "of": _write(given)})
        return model

    return noting


def replay(content: Any, package: Any) -> Any:
    """What was stored, where each model is made by its function in `package`."""
    match content:
        case list():
            return tuple(replay(each, package) for each in content)
        case {"items": items}:
            return dict(replay(items, package))
        case {"model": name, "of": given}:
            return attrgetter(name)(package)(**replay(given, package))
        case {"exact": name, "of": given}:
            return attrgetter(name)(exact)(**replay(given, exact))
        case {"prior": kind, "of": given}:
            return _PRIORS[kind](**replay(given, package))
        case {"panel": given}:
            return Panel(*replay(given, package))
        case {"table": given, "background": background}:
            table = pd.DataFrame(*map(list, replay(given, package)))
            table.attrs = {"background": background} if background else {}
            return table
        case {"dataset": given}:
            return xr.Dataset.from_dict(given)
        case {"system": system}:
            return read_system(system)
        case {"problem": problem, "joint_prior": prior}:
            return read_problem(problem, read_joint(prior), {})
    return content


def _write(value: Any) -> Any:
    match value:
        case None | str() | int() | float():
            return value
        case np.generic() | np.ndarray():
            return _write(value.tolist())
        case list() | tuple():
            return list(map(_write, value))
        case xr.Dataset():
            return {"dataset": value.drop_attrs().to_dict()}
        case Mapping() | pd.Series():
            return {"items": _write(list(value.items()))}
        case pd.DataFrame():
            parts = value.to_numpy(object), list(value.index), list(value.columns)
            return {"table": _write(parts), "background": value.attrs.get("background")}
        case Panel():
            return {"panel": _write([value.blocks, value.sees])}
        case System():
            return {"system": write_system(value)}
        case Problem() | RatePosterior() if problem := problem_behind(value):
            return {
                "problem": write_problem(problem, ""),
                "joint_prior": write_joint(problem.prior),
            }
        case Procedure():
            return {"exact": "demand_tests", "of": _write(solution_of(value).problem.arguments)}
        case StatePosterior():
            return {"exact": "experts.states", "of": _write(solution_of(value).arguments)}
        case pm.Model() if call := call_of(value):
            return call
    for name, kind in _PRIORS.items():
        if type(value) is kind:
            given = {field.name: getattr(value, field.name) for field in fields(kind) if field.init}
            return {"prior": name, "of": _write(given)}
    return float(value)


@problem_behind.register
def _problem_behind(prior: Problem) -> Problem:
    return prior
