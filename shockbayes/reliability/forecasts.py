"""How many of the units now working will fail: the question of warranties and spares."""

import warnings
from bisect import bisect_left
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from shockbayes import parameters
from shockbayes.circuits.circuit import Pattern, Status
from shockbayes.errors import InputError, check_prob, listing
from shockbayes.hazards.hazards import Hazards
from shockbayes.hazards.parsing import as_hazards
from shockbayes.inputs.findings import Findings
from shockbayes.numerics.distributions import BinomialSums
from shockbayes.reliability.life import conditional_survival
from shockbayes.reliability.summaries import by_conditions, draw_count, findings_for
from shockbayes.systems.cases import batches, shock_hazards, state_probability
from shockbayes.systems.diagram import FALSE
from shockbayes.systems.sweeps import Sweeps
from shockbayes.systems.system import System, wiring
from shockbayes.systems.wiring import Wiring

_MOST_CASES, _POOLING_ERROR = 4_000_000, 1e-4
_LATE = 1 - 1e-4  # past this unreliability, the reliability has more digits


class _Group(NamedTuple):
    """So many `units` of each `age`, which are otherwise alike."""

    chance: Callable[[NDArray, float], NDArray]
    """From ages and a horizon to the chance of failing within it, as ``(draw, age)``."""
    age: NDArray
    units: NDArray


def forecast(
    system: System,
    rates: Any,
    *,
    ages: ArrayLike | pd.DataFrame,
    horizon: ArrayLike,
    counts: ArrayLike | None = None,
    prob: float = 0.95,
    weibull_shape: Any = None,
) -> pd.DataFrame:
    """The number of failures to come among the units that now work.

    A unit fails with probability ``1 - R(age + horizon) / R(age)``, and is not replaced. Nothing
    is simulated: the count is a sum of binomials in each draw, and these are mixed.

    Parameters
    ----------
    system, rates, weibull_shape
        As in `curve`.
    ages : float, sequence of float or DataFrame
        The units' ages; 0 for new ones. Or an autopsy table, for its ``working`` rows, each with
        its count, the components that were seen dead or alive, and its own conditions if the fit
        has any. Where draws times distinct ages pass four million, close ages are pooled, which
        changes the mean by less than about one part in 10,000.
    horizon : float or sequence of float
        How much longer each unit runs.
    counts : int or sequence of int, optional
        How many units have each age. By default one.
    prob : float
        The interval's probability.

    Returns
    -------
    DataFrame
        A row for each horizon. ``mean`` is the expected count. ``lower`` and ``upper`` are its
        central quantiles, over both the draws and chance.

    See Also
    --------
    reliability.conditional_survival : One unit's chance, in each draw.
    plots.forecast : The same as a figure.

    Examples
    --------
    >>> import shockbayes as sb
    >>> wear = sb.Hazards({"seal": 1 / 5000}, "weibull", 2)
    >>> table = forecast(sb.System("seal"), wear, ages=[0, 900], counts=[400, 150], horizon=500)
    >>> table.round(1).loc[500].to_dict()
    {'mean': 10.7, 'lower': 5.0, 'upper': 17.0}
    """
    spans = parameters.times(horizon, "horizon").ravel()
    check_prob(parameters.one_number(prob, "prob"))
    if not isinstance(ages, pd.DataFrame):
        by_age = partial(_by_age, system, as_hazards(rates, weibull_shape))
        groups = [_Group(by_age, *_fleet(ages, 1 if counts is None else counts))]
    elif counts is None:
        groups = list(_survivors(findings_for(rates, ages, system), rates, weibull_shape))
    else:
        raise InputError("a table has its own counts, in a column 'count': leave out counts=.")
    draws = len(groups[0].chance(np.zeros(1), 0.0))
    if draws * sum(len(group.age) for group in groups) > _MOST_CASES:
        groups = [_pooled(group, spans) for group in groups]
    units, rows = np.concatenate([group.units for group in groups]), []
    for span in spans:
        chance = np.hstack([group.chance(group.age, span) for group in groups])
        count = BinomialSums(units, chance)
        ends = [
            bisect_left(range(int(units.sum())), level - 1e-9, key=count.cdf)
            for level in ((1 - prob) / 2, (1 + prob) / 2)
        ]
        rows.append([(chance @ units).mean(), *ends])
    return pd.DataFrame(rows, pd.Index(spans, name="horizon"), ["mean", "lower", "upper"])


def _fleet(ages: Any, counts: Any) -> tuple[NDArray, NDArray]:
    """The distinct ages in order, and the number of units at each."""
    age, units = parameters.times(ages, "ages").ravel(), parameters.times(counts, "counts")
    if (units % 1).any():
        raise InputError(f"counts must be whole numbers, not {units[units % 1 > 0][0]:g}.")
    if units.ndim and len(units) != len(age):
        raise InputError(f"there are {len(age):,} ages and {len(units):,} counts: give one each.")
    units = np.broadcast_to(units, age.shape)
    distinct, which = np.unique(age[units > 0], return_inverse=True)
    return distinct, np.bincount(which, units[units > 0]).astype(float)


def _survivors(seen: Findings, rates: Any, weibull_shape: Any) -> Iterator[_Group]:
    """The units that work, by their conditions and by what was seen of their components."""
    if not (working := np.flatnonzero(seen.have(Status.WORKING))).size:
        raise InputError("no record is of a working unit: give the ages of those in service.")
    system = seen.system
    spare = {name for name in system.components if system.structure.works([name])}
    for rows, hazards in by_conditions(seen, working, rates, weibull_shape):
        for which in np.unique(seen.which[rows]):
            pattern, at = seen.patterns[which], rows[seen.which[rows] == which]
            chance = partial(_by_age, system, hazards)
            if spare - pattern.unknown:
                chance = _by_findings(wiring(system), hazards, pattern, list(seen.labels[at]))
            yield _Group(chance, *_fleet(seen.time[at], seen.count[at]))


def _by_age(system: System, hazards: Hazards, age: NDArray, span: float) -> NDArray:
    """The chances of units of which nothing is known but that they work."""
    given, down = state_probability(
        wiring(system), FALSE, np.append(age, age + span), hazards, None
    )
    start, end = np.split(down.reshape(draw_count(given), 2 * len(age)), 2, axis=1)
    chance, late = (end - start) / np.maximum(1 - start, 1 - _LATE), start > _LATE
    if (old := late.any(axis=0)).any():
        lasts = np.asarray(conditional_survival(system, span, hazards, age=age[old]))
        chance[late] = 1 - lasts.reshape(len(late), -1)[late[:, old]]
    return chance.clip(0, 1)


def _by_findings(system: Wiring, given: Hazards, pattern: Pattern, labels: list) -> Any:
    """Those of inspected units. What was seen dead is so, and what hits the living has not come."""
    hazards, maybe = shock_hazards(system, given), pattern.failed | pattern.unknown
    sweeps = Sweeps(system, {shock: i for i, shock in enumerate(system.shocks)})
    spared = np.array([not hit <= maybe for hit in system.shocks.values()])
    dead = np.array([shock in pattern.failed for shock in system.shocks])
    possible = (hit for hit in system.shocks.values() if hit <= maybe)
    if any(hit & pattern.failed and hit & pattern.unknown for hit in possible):
        warnings.warn(
            f"In the rows {listing(labels)}, a dead component shares a shock with one that was not "
            f"inspected. The forecast does not allow for that shock's being the likelier for it.",
            stacklevel=4,
        )

    def chance(age: NDArray, span: float) -> NDArray:
        result = np.empty(draw_count(hazards.rate) * len(age))
        for at in batches(len(result), len(dead)):
            draw, when = np.divmod(np.arange(at.start, at.stop), len(age))
            ends = (hazards.at_times(draw, age[when] + more) for more in (0, span))
            start, end = (each[list(system.rate_index.values())] for each in ends)
            end[spared], start[spared] = np.maximum(end - start, 0)[spared], 0
            start[dead] = end[dead] = np.inf
            before, after = (sweeps.probability(FALSE, each) for each in (start, end))
            own, late = (after - before) / np.maximum(1 - before, 1 - _LATE), before > _LATE
            first, last = (sweeps.log_reliability(each[:, late]) for each in (start, end))
            own[late] = -np.expm1(last - first)
            result[at] = own.clip(0, 1)
        return result.reshape(len(hazards), len(age))

    return chance


def _pooled(group: _Group, spans: NDArray) -> _Group:
    """Close ages at their mean, in ever narrower bins until the expected counts settle."""
    chance, age, units = group
    # Bins are narrow in log age and in rank, so that halving them splits even a tight cluster.
    scales = np.array([np.log(np.maximum(age, 1e-300)), np.linspace(0, 4, len(age))])
    ends = {spans.min(where=spans > 0, initial=spans.max(initial=0)), spans.max(initial=0)}
    last: Any = np.inf
    width = 0.5
    while True:
        which = np.append(0, np.diff(scales // width).any(axis=0).cumsum())
        size = np.bincount(which, units)
        middle = np.bincount(which, units * age) / size
        mean = np.array([chance(middle, span) @ size for span in ends])
        change = abs(mean - last).mean(axis=1)
        # Halving the bins takes away three quarters of the error.
        if (change <= 2 * _POOLING_ERROR * mean.mean(axis=1)).all() or len(size) == len(age):
            return _Group(chance, middle, size)
        last, width = mean, width / 2
