"""The PyTensor Op for failures at some time in an interval."""

from typing import Any

import numba
import numpy as np
from pytensor.graph.basic import Apply
from pytensor.link.numba.dispatch.basic import register_funcify_default_op_cache_key
from pytensor.tensor.math import Sum, add

from shockbayes.likelihoods.op import CircuitLogp
from shockbayes.numerics.linking import linked

_ARRAYS = (
    ("float64", 2),
    ("float64", 2),
    ("float64", 1),
    ("uint32", 1),
    ("int64", 1),
    ("float64", 4),
)


class IntegralLogp(CircuitLogp):
    """The Op of `integrals.integrate`, which is compiled only for the tables that need it."""

    def _kernel(self, *arrays: Any) -> Any:
        from shockbayes.circuits.integrals import integrate

        return integrate(*arrays)


@register_funcify_default_op_cache_key(IntegralLogp)
def _for_numba(op: IntegralLogp, node: Apply, **kwargs: Any) -> tuple[Any, int]:
    from shockbayes.circuits.integrals import integrate

    (kernel, key), flat = linked(integrate, *_ARRAYS), np.ascontiguousarray

    def integral_logp(a: Any, b: Any, c: Any, d: Any, e: Any, f: Any) -> Any:
        return kernel((flat(a), flat(b), flat(c), flat(d), flat(e), flat(f)))

    return numba.njit(integral_logp), key


def records_node(variable: Any) -> Any:
    """The `CircuitLogp` of a table's likelihood or its sum, under any integrals; or else None."""
    node = variable.owner
    if node and isinstance(node.op, Sum):
        node = node.inputs[0].owner
    if (
        node
        and node.op == add
        and isinstance(getattr(node.inputs[-1].owner, "op", 0), IntegralLogp)
    ):
        node = node.inputs[0].owner
    return node if node and isinstance(node.op, CircuitLogp) else None
