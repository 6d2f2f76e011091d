"""HTML in which every plain string stays text."""

import io
import re
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from typing import Any

import matplotlib as mpl
import numpy as np

SHOWN, MOST_ROWS = 8, 500


class Html(str):
    """Markup, which is not escaped again."""


def tag(name: str, *children: object, **attributes: str) -> Html:
    """An element. The attribute ``css`` is its class, and children that are None are left out."""
    spelt = "".join(
        f' {"class" if key == "css" else key}="{escape(value)}"'
        for key, value in attributes.items()
    )
    return Html(f"<{name}{spelt}>{joined(children)}</{name}>")


def joined(children: Iterable[object]) -> Html:
    """These in turn."""
    each = (c if isinstance(c, Html) else escape(str(c)) for c in children if c is not None)
    return Html(re.sub(r"[\0-\b\v\f\x0e-\x1f\u202a-\u202e\u2066-\u2069]", "\ufffd", "".join(each)))


def table(
    heads: Sequence[object], rows: Sequence[Sequence[object]], css: str, total: int = 0
) -> Html:
    """The first rows, and more that unfold. `total` is their number, if these are not all."""

    def part(some: Sequence[Sequence[object]]) -> Html:
        head = tag("thead", tag("tr", *(tag("th", head, scope="col") for head in heads)))
        body = (tag("tr", *(tag("td", cell) for cell in row)) for row in some)
        return tag("div", tag("table", head, tag("tbody", *body), css=css), css="wide")

    if (total := max(total, len(rows))) <= 2 * SHOWN:
        return part(rows)
    rest = [part(rows[SHOWN:MOST_ROWS])]
    if total > MOST_ROWS:
        rest.append(tag("p", f"The last {total - MOST_ROWS:,} are left out.", css="note"))
    more = tag("details", tag("summary", f"{total - SHOWN:,} more rows"), *rest)
    return joined([part(rows[:SHOWN]), more])


def drawing(svg: str, label: str) -> Html:
    """An SVG file as an element."""
    opening, _, body = svg[svg.index("<svg") :].partition(">")
    box = re.findall(r'viewBox="([^"]+)"', opening)[0]
    body = re.sub(r"<metadata>.*?</metadata>|<style.*?</style>|</svg>", "", body, flags=re.S)
    style = f"--width:{box.split()[2]}pt"
    labels = {"role": "img", "aria-label": label}
    return tag(
        "svg", Html(re.sub(r'<g id="[^"]*"', "<g", body)), viewBox=box, style=style, **labels
    )


def panels(axes: Any, label: str) -> Iterator[Html]:
    """Each of a figure's axes as a drawing of its own, so that they can stack on a phone."""
    figure = np.ravel(axes)[0].figure
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    for i, own in enumerate(np.ravel(axes)):
        for other in figure.axes:
            other.set_visible(other is own or other.bbox.bounds == own.bbox.bounds)
        with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": f"{label}{i}"}):
            figure.savefig(svg := io.StringIO(), format="svg", bbox_inches="tight")
        yield drawing(svg.getvalue(), f"{label} {own.get_title()}".strip())
