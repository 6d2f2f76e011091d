"""System reliability over time."""

from typing import Any

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from shockbayes.errors import InputError
from shockbayes.plots.style import EXACT, SAMPLED, literal
from shockbayes.systems.parameters import posterior_of, times
from shockbayes.systems.system import System, as_system


def reliability(
    system: System,
    t: ArrayLike,
    idata: Any,
    *,
    prob: float = 0.95,
    time_unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the posterior mean of the system's reliability, and a central credible band.

    Parameters
    ----------
    system : System
    t : sequence of float
        The times to draw it at.
    idata : fit
    prob : float
        The band's probability at each time.
    time_unit : str, optional
        For the axis label, such as "hours".
    ax : Axes, optional
    """
    if posterior_of(idata) is None or times(t).size < 2 or not 0 < prob < 1:
        raise InputError("a reliability curve needs two or more times, a fit, and 0 < prob < 1.")
    curve = as_system(system).reliability(t, idata).sortby("time")
    draws = ["chain", "draw"]
    low, high = curve.quantile([(1 - prob) / 2, (1 + prob) / 2], draws)
    if ax is None:
        _, ax = plt.subplots(figsize=(6, 3.6), layout="constrained")
    ax.plot(curve["time"], curve.mean(draws), color=EXACT, label="posterior mean")
    band = f"{100 * prob:g}% credible band"
    ax.fill_between(curve["time"], low, high, color=SAMPLED, alpha=0.6, linewidth=0, label=band)
    ax.set_xlabel(f"time ({literal(time_unit)})" if time_unit else "time")
    ax.set_ylabel("system reliability")
    ax.margins(x=0)
    ax.legend(frameon=False)
    ax.spines[["top", "right"]].set_visible(False)
    return ax
