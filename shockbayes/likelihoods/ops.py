"""The PyTensor Ops around the kernels: for circuits, for integrals and for tabulated families."""

from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.link.numba.dispatch.basic import register_funcify_default_op_cache_key
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.math import Sum, add

from shockbayes._compat import PullbackOp
from shockbayes.circuits.kernel import ARRAYS, evaluate, kernel_for
from shockbayes.evidence.base import Evidence
from shockbayes.hazards import compiled
from shockbayes.hazards.family import Family
from shockbayes.hazards.tables import tabulated
from shockbayes.likelihoods.graphs import swappable
from shockbayes.numerics.jit import linked

_ARRAYS = (
    ("float64", 2),
    ("float64", 2),
    ("float64", 1),
    ("uint32", 1),
    ("int64", 1),
    ("float64", 4),
)


class CircuitLogp(PullbackOp):
    """Each record's log-likelihood, and the gradient of their weighted sum.

    The inputs are those of `kernel.evaluate`, so one compiled kernel serves every system. The
    gradient is the same Op with the cotangent as its weight. For a plain sum that weight is all
    ones, as in the forward call, and PyTensor merges the two into one pass.

    The Op's own attributes take no part in the computation, and nor do two further inputs: the log
    rates and shapes of the shocks' own families. They let `fit` find the data behind a potential,
    and leave out those that belong to the prior.
    """

    __props__ = ()
    default_output = 0

    def __init__(self, records: Evidence, families: tuple[Family, ...], *, in_prior: bool) -> None:
        self.records, self.families, self.in_prior = records, families, in_prior

    def make_node(self, *inputs: Any) -> Apply:
        """Build the node. The kernel computes in doubles whatever ``floatX`` is."""
        log_rate, shape, weight = (pt.as_tensor(x).astype("float64") for x in inputs[:3])
        outputs = [weight.type(), log_rate.type(), shape.type()]
        return Apply(self, [log_rate, shape, weight, *map(pt.as_tensor, inputs[3:])], outputs)

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        """Run the kernel from Python."""
        results = self._kernel(*map(np.ascontiguousarray, inputs))
        for output, result in zip(outputs, results, strict=True):
            output[0] = result

    def _kernel(self, *arrays: Any) -> Any:
        return evaluate(*arrays[:4])

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        """Only the rates and shapes are differentiable."""
        return [[position < 2] * 3 for position in range(len(node.inputs))]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        """The exact gradient, by the kernel's reverse sweep."""
        log_rate, shape, _, *rest = inputs
        if all(isinstance(cotangent.type, DisconnectedType) for cotangent in cotangents[1:]):
            slopes = self(log_rate, shape, cotangents[0], *rest, return_list=True)[0]
            gradients = slopes.owner.outputs[1:]
        else:
            why = "This likelihood has first derivatives only."
            gradients = [grad_not_implemented(self, i, inputs[i], why) for i in range(2)]
        return [*gradients, *(DisconnectedType()() for _ in inputs[2:])]


@register_funcify_default_op_cache_key(CircuitLogp)
def _for_numba(op: CircuitLogp, node: Apply, **kwargs: Any) -> tuple[Any, int]:
    kernel, key = linked(kernel_for(*(x.type.shape[0] for x in node.inputs[:2])), *ARRAYS)
    flat = np.ascontiguousarray

    def circuit_logp(log_rate: Any, shape: Any, weight: Any, program: Any, r: Any, s: Any) -> Any:
        return kernel((flat(log_rate), flat(shape), flat(weight), flat(program)))

    return numba.njit(circuit_logp), key


class IntegralLogp(CircuitLogp):
    """The Op of `integrals.integrate`, which is compiled only for the tables that need it."""

    def _kernel(self, *arrays: Any) -> Any:
        from shockbayes.circuits.integrals import integrate

        return integrate(*arrays)


@register_funcify_default_op_cache_key(IntegralLogp)
def _integral_for_numba(op: IntegralLogp, node: Apply, **kwargs: Any) -> tuple[Any, int]:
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
