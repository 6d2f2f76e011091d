"""Whether a fit's draws mean, in a given model, what they meant in their own."""

import json
from collections.abc import Sequence
from typing import Any

import xarray as xr
from pytensor.graph.traversal import ancestors

from shockbayes import saved
from shockbayes.errors import InputError
from shockbayes.hazards import fits
from shockbayes.hazards.registry import FAMILIES
from shockbayes.inference.potentials import RecordPotential
from shockbayes.priors.stored import read_joint

_ATTRIBUTE = "shockbayes_records"
_REMEDY = "pass a fit of this model, or of the same system and family on other records."


def attributes(potentials: Sequence[RecordPotential]) -> dict[str, str]:
    """What a fit records of its tables: the family of each, and whether it used the structure."""
    facts = [{"family": _family(p), "structure": p.records.uses_structure} for p in potentials]
    return {_ATTRIBUTE: json.dumps(facts)}


def mark_rates(posterior: Any, potentials: Sequence[RecordPotential]) -> None:
    """Have a fit's rates refuse to be read under other families than their potentials'."""
    for potential in potentials:
        for name in {variable.name or "" for variable in ancestors(potential.inputs[:1])}:
            if name.rpartition("::")[2] == "rate" and name in posterior:
                fits.mark_families(posterior.variables[name], potential.families)


def check_fit(potential: RecordPotential, draws: xr.Dataset) -> None:
    """Refuse the draws of another family or system. A fit from elsewhere says less of itself."""
    tables = json.loads(draws.attrs.get(_ATTRIBUTE, "[]"))
    families, theirs = {table["family"] for table in tables}, saved.system_of(draws.attrs)
    if not tables:
        families = _shaped(draws) - _shaped(potential.model.named_vars)
    if families and (family := _family(potential)) not in families:
        raise InputError(
            f"the fit is of the {' and '.join(sorted(families))} model, but {potential.name!r} is "
            f"of the {family} model: {_REMEDY}"
        )
    _check_conditions(potential, draws)
    structure = not tables or any(table["structure"] for table in tables)
    if theirs and not potential.records.is_of(theirs, structure=structure):
        raise InputError(
            f"the fit is of another system than {potential.name!r} is: {_REMEDY} To try its rates "
            f"on another system, give them to that system's reliability or simulate_autopsy."
        )


def _check_conditions(potential: RecordPotential, draws: xr.Dataset) -> None:
    """Effects are scaled to their own table's covariates, and mean something else in another's."""
    if not (described := saved.description(draws.attrs)):
        return
    problem, theirs = saved.problem_of(potential.model), described.get("joint_prior")
    ours = problem.prior.regression if problem else None
    if ours != (read_joint(theirs).regression if theirs else None):
        raise InputError(
            f"the fit and {potential.name!r} differ in their covariates or groups: pass a fit of "
            f"this model. To simulate under other conditions, give Hazards.from_fit(idata, at=...) "
            f"to the system's simulate_autopsy."
        )


def _family(potential: RecordPotential) -> str:
    """What the parameters mean, in words that fits store."""
    return potential.records.model_name(potential.families)


def _shaped(variables: Any) -> set[str]:
    """The families whose shapes are among these variables."""
    names = {name.rpartition("::")[2] for name in variables}
    return {family.name for family in FAMILIES.values() if family.variable in names}
