"""Ball arithmetic: repeat a sum in more digits until its error bound is below a double's.

python-flint has one precision for the whole process. Do all arithmetic on balls within `precision`
or `refine`, which let in one thread at a time.
"""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from fractions import Fraction
from typing import Any

import numpy as np
from flint import arb, ctx, fmpq
from numpy.typing import NDArray

DOUBLE_BITS = 64
"""At this precision a large mixture works in doubles, and widens the ball to match."""

_MOST_BITS = 2**20
_GOOD_BITS = 60
_NEGLIGIBLE = arb(2) ** -1100  # rounds to a double's zero


_lock = threading.RLock()
if hasattr(os, "register_at_fork"):  # so that no child starts with it held by a thread it lacks
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """Work in this many bits."""
    with _lock, ctx.workprec(bits):
        yield


def working_bits() -> int:
    """The precision of the enclosing `precision`."""
    return ctx.prec


def ball(value: Fraction) -> Any:
    """A fraction at the working precision."""
    return arb(fmpq(value.numerator, value.denominator))


def as_fraction(value: Any) -> Fraction:
    """A ball's midpoint, in a form that pickles."""
    mantissa, exponent = value.mid().man_exp()
    return int(mantissa) * Fraction(2) ** int(exponent)


def objects(values: Iterable[Any]) -> NDArray:
    """A flat array of Python objects, for balls and big integers."""
    return np.fromiter(values, dtype=object)


def settled(value: Any, bits: float = _GOOD_BITS) -> bool:
    """Whether a ball is good to this many bits; by default, whether it pins down a double."""
    return bool(value.rel_accuracy_bits() >= bits or value.abs_upper() < _NEGLIGIBLE)


def refine(
    compute: Callable[[], Any],
    good: Callable[[Any], bool] = settled,
    *,
    bits: int = 2 * DOUBLE_BITS,
    most_bits: int = _MOST_BITS,
) -> Any:
    """The first good result of `compute`, as the working precision doubles."""
    while bits <= most_bits:
        with precision(bits):
            if good(result := compute()):
                return result
        bits *= 2
    raise ArithmeticError(f"mixture weights still cancel at {most_bits:,} bits: use fit().")
