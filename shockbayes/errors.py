"""The two errors a user can meet, and the wording they share."""

from collections.abc import Collection, Iterable, Sequence
from difflib import get_close_matches
from itertools import islice
from numbers import Integral

__all__ = ["InputError", "TooLargeError"]

_SHOWN = 8


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the cure.

    See Also
    --------
    TooLargeError

    Examples
    --------
    >>> import shockbayes as sb
    >>> try:
    ...     sb.k_of_n(3, "A", "B")
    ... except sb.InputError as error:
    ...     print(error)
    k is 3, but there are only 2 parts: 'A', 'B'.
    """


class TooLargeError(RuntimeError):
    """Work past a stated limit. The message names the argument that raises the limit.

    See Also
    --------
    InputError

    Examples
    --------
    >>> import shockbayes as sb
    >>> try:
    ...     sb.System(sb.k_of_n(2, "A", "B", "C")).minimal_cuts(max_sets=2)
    ... except sb.TooLargeError as error:
    ...     print("max_sets" in str(error))
    True
    """


def listing(names: Collection[object]) -> str:
    """Quote the first few names."""
    shown = ", ".join(map(repr, islice(names, _SHOWN)))
    return shown if len(names) <= _SHOWN else f"{shown} and {len(names) - _SHOWN:,} more"


def in_prose(names: Collection[object]) -> str:
    """Quote the first few names as a sentence would, with "and" before the last."""
    if not 1 < len(names) <= _SHOWN:
        return listing(names)
    *others, last = names
    return f"{listing(others)} and {last!r}"


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """Say that `name` is none of `known`, and suggest the nearest."""
    choices = list(known)
    folded = {choice.casefold(): choice for choice in choices}
    nearest = get_close_matches(str(name).casefold(), folded, n=1)
    cure = f"did you mean {folded[nearest[0]]!r}?" if nearest else f"use {listing(choices)}."
    return f"unknown {kind} {name!r}: {cure}"


def unknown_names(kind: str, given: Iterable[str], known: Collection[str]) -> list[str]:
    """A fault for each name that is not known. Only those that will be shown get a suggestion."""
    names = set(known)
    strays = [name for name in given if name not in names]
    return [unknown(kind, name, known if i < _SHOWN else ()) for i, name in enumerate(strays)]


def raise_faults(faults: Sequence[str], source: str | None = None) -> None:
    """Raise one `InputError` for the first several faults, if there are any."""
    if not faults:
        return
    prefix = f"{source}: " if source else ""
    if len(faults) == 1:
        raise InputError(prefix + faults[0])
    lines = [f"{prefix}{len(faults):,} faults", *faults[:_SHOWN]]
    if len(faults) > _SHOWN:
        lines.append(f"... and {len(faults) - _SHOWN:,} more")
    raise InputError("\n  ".join(lines))


def check_names(given: Collection[str], needed: Collection[str], kind: str, what: str) -> None:
    """Require that `what` has an entry for each needed name and for no other."""
    given_set = set(given)
    faults = unknown_names(kind, given, needed)
    if missing := [name for name in needed if name not in given_set]:
        faults.append(f"nothing is given for {listing(missing)}: add an entry for every {kind}.")
    raise_faults(faults, what)


def whole_number(value: object, what: str, least: int) -> int:
    """Require an integer of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{what} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def check_prob(prob: float) -> None:
    """Require an interval's probability to lie between 0 and 1."""
    if not 0 < prob < 1:
        raise InputError(f"prob must be between 0 and 1, such as 0.95, not {prob!r}.")


def check_level(level: float) -> float:
    """Require the chance of a false alarm to be a probability."""
    if not 0 < level < 1:
        raise InputError(f"level must be between 0 and 1, such as 0.001, not {level!r}.")
    return level
