"""`Fit`: posterior draws together with all that they were made from.

`resolve` reads a model's notes and a fit's stored attributes once. The checks, the plots, the
report and `Analysis` take its result, and never look at either themselves.
"""

import json
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from shockbayes import saved
from shockbayes._compat import drop_transformed, get_group, set_group
from shockbayes.errors import InputError, listing
from shockbayes.evidence.failure_modes import interchangeable_modes, ordered_draws
from shockbayes.evidence.problem import Problem
from shockbayes.evidence.stored import read_problem, read_system, write_system
from shockbayes.fitted import old_formats
from shockbayes.fitted.points import effects_of, log_prior, points
from shockbayes.hazards import fits
from shockbayes.hazards.hazards import at_reference
from shockbayes.hazards.parsing import families_and_shapes, names_in
from shockbayes.inference.sampling import ORDERED_MODES, complete
from shockbayes.models.definition import Definition
from shockbayes.priors.joint import JointPrior
from shockbayes.priors.parsing import read_joint
from shockbayes.systems import System

RUN = "shockbayes_command"
"""The attribute of a posterior in which `analyze` and the command say what they were asked."""

_OTHER = "the draws are not this model's, since {} differ: pass the model that was fitted."
_BY_HAND = "fit it again with other priors, and compare the answers."
_NO_PRIOR_ON_RATES = {
    "survival": "pass/fail tests under Beta priors have no prior on rates to vary: give "
    f"GammaPriors with mission_time=; or {_BY_HAND}",
    "probability": f"experts.states has no prior on rates to vary: {_BY_HAND}",
    "total_rate": f"experts.noisy_totals has its prior on total rates, not on shocks: {_BY_HAND}",
}


@dataclass(frozen=True, eq=False)
class Fit:
    """A fit of any model. Where something is not known of it, that member is None or empty."""

    idata: Any
    draws: xr.Dataset
    """The group ``posterior`` of `idata`."""
    description: Mapping[str, Any]
    """What `saved.describe` stored with the draws."""
    model: pm.Model | None
    """The model that was passed with the draws. `built_model` is also there for a saved fit."""
    problem: Problem | None
    """The prior on the rates, and the data."""
    whole: bool
    """Whether the posterior follows from `problem` alone, with no further terms."""
    system: System | None
    """The problem's own system, or how the parts that share a load are connected."""
    time_unit: str | None
    call: Mapping[str, Any] | None
    """The stored arguments of a model of experts or of pass/fail tests."""
    tests: Mapping[str, Any] | None
    """The outcomes of a model's pass/fail tests."""

    @cached_property
    def variables(self) -> xr.Dataset:
        """The draws, without the prefix that a named model gives its variables."""
        short = {name: str(name).rpartition("::")[2] for name in self.draws}
        distinct = len({*short.values(), *self.draws.coords}) == len(self.draws.variables)
        return self.draws.rename(short) if distinct else self.draws

    @cached_property
    def run(self) -> Mapping[str, Any]:
        """How `analyze` or the command was run: the input files, the warnings and the question."""
        return json.loads(self.draws.attrs.get(RUN, "{}"))

    @property
    def random_seed(self) -> int | None:
        """The sampler's seed, if it was one integer."""
        seed = self.draws.attrs.get("random_seed")
        return None if seed is None else int(seed)

    @property
    def modes(self) -> int:
        """How many separate modes of the posterior matter, as far as the sampler knew."""
        return int(self.draws.attrs.get("explanations", 1))

    @property
    def ordered_modes(self) -> list[list[str]]:
        """Each set of failure modes that nothing tells apart, in the order of their shapes."""
        return json.loads(self.draws.attrs.get(ORDERED_MODES, "[]"))

    @property
    def mission_time(self) -> float | None:
        """That of a model of experts or of pass/fail tests."""
        return dict(self.call["of"]["items"]).get("mission_time") if self.call else None

    @property
    def is_custom(self) -> bool:
        """Whether the model may be the user's own, since its prior is known only in words."""
        return not (self.problem or self.call)

    @property
    def record_families(self) -> list[str]:
        """The family under which each table of records entered the likelihood."""
        tables = json.loads(self.draws.attrs.get("shockbayes_records", "[]"))
        return [table["family"] for table in tables]

    @property
    def is_reproducible(self) -> bool:
        """Whether the fit has a `definition`."""
        return bool(self.call or self.whole)

    @property
    def prior(self) -> JointPrior:
        """The prior on the rates, for a check that cannot do without it."""
        return self.require_problem().prior

    def require_problem(self) -> Problem:
        """The `problem`, for a check that cannot do without the prior on the rates."""
        if self.problem:
            return self.problem
        for name, why in _NO_PRIOR_ON_RATES.items():
            if name in self.variables:
                raise InputError(why)
        if self.model is None:
            raise InputError(
                "this fit holds its prior only in words. If it is from an older shockbayes, build "
                f"the model again and pass model, idata. If the model is your own, {_BY_HAND}"
            )
        raise InputError(
            "this model is your own, so its priors are not known here: build it by a function in "
            f"models, to which you may add potentials; or {_BY_HAND}"
        )

    @cached_property
    def built_model(self) -> pm.Model:
        """The model that was passed, or else the same model built again from what is stored."""
        if self.model is not None:
            return self.model
        definition = self.definition
        with pm.Model(name=self._model_name) if self._model_name else nullcontext():
            return definition.model()

    @property
    def _model_name(self) -> str:
        return min((str(name).rpartition("::")[0] for name in self.draws), key=len)

    def in_order(self) -> "Fit":
        """With failure modes that nothing tells apart in the order of their shapes.

        `fit` does this itself, but did not up to version 0.2.
        """
        if self.ordered_modes or not (self.whole and self.problem):
            return self
        if not (modes := interchangeable_modes(self.problem)):
            return self
        prefix = self._model_name and f"{self._model_name}::"
        draws = ordered_draws(modes, self.draws, prefix)[0]
        draws = draws.assign_attrs({ORDERED_MODES: json.dumps(modes)})
        set_group(idata := self.idata.copy(), "posterior", draws)
        return replace(self, idata=idata, draws=draws)

    def for_saving(self, asked: Mapping[str, Any]) -> Any:
        """A copy of `idata` that also holds what was asked, and any system or unit given later."""
        idata = self.idata.copy()
        idata.posterior.attrs[RUN] = json.dumps({**self.run, **asked}, default=float)
        system = self.system and write_system(self.system)
        saved.amend(idata.posterior.attrs, system=system, time_unit=self.time_unit)
        return idata

    @property
    def definition(self) -> Definition:
        """What the model and its reference posterior are made from."""
        if not self.is_reproducible:
            raise InputError(
                "this fit does not hold all that it used: its model is your own or has terms of "
                "yours, or it is from an older shockbayes. Build the model again, and pass model, "
                "idata."
            )
        return Definition(self.call, self.problem if self.whole else None)


def resolve(model: Any, idata: Any = None) -> Fit:
    """Check the arguments ``model, idata``. A saved fit or a `Fit` may stand for both."""
    if idata is None:
        model, idata = None, model
    if model is None and isinstance(found := getattr(idata, "_fit", idata), Fit):
        return found
    idata = getattr(idata, "idata", idata)
    if not isinstance(model, pm.Model | None) or not hasattr(idata, "posterior"):
        raise InputError("pass a model and what fit returned for it, or what read_fit returned.")
    if model is None:
        return _from_draws(idata)
    fit = of_model(model, idata)
    if fit.problem:
        _refuse_another_models_draws(fit, _from_draws(idata))
    elif fit.tests and read_system(fit.description.get("system")) not in (None, fit.system):
        raise InputError("the draws are of another system: pass the model that was fitted.")
    return fit


def completed(model: Any, idata: Any = None) -> Fit:
    """As `resolve`. Another sampler's draws are first copied, and given what `fit` would store."""
    foreign = hasattr(idata, "posterior") and not saved.description(idata.posterior.attrs)
    if isinstance(model, pm.Model) and foreign:
        if missing := [rv.name for rv in model.free_RVs if rv.name not in idata.posterior]:
            raise InputError(f"the draws lack {listing(missing)}: pass the model that was fitted.")
        drop_transformed(idata := idata.copy(), model)
        complete(idata, model, log_likelihood=False)
    return resolve(model, idata)


def of_model(model: pm.Model, idata: Any) -> Fit:
    """The fit of a model, from draws that are known to be its own."""
    draws = get_group(idata, "posterior")
    description, whole = saved.description(draws.attrs), saved.whole_problem(model)
    problem = whole or saved.problem_of(model)
    return Fit(
        idata,
        draws,
        description,
        model,
        problem=problem,
        whole=bool(whole),
        system=saved.noted_system(model) or read_system(description.get("system")),
        time_unit=saved.noted(model, "time_unit") or _time_unit(description, problem),
        call=saved.call_of(model),
        tests=saved.noted(model, "tests"),
    )


def _from_draws(idata: Any) -> Fit:
    """A fit from its stored attributes alone."""
    draws = get_group(idata, "posterior")
    description = saved.description(draws.attrs)
    problem, whole = _stored_problem(idata, draws, description)
    return Fit(
        idata,
        draws,
        description,
        model=None,
        problem=problem,
        whole=whole,
        system=(problem and problem.system) or read_system(description.get("system")),
        time_unit=_time_unit(description, problem),
        call=description.get("call"),
        tests=description.get("tests"),
    )


def _time_unit(description: Mapping[str, Any], problem: Problem | None) -> str | None:
    return description.get("time_unit") or (problem.time_unit if problem else None)


def _stored_problem(
    idata: Any, draws: xr.Dataset, description: Mapping[str, Any]
) -> tuple[Problem | None, bool]:
    """A fit's problem, if it holds a prior on rates; and whether that is all that it used."""
    if "problem" not in description and not old_formats.has_prior_on_rates(description, draws):
        return None, False
    hazards, seen = at_reference(draws), get_group(idata, "observed_data")
    if description.get("joint_prior"):
        prior = read_joint(description["joint_prior"])
    else:
        prior = old_formats.independent_prior(description, hazards)
    try:
        stored = description.get("problem") or old_formats.stored_problem(description, prior, seen)
        problem = read_problem(stored, prior, seen.variables)
    except KeyError as error:
        raise InputError(
            f"the fit lacks {error}: keep its group observed_data, which holds the records; or, "
            f"if it is from a newer shockbayes, upgrade."
        ) from None
    if "whole" in stored:
        return problem, stored["whole"]
    return problem, old_formats.is_whole(problem, hazards, get_group(idata, "sample_stats"))


def _refuse_another_models_draws(ours: Fit, theirs: Fit) -> None:
    """Draws that were not made by `fit` say less of themselves, and are taken on trust."""
    hazards, prior = at_reference(ours.draws), ours.prior
    if set(names_in(hazards)) != set(prior.names):
        raise InputError(_OTHER.format("their rates"))
    if families_and_shapes(hazards, prior.names)[0] != prior.families:
        raise InputError(_OTHER.format("their families"))
    if fits.regression_of(ours.draws, hazards.rate) != prior.regression:
        raise InputError(_OTHER.format("their covariates or groups"))
    if theirs.problem is None:
        return
    terms = []
    for problem in (ours.require_problem(), theirs.problem):
        log_rate, shape = (x[:20] for x in points(hazards, problem.prior))
        log_rate = np.maximum(log_rate, -700)
        found = effects_of(ours.draws, problem.prior) if prior.effects else None
        effects = None if found is None else found[:20]
        whole = ours.whole and theirs.whole
        data = problem.log_likelihood(log_rate, shape, effects) if whole else 0
        terms.append((log_prior(problem.prior, log_rate, shape, effects), data))
    for what, one, other in zip(["their priors", "their data"], *terms, strict=True):
        if not np.allclose(one, other, rtol=1e-9):
            raise InputError(_OTHER.format(what))
