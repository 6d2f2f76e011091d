"""The record potentials in a model, their parameters in each draw, and whether a fit is theirs."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from numpy.typing import NDArray
from pytensor.compile.mode import Mode
from pytensor.graph.replace import clone_replace, vectorize_graph
from pytensor.graph.traversal import ancestors

from shockbayes import saved
from shockbayes.errors import InputError, listing, unknown
from shockbayes.evidence.records import Records
from shockbayes.hazards import fits
from shockbayes.hazards.draws import HazardDraws
from shockbayes.hazards.family import Family
from shockbayes.hazards.registry import FAMILIES
from shockbayes.likelihoods.graphs import pytensor_lock
from shockbayes.likelihoods.ops import records_node
from shockbayes.priors.parsing import read_joint

_VALUES_AT_ONCE = 2_000_000
_UNCOMPILED = Mode("py", "fast_compile")  # FAST_COMPILE's linker loads a C compiler's tools

_ATTRIBUTE = "shockbayes_records"
_REMEDY = "pass a fit of this model, or of the same system and family on other records."


@dataclass(frozen=True)
class RecordPotential:
    """A potential that is the likelihood of some records, computed at `node`."""

    model: pm.Model
    name: str
    node: Any
    variable: Any

    @property
    def records(self) -> Records:
        """The checked table."""
        return self.node.op.records

    @property
    def inputs(self) -> list[Any]:
        """The log rates and the shapes."""
        return self.node.inputs[:2]

    @property
    def families(self) -> tuple[Family, ...]:
        """Each rate's family."""
        return self.node.op.families

    @property
    def data(self) -> list[Any]:
        """The shared variables that hold the records."""
        reached = ancestors([self.variable], blockers=[*self.model.basic_RVs])
        return [variable for variable in reached if getattr(variable.tag, "of_records", None)]

    @property
    def depends_on(self) -> list[Any]:
        """The free variables that the parameters are made from."""
        reached = set(ancestors(self.inputs, blockers=self.model.basic_RVs))
        return [variable for variable in self.model.free_RVs if variable in reached]

    def parameters(self, draws: xr.Dataset) -> Iterator[tuple[NDArray, ...]]:
        """The kernel's log rates and shapes, draw by draw, chain after chain."""
        free = self.depends_on
        values = [values_of(self.model, variable, draws) for variable in free]
        compute = self._compile(free)
        count = draws.sizes["chain"] * draws.sizes["draw"]
        common = all(parameter.type.shape[0] in (0, 1) for parameter in self.inputs)
        rows = self.inputs[0].type.shape[0] if self.records.conditions else len(self.records)
        size = len(self.records.rate_names) * (1 if common else max(rows, 1))
        for start in range(0, count, step := 1 + _VALUES_AT_ONCE // size):
            with pytensor_lock(), np.errstate(divide="ignore"):  # a rate that underflowed to zero
                results = compute(*(value[start : start + step] for value in values))
            stacked = [
                np.broadcast_to(r, (min(step, count - start), *r.shape[-2:])) for r in results
            ]
            yield from zip(*map(np.ascontiguousarray, stacked), strict=True)

    @pytensor_lock()
    def _compile(self, free: list[Any]) -> Any:
        """The inputs, as a function of a stack of values of each free variable."""
        data = {rv: self.model.rvs_to_values[rv].astype(rv.dtype) for rv in self.model.observed_RVs}
        blanks = [variable.type() for variable in free]
        swaps = data | dict(zip(free, blanks, strict=True))
        outputs = clone_replace(self.inputs, swaps)  # where one variable may depend on another
        stacks = [pt.tensor(dtype=blank.dtype, shape=(None, *blank.type.shape)) for blank in blanks]
        outputs = vectorize_graph(outputs, dict(zip(blanks, stacks, strict=True)))
        # The graph is small and runs a few times, so compiling it would not pay.
        return pytensor.function(stacks, outputs, mode=_UNCOMPILED, on_unused_input="ignore")

    def simulate(self, draws: xr.Dataset, censor_at: NDArray, rng: Any) -> pd.DataFrame:
        """A table like the records for each draw, one below the other."""
        full = len(self.records), len(self.records.rate_names)
        rates, shapes, conditions = [], [], self.records.units.conditions
        rows = conditions.which if conditions else slice(None)
        for log_rate, shape in self.parameters(draws):
            rates.append(np.broadcast_to(np.exp(log_rate)[rows], full))
            shapes.append(np.broadcast_to(shape if len(shape) else 1.0, (full[0], shape.shape[1])))
        ends = np.tile(censor_at, len(rates))
        hazards = HazardDraws.of(self.families, np.vstack(rates), np.vstack(shapes))
        table = self.records.simulate(hazards, ends, rng)
        return table.assign(**self.records.units.columns_for(len(rates)))


def values_of(model: pm.Model, variable: Any, draws: xr.Dataset) -> NDArray:
    """A variable's draws, chain after chain along the first axis."""
    remedy = "pass the fit of this very model."
    if variable.name not in draws:
        raise InputError(f"the draws have no variable {variable.name!r}: {remedy}")
    values = draws[variable.name].transpose("chain", "draw", ...)
    for dim in model.named_vars_to_dims.get(variable.name, ()):
        labels = model.coords.get(dim) or ()
        if dim == "rate_name" and dim in values.dims and tuple(values[dim].values) != labels:
            raise InputError(f"the draws are not over the rates {listing(labels)}: {remedy}")
        places = {label: i for i, label in enumerate(values.indexes.get(dim, ()))}
        if any(places.get(label, i) != i for i, label in enumerate(labels)):
            raise InputError(
                f"the draws have {dim!r} in the order {listing(places)}, and the model in the "
                f"order {listing(labels)}: give the model the same coords as the fit's."
            )
    count = values.shape[0] * values.shape[1]
    return values.values.astype(variable.dtype).reshape(count, *values.shape[2:])


def element_names(model: pm.Model, variable: Any, shape: tuple[int, ...]) -> list[str]:
    """A name for each element of a variable, as ``az.summary`` writes them."""
    if not shape:
        return [variable.name]
    dims = model.named_vars_to_dims.get(variable.name, [None] * len(shape))
    labels = [model.coords.get(dim) or range(size) for dim, size in zip(dims, shape, strict=True)]
    return [f"{variable.name}[{', '.join(map(str, at))}]" for at in product(*labels)]


def record_potentials(model: pm.Model) -> list[RecordPotential]:
    """The potentials that are a record likelihood, or its sum, and not part of the prior."""
    if not isinstance(model, pm.Model):
        raise InputError(f"expected a PyMC model, not {type(model).__name__}: see models.autopsy.")
    found = []
    for potential in model.potentials:
        if (node := records_node(potential)) and not node.op.in_prior:
            found.append(RecordPotential(model, potential.name, node, potential))
    return found


def chosen_potential(model: pm.Model, name: str | None) -> RecordPotential:
    """The record potential of this name, or the only one."""
    potentials = {potential.name: potential for potential in record_potentials(model)}
    if not potentials:
        raise InputError("the model has no records: add them with a potential from likelihoods.")
    if name is None and len(potentials) > 1:
        raise InputError(f"the model has the potentials {listing(potentials)}: choose with name=.")
    if f"{model.prefix}::{name}" in potentials:
        name = f"{model.prefix}::{name}"
    if name is not None and name not in potentials:
        raise InputError(unknown("potential", name, potentials))
    return potentials[name or next(iter(potentials))]


def table_attributes(potentials: Sequence[RecordPotential]) -> dict[str, str]:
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
