"""The predictive distribution of two components' lives."""

from collections.abc import Callable, Sequence
from typing import Any, Literal

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy.optimize import brentq

from shockbayes.errors import InputError, listing, raise_errors, unknown, unknown_names
from shockbayes.parameters import one_number
from shockbayes.plots.style import EXACT, literal, with_unit
from shockbayes.systems.structure import as_names

_STEPS = 32
_METHODS = {"density": "pdf", "survival": "sf", "hazard": "hazard"}


def joint_predictive(
    exact: Any,
    kind: Literal["density", "survival", "hazard"] = "density",
    *,
    components: Sequence[str] | None = None,
    until: float | None = None,
    time_unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw contours of the joint predictive distribution of two lives in a new system.

    Where the lives depend on each other, their density jumps on the diagonal, which is then dashed.
    A common shock also puts probability on the diagonal itself, which a density does not show.

    Parameters
    ----------
    exact : Posterior
        From `exact.freund`, `exact.marshall_olkin` or `exact.autopsy`.
    kind : {"density", "survival", "hazard"}
    components : pair of str, optional
        For the two axes. In a system of more than two, only their survival can be drawn.
    until : float, optional
        Where the axes end. By default, where the longer life has a survival of 15%.
    time_unit : str, optional
        For the labels, such as "hours".
    ax : Axes, optional

    See Also
    --------
    exact.freund, exact.marshall_olkin, plots.reliability

    References
    ----------
    Khan, Haq and Provost (2005), Pakistan Journal of Statistics 21(1), 27-41, figures 1 to 3.

    Examples
    --------
    >>> import shockbayes as sb
    >>> summary = {"n": 10, "r": 5, "gamma1": 0.22, "gamma2": 2.0, "gamma3": 0.4}
    >>> joint_predictive(sb.exact.freund(summary, "jeffreys"), until=0.5).get_xlabel()
    'life of X'
    """
    if kind not in _METHODS:
        raise InputError(unknown("kind", kind, _METHODS))
    predictive: Any = getattr(exact, "predictive", None)
    if predictive is None:
        raise InputError(f"expected a result of exact with lifetimes, not {type(exact).__name__}.")
    if not hasattr(predictive, "sf"):
        raise InputError(
            "like parts have no joint distribution to draw: scatter their predictive.rvs(size), or "
            "fit two of them by exact.freund."
        )
    known = tuple(exact.component_reliability(0).indexes["component"])
    pair = as_names(known if components is None else components, "components")
    raise_errors(unknown_names("component", pair, known))
    if len(pair) != 2:
        raise InputError(f"the plot is of two lives, not {listing(pair)}: choose with components=.")
    if len(known) > 2 and kind != "survival":
        raise InputError(f"the {kind} is over all of {listing(known)}: use kind='survival'.")

    def at(method: str, x: Any, y: Any) -> Any:
        times = dict(zip(pair, (x, y), strict=True))
        return getattr(predictive, method)(*(times.get(name, 0) for name in known))

    if until is None:
        until = _time_at(0.15, lambda t: max(at("sf", t, 0), at("sf", 0, t)))
    end = one_number(until, "until", positive=True)
    early, late = (end * (index / _STEPS) ** 1.5 for index in np.triu_indices(_STEPS + 1))
    diagonal, late = early == late, late + 1e-9 * end
    sides = [(x, y, at(_METHODS[kind], x, y)) for x, y in [(early, late), (late, early)]]

    if ax is None:
        _, ax = plt.subplots(figsize=(5, 4), layout="constrained")
    levels = MaxNLocator(10, steps=[1, 2, 2.5, 5, 10]).tick_values(
        0, max(z.max() for *_, z in sides)
    )
    for x, y, z in sides:
        filled = ax.tricontourf(x, y, z, levels, cmap="Blues")
        ax.tricontour(x, y, z, levels, colors=EXACT, linewidths=0.3)
    if not np.allclose(sides[0][2][diagonal], sides[1][2][diagonal], rtol=1e-4, atol=0):
        ax.plot([0, end], [0, end], color="white", linewidth=3)
        ax.plot([0, end], [0, end], "--", color=EXACT, linewidth=0.8, label=f"the {kind} jumps")
        ax.legend(frameon=False, fontsize="small", loc="upper left")
    per = "" if kind == "survival" else f" (1/{literal(time_unit or 'time')}²)"
    bar = ax.figure.colorbar(filled, ax.inset_axes((1.04, 0, 0.05, 1)), label=f"joint {kind}{per}")
    bar.ax.ticklabel_format(axis="y", scilimits=(-2, 3), useMathText=True)
    bar.ax.yaxis.set_offset_position("left")
    labels = [with_unit(f"life of {name}", time_unit) for name in pair]
    ax.set(xlabel=labels[0], ylabel=labels[1], xlim=(0, end), ylim=(0, end), aspect="equal")
    return ax


def _time_at(level: float, survival: Callable[[float], float]) -> float:
    """When a survival function falls to this level, whatever the unit of time."""
    power = 0
    step = 1 if survival(1.0) > level else -1
    while (survival(10.0 ** (power + step)) > level) == (step > 0):
        if abs(power := power + step) > 30:
            raise InputError("the predicted lives are all but endless: end the axes with until=.")
    return 10 ** brentq(lambda x: survival(10**x) - level, power, power + step, xtol=0.01)
