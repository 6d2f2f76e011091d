"""What the functions in `exact` return."""

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from shockbayes.errors import InputError, unknown
from shockbayes.exact.factors import Likelihood
from shockbayes.exact.marginal import Marginal
from shockbayes.exact.mixture import Mixture
from shockbayes.exact.predictive import Predictive
from shockbayes.exact.updating import Knowledge
from shockbayes.inputs.autopsy import Autopsies
from shockbayes.systems import System
from shockbayes.systems.diagram import FALSE, TRUE


class Posterior:
    """The joint posterior of a system's rates. It can be the ``prior`` for more records.

    Attributes
    ----------
    log_evidence : float
        The log density of the records under the prior. If that was a posterior, this is
        conditional on its records, so the values of successive batches add up.
    method : str
        How the posterior was found.
    error : float
        The estimated relative error of the means, the standard deviations and the log evidence.
    predictive : object
        The component lifetimes of a new system, with ``sf(*times)``.
    """

    def __init__(
        self, system: System, start: Knowledge, records: Autopsies, max_terms: int
    ) -> None:
        self._names, batches = system.rate_names, (*start.batches, records)
        likelihood = Likelihood()
        for batch in batches:
            likelihood.add_autopsies(batch, max_terms)
        self._blocks = [
            Mixture({name: start.gammas[name] for name in names}, likelihood, max_terms)
            for names in likelihood.blocks(self._names)
        ]
        logs = [likelihood.log_constant, *(block.log_evidence for block in self._blocks)]
        self._knowledge = Knowledge(start.gammas, batches, math.fsum(logs))
        self._marginals: dict[str, Marginal] = {}

        self.log_evidence = math.fsum([*logs, -start.log_evidence])
        self.method = "closed form"
        # The balls are narrower than a double's spacing, which leaves the rounding of these terms.
        spread = sum(map(abs, [*logs, start.log_evidence])) / max(abs(self.log_evidence), 1)
        self.error = 4 * math.ulp(1) * max(spread, 1)
        self.predictive = Predictive(system, self._blocks, max_terms)

    def mean(self) -> xr.DataArray:
        """Each rate's mean, over ``rate_name``."""
        return self._by_rate([block.mean for block in self._blocks])

    def std(self) -> xr.DataArray:
        """Each rate's standard deviation, over ``rate_name``."""
        return self._by_rate([np.sqrt(block.cov.diagonal()) for block in self._blocks])

    def cov(self) -> xr.DataArray:
        """The covariance matrix, over ``rate_name`` and ``other_rate_name``."""
        position = {name: i for i, name in enumerate(self._names)}
        matrix = np.zeros((len(position), len(position)))
        for block in self._blocks:
            at = [position[name] for name in block.names]
            matrix[np.ix_(at, at)] = block.cov
        coords = {"rate_name": list(position), "other_rate_name": list(position)}
        return xr.DataArray(matrix, coords, name="rate")

    def marginal(self, name: str) -> Marginal:
        """One rate's distribution, with ``pdf``, ``cdf``, ``sf`` and ``ppf``."""
        if name not in self._names:
            raise InputError(unknown("rate", name, self._names))
        if name not in self._marginals:
            self._marginals[name] = next(b for b in self._blocks if name in b.names).marginal(name)
        return self._marginals[name]

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """Each rate's mean, standard deviation, median and central interval of this probability."""
        if not 0 < prob < 1:
            raise InputError(f"prob must be between 0 and 1, such as 0.95, not {prob!r}.")
        levels = [(1 - prob) / 2, 0.5, (1 + prob) / 2]
        table = pd.DataFrame({"mean": self.mean().to_series(), "sd": self.std().to_series()})
        quantiles = [self.marginal(name).ppf(levels) for name in self._names]
        table[[f"{100 * level:.10g}%" for level in levels]] = quantiles
        return table

    def reliability(self, t: ArrayLike) -> Any:
        """The probability that a new system still works at time `t`, averaged over the rates."""
        return self.predictive._system_state(TRUE, t)

    def unreliability(self, t: ArrayLike) -> Any:
        """The probability that it has failed by `t`, to full precision however small it is."""
        return self.predictive._system_state(FALSE, t)

    def _by_rate(self, parts: list[Any]) -> xr.DataArray:
        names = [name for block in self._blocks for name in block.names]
        values = xr.DataArray(np.concatenate(parts), {"rate_name": names}, name="rate")
        return values.sel(rate_name=list(self._names))

    def __repr__(self) -> str:
        terms = sum(map(len, self._blocks))
        moments = pd.DataFrame({"mean": self.mean().to_series(), "sd": self.std().to_series()})
        table = moments.rename_axis(None).to_string(float_format="{:.4g}".format, max_rows=30)
        return f"Exact posterior ({self.method}, {terms:,} terms)\n{table}"
