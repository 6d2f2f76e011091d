"""A model's long tables in compressed form, and the test that a fit may rest on them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pymc as pm
from numpy.typing import NDArray

from shockbayes.circuits.compression import compressed
from shockbayes.evidence.base import Evidence
from shockbayes.inference.density import Density
from shockbayes.inference.potentials import RecordPotential
from shockbayes.likelihoods.integrals import records_node

TOLERANCE = 1e-3
"""How far the error in the log density may vary over the draws: 0.1% in any probability."""

_ORDERS = (8, 16, 32, 64)
_FEWEST_FACTORS = 300
_WORTH_IT = 0.7  # the largest share of the factors that may remain
_CHECKED = 12


def compressions(model: pm.Model) -> Iterator[dict[Any, NDArray]]:
    """Ever finer values for the model's programs. The last changes none."""
    nodes = {variable: records_node(variable) for variable in model.potentials}
    tables = [RecordPotential(model, v.name, node, v) for v, node in nodes.items() if _summed(node)]
    for order in _ORDERS:
        swaps: dict[Any, NDArray] = {}
        for table in tables:
            swaps |= _swaps(table, order)
        if not swaps:
            break
        yield swaps
    yield {}


def _summed(node: Any) -> bool:
    """Whether a potential reads only its table's total, and that has many factors."""
    if not node or len(node.op.records.factors.time) < _FEWEST_FACTORS:
        return False
    return node.inputs[2].type.shape == (1,) or node.op.records.conditions is not None


def _swaps(table: RecordPotential, order: int) -> dict[Any, NDArray]:
    records, plain = table.records, not any(f.has_shape or f.limited for f in table.families)
    kind = (
        records.conditions.which if records.conditions else np.zeros(records.factors.records, int)
    )
    factors = compressed(records.factors, order, kind, exponential=plain)
    if len(factors.time) > _WORTH_IT * len(records.factors.time):
        return {}
    others = {"integrals": records.integrals, "conditions": records.conditions}
    few = Evidence(records.rate_names, factors, records.first_arrivals, **others)  # type: ignore[arg-type]
    swaps = {variable: variable.tag.of_records(few) for variable in table.data}
    before = sum(variable.get_value(borrow=True).nbytes for variable in swaps)
    return swaps if sum(new.nbytes for new in swaps.values()) < 0.9 * before else {}


def offset(full: Density, few: Density, points: NDArray) -> float | None:
    """What `few` lacks at these points; or None if that is not all but a constant.

    The error is smooth, so it is tried at each coordinate's extremes and at some points between.
    """
    extremes = np.append(points.argmin(axis=0), points.argmax(axis=0))
    spaced = np.linspace(0, len(points) - 1, _CHECKED).astype(int)
    tried = points[np.union1d(extremes, spaced)]
    with np.errstate(invalid="ignore"):
        errors = full.at(tried)[0] - few.at(tried)[0]
        return float(errors.mean()) if np.ptp(errors) < TOLERANCE else None
