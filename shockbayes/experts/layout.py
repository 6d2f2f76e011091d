"""Which block exposures are consistent with the experts' totals."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.optimize import linprog

from shockbayes.errors import InputError, listing, raise_errors
from shockbayes.experts.panel import (
    Panel,
    merged_blocks,
)

_TOLERANCE = 1e-8  # relative to the largest exposure
_REMEDY = "Ask again, or use a model that allows for error: conjugate or noisy_lifetimes."


class Layout:
    """The equations ``seen @ block_exposures = expert_exposures``, for merged blocks.

    Attributes
    ----------
    rows : list of int
        Experts whose equations are independent, and imply the others'.
    total_is_known : bool
        Whether the equations fix the sum over the blocks.
    """

    def __init__(self, panel: Panel) -> None:
        self.seen, self.sizes = merged_blocks(panel)
        self.rows: list[int] = []
        for row in range(len(self.seen)):
            if np.linalg.matrix_rank(self.seen[[*self.rows, row]]) > len(self.rows):
                self.rows.append(row)
        with_total = np.vstack([self.seen, np.ones(len(self.sizes))])
        self.total_is_known = np.linalg.matrix_rank(with_total) == len(self.rows)

    def inside(self, exposures: pd.DataFrame) -> NDArray:
        """Positive block exposures that give these, as ``(shock, block)``."""
        points, errors = [], []
        for shock, own in exposures.items():
            try:
                points.append(own.max() * self._inside(own / own.max()))
            except InputError as error:
                errors.append(f"{shock!r}: {error} {_REMEDY}")
        raise_errors(errors, "exposures")
        return np.array(points)

    def _inside(self, own: pd.Series) -> NDArray:
        """The solution whose least block exposure is largest."""
        seen, totals, inverse = self.seen, own.to_numpy(), np.linalg.pinv(self.seen, 1e-12)
        if (off := abs(seen @ inverse @ totals - totals) > _TOLERANCE).any():
            raise InputError(
                f"the exposures of {listing(list(own.index[off]))} contradict one another: by the "
                f"panel, the others' determine one of them."
            )
        equations = np.column_stack([seen, seen.sum(axis=1)])[self.rows]
        costs = np.append(np.zeros(len(self.sizes)), -1)
        if (best := linprog(costs, A_eq=equations, b_eq=totals[self.rows])).success:
            point = best.x[:-1] + best.x[-1]
            point += inverse @ (totals - seen @ point)
            if point.min() > _TOLERANCE:
                return point
        raise InputError(
            "no positive exposures of the blocks add up to the experts': one of them reports at "
            "least as much as others who, by the panel, have seen all the same and more."
        )
