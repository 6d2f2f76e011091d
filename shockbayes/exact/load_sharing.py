"""The exact posterior and predictive distribution of components that share a load."""

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from shockbayes import parameters
from shockbayes.errors import InputError, TooLargeError, unknown, whole_number
from shockbayes.exact.posterior import by_component, interval_levels
from shockbayes.exact.rates import RatePosterior, RateSolution
from shockbayes.exact.waits import GammaWaits
from shockbayes.systems import series, simulation
from shockbayes.systems.diagram import FALSE, TRUE
from shockbayes.systems.freund import connected
from shockbayes.systems.load_sharing import Pair


class SharingPosterior(RatePosterior):
    """The posterior of the rates under each load. It can be the ``prior`` for more records.

    Attributes
    ----------
    predictive : object
        The lives in a new group: ``rvs(size)``, and for Freund's pair their whole distribution.
    """

    def __init__(self, solution: Any, waits: Any = None) -> None:
        super().__init__(solution)
        self._waits = waits or _gamma_waits(solution)
        self._sharing = self._waits.sharing
        pair = isinstance(self._sharing, Pair)
        self.predictive: Any = (FreundPredictive if pair else SharingPredictive)(self._waits)

    def load_factors(self, prob: float = 0.95) -> pd.DataFrame:
        """Each rate under load over that while all work, and the chance that this exceeds 1.

        The mean is infinite if the second rate's posterior shape is at most 1.
        """
        levels, rows = interval_levels(prob), {}
        for label, rates in self._sharing.factors.items():
            mean, ratio = self._waits.ratio(*rates)
            rows[label] = [mean, *ratio.ppf(list(levels.values())), ratio.sf(1)]
        table = pd.DataFrame(rows, ["mean", *levels, "P(>1)"]).T
        return table.rename_axis(self._sharing.factor_dim)

    def reliability(self, t: ArrayLike, structure: Any = None) -> Any:
        """The probability that a new system works at `t`.

        `structure` is "series", "parallel", how many components have to work, or any structure.
        """
        return self._state(TRUE, t, structure)

    def unreliability(self, t: ArrayLike, structure: Any = None) -> Any:
        """The probability that it has failed by `t`, to full precision however small it is."""
        return self._state(FALSE, t, structure)

    def component_reliability(self, t: ArrayLike) -> xr.DataArray:
        """The probability that each component outlives `t`, over ``component``."""
        time, names = parameters.times(t), self._sharing.components
        values = [self.reliability(time, series(name)) for name in names[:2]]
        return by_component(values + values[1:] * (len(names) - 2), names, time)

    def _state(self, outcome: int, t: ArrayLike, structure: Any) -> Any:
        time = parameters.times(t)
        result = self._waits.chance(connected(structure, self._sharing), outcome, time)
        return result if result.ndim else float(result)


class SharingPredictive:
    """The lifetimes in a new group."""

    def __init__(self, waits: Any) -> None:
        self._waits, self._components = waits, waits.sharing.components

    def rvs(self, size: int, *, rng: np.random.Generator | int | None = None) -> pd.DataFrame:
        """A lifetime table of independent draws."""
        rng = np.random.default_rng(rng)
        lives = self._waits.sharing.lives(self._waits.draw(whole_number(size, "size", 0), rng), rng)
        return simulation.lifetime_table(dict(zip(self._components, lives, strict=True)), None)


class FreundPredictive(SharingPredictive):
    """The two lifetimes of a new pair (section 2 of Khan, Haq and Provost, corrected)."""

    def pdf(self, x: ArrayLike, y: ArrayLike) -> Any:
        """The joint density. It jumps on the diagonal, where it is NaN."""
        return np.exp(self._log_pdf(x, y))[()]

    def sf(self, x: ArrayLike, y: ArrayLike) -> Any:
        """The probability that the first component outlives `x` and the second `y`."""
        return np.exp(_in_order(self._waits.log_sf, x, y))[()]

    def hazard(self, x: ArrayLike, y: ArrayLike) -> Any:
        """The joint density over the joint survival."""
        return np.exp(self._log_pdf(x, y) - _in_order(self._waits.log_sf, x, y))[()]

    def marginal_pdf(self, component: str, t: ArrayLike) -> Any:
        """The density of one component's life, whenever its partner fails."""
        if component not in self._components:
            raise InputError(unknown("component", component, self._components))
        at = self._components.index(component)
        return self._waits.marginal_pdf(at, parameters.numbers(t, "t"))[()]

    def first_to_fail(self) -> pd.Series:
        """Each component's probability of failing first."""
        return pd.Series([self._waits.first_to_fail(i) for i in (0, 1)], self._components)

    def moment(self, i: int, j: int) -> float:
        """``E X ** i * Y ** j``, which is infinite where the posterior shapes are too small."""
        return self._waits.moment(whole_number(i, "i", 0), whole_number(j, "j", 0))

    def mgf(self, s1: ArrayLike, s2: ArrayLike) -> Any:
        """``E exp(s1 * X + s2 * Y)``, which is infinite if either argument is positive."""

        def at(*s: float) -> float:
            if not np.isfinite(s).all() or max(s) > 0:
                return math.inf if max(s) > 0 and not np.isnan(s).any() else math.nan
            return self._waits.mgf(*s)

        return np.vectorize(at, otypes=[float])(s1, s2)[()]

    def _log_pdf(self, x: ArrayLike, y: ArrayLike) -> NDArray:
        logs = _in_order(self._waits.log_pdf, x, y)
        return np.where(np.asarray(x) == np.asarray(y), np.nan, logs)


def _gamma_waits(solution: RateSolution) -> GammaWaits:
    if len(solution.blocks) < len(solution.names):
        raise TooLargeError(
            "the closed form of load sharing needs independent rates.",
            remedy="Give each a GammaPrior in place of the SharesPrior, or sample the model with "
            "fit().",
        )
    blocks = (solution.block_of[name].block for name in solution.names)
    gammas = np.array([(*block.shape, *block.rate) for block in blocks], float)
    assert solution.posterior.sharing
    return GammaWaits(solution.posterior.sharing, *gammas.T)


def _in_order(function: Any, x: ArrayLike, y: ArrayLike) -> NDArray:
    """Apply a function of who has the earlier time, that time and the later."""
    x, y = np.broadcast_arrays(*(parameters.numbers(time, "times") for time in (x, y)))
    result = np.empty(x.shape)
    result[x <= y] = function(0, x[x <= y], y[x <= y])
    result[x > y] = function(1, y[x > y], x[x > y])
    return result
