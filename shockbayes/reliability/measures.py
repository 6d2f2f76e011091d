"""Which shocks matter: importance measures, the fatal shock, and what ignoring dependence costs."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array

from shockbayes.numerics.chebyshev import TOLERANCE, integrate
from shockbayes.reliability.hazards import Cases, Rates, as_cases, batches, log
from shockbayes.reliability.kernel import chances
from shockbayes.reliability.structure import without_shocks
from shockbayes.reliability.sweeps import Sweeps
from shockbayes.systems import parameters
from shockbayes.systems.diagram import FALSE, TRUE
from shockbayes.systems.system import System

MEASURES = ("birnbaum", "fussell_vesely", "risk_achievement_worth", "risk_reduction_worth")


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

    Examples
    --------
    >>> import shockbayes as sb
    >>> system = sb.System(sb.series("valve", sb.parallel("A", "B")))
    >>> table = importance(system, occurred={"valve": 0.01, "A": 0.1, "B": 0.1}).to_dataframe()
    >>> table["fussell_vesely"].round(3).to_dict()
    {'valve': 0.497, 'A': 0.497, 'B': 0.497}
    """
    cases = as_cases(system, t, rates, weibull_shape, survived, occurred)
    sweeps = Sweeps(system, cases.rows)
    order = _own_order(system, sweeps)
    result = np.empty((len(MEASURES), len(order), len(cases)))
    for at in batches(len(cases), len(order)):
        hazard = cases.hazard(at)
        risk, slope, without = sweeps.sensitivity(hazard, prevent=True)
        slope, without = slope[order], without[order]
        result[0, :, at] = slope
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            np.divide(chances(hazard)[1][sweeps.rows[order]] * slope, risk, out=result[1, :, at])
            np.divide(without + slope, risk, out=result[2, :, at])
            np.divide(risk, without, out=result[3, :, at])
    label = partial(cases.label, shock=list(system.shocks))
    return xr.Dataset({name: label(result[i], name) for i, name in enumerate(MEASURES)})


def fatal_probability(
    system: System, rates: Any, *, by: ArrayLike | None = None, weibull_shape: Any = None
) -> xr.DataArray:
    """Each shock's probability of being the one that ends the system's life, for each draw.

    It is the integral over time of the shock's density times its Birnbaum importance.

    Parameters
    ----------
    system, rates, weibull_shape
        As in `curve`.
    by : float or sequence of float, optional
        Take only the systems that fail by this time. By default, all.

    Returns
    -------
    DataArray
        Over the draws, ``time`` if `by` is a sequence, and ``shock``, along which it sums to 1.
        NaN where the system cannot fail.
    """
    checked, sweeps = Rates(system, rates, weibull_shape), Sweeps(system, system._rate_index)
    shocks, order = len(system.shocks), _own_order(system, sweeps)
    high = checked.log_life(28 + np.log(shocks))
    if by is None:
        cases = Cases(system._rate_index, checked.given, None, np.asarray)
        risk = np.isfinite(high)[:, None].astype(float)
    else:
        cases = checked.at(time := parameters.times(by, "by"))
        risk = cases.map(partial(sweeps.probability, FALSE)).reshape(len(checked), time.size)
        high = np.minimum(high, log(time.max(initial=0)))
    possible = risk > 1e-280
    least = risk.min(axis=1, where=possible, initial=1)
    low = checked.log_life(least * TOLERANCE / shocks / 100)

    def integrand(draw: NDArray, u: NDArray) -> tuple[NDArray, NDArray]:
        hazard = checked.hazard(np.repeat(draw, u.shape[1]), u.ravel())
        failed, slope, _ = sweeps.sensitivity(hazard, prevent=False)
        density = (hazard * chances(hazard)[0]).reshape(-1, *u.shape) * checked.shape[:, draw, None]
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
    return cases.label(result.reshape(shocks, -1), "fatal_probability", shock=list(system.shocks))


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

    Examples
    --------
    >>> import shockbayes as sb
    >>> pair = sb.System(sb.parallel("A", "B"), shocks={"flood": ["A", "B"]})
    >>> result = independence_error(pair, occurred={"A": 0.009, "B": 0.009, "flood": 0.001})
    >>> round(result["ratio"].item(), 1)
    10.8
    """
    cases = as_cases(system, t, rates, weibull_shape, survived, occurred)
    rows = {name: i for i, name in enumerate(system.components)}
    true = Sweeps(system, cases.rows)
    naive = Sweeps(without_shocks(system), rows)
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
    return xr.Dataset({name: cases.label(result[i], name) for i, name in enumerate(names)})


def _own_order(system: System, sweeps: Sweeps) -> list[int]:
    """Where each of ``system.shocks`` stands among the diagram's variables."""
    position = {shock: i for i, shock in enumerate(sweeps.shocks)}
    return [position[shock] for shock in system.shocks]
