"""Rates whose prior holds the experts' opinions, in its density and in its forward draws."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray
from pymc.logprob.abstract import _logprob
from pytensor.gradient import disconnected_grad
from pytensor.tensor.random.op import RandomVariable

from shockbayes.evidence.gamma_terms import GammaTerms
from shockbayes.evidence.opinions import Opinion
from shockbayes.evidence.problem import Problem
from shockbayes.exact.rates import RateSolution
from shockbayes.exact.routes import Route
from shockbayes.hazards.registry import FAMILIES
from shockbayes.models.distributions import StretchedLog, gamma_logp, sampled_with
from shockbayes.priors.gamma import gamma_parameters
from shockbayes.priors.joint import JointPrior

_NEVER = -1e30  # a log weight of zero whose gradient is not NaN


def informed_rates(problem: Problem, ages: NDArray) -> pt.TensorVariable:
    """The variable ``rate`` under a problem's gammas and opinions.

    A potential would do for the density, but forward sampling ignores potentials.
    """
    names, gammas = problem.rate_names, problem.prior.gammas or {}
    plain = JointPrior(names, (FAMILIES["exponential"],) * len(names), gammas)
    solution = RateSolution(Problem(problem.system, plain, opinions=problem.opinions), Route())
    log_total, (shape, rate) = solution.log_evidence, gamma_parameters(gammas)

    def logp(value: Any) -> Any:
        density = gamma_logp(value, shape, rate).sum()
        return density + opinions_logp(problem.opinions, names, value) - log_total

    start = solution.mean * (1 + 1 / shape)
    if shape.min() >= 1:
        return joint_rates(logp, solution.draw, start)
    stretched = StretchedLog(np.minimum(shape, 1), -np.log(rate + ages.sum()))
    return joint_rates(logp, solution.draw, start, stretched)


def joint_rates(
    logp: Callable[[Any], Any],
    draw: Callable[[int, np.random.Generator], NDArray],
    start: NDArray,
    transform: Any = pm.distributions.transforms.log,
) -> pt.TensorVariable:
    """The variable ``rate``, from its joint log density and its draws as ``(draw, rate)``."""
    options = sampled_with(transform) | {"dims": "rate_name"}
    return _Informed("rate", [start], joint=(logp, draw), **options)


class _InformedRV(RandomVariable):
    name, signature, dtype = "informed", "()->()", "floatX"
    _print_name = "Informed", "\\operatorname{Informed}"
    __props__ = (*RandomVariable.__props__, "joint")

    def __init__(self, joint: Any, **props: Any) -> None:
        super().__init__(**props)
        self.joint = joint

    def __call__(self, *inputs: Any, joint: Any = None, **options: Any) -> Any:
        """With `joint`, the call goes to an Op that has this density and these draws."""
        call = _InformedRV(joint) if joint else super().__call__
        return call(*inputs, **options)

    def rng_fn(self, rng: np.random.Generator, start: NDArray, size: Any) -> NDArray:
        (_, draw), shape = self.joint, start.shape if size is None else tuple(size)
        return draw(math.prod(shape[:-1]), rng).reshape(shape)


@_logprob.register(_InformedRV)
def _shares(op: _InformedRV, values: Any, *inputs: Any, **kwargs: Any) -> Any:
    # PyMC refuses an elementwise transform on a multivariate variable, so each rate takes an
    # equal share of the joint density.
    (logp, _), (value,) = op.joint, values
    return pt.switch(value < 0, -np.inf, logp(value) / value.shape[-1])


class _Informed(pm.Continuous):
    rv_op = _InformedRV(None)

    def support_point(rv: Any, size: Any, start: Any) -> Any:
        return start


def opinions_logp(opinions: Sequence[Opinion], names: Sequence[str], rate: Any) -> Any:
    """The log of the opinions' product. They form one array, so the graph has a fixed size."""
    if isinstance(mixed := opinions[0], GammaTerms):  # a mixture given as the prior
        logs = mixed.logs(pt.log(rate)[[names.index(name) for name in mixed.names]], pt)
        rest = opinions_logp(opinions[1:], names, rate) if opinions[1:] else 0
        return mixed.log_sum(logs, disconnected_grad(logs.max()), pt) + rest
    longest = max(map(len, opinions))

    def padded(field: str, filler: float = 0.0) -> NDArray:
        rows = (getattr(opinion, field) for opinion in opinions)
        return np.array([np.append(row, [filler] * (longest - len(row))) for row in rows])

    members = np.array([[name in opinion.names for name in names] for opinion in opinions])
    u = log_sum_exp(pt.log(rate) + np.where(members, 0, _NEVER))[:, None]
    logs = padded("log_weight", _NEVER) + padded("power") * u - padded("exposure") * pt.exp(u)
    if (width := padded("width")).any():
        span = pt.maximum(width * pt.exp(u), 1e-13)
        logs += pt.log1mexp(-span) - pt.log(span)
    return log_sum_exp(logs).sum()


def log_sum_exp(logs: Any) -> Any:
    """Over the last axis. Value and gradient are stable whether or not the graph is rewritten."""
    top = disconnected_grad(logs.max(axis=-1))
    return top + pt.log(pt.exp(logs - top[..., None]).sum(axis=-1))
