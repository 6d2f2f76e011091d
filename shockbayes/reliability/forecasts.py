"""How many of the units now working will fail: the question of warranties and spares."""

import warnings
from bisect import bisect_left
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from shockbayes import parameters
from shockbayes.circuits.circuit import Status
from shockbayes.errors import InputError, check_prob
from shockbayes.hazards.hazards import Hazards
from shockbayes.hazards.parsing import as_hazards
from shockbayes.inputs.findings import Findings
from shockbayes.numerics.counts import BinomialSums
from shockbayes.reliability.draws import by_conditions, draw_count, findings_for
from shockbayes.reliability.life import conditional_survival
from shockbayes.systems.cases import state_probability
from shockbayes.systems.diagram import FALSE
from shockbayes.systems.system import System, wiring

_MOST_CASES, _POOLING_ERROR = 4_000_000, 1e-4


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
        The units' ages; 0 for new ones. Or an autopsy table, for its ``working`` rows and their
        counts; under a fit with covariates or groups, each has its own conditions. Where draws
        times distinct ages pass four million, close ages are pooled, which changes the mean by
        less than about one part in 10,000.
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
        groups = [
            (as_hazards(rates, weibull_shape), *_fleet(ages, 1 if counts is None else counts))
        ]
    elif counts is None:
        seen = findings_for(rates, ages, system)
        each = by_conditions(seen, _survivors(seen), rates, weibull_shape)
        groups = [(hazards, *_fleet(seen.time[at], seen.count[at])) for at, hazards in each]
    else:
        raise InputError("a table has its own counts, in a column 'count': leave out counts=.")
    draws = len(_down(system, groups[0][0], np.zeros(1)))
    if draws * sum(len(age) for _, age, _ in groups) > _MOST_CASES:
        groups = [(group[0], *_pooled(system, *group, spans)) for group in groups]
    starts = [(hazards, age, _down(system, hazards, age)) for hazards, age, _ in groups]
    units, rows = np.concatenate([own for *_, own in groups]), []
    for span in spans:
        chance = np.hstack([_chance(system, *start, span) for start in starts])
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


def _survivors(seen: Findings) -> NDArray:
    """The rows of the units that work."""
    if not (working := seen.have(Status.WORKING)).any():
        raise InputError("no record is of a working unit: give the ages of those in service.")
    spare = {name for name in seen.system.components if seen.system.structure.works([name])}
    if any(spare - seen.patterns[i].unknown for i in np.unique(seen.which[working])):
        warnings.warn(
            "The forecast takes only the ages of the working units, and not which of their "
            "redundant components were seen dead or alive.",
            stacklevel=3,
        )
    return np.flatnonzero(working)


def _down(system: System, hazards: Hazards, time: NDArray) -> NDArray:
    """The unreliability as ``(draw, time)``."""
    given, values = state_probability(wiring(system), FALSE, time, hazards, None)
    return values.reshape(draw_count(given), len(time))


def _chance(system: System, hazards: Hazards, age: NDArray, down: NDArray, span: float) -> NDArray:
    """That of failing within `span`, as ``(draw, age)``, from the unreliability at each age."""
    chance = (_down(system, hazards, age + span) - down) / np.maximum(1 - down, 1e-4)
    if (old := (down > 1 - 1e-4).any(axis=0)).any():  # there the reliability has more digits
        lasts = np.asarray(conditional_survival(system, span, hazards, age=age[old]))
        late = down[:, old] > 1 - 1e-4
        chance[:, old] = np.where(late, 1 - lasts.reshape(late.shape), chance[:, old])
    return chance.clip(0, 1)


def _pooled(
    system: System, hazards: Hazards, age: NDArray, units: NDArray, spans: NDArray
) -> tuple[NDArray, NDArray]:
    """Close ages at their mean, in ever narrower bins until the expected counts settle."""
    # Bins are narrow in log age and in rank, so that halving them splits even a tight cluster.
    scales = np.array([np.log(np.maximum(age, 1e-300)), np.linspace(0, 4, len(age))])
    ends = {spans.min(where=spans > 0, initial=spans.max(initial=0)), spans.max(initial=0)}
    last: Any = np.inf
    width = 0.5
    while True:
        which = np.append(0, np.diff(scales // width).any(axis=0).cumsum())
        size = np.bincount(which, units)
        middle = np.bincount(which, units * age) / size
        down = _down(system, hazards, middle)
        mean = np.array([_chance(system, hazards, middle, down, span) @ size for span in ends])
        change = abs(mean - last).mean(axis=1)
        # Halving the bins takes away three quarters of the error.
        if (change <= 2 * _POOLING_ERROR * mean.mean(axis=1)).all() or len(size) == len(age):
            return middle, size
        last, width = mean, width / 2
