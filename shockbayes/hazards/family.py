"""What a family of distributions has to say about itself. It imports nothing, for the command."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any


class Family(ABC):
    """The time to a shock, as a function of the *score* ``z = shape * log(rate * t)``.

    Its cumulative hazard H gives the rest: ``S = exp(-H)``, ``F = 1 - S`` and ``f = H' * S``.
    Each method serves NumPy and PyTensor alike, by taking its functions from the module `xp`.
    """

    name: str
    has_shape = True
    is_power = False
    """Whether ``log H = z``, which the kernels compute by themselves."""

    @abstractmethod
    def log_hazard(self, z: Any, xp: Any) -> Any:
        """``log H``."""

    @abstractmethod
    def slope(self, z: Any, xp: Any) -> Any:
        """The derivative of ``log H`` in z."""

    @abstractmethod
    def score(self, log_hazard: Any, xp: Any) -> Any:
        """The inverse of `log_hazard`, and so the quantile function."""

    @property
    def variable(self) -> str:
        """What a model and its fit call the shapes."""
        return f"{self.name}_shape"

    def __repr__(self) -> str:
        return repr(self.name)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Family) and self.name == other.name

    def __hash__(self) -> int:
        return hash(self.name)


def by_family(families: Sequence[Family], method: str, values: Any, xp: Any) -> Any:
    """Apply each rate's own `method` along the last axis of `values`."""
    first, *others = dict.fromkeys(families)
    result = getattr(first, method)(values, xp)
    for family in others:
        own = [each == family for each in families]
        result = xp.where(own, getattr(family, method)(values, xp), result)
    return result


def all_powers(families: Sequence[Family]) -> bool:
    """Whether every cumulative hazard is ``(rate * t) ** shape``."""
    return all(family.is_power for family in families)


def matching_weibull(
    families: Sequence[Family], log_rate: Any, shape: Any, log_time: Any, xp: Any
) -> tuple[Any, Any]:
    """The log rates and shapes of Weibulls with the same S, F and f at these times.

    A likelihood of those three is then the Weibull's, so no kernel need know another family.
    """
    z = shape * xp.maximum(log_rate + log_time, -1e6)
    power = shape * xp.maximum(by_family(families, "slope", z, xp), 1e-150)
    return by_family(families, "log_hazard", z, xp) / power - log_time, power
