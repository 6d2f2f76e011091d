"""The exact posterior and predictive distribution of Freund's load-sharing pair."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import special, stats

from shockbayes.errors import whole_number
from shockbayes.exact.posterior import Posterior, interval_levels
from shockbayes.exact.routes import Route
from shockbayes.exact.updating import FreundPrior, resolve_prior
from shockbayes.inputs.freund import as_pair_lifetimes
from shockbayes.numerics.tanh_sinh import log_integral
from shockbayes.systems import parameters, simulation
from shockbayes.systems.freund import pair_lives, survives_alone

LogFunction = Callable[..., NDArray]


def freund(lifetimes: pd.DataFrame, prior: FreundPrior = None) -> "FreundPosterior":
    """The true posterior of ``models.freund(lifetimes, prior)``: four independent gammas.

    Returns
    -------
    Posterior
        As from `autopsy`, with ``load_factors()`` too. Its ``reliability`` and ``unreliability``
        need ``structure=``.
    """
    records = as_pair_lifetimes(lifetimes)
    return FreundPosterior(resolve_prior(prior, [records], jeffreys=True), [records], Route())


class FreundPosterior(Posterior):
    """The posterior of a pair's rates together and alone."""

    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        self._shape, self._rate = np.array(
            [(*b.block.shape, *b.block.rate) for b in self._blocks], float
        ).T
        self.predictive = FreundPredictive(self._names[:2], self._shape, self._rate)

    def load_factors(self, prob: float = 0.95) -> pd.DataFrame:
        """Each component's rate alone over its rate together, and the chance that this exceeds 1.

        The ratio is a scaled beta prime. Its mean is infinite if the shape together is at most 1.
        """
        together, alone = self._shape.reshape(2, 2)
        ratio = stats.betaprime(alone, together, scale=self._rate[:2] / self._rate[2:])
        columns = {"mean": ratio.mean()}
        columns |= {label: ratio.ppf(level) for label, level in interval_levels(prob).items()}
        index = pd.Index(self._names[:2], name="component")
        return pd.DataFrame(columns | {"P(>1)": ratio.sf(1)}, index)

    def reliability(self, t: ArrayLike, structure: Any = None) -> Any:
        """The probability that a new pair works at `t`, in "series", "parallel" or a structure."""
        time, predictive = parameters.times(t), self.predictive
        result = np.exp(predictive._log_together(time))
        for i in np.flatnonzero(survives_alone(structure, self._names[:2])).tolist():
            result = result + np.exp(predictive._log_alone(1 - i, 0 * time, time))
        return result if result.ndim else float(result)

    def unreliability(self, t: ArrayLike, structure: Any = None) -> Any:
        """The probability that it has failed by `t`, to full precision however small it is."""
        time, predictive = parameters.times(t), self.predictive
        result = 0 * time
        for i, lasts in enumerate(survives_alone(structure, self._names[:2])):
            then = predictive._log_failure if lasts else lambda _, u: 0 * u
            result = result + np.exp(predictive._log_alone(1 - i, 0 * time, time, then))
        return result if result.ndim else float(result)


class FreundPredictive:
    """The two lifetimes of a new pair (section 2 of Khan, Haq and Provost, corrected).

    A rate with the posterior ``Ga(a, b)`` gives a wait with survival ``L(u) = (1 + u/b) ** -a`` and
    hazard ``a / (b + u)``. Rates 0 and 1 race; the loser then waits again at rate 2 or 3.
    """

    def __init__(self, components: tuple[str, ...], shape: NDArray, rate: NDArray) -> None:
        self._components, self._a, self._b = components, shape, rate

    def pdf(self, x: ArrayLike, y: ArrayLike) -> Any:
        """The joint density. It jumps on the diagonal, where it is NaN."""
        return np.exp(self._log_pdf(x, y))[()]

    def sf(self, x: ArrayLike, y: ArrayLike) -> Any:
        """The probability that the first component outlives `x` and the second `y`."""
        return np.exp(self._log_sf(x, y))[()]

    def hazard(self, x: ArrayLike, y: ArrayLike) -> Any:
        """The joint density over the joint survival."""
        return np.exp(self._log_pdf(x, y) - self._log_sf(x, y))[()]

    def first_to_fail(self) -> pd.Series:
        """Each component's probability of failing first."""
        return pd.Series([self._first_moment(i, 0) for i in (0, 1)], self._components)

    def moment(self, i: int, j: int) -> float:
        """``E X ** i * Y ** j``, which is infinite where the posterior shapes are too small."""
        powers, a, b = (whole_number(i, "i", 0), whole_number(j, "j", 0)), self._a, self._b
        if i + j >= a[0] + a[1] or i >= a[2] or j >= a[3]:
            return math.inf
        total = 0.0
        for first in (0, 1):
            power, alone = powers[1 - first], 3 - first
            for k in range(power + 1):
                wait = b[alone] ** k * math.factorial(k) / special.poch(a[alone] - k, k)
                total += math.comb(power, k) * self._first_moment(first, i + j - k) * wait
        return float(total)

    def mgf(self, s1: ArrayLike, s2: ArrayLike) -> Any:
        """``E exp(s1 * X + s2 * Y)``, which is infinite if either argument is positive."""

        def at(*s: float) -> float:
            if not np.isfinite(s).all() or max(s) > 0:
                return math.inf if max(s) > 0 and not np.isnan(s).any() else math.nan
            return sum(
                self._transform(lambda u, i=i: self._log_first(i, u), s[0] + s[1], i)
                * self._transform(lambda u, i=i: self._log_density(3 - i, u), s[1 - i], 3 - i)
                for i in (0, 1)
            )

        return np.vectorize(at, otypes=[float])(s1, s2)[()]

    def rvs(self, size: int, *, rng: np.random.Generator | int | None = None) -> pd.DataFrame:
        """A lifetime table of independent draws."""
        rng = np.random.default_rng(rng)
        rate = rng.gamma(self._a, 1 / self._b, (whole_number(size, "size", 0), 4))
        lives = dict(zip(self._components, pair_lives(rate, rng), strict=True))
        return simulation.lifetime_table(lives, None)

    def _log_survival(self, r: int, u: NDArray) -> NDArray:
        return -self._a[r] * np.log1p(u / self._b[r])

    def _log_failure(self, r: int, u: NDArray) -> NDArray:
        return np.log(np.maximum(-np.expm1(self._log_survival(r, u)), 5e-324))

    def _log_density(self, r: int, u: NDArray) -> NDArray:
        return np.log(self._a[r] / (self._b[r] + u)) + self._log_survival(r, u)

    def _log_together(self, u: NDArray) -> NDArray:
        return self._log_survival(0, u) + self._log_survival(1, u)

    def _log_first(self, first: int, u: NDArray) -> NDArray:
        """The density of this component failing first, at `u`."""
        return self._log_density(first, u) + self._log_survival(1 - first, u)

    def _log_pdf(self, x: ArrayLike, y: ArrayLike) -> NDArray:
        early, late, x_first = _ordered(x, y)
        logs = [self._log_first(i, early) + self._log_density(3 - i, late - early) for i in (0, 1)]
        return np.where(early == late, np.nan, np.where(x_first, *logs))

    def _log_sf(self, x: ArrayLike, y: ArrayLike) -> NDArray:
        early, late, x_first = _ordered(x, y)
        alone = np.empty(early.shape)
        for first, at in enumerate([x_first, ~x_first]):
            alone[at] = self._log_alone(first, early[at], late[at])
        return np.logaddexp(self._log_together(late), alone)

    def _log_alone(
        self, first: int, early: NDArray, late: NDArray, then: LogFunction | None = None
    ) -> NDArray:
        """The probability that `first` fails between two times, and its partner outlives both.

        `then` takes the place of the partner's log survival.
        """
        then = then or self._log_survival
        # The integrand can peak sharply at either end, so each half is taken from its own end.
        scale = 1 / (self._a / self._b).max()

        def halves(v: NDArray, early: NDArray, late: NDArray) -> NDArray:
            d, partner = scale * np.expm1(v), 3 - first
            left = self._log_first(first, early + d) + then(partner, late - early - d)
            right = self._log_first(first, late - d) + then(partner, d)
            return np.logaddexp(left, right) + v + np.log(scale)

        return log_integral(halves, 0, np.log1p((late - early) / 2 / scale), early, late)

    def _first_moment(self, first: int, k: int) -> float:
        """``E U ** k`` over the pairs in which this component fails first, at U."""
        # Integrated in x = log(u / b), with the smaller b. The tail can be all but endless.
        a, b = self._a[:2] + (np.arange(2) == first), self._b[:2]
        tail, small = a.sum() - 1 - k, b.min()
        size = math.log(self._a[first] / b[first]) + (k + 1) * math.log(small)

        def integrand(x: Any) -> NDArray:
            logs = (np.logaddexp(0, x + math.log(small / b[r])) for r in (0, 1))
            return (k + 1) * x - sum(shape * log for shape, log in zip(a, logs, strict=True))

        peak = math.log((k + 1) / (a * small / b).sum())
        far = math.log(a.sum() * b.max() / small) + 40  # past it, the integrand is exp(-tail * x)
        edges = np.append(np.arange(peak - 40, far, 2), far)
        logs = [*log_integral(integrand, edges[:-1], edges[1:]), integrand(far) - math.log(tail)]
        return math.exp(size + special.logsumexp(logs))

    def _transform(self, log_density: LogFunction, s: float, r: int) -> float:
        """The integral of a density times ``exp(s * u)``, for ``s <= 0``."""
        if s == 0:
            return self._first_moment(r, 0) if r < 2 else 1.0
        shortest = 1 / ((self._a / self._b).max() + 1 / self._b.min() - s)
        edges = np.arange(math.log(shortest) - 40, math.log(-60 / s) + 2, 2)

        def integrand(x: NDArray) -> NDArray:
            return log_density(np.exp(x)) + s * np.exp(x) + x

        return math.exp(special.logsumexp(log_integral(integrand, edges[:-1], edges[1:])))


def _ordered(x: ArrayLike, y: ArrayLike) -> tuple[NDArray, NDArray, NDArray]:
    first, second = (parameters.numbers(time, "times") for time in (x, y))
    return np.minimum(first, second), np.maximum(first, second), first <= second
