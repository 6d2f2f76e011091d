"""How much further down the axes of tied rates must reach."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from shockbayes.exact.factors import Block
from shockbayes.numerics.trapezoid import Axis, Rule


def tied_axes(
    block: Block,
    axes: Sequence[Axis | None],
    fixed: Mapping[int, Rule],
    depth: float,
    digits: float,
) -> list[Axis | None]:
    """A tie acts as a further exposure v, whose tail is long where few failures are seen.

    That tail falls as a power of v: the order to which the density vanishes in the tie's free
    rates. A tied rate that is held fixed cuts it off.
    """
    result = list(axes)
    for tie in block.ties:
        tied = {i: tie.scales[name] for i, name in enumerate(block.names) if name in tie.scales}
        order = block.order({block.names[i] for i in tied if i not in fixed}) + tie.order
        tail = max(order - tie.power, 1e-9)
        usual = math.log(max(block.exposure(tie), tie.exposure) / tail)
        held = (fixed[i][0].min() + math.log(tied[i]) for i in tied if i in fixed)
        cut = -max(held, default=-math.inf)
        # Nodes may thin out below the knee, where the tail has thinned out enough itself.
        slack = 2 * math.sqrt(digits * tail)
        near = min(usual + max(digits - slack, 0) / tail, cut) + math.log(tie.power)
        far = min(usual + depth / tail, cut) + math.log(tie.power + depth)
        for i, scale in tied.items():
            if axis := result[i]:
                down, low = np.logaddexp(0, axis.knee + math.log(scale) + np.array([near, far]))
                result[i] = replace(axis, low=axis.low - low, knee=axis.knee - down)
    return result
