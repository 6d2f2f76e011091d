"""A system's block diagram, and its shocks ranked by how much they matter."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Circle, Rectangle

from shockbayes import reliability
from shockbayes.errors import InputError, listing, unknown, whole_number
from shockbayes.plots.style import EXACT, SAMPLED, literal
from shockbayes.reliability.life import band
from shockbayes.systems.picture import INK, RADIUS, picture
from shockbayes.systems.system import System, wiring

_POINTS = 72  # in an inch

_LABELS = {
    "fussell_vesely": "Fussell-Vesely importance",
    "birnbaum": "Birnbaum importance",
    "risk_achievement_worth": "risk achievement worth",
    "risk_reduction_worth": "risk reduction worth",
    "fatal_probability": "probability of being the fatal shock",
}


def system(system: System, *, max_blocks: int | None = None, ax: Axes | None = None) -> Axes:
    """Draw the reliability block diagram, with a numbered mark on each common shock's victims.

    The system works while a path leads from left to right, and a box ``k/n`` needs `k` of the
    branches before it. A component that recurs is drawn in each place. Common shocks that share a
    rate share a mark, and the first eight marks are shown. A notebook shows the same picture for
    a `System` that ends a cell.

    Parameters
    ----------
    system : System
    max_blocks : int, optional
        How many blocks to draw; the lower gates are folded into grey ones. By default, as many as
        fit a page.
    ax : Axes, optional

    See Also
    --------
    System

    Examples
    --------
    >>> import shockbayes as sb
    >>> ax = system(sb.System(sb.k_of_n(2, "A", "B", "C"), {"flood": ["A", "B"]}))
    >>> "2/3" in [text.get_text() for text in ax.texts]
    True
    """
    blocks = None if max_blocks is None else whole_number(max_blocks, "max_blocks", 2)
    shapes = picture(wiring(system), blocks)
    if ax is None:
        ax = plt.figure(figsize=(shapes.width / _POINTS, shapes.height / _POINTS)).add_axes(
            (0, 0, 1, 1)
        )
    ax.set(xlim=(0, shapes.width), ylim=(shapes.height, 0), aspect="equal")
    ax.set_axis_off()
    ax.apply_aspect()
    scale = ax.bbox.width / ax.figure.dpi * _POINTS / shapes.width
    wires = [[(a, b), (c, d)] for a, b, c, d in shapes.lines]
    ax.add_collection(LineCollection(wires, colors=INK, linewidths=0.8 * scale, zorder=0))
    for x, y, width, height, fill in shapes.boxes:
        ax.add_patch(Rectangle((x, y), width, height, fc=fill, ec=INK, lw=0.8 * scale))
    for x, y, fill in shapes.dots:
        ax.add_patch(Circle((x, y), RADIUS, fc=fill, lw=0))
    for text in shapes.texts:
        ax.text(
            text.x,
            text.y + 0.35 * text.size,
            literal(text.text),
            color=text.colour,
            family="monospace",
            size=text.size * scale,
            ha="left" if text.left else "center",
        )
    return ax


def importance(
    system: System,
    t: float | None = None,
    rates: Any = None,
    *,
    measure: str = "fussell_vesely",
    top: int = 15,
    prob: float = 0.95,
    weibull_shape: Any = None,
    survived: Any = None,
    occurred: Any = None,
    time_unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Rank the shocks by an importance measure's median, and show its credible interval.

    Parameters
    ----------
    system, t, rates, weibull_shape, survived, occurred
        As in `reliability.importance`, with one time.
    measure : str
        "fussell_vesely", "birnbaum", "risk_achievement_worth", "risk_reduction_worth", or
        "fatal_probability", which is over the whole life if `t` is None.
    top : int
        How many shocks to show.
    prob : float
        The intervals' probability.
    time_unit : str, optional
        For the axis label, such as "hours".
    ax : Axes, optional

    See Also
    --------
    reliability.importance : The numbers.

    Examples
    --------
    >>> import shockbayes as sb
    >>> skid = sb.System(sb.series("valve", sb.parallel("A", "B")))
    >>> ax = importance(skid, 100, {"valve": 1e-3, "A": 1e-3, "B": 1e-3})
    >>> ax.get_yticklabels()[0].get_text()
    'valve'
    """
    if measure not in _LABELS:
        raise InputError(unknown("measure", measure, _LABELS))
    chances = {"survived": survived, "occurred": occurred}
    if measure != "fatal_probability":
        found = reliability.importance(system, t, rates, weibull_shape=weibull_shape, **chances)
        values = found[measure]
    elif survived is None and occurred is None:
        values = reliability.fatal_probability(system, rates, by=t, weibull_shape=weibull_shape)
    else:
        raise InputError("which shock is fatal depends on their order in time: give rates.")
    summary = band(values, prob)
    summary = summary.squeeze([d for d, n in summary.sizes.items() if n == 1 and d != "shock"])
    if extra := [dim for dim in summary.dims if dim != "shock"]:
        raise InputError(f"a ranking is for one case, but there are several of {listing(extra)}.")
    if summary["median"].isnull().any():
        raise InputError("the system cannot have failed here, so nothing ranks: take a later time.")
    table = summary.to_dataframe().sort_values(  # like parts stay in order, despite rounding
        "median", ascending=False, kind="stable", key=lambda x: x.map("{:.9e}".format).astype(float)
    )
    shown = table.head(whole_number(top, "top", 1))

    if ax is None:
        _, ax = plt.subplots(figsize=(6, 1.3 + 0.28 * len(shown)), layout="constrained")
    _draw(ax, shown, prob, ratio=measure.endswith("worth"))
    label = _LABELS[measure]
    if t is not None:
        when = f"{np.ravel(t)[0]:g}"
        when = f"{when} {literal(time_unit)}" if time_unit else f"time {when}"
        label += f", given failure by {when}" if measure == "fatal_probability" else f" at {when}"
    ax.set_xlabel(label)
    ax.set_ylabel("shock" if len(shown) == len(table) else f"top {top} of {len(table):,} shocks")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _draw(ax: Axes, table: pd.DataFrame, prob: float, *, ratio: bool) -> None:
    """A bar a shock, from 1 for a ratio. An infinite bar runs to the edge and says so."""
    values, start = table[["median", "lower", "upper"]].to_numpy().T, float(ratio)
    largest = values.max(where=np.isfinite(values), initial=start)
    edge = start + 1.15 * (largest - start or 1)
    if ratio and largest > 30:
        ax.set_xscale("log")
        edge = largest**1.15
    (median, lower, upper), rows = np.minimum(values, edge), np.arange(len(table))
    uncertain = (lower < upper).any()
    ax.barh(rows, median - start, left=start, height=0.7, color=SAMPLED, label="posterior median")
    for row in rows[np.isinf(values[0])]:
        ax.text(edge, row, "infinite ", ha="right", va="center")
    if uncertain:
        ax.hlines(rows, lower, upper, color=EXACT, label=f"{100 * prob:g}% credible interval")
        ax.legend(frameon=False, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
    ax.set_yticks(rows, [literal(name) for name in table.index])
    ax.set(xlim=(start, edge), ylim=(len(table) - 0.4, -0.6))
