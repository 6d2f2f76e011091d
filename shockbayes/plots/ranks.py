"""The ranks of a calibration study."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shockbayes._compat import uniform_band
from shockbayes.diagnostics.ranks import LEVELS, Calibration, counts_below
from shockbayes.errors import InputError, raise_errors, unknown
from shockbayes.plots.style import EXACT, SAMPLED, literal, panels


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
