"""The answer under each prior."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import NDArray

from shockbayes.errors import InputError, whole_number
from shockbayes.plots.style import EXACT, MOVED, literal, panels, plain_ticks

_BAND = "#d3e7f3"
_REACH = 1000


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
