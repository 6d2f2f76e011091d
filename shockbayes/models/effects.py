"""Covariates and fleets as PyMC variables."""

import math
from dataclasses import dataclass
from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pymc.pytensorf import floatX
from pytensor.link.numba.dispatch.basic import numba_njit
from pytensor.link.numba.dispatch.random import numba_core_rv_funcify
from pytensor.tensor.random.op import RandomVariable

from shockbayes.evidence.base import Evidence
from shockbayes.evidence.problem import Problem
from shockbayes.evidence.regression import group_scale
from shockbayes.hazards.regression import (
    COVARIATE,
    EFFECT,
    GROUP,
    GROUP_EFFECT,
    SCALED_EFFECT,
    SPREAD,
    Regression,
)
from shockbayes.likelihoods.graphs import swappable
from shockbayes.priors.joint import GroupScale


@dataclass(frozen=True)
class Effects:
    """What the covariates and the groups add to the log rates, and the `centre` of the second."""

    regression: Regression | None = None
    effect: Any = None
    by_group: Any = None
    centre: Any = None

    def shifts(self, batch: Evidence) -> Any:
        """As ``(condition, rate_name)``, or None for a batch without conditions."""
        if self.regression is None or batch.conditions is None:
            return None
        table, total = batch.conditions.distinct, 0
        if self.regression.covariates:
            total += pt.dot(swappable(self.regression.terms(table)), self.effect.T)
        if self.regression.by:
            total += self.by_group.T[swappable(self.regression.members(table))]
        return pt.specify_shape(total, (len(table), len(batch.rate_names)))


def add_effects(problem: Problem, shape: Any) -> Effects:
    """Add a problem's effects to the current model, if it has any."""
    if (prior := problem.prior.effects) is None:
        return Effects()
    model, regression, rates = pm.modelcontext(None), prior.regression, len(problem.rate_names)
    effect = None
    if regression.covariates:
        model.add_coords({COVARIATE: regression.labels, "contrast": range(len(prior.basis))})
        size = rates, len(prior.basis)
        scaled = pm.Normal(SCALED_EFFECT, shape=size, dims=("rate_name", "contrast"))
        effect = pt.dot(scaled, swappable(prior.basis))
        pm.Deterministic(EFFECT, effect, dims=("rate_name", COVARIATE))
    if not regression.by:
        return Effects(regression, effect)
    model.add_coord(GROUP, regression.groups)
    scale = GroupScale(*map(swappable, vars(group_scale(problem)).values()))
    a, b = swappable(float(prior.spread.shape)), swappable(float(prior.spread.rate))
    spread = pm.Gamma(SPREAD, a, b, shape=rates, dims="rate_name")
    own = _GroupEffects(
        GROUP_EFFECT,
        [scale.failures, scale.weights, spread[:, None]],
        shape=(rates, len(regression.groups)),
        dims=("rate_name", GROUP),
        default_transform=_Groups(),
    )
    if shape is None:
        return Effects(regression, effect, own, scale.centre(own))
    return Effects(regression, effect, own / shape[:, None], scale.centre(own) / shape)


class _GroupEffectsRV(RandomVariable):
    """A normal about zero. A transform can read only inputs, so they start with a `GroupScale`."""

    name, signature, dtype = "group_effect", "(),(),()->()", "float64"
    _print_name = "Normal", "\\operatorname{Normal}"

    @classmethod
    def rng_fn(cls, rng: Any, failures: Any, weights: Any, spread: Any, size: Any) -> Any:
        return rng.normal(0 * failures, spread, size)


@numba_core_rv_funcify.register(_GroupEffectsRV)
def _for_numba(op: _GroupEffectsRV, node: Any) -> Any:
    return numba_njit(lambda rng, failures, weights, spread: rng.normal(0.0, spread))


class _GroupEffects(pm.Continuous):
    rv_op = _GroupEffectsRV()

    def logp(value: Any, failures: Any, weights: Any, spread: Any) -> Any:
        return -((value / spread) ** 2) / 2 - pt.log(spread) - math.log(2 * math.pi) / 2

    def support_point(rv: Any, size: Any, failures: Any, weights: Any, spread: Any) -> Any:
        return pt.zeros_like(failures)


class _Groups(Transform):
    name = "byfailures"  # PyMC splits a value variable's name at underscores

    def forward(self, value: Any, *inputs: Any) -> Any:
        return floatX(GroupScale(*inputs[-3:-1]).point(value, inputs[-1], pt))

    def backward(self, value: Any, *inputs: Any) -> Any:
        return GroupScale(*inputs[-3:-1]).effects(value, inputs[-1], pt)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return GroupScale(*inputs[-3:-1]).log_jacobian(inputs[-1], pt)
