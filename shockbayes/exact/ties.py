"""A shares prior as independent gammas, times a power of the sum of their rates.

With a total ``Gamma(a, b)`` and weights w that add up to W, the density is that of the gammas
``Gamma(w, shocks * b)`` times ``Γ(W) / Γ(a) * s ** (a - W)``, where s is b times the total rate.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from shockbayes.errors import TooLargeError
from shockbayes.evidence.opinions import Opinion, absorb
from shockbayes.evidence.problem import Problem
from shockbayes.priors import GammaPrior


@dataclass(frozen=True, eq=False)
class Tie:
    """``s ** -power``, where s is the sum of some rates, each times its scale.

    Where rates of other blocks are integrated out of it, the function of s is `rest`. They vanish
    to the `order` given, and have been exposed for at most `exposure` times their scales.
    """

    scales: Mapping[str, float]
    power: float
    rest: Opinion | None = None
    order: float = 0.0
    exposure: float = 0.0

    def on_grid(self, names: Sequence[str], nodes: Sequence[NDArray]) -> NDArray:
        """Its log on a tensor grid of the logs of its rates."""
        logs = [x + math.log(self.scales[name]) for name, x in zip(names, nodes, strict=True)]
        if max(x.min() for x in logs) > -700 and max(x.max() for x in logs) < 700:
            log_sum = np.log(reduce(np.add.outer, map(np.exp, logs)))
        else:
            log_sum = reduce(np.logaddexp.outer, logs)
        if self.rest is None:
            return -self.power * log_sum
        return self.rest.log(np.maximum(log_sum, -40 - math.log(self.rest.exposure.max())))


def as_gammas(problem: Problem) -> tuple[dict[str, GammaPrior], list[Opinion], list[Tie], float]:
    """The prior and the opinions as a product: gammas, opinions, ties, and a constant's log."""
    prior = problem.prior
    gammas = {name: each for name, each in prior.singles.items() if isinstance(each, GammaPrior)}
    ties, constant = [], 0.0
    for part in prior.shares:
        if not isinstance(total := part.total, GammaPrior):
            continue
        weights = part.weights if len(part.names) > 1 else (total.shape,)
        scales = {name: m * total.rate for name, m in zip(part.names, part.shocks, strict=True)}
        gammas |= {n: GammaPrior(w, scales[n]) for n, w in zip(scales, weights, strict=True)}
        if not math.isclose(whole := math.fsum(weights), total.shape, rel_tol=1e-14):
            ties.append(Tie(scales, whole - total.shape))
            constant += math.lgamma(whole) - math.lgamma(total.shape)
    shaped = prior.shapes or prior.fractions
    if shaped or len(gammas) < len(prior.names) or any(tie.power < 0 for tie in ties):
        raise TooLargeError(
            "the closed form and quadrature are for exponential shocks with gamma priors, or with "
            "shares of a gamma total whose shape is at most the sum of the weights.",
            remedy="Sample this model with fit(), and check it with calibrate().",
        )
    gammas, opinions, log_kernels = absorb(gammas, problem.opinions)
    return {name: gammas[name] for name in prior.names}, opinions, ties, constant + log_kernels
