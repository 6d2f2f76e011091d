"""Life against stress."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike, NDArray

from shockbayes.errors import InputError, check_prob, listing
from shockbayes.hazards.fits import rates_at
from shockbayes.hazards.hazards import at_reference
from shockbayes.hazards.regression import ABSOLUTE_ZERO, KELVIN_PER_EV, LAWS, Covariate, Regression
from shockbayes.parameters import times
from shockbayes.plots.style import EXACT, SAMPLED, literal, panels, with_unit
from shockbayes.reliability import b_life

_STRESSES, _MOST_DRAWS = 25, 1000
_LINES = ("-", "--", ":", "-.")


def life_stress(
    model: Any,
    idata: Any = None,
    *,
    at: Mapping[str, Any] | None = None,
    covariate: str | None = None,
    percent: ArrayLike = (10, 50),
    prob: float = 0.95,
    time_unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the system's B10 and median life against a covariate, over the records.

    The axis of stress is on its law's own scale, on which one mode's life is a straight line.
    The lines are posterior medians, and the first has a band.

    Parameters
    ----------
    model : pymc.Model or SavedFit
        With ``covariates=``. A result of `read_fit` stands for both `model` and `idata`.
    idata : fit, optional
    at : mapping, optional
        As in `Hazards.from_fit`. The stress may be left out; if not, it is marked and the lines
        reach it. Only records with the other conditions are shown, or all groups for a new one.
    covariate : str, optional
        The stress, where several covariates are numbers.
    percent : float or sequence of float
        A line for the age by which each has failed.
    prob : float
        The band's probability at each stress.
    time_unit : str, optional
        For the axis label, such as "hours".
    ax : Axes, optional

    See Also
    --------
    reliability.b_life, Hazards.from_fit

    Examples
    --------
    >>> import pandas as pd
    >>> import shockbayes as sb
    >>> test = pd.DataFrame({"time": [900, 700, 90, 110], "celsius": [60, 60, 90, 90]})
    >>> model = sb.models.autopsy(sb.System("part"), test, covariates={"celsius": "arrhenius"})
    >>> life_stress(model, sb.fit(model), at={"celsius": 40})  # doctest: +SKIP
    """
    from shockbayes.fitted.fit import resolve

    check_prob(prob)
    fitted, percents = resolve(model, idata), np.atleast_1d(times(percent, "percent"))
    stress = _chosen(regression := fitted.prior.regression, covariate)
    assert regression
    assert fitted.system
    if not isinstance(at := at or {}, Mapping):
        raise regression.needs_at("plots.life_stress(model, idata, at={})")
    where = regression.checked({stress.name: stress.tested[0], **at})
    ends = min(stress.tested[0], where[stress.name]), max(stress.tested[1], where[stress.name])
    grid = (np.geomspace if stress.law == "power" else np.linspace)(*ends, _STRESSES)

    step = 1 + (fitted.draws.sizes["chain"] * fitted.draws.sizes["draw"] - 1) // _MOST_DRAWS
    hazards, lives = at_reference(draws := fitted.draws.isel(draw=slice(None, None, step))), []
    for x in grid:
        own = replace(hazards, rate=rates_at(draws, where | {stress.name: x}, quiet=True))
        life = b_life(fitted.system, own, percent=percents).values.reshape(-1, len(percents))
        levels = [(1 - prob) / 2, 0.5, (1 + prob) / 2]
        lives.append(np.quantile(life, levels, axis=0, method="nearest"))  # some may be infinite
    low, middle, high = np.transpose(lives, (1, 2, 0))

    ax = panels(1, ax or plt.subplots(figsize=(6, 4), layout="constrained")[1])[0]
    for i, (share, line) in enumerate(zip(percents, middle, strict=True)):
        ax.plot(grid, line, _LINES[i % len(_LINES)], color=EXACT, label=f"B{share:g}")
    label = f"{100 * prob:g}% band of B{percents[0]:g}"
    ax.fill_between(grid, low[0], high[0], color=SAMPLED, alpha=0.5, linewidth=0, label=label)
    others = {name: x for name, x in where.items() if name != stress.name}
    x, lower, upper = np.hstack([np.empty((3, 0)), *_records(fitted, stress.name, others)])
    for chosen, marker, y, label in [
        (lower == upper, "x", upper, "failed"),
        ((lower < upper) & (upper < np.inf), "v", upper, "failed by then"),
        ((upper == np.inf) & (lower > 0), "^", lower, "still working"),
    ]:
        if chosen.any():
            ax.plot(x[chosen], y[chosen], marker, color="#c0392b", fillstyle="none", label=label)
    if stress.name in at:
        ax.axvline(where[stress.name], color="gray", linewidth=0.8, zorder=0)
    _scale(ax, stress, ends)
    title = ", ".join(
        f"a new {name}" if x is None else f"{name} = {x}" for name, x in others.items()
    )
    ax.set(yscale="log", ylabel=with_unit("life", time_unit), title=literal(title))
    ax.legend(frameon=False, fontsize="small")
    return ax


def _chosen(regression: Regression | None, name: str | None) -> Covariate:
    numbers = {c.name: c for c in (regression.covariates if regression else ()) if c.law in LAWS}
    if not numbers:
        raise InputError("this fit has no stress to plot: give the model a column in covariates=.")
    if name not in numbers and (name is not None or len(numbers) > 1):
        raise InputError(f"choose the stress with covariate=, from {listing(numbers)}.")
    return numbers[name or next(iter(numbers))]


def _records(fitted: Any, stress: str, others: Mapping[str, Any]) -> Iterator[NDArray]:
    """Each table's stresses and the bounds of its systems' lives, under the other conditions."""
    for batch in fitted.problem.batches:
        if not batch.life_data:
            continue
        bounds = batch.life_data.system_lives(fitted.system)
        table = batch.conditions.table()
        alike = [table[name] == x for name, x in others.items() if x is not None]
        yield np.array([table[stress], *bounds])[:, np.all([table[stress].notna(), *alike], axis=0)]


def _scale(ax: Axes, stress: Covariate, ends: tuple[float, float]) -> None:
    if stress.law == "power":
        ax.set_xscale("log")
    elif stress.law == "arrhenius":
        ax.set_xscale(
            "function",
            functions=(LAWS[stress.law].term, lambda x: ABSOLUTE_ZERO - KELVIN_PER_EV / x),
        )
    if stress.law != "power" or ends[1] < 30 * ends[0]:
        ax.minorticks_off()
        ax.xaxis.set_major_locator(MaxNLocator(steps=[1, 2, 5, 10]))
        ax.xaxis.set_major_formatter("{x:g}")
    scale = {"arrhenius": " (Arrhenius scale)", "power": " (log scale)"}.get(stress.law, "")
    ax.set_xlabel(literal(stress.name) + scale)
