"""How long a system lasts: the reliability curve, B-life and further missions."""

import math
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from scipy.optimize.elementwise import find_root

from shockbayes import parameters
from shockbayes.errors import InputError, check_prob
from shockbayes.hazards.draws import HazardDraws
from shockbayes.hazards.parsing import as_hazards
from shockbayes.numerics.logs import log
from shockbayes.systems.cases import Cases, shock_hazards, state_probability
from shockbayes.systems.diagram import FALSE, TRUE
from shockbayes.systems.shared_life import SharedLife, shared_life
from shockbayes.systems.simulation import system_life
from shockbayes.systems.sweeps import Sweeps
from shockbayes.systems.system import System, wiring
from shockbayes.systems.wiring import Wiring

_LATEST = 700  # the log of a time that is all but infinite


def over_life(system: System, rates: Any, weibull_shape: Any) -> tuple[Wiring, HazardDraws, Sweeps]:
    """Check the arguments of a measure that follows a system through time."""
    wired = wiring(system)
    return wired, shock_hazards(wired, rates, weibull_shape), Sweeps(wired, wired.rate_index)


def under_load(system: System, rates: Any, weibull_shape: Any) -> SharedLife | None:
    """The same, if the rates are those of load sharing."""
    return shared_life(wiring(system), as_hazards(rates, weibull_shape))


def log_life(
    system: Wiring, hazards: HazardDraws, log_cumulative_hazard: NDArray | float
) -> NDArray:
    """The log of the system's life in each draw, if every shock came at this cumulative hazard.

    With n shocks, the unreliability then is at most ``n * hazard``, and the reliability at most
    ``n * exp(-hazard)``. That brackets every quantile and every integral over life.
    """
    arrival = hazards.log_arrival(log_cumulative_hazard)
    by_shock = {shock: arrival[row] for shock, row in system.rate_index.items()}
    return system_life(system, system.per_component(by_shock, partial(np.min, axis=0)))


def log_end(system: Wiring, hazards: HazardDraws, log_cumulative_hazard: float) -> NDArray:
    """As `log_life`; where that never comes, when each shock is so far on where it threatens.

    Of the systems that ever fail, a share of at most ``n * exp(-hazard)`` then still works.
    """
    own = hazards.log_span(log_cumulative_hazard) - hazards.log_rates
    last, life = (
        own.max(axis=0, where=own < np.inf, initial=0),
        log_life(system, hazards, log_cumulative_hazard),
    )
    return np.where(life < np.inf, life, last)


def quantiles(draws: NDArray, levels: ArrayLike) -> NDArray:
    """As ``np.quantile`` along the last axis, which gives NaN beside an infinite value."""
    ordered, found = np.sort(draws), []
    for level in np.ravel(levels):
        at, share = divmod(level * (ordered.shape[-1] - 1), 1)
        below = ordered[..., int(at)]
        found.append((1 - share) * below + share * ordered[..., int(at) + 1] if share else below)
    return np.array(found)


def band(values: xr.DataArray, prob: float) -> xr.Dataset:
    """The mean, the median and a central interval over the draws. Infinite values are welcome."""
    check_prob(parameters.one_number(prob, "prob"))
    dims = [dim for dim in parameters.DRAW_DIMS if dim in values.dims]
    frame, count = values.sum(dims), math.prod(values.sizes[dim] for dim in dims)
    if not count:
        raise InputError("the rates hold no draws: check how they were selected.")
    draws = values.transpose(..., *dims).values.reshape(*frame.shape, count)
    median, lower, upper = quantiles(draws, [0.5, (1 - prob) / 2, (1 + prob) / 2])
    columns = {"mean": draws.mean(axis=-1), "median": median, "lower": lower, "upper": upper}
    data = {name: frame.copy(data=column) for name, column in columns.items()}
    return xr.Dataset(data, attrs={"prob": prob})


def curve(
    system: System, t: ArrayLike, rates: Any, *, prob: float = 0.95, weibull_shape: Any = None
) -> xr.Dataset:
    """The reliability curve, with a central credible band at each time.

    Parameters
    ----------
    system : System
    t : float or sequence of float
    rates : fit, Hazards, DataArray or mapping
        As in `System.reliability`, which gives the curve of each draw.
    prob : float
        The band's probability.
    weibull_shape : float, mapping or DataArray, optional
        A fit brings its own.

    Returns
    -------
    Dataset
        ``mean``, ``median``, ``lower`` and ``upper``, taken over ``chain``, ``draw`` and
        ``sample``. Other dimensions of the rates stay. The mean is the predictive reliability.

    See Also
    --------
    System.reliability : The curve of each draw.
    plots.reliability : The same as a figure.

    Examples
    --------
    >>> import shockbayes as sb
    >>> found = curve(sb.System("A"), [100, 200], {"A": [0.001, 0.002, 0.004]})
    >>> found["median"].round(3).values.tolist()
    [0.819, 0.67]
    """
    time = parameters.times(t)
    given, values = state_probability(wiring(system), TRUE, time, rates, weibull_shape)
    return band(given.label(values, "reliability", time), prob)


def conditional_survival(
    system: System, t: ArrayLike, rates: Any, *, age: ArrayLike, weibull_shape: Any = None
) -> Any:
    """The chance that a system that works at `age` survives a further time `t`.

    It is ``R(age + t) / R(age)`` for each draw. Nothing is known of the components but that the
    system works. If this system's survival so far is not among the fitted records, add it to them
    before averaging over the draws.

    Parameters
    ----------
    system, t, rates, weibull_shape
        As in `curve`.
    age : float or sequence of float

    Returns
    -------
    DataArray, float or ndarray
        Labelled if `rates` is, with last dimensions ``age`` and ``time`` where those are sequences.

    See Also
    --------
    reliability.forecast : The number of failures in a fleet of such systems.

    Examples
    --------
    >>> import shockbayes as sb
    >>> pair = sb.System(sb.parallel("A", "B"))
    >>> conditional_survival(pair, 100, {"A": 0.001, "B": 0.001}, age=[0, 2000]).round(3).tolist()
    [0.991, 0.911]
    """
    if life := under_load(system, rates, weibull_shape):
        checked, least = life.draws, -600.0
    else:
        (wired, checked, sweeps), least = over_life(system, rates, weibull_shape), -1e8

    def log_reliability(at: NDArray) -> NDArray:
        if life:
            return log(life.probability(TRUE, at))
        return Cases.at(wired, checked, at).map(sweeps.log_reliability)

    time, ages = parameters.times(t), parameters.times(age, "age")
    start = log_reliability(ages).reshape(len(checked), ages.size, 1)
    if (start < least).any():
        raise InputError(
            f"at these rates the chance of reaching that age is below exp({least:,.0f}), too small "
            f"to condition on: check that the age and the rates use one time unit."
        )
    end = log_reliability(np.add.outer(ages, time))
    change = np.minimum(end.reshape(len(checked), ages.size, time.size) - start, 0)
    result = np.exp(change).reshape(checked.axes + ages.shape + time.shape)
    return checked.rate.wrap(result, "conditional_survival", time, age=ages)


def b_life(
    system: System, rates: Any, *, percent: ArrayLike = 10, weibull_shape: Any = None
) -> Any:
    """The time by which `percent` of such systems have failed, for each draw: B10 by default.

    Parameters
    ----------
    system, rates, weibull_shape
        As in `curve`.
    percent : float or sequence of float
        Between 0 and 100. The median life is at 50.

    Returns
    -------
    DataArray, float or ndarray
        Labelled if `rates` is, with a last dimension ``percent`` if that is a sequence. Infinite
        where so many never fail, as under limited shocks.

    See Also
    --------
    reliability.mean_life, reliability.summary

    Examples
    --------
    >>> import shockbayes as sb
    >>> round(b_life(sb.System("A"), {"A": 0.001}), 2)
    105.36
    """
    if life := under_load(system, rates, weibull_shape):
        checked, search = life.draws, partial(_search_under_load, life)
    else:
        wired, checked, sweeps = over_life(system, rates, weibull_shape)
        search = partial(_search, wired, checked, sweeps)
    percents = parameters.times(percent, "percent")
    if not ((percents > 0) & (percents < 100)).all():
        raise InputError(f"percent must be between 0 and 100, such as 10, not {percent!r}.")

    result = np.full((len(checked), percents.size), np.inf)
    for column, level in enumerate(percents.ravel()):
        failed, left = level / 100, (100 - level) / 100
        miss, low, high = search(failed, left)
        draws = np.flatnonzero(np.isfinite(high))
        bracket = low[draws], high[draws]
        root = find_root(miss, bracket, args=(draws,), tolerances={"xatol": 1e-14})
        with np.errstate(over="ignore"):
            result[draws, column] = np.exp(root.x)
    shaped = result.reshape(checked.axes + percents.shape)
    return checked.rate.wrap(shaped, "b_life", percent=percents)


def _search(
    system: Wiring, hazards: HazardDraws, sweeps: Sweeps, failed: float, left: float
) -> tuple[Any, NDArray, NDArray]:
    """A function of log time and draw that is zero at a quantile, and the log times around that."""
    shocks = len(system.shocks)
    miss = _miss(lambda to, u, at: sweeps.probability(to, hazards.cumulative(at, u)), failed, left)
    low = log_life(system, hazards, np.log(failed / shocks / 2))
    high = log_life(system, hazards, np.log(np.log(2 * shocks / left)))
    if (unsure := np.flatnonzero(np.isfinite(low) & np.isinf(high))).size:
        end = log_end(system, hazards.chosen(unsure), np.log(40 + np.log(shocks / left)))
        high[unsure] = np.where(miss(end, unsure) > 1e-13, end, np.inf)
    return miss, low, high


def _search_under_load(
    life: SharedLife, failed: float, left: float
) -> tuple[Any, NDArray, NDArray]:
    """The same. No system fails before its first part, and Markov's inequality bounds the rest."""
    stages, outcomes = life.stages, life.outcomes

    def chance(outcome: int, u: NDArray, draw: NDArray) -> NDArray:
        return stages.average(outcomes[:, [outcome]], np.exp(u)[:, None], draw).ravel()

    miss, spare = _miss(chance, failed, left), left - life.ends @ outcomes[:, TRUE]
    with np.errstate(all="ignore"):
        low = np.log(failed / 2 / stages.outflow[:, 0])
        high = np.log(2 * stages.stays.sum(axis=1, where=stages.outflow > 0) / spare)
    high = np.where(spare > 0, np.minimum(high, _LATEST), np.inf)
    late = np.flatnonzero(high == _LATEST)
    high[late[miss(high[late], late) < 0]] = np.inf
    return miss, low, high


def _miss(chance: Any, failed: float, left: float) -> Any:
    """How far past the quantile a log time is, by the outcome whose `chance` has more digits."""
    outcome, aim, sign = (FALSE, failed, 1) if failed < left else (TRUE, left, -1)
    return lambda u, draw: sign * np.log(np.maximum(chance(outcome, u, draw) / aim, 1e-300))
