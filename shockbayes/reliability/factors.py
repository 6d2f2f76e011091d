"""The common-cause factors that risk analysts quote, with their intervals."""

import math
from typing import Any

import numpy as np
import pandas as pd

from shockbayes.errors import InputError
from shockbayes.hazards.parsing import as_hazards, names_in
from shockbayes.reliability.draws import draw_count
from shockbayes.reliability.quoted import intervals
from shockbayes.systems.common_cause import alpha_factors, greek_letters, group_draws
from shockbayes.systems.system import System, wiring

_LETTERS = {2: "beta", 3: "gamma", 4: "delta", 5: "epsilon"}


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
