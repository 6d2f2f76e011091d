"""`Estimate`: one uncertain quantity, as the draws of its posterior."""

import math
from functools import partial
from html import escape

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from shockbayes import parameters
from shockbayes.errors import InputError, check_prob
from shockbayes.reliability.life import quantiles
from shockbayes.wording import estimate

_spelt = partial(estimate, digits=4)


class Estimate:
    """One uncertain quantity, such as a reliability or a B10 life. An `Analysis` makes them.

    It prints as its `table`.

    Attributes
    ----------
    draws : DataArray
        The posterior draws of all chains, along ``draw``. It also has the dimension ``time`` if
        several times were asked for, and ``parameter`` or ``shock`` where it is over those.

    See Also
    --------
    Analysis, analyze

    Examples
    --------
    >>> import xarray as xr
    >>> life = Estimate(xr.DataArray([900.0, 1000.0, 1100.0, 1200.0], dims="draw", name="B10"))
    >>> life.quantile(0.5), life.probability(above=950)
    (1050.0, 0.75)
    """

    def __init__(self, draws: xr.DataArray) -> None:
        if not isinstance(draws, xr.DataArray) or "draw" not in draws.dims:
            raise InputError("an Estimate is made from a DataArray with the dimension 'draw'.")
        pooled = [dim for dim in ("chain", "draw") if dim in draws.dims]
        others = [dim for dim in draws.dims if dim not in pooled]
        values = draws.transpose(*pooled, *others).values
        count = math.prod(values.shape[: len(pooled)])
        self.draws = xr.DataArray(
            values.reshape(count, *values.shape[len(pooled) :]),
            {"draw": np.arange(count)} | {dim: draws[dim].values for dim in others},
            ["draw", *others],
            draws.name,
        )

    def table(self, prob: float = 0.95) -> pd.DataFrame:
        """The ``mean``, the ``median``, and the ``lower`` and ``upper`` ends of an interval.

        The interval is central, and holds the true value with the probability `prob`. For a life,
        quote the median: its mean may rest on a few very long draws, or be infinite.
        """
        check_prob(parameters.one_number(prob, "prob"))
        with np.errstate(over="ignore", invalid="ignore"):
            mean = self._rows.mean(axis=-1)
        columns = np.column_stack(
            [mean, *quantiles(self._rows, [0.5, 0.5 - prob / 2, 0.5 + prob / 2])]
        )
        return pd.DataFrame(columns, self._index, ["mean", "median", "lower", "upper"])

    def quantile(self, q: ArrayLike) -> float | pd.Series | pd.DataFrame:
        """The value below which the quantity lies with the probability `q`.

        ``quantile(0.05)`` is thus a one-sided lower 95% bound. The result is a float; or a Series,
        if there are several rows in `table` or several `q`; or a DataFrame, if both.
        """
        levels = parameters.times(q, "q")
        if (levels > 1).any():
            raise InputError(f"q is a probability, such as 0.05, and not {levels.max():g}.")
        values = quantiles(self._rows, levels.ravel())
        if not levels.ndim:
            return self._labelled(values[0])
        frame = pd.DataFrame(values.T, self._index, pd.Index(levels.ravel(), name="quantile"))
        return frame.iloc[0] if self.draws.ndim == 1 else frame

    def probability(
        self, above: float | None = None, below: float | None = None
    ) -> float | pd.Series:
        """The probability that the quantity is above one value, below another, or between them.

        The result is a float, or a Series if there are several rows in `table`. It is a share of
        the draws, so 4,000 draws cannot tell a probability of less than about 0.001 from zero.
        """
        if above is None and below is None:
            raise InputError("give above=, below= or both, as in probability(above=1500).")
        low, high = _limit(above, "above"), _limit(below, "below")
        if low is not None and high is not None and low >= high:
            raise InputError(f"nothing is both above {low:g} and below {high:g}: swap them.")
        inside = np.ones(self._rows.shape, bool)
        if low is not None:
            inside &= self._rows > low
        if high is not None:
            inside &= self._rows < high
        undefined = np.isnan(self._rows).any(axis=-1)
        return self._labelled(np.where(undefined, np.nan, inside.mean(axis=-1)))

    @property
    def _rows(self) -> NDArray:
        """The draws as ``(row, draw)``."""
        return self.draws.values.reshape(len(self.draws), -1).T

    @property
    def _index(self) -> pd.Index:
        if self.draws.ndim == 1:
            return pd.Index([self.draws.name or "value"])
        return self.draws.isel(draw=0, drop=True).to_series().index

    def _labelled(self, values: NDArray) -> float | pd.Series:
        if self.draws.ndim == 1:
            return float(values[0])
        return pd.Series(values, self._index, name=self.draws.name)

    @property
    def _caption(self) -> str:
        return f"{self.draws.name or 'Estimate'}, with a 95% interval"

    def __repr__(self) -> str:
        return f"{self._caption}\n{self.table().to_string(float_format=_spelt, max_rows=60)}"

    def _repr_html_(self) -> str:
        table = self.table().to_html(float_format=_spelt, max_rows=60, border=0)
        return f"<p>{escape(self._caption)}</p>{table}"


def _limit(value: float | None, name: str) -> float | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, int | float | np.number) or value != value:
        raise InputError(f"{name} must be one number, not {value!r}.")
    return float(value)
