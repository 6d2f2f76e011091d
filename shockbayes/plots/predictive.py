"""The records against those that the model would give: survival curves, and sets of dead parts."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from shockbayes.errors import InputError, whole_number
from shockbayes.exact.posterior import interval_levels
from shockbayes.plots.style import EXACT, MOVED, SAMPLED, panels, short, with_unit

if TYPE_CHECKING:
    from shockbayes.evidence.records import Lives

_LONGEST_LABEL = 22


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

    Only the units that fail are simulated one by one, so a fleet may have millions. If several
    thousand fail, all the curves are of a random share of the units, which the legend gives.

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
    from shockbayes.checks.batches import of_potential
    from shockbayes.checks.simulated_tables import replicated
    from shockbayes.inference.potentials import chosen_potential, record_potentials
    from shockbayes.inference.predictive import draws_for
    from shockbayes.inference.sampling_errors import explained

    levels, rng = list(interval_levels(prob).values()), np.random.default_rng(random_seed)
    timed = [p.name for p in record_potentials(model) if p.records.life_data]
    potential = chosen_potential(model, name or (timed[0] if len(timed) == 1 else None))
    if potential.name not in timed:
        raise InputError(
            "this table has no times of failure, so it has no curve. For counts, see check_model."
        )
    chosen = draws_for(potential, idata, whole_number(draws, "draws", 1), rng)
    with explained(model):
        batch = of_potential(potential, chosen)
    tables, share = replicated(batch, rng)
    shown = batch.life_data.survival_curves(tables)

    axes = panels(len(shown), ax, 3.1)
    for panel, (title, lives) in zip(axes, shown.items(), strict=False):
        order = np.argsort(lives.table, kind="stable")
        real, *simulated = np.split(order, np.flatnonzero(np.diff(lives.table[order])) + 1)
        steps = np.unique(np.append(0, lives.upper[real]))
        grid = np.linspace(0, steps[-1], 300)
        curves = [_curve(lives[rows], grid) for rows in simulated]
        low, middle, high = np.quantile(curves, levels, axis=0)
        label = f"{100 * prob:g}% of simulated"
        panel.fill_between(grid, low, high, color=SAMPLED, alpha=0.6, linewidth=0, label=label)
        panel.plot(grid, middle, color=SAMPLED, linewidth=1, label="their median")
        curve = _curve(lives[real], steps)
        label = (
            f"observed, in a random {100 * share:.2g}% of the units" if share < 1 else "observed"
        )
        panel.step(steps, curve, where="post", color=EXACT, label=label)
        panel.set(title=short(title), xlabel=with_unit("time", time_unit), ylabel="survival")
        panel.margins(x=0)
        least = min(low.min(), curve.min())  # a few failures in a large fleet must show
        span = 1 if least < 0.5 else max(1.05 * (1 - least), 1e-9)
        panel.set_ylim(1 - span, 1 + 0.02 * span)
        panel.ticklabel_format(axis="y", useOffset=False)
    axes[0].legend(frameon=False, fontsize="small", loc="lower left")
    return axes


def _curve(table: "Lives", at: NDArray) -> NDArray:
    from shockbayes.inference.censoring import survival_curve

    lower, upper, failed = (column[:, 0] for column in (table.lower, table.upper, table.failed))
    return survival_curve(lower, upper, failed, table.entry, at, table.count)


def dead_parts(
    model: Any,
    idata: Any = None,
    *,
    prob: float = 0.95,
    top: int = 12,
    name: str | None = None,
    random_seed: np.random.Generator | int | None = None,
    ax: Any = None,
) -> NDArray:
    """Draw how often each set of parts was found dead, over the range that the model predicts.

    Autopsies have a panel for the failures, and one for any inspected survivors. For lifetimes, a
    set is the parts that a unit lost at its first failure: together, or between the same two
    inspections. The predictions are for records of the real ones' ages. A record with parts unseen
    is shared among the sets that it may hide.

    Parameters
    ----------
    model, idata, random_seed
        As in `check_model`.
    prob : float
        The probability of each range. Among many sets, a right model's may leave one or two.
    top : int
        How many sets to show: the commonest, whether found or predicted.
    name, ax
        As in `probability`.

    Returns
    -------
    ndarray of Axes

    See Also
    --------
    check_model : A verdict over all sets together.

    Examples
    --------
    >>> import shockbayes as sb
    >>> device = sb.System(sb.series("surge", "wear"))
    >>> returns = device.simulate_autopsy({"surge": 0.01, "wear": 0.04}, 30, rng=1)
    >>> draws = sb.exact.autopsy(device, returns).rvs(600, rng=1)
    >>> [ax] = dead_parts(sb.models.autopsy(device, returns), draws, random_seed=1)
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['wear', 'surge']
    """
    from shockbayes.checks.batches import table_of
    from shockbayes.checks.comparisons import dead_sets
    from shockbayes.checks.simulated_tables import replicated

    levels, rng = list(interval_levels(prob).values()), np.random.default_rng(random_seed)
    batch, top = table_of(model, idata, name, rng), whole_number(top, "top", 1)
    lives, share = replicated(batch, rng)
    if not (found := dead_sets(batch, lives, top)):
        raise InputError(
            "these records have no sets of dead parts to compare: that takes several parts, "
            "inspected, and more than one way to find them."
        )
    axes = panels(len(found), ax, 1.7 + 0.3 * max(map(len, found.values())))
    for panel, (noun, sets) in zip(axes, found.items(), strict=False):
        seen, at = np.array([each.observed[0] for each in sets]), np.arange(len(sets))
        low, _, high = np.transpose([each.predicted(levels) for each in sets])
        label = f"{100 * prob:g}% of predicted"
        panel.hlines(at, low, high, SAMPLED, lw=9, capstyle="round", clip_on=False, label=label)
        panel.plot([each.expected[0] for each in sets], at, "|", color="#2171b5", ms=9)
        out = (seen < low - 0.5) | (seen > high + 0.5)
        panel.scatter(seen, at, 25, np.where(out, MOVED, EXACT), zorder=3, clip_on=False)
        panel.scatter([], [], 25, EXACT, label="observed")
        panel.set_yticks(at, [_label(each.parts) for each in sets], size="small")
        panel.xaxis.set_major_locator(MaxNLocator(4, integer=True))
        if high.max() > 50 * max(np.sort(high)[-2:][0], 1):
            panel.set_xscale("symlog", linthresh=1)
        sample = f",\nin a random {100 * share:.2g}%" if share < 1 else ""
        panel.set(title=noun, xlabel=f"records with just these dead{sample}", xlim=(0, None))
        panel.set_ylim(len(sets) + 0.8, -0.6)
    axes[0].legend(frameon=False, fontsize="x-small", loc="lower right")
    return axes


def _label(parts: tuple[str, ...]) -> str:
    """On one line if it fits, and else on two."""
    if len(parts) < 2 or len(" + ".join(parts)) <= _LONGEST_LABEL:
        return short(" + ".join(parts) or "none", _LONGEST_LABEL)
    half = len(parts) // 2
    return "\n+ ".join(
        short(" + ".join(own), _LONGEST_LABEL) for own in (parts[:half], parts[half:])
    )
