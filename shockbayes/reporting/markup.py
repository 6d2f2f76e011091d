"""HTML in which every plain string stays text."""

import re
from collections.abc import Iterable, Sequence
from html import escape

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
