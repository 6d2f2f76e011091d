"""The sets of dead parts that were found, against those that the model predicts."""

from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from shockbayes.errors import InputError, whole_number
from shockbayes.exact.posterior import interval_levels
from shockbayes.plots.style import EXACT, MOVED, SAMPLED, panels, short

_LONGEST_LABEL = 22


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
    from shockbayes.checks.replicas import replicated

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
