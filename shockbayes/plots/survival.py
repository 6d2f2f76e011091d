"""Observed Kaplan-Meier curves against those of data simulated from a model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from shockbayes.circuits.circuit import Status
from shockbayes.errors import InputError, whole_number
from shockbayes.exact.posterior import interval_levels
from shockbayes.plots.style import EXACT, SAMPLED, panels, short, with_unit
from shockbayes.systems.design import Schedule

Lives = Sequence[NDArray]
"""When each unit last worked, its last time, whether it had failed; and the simulated lives."""


def kaplan_meier(
    model: Any,
    idata: Any = None,
    *,
    prob: float = 0.95,
    draws: int = 400,
    name: str | None = None,
    time_unit: str | None = None,
    random_seed: np.random.Generator | int | None = None,
    ax: Any = None,
) -> NDArray:
    """Draw the records' Kaplan-Meier curves over the band of those that the model would give.

    Autopsies have one panel, for the system. Lifetimes have one for each component, and one for
    the first failure, which shows a wrong dependence. The simulated records are censored as the
    real ones: a survivor at its own time, and a failure at a later time drawn from the survivors'.
    They enter and are inspected alike too. With intervals, every curve is Turnbull's.

    Parameters
    ----------
    model : pymc.Model
    idata : fit, optional
        Without it, the band is that of the prior.
    prob : float
        The band's probability at each time. A right model's curve may leave it here and there.
    draws, name, random_seed
        As in `sample_predictive`.
    time_unit : str, optional
        For the axis labels, such as "hours".
    ax : Axes or array of Axes, optional
        One for each panel.

    Returns
    -------
    ndarray of Axes

    See Also
    --------
    plots.probability : Axes on which a wrong family is easier to see.
    check_model : A verdict.

    Examples
    --------
    >>> import shockbayes as sb
    >>> seal = sb.System("seal")
    >>> returns = seal.simulate_autopsy({"seal": 0.01}, 20, rng=1)
    >>> model = sb.models.autopsy(seal, returns, sb.GammaPrior(5, 500))
    >>> [ax.get_title() for ax in kaplan_meier(model, draws=50, random_seed=1)]
    ['system']
    """
    from shockbayes.checks.lives import has_lives
    from shockbayes.inference.censoring import observation_ends, survival_curve
    from shockbayes.inference.potentials import chosen_potential, record_potentials
    from shockbayes.inference.predictive import simulated

    levels, rng = list(interval_levels(prob).values()), np.random.default_rng(random_seed)
    timed = [p.name for p in record_potentials(model) if has_lives(p.records)]
    potential = chosen_potential(model, name or (timed[0] if len(timed) == 1 else None))
    if potential.name not in timed:
        raise InputError(
            "this table has no times of failure, so it has no curve. For counts, see check_model."
        )
    ages, draws = potential.records.ages, whole_number(draws, "draws", 1)
    table = simulated(potential, idata, draws, 1.01 * ages.max(), rng, watched=True)
    entry, observed = _observed(potential.records.units, table)

    axes = panels(len(observed), ax, 3.1)
    for panel, (title, (lower, time, failed, lives)) in zip(axes, observed.items(), strict=False):
        lower, time = np.maximum(lower, entry), np.maximum(time, entry)
        schedule, grid = (
            Schedule.behind(lower, time, failed, entry),
            np.linspace(0, time.max(), 300),
        )
        ends = np.minimum(observation_ends(time, failed, entry, draws, rng), time.max())
        curves = []
        for life, end in zip(lives.reshape(ends.shape), ends, strict=True):
            seen = np.minimum(life, end)
            bounds = schedule.around(seen, entry, end) if schedule else (seen, seen)
            start, stop = np.where(life <= end, bounds, seen)
            curves.append(survival_curve(start, stop, life <= end, entry, grid))
        low, middle, high = np.quantile(curves, levels, axis=0)
        label = f"{100 * prob:g}% of simulated"
        panel.fill_between(grid, low, high, color=SAMPLED, alpha=0.6, linewidth=0, label=label)
        panel.plot(grid, middle, color=SAMPLED, linewidth=1, label="their median")
        steps = np.unique([0, *time])
        curve = survival_curve(lower, time, failed, entry, steps)
        panel.step(steps, curve, where="post", color=EXACT, label="observed")
        panel.set(title=short(title), xlabel=with_unit("time", time_unit), ylabel="survival")
        panel.margins(x=0)
        least = min(low.min(), curve.min())  # a few failures in a large fleet must show
        span = 1 if least < 0.5 else max(1.05 * (1 - least), 1e-9)
        panel.set_ylim(1 - span, 1 + 0.02 * span)
        panel.ticklabel_format(axis="y", useOffset=False)
    axes[0].legend(frameon=False, fontsize="small", loc="lower left")
    return axes


def _observed(records: Any, table: pd.DataFrame) -> tuple[NDArray, dict[str, Lives]]:
    """The entries, and what each panel shows."""
    if (seen := getattr(records, "findings", None)) is not None:
        failed = ~seen.have(Status.WORKING)
        return seen.entry, {"system": (seen.lower, seen.time, failed, table["time"].to_numpy())}
    seen = records.lifetimes
    columns = seen.lower, seen.time, seen.event, table[list(seen.components)].to_numpy()
    lives = {name: [x[:, i] for x in columns] for i, name in enumerate(seen.components)}
    if len(lives) > 1:
        lower, first = seen.lower.min(axis=1), seen.time.min(axis=1)
        failed = (seen.event & (seen.time == first[:, None])).any(axis=1)
        first = np.where(failed, first, lower)
        lives["first of all failures"] = [lower, first, failed, columns[-1].min(axis=1)]
    return seen.entry, dict(lives)
