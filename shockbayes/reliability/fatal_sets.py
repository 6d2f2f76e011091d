"""A set of components that an autopsy may find dead: its critical sets, and its probability."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from shockbayes import parameters
from shockbayes.circuits.circuit import Circuit, Pattern, Status, build_circuits
from shockbayes.circuits.program import Integrals
from shockbayes.errors import raise_errors, unknown_names, whole_number
from shockbayes.hazards.draws import HazardDraws
from shockbayes.reliability.life import log_end
from shockbayes.systems import sets
from shockbayes.systems.cases import shock_hazards
from shockbayes.systems.structure import as_names
from shockbayes.systems.system import MAX_SETS, System, as_system, wiring


def critical_sets(
    system: System, failed: Iterable[str], *, one_shock: bool = False, max_sets: int = MAX_SETS
) -> list[frozenset[str]]:
    """The sets among the `failed` components without whose loss the system would still work.

    They need not be minimal. There are none if the system works with `failed` dead.

    Parameters
    ----------
    system : System
    failed : list of str
    one_shock : bool
        Keep only those that one critical shock destroys. One of these died at the moment of
        failure, and the rest of `failed` before.
    max_sets : int
        The most sets to list.

    Returns
    -------
    list of frozenset
        Smallest first.

    See Also
    --------
    System.critical_shocks : The shocks that can have been fatal.
    System.fatal_sets : The sets that an autopsy can find.

    References
    ----------
    Gåsemyr and Natvig, The posterior distribution of the parameters of component lifetimes based
    on autopsy data in a shock model, Definition 1, and the family H(A) of section 2.

    Examples
    --------
    >>> import shockbayes as sb
    >>> pair = sb.System(sb.parallel("A", "B"))
    >>> [sorted(each) for each in critical_sets(pair, ["A", "B"])]
    [['A'], ['B'], ['A', 'B']]
    >>> [sorted(each) for each in critical_sets(pair, ["A", "B"], one_shock=True)]
    [['A'], ['B']]
    """
    dead, max_sets = _components(system, failed), whole_number(max_sets, "max_sets", 1)
    if system.structure.works(dead):
        return []
    within = [system.shocks[s] for s in system.critical_shocks(dead)] if one_shock else [dead]
    return sets.critical_sets(system.structure, dead, within, wiring(system).max_nodes, max_sets)


def fatal_set_probability(
    system: System, t: ArrayLike, rates: Any, *, failed: Iterable[str], weibull_shape: Any = None
) -> Any:
    """The chance of failing by time `t` with exactly `failed` dead at that moment, for each draw.

    Over all fatal sets it adds up to the unreliability, and for any other set it is zero.

    Parameters
    ----------
    system, rates, weibull_shape
        As in `curve`.
    t : float or sequence of float
        It may be infinite.
    failed : list of str

    Returns
    -------
    DataArray, float or ndarray
        Labelled if `rates` is, with a last dimension ``time`` if `t` is a sequence.

    See Also
    --------
    System.fatal_sets : The sets for which it is positive.
    reliability.fatal_probability : By fatal shock instead.

    References
    ----------
    Gåsemyr and Natvig, The posterior distribution of the parameters of component lifetimes based
    on autopsy data in a shock model, section 2, where it is G_A(t).

    Examples
    --------
    >>> import shockbayes as sb
    >>> chain = sb.System(sb.series("A", "B"))
    >>> fatal_set_probability(chain, [1, np.inf], {"A": 0.1, "B": 0.3}, failed=["A"]).round(4)
    array([0.0824, 0.25  ])
    """
    pattern = Pattern(Status.FAILED, _components(system, failed), frozenset())
    hazards = shock_hazards(wiring(system), rates, weibull_shape)
    ever = np.asarray(t, object) == np.inf
    time = parameters.times(np.where(ever, 0, t) if np.any(ever) else t)
    result, last = np.zeros((len(hazards), time.size)), 0.0
    if np.any(ever):  # by then the chance of failing later is below any double
        last = np.exp(min(log_end(wiring(system), hazards, np.log(750)).max(), 700))
    ends, place = np.unique(np.append(0, np.where(ever, last, time)), return_inverse=True)
    if len(ends) > 1 and (circuit := build_circuits(system, [pattern])[0]):
        result = _up_to(circuit, hazards, ends)[:, place[1:]]
    shaped, labels = result.reshape(hazards.axes + time.shape), np.where(ever, np.inf, time)
    return hazards.rate.wrap(shaped, "fatal_set_probability", labels)


def _up_to(circuit: Circuit, hazards: HazardDraws, ends: NDArray) -> NDArray:
    """A density's integrals as ``(draw, end)``. The ends rise from 0."""
    from shockbayes.circuits.integrals import integrate  # numba is slow to import
    from shockbayes.hazards.tables import tabulated

    each = np.arange(len(ends) - 1)
    parts = Integrals((circuit,), 0 * each, each, 1.0 + 0 * each, ends[1:], ends[:-1], len(each))
    fixed = np.empty(0), parts.program(len(hazards.families)), *tabulated(hazards.families)
    points = (np.ascontiguousarray(x.T)[:, None] for x in (hazards.log_rates, hazards.shapes))
    logs = [[-np.inf, *integrate(*point, *fixed)[0]] for point in zip(*points, strict=True)]
    return np.minimum(np.exp(logs).reshape(len(hazards), len(ends)).cumsum(axis=1), 1)


def _components(system: System, failed: Iterable[str]) -> frozenset[str]:
    names = as_names(failed, "failed")
    raise_errors(unknown_names("component", names, as_system(system).components), "failed")
    return frozenset(names)
