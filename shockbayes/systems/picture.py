"""A system as a reliability block diagram: plain shapes, which Matplotlib or SVG can draw.

Lengths are in points, and y runs downwards.
"""

from collections import deque
from dataclasses import dataclass, field
from functools import reduce
from html import escape
from operator import or_
from textwrap import shorten
from typing import NamedTuple

from shockbayes.systems.wiring import Wiring

FONT, SMALL_FONT, RADIUS = 9.0, 7.0, 5.5
INK, BLOCK, SUMMARY = "#222222", "#deebf7", "#f0f0f0"

_COLOURS = ("#d55e00", "#0072b2", "#007a5a", "#aa4499", "#997700", "#332288", "#882255", "#555555")
_LETTER = 0.65 * FONT  # monospaced, with room for rounding to pixels
_HEIGHT, _GAP, _PITCH = 20.0, 12.0, 2 * RADIUS + 1
_PAGE = 720, 460
_MOST_BLOCKS, _DEEPEST, _LONGEST_NAME, _LONGEST_LINE = 60, 50, 28, 90


class Text(NamedTuple):
    """Words, centred in height, and in width too unless they are `left` aligned."""

    x: float
    y: float
    text: str
    size: float = FONT
    colour: str = INK
    left: bool = False


@dataclass
class Picture:
    """Shapes in the order of drawing."""

    width: float = 0
    height: float = 0
    lines: list[tuple[float, float, float, float]] = field(default_factory=list)
    boxes: list[tuple[float, float, float, float, str]] = field(default_factory=list)
    """Left, top, width, height and fill."""
    dots: list[tuple[float, float, str]] = field(default_factory=list)
    texts: list[Text] = field(default_factory=list)

    def svg(self) -> str:
        """The picture on white, so that it reads in a dark notebook too."""
        size = f"{self.width:.0f}", f"{self.height:.0f}"
        path = "".join(f"M{a:.1f} {b:.1f}L{c:.1f} {d:.1f}" for a, b, c, d in self.lines)
        parts = [
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{size[0]}pt" height="{size[1]}pt" '
            f'viewBox="0 0 {size[0]} {size[1]}" font-family="monospace">',
            '<rect width="100%" height="100%" fill="white"/>',
            f'<path d="{path}" stroke="{INK}" stroke-width="0.8" stroke-linecap="square"/>',
        ]
        parts += [
            f'<rect x="{x:.1f}" y="{y:.1f}" width="{width:.1f}" height="{height:.1f}" '
            f'fill="{fill}" stroke="{INK}" stroke-width="0.8"/>'
            for x, y, width, height, fill in self.boxes
        ]
        parts += [
            f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{RADIUS}" fill="{fill}"/>'
            for x, y, fill in self.dots
        ]
        parts += [
            f'<text x="{t.x:.1f}" y="{t.y + 0.35 * t.size:.1f}" font-size="{t.size:g}" '
            f'fill="{t.colour}" text-anchor="{"start" if t.left else "middle"}">'
            f"{escape(t.text)}</text>"
            for t in self.texts
        ]
        return "\n".join([*parts, "</svg>"])


def picture(system: Wiring, max_blocks: int | None = None) -> Picture:
    """The system in at most `max_blocks` blocks, or else in as many as fit a page."""
    layout = _Layout(system)
    for blocks in [max_blocks] if max_blocks else range(_MOST_BLOCKS, 1, -1):
        root = layout.unfold(blocks)
        if root.width <= _PAGE[0] and root.height <= _PAGE[1]:
            break
    return layout.draw(root)


@dataclass
class _Block:
    """A box, or with `parts` an arrangement of which `k` must work."""

    label: str
    marks: int
    fill: str = BLOCK
    k: int = 0
    of: int = 0
    parts: list["_Block"] = field(default_factory=list)
    width: float = 0
    height: float = 0

    @property
    def vote(self) -> str:
        return f"{self.k}/{self.of}" if 1 < self.k < self.of else ""

    def measure(self) -> None:
        for part in self.parts:
            part.measure()
        widths, heights = [p.width for p in self.parts], [p.height for p in self.parts]
        if not self.parts:
            self.width = max(_width(self.label), _PITCH * self.marks.bit_count()) + _GAP
            self.height = _HEIGHT
        elif self.k == self.of:
            self.width, self.height = sum(widths) + _GAP * (len(widths) - 1), max(heights)
        else:
            self.width = max(widths) + 2 * _GAP + (_width(self.vote) + _GAP if self.vote else 0)
            self.height = sum(heights) + _GAP * (len(heights) - 1)


class _Layout:
    """Unfolds the gates from the top. Common shocks that share a rate share a numbered mark."""

    def __init__(self, system: Wiring) -> None:
        self.gates, self.picture = system.gates.rows, Picture()
        by_rate: dict[str, list[str]] = {}
        for shock in system.common:
            by_rate.setdefault(system.rate_of[shock], []).append(shock)
        self.unmarked = sum(map(len, list(by_rate.values())[len(_COLOURS) :]))
        self.legend = []
        self.marks: dict[str | int, int] = dict.fromkeys(system.components, 0)
        for i, (rate, shocks) in enumerate(list(by_rate.items())[: len(_COLOURS)]):
            victims = [system.common[shock] for shock in shocks]
            lists = " | ".join(", ".join(map(_cut, hit)) for hit in victims)
            self.legend.append(f"{_cut(shocks[0] if len(shocks) == 1 else rate)}: {lists}")
            for name in set().union(*victims):
                self.marks[name] |= 1 << i
        self.sizes: dict[int, int] = {}
        for gate, (_, parts) in enumerate(self.gates):
            self.marks[gate] = self.marks_of(parts)

    def marks_of(self, parts: tuple[str | int, ...]) -> int:
        """The marks within these parts, as a bit mask."""
        return reduce(or_, (self.marks[part] for part in parts))

    def size(self, gate: int) -> int:
        """How many components are under a gate."""
        if gate not in self.sizes:
            inside: set[str | int] = {gate}
            for lower in range(gate, -1, -1):
                if lower in inside:
                    inside.update(self.gates[lower][1])
            self.sizes[gate] = sum(isinstance(part, str) for part in inside)
        return self.sizes[gate]

    def unfold(self, blocks: int) -> _Block:
        """The top gate, cut short if it must be, and then breadth first every gate that fits."""
        waiting: deque[tuple[_Block, int, int]] = deque()

        def folded(part: str | int, depth: int) -> _Block:
            while isinstance(part, int) and len(self.gates[part][1]) == 1:
                part = self.gates[part][1][0]
            if isinstance(part, str):
                return _Block(_cut(part), self.marks[part])
            k, parts = self.gates[part]
            kind = "series" if k == len(parts) else "parallel" if k == 1 else f"{k}/{len(parts)}"
            label = f"{kind}: {self.size(part):,} components"
            block = _Block(label, self.marks[part], SUMMARY, k, len(parts))
            waiting.append((block, part, depth))
            return block

        root, room = folded(len(self.gates) - 1, 0), blocks - 1
        while waiting:
            block, gate, depth = waiting.popleft()
            parts = self.gates[gate][1]
            if len(parts) - 1 <= room and depth < _DEEPEST:
                block.parts, room = [folded(p, depth + 1) for p in parts], room - len(parts) + 1
            elif block is root:
                rest = _Block(f"{len(parts) - room:,} more", self.marks_of(parts[room:]), SUMMARY)
                block.parts, room = [*(folded(p, 1) for p in parts[:room]), rest], 0
        root.measure()
        return root

    def draw(self, root: _Block) -> Picture:
        """The blocks between two terminals, above the key to the marks."""
        middle, right = _GAP + root.height / 2, 2 * _GAP + root.width
        self.picture.lines += [
            (_GAP, middle, 2 * _GAP, middle),
            (right, middle, right + _GAP, middle),
        ]
        self.place(root, 2 * _GAP, middle)
        key = [shorten(line, _LONGEST_LINE, placeholder=" …") for line in self.legend]
        if self.unmarked:
            key.append(f"common shocks not shown: {self.unmarked:,}")
        y = root.height + 1.5 * _GAP
        for i, line in enumerate(key):
            y += _PITCH + 2
            if i < len(self.legend):
                self.mark(i, _GAP + RADIUS, y)
            self.picture.texts.append(Text(_GAP + _PITCH + 4, y, line, left=True))
        self.picture.width = max([right, *(_width(line) + _PITCH for line in key)]) + 2 * _GAP
        self.picture.height = y + (_GAP if key else _GAP / 2)
        return self.picture

    def place(self, block: _Block, x: float, y: float) -> None:
        """Draw a block whose wire enters at ``(x, y)``."""
        lines = self.picture.lines
        if not block.parts:
            self.box(block.label, x, y, block.width, _HEIGHT, block.fill)
            marks = [i for i in range(len(_COLOURS)) if block.marks >> i & 1]
            for place, i in enumerate(marks):
                self.mark(i, x + 2 + _PITCH * (place + 0.5), y - _HEIGHT / 2 - 1)
        elif block.k == block.of:
            for part in block.parts:
                self.place(part, x, y)
                x += part.width + _GAP
                if part is not block.parts[-1]:
                    lines.append((x - _GAP, y, x, y))
        else:
            right = x + max(part.width for part in block.parts) + 2 * _GAP
            top, wires = y - block.height / 2, []
            for part in block.parts:
                wires.append(wire := top + part.height / 2)
                lines += [(x, wire, x + _GAP, wire), (x + _GAP + part.width, wire, right, wire)]
                self.place(part, x + _GAP, wire)
                top += part.height + _GAP
            lines += [(side, wires[0], side, wires[-1]) for side in (x, right)]
            if block.vote:
                lines.append((right, y, right + 6, y))
                self.box(block.vote, right + 6, y, x + block.width - right - 6, 14, "white")

    def box(self, label: str, x: float, y: float, width: float, height: float, fill: str) -> None:
        self.picture.boxes.append((x, y - height / 2, width, height, fill))
        self.picture.texts.append(Text(x + width / 2, y, label))

    def mark(self, i: int, x: float, y: float) -> None:
        self.picture.dots.append((x, y, _COLOURS[i]))
        self.picture.texts.append(Text(x, y, str(i + 1), SMALL_FONT, "white"))


def _width(text: str) -> float:
    return _LETTER * len(text)


def _cut(text: str) -> str:
    """Printable text with its middle left out, since like names differ at their ends."""
    if len(text) > _LONGEST_NAME:
        text = f"{text[: _LONGEST_NAME // 2]}…{text[1 - _LONGEST_NAME // 2 :]}"
    return "".join(letter if letter.isprintable() else " " for letter in text)
