"""A variable with any `JointPrior`'s density, on a scale that samples well."""

from itertools import compress
from typing import Any

import numba
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numpy.typing import NDArray
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logprob
from pymc.logprob.transforms import Transform
from pymc.pytensorf import floatX
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.link.numba.dispatch.basic import register_funcify_default_op_cache_key
from pytensor.link.numba.dispatch.random import numba_core_rv_funcify
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.random.op import RandomVariable

from shockbayes._compat import PullbackOp
from shockbayes.likelihoods.graphs import swappable
from shockbayes.likelihoods.ops import curve, tables_of
from shockbayes.models import stick_breaking
from shockbayes.models.stick_breaking import stick_table
from shockbayes.numerics.jit import linked
from shockbayes.priors.joint import JointPrior

_ARGUMENTS = ("float64", 1), ("float64", 1), ("float64", 2)


def joint_variable(
    name: str,
    prior: JointPrior,
    shape: Any,
    exposure: float,
    events: float,
    dim: str,
    centre: Any = None,
) -> pt.TensorVariable:
    """Rates with this prior, given the `shape` of each.

    The data's total `exposure`, and a high guess at their number of shock `events`, only tell the
    sampler where to start, and where the posterior of a rate without events falls away. The
    sampler moves the log rates plus their `centre`.
    """
    table, start, log_age = stick_table(prior, exposure, events)
    scale = _SamplingScale(prior, ~np.isnan(log_age))
    own = table, start, np.nan_to_num(log_age)
    numbers = *tables_of(prior.families), *map(swappable, own)
    centre = pt.zeros(len(start)) if centre is None else centre
    inputs = centre, *numbers, pt.ones(len(start)) if shape is None else shape
    # Calling the Op returns different things in the two PyTensor lines.
    rng = pytensor.shared(np.random.default_rng())
    variable = _JointRV(scale, dtype="float64").make_node(rng, None, *inputs).default_output()
    return pm.modelcontext(None).register_rv(variable, name, dims=[dim], default_transform=scale)


class _SamplingScale(Transform):
    """The log of each rate that has a prior of its own; for shares, a broken stick and the total.

    The prior is independent on this scale, and so is the posterior of shocks that are all seen.
    Where a rate is `aged`, its level is the log of its cumulative hazard over the age.
    """

    name = "logshares"  # PyMC splits a value variable's name at underscores

    def __init__(self, prior: JointPrior, aged: NDArray) -> None:
        self.prior, self._aged = prior, aged
        self._powers = all(family.is_power for family in compress(prior.families, aged))

    def forward(self, value: Any, *inputs: Any) -> Any:
        point = _run("point", self.levels(pt.log(value) + inputs[-7], inputs)[0], inputs)
        return floatX(point)  # PyMC can jitter no other type

    def backward(self, value: Any, *inputs: Any) -> Any:
        return pt.exp(self.log_rates(_run("levels", value, inputs), inputs) - inputs[-7])

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        log_rate = self.log_rates(_run("levels", value, inputs), inputs)
        terms = _run("log_jacobian", value, inputs) + log_rate - self.levels(log_rate, inputs)[1]
        return (terms - inputs[-7]).sum(axis=-1)

    def levels(self, log_rate: Any, inputs: Any) -> tuple[Any, Any]:
        """The levels, and the logs of their derivatives in the log rates."""
        if not self._aged.any():
            return log_rate, 0
        *_, log_age, shape = inputs
        logs, log_slope = self._curve(shape * (log_rate + log_age), inputs)
        return self._where(logs - log_age, log_rate), self._where(pt.log(shape) + log_slope, 0)

    def log_rates(self, level: Any, inputs: Any) -> Any:
        """The inverse of `levels`."""
        if not self._aged.any():
            return level
        *_, log_age, shape = inputs
        z = self._curve(level + log_age, inputs, inverse=True)[0]
        return self._where(z / shape - log_age, level)

    def _curve(self, values: Any, inputs: Any, *, inverse: bool = False) -> Any:
        return (values, 0) if self._powers else curve(values, inputs[-6:-4], inverse=inverse)

    def _where(self, aged: Any, plain: Any) -> Any:
        return aged if self._aged.all() else pt.where(self._aged, aged, plain)


class _JointRV(RandomVariable):
    """It takes a centre, the families' tables, that of `sticks`, a start, log ages and shapes."""

    name, signature, dtype = "joint", "(n),(n),(a,b,c,d),(n,k),(n),(n),(n)->(n)", "floatX"
    _print_name = "Joint", "\\operatorname{Joint}"
    __props__ = (*RandomVariable.__props__, "scale")

    def __init__(self, scale: _SamplingScale, **props: Any) -> None:
        super().__init__(**props)
        self.scale = scale

    def rng_fn(self, rng: np.random.Generator, *inputs: Any) -> NDArray:
        *_, shape, size = inputs
        each = np.broadcast_to(shape, shape.shape if size is None else (*size, shape.shape[-1]))
        logs = self.scale.prior.draw_log_rates(each.reshape(-1, shape.shape[-1]), rng)
        with np.errstate(over="ignore"):
            return np.exp(logs).reshape(each.shape)


@numba_core_rv_funcify.register(_JointRV)
def _draws_for_numba(op: _JointRV, node: Any) -> tuple[Any, None]:
    """One draw by way of NumPy, which PyTensor's own fallback would warn of. It is not cached."""
    rng_fn = op.rng_fn

    def draw(rng: Any, a: Any, b: Any, c: Any, d: Any, e: Any, f: Any, shape: Any) -> Any:
        with numba.objmode(rates="float64[:]"):
            rates = rng_fn(rng, shape, None)
        return rates

    return numba.njit(draw), None


@_logprob.register(_JointRV)
def _logp(op: _JointRV, values: Any, *inputs: Any, **kwargs: Any) -> Any:
    level, log_slope = op.scale.levels(logs := pt.log(values[0]), inputs)
    terms = _run("log_density", level, inputs) + pt.switch(values[0] < 0, 0, log_slope - logs)
    return terms.sum(axis=-1)


@_support_point.register(_JointRV)
def _start(op: _JointRV, variable: Any, *inputs: Any) -> Any:
    return pt.exp(op.scale.log_rates(inputs[-3], inputs))


def _run(function: str, values: Any, inputs: Any) -> Any:
    op = _Sticks(function) if values.ndim == 1 else Blockwise(_Sticks(function))
    return op(values, inputs[-3], inputs[-4])[0]  # any vector will do for the cotangent


class _Sticks(PullbackOp):
    """The function of this name in `sticks`."""

    __props__ = ("function",)
    gufunc_signature = "(n),(n),(n,k)->(n),(n)"

    def __init__(self, function: str) -> None:
        self.function = function

    def make_node(self, *inputs: Any) -> Apply:
        doubles = [pt.as_tensor(x).astype("float64") for x in inputs]
        return Apply(self, doubles, [doubles[0].type(), doubles[0].type()])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        arrays = [np.array(x, order="C") for x in inputs]
        for array in arrays:
            array.flags.writeable = False  # the one signature that is compiled
        outputs[0][0], outputs[1][0] = getattr(stick_breaking, self.function)(*arrays)

    def infer_shape(self, *arguments: Any) -> Any:
        return arguments[-1][:1] * 2

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[position == 0] * 2 for position in range(3)]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        if isinstance(cotangents[1].type, DisconnectedType) and self.function != "point":
            gradient = self(inputs[0], cotangents[0], inputs[2])[1]
        else:
            gradient = grad_not_implemented(self, 0, inputs[0], "It has first derivatives only.")
        return [gradient, DisconnectedType()(), DisconnectedType()()]


@register_funcify_default_op_cache_key(_Sticks)
def _for_numba(op: _Sticks, node: Apply, **kwargs: Any) -> tuple[Any, int]:
    kernel, key = linked(getattr(stick_breaking, op.function), *_ARGUMENTS)
    flat = np.ascontiguousarray

    def on_sticks(values: Any, cotangent: Any, table: Any) -> Any:
        return kernel((flat(values), flat(cotangent), flat(table)))

    return numba.njit(on_sticks), key
