"""The check for answers that are taken over all the draws at once."""

from shockbayes.errors import InputError, listing
from shockbayes.parameters import DRAW_DIMS, Named


def draw_count(rates: Named) -> int:
    """How many draws there are. Rates that vary along anything else must not be mixed."""
    dims = () if rates.frame is None else rates.frame.dims
    if others := [dim for dim in dims if dim not in DRAW_DIMS]:
        raise InputError(f"the rates also vary along {listing(others)}: select one with .sel().")
    if not rates.values.size:
        raise InputError("the rates hold no draws: check how they were selected.")
    return rates.values[..., 0].size
