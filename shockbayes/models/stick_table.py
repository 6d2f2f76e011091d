"""A `JointPrior` as the table that `sticks` reads."""

import math

import numpy as np
from numpy.typing import NDArray

from shockbayes.models import sticks
from shockbayes.numerics.logs import log_beta
from shockbayes.priors import GammaPrior
from shockbayes.priors.joint import JointPrior, Shares


def stick_table(
    prior: JointPrior, exposure: float, events: float
) -> tuple[NDArray, NDArray, NDArray]:
    """The table; levels to start from; and the log age of each level that is a cumulative hazard.

    The other ages are NaN. The data's total `exposure`, and a high guess at their number of shock
    `events`, only say where to start, and where the posterior of a rate without events falls away.
    """
    rows, (start, log_age) = list[tuple](), np.full((2, len(prior.names)), np.nan)
    alone = [Shares((own,), (1.0,), (1.0,), single) for own, single in prior.singles.items()]
    for part in (*alone, *prior.shares):
        at = prior.columns(part.names)
        block, start[at] = _block(part, at, exposure, events * (len(at) > 1))
        rows, log_age[at] = rows + block, math.log(part.at or np.nan)
    shaped = [family.has_shape for family in prior.families]
    return np.array(rows, float), start, np.where(shaped, log_age, np.nan)


def _block(part: Shares, at: list[int], exposure: float, events: float) -> tuple[list, NDArray]:
    """Its rows of the table of `sticks`, and levels to start from.

    Small shares are broken off first, so that only left tails are long. Those are stretched.
    """
    total, weights, log_shocks = part.total, np.array(part.weights), np.log(part.shocks)
    if isinstance(total, GammaPrior):
        knee, a, b = -math.log(total.rate + exposure), total.shape, -math.log(total.rate)
        last, constant = (sticks.GAMMA, min(a, 1), knee), -math.lgamma(a)
        start = knee + math.log(a + 1 + events)
    else:
        start, a, b = math.log(total.median), total.sigma, math.log(total.median)
        last, constant = (sticks.LOGNORMAL, 1, start), -math.log(a * math.sqrt(2 * math.pi))
    *others, largest = np.argsort(weights, kind="stable")
    knee = -math.log(weights.sum() + events)
    rows = [
        (at[i], sticks.STICK, min(weights[i], 1), knee, log_shocks[i], weights[i], 0, 0, 0)
        for i in others
    ]
    ends = log_shocks[largest], weights[largest], a, b, constant - log_beta(weights)
    # From even shares, a chain can settle where common shocks explain every failure.
    shares = np.log(weights**2 / (weights**2).sum())
    return [*rows, (at[largest], *last, *ends)], start + shares - log_shocks
