"""Numbers as a reader would say them."""

import math
import re


def number(value: float, digits: int = 3) -> str:
    """So many significant digits, and an exponent only where it saves counting zeros."""
    if not math.isfinite(value):
        return "-" if math.isnan(value) else "-" * (value < 0) + "infinite"
    if not value or 1e-3 <= abs(value) < 1e7:
        return f"{float(f'{value:.{digits}g}'):,.15g}"
    return re.sub(r"\.?0*e\+?(-?)0*", r"e\1", f"{value:.{digits - 1}e}")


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


def sentence(text: str) -> str:
    """With a capital."""
    return text[:1].upper() + text[1:]
