"""A variable with any `JointPrior`'s density, on a scale that samples well."""

import math
import warnings
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logprob
from pymc.logprob.transforms import Transform
from pytensor.link.numba.dispatch.basic import generate_fallback_impl, numba_funcify
from pytensor.tensor.random.op import RandomVariable

from shockbayes.likelihoods.swappable import swappable
from shockbayes.models.gamma import stretch, unstretch
from shockbayes.priors import GammaPrior
from shockbayes.priors.joint import JointPrior, Single, Wrap, log_sum, take

# The variable's inputs are a generator, a size, the numbers of its scale and prior, and the shapes.
_FIRST = 2
_SLOPE, _KNEE, _START = range(_FIRST, _FIRST + 3)


def joint_variable(
    name: str, prior: JointPrior, shape: Any, exposure: float, events: float, dim: str
) -> pt.TensorVariable:
    """Rates with this prior, given the `shape` of each.

    The data's total `exposure`, and a high guess at their number of shock `events`, only tell the
    sampler where to start, and where the posterior of a rate without events falls away.
    """
    scale = _SamplingScale(prior, exposure, events)
    shapes = pt.ones(len(prior.names)) if shape is None else shape
    variable = _JointRV(scale)(*map(swappable, scale.numbers), shapes, name=name)
    return pm.modelcontext(None).register_rv(variable, name, dims=[dim], default_transform=scale)


class _SamplingScale(Transform):
    """The log of each rate that has a prior of its own; for shares, a broken stick and the total.

    The prior is independent on this scale, and so is the posterior of shocks that are all seen.
    Each coordinate is stretched to suit its left tail. Small shares are broken off first, so that
    no right tail is long.
    """

    name = "log_shares"

    def __init__(self, prior: JointPrior, exposure: float, events: float) -> None:
        self.prior = prior
        self._orders = [np.argsort(part.weights, kind="stable").tolist() for part in prior.shares]
        self._columns = prior.columns(prior.singles)
        tails = [_tail(single, exposure, 0) for single in prior.singles.values()]
        for part, order in zip(prior.shares, self._orders, strict=True):
            self._columns += prior.columns(part.names)
            weights = np.array(part.weights)[order]
            knee, rest = -math.log(weights.sum() + events), np.cumsum(weights[::-1] + 1)[-2::-1]
            starts = np.log((weights[:-1] + 1) / rest)
            tails += [(min(w, 1), knee, at) for w, at in zip(weights, starts, strict=False)]
            tails.append(_tail(part.total, exposure, events))
        self.numbers, self._at = list(np.array(tails, float).T.copy()), dict[bytes, int]()
        prior.log_rate_density(np.zeros(len(prior.names)), prior.known_shapes, np, self._collect)

    def _collect(self, values: NDArray) -> NDArray:
        if self._at.setdefault(_key(values), len(self.numbers)) == len(self.numbers):
            self.numbers.append(np.array(values, float))
        return values

    def wrapper(self, inputs: Any) -> Wrap:
        """The prior's numbers are the variable's inputs, so that other data need no compiling."""
        return lambda values: inputs[_FIRST + self._at[_key(values)]]

    def forward(self, value: Any, *inputs: Any) -> Any:
        logs, shape, prior, wrap = pt.log(value), inputs[-1], self.prior, self.wrapper(inputs)
        parts = [take(logs, prior.columns(prior.singles))]
        for part, order in zip(prior.shares, self._orders, strict=True):
            own = prior.log_mean_rates(part, logs, shape, pt, wrap)[0]
            own = take(own + wrap(np.log(part.shocks)), order)
            later = np.triu(np.ones((len(order),) * 2, bool), 1)[:-1]
            rest = log_sum(pt.where(later, own[..., None, :], -np.inf), pt)[..., 0]
            parts += [own[..., :-1] - rest, log_sum(own, pt)]
        return stretch(_joined(parts), inputs[_SLOPE], inputs[_KNEE])

    def backward(self, value: Any, *inputs: Any) -> Any:
        return pt.exp(self._log_rates(unstretch(value, inputs[_SLOPE], inputs[_KNEE])[0], inputs))

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        logs, log_slope = unstretch(value, inputs[_SLOPE], inputs[_KNEE])
        log_rate = self._log_rates(logs, inputs)
        result, shape, wrap = (log_slope + log_rate).sum(axis=-1), inputs[-1], self.wrapper(inputs)
        for part in self.prior.shares:
            result -= self.prior.log_mean_rates(part, log_rate, shape, pt, wrap)[1]
        return result

    def start(self, inputs: Any) -> Any:
        """Rates to start from."""
        return pt.exp(self._log_rates(inputs[_START], inputs))

    def _log_rates(self, logs: Any, inputs: Any) -> Any:
        """From log rates, the sticks' log odds and log totals. The sticks' Jacobian is one."""
        shape, wrap = inputs[-1], self.wrapper(inputs)
        parts, at = [logs[..., : len(self.prior.singles)]], len(self.prior.singles)
        for part, order in zip(self.prior.shares, self._orders, strict=True):
            odds, at = logs[..., at : at + len(order) - 1], at + len(order)
            own = logs[..., at - 1 : at]
            if len(order) > 1:
                left = own - pt.cumsum(pt.softplus(odds), axis=-1)
                own = take(_joined([odds + left, left[..., -1:]]), np.argsort(order).tolist())
            own = own - wrap(np.log(part.shocks))
            parts.append(self.prior.log_rates(part, own, shape, pt, wrap))
        return take(_joined(parts[not self.prior.singles :]), np.argsort(self._columns).tolist())


def _tail(prior: Single, exposure: float, events: float) -> tuple[float, float, float]:
    """The slope of a log's left tail, the knee where it begins, and a start."""
    if not isinstance(prior, GammaPrior):
        return 1, 0, math.log(prior.median)
    knee = -math.log(prior.rate + exposure)
    return min(prior.shape, 1), knee, knee + math.log(prior.shape + 1 + events)


def _key(values: NDArray) -> bytes:
    return np.append(np.ndim(values), values).tobytes()


def _joined(parts: list[Any]) -> Any:
    return parts[0] if len(parts) == 1 else pt.concatenate(parts, axis=-1)


class _JointRV(RandomVariable):
    name, dtype = "joint", "floatX"
    _print_name = "Joint", "\\operatorname{Joint}"
    __props__ = (*RandomVariable.__props__, "scale")

    def __init__(self, scale: _SamplingScale, **props: Any) -> None:
        cores = (f"(m{i})" if values.ndim else "()" for i, values in enumerate(scale.numbers))
        super().__init__(**props | {"signature": f"{','.join(cores)},(n)->(n)"})
        self.scale = scale

    def rng_fn(self, rng: np.random.Generator, *inputs: Any) -> NDArray:
        *_, shape, size = inputs
        each = np.broadcast_to(shape, shape.shape if size is None else (*size, shape.shape[-1]))
        logs = self.scale.prior.draw_log_rates(each.reshape(-1, shape.shape[-1]), rng)
        with np.errstate(over="ignore"):
            return np.exp(logs).reshape(each.shape)


@numba_funcify.register(_JointRV)
def _for_numba(op: _JointRV, node: Any, **kwargs: Any) -> Any:
    with warnings.catch_warnings():  # NumPy draws these as fast as numba would
        warnings.filterwarnings("ignore", "Numba will use object mode")
        return generate_fallback_impl(op, node=node, **kwargs)


@_logprob.register(_JointRV)
def _logp(op: _JointRV, values: Any, *inputs: Any, **kwargs: Any) -> Any:
    logs = pt.log(values[0])
    density = op.scale.prior.log_rate_density(logs, inputs[-1], pt, op.scale.wrapper(inputs))
    return pt.switch((values[0] < 0).any(axis=-1), -np.inf, density - logs.sum(axis=-1))


@_support_point.register(_JointRV)
def _start(op: _JointRV, variable: Any, *inputs: Any) -> Any:
    return op.scale.start(inputs)
