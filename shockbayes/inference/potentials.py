"""Finding the record potentials in a model, and their parameters in each draw."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pymc as pm
import pytensor
import xarray as xr
from numpy.typing import NDArray
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor.math import Sum

from shockbayes.circuits.records import Records
from shockbayes.errors import InputError, listing
from shockbayes.likelihoods.op import CircuitLogp


@dataclass(frozen=True)
class RecordPotential:
    """A potential that is the likelihood of `records`, given the log rates and shapes `inputs`."""

    model: pm.Model
    name: str
    records: Records
    inputs: list[Any]

    @property
    def depends_on(self) -> list[Any]:
        """The free variables that the parameters are made from."""
        reached = set(ancestors(self.inputs, blockers=self.model.basic_RVs))
        return [variable for variable in self.model.free_RVs if variable in reached]

    def parameters(self, draws: xr.Dataset) -> Iterator[list[NDArray]]:
        """The kernel's log rates and shapes, draw by draw, chain after chain."""
        free = self.depends_on
        values = [self._values(variable, draws) for variable in free]
        data = {rv: self.model.rvs_to_values[rv].astype(rv.dtype) for rv in self.model.observed_RVs}
        blanks = [variable.type() for variable in free]
        swaps = data | dict(zip(free, blanks, strict=True))
        outputs = graph_replace(self.inputs, swaps, strict=False) if swaps else self.inputs
        # The graph is small and runs once a draw, so compiling it would not pay.
        compute = pytensor.function(blanks, outputs, mode="FAST_COMPILE", on_unused_input="ignore")
        for at in np.ndindex(draws.sizes["chain"], draws.sizes["draw"]):
            with np.errstate(divide="ignore"):  # a rate that underflowed to zero
                results = compute(*(value[at] for value in values))
            yield [np.ascontiguousarray(result) for result in results]

    def _values(self, variable: Any, draws: xr.Dataset) -> NDArray:
        cure = "pass the fit of this very model."
        if variable.name not in draws:
            raise InputError(f"the draws have no variable {variable.name!r}: {cure}")
        values = draws[variable.name].transpose("chain", "draw", ...)
        for dim in self.model.named_vars_to_dims.get(variable.name, ()):
            labels = self.model.coords.get(dim) or ()
            if dim == "rate_name" and dim in values.dims and tuple(values[dim].values) != labels:
                raise InputError(f"the draws are not over the rates {listing(labels)}: {cure}")
        return values.values.astype(variable.dtype)


def record_potentials(model: pm.Model) -> list[RecordPotential]:
    """The potentials that are a record likelihood, or its sum, and not part of the prior."""
    if not isinstance(model, pm.Model):
        raise InputError(f"expected a PyMC model, not {type(model).__name__}: see models.autopsy.")
    found = []
    for potential in model.potentials:
        node = potential.owner
        if node and isinstance(node.op, Sum):
            node = node.inputs[0].owner
        if node and isinstance(node.op, CircuitLogp) and not node.op.in_prior:
            records = cast(Records, node.op.records)
            found.append(RecordPotential(model, potential.name, records, node.inputs[:2]))
    return found
