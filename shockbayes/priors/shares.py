"""A prior on the total rate, and on how the shocks share it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from shockbayes.errors import InputError, unknown
from shockbayes.parameters import positive
from shockbayes.priors.gamma import GammaPrior
from shockbayes.priors.lognormal import LogNormalPrior


@dataclass(frozen=True)
class SharesPrior:
    """A prior on the total rate of some shocks, and a Dirichlet prior on each rate's share of it.

    It is worth as many failures as `total` is, however many rates there are. A rate that m shocks
    share counts m times in the total. It may cover all rates, or stand in a mapping under the name
    of a common-cause group, whose alpha factors the shares then are.

    Parameters
    ----------
    total : GammaPrior or LogNormalPrior
    weights : mapping or list
        Positive numbers by rate name. For a group they may be listed, by multiplicity from 1.
    at : float, optional
        Puts the prior on each shock's mean rate up to this age, which is its cumulative hazard
        then over `at`, and not on one over its scale. For exponential shocks the two are the same.

    See Also
    --------
    GammaPrior, System.with_common_cause

    Examples
    --------
    >>> import shockbayes as sb
    >>> pumps = sb.System(sb.k_of_n(2, "A", "B", "C")).with_common_cause("pump", list("ABC"))
    >>> prior = {"pump": SharesPrior(sb.GammaPrior(0.5, 2000), [9.5, 0.3, 0.2])}
    >>> records = pumps.simulate_autopsy(sb.Hazards([1e-4, 1e-6, 1e-6]), 5, rng=1)
    >>> model = sb.models.autopsy(pumps, records, prior)
    """

    total: GammaPrior | LogNormalPrior
    weights: Mapping[str, float] | Sequence[float]
    _: KW_ONLY
    at: float | None = None
    _shocks: Mapping[str, float] | None = field(default=None, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        if not isinstance(self.total, GammaPrior | LogNormalPrior):
            raise InputError(
                f"a shares prior's total must be a GammaPrior or a LogNormalPrior, not "
                f"{self.total!r}."
            )
        given: Any = self.weights
        if hasattr(given, "keys"):
            weights: Any = {
                n: positive(given[n], f"weight of {n!r}", "shares") for n in dict(given)
            }
        elif isinstance(given, Iterable) and not isinstance(given, str):
            weights = [positive(weight, "weight", "shares") for weight in given]
        else:
            weights = None
        if not weights:
            raise InputError(
                f"weights must be a mapping by rate name, or for a group a list, not {given!r}."
            )
        object.__setattr__(self, "weights", weights)
        if self.at is not None:
            object.__setattr__(self, "at", positive(self.at, "at", "shares"))

    def __hash__(self) -> int:
        return hash((self.total, self.at, len(self.weights)))

    def __repr__(self) -> str:
        if isinstance(self.weights, Mapping):
            weights = "{" + ", ".join(f"{n!r}: {w:.6g}" for n, w in self.weights.items()) + "}"
        else:
            weights = "[" + ", ".join(f"{w:.6g}" for w in self.weights) + "]"
        at = "" if self.at is None else f", at={self.at:.6g}"
        return f"SharesPrior(total={self.total!r}, weights={weights}{at})"

    def __getitem__(self, name: str) -> "Share":
        """One rate's part in a prior from `read_fit`, which knows how many shocks share it."""
        if self._shocks is None or not isinstance(self.weights, Mapping):
            raise TypeError("only a prior from read_fit knows its rates: see .weights and .total.")
        if name not in self.weights:
            raise KeyError(unknown("rate", name, self.weights))
        total, weight, whole = self.total, self.weights[name], sum(self.weights.values())
        if isinstance(total, GammaPrior):
            square = 1 + 1 / total.shape
        else:
            square = (total.mean / total.median) ** 2
        shape = 1 / (square * (1 + 1 / weight) / (1 + 1 / whole) - 1)
        return Share(shape, shape * self._shocks[name] * whole / weight / total.mean, self)

    __iter__ = None


@dataclass(frozen=True, repr=False)
class Share(GammaPrior):
    """One rate under the prior `joint`, as the gamma with its mean and variance.

    In a mapping given as a prior, it stands for `joint` itself.
    """

    joint: SharesPrior

    def __repr__(self) -> str:
        return f"<a share of {self.joint.total!r}, with mean {self.mean:.6g}>"


def with_shocks(prior: SharesPrior, shocks: Mapping[str, float]) -> SharesPrior:
    """A copy that knows how many shocks share each rate."""
    copy = SharesPrior(prior.total, prior.weights, at=prior.at)
    object.__setattr__(copy, "_shocks", dict(shocks))
    return copy
