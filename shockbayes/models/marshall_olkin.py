"""Shock rates from each component's own lifetime."""

from collections.abc import Mapping
from typing import Literal

import pandas as pd
import pymc as pm

from shockbayes.evidence.autopsies import as_autopsies
from shockbayes.evidence.base import Records
from shockbayes.evidence.bench_tests import as_bench_tests
from shockbayes.evidence.lifetimes import as_shock_lifetimes
from shockbayes.exact.updating import PriorLike
from shockbayes.hazards.parsing import as_hazards
from shockbayes.likelihoods.expression import records_logp
from shockbayes.models.building import new_model
from shockbayes.models.variables import ShapePrior, rates, weibull_shapes
from shockbayes.systems import System


def marshall_olkin(
    system: System,
    lifetimes: pd.DataFrame,
    prior: PriorLike = None,
    *,
    records: pd.DataFrame | None = None,
    counts: Mapping[str, int] | None = None,
    time_on_test: Mapping[str, float] | None = None,
    family: Literal["exponential", "weibull"] = "exponential",
    shape_prior: ShapePrior = None,
) -> pm.Model:
    """The model of a system's shock rates, given its components' lifetimes.

    Parameters
    ----------
    system : System
    lifetimes : DataFrame
        A lifetime table; see `read_lifetimes`. A tie means a common shock.
    records : DataFrame, optional
        Autopsy records of other systems with the same rates.
    prior, counts, time_on_test, family, shape_prior
        As in `autopsy`.

    Returns
    -------
    pymc.Model
        With ``rate``, and perhaps ``weibull_shape``, over ``rate_name``; the potential
        ``marshall_olkin``; and ``autopsy`` if there are `records`.
    """
    tables: dict[str, Records] = {"marshall_olkin": as_shock_lifetimes(lifetimes, system)}
    if records is not None:
        tables["autopsy"] = as_autopsies(records, system)
    bench = as_bench_tests(system, counts, time_on_test)
    with new_model({"rate_name": system.rate_names}) as model:
        rate = rates(prior, list(tables.values()), bench)
        shape = weibull_shapes(family, shape_prior, system.rate_names, bench)
        for name, table in tables.items():
            pm.Potential(
                name, records_logp(table, as_hazards(rate, shape, arrays=True), summed=True)
            )
    return model
