"""Posterior densities of the rates."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from shockbayes.diagnostics.comparison import Exact, matching_draws, moments_of
from shockbayes.errors import InputError, raise_errors, unknown
from shockbayes.plots.style import EXACT, SAMPLED, literal, panels

_BINS = 40
_WIDEST_LINEAR = 300  # the ratio of the 99.5% quantile to the lower quartile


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
