"""Summaries over all draws: the parameters, lives and common-cause factors that engineers quote."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from shockbayes.errors import InputError, TooLargeError, listing
from shockbayes.hazards import fits
from shockbayes.hazards.draws import HazardDraws
from shockbayes.hazards.hazards import Hazards
from shockbayes.hazards.parsing import as_hazards, names_in
from shockbayes.inputs.autopsy import as_findings
from shockbayes.inputs.findings import Findings
from shockbayes.parameters import DRAW_DIMS, Named
from shockbayes.reliability.life import b_life, band, under_load
from shockbayes.reliability.mean import mean_life
from shockbayes.systems.cases import shock_hazards
from shockbayes.systems.common_cause import alpha_factors, greek_letters, group_draws
from shockbayes.systems.system import System, wiring

_MOST_CONDITIONS = 1000
_LIFETIMES = (
    "this is a table of component lifetimes, and only autopsies are served here: give each "
    "system's time and status, and the parts that had failed by then; see read_autopsy."
)

WHOLE = "whole system"

_LIVES = {"B10": 10, "median": 50}

_LETTERS = {2: "beta", 3: "gamma", 4: "delta", 5: "epsilon"}


def findings_for(rates: Any, records: Any, system: System) -> Findings:
    """Check a table, with the columns that these rates depend on if it has them all."""
    draws = fits.posterior_of(rates)
    regression = None if draws is None else fits.regression_of(draws, fits.variables(draws)[0])
    columns = set(map(str, getattr(records, "columns", ())))
    there = regression and set(regression.laws) <= columns
    try:
        return as_findings(records, system, regression.laws if regression and there else None)
    except InputError:
        lives = all({part, f"{part}_lower"} & columns for part in wiring(system).components)
        if lives and not {"time", "lower", "upper"} & {name.lower() for name in columns}:
            raise InputError(_LIFETIMES) from None
        raise


def by_conditions(
    seen: Findings, chosen: NDArray, rates: Any, weibull_shape: Any
) -> Iterator[tuple[NDArray, Hazards]]:
    """The `chosen` rows in groups that ran under the same conditions, each with its hazards."""
    if (conditions := seen.conditions) is None:
        yield chosen, as_hazards(rates, weibull_shape)
        return
    if len(kinds := np.unique(conditions.which[chosen])) > _MOST_CONDITIONS:
        raise TooLargeError(
            f"the units ran under {len(kinds):,} different conditions, against a limit of "
            f"{_MOST_CONDITIONS:,}: round {listing(conditions.laws)} to fewer values."
        )
    for kind, at in zip(kinds, conditions.distinct.iloc[kinds].to_dict("records"), strict=True):
        hazards = as_hazards(Hazards.from_fit(rates, at), weibull_shape)
        yield chosen[conditions.which[chosen] == kind], hazards


def draw_count(rates: Named) -> int:
    """How many draws there are. Rates that vary along anything else must not be mixed."""
    dims = () if rates.frame is None else rates.frame.dims
    if others := [dim for dim in dims if dim not in DRAW_DIMS]:
        raise InputError(f"the rates also vary along {listing(others)}: select one with .sel().")
    if not rates.values.size:
        raise InputError("the rates hold no draws: check how they were selected.")
    return rates.values[..., 0].size


def summary(system: System, rates: Any, *, prob: float = 0.95) -> pd.DataFrame:
    """Each shock's parameters as engineers quote them, and its lives; then the system's lives.

    An exponential has ``rate``; a Weibull ``eta`` and ``beta``; a lognormal ``mu`` and ``sigma``,
    of the natural log of time; and a loglogistic ``shape``. All have ``B10``, ``median`` and
    ``MTTF``. A limited shock has ``fraction``, and its lives are those of the units that it
    threatens, as in ``B10 if threatened``. Those of the ``whole system`` are of all units.
    Under load sharing there are no shocks, and only those.

    Parameters
    ----------
    system, rates, prob
        As in `curve`.

    Returns
    -------
    DataFrame
        The ``median``, ``lower`` and ``upper`` over the draws, by ``of`` and ``quantity``. There
        is no mean, since a life is often infinite in some draws.

    See Also
    --------
    reliability.common_cause_factors, reliability.b_life, reliability.mean_life

    Examples
    --------
    >>> import shockbayes as sb
    >>> table = summary(sb.System("seal"), sb.Hazards(1 / 500, "weibull", 2))
    >>> table["median"]["seal"].round(1).to_dict()
    {'eta': 500.0, 'beta': 2.0, 'B10': 162.3, 'median': 416.3, 'MTTF': 443.1}
    """
    shared = under_load(system, rates, None)
    draws = shared.draws if shared else shock_hazards(wiring(system), rates)
    draw_count(draws.rate)
    rows = {} if shared else of_shocks(system, draws)
    rows |= {(WHOLE, life): b_life(system, rates, percent=p) for life, p in _LIVES.items()}
    rows[WHOLE, "MTTF"] = mean_life(system, rates)
    return intervals(rows, prob).drop(columns="mean").rename_axis(["of", "quantity"])


def of_shocks(system: System, draws: HazardDraws) -> dict[tuple[str, str], Any]:
    """The draws of the parameters and lives of each rate, by its name and the quantity."""
    rows: dict[tuple[str, str], Any] = {}
    with np.errstate(divide="ignore", over="ignore"):
        spans = {name: draws.log_span(np.log(-np.log1p(-p / 100))) for name, p in _LIVES.items()}
        for i, (name, family) in enumerate(zip(system.rate_names, draws.families, strict=True)):
            own = {"fraction": 1 / (1 + draws.odds[i])} if family.limited else {}
            own |= family.conventional_parameters(draws.rates[i], draws.shapes[i], np)
            lives = {life: np.exp(span[i] - draws.log_rates[i]) for life, span in spans.items()}
            lives |= {"MTTF": own.pop("MTTF")} if "MTTF" in own else {}
            own |= {life + " if threatened" * family.limited: x for life, x in lives.items()}
            rows |= {(name, quantity): values for quantity, values in own.items()}
    return rows


def intervals(rows: dict[tuple[str, str], Any], prob: float) -> pd.DataFrame:
    """The `band` of each quantity's draws."""
    values = xr.DataArray([np.ravel(row) for row in rows.values()], dims=("row", "draw"))
    with np.errstate(over="ignore", invalid="ignore"):
        return band(values, prob).to_dataframe().set_axis(pd.MultiIndex.from_tuples(rows))


def common_cause_factors(
    system: System, rates: Any, *, prob: float = 0.95, t: float | None = None
) -> pd.DataFrame:
    """Each group's alpha factors in both conventions, its Greek letters and its beta factor.

    All describe the same rates. With ``Q`` the ``member rate``, at which one member of m fails from
    any cause, one given set of k fails at the rate:

    - ``alpha k``: ``k alpha[k] Q / (C(m - 1, k - 1) Σ_j j alpha[j])``;
    - ``staggered alpha k``: ``alpha[k] Q / C(m - 1, k - 1)``;
    - ``MGL beta``, ``MGL gamma`` and so on: ``beta gamma ... (1 - next) Q / C(m - 1, k - 1)``, with
      k - 1 letters in the product. The first is also the ``beta factor``.

    Parameters
    ----------
    system, rates, prob
        As in `curve`. The rates may be those of only some groups.
    t : float, optional
        As in `System.alpha_factors`. A group whose rates are not constant has no ``member rate``.

    Returns
    -------
    DataFrame
        The ``mean``, ``median``, ``lower`` and ``upper`` over the draws, by ``group`` and
        ``quantity``.

    See Also
    --------
    System.alpha_factors, System.beta_factor : Their values in each draw.

    Examples
    --------
    >>> import shockbayes as sb
    >>> pumps = sb.System(sb.parallel("A", "B")).with_common_cause("pump", ["A", "B"])
    >>> table = common_cause_factors(pumps, {"pump 1 of 2": 9e-4, "pump 2 of 2": 1e-4})
    >>> table["mean"]["pump"][["alpha 2", "staggered alpha 2", "beta factor"]].round(4).tolist()
    [0.0526, 0.1, 0.1]
    """
    inner, rows = wiring(system), dict[tuple[str, str], Any]()
    if not inner.groups:
        raise InputError("this system has no common-cause group: add one by with_common_cause.")
    given = set(names_in(hazards := as_hazards(rates)))
    groups = {name: own for name, own in inner.groups.items() if given & {*own.rates.values()}}
    for group, (members, names) in (groups or inner.groups).items():
        draws, places = group_draws(inner, group, hazards, None)
        draw_count(draws.rate)
        own, at = {}, dict(sorted(zip(names, places, strict=True)))
        if not any(draws.families[i].has_shape or draws.families[i].limited for i in at.values()):
            shared = [math.comb(members - 1, k - 1) * draws.rates[i] for k, i in at.items()]
            own["member rate"] = np.sum(shared, axis=0)
        for label, staggered in {"alpha": False, "staggered alpha": True}.items():
            shares = alpha_factors(inner, group, hazards, t, None, staggered).values
            own |= {f"{label} {k}": shares[..., k - 1] for k in at}
        letters = greek_letters(inner, group, hazards, t, None).values
        own |= {f"MGL {_LETTERS.get(k + 1, k + 1)}": letters[..., k - 1] for k in list(at)[:-1]}
        own["beta factor"] = letters[..., :1].sum(axis=-1)
        rows |= {(group, quantity): values for quantity, values in own.items()}
    return intervals(rows, prob).rename_axis(["group", "quantity"])
