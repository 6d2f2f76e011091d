"""The exact posterior and predictive distribution of components that share a load."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from scipy import special, stats

from shockbayes import parameters
from shockbayes.errors import InputError, TooLargeError, unknown, whole_number
from shockbayes.exact.posterior import by_component, interval_levels
from shockbayes.exact.rates import RatePosterior, RateSolution
from shockbayes.numerics.quadrature import log_integral
from shockbayes.systems import series, simulation
from shockbayes.systems.diagram import FALSE, TRUE
from shockbayes.systems.freund import connected
from shockbayes.systems.load_sharing import Pair, Sharing
from shockbayes.systems.wiring import Wiring

LogFunction = Callable[..., NDArray]

_RAY = np.exp(2j * np.pi / 3)
_NODES, _WEIGHTS = special.roots_sh_legendre(16)


@dataclass(frozen=True, eq=False)
class GammaWaits:
    """A rate with the posterior ``Ga(a, b)`` gives a wait with survival ``(1 + u/b) ** -a``.

    In a pair, rates 0 and 1 race, and the loser then waits again at rate 2 or 3.
    """

    sharing: Sharing
    a: NDArray
    b: NDArray

    def draw(self, size: int, rng: np.random.Generator) -> NDArray:
        """Draws of the rates."""
        return rng.gamma(self.a, 1 / self.b, (size, len(self.a)))

    def ratio(self, loaded: int, base: int) -> tuple[float, Any]:
        """The mean and the distribution of one rate over another: a scaled beta prime."""
        ratio = stats.betaprime(self.a[loaded], self.a[base], scale=self.b[base] / self.b[loaded])
        return ratio.mean(), ratio

    def chance(self, system: Wiring, outcome: int, time: NDArray) -> NDArray:
        """That a new system is up (`TRUE`) or down (`FALSE`) at each time."""
        outcomes = self.sharing.outcomes(system)
        if not isinstance(self.sharing, Pair):
            fatal = np.trim_zeros(np.diff(outcomes[:, FALSE]).clip(0), "b")
            down = np.vectorize(partial(self._stages_over, fatal), otypes=[float])(time)
            return down if outcome == FALSE else 1 - down
        result = np.exp(self.log_together(time)) * (outcome == TRUE)
        for first, lasts in enumerate(outcomes[1:3, TRUE]):
            if lasts or outcome == FALSE:
                partner = self.log_survival if outcome == TRUE else self.log_failure
                then = partner if lasts else lambda _, u: 0 * u
                result = result + np.exp(self.log_alone(first, 0 * time, time, then))
        return result

    def _stages_over(self, fatal: NDArray, time: float) -> float:
        """The chance that like parts have come to the stage's end that is `fatal`, by this time.

        It inverts the Laplace transform, along a ray from the saddle point. The integrand falls
        from there on and hardly oscillates, so even a tiny chance keeps its digits.
        """
        if not time:
            return 0.0
        count, survivors = len(fatal), np.arange(len(self.a), 0, -1)
        hazards = np.clip(survivors * time * self.a / self.b, 1e-300, 1e250)

        def integrand(z: NDArray) -> NDArray:
            logs = [_log_transform(self.a[j], hazards[j], z) for j in range(count)]
            return fatal @ np.exp(z + np.cumsum(logs, axis=0)) / z

        tried = np.linspace(1, math.sqrt(count + 1), 2 + 2 * math.isqrt(count)) ** 2
        with np.errstate(over="ignore", invalid="ignore"):
            saddle = tried[np.nanargmin(integrand(tried))]
        edges = np.append([0, 0.5, 1, 2, 4], np.arange(8, 90 + count / 3, 8))
        widths = np.diff(edges)[:, None]
        values = integrand(saddle + _RAY * (edges[:-1, None] + widths * _NODES).ravel())
        return np.clip((_RAY * values @ (widths * _WEIGHTS).ravel()).imag / np.pi, 0, 1)

    def log_pdf(self, first: int, early: NDArray, late: NDArray) -> NDArray:
        """The density of `first` failing at one time and its partner at a later one."""
        return self.log_first(first, early) + self.log_density(3 - first, late - early)

    def log_sf(self, first: int, early: NDArray, late: NDArray) -> NDArray:
        """The chance that each outlives its time."""
        alone = self.log_alone(first, early, late, self.log_survival)
        return np.logaddexp(self.log_together(late), alone)

    def marginal_pdf(self, i: int, time: NDArray) -> NDArray:
        """A component fails first, or after its partner."""
        second = self.log_alone(1 - i, 0 * time, time, self.log_density)
        return np.exp(self.log_first(i, time)) + np.exp(second)

    def first_to_fail(self, i: int) -> float:
        """The chance of failing before the partner."""
        return self.first_moment(i, 0)

    def moment(self, *powers: int) -> float:
        """Of the two lives, each to its power."""
        a, b, total = self.a, self.b, 0.0
        if sum(powers) >= a[0] + a[1] or (powers >= a[2:]).any():
            return math.inf
        for first in (0, 1):
            power, alone = powers[1 - first], 3 - first
            for k in range(power + 1):
                wait = b[alone] ** k * math.factorial(k) / special.poch(a[alone] - k, k)
                total += math.comb(power, k) * self.first_moment(first, sum(powers) - k) * wait
        return float(total)

    def mgf(self, *s: float) -> float:
        """At arguments that are not positive."""
        return sum(
            self.transform(partial(self.log_first, i), s[0] + s[1], i)
            * self.transform(partial(self.log_density, 3 - i), s[1 - i], 3 - i)
            for i in (0, 1)
        )

    def log_survival(self, r: int, u: NDArray) -> NDArray:
        """That of the wait at rate `r`."""
        return -self.a[r] * np.log1p(u / self.b[r])

    def log_failure(self, r: int, u: NDArray) -> NDArray:
        """Its distribution function."""
        return np.log(np.maximum(-np.expm1(self.log_survival(r, u)), 5e-324))

    def log_density(self, r: int, u: NDArray) -> NDArray:
        """Its density."""
        return np.log(self.a[r] / (self.b[r] + u)) + self.log_survival(r, u)

    def log_together(self, u: NDArray) -> NDArray:
        """The chance that both still work."""
        return self.log_survival(0, u) + self.log_survival(1, u)

    def log_first(self, first: int, u: NDArray) -> NDArray:
        """The density of this component failing first, at `u`."""
        return self.log_density(first, u) + self.log_survival(1 - first, u)

    def log_alone(self, first: int, early: NDArray, late: NDArray, then: LogFunction) -> NDArray:
        """That `first` fails between two times, with `then` of its partner's wait from there."""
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


def _log_transform(shape: float, mean: float, z: NDArray) -> NDArray:
    """``log E λ / (λ + z)`` for a gamma λ, by the trapezoid rule in its log.

    The factor λ raises the shape by one, which cuts short the long tail of a small shape.
    """
    a = shape + 1
    low, high = special.gammaincinv(a, 1e-20 / max(mean, 1)), special.gammainccinv(a, 1e-20)
    x = np.arange(math.log(low / a), math.log(high / a), min(0.15, 0.4 / math.sqrt(a)))
    weights = special.softmax(a * (x - np.expm1(x)))
    return math.log(mean) + np.log(weights @ (1 / (mean * a / shape * np.exp(x)[:, None] + z)))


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
