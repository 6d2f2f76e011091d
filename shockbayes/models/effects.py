"""Covariates and fleets as PyMC variables."""

from dataclasses import dataclass
from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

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
from shockbayes.likelihoods.swappable import swappable
from shockbayes.priors.effects import GroupScale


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
    own = pm.Normal(
        GROUP_EFFECT,
        sigma=spread[:, None],
        shape=(rates, len(regression.groups)),
        dims=("rate_name", GROUP),
        default_transform=_Groups(scale),
    )
    if shape is None:
        return Effects(regression, effect, own, scale.centre(own))
    return Effects(regression, effect, own / shape[:, None], scale.centre(own) / shape)


class _Groups(Transform):
    """A `GroupScale`. The variable's last input is the spread."""

    name = "by_failures"

    def __init__(self, scale: GroupScale) -> None:
        self._scale = scale

    def forward(self, value: Any, *inputs: Any) -> Any:
        return self._scale.point(value, inputs[-1], pt)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return self._scale.effects(value, inputs[-1], pt)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return self._scale.log_jacobian(inputs[-1], pt)
