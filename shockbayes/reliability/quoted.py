"""The figures that engineers quote for each shock and for the system."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from shockbayes.hazards.draws import HazardDraws
from shockbayes.reliability.draws import draw_count
from shockbayes.reliability.life import b_life, band, under_load
from shockbayes.reliability.mean import mean_life
from shockbayes.systems.cases import shock_hazards
from shockbayes.systems.system import System, wiring

WHOLE = "whole system"

_LIVES = {"B10": 10, "median": 50}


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
