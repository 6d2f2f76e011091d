"""The PyTensor Op around the circuit kernel."""

from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.link.numba.dispatch.basic import register_funcify_default_op_cache_key

from shockbayes._compat import PullbackOp
from shockbayes.circuits.kernel import ARRAYS, evaluate, kernel_for
from shockbayes.evidence.base import Evidence
from shockbayes.hazards.family import Family
from shockbayes.numerics.linking import linked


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
