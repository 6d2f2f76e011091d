"""Many factors of one circuit as a few, at the Gauss nodes of their times.

A circuit's log is smooth in time, so its sum over records is nearly a Gauss rule's weighted sum.
The result is approximate, and whoever uses it must confirm it against the full sum.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from shockbayes.circuits.program import LikelihoodFactors
from shockbayes.numerics.gauss import discrete_rules


def compressed(
    factors: LikelihoodFactors, order: int, kind: NDArray, *, exponential: bool
) -> LikelihoodFactors:
    """With at most `order` factors for each circuit and `kind` of record, besides any that span.

    The rule is in log time, or for `exponential` shocks in its cube root, which keeps their
    exposure exact. A node belongs to one of the records that it stands for.
    """
    key = (kind[factors.record] * len(factors.circuits) + factors.which) * 2 + (factors.repeats < 0)
    key[factors.spans | (factors.repeats == 0)] = -1
    keys, first, group, sizes = np.unique(key, True, True, True)
    large = (keys >= 0) & (sizes > order)
    if not (chosen := large[group]).any():
        return factors
    time, group = factors.time[chosen], (large.cumsum() - 1)[group[chosen]]
    scaled = np.cbrt(time) if exponential else np.log(time)
    nodes, weights = discrete_rules(scaled, abs(factors.repeats[chosen]), group, order)
    few = factors.only(first[large].repeat(order))
    few = replace(
        few,
        time=(nodes**3 if exponential else np.exp(nodes)).ravel(),
        repeats=np.sign(few.repeats) * weights.ravel(),
    )
    both = LikelihoodFactors.joined(factors.only(~chosen), few.only(weights.ravel() > 0))
    return replace(both, circuits=factors.circuits, which=both.which % len(factors.circuits))
