"""Numbers as a reader would say them."""

import math
import re
from collections.abc import Mapping
from typing import Any

from shockbayes.errors import sentence as sentence


def number(value: float, digits: int = 3) -> str:
    """So many significant digits, and an exponent only where it saves counting zeros."""
    if not math.isfinite(value):
        return "-" if math.isnan(value) else "-" * (value < 0) + "infinite"
    if not value or 1e-3 <= abs(value) < 1e7:
        return f"{float(f'{value:.{digits}g}'):,.15g}"
    return re.sub(r"\.?0*e\+?(-?)0*", r"e\1", f"{value:.{digits - 1}e}")


def estimate(value: float, digits: int = 3) -> str:
    """As `number`, with more digits for a chance that would otherwise read as certain."""
    nines = -math.log10(1 - value) if 0.9 < value < 1 else 0
    return number(value, max(digits, math.floor(nines) + 2))


def percents(chance: float, *others: float) -> list[str]:
    """To two digits of the first or of its complement, and more where one would read as certain."""

    def spelt(value: float) -> str:
        if (least := min(value, 1 - value)) < 1e-7:
            return f"{'nearly ' * bool(least > 0)}{round(value):.0%}"
        own = min(max(min(chance, 1 - chance), 1e-7), 10 * least)
        return f"{value:.{max(0, math.ceil(-math.log10(own)) - 1)}%}"

    return [spelt(value) for value in (chance, *others)]


def when(time: float, unit: str | None) -> str:
    """A time that can follow "at" or "by"."""
    return f"{number(time, 10)} {unit}" if unit else f"time {number(time, 10)}"


def counted(count: float, noun: str) -> str:
    """Such as "1 record" or "1,200 records"."""
    return f"{count:,.15g} {noun}{'s' * bool(count != 1)}"


def with_unit(words: str, unit: str | None) -> str:
    """Such as "median life (hours)"."""
    return f"{words} ({unit})" if unit else words


def per(unit: str | None) -> str:
    """The unit of a rate, such as "per hour" or "per km"."""
    if not unit:
        return "per unit of time"
    return f"per {unit.removesuffix('s') if unit.isalpha() and len(unit) > 2 else unit}"


def interval_name(prob: float) -> str:
    """Such as "95% interval"."""
    return f"{100 * prob:g}% interval"


def conditions(at: Mapping[str, Any]) -> str:
    """Such as "volts = 12 and a new plant"."""
    each = [
        f"a new {name}" if x is None else f"{name} = {x if isinstance(x, str) else number(x, 10)}"
        for name, x in at.items()
    ]
    return " and ".join(each)


def where(at: Mapping[str, Any] | None) -> str:
    """The conditions, to follow a noun; or nothing."""
    return f" for {conditions(at)}" if at else ""
