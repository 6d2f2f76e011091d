"""Curves over time: a system's reliability, and the failures to come in a fleet."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from shockbayes.errors import InputError, listing
from shockbayes.parameters import times
from shockbayes.plots.style import EXACT, SAMPLED, literal, panels, with_unit
from shockbayes.reliability import curve, forecasts
from shockbayes.systems.system import System


def reliability(
    system: System,
    t: ArrayLike,
    rates: Any,
    *,
    prob: float = 0.95,
    weibull_shape: Any = None,
    label: str | None = None,
    time_unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the posterior mean of the system's reliability, and a central credible band.

    Parameters
    ----------
    system : System
    t : sequence of float
        The times to draw it at.
    rates : fit, DataArray or mapping
        As in `System.reliability`.
    prob : float
        The band's probability at each time.
    weibull_shape : float, mapping or DataArray, optional
        A fit brings its own.
    label : str, optional
        Names the curve and gives it a colour of its own, to compare designs on one `ax`.
    time_unit : str, optional
        For the axis label, such as "hours".
    ax : Axes, optional

    See Also
    --------
    reliability.curve : The numbers.
    plots.probability : The same posterior, against the records.

    Examples
    --------
    >>> import shockbayes as sb
    >>> pair = sb.System(sb.parallel("A", "B"))
    >>> reliability(pair, range(200), {"A": 0.01, "B": 0.02}, time_unit="days").get_xlabel()
    'time (days)'
    """
    if times(t).size < 2:
        raise InputError("a reliability curve needs two or more times: try np.linspace(0, end).")
    values = curve(system, t, rates, prob=prob, weibull_shape=weibull_shape).sortby("time")
    if extra := [dim for dim in values.dims if dim != "time"]:
        raise InputError(f"the rates also vary along {listing(extra)}: select one with .sel().")
    if ax is None:
        _, ax = plt.subplots(figsize=(6, 3.6), layout="constrained")
    time, low, high = values["time"], values["lower"], values["upper"]
    uncertain = bool((low < high).any())
    if label is None:
        ax.plot(time, values["mean"], color=EXACT, label="posterior mean" if uncertain else None)
        fill: dict[str, Any] = {"color": SAMPLED, "alpha": 0.6}
        fill["label"] = f"{100 * prob:g}% credible band"
    else:
        [drawn] = ax.plot(time, values["mean"], label=literal(label))
        fill = {"color": drawn.get_color(), "alpha": 0.25}
    if uncertain:
        ax.fill_between(time, low, high, linewidth=0, **fill)
    if uncertain or label:
        ax.legend(frameon=False)
    ax.set_xlabel(with_unit("time", time_unit))
    ax.set_ylabel("system reliability")
    ax.margins(x=0)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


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
    table = forecasts.forecast(system, rates, ages=ages, horizon=spans, **given)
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
