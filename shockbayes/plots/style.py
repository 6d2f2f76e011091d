"""What all figures share."""

import math
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.ticker import LogLocator
from numpy.typing import NDArray

from shockbayes.errors import InputError

SAMPLED, EXACT, MOVED = "#6baed6", "#222222", "#d94801"


def literal(text: str) -> str:
    """A user's name as a label that Matplotlib will not read as mathematics."""
    return text.replace("$", r"\$")


def short(text: str, most: int = 28) -> str:
    """A `literal` label that leaves a panel its room. Long names often differ only at the end."""
    return literal(text if len(text) <= most else f"{text[: most - 9]}…{text[-8:]}")


def with_unit(label: str, unit: str | None) -> str:
    """An axis label."""
    return literal(f"{label} ({unit})" if unit else label)


def panels(count: int, ax: Any, height: float = 2.8) -> NDArray:
    """The user's axes, or a new grid of `count`."""
    if ax is None:
        columns = count if count <= 3 else min(4, math.ceil(math.sqrt(count)))
        rows = math.ceil(count / columns)
        size = 0.6 + 3.3 * columns, height * rows
        _, ax = plt.subplots(rows, columns, figsize=size, squeeze=False, layout="constrained")
        for spare in ax.flat[count:]:
            spare.remove()
        ax = ax.ravel()[:count]
    if len(axes := np.ravel(ax)) < count:
        raise InputError(f"ax has {len(axes)} axes for {count} panels: give one for each.")
    for panel in axes[:count]:
        panel.spines[["top", "right"]].set_visible(False)
    return axes


def plain_ticks(axis: Any) -> None:
    """Numbers that can be read, however little of a decade the axis spans."""
    low, high = axis.get_view_interval()
    steps = (1,) if high > 300 * low else (1, 2, 5) if high > 6 * low else (1, 1.5, 2, 3, 5, 7)
    axis.set_major_locator(LogLocator(subs=steps, numticks=7))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")
