"""Probability paper and hazard plots: the posterior over an estimate that assumes no family."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, NullLocator
from numpy.typing import NDArray

from shockbayes.exact.posterior import interval_levels
from shockbayes.hazards.family import Family
from shockbayes.hazards.registry import as_family
from shockbayes.plots.style import EXACT, SAMPLED, panels, plain_ticks, short, with_unit

_POINTS, _MOST_STEPS, _APART = 80, 8, 0.02
_PERCENTS = (*(10.0 ** np.arange(-12, 0)), 1, 10, 50, 90, 99, 99.9, 99.99)
_BETWEEN = (*np.outer(10.0 ** np.arange(-12, 1), [2, 5]).ravel(), 20, 30, 70)


def probability(
    model: Any,
    idata: Any = None,
    *,
    family: str | None = None,
    prob: float = 0.95,
    name: str | None = None,
    time_unit: str | None = None,
    ax: Any = None,
) -> NDArray:
    """Draw the records on probability paper, over the posterior's median and credible band.

    The points assume no family. They are Kaplan and Meier's estimate at the middle of each step,
    or Turnbull's at the end of each interval, and allow for left truncation. Autopsies have a panel
    for the system, and one for each mode: a part that stops the system by itself. Lifetimes have
    one for each part, and load sharing one for each stage. Covariates and groups get a line each.

    Parameters
    ----------
    model, idata
        As in `check_model`.
    family : {"exponential", "weibull", "lognormal", "loglogistic"}, optional
        The paper, on which that family is a straight line. By default each panel has that of its
        own family. An exponential is drawn on Weibull paper, where its slope is 1.
    prob : float
        The band's probability at each time. It is the band of the true curve, so the points
        scatter beyond it, most of all the first few.
    name : str, optional
        The table to show, such as "autopsy", if the model has several. By default, the first.
    time_unit : str, optional
        For the axis labels, such as "hours".
    ax : Axes or array of Axes, optional
        One for each panel.

    Returns
    -------
    ndarray of Axes

    See Also
    --------
    check_model : A verdict, with a known rate of false alarms.
    plots.hazard, plots.kaplan_meier

    References
    ----------
    Meeker and Escobar (1998), Statistical Methods for Reliability Data, chapters 3 and 6.

    Examples
    --------
    >>> import shockbayes as sb
    >>> device = sb.System(sb.series("surge", "wear"))
    >>> returns = device.simulate_autopsy({"surge": 0.01, "wear": 0.02}, 30, rng=1)
    >>> draws = sb.exact.autopsy(device, returns).rvs(600, rng=1)
    >>> [ax.get_title() for ax in probability(sb.models.autopsy(device, returns), draws)]
    ['system', 'surge', 'wear']
    """
    from shockbayes.checks.modes import modes_of

    levels, paper = list(interval_levels(prob).values()), family and as_family(family)
    modes = modes_of(model, idata, name)
    axes = panels(len(modes), ax, 3.3)
    for panel, mode in zip(axes, modes, strict=False):
        own, shown = paper or mode.family, []
        _paper(panel, own)
        grid = np.geomspace(mode.youngest / 1.5, mode.oldest * 1.2, _POINTS)
        for i, curve in enumerate(mode.curves):
            bands = np.quantile(-100 * np.expm1(-curve.hazard(grid)), levels, axis=0)
            colour = _band(panel, grid, bands.clip(1e-30, 100 - 1e-12), prob, mode, i)
            time, failed = curve.points()
            along = np.log(time) + _standardised(
                own, 100 * failed
            )  # points that overlap are left out
            kept = np.unique(np.round(along / _APART), return_index=True)[1]
            label = "observed" if len(mode.curves) == 1 else None
            panel.plot(time[kept], 100 * failed[kept], "o", ms=3.5, color=colour, label=label)
            shown += list(100 * failed)
            if len(mode.curves) == 1 or (not shown and curve is mode.curves[-1]):
                shown += [
                    *bands[::2, grid.searchsorted(mode.middle)].clip(bands[1, 0] / 10),
                    bands[1, -1],
                ]
        with np.errstate(all="ignore"):
            ends = _standardised(own, np.clip([min(shown), max(shown)], 1e-12, 99.9))
        ends += np.array([-1, 1]) * max(0.12 * np.ptp(ends), 0.4)
        panel.set(xscale="log", xlim=grid[[0, -1]], ylim=_percent(own, ends))
        _percent_ticks(panel, own, ends)
        plain_ticks(panel.xaxis)
        words = {"exponential": "Weibull", "weibull": "Weibull"}.get(own.name, own.name)
        panel.set(title=short(mode.title), xlabel=with_unit(mode.clock, time_unit))
        panel.set_ylabel(f"% failed, on {words} paper")
        panel.grid(color="0.9", linewidth=0.6)
        panel.set_axisbelow(True)
    axes[0].legend(frameon=False, fontsize="x-small")
    return axes


def hazard(
    model: Any,
    idata: Any = None,
    *,
    prob: float = 0.95,
    name: str | None = None,
    time_unit: str | None = None,
    ax: Any = None,
) -> NDArray:
    """Draw the hazard over time: the rate at which units that still work fail.

    Over the posterior's median and credible band go the records' own hazards, each the mean of a
    span of ages with about as many failures. The panels are those of `probability`.

    Parameters
    ----------
    model, idata, prob, name, time_unit, ax
        As in `probability`.

    Returns
    -------
    ndarray of Axes

    See Also
    --------
    plots.probability, check_model

    Examples
    --------
    >>> import shockbayes as sb
    >>> pair = sb.System(sb.parallel("A", "B"))
    >>> returns = pair.simulate_autopsy({"A": 0.01, "B": 0.02}, 30, rng=1)
    >>> draws = sb.exact.autopsy(pair, returns).rvs(600, rng=1)
    >>> hazard(sb.models.autopsy(pair, returns), draws, time_unit="days")[0].get_ylabel()
    'hazard (1/days)'
    """
    from shockbayes.checks.modes import modes_of

    levels, modes = list(interval_levels(prob).values()), modes_of(model, idata, name)
    axes = panels(len(modes), ax, 3.1)
    for panel, mode in zip(axes, modes, strict=False):
        wide = mode.oldest > 30 * mode.middle  # most failures would be in the first pixels
        start = mode.youngest / 1.5 if wide else mode.oldest / _POINTS / 2
        grid, shown = (np.geomspace if wide else np.linspace)(start, mode.oldest, _POINTS), []
        for i, curve in enumerate(mode.curves):
            with np.errstate(invalid="ignore"):
                rates = (curve.hazard(grid * 1.001) - curve.hazard(grid / 1.001)) / (
                    grid * (1.001 - 1 / 1.001)
                )
            bands = np.quantile(np.nan_to_num(rates, nan=1e300).clip(1e-300, 1e300), levels, axis=0)
            colour = _band(panel, grid, bands, prob, mode, i)
            edges, heights = curve.steps(_MOST_STEPS)
            label = "observed" if len(mode.curves) == 1 else None
            panel.hlines(
                heights, edges[:-1].clip(start * wide), edges[1:], colour, lw=1.5, label=label
            )
            shown += [
                *heights[heights > 0],
                *np.quantile(bands[1 if len(heights) else 2], [0.1, 0.9]),
            ]
        low, high = min(shown), max(shown)
        if wide or (len(mode.curves) > 1 and high > 30 * low):
            panel.set(
                xscale="log" if wide else "linear",
                yscale="log",
                ylim=(max(low / 2, high / 1e7), 3 * high),
            )
        else:
            panel.set_ylim(0, 1.6 * high)
            panel.ticklabel_format(axis="y", scilimits=(-2, 4), useMathText=True)
        panel.set(title=short(mode.title), xlim=(start * wide, mode.oldest))
        panel.set_xlabel(with_unit(mode.clock, time_unit))
        panel.set_ylabel(with_unit("hazard", f"1/{time_unit}" if time_unit else "per unit time"))
    axes[0].legend(frameon=False, fontsize="x-small")
    return axes


def _band(panel: Axes, grid: NDArray, bands: NDArray, prob: float, mode: Any, at: int) -> str:
    """Draw the posterior of one of a mode's curves, and give the colour for its records."""
    if len(mode.curves) > 1:
        panel.fill_between(grid, *bands[::2], color=f"C{at}", alpha=0.15, linewidth=0)
        panel.plot(grid, bands[1], f"C{at}", linewidth=1, label=short(mode.curves[at].label))
        return f"C{at}"
    label = f"{100 * prob:g}% credible band"
    panel.fill_between(grid, *bands[::2], color=SAMPLED, alpha=0.5, linewidth=0, label=label)
    panel.plot(grid, bands[1], color="#2171b5", linewidth=1.2, label="posterior median")
    return EXACT


def _standardised(family: Family, percent: NDArray) -> NDArray:
    return family.standardised_log_time(
        np.log(-np.log1p(-np.clip(percent / 100, 1e-200, 1 - 1e-15))), np
    )


def _percent(family: Family, score: NDArray) -> NDArray:
    return -100 * np.expm1(-np.exp(np.minimum(family.log_cumulative_hazard(score, np), 3.5)))


def _paper(panel: Axes, family: Family) -> None:
    """An axis that is labelled in percent, and on which the family is a straight line."""
    quiet = np.errstate(all="ignore")
    scale = quiet(lambda y: _standardised(family, y)), quiet(lambda z: _percent(family, z))
    panel.set_yscale("function", functions=scale)
    panel.set_ylim(1, 99)


def _percent_ticks(panel: Axes, family: Family, ends: NDArray) -> None:
    """Round numbers first, and then others wherever there is room."""
    ticks: dict[float, float] = {}
    for percent in (*_PERCENTS[::-1], *_BETWEEN):
        with np.errstate(all="ignore"):
            at = float(_standardised(family, np.array(percent)))
        if ends[0] <= at <= ends[1] and all(
            abs(at - z) > np.ptp(ends) / 14 for z in ticks.values()
        ):
            ticks[percent] = at
    panel.yaxis.set(major_locator=FixedLocator(sorted(ticks)), minor_locator=NullLocator())
    panel.yaxis.set_major_formatter("{x:g}")
