"""Checks of a fit: its draws against the reference posterior, calibration, and other priors."""

import math
from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from shockbayes._compat import uniform_band
from shockbayes.diagnostics.comparison import Exact, matching_draws, moments_of
from shockbayes.diagnostics.ranks import LEVELS, Calibration, counts_below
from shockbayes.errors import InputError, raise_errors, unknown, whole_number
from shockbayes.plots.style import EXACT, MOVED, SAMPLED, literal, panels, plain_ticks

_BINS = 40
_WIDEST_LINEAR = 300  # the ratio of the 99.5% quantile to the lower quartile

_BAND = "#d3e7f3"
_REACH = 1000


def exact_vs_sampled(
    idata: Any,
    exact: Exact,
    *,
    rate_names: Sequence[str] | None = None,
    time_unit: str | None = None,
    ax: Any = None,
) -> NDArray:
    """Draw each rate's and shape's exact density over the histogram of its draws.

    Parameters
    ----------
    idata : fit
    exact : Posterior
    rate_names : list of str, optional
        The rates to show, or shapes such as ``"weibull_shape[A]"``. By default, all that both have.
    time_unit : str, optional
        For the axis labels, such as "hours".
    ax : Axes or array of Axes, optional
        One for each rate.

    Returns
    -------
    ndarray of Axes

    See Also
    --------
    check_draws : A verdict on the same comparison.

    Examples
    --------
    >>> import shockbayes as sb
    >>> seal = sb.System("seal")
    >>> given = seal, seal.simulate_autopsy({"seal": 0.01}, 5, rng=1), sb.GammaPrior(2, 200)
    >>> idata = sb.fit(sb.models.autopsy(*given), random_seed=1, progressbar=False)
    >>> [ax.get_title() for ax in exact_vs_sampled(idata, sb.exact.autopsy(*given))]
    ['seal']
    """
    sampled = matching_draws(idata, exact)[1]
    shared = [name for name in moments_of(exact).index if name in sampled]
    names = [rate_names] if isinstance(rate_names, str) else list(rate_names or shared)
    raise_errors([unknown("rate", name, shared) for name in names if name not in shared])
    if not names:
        raise InputError("the fit and the exact posterior share no rate: use one system for both.")
    draws = {name: sampled[name].ravel() for name in names}
    return rate_panels(draws, exact, time_unit, ax)


def rate_panels(
    draws: dict[str, NDArray], exact: Exact | None, time_unit: str | None, ax: Any = None
) -> NDArray:
    """A histogram for each rate, under its exact density if there is one."""
    axes = panels(len(draws), ax)
    label = str(exact.mean().name).replace("_", " ") if exact else "rate"
    if label.endswith("rate"):
        label += f" (1/{literal(time_unit)})" if time_unit else " (per unit time)"
    for panel, (name, values) in zip(axes, draws.items(), strict=False):
        _panel(panel, values, exact.marginal(name) if exact else None)
        panel.set_title(literal(name))
        other = "fraction" if name.startswith("fraction[") else "shape"
        panel.set_xlabel(label if not exact or name in exact.mean().to_series() else other)
    axes[0].legend(frameon=False)
    return axes


def _panel(ax: Axes, values: NDArray, marginal: Any) -> None:
    levels = [0.001, 0.25, 0.995]
    ends = [np.quantile(values, levels), *([marginal.ppf(levels)] if marginal else [])]
    (low, quartile, _), high = np.min(ends, axis=0), np.max(ends)
    logarithmic = high > _WIDEST_LINEAR * quartile
    if logarithmic:
        space: Any = np.geomspace
        low = max(low, high * 1e-12, 1e-300)
        ax.set_xscale("log")
    else:
        space, low = np.linspace, 0 if low < 0.05 * high else low
        ax.ticklabel_format(axis="x", scilimits=(-2, 4), useMathText=True)

    # Draws outside the range still count in the total, so that the heights are comparable.
    edges = space(low, high, _BINS + 1)
    widths = np.diff(np.log10(edges) if logarithmic else edges)
    heights = np.histogram(values, edges)[0] / len(values) / widths
    ax.stairs(heights, edges, fill=True, color=SAMPLED, label="sampled")
    if marginal:
        x = space(low or edges[1] / 4, high, 300)
        density = marginal.pdf(x) * (x * math.log(10) if logarithmic else 1)
        ax.plot(x, density, color=EXACT, label="exact")
    ax.set(xlim=(low, high), yticks=[], ylabel="density of the log" if logarithmic else "density")


def calibration(
    result: Calibration,
    *,
    quantities: Sequence[str] | None = None,
    prob: float = 0.99,
    ax: Any = None,
) -> NDArray:
    """Draw how far each quantity's ranks are from uniform, within a simultaneous band.

    A hump means that the posteriors lie too high, and a dip too low. A hump and then a dip means
    that they are too narrow.

    Parameters
    ----------
    result : Calibration
        From `calibrate`.
    quantities : list of str, optional
        The columns of ``result.ranks`` to show. By default, all.
    prob : float
        The probability that one correct curve stays wholly inside the band.
    ax : Axes or array of Axes, optional
        One for each quantity.

    Returns
    -------
    ndarray of Axes

    See Also
    --------
    calibrate

    Examples
    --------
    >>> import shockbayes as sb
    >>> seal = sb.System("seal")
    >>> returns = seal.simulate_autopsy({"seal": 0.01}, 5, rng=1)
    >>> model = sb.models.autopsy(seal, returns, sb.GammaPrior(2, 200))
    >>> result = sb.calibrate(model, 10, random_seed=1, progressbar=False)
    >>> calibration(result)[0].get_title()
    'rate[seal]'
    """
    if not isinstance(result, Calibration) or not len(result.ranks) or not 0 < prob < 1:
        raise InputError("pass a result of calibrate() that has ranks, and 0 < prob < 1.")
    known, count = result.ranks.columns, len(result.ranks)
    names = [quantities] if isinstance(quantities, str) else list(quantities or known)
    raise_errors([unknown("quantity", name, known) for name in names if name not in known])
    x = np.pad(LEVELS, 1, constant_values=(0, 1))
    low, high = (np.pad(edge - LEVELS, 1) for edge in uniform_band(count, LEVELS, prob))
    axes = panels(len(names), ax, height=2.1)
    for panel, name, below in zip(axes, names, counts_below(result.ranks[names]).T, strict=False):
        band = f"{100 * prob:g}% band"
        panel.fill_between(x, low, high, color=SAMPLED, alpha=0.5, linewidth=0, label=band)
        panel.plot(x, np.pad(below / count - LEVELS, 1), color=EXACT, label="ranks")
        panel.set(title=literal(name), xlabel="rank of the truth", ylabel="ECDF - uniform")
        panel.margins(x=0)
    axes[0].legend(frameon=False, fontsize="small", ncols=2, loc="lower center")
    return axes


def sensitivity(result: Any, *, top: int = 3, ax: Any = None) -> NDArray:
    """Draw each prior's median and upper 95% limit, over the ranges that the tolerance allows.

    Parameters
    ----------
    result : Sensitivity
        From `check_sensitivity`.
    top : int
        How many quantities to show: of each kind in turn, the one that moves most.
    ax : Axes or array of Axes, optional
        One for each quantity shown.

    Returns
    -------
    ndarray of Axes

    See Also
    --------
    check_sensitivity

    Examples
    --------
    >>> import shockbayes as sb
    >>> seal = sb.System("seal")
    >>> returns = seal.simulate_autopsy({"seal": 0.01}, 5, rng=1)
    >>> model = sb.models.autopsy(seal, returns, sb.GammaPrior(2, 200))
    >>> idata = sb.fit(model, random_seed=1, progressbar=False)
    >>> result = sb.check_sensitivity(model, idata, t=10, random_seed=1)
    >>> [ax.get_xlabel() for ax in sensitivity(result)]
    ['unreliability at 10']
    """
    from shockbayes.checks.sensitivity import Sensitivity, leading

    if not isinstance(result, Sensitivity):
        raise InputError("pass what check_sensitivity returned.")
    names, allowed = leading(result.table, whole_number(top, "top", 1)), result.tolerance
    if ax is None:
        size = 7, 0.4 + 0.8 * len(names) + 0.22 * len(result.table.loc[names])
        _, ax = plt.subplots(len(names), figsize=size, layout="constrained")
    axes = panels(len(names), ax)
    for panel, name in zip(axes, names, strict=False):
        rows = result.table.loc[name]
        fitted, *_ = values = rows[["median", "upper"]].to_numpy().clip(1e-150, 1e150)
        shown, at = values.clip(fitted[0] / _REACH, fitted[1] * _REACH), np.arange(len(rows))
        moved = abs(np.log(values / fitted)) > np.log(allowed)
        for own in fitted:
            band = panel.axvspan(own / allowed, own * allowed, color=_BAND, zorder=0)
        panel.hlines(at, *shown.T, color="grey", linewidth=1)
        colours = np.where(moved, MOVED, EXACT)
        for i, marker in enumerate("oD"):
            panel.scatter(shown[:, i], at, 25, colours[:, i], marker=marker, zorder=2)
        for row, i in np.argwhere(shown != values):  # off the scale
            panel.text(
                shown[row, i], row - 0.2, f"{values[row, i]:.0e}", size="x-small", ha="center"
            )
        panel.set_yticks(at, rows.index)
        panel.set(xscale="log", xlabel=literal(name), ylim=(len(rows) - 0.5, -0.5))
        plain_ticks(panel.xaxis)
    keys = [
        plt.Line2D([], [], color=c, marker=m, ls="")
        for c, m in zip([EXACT, EXACT, MOVED], "oDo", strict=True)
    ]
    labels = ["median", "upper 95% limit", "moved", f"within a factor of {allowed:g}"]
    options = {"frameon": False, "fontsize": "small", "handletextpad": 0.3, "columnspacing": 1}
    axes[0].legend(
        [*keys, band], labels, ncols=4, loc="lower right", bbox_to_anchor=(1, 1), **options
    )
    return axes
