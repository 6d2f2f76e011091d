"""The exact posterior for autopsy records."""

import pandas as pd

from shockbayes.errors import whole_number
from shockbayes.exact.posterior import Posterior
from shockbayes.exact.updating import PriorLike, resolve_prior
from shockbayes.inputs.autopsy import as_autopsies
from shockbayes.systems import System

MAX_TERMS = 500_000


def autopsy(
    system: System, records: pd.DataFrame, prior: PriorLike = None, *, max_terms: int = MAX_TERMS
) -> Posterior:
    """The true posterior of ``models.autopsy(system, records, prior)``, for exponential shocks.

    It is a mixture of products of gamma distributions, with weights of either sign (section 2 of
    Gåsemyr and Natvig), summed in as many digits as their cancellation calls for.

    Parameters
    ----------
    system, records, prior
        As in `models.autopsy`.
    max_terms : int
        The largest mixture to build. The size can double or triple with each failure.

    Returns
    -------
    Posterior
        With ``mean()``, ``std()``, ``cov()``, ``summary()``, ``marginal(name)``,
        ``reliability(t)``, ``predictive`` and ``log_evidence``. It can be the next ``prior``.

    Examples
    --------
    >>> import shockbayes as sb
    >>> pair = sb.System(sb.parallel("A", "B"))
    >>> posterior = autopsy(pair, pd.DataFrame({"time": [1.0]}), sb.GammaPrior(1, 5))
    >>> posterior.mean().to_series().round(4).to_dict()
    {'A': 0.35, 'B': 0.35}
    """
    checked = as_autopsies(records, system)
    start = resolve_prior(prior, checked)
    return Posterior(system, start, checked, whole_number(max_terms, "max_terms", 1))
