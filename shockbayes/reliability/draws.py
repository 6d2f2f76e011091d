"""The draws behind an answer that is taken over all of them at once, for a table of units."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shockbayes.errors import InputError, TooLargeError, listing
from shockbayes.hazards import fits
from shockbayes.hazards.hazards import Hazards
from shockbayes.hazards.parsing import as_hazards
from shockbayes.inputs.autopsy import as_findings
from shockbayes.inputs.findings import Findings
from shockbayes.parameters import DRAW_DIMS, Named
from shockbayes.systems.system import System, wiring

_MOST_CONDITIONS = 1000
_LIFETIMES = (
    "this is a table of component lifetimes, and only autopsies are served here: give each "
    "system's time and status, and the parts that had failed by then; see read_autopsy."
)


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
