"""Observed Kaplan-Meier curves against those of data simulated from a model."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from shockbayes.errors import InputError
from shockbayes.exact.posterior import interval_levels
from shockbayes.inputs.lifetimes import as_lifetimes
from shockbayes.plots.style import EXACT, SAMPLED, literal, panels, with_unit

Lives = tuple[NDArray, NDArray]
"""Times, and whether each is a failure."""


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
    """
    from shockbayes.inference import sample_predictive
    from shockbayes.inference.censoring import observation_ends, survival_curve
    from shockbayes.inference.potentials import chosen_potential

    levels, rng = list(interval_levels(prob).values()), np.random.default_rng(random_seed)
    records = chosen_potential(model, name).records
    if not len(records.ages):
        raise InputError("the model's table has no times, so it has no curve.")
    components = getattr(getattr(records, "lifetimes", None), "components", None)
    observed = _lives(records.table(), components)
    end = 1.01 * records.ages.max()
    simulated = sample_predictive(
        model,
        idata,
        draws=draws,
        censor_at=end,
        name=name,
        random_seed=rng,
        extend_inferencedata=False,
    )

    axes = panels(len(observed), ax, 3.1)
    for panel, (title, (lives, _)) in zip(
        axes, _lives(simulated, components).items(), strict=False
    ):
        time, failed = observed[title]
        grid = np.linspace(0, time.max(), 300)
        ends = np.minimum(observation_ends(time, failed, draws, rng), time.max())
        curves = [
            survival_curve(np.minimum(life, seen), life <= seen, grid)
            for life, seen in zip(lives.reshape(ends.shape), ends, strict=True)
        ]
        low, middle, high = np.quantile(curves, levels, axis=0)
        label = f"{100 * prob:g}% of simulated"
        panel.fill_between(grid, low, high, color=SAMPLED, alpha=0.6, linewidth=0, label=label)
        panel.plot(grid, middle, color=SAMPLED, linewidth=1, label="their median")
        steps = np.unique([0, *time])
        panel.step(
            steps, survival_curve(time, failed, steps), where="post", color=EXACT, label="observed"
        )
        panel.set(title=literal(title), xlabel=with_unit("time", time_unit), ylabel="survival")
        panel.margins(x=0)
        panel.set_ylim(0, 1.02)
    axes[0].legend(frameon=False, fontsize="small", loc="lower left")
    return axes


def _lives(table: pd.DataFrame, components: tuple[str, ...] | None) -> dict[str, Lives]:
    if components is None:
        if (table["status"] == "found failed").any():
            raise InputError(
                "a 'found failed' record has no failure time, which a Kaplan-Meier curve needs: "
                "compare the records with those of sample_predictive instead."
            )
        return {"system": (table["time"].to_numpy(), (table["status"] == "failed").to_numpy())}
    lifetimes = as_lifetimes(table, components)
    time, failed = lifetimes.time, lifetimes.event
    lives = {name: (time[:, i], failed[:, i]) for i, name in enumerate(components)}
    if len(components) > 1:
        first = time.min(axis=1)
        lives["first of all failures"] = first, (failed & (time == first[:, None])).any(axis=1)
    return lives
