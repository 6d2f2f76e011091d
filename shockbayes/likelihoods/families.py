"""The PyTensor Ops for families that the kernels know only by their tables."""

from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.link.numba.dispatch.basic import register_funcify_default_op_cache_key
from pytensor.tensor.blockwise import Blockwise

from shockbayes._compat import PullbackOp
from shockbayes.hazards import compiled
from shockbayes.hazards.family import Family
from shockbayes.hazards.tables import tabulated
from shockbayes.likelihoods.op import CircuitLogp
from shockbayes.likelihoods.swappable import swappable
from shockbayes.numerics.linking import linked


def tables_of(families: Sequence[Family]) -> list[Any]:
    """The last inputs of these Ops. As they are data, one compilation serves all families."""
    return [swappable(array) for array in tabulated(families)]


class FamilyLogp(CircuitLogp):
    """The Op of `matched.evaluate_families`, which is compiled only if it is needed."""

    def _kernel(self, *arrays: Any) -> Any:
        from shockbayes.circuits.matched import evaluate_families

        return evaluate_families(*arrays)


@register_funcify_default_op_cache_key(FamilyLogp)
def _logp_for_numba(op: FamilyLogp, node: Apply, **kwargs: Any) -> tuple[Any, int]:
    from shockbayes.circuits.matched import ARRAYS, evaluate_families

    (kernel, key), flat = linked(evaluate_families, *ARRAYS), np.ascontiguousarray

    def family_logp(a: Any, b: Any, c: Any, d: Any, e: Any, f: Any, g: Any) -> Any:
        return kernel((flat(a), flat(b), flat(c), flat(d), flat(e), flat(f), flat(g)))

    return numba.njit(family_logp), key


def curve(values: Any, tables: Sequence[Any], *, inverse: bool = False) -> list[Any]:
    """``log H`` at some scores, or the `inverse`; and the log of the slope of ``log H`` there."""
    op = _Curve(inverse) if values.ndim == 1 else Blockwise(_Curve(inverse))
    return op(values, *tables)[:2]


class _Curve(PullbackOp):
    __props__ = ("inverse",)
    gufunc_signature = "(n),(n),(a,b,c,d)->(n),(n),(n),(n)"

    def __init__(self, inverse: bool) -> None:
        self.inverse = inverse

    def make_node(self, values: Any, *tables: Any) -> Apply:
        values = pt.as_tensor(values).astype("float64")
        return Apply(self, [values, *tables], [values.type() for _ in range(4)])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        arrays = [np.array(x, order="C") for x in (inputs[0], [self.inverse], *inputs[1:])]
        for array in arrays:
            array.flags.writeable = False  # the one signature that is compiled
        for output, row in zip(outputs, compiled.curve(*arrays), strict=True):
            output[0] = row

    def infer_shape(self, *arguments: Any) -> Any:
        return arguments[-1][:1] * 4

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[position == 0] * 4 for position in range(3)]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        used = [i for i, x in enumerate(cotangents) if not isinstance(x.type, DisconnectedType)]
        if max(used) < 2:
            gradient = sum(cotangents[i] * outputs[i + 2] for i in used)
        else:
            gradient = grad_not_implemented(self, 0, inputs[0], "It has first derivatives only.")
        return [gradient, DisconnectedType()(), DisconnectedType()()]


@register_funcify_default_op_cache_key(_Curve)
def _curve_for_numba(op: _Curve, node: Apply, **kwargs: Any) -> tuple[Any, int]:
    kernel, key = linked(compiled.curve, ("f8", 1), ("b1", 1), ("i8", 1), ("f8", 4))
    inverse, flat = op.inverse, np.ascontiguousarray

    def on_curve(values: Any, position: Any, tables: Any) -> Any:
        rows = kernel((flat(values), np.array([inverse]), flat(position), flat(tables)))
        return rows[0], rows[1], rows[2], rows[3]

    return numba.njit(on_curve), key
