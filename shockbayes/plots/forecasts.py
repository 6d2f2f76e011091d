"""The failures to come in a fleet."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from shockbayes import reliability
from shockbayes.parameters import times
from shockbayes.plots.style import EXACT, SAMPLED, panels, with_unit
from shockbayes.systems.system import System


def forecast(
    system: System,
    rates: Any,
    *,
    ages: ArrayLike | pd.DataFrame,
    horizon: ArrayLike,
    counts: ArrayLike | None = None,
    prob: float = 0.95,
    weibull_shape: Any = None,
    time_unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the expected number of failures among the units now working, and its interval.

    Parameters
    ----------
    system, rates, ages, counts, prob, weibull_shape
        As in `reliability.forecast`.
    horizon : float or sequence of float
        How far to look ahead, or the horizons to draw it at.
    time_unit : str, optional
        For the axis label, such as "hours".
    ax : Axes, optional

    See Also
    --------
    reliability.forecast : The numbers.

    Examples
    --------
    >>> import shockbayes as sb
    >>> ax = forecast(sb.System("seal"), {"seal": 1e-4}, ages=0, counts=500, horizon=1000)
    >>> ax.get_ylabel()
    'failures'
    """
    spans = times(horizon, "horizon")
    spans = np.linspace(0, spans.item(), 21) if spans.size == 1 else np.sort(spans)
    given: dict[str, Any] = {"counts": counts, "prob": prob, "weibull_shape": weibull_shape}
    table = reliability.forecast(system, rates, ages=ages, horizon=spans, **given)
    axes = panels(1, ax, height=3.6)[0]
    if ax is None:
        axes.figure.set_figwidth(6)
    axes.plot(spans, table["mean"], color=EXACT, label="expected")
    band = {"color": SAMPLED, "alpha": 0.6, "label": f"{100 * prob:g}% prediction interval"}
    axes.fill_between(spans, table["lower"], table["upper"], linewidth=0, **band)
    axes.set(xlabel=with_unit("time from now", time_unit), ylabel="failures", ylim=(0, None))
    axes.yaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    axes.legend(frameon=False, loc="upper left")
    axes.margins(x=0)
    return axes
