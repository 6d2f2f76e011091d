"""Which shock killed each system on record, and which of its parts were dead."""

import warnings
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy.special import softmax

from shockbayes.circuits.circuit import Circuit, Pattern, Status, build_circuits
from shockbayes.errors import InputError, listing, raise_errors
from shockbayes.hazards.draws import HazardDraws
from shockbayes.inputs.autopsy import as_findings
from shockbayes.inputs.findings import Findings
from shockbayes.numerics.logs import log
from shockbayes.reliability.histories import IMPOSSIBLE, Histories
from shockbayes.reliability.summaries import by_conditions, draw_count, findings_for
from shockbayes.systems.cases import shock_hazards
from shockbayes.systems.simulation import AGES
from shockbayes.systems.sweeps import Sweeps
from shockbayes.systems.system import System, wiring
from shockbayes.systems.wiring import Wiring

_VALUES_AT_ONCE, _FEW_DRAWS = 2**16, 100
_COLUMNS = "time", "status", "failed", "unknown", "lower", "upper", "entry"


def diagnose(
    system: System,
    records: pd.DataFrame,
    rates: Any,
    *,
    new: bool | None = None,
    weibull_shape: Any = None,
) -> xr.Dataset:
    """For each autopsy record, which shock ended the system's life and which parts were dead.

    This unmasks masked causes. The chances are averaged over the draws.

    Parameters
    ----------
    system : System
    records : DataFrame
        An autopsy table; see `read_autopsy`.
    rates, weibull_shape
        As in `curve`. Under a fit with covariates or groups, each record has its own conditions.
    new : bool, optional
        Whether the draws have yet to learn from these records. If so, each record weights them by
        its own likelihood. By default a record is new if `rates` is a whole fit whose table lacks
        it. Other draws are taken to come from a fit of these records.

    Returns
    -------
    Dataset
        ``fatal``, over ``record`` and ``shock``, adds up to 1 for a failed system and is 0 for a
        working one. ``dead``, over ``record`` and ``component``, is for the moment that the record
        describes. Records keep the table's labels, and have the coordinates ``count`` and ``new``.

    See Also
    --------
    reliability.fatal_probability : The same for a system that has yet to fail.
    System.critical_shocks : The shocks that can have been fatal.

    References
    ----------
    Gåsemyr and Natvig, The posterior distribution of the parameters of component lifetimes based
    on autopsy data in a shock model, section 3.

    Examples
    --------
    >>> import shockbayes as sb
    >>> chain = sb.System(sb.series("A", "B", "C"))
    >>> masked = pd.DataFrame({"time": [0.4], "unknown": ["A;B"]})
    >>> diagnose(chain, masked, {"A": 1, "B": 3, "C": 2})["fatal"].to_pandas().round(2)
    shock      A     B    C
    record...
    0       0.25  0.75  0.0
    """
    if not isinstance(new, bool | np.bool_ | None):
        raise InputError(f"new must be True, False or None, not {new!r}.")
    seen, wired = findings_for(rates, records, system), wiring(system)
    fresh = _not_fitted(seen, rates) if new is None else np.full(len(seen.time), new)
    keys = np.column_stack(
        [seen.which, seen.lower < seen.time, fresh, seen.lower, seen.time, seen.entry]
    )
    result = np.zeros((len(keys), len(wired.shocks) + len(wired.components) + 1))
    circuits, draws = _circuits(seen), 1
    for rows, given in by_conditions(seen, np.arange(len(keys)), rates, weibull_shape):
        draws = draw_count((hazards := shock_hazards(wired, given)).rate)
        for kind in np.unique(keys[rows, :3], axis=0).astype(int):
            own = rows[(keys[rows, :3] == kind).all(axis=1)]
            ages, place = np.unique(keys[own, 3:], axis=0, return_inverse=True)
            pattern, circuit = seen.patterns[kind[0]], circuits[kind[0]]
            result[own] = _explained(wired, hazards, pattern, circuit, ages, kind[2])[place.ravel()]
    fatal, dead, effective = np.split(result, [len(wired.shocks), -1], axis=1)
    _review(seen, effective[:, 0], draws)
    coords = {"shock": list(wired.shocks), "component": list(wired.components)}
    return xr.Dataset(
        {"fatal": (("record", "shock"), fatal), "dead": (("record", "component"), dead)},
        {"record": pd.Index(list(seen.labels), tupleize_cols=False), **coords},
    ).assign_coords(count=("record", seen.count), new=("record", fresh))


def _circuits(seen: Findings) -> list[Circuit]:
    """Those of the patterns, with a rate for each shock."""
    wired = wiring(seen.system)
    apart = System(wired.structure, wired.common, max_nodes=wired.max_nodes)
    circuits = list(seen.possible(build_circuits(apart, seen.patterns)))
    found = {i: p for i, p in enumerate(seen.patterns) if p.status is Status.FOUND_FAILED}
    for i, circuit in zip(found, build_circuits(apart, found.values(), worked=True), strict=True):
        circuits[i] = circuit or circuits[i]
    return circuits


def _explained(
    system: Wiring,
    hazards: HazardDraws,
    pattern: Pattern,
    circuit: Circuit,
    ages: NDArray,
    new: bool,
) -> NDArray:
    """For each lower, upper and entry age: ``fatal``, ``dead``, and how many draws count."""
    histories, draws = Histories(system, pattern, circuit, hazards), len(hazards)
    dead = [name in pattern.failed for name in system.components]
    result = np.tile([*np.zeros(len(system.shocks)), *dead, draws], (len(ages), 1))
    result[:, histories.shocks] = histories.critical
    if histories.critical.sum() <= 1 and not histories.unknown:  # nothing is left to chance
        return result
    columns = [*histories.shocks, *(len(system.shocks) + i for i in histories.unknown)]
    parts = min(len(ages), 1 + len(ages) * draws * len(histories.shocks) // _VALUES_AT_ONCE)
    for at in np.array_split(np.arange(len(ages)), parts):
        lower, upper, entry = log(ages[at].T).repeat(draws, axis=1)
        draw = np.tile(np.arange(draws), len(at))
        logp, chances = histories(draw, lower, upper, weigh=new)
        possible = logp > IMPOSSIBLE
        if new and (late := possible & (entry > -np.inf)).any():
            hazard = hazards.cumulative(draw[late], entry[late])
            logp[late] -= Sweeps(system, system.rate_index).log_reliability(hazard)
        logs = np.where(possible, logp if new else 0, -1e300).reshape(len(at), draws)
        weights = softmax(logs, axis=1)
        mean = weights[:, None] @ chances.reshape(len(at), draws, -1)
        result[at[:, None], columns] = mean[:, 0].clip(0, 1)
        result[at, -1] = possible.reshape(logs.shape).any(axis=1) / (weights**2).sum(axis=1)
    return result


def _not_fitted(seen: Findings, rates: Any) -> NDArray:
    """Which records are in none of a fit's tables; none of them, if this is no whole fit."""
    fit = getattr(rates, "idata", rates)
    if not hasattr(fit, "sample_stats"):
        return np.zeros(len(seen.time), bool)
    stored = fit.observed_data.variables if hasattr(fit, "observed_data") else {}
    known: set[tuple] = set()
    for prefix in (name.removesuffix("status") for name in stored if name.endswith("_status")):
        table = pd.DataFrame(
            {c: stored[prefix + c].values for c in _COLUMNS if prefix + c in stored}
        )
        table.attrs[AGES] = list(table)
        with warnings.catch_warnings(action="ignore"), suppress(InputError):  # another system's
            known.update(_keys(as_findings(table.drop_duplicates(), seen.system)))
    return np.array([key not in known for key in _keys(seen)], bool)


def _keys(seen: Findings) -> list[tuple]:
    patterns = [seen.patterns[i] for i in seen.which]
    return list(zip(patterns, seen.lower, seen.time, seen.entry, strict=True))


def _review(seen: Findings, effective: NDArray, draws: int) -> None:
    """Refuse the records that no draw allows, and warn of those that few do."""
    error = "is impossible at these rates: check that none is 0, and that the time units agree."
    raise_errors([f"row {row} {error}" for row in seen.labels[effective == 0]], seen.source)
    if (few := effective < min(_FEW_DRAWS, draws / 10)).any():
        warnings.warn(
            f"The rows {listing(list(seen.labels[few]))} are so unlikely under these draws that as "
            f"few as {effective.min():.0f} of them count: fit again with those records.",
            stacklevel=3,
        )
