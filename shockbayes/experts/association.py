"""Whether the component reliabilities are MTP2: multivariate totally positive of order two."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import singledispatch
from itertools import combinations
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from shockbayes import parameters
from shockbayes.errors import InputError, TooLargeError

_LATTICE_SIDES = {2: 24, 3: 8, 4: 5, 5: 4}
_SLICE_SIDE, _MOST_SLICES = 6, 45
_NOISE = 1e-6  # well above the error of four log densities


@dataclass(frozen=True)
class Reliabilities:
    """What a posterior knows of the joint distribution of its components' reliabilities."""

    components: tuple[str, ...]
    certified: bool
    reason: str
    """The proof, or else why the known proofs do not apply."""
    log_density: Callable[[NDArray], NDArray] | None = None
    """Of points as ``(point, component)``, if it can be computed."""
    spread: Callable[[NDArray], NDArray] = np.asarray
    """Turns levels from 0 to 1, as ``(point, component)``, into rising values worth a look."""
    mission_time: float | None = None


@singledispatch
def reliabilities(posterior: Any, mission_time: float | None) -> Reliabilities:
    """What a posterior knows of them. Each result of `exact.experts` registers its own."""
    if getattr(posterior, "method", None) == "importance sampling":
        return Reliabilities(
            (), False, "importance sampling gives no density precise enough to test."
        )
    raise InputError(
        f"mtp2 needs the result of a function in exact.experts, not {type(posterior).__name__}."
    )


@dataclass(frozen=True, eq=False, repr=False)
class MTP2Check:
    """The outcome of `mtp2`.

    Attributes
    ----------
    verdict : {"certified", "refuted", "unknown"}
    reason : str
    points : DataFrame or None
        The reliabilities ``x`` and ``y`` that refute it, or those that were asked about.
    log_ratio : float or None
        ``log f(max(x, y)) + log f(min(x, y)) - log f(x) - log f(y)`` at those points.
    """

    verdict: Literal["certified", "refuted", "unknown"]
    reason: str
    points: pd.DataFrame | None = None
    log_ratio: float | None = None

    def __repr__(self) -> str:
        points = "" if self.points is None else f"\n{self.points.to_string()}"
        return f"{self.verdict}: {self.reason}{points}"


def mtp2(
    posterior: Any,
    *,
    mission_time: float | None = None,
    points: Sequence[Mapping[str, float] | Sequence[float]] | None = None,
) -> MTP2Check:
    """Decide whether the density f of the component reliabilities is MTP2.

    That is ``f(max(x, y)) f(min(x, y)) >= f(x) f(y)`` for all x and y. It implies that the
    reliabilities are associated, and it still holds after independent tests of the components.
    A sufficient condition is tried first, and then every pair of points on a lattice.

    Parameters
    ----------
    posterior : result of `exact.experts`
    mission_time : float, optional
        When the reliabilities are taken. It moves the points, and never the verdict. By default
        it is the posterior's own, or else the mean life of the weakest component at the mean rates.
    points : pair of mappings by component, optional
        Two points to try in place of the lattice.

    Returns
    -------
    MTP2Check
        With ``verdict``, ``reason``, ``points`` and ``log_ratio``. "unknown" means that there is
        neither a proof nor a counter-example: a lattice can only refute.

    See Also
    --------
    reliability.moment_bounds : Bounds that need associated reliabilities.

    References
    ----------
    J. Gåsemyr and B. Natvig (1992), Expert opinions in Bayesian estimation of system reliability in
    a shock model: the MTP2 connection, sections 2 and 5, and the appendix.

    Examples
    --------
    >>> import shockbayes as sb
    >>> pair = sb.System(sb.parallel("A", "B"), shocks={"flood": ["A", "B"]})
    >>> exposures = pd.DataFrame({"A": 30.0, "B": 25.0, "flood": 40.0}, ["first"])
    >>> mtp2(sb.exact.experts.pooled(pair, exposures, sb.GammaPrior(2, 10))).verdict
    'certified'
    """
    if mission_time is None:
        mission_time = getattr(posterior, "mission_time", None)
    known = reliabilities(posterior, mission_time)
    if points is not None and mission_time is None and hasattr(posterior, "predictive"):
        raise InputError("reliabilities depend on the time: give mission_time= with the points.")
    verdict: Any = "certified" if known.certified else "unknown"
    if known.log_density is None or (known.certified and points is None):
        return MTP2Check(verdict, known.reason)

    if points is not None:
        pair = _as_pair(points, known.components)
        logs = known.log_density(np.vstack([pair, pair.max(axis=0), pair.min(axis=0)]))
        if not np.isfinite(logs[:2]).all() or np.isposinf(logs).any():
            raise InputError("the density is zero or infinite at these points: move them a little.")
        ratio, searched = float(logs[2:].sum() - logs[:2].sum()), "These points do not refute it."
    else:
        try:
            ratio, pair = min(_search(known, known.log_density), key=lambda found: found[0])
        except TooLargeError:
            return MTP2Check(verdict, f"{known.reason} The density is too costly to search.")
        searched = "No pair of points on a lattice refutes it."
    table = pd.DataFrame(pair, ["x", "y"], list(known.components))
    if ratio < -_NOISE:
        when = f" at time {known.mission_time:.6g}," if known.mission_time else ""
        reason = f"at these reliabilities{when} the log ratio is {ratio:.4g}, below zero."
        return MTP2Check("refuted", reason, table, ratio)
    reason = known.reason if known.certified else f"{known.reason} {searched}"
    return MTP2Check(verdict, reason, *((None, None) if points is None else (table, ratio)))


def _as_pair(points: Any, components: Sequence[str]) -> NDArray:
    if isinstance(points, pd.DataFrame):
        points = points.to_dict("records")
    rows = [
        parameters.named(point, components, "component", "points", most=1).values
        if isinstance(point, Mapping | pd.Series)
        else parameters.numbers(point, "points", most=1)
        for point in (points if np.iterable(points) else ())
    ]
    if [row.shape for row in rows] != [(len(components),)] * 2:
        raise InputError("points must be two points, each with a reliability for every component.")
    return np.array(rows)


def _search(known: Reliabilities, log_density: Callable) -> Iterator[tuple[float, NDArray]]:
    """The worst pair on a full lattice; or, for many components, on each of some planes."""
    size = len(known.components)
    if size in _LATTICE_SIDES:
        shapes = [(_LATTICE_SIDES[size],) * size]
    else:
        planes = sorted(combinations(range(size), 2), key=lambda pair: pair[1] - pair[0])
        shapes = [tuple(_SLICE_SIDE if i in p else 1 for i in range(size)) for p in planes]
    # Unlike offsets keep the points off the diagonals, where a density can be infinite.
    offsets = 0.15 + 0.7 * (np.arange(1, size + 1) * (5**0.5 - 1) / 2 % 1)
    for shape in shapes[:_MOST_SLICES]:
        strides = np.cumprod([1, *shape[:0:-1]])[::-1]
        index = np.arange(np.prod(shape))[:, None] // strides % shape
        lattice = known.spread((index + offsets) / shape)
        logs = log_density(lattice)
        finite = np.flatnonzero(np.isfinite(logs))
        x, y = (finite[at] for at in np.triu_indices(len(finite)))
        upper, lower = (logs[f(index[x], index[y]) @ strides] for f in (np.maximum, np.minimum))
        with np.errstate(invalid="ignore"):
            ratios = np.nan_to_num(upper + lower - logs[x] - logs[y], nan=0, neginf=-np.inf)
        if len(ratios):
            worst = ratios.argmin()
            yield float(ratios[worst]), lattice[[x[worst], y[worst]]]
    yield 0.0, np.zeros((2, size))
