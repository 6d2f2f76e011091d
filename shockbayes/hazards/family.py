"""What a family of distributions has to say about itself. It imports no NumPy, for the command.

Here the last axis of an array is that of the rates. If any family is `limited`, a `shape` has twice
as many columns: the shapes, and then each rate's odds against threatening a unit, which are 0 if
it is not limited. So whatever only hands on ``(families, log_rate, shape)`` need not know of them.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from shockbayes.hazards import limited
from shockbayes.hazards.logs import at_least

GAUSS = 0.5 - 12**-0.5
"""The first node of the two-point Gauss rule on the unit interval."""


@dataclass(frozen=True, repr=False)
class Family(ABC):
    """The time to a shock, in terms of the standardised log time ``z = shape * log(rate * t)``.

    Its cumulative hazard H gives the rest: ``S = exp(-H)``, ``F = 1 - S`` and ``f = H' * S``.
    Each method serves NumPy and PyTensor alike, by taking its functions from the module `xp`.
    """

    name: ClassVar[str]
    has_shape: ClassVar[bool] = True
    is_power: ClassVar[bool] = False
    """Whether ``log H = z``, which the kernels compute by themselves."""
    limited: bool = False
    """Whether it threatens only some units. The methods speak of those."""

    @abstractmethod
    def log_cumulative_hazard(self, z: Any, xp: Any) -> Any:
        """``log H``."""

    @abstractmethod
    def slope(self, z: Any, xp: Any) -> Any:
        """The derivative of ``log H`` in z."""

    @abstractmethod
    def standardised_log_time(self, log_cumulative_hazard: Any, xp: Any) -> Any:
        """The inverse of `log_cumulative_hazard`, and so the quantile function."""

    def log_cumulative_hazard_and_slope(self, z: Any, xp: Any) -> tuple[Any, Any]:
        """Both, for a family that can share the work."""
        return self.log_cumulative_hazard(z, xp), self.slope(z, xp)

    def conventional_parameters(self, rate: Any, shape: Any, xp: Any) -> dict[str, Any]:
        """The parameters that engineers quote, and perhaps the ``MTTF``. For NumPy."""
        return {"scale": 1 / rate, "shape": shape}

    @property
    def variable(self) -> str:
        """What a model and its fit call the shapes."""
        return f"{self.name}_shape"

    def __repr__(self) -> str:
        return repr(self.name)


def all_powers(families: Sequence[Family]) -> bool:
    """Whether every cumulative hazard is ``(rate * t) ** shape``."""
    return all(family.is_power and not family.limited for family in families)


def any_limited(families: Sequence[Family]) -> bool:
    """Whether a `shape` has the odds too."""
    return any(family.limited for family in families)


def shape_columns(families: Sequence[Family], at: Sequence[int]) -> list[int]:
    """The columns of a `shape` that make the `shape` of the rates `at`."""
    return [*at, *(len(families) + i for i in at if any_limited([families[i] for i in at]))]


def take(values: Any, at: list[int]) -> Any:
    """These columns of the last axis. A slice, where it will do, compiles faster."""
    first = at[0] if at else 0
    if at != list(range(first, first + len(at))):
        return values[..., at]
    return values[..., first : first + len(at)]


def by_family(families: Sequence[Family], method: str, values: Any, xp: Any) -> Any:
    """Apply each rate's own `method`, which knows of no fraction."""
    return _each(families, lambda family, own: [getattr(family, method)(own, xp)], [values], xp)[0]


def log_cumulative_hazard_at(
    families: Sequence[Family], log_rate: Any, shape: Any, log_time: Any, xp: Any
) -> tuple[Any, Any]:
    """``log H`` at these times, and the log of its derivative in the standardised log time."""

    def both(family: Family, z: Any, odds: Any) -> Sequence[Any]:
        own, slope = family.log_cumulative_hazard_and_slope(z, xp)
        if not family.limited:
            return own, xp.log(slope)
        result, log_slope = limited.log_cumulative_hazard(own, odds, xp)
        return result, xp.log(slope) + log_slope

    shape, odds = _split(families, shape)
    result, log_slope = _each(
        families, both, [_standardised(log_rate, shape, log_time, xp), odds], xp
    )
    return result, log_slope


def log_cumulative_hazard_between(
    families: Sequence[Family],
    log_rate: Any,
    shape: Any,
    log_lower: Any,
    log_ratio: Any,
    xp: Any,
    fraction: Any = None,
) -> Any:
    """``log(H(upper) - H(lower))``, where `log_ratio` is ``log(upper / lower)``: finite, above 0.

    Nothing cancels, however narrow the interval. Limited families bring their odds in `shape`, and
    need no `fraction`; with one, every rate is limited.
    """

    def between(family: Family, z: Any, step: Any, odds: Any) -> Sequence[Any]:
        lower, upper, rise = (
            family.log_cumulative_hazard(z, xp),
            family.log_cumulative_hazard(z + step, xp),
            step,
        )
        if not family.is_power:
            slopes = family.slope(z + GAUSS * step, xp) + family.slope(z + (1 - GAUSS) * step, xp)
            rise = xp.where(upper - lower < 0.005, step * slopes / 2, upper - lower)
        own = upper + xp.log(-xp.expm1(-rise))
        if family.limited or fraction is not None:
            return [limited.log_between(lower, upper, own, odds, xp)]
        return [own]

    shape, odds = _split(families, shape)
    z = _standardised(log_rate, shape, log_lower, xp)
    odds = odds if fraction is None else limited.to_odds(fraction) * xp.ones_like(z)
    return _each(families, between, [z, shape * log_ratio, odds], xp)[0]


def _split(families: Sequence[Family], shape: Any) -> tuple[Any, Any]:
    if not any_limited(families):
        return shape, None
    return shape[..., : len(families)], shape[..., len(families) :]


def _standardised(log_rate: Any, shape: Any, log_time: Any, xp: Any) -> Any:
    """Finite even at a rate of zero."""
    return shape * at_least(log_rate + log_time, -1e6, xp)


def _each(
    families: Sequence[Family], function: Callable[..., Sequence[Any]], arrays: list[Any], xp: Any
) -> Sequence[Any]:
    """Give `function` each family with its own columns of `arrays`, and join what it returns."""
    columns: dict[Family, list[int]] = {}
    for i, family in enumerate(families):
        columns.setdefault(family, []).append(i)
    if len(columns) == 1:
        return function(families[0], *arrays)
    parts = [
        function(family, *(array if array is None else take(array, at) for array in arrays))
        for family, at in columns.items()
    ]
    joined = [i for at in columns.values() for i in at]
    back = sorted(range(len(joined)), key=joined.__getitem__)
    return [take(xp.concatenate(each, axis=-1), back) for each in zip(*parts, strict=True)]
