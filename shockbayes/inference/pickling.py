"""Pickling a model that holds a user's `pm.CustomDist`, for `calibrate`. Ours need no help."""

from typing import Any

import cloudpickle
import pymc as pm
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logcdf, _logprob
from pytensor.graph.traversal import ancestors

# pm.CustomDist makes a class, and enters its density in these tables, which a pickle leaves behind.
_TABLES = (_logprob, _logcdf, _support_point)


def pack(model: pm.Model, *others: Any) -> bytes:
    """Pickle a model, the rules of its distributions, and other things."""
    kinds = {type(v.owner.op): None for v in ancestors(model.basic_RVs) if v.owner}
    rules = [{k: table.registry[k] for k in kinds if k in table.registry} for table in _TABLES]
    return cloudpickle.dumps((rules, model, *others))


def unpack(packed: bytes) -> list[Any]:
    """The arguments of `pack`."""
    rules, *arguments = cloudpickle.loads(packed)
    for table, entries in zip(_TABLES, rules, strict=True):
        for kind in entries.keys() - table.registry.keys():
            table.register(kind, entries[kind])
    return arguments
