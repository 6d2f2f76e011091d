"""The exact posterior and predictive distribution of Freund's load-sharing pair."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from scipy import special, stats

from shockbayes import parameters
from shockbayes.errors import TooLargeError, whole_number
from shockbayes.exact.posterior import (
    by_component,
    interval_levels,
)
from shockbayes.exact.rates import RatePosterior, RateSolution
from shockbayes.numerics.tanh_sinh import log_integral
from shockbayes.systems import simulation
from shockbayes.systems.freund import survives_alone
from shockbayes.systems.load_sharing import pair_lives

LogFunction = Callable[..., NDArray]


class FreundPosterior(RatePosterior):
    """The posterior of a pair's rates together and alone."""

    def __init__(self, solution: RateSolution) -> None:
        super().__init__(solution)
        if len(solution.blocks) < len(solution.names):
            raise TooLargeError(
                "the exact posterior of a load-sharing pair needs independent rates. Give each a "
                "GammaPrior in place of the SharesPrior, or sample the model with fit()."
            )
        gammas = np.array([(*b.block.shape, *b.block.rate) for b in solution.blocks], float)
        self._components, self._race = solution.names[:2], _Race(*gammas.T)
        self.predictive = FreundPredictive(self._components, self._race)

    def load_factors(self, prob: float = 0.95) -> pd.DataFrame:
        """Each component's rate alone over its rate together, and the chance that this exceeds 1.

        The ratio is a scaled beta prime. Its mean is infinite if the shape together is at most 1.
        """
        together, alone = self._race.a.reshape(2, 2)
        ratio = stats.betaprime(alone, together, scale=self._race.b[:2] / self._race.b[2:])
        columns = {"mean": ratio.mean()}
        columns |= {label: ratio.ppf(level) for label, level in interval_levels(prob).items()}
        index = pd.Index(self._components, name="component")
        return pd.DataFrame(columns | {"P(>1)": ratio.sf(1)}, index)

    def reliability(self, t: ArrayLike, structure: Any = None) -> Any:
        """The probability that a new pair works at `t`, in "series", "parallel" or a structure."""
        time, race = parameters.times(t), self._race
        result = np.exp(race.log_together(time))
        for i in np.flatnonzero(survives_alone(structure, self._components)).tolist():
            result = result + np.exp(race.log_alone(1 - i, 0 * time, time))
        return result if result.ndim else float(result)

    def unreliability(self, t: ArrayLike, structure: Any = None) -> Any:
        """The probability that it has failed by `t`, to full precision however small it is."""
        time, race = parameters.times(t), self._race
        result = 0 * time
        for i, lasts in enumerate(survives_alone(structure, self._components)):
            then = race.log_failure if lasts else lambda _, u: 0 * u
            result = result + np.exp(race.log_alone(1 - i, 0 * time, time, then))
        return result if result.ndim else float(result)

    def component_reliability(self, t: ArrayLike) -> xr.DataArray:
        """The probability that each component outlives `t`, over ``component``."""
        time, sf = parameters.times(t), self.predictive.sf
        return by_component([sf(time, 0), sf(0, time)], self._components, time)


class FreundPredictive:
    """The two lifetimes of a new pair (section 2 of Khan, Haq and Provost, corrected)."""

    def __init__(self, components: tuple[str, ...], race: "_Race") -> None:
        self._components, self._race = components, race

    def pdf(self, x: ArrayLike, y: ArrayLike) -> Any:
        """The joint density. It jumps on the diagonal, where it is NaN."""
        return np.exp(self._race.log_pdf(x, y))[()]

    def sf(self, x: ArrayLike, y: ArrayLike) -> Any:
        """The probability that the first component outlives `x` and the second `y`."""
        return np.exp(self._race.log_sf(x, y))[()]

    def hazard(self, x: ArrayLike, y: ArrayLike) -> Any:
        """The joint density over the joint survival."""
        return np.exp(self._race.log_pdf(x, y) - self._race.log_sf(x, y))[()]

    def first_to_fail(self) -> pd.Series:
        """Each component's probability of failing first."""
        return pd.Series([self._race.first_moment(i, 0) for i in (0, 1)], self._components)

    def moment(self, i: int, j: int) -> float:
        """``E X ** i * Y ** j``, which is infinite where the posterior shapes are too small."""
        powers, a, b = (
            (whole_number(i, "i", 0), whole_number(j, "j", 0)),
            self._race.a,
            self._race.b,
        )
        if i + j >= a[0] + a[1] or i >= a[2] or j >= a[3]:
            return math.inf
        total = 0.0
        for first in (0, 1):
            power, alone = powers[1 - first], 3 - first
            for k in range(power + 1):
                wait = b[alone] ** k * math.factorial(k) / special.poch(a[alone] - k, k)
                total += math.comb(power, k) * self._race.first_moment(first, i + j - k) * wait
        return float(total)

    def mgf(self, s1: ArrayLike, s2: ArrayLike) -> Any:
        """``E exp(s1 * X + s2 * Y)``, which is infinite if either argument is positive."""

        def at(*s: float) -> float:
            if not np.isfinite(s).all() or max(s) > 0:
                return math.inf if max(s) > 0 and not np.isnan(s).any() else math.nan
            return sum(
                self._race.transform(lambda u, i=i: self._race.log_first(i, u), s[0] + s[1], i)
                * self._race.transform(
                    lambda u, i=i: self._race.log_density(3 - i, u), s[1 - i], 3 - i
                )
                for i in (0, 1)
            )

        return np.vectorize(at, otypes=[float])(s1, s2)[()]

    def rvs(self, size: int, *, rng: np.random.Generator | int | None = None) -> pd.DataFrame:
        """A lifetime table of independent draws."""
        rng = np.random.default_rng(rng)
        rate = rng.gamma(self._race.a, 1 / self._race.b, (whole_number(size, "size", 0), 4))
        lives = dict(zip(self._components, pair_lives(rate, rng), strict=True))
        return simulation.lifetime_table(lives, None)


@dataclass(frozen=True, eq=False)
class _Race:
    """Rates 0 and 1 race; the loser then waits again at rate 2 or 3.

    A rate with the posterior ``Ga(a, b)`` gives a wait with survival ``(1 + u/b) ** -a`` and hazard
    ``a / (b + u)``.
    """

    a: NDArray
    b: NDArray

    def log_survival(self, r: int, u: NDArray) -> NDArray:
        return -self.a[r] * np.log1p(u / self.b[r])

    def log_failure(self, r: int, u: NDArray) -> NDArray:
        return np.log(np.maximum(-np.expm1(self.log_survival(r, u)), 5e-324))

    def log_density(self, r: int, u: NDArray) -> NDArray:
        return np.log(self.a[r] / (self.b[r] + u)) + self.log_survival(r, u)

    def log_together(self, u: NDArray) -> NDArray:
        return self.log_survival(0, u) + self.log_survival(1, u)

    def log_first(self, first: int, u: NDArray) -> NDArray:
        """The density of this component failing first, at `u`."""
        return self.log_density(first, u) + self.log_survival(1 - first, u)

    def log_pdf(self, x: ArrayLike, y: ArrayLike) -> NDArray:
        early, late, x_first = _ordered(x, y)
        logs = [self.log_first(i, early) + self.log_density(3 - i, late - early) for i in (0, 1)]
        return np.where(early == late, np.nan, np.where(x_first, *logs))

    def log_sf(self, x: ArrayLike, y: ArrayLike) -> NDArray:
        early, late, x_first = _ordered(x, y)
        alone = np.empty(early.shape)
        for first, at in enumerate([x_first, ~x_first]):
            alone[at] = self.log_alone(first, early[at], late[at])
        return np.logaddexp(self.log_together(late), alone)

    def log_alone(
        self, first: int, early: NDArray, late: NDArray, then: LogFunction | None = None
    ) -> NDArray:
        """The probability that `first` fails between two times, and its partner outlives both.

        `then` takes the place of the partner's log survival.
        """
        then = then or self.log_survival
        # The integrand can peak sharply at either end, so each half is taken from its own end.
        scale = 1 / (self.a / self.b).max()

        def halves(v: NDArray, early: NDArray, late: NDArray) -> NDArray:
            d, partner = scale * np.expm1(v), 3 - first
            left = self.log_first(first, early + d) + then(partner, late - early - d)
            right = self.log_first(first, late - d) + then(partner, d)
            return np.logaddexp(left, right) + v + np.log(scale)

        return log_integral(halves, 0, np.log1p((late - early) / 2 / scale), early, late)

    def first_moment(self, first: int, k: int) -> float:
        """``E U ** k`` over the pairs in which this component fails first, at U."""
        # Integrated in x = log(u / b), with the smaller b. The tail can be all but endless.
        a, b = self.a[:2] + (np.arange(2) == first), self.b[:2]
        tail, small = a.sum() - 1 - k, b.min()
        size = math.log(self.a[first] / b[first]) + (k + 1) * math.log(small)

        def integrand(x: Any) -> NDArray:
            logs = (np.logaddexp(0, x + math.log(small / b[r])) for r in (0, 1))
            return (k + 1) * x - sum(shape * log for shape, log in zip(a, logs, strict=True))

        peak = math.log((k + 1) / (a * small / b).sum())
        far = math.log(a.sum() * b.max() / small) + 40  # past it, the integrand is exp(-tail * x)
        edges = np.append(np.arange(peak - 40, far, 2), far)
        logs = [*log_integral(integrand, edges[:-1], edges[1:]), integrand(far) - math.log(tail)]
        return math.exp(size + special.logsumexp(logs))

    def transform(self, log_density: LogFunction, s: float, r: int) -> float:
        """The integral of a density times ``exp(s * u)``, for ``s <= 0``."""
        if s == 0:
            return self.first_moment(r, 0) if r < 2 else 1.0
        shortest = 1 / ((self.a / self.b).max() + 1 / self.b.min() - s)
        edges = np.arange(math.log(shortest) - 40, math.log(-60 / s) + 2, 2)

        def integrand(x: NDArray) -> NDArray:
            return log_density(np.exp(x)) + s * np.exp(x) + x

        return math.exp(special.logsumexp(log_integral(integrand, edges[:-1], edges[1:])))


def _ordered(x: ArrayLike, y: ArrayLike) -> tuple[NDArray, NDArray, NDArray]:
    first, second = (parameters.numbers(time, "times") for time in (x, y))
    return np.minimum(first, second), np.maximum(first, second), first <= second
