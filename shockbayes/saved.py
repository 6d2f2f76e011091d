"""What a fit records about its own making, and reading that back from a netCDF file."""

import json
import platform
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any

import pymc as pm
import xarray as xr

from shockbayes import __version__, _compat
from shockbayes.errors import InputError
from shockbayes.evidence.gamma_terms import GammaTerms
from shockbayes.evidence.problem import Problem
from shockbayes.evidence.stored import read_system, write_problem, write_system
from shockbayes.hazards import fits
from shockbayes.hazards.family import all_powers
from shockbayes.inputs.open_psa.rates import GUESSED
from shockbayes.priors import GammaPrior
from shockbayes.priors.gamma import JEFFREYS
from shockbayes.priors.parsing import (
    as_argument,
    read_joint,
    read_priors,
    write_joint,
    write_priors,
)
from shockbayes.systems import System
from shockbayes.systems.system import wiring

FORMAT = 3
"""A fit has the lowest that will not be misread: 2 for other families, and 3 for covariates."""

_ATTRIBUTE = "shockbayes"
_NOTES = "_shockbayes_notes"
_PACKAGES = ("pymc", "pytensor", "nutpie", "arviz", "numba", "numpy")


def read_facts(path: str | PathLike[str]) -> tuple[Any, ...]:
    """The fields of `SavedFit`, from a file or from the command's folder."""
    if Path(path).is_dir():
        path = Path(path) / "posterior.nc"
    if not Path(path).is_file():
        raise InputError(f"{path}: there is no such file: give the path of a posterior.nc.")
    try:
        with xr.open_datatree(path, engine="h5netcdf") as opened:
            tree = opened.load()
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(
            f"{path}: is damaged, or not a netCDF file ({error}): save it with idata.to_netcdf."
        ) from None
    attributes = tree["posterior"].attrs if "posterior" in tree.children else {}
    if _ATTRIBUTE not in attributes:
        raise InputError(f"{path}: is not from shockbayes' fit: open it with az.from_netcdf.")
    try:
        content = json.loads(attributes[_ATTRIBUTE])
        if content["format"] <= FORMAT:
            seed = attributes.get("random_seed")
            _mark(tree["posterior"], system := read_system(content["system"]))
            prior, shape_prior = _read_prior(content)
            return (
                _compat.from_tree(tree),
                system,
                prior,
                shape_prior,
                content.get("time_unit"),
                None if seed is None else int(seed),
                content["versions"],
                read_priors((content.get("joint_prior") or {}).get("fractions")) or None,
            )
    except (ValueError, LookupError, TypeError) as error:
        raise InputError(
            f"{path}: its attribute {_ATTRIBUTE!r} is damaged ({error}). The draws still open with "
            f"az.from_netcdf."
        ) from None
    raise InputError(f"{path}: format {content['format']} needs a newer shockbayes: upgrade it.")


def note(**facts: Any) -> None:
    """Have fits of the current model record its ``problem`` and ``time_unit``.

    A model whose variable is not the shocks' rates has no `Problem`, and notes its ``system`` and
    ``prior``.
    """
    vars(pm.Model.get_context()).setdefault(_NOTES, {}).update(facts)


def noted(model: pm.Model, key: str) -> Any:
    """One of a model's facts, or None."""
    return vars(model).get(_NOTES, {}).get(key)


def problem_of(model: pm.Model) -> Problem | None:
    """What one of our models of rates was built from."""
    return noted(model, "problem")


def note_final(key: str, value: Any) -> None:
    """Note a fact that holds for the current model as it now stands, and lapses if it grows."""
    note(**{key: (value, _terms(pm.Model.get_context()))})


def final(model: pm.Model, key: str) -> Any:
    """A fact from `note_final`; or None if there is none, or if the model has gained terms."""
    value, terms = noted(model, key) or (None, None)
    return value if terms == _terms(model) else None


def note_whole(problem: Problem) -> None:
    """Say that the current model has the posterior of this problem."""
    note_final("whole", problem)


def whole_problem(model: pm.Model) -> Problem | None:
    """The problem that has this model's posterior, if there is one."""
    return final(model, "whole")


def call_of(model: pm.Model) -> dict[str, Any] | None:
    """The stored call that makes this model, if there is one."""
    return final(model, "call")


def _terms(model: pm.Model) -> set[str]:
    return {term.name for term in (*model.basic_RVs, *model.potentials)}


def noted_system(model: pm.Model) -> System | None:
    """The system that a model noted, or else its problem's."""
    problem = problem_of(model)
    return noted(model, "system") or (problem.system if problem else None)


def describe(posterior: Any, model: pm.Model, systems: Sequence[System]) -> None:
    """Record the making of a fit of this model, whose records are of these systems."""
    notes = vars(model).get(_NOTES, {})
    problem = problem_of(model)
    known = {*systems, notes.get("system"), problem.system if problem else None} - {None}
    system = known.pop() if len(known) == 1 else None
    content = {
        "format": _format(problem) if problem else 1,
        "system": system and write_system(system),
        **(_write_prior(problem) if problem else _describe_prior(model, notes.get("prior"))),
        "time_unit": notes.get("time_unit"),
        "tests": notes.get("tests"),
        "versions": _versions(),
        "call": call_of(model),
    }
    if problem:
        whole, prefix = whole_problem(model), model.prefix and f"{model.prefix}::"
        content["problem"] = write_problem(whole or problem, prefix) | {"whole": bool(whole)}
    posterior.attrs[_ATTRIBUTE] = json.dumps(content)
    if problem and (unseen := problem.guessed) and f"{prefix}rate" in posterior:
        posterior.variables[f"{prefix}rate"].attrs[GUESSED] = ";".join(unseen)
    _mark(posterior, system)
    if problem and problem.prior.regression:
        fits.mark_regression(posterior, problem.prior.regression, prefix)


def _format(problem: Problem) -> int:
    return 3 if problem.prior.effects else 1 if all_powers(problem.prior.families) else 2


def _mark(posterior: Any, system: System | None) -> None:
    if system is None:
        return fits.mark(posterior, None)
    struck: defaultdict[str, set[str]] = defaultdict(set)
    for shock, victims in wiring(system).common.items():
        struck[wiring(system).rate_of[shock]].update(victims)
    return fits.mark(posterior, struck)


def amend(attrs: dict[str, Any], **facts: Any) -> None:
    """Change some of what `describe` put in a posterior's attributes."""
    attrs[_ATTRIBUTE] = json.dumps(description(attrs) | facts)


def system_of(attrs: Mapping[str, Any]) -> System | None:
    """The system in a posterior's attributes, if they are from `fit` and have just one."""
    return read_system(description(attrs).get("system"))


def description(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """What `describe` put in a posterior's attributes, if anything."""
    return json.loads(attrs.get(_ATTRIBUTE, "{}"))


@cache
def _versions() -> dict[str, str]:
    ours = {"shockbayes": __version__, "python": platform.python_version()}
    return ours | {package: version(package) for package in _PACKAGES}


def _write_prior(problem: Problem) -> dict[str, Any]:
    """``joint_prior`` has all of it. The other two are for releases that know only gammas."""
    prior, rates = problem.prior, problem.prior.gammas or repr(as_argument(problem.prior))
    data = [f"{sum(map(len, problem.earlier)):,} earlier records"] * bool(problem.earlier)
    said = (
        "further terms" if isinstance(o, GammaTerms) else "expert opinion" for o in problem.opinions
    )
    if data := data + list(dict.fromkeys(said)):
        rates = f"{rates}, updated by {' and '.join(data)}:\n{problem.start}"
    plain = all(isinstance(shape, GammaPrior) for shape in prior.shapes.values())
    return {
        "prior": write_priors(rates),
        "shape_prior": write_priors(prior.shapes or None) if plain else None,
        "joint_prior": None if JEFFREYS in prior.singles.values() else write_joint(prior),
        "updated": bool(data),
    }


def _describe_prior(model: pm.Model, given: Any) -> dict[str, Any]:
    prior = given or "\n".join(map(pm.printing.str_for_dist, model.free_RVs))
    return {"prior": write_priors(prior), "shape_prior": None}


def _read_prior(content: dict[str, Any]) -> tuple[Any, Any]:
    rates, shapes = read_priors(content["prior"]), read_priors(content["shape_prior"])
    if content.get("joint_prior") is None:
        return rates, shapes
    joint = read_joint(content["joint_prior"])
    return rates if content["updated"] else as_argument(joint), joint.shapes or None
