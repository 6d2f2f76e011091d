"""The system with its shocks."""

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Circle, Rectangle

from shockbayes.errors import whole_number
from shockbayes.plots.style import literal
from shockbayes.systems.picture import INK, RADIUS, picture
from shockbayes.systems.system import System, wiring

_POINTS = 72  # in an inch


def system(system: System, *, max_blocks: int | None = None, ax: Axes | None = None) -> Axes:
    """Draw the reliability block diagram, with a numbered mark on each common shock's victims.

    The system works while a path leads from left to right, and a box ``k/n`` needs `k` of the
    branches before it. A component that recurs is drawn in each place. Common shocks that share a
    rate share a mark, and the first eight marks are shown. A notebook shows the same picture for
    a `System` that ends a cell.

    Parameters
    ----------
    system : System
    max_blocks : int, optional
        How many blocks to draw; the lower gates are folded into grey ones. By default, as many as
        fit a page.
    ax : Axes, optional

    See Also
    --------
    System

    Examples
    --------
    >>> import shockbayes as sb
    >>> ax = system(sb.System(sb.k_of_n(2, "A", "B", "C"), {"flood": ["A", "B"]}))
    >>> "2/3" in [text.get_text() for text in ax.texts]
    True
    """
    blocks = None if max_blocks is None else whole_number(max_blocks, "max_blocks", 2)
    shapes = picture(wiring(system), blocks)
    if ax is None:
        ax = plt.figure(figsize=(shapes.width / _POINTS, shapes.height / _POINTS)).add_axes(
            (0, 0, 1, 1)
        )
    ax.set(xlim=(0, shapes.width), ylim=(shapes.height, 0), aspect="equal")
    ax.set_axis_off()
    ax.apply_aspect()
    scale = ax.bbox.width / ax.figure.dpi * _POINTS / shapes.width
    wires = [[(a, b), (c, d)] for a, b, c, d in shapes.lines]
    ax.add_collection(LineCollection(wires, colors=INK, linewidths=0.8 * scale, zorder=0))
    for x, y, width, height, fill in shapes.boxes:
        ax.add_patch(Rectangle((x, y), width, height, fc=fill, ec=INK, lw=0.8 * scale))
    for x, y, fill in shapes.dots:
        ax.add_patch(Circle((x, y), RADIUS, fc=fill, lw=0))
    for text in shapes.texts:
        ax.text(
            text.x,
            text.y + 0.35 * text.size,
            literal(text.text),
            color=text.colour,
            family="monospace",
            size=text.size * scale,
            ha="left" if text.left else "center",
        )
    return ax
