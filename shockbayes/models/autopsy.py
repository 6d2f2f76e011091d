"""Shock rates from autopsy records."""

from collections.abc import Mapping
from typing import Literal

import pandas as pd
import pymc as pm

from shockbayes.evidence.autopsies import as_autopsies
from shockbayes.evidence.bench_tests import as_bench_tests
from shockbayes.exact.updating import PriorLike
from shockbayes.hazards.parsing import as_hazards
from shockbayes.likelihoods.expression import records_logp
from shockbayes.models.building import new_model
from shockbayes.models.variables import ShapePrior, rates, weibull_shapes
from shockbayes.systems import System


def autopsy(
    system: System,
    records: pd.DataFrame,
    prior: PriorLike = None,
    *,
    counts: Mapping[str, int] | None = None,
    time_on_test: Mapping[str, float] | None = None,
    family: Literal["exponential", "weibull"] = "exponential",
    shape_prior: ShapePrior = None,
) -> pm.Model:
    """The model of a system's shock rates, given its autopsy records.

    Parameters
    ----------
    system : System
    records : DataFrame
        An autopsy table; see `read_autopsy`.
    prior : GammaPrior, mapping or exact posterior, optional
        One prior for every rate, one for each rate name, or a result of `exact`. The default is
        ``GammaPrior(1, mean time of the records)``, and is logged.
    counts, time_on_test : mapping, optional
        Bench tests, by shock or rate name: how many failures were seen, and in what total time.
    family : {"exponential", "weibull"}
        Under "weibull", a shock's cumulative hazard is ``(rate * t) ** weibull_shape``.
    shape_prior : GammaPrior or mapping, optional
        For the Weibull shapes. The default is ``GammaPrior(4, 3)``, and is logged.

    Returns
    -------
    pymc.Model
        With ``rate``, and perhaps ``weibull_shape``, over ``rate_name``, and the potential
        ``autopsy``.
    """
    checked = as_autopsies(records, system)
    bench = as_bench_tests(system, counts, time_on_test)
    with new_model({"rate_name": system.rate_names}) as model:
        rate = rates(prior, [checked], bench)
        shape = weibull_shapes(family, shape_prior, system.rate_names, bench)
        pm.Potential(
            "autopsy", records_logp(checked, as_hazards(rate, shape, arrays=True), summed=True)
        )
    return model
