"""Which shocks matter: importance measures, the fatal shock, and what ignoring dependence costs."""

from collections.abc import Collection, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array

from shockbayes import parameters
from shockbayes.hazards.draws import HazardDraws
from shockbayes.numerics.logs import log
from shockbayes.numerics.quadrature import TOLERANCE, integrate
from shockbayes.reliability.life import log_end, log_life, over_life, under_load
from shockbayes.reliability.structure import without_shocks
from shockbayes.systems.cases import Cases, as_cases, batches
from shockbayes.systems.diagram import FALSE, TRUE
from shockbayes.systems.kernel import chances
from shockbayes.systems.shared_life import SharedLife
from shockbayes.systems.sweeps import Sweeps, log_chances
from shockbayes.systems.system import System, wiring
from shockbayes.systems.wiring import Wiring

MEASURES = ("birnbaum", "fussell_vesely", "risk_achievement_worth", "risk_reduction_worth")

_LEAST_RISK = 1e-280  # a smaller one is taken again in logs


def importance(
    system: System,
    t: ArrayLike | None = None,
    rates: Any = None,
    *,
    weibull_shape: Any = None,
    survived: Any = None,
    occurred: Any = None,
) -> xr.Dataset:
    """Four importance measures for each shock and draw.

    With Q the unreliability, Q1 its value if the shock has occurred and Q0 if it is prevented:

    - ``birnbaum`` is ``Q1 - Q0``, the chance that this shock decides the outcome;
    - ``fussell_vesely`` is ``(Q - Q0) / Q``, the share of the risk that prevention removes;
    - ``risk_achievement_worth`` is ``Q1 / Q``;
    - ``risk_reduction_worth`` is ``Q / Q0``, which is infinite for a shock in every cut set.

    Under load sharing the shocks are the components. For Q1 one is down from new, so that the
    others bear its load throughout; for Q0 it never fails, and so never passes its load on.

    Parameters
    ----------
    system, t, rates, weibull_shape
        As in `curve`.
    survived, occurred : mapping or DataArray, optional
        In place of `t` and `rates`, one of these gives that probability for each shock.

    Returns
    -------
    Dataset
        Over the draws, ``time`` if `t` is a sequence, and ``shock``. Where Q is zero, as at time
        zero, a ratio of zero to zero is NaN.

    See Also
    --------
    reliability.fatal_probability, plots.importance

    References
    ----------
    Birnbaum (1969), On the importance of different components in a multicomponent system.

    Examples
    --------
    >>> import shockbayes as sb
    >>> system = sb.System(sb.series("valve", sb.parallel("A", "B")))
    >>> table = importance(system, occurred={"valve": 0.01, "A": 0.1, "B": 0.1}).to_dataframe()
    >>> table["fussell_vesely"].round(3).to_dict()
    {'valve': 0.497, 'A': 0.497, 'B': 0.497}
    """
    timed = t is not None and rates is not None and survived is None and occurred is None
    if timed and (life := under_load(system, rates, weibull_shape)):
        return _importance_under_load(life, parameters.times(t))
    cases = as_cases(wired := wiring(system), t, rates, weibull_shape, survived, occurred)
    sweeps = Sweeps(wired, cases.rows)
    order = _own_order(system, sweeps)
    result = np.empty((len(MEASURES), len(order), len(cases)))
    small = np.empty(len(cases), bool)
    for at in batches(len(cases), len(order)):
        hazard = cases.hazard(np.arange(at.start, at.stop))
        risk, slope, without = sweeps.sensitivity(hazard, prevent=True)
        slope, without = slope[order], without[order]
        result[0, :, at], small[at] = slope, risk < _LEAST_RISK
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            np.divide(chances(hazard)[1][sweeps.rows[order]] * slope, risk, out=result[1, :, at])
            np.divide(without + slope, risk, out=result[2, :, at])
            np.divide(risk, without, out=result[3, :, at])
    cases.refuse_underflow(small, "each shock's share of the risk")
    if (again := cases.not_at_zero(np.flatnonzero(small))).size:
        logs = cases.log_cumulative_hazard(again)[sweeps.rows]
        risk, slope, without = sweeps.log_sensitivity(logs)
        with np.errstate(invalid="ignore", over="ignore"):
            given, share = np.logaddexp(slope, without), log_chances(logs)[1] + slope
            result[1:, :, again] = np.exp([share - risk, given - risk, risk - without])[:, order]
    label = partial(cases.label, shock=list(system.shocks))
    return xr.Dataset({name: label(result[i], name) for i, name in enumerate(MEASURES)})


def importance_of_sets(
    system: System,
    sets: Mapping[str, Collection[str]],
    dim: str,
    t: ArrayLike | None = None,
    rates: Any = None,
    occurred: Any = None,
) -> xr.DataArray:
    """The Fussell-Vesely importance of each set of shocks, if all of them were prevented."""
    cases = as_cases(wired := wiring(system), t, rates, None, None, occurred)
    sweeps = Sweeps(wired, {shock: i for i, shock in enumerate(wired.shocks)})
    rows, result = [cases.rows[shock] for shock in wired.shocks], np.empty((len(sets), len(cases)))
    small = np.empty(len(cases), bool)
    for at in batches(len(cases), len(rows)):
        hazard = cases.hazard(np.arange(at.start, at.stop))[rows]
        risk = sweeps.probability(FALSE, hazard)
        small[at] = risk < _LEAST_RISK
        for i, prevented in enumerate(sets.values()):
            kept = np.array([[shock not in prevented] for shock in wired.shocks])
            with np.errstate(invalid="ignore"):
                result[i, at] = 1 - sweeps.probability(FALSE, np.where(kept, hazard, 0)) / risk
    cases.refuse_underflow(small, "each share of the risk")
    return cases.label(result, "fussell_vesely", **{dim: list(sets)})


def _importance_under_load(life: SharedLife, time: NDArray) -> xr.Dataset:
    risk = life.probability(FALSE, time).reshape(len(life.draws), time.size, 1)
    life.draws.refuse_underflow((risk[..., 0] == 0) & (time.ravel() > 0), "each share of the risk")
    (given, lasts), (without, spared) = (
        np.moveaxis(life.held(d, time), -1, 0) for d in (True, False)
    )
    slope = np.where(without < 0.5, given - without, spared - lasts)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        values = slope, 1 - without / risk, given / risk, risk / without
    named = zip(MEASURES, values, strict=True)
    return xr.Dataset({name: _by_component(life, each, name, time) for name, each in named})


def _by_component(life: SharedLife, values: NDArray, name: str, time: Any) -> Any:
    """Label values of ``(draw, time, component)``. Each component is its own only shock."""
    shaped = values.reshape(*life.draws.axes, *np.shape(time), values.shape[-1])
    return life.draws.rate.label(shaped, name, time, shock=list(life.system.components))


def fatal_probability(
    system: System, rates: Any, *, by: ArrayLike | None = None, weibull_shape: Any = None
) -> xr.DataArray:
    """Each shock's probability of being the one that ends the system's life, for each draw.

    It is the integral over time of the shock's density times its Birnbaum importance. Under load
    sharing, the shocks are the components.

    Parameters
    ----------
    system, rates, weibull_shape
        As in `curve`.
    by : float or sequence of float, optional
        Take only the systems that fail by this time. By default, all that ever fail.

    Returns
    -------
    DataArray
        Over the draws, ``time`` if `by` is a sequence, and ``shock``, along which it sums to 1.
        NaN where the system cannot fail.

    See Also
    --------
    reliability.importance : At one time.
    reliability.diagnose : For one system on record.

    References
    ----------
    Barlow and Proschan (1975), Importance of system components and fault tree events.

    Examples
    --------
    >>> import shockbayes as sb
    >>> shares = fatal_probability(sb.System(sb.series("A", "B")), {"A": 0.003, "B": 0.001})
    >>> shares.to_series().round(3).to_dict()
    {'A': 0.75, 'B': 0.25}
    """
    if life := under_load(system, rates, weibull_shape):
        parts = life.fatal(until := None if by is None else parameters.times(by, "by"))
        with np.errstate(invalid="ignore"):
            parts = parts / parts.sum(axis=-1, keepdims=True)
        return _by_component(life, parts, "fatal_probability", until)
    wired, checked, sweeps = over_life(system, rates, weibull_shape)
    shocks, order = len(system.shocks), _own_order(system, sweeps)
    high = log_end(wired, checked, np.log(28 + np.log(shocks)))
    if by is None:
        cases = Cases(wired.rate_index, checked.rate, None, np.asarray)
        ever = Cases(cases.rows, checked.rate, None, lambda at: checked.cumulative(at, high[at]))
        risk = ever.probability(wired, FALSE).ravel()[:, None]
        checked.refuse_underflow(risk == 0, "the chance of being the fatal shock")
    else:
        cases = Cases.at(wired, checked, time := parameters.times(by, "by"))
        risk = cases.probability(wired, FALSE).reshape(len(checked), time.size)
        high = np.minimum(high, log(time.max(initial=0)))
        cases.refuse_underflow(risk < _LEAST_RISK, "the chance of being the fatal shock")
    possible = risk >= _LEAST_RISK
    least = risk.min(axis=1, where=possible, initial=1)
    low = log_life(wired, checked, np.log(least * TOLERANCE / shocks / 100))

    def integrand(draw: NDArray, u: NDArray) -> tuple[NDArray, NDArray]:
        hazard = checked.cumulative(each := np.repeat(draw, u.shape[1]), u.ravel())
        failed, slope, _ = sweeps.sensitivity(hazard, prevent=False)
        density = hazard * chances(hazard)[0] * checked.growth(each, u.ravel())
        density = density.reshape(-1, *u.shape)
        # The last column is the unreliability. A narrow peak between the nodes is a step in it.
        values = np.empty((shocks + 1, *u.shape))
        np.multiply(density[sweeps.rows], slope.reshape(-1, *u.shape), out=values[:-1])
        values[-1] = failed.reshape(u.shape)
        size = np.maximum(values[-1, :, 0], least[draw])
        values[-1] /= (u[:, -1:] - u[:, :1]) / 2
        return values, size

    result, mortal = np.full((shocks, *risk.shape), np.nan), np.flatnonzero(possible.any(axis=1))
    for at in batches(len(mortal), 100 * shocks):
        draws = mortal[at]
        panels = integrate(integrand, draws, low[draws], high[draws])
        parts = panels.totals()[..., None] if by is None else panels.up_to(log(time.ravel()))
        parts = np.maximum(parts[order], 0)
        result[:, draws] = parts / np.where(possible[draws], parts.sum(axis=0), np.nan)
    result = result.reshape(shocks, -1)
    if by is not None and (again := cases.not_at_zero(np.flatnonzero(~possible))).size:
        draw, when = np.divmod(again, time.size)
        result[:, again] = _rarely_fatal(wired, checked.chosen(draw), time.ravel()[when])[order]
    return cases.label(result, "fatal_probability", shock=list(system.shocks))


def _rarely_fatal(system: Wiring, hazards: HazardDraws, time: NDArray) -> NDArray:
    """The same in logs, for each draw by a time of its own, where the risk underflows."""
    sweeps, every, high = Sweeps(system, system.rate_index), np.arange(len(time)), np.log(time)
    risk = sweeps.log_probability(FALSE, hazards.log_cumulative(every, high)[sweeps.rows])
    result, draws = np.full((len(sweeps.rows), len(time)), np.nan), every[np.isfinite(risk)]

    def integrand(draw: NDArray, u: NDArray) -> tuple[NDArray, NDArray]:
        at = np.repeat(draw, u.shape[1]), u.ravel()
        logs = hazards.log_cumulative(*at)[sweeps.rows]
        density = logs - log_chances(logs)[0] + sweeps.log_sensitivity(logs)[1] - risk[at[0]]
        values = np.exp(density) * hazards.growth(*at)[sweeps.rows]
        return values.reshape(-1, *u.shape), np.ones(len(draw))

    if len(draws):
        least = risk[draws] + np.log(TOLERANCE / len(result) / 100)
        low = log_life(system, hazards.chosen(draws), least)
        parts = np.maximum(integrate(integrand, draws, low, high[draws]).totals(), 0)
        result[:, draws] = parts / parts.sum(axis=0)
    return result


def independence_error(
    system: System,
    t: ArrayLike | None = None,
    rates: Any = None,
    *,
    weibull_shape: Any = None,
    survived: Any = None,
    occurred: Any = None,
) -> xr.Dataset:
    """The error of treating the components as independent, each with its true reliability.

    The arguments are those of `importance`.

    Returns
    -------
    Dataset
        For each draw and time: the true ``unreliability``; the ``independent`` one; the ``error``
        in reliability, which is positive where independence flatters the system; and the ``ratio``
        of the true unreliability to the independent one.

    See Also
    --------
    reliability.bounds, reliability.importance

    Examples
    --------
    >>> import shockbayes as sb
    >>> pair = sb.System(sb.parallel("A", "B"), shocks={"flood": ["A", "B"]})
    >>> result = independence_error(pair, occurred={"A": 0.009, "B": 0.009, "flood": 0.001})
    >>> round(result["ratio"].item(), 1)
    10.8
    """
    cases = as_cases(wired := wiring(system), t, rates, weibull_shape, survived, occurred)
    rows = {name: i for i, name in enumerate(system.components)}
    true = Sweeps(wired, cases.rows)
    naive = Sweeps(wiring(without_shocks(system)), rows)
    hits = [(rows[name], cases.rows[s]) for s, victims in system.shocks.items() for name in victims]
    totals = csr_array((np.ones(len(hits)), tuple(zip(*hits, strict=True))))

    def compare(hazard: NDArray) -> list[NDArray]:
        summed = totals @ hazard
        risk, assumed = true.probability(FALSE, hazard), naive.probability(FALSE, summed)
        error, late = risk - assumed, risk > 0.99  # there the reliabilities have more digits
        error[late] = naive.probability(TRUE, summed[:, late])
        error[late] -= true.probability(TRUE, hazard[:, late])
        with np.errstate(divide="ignore", invalid="ignore"):
            return [risk, assumed, error, risk / assumed]

    names = ("unreliability", "independent", "error", "ratio")
    result = cases.map(compare, len(names))
    cases.refuse_underflow(small := result[1] < _LEAST_RISK, "the ratio to the independent risk")
    if (again := cases.not_at_zero(np.flatnonzero(small))).size:
        logs = cases.log_cumulative_hazard(again)
        hit = ([cases.rows[shock] for shock in wired.hit_by[name]] for name in naive.shocks)
        summed = np.array([np.logaddexp.reduce(logs[own]) for own in hit])
        with np.errstate(invalid="ignore", over="ignore"):
            risk = true.log_probability(FALSE, logs[true.rows])
            result[3, again] = np.exp(risk - naive.log_probability(FALSE, summed))
    return xr.Dataset({name: cases.label(result[i], name) for i, name in enumerate(names)})


def _own_order(system: System, sweeps: Sweeps) -> list[int]:
    """Where each of ``system.shocks`` stands among the diagram's variables."""
    position = {shock: i for i, shock in enumerate(sweeps.shocks)}
    return [position[shock] for shock in system.shocks]
