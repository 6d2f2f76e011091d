"""Ball arithmetic: repeat a sum in more digits until its error bound is below a double's."""

from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import Any

import numpy as np
from flint import arb, ctx, fmpq
from numpy.typing import NDArray

_FIRST_BITS = 128
_MOST_BITS = 2**20
_GOOD_BITS = 60
_NEGLIGIBLE = arb(2) ** -1100  # rounds to a double's zero


def ball(value: Fraction) -> Any:
    """A fraction at the working precision."""
    return arb(fmpq(value.numerator, value.denominator))


def objects(values: Iterable[Any]) -> NDArray:
    """A flat array of Python objects, for balls and big integers."""
    return np.fromiter(values, dtype=object)


def settled(value: Any) -> bool:
    """Whether a ball pins down a double."""
    return bool(value.rel_accuracy_bits() >= _GOOD_BITS or value.abs_upper() < _NEGLIGIBLE)


def refine(compute: Callable[[], Any], good: Callable[[Any], bool] = settled) -> Any:
    """The first good result of `compute`, as the working precision doubles."""
    bits = _FIRST_BITS
    while bits <= _MOST_BITS:
        with ctx.workprec(bits):
            if good(result := compute()):
                return result
        bits *= 2
    raise ArithmeticError(f"mixture weights still cancel at {_MOST_BITS:,} bits: use fit().")
