"""How often `check_draws` raises a false alarm, and how often it catches faulty draws.

The draws are simulated without a sampler, so that their distribution is known. The argument is
the number of trials of correct draws in each setting.
"""

import sys
from collections import Counter
from collections.abc import Callable, Iterable
from functools import cache
from types import SimpleNamespace
from typing import Any

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy import signal, special, stats

import shockbayes as sb
from shockbayes._compat import PYMC_6

CHAINS, FAULTY_TRIALS = 4, 200
Fault = Callable[[NDArray, np.random.Generator], NDArray]


class Masked:
    """A series of two after `failures` of unknown cause, in a total time of one.

    The sum of the rates is gamma, and the first one's share is an independent beta. The rates'
    correlation is ``-failures / (4 * shape + failures + 2)``.
    """

    def __init__(self, shape: float, failures: int) -> None:
        records = pd.DataFrame({"time": np.ones(failures) / failures})
        exact = sb.exact.autopsy(sb.System(sb.series("A", "B")), records, sb.GammaPrior(shape, 1))
        self.exact, scores = _remembered(exact), np.linspace(-7, 7, 20_001)
        parts = stats.gamma(2 * shape + failures, scale=1 / 2), stats.beta(shape, shape)
        self._scores, self._logs = scores, [np.log(p.ppf(special.ndtr(scores))) for p in parts]

    def draws(self, effective: int, lag_one: float, rng: np.random.Generator) -> NDArray:
        """Rates as ``(chain, draw, rate)``, from stationary Gaussian AR(1) chains."""
        length = round(effective / CHAINS * max(1, (1 + lag_one) / (1 - lag_one)))
        noise = rng.standard_normal((2, CHAINS, length))
        noise[..., 1:] *= np.sqrt(1 - lag_one**2)
        total, share = signal.lfilter([1], [1, -lag_one], noise)[..., None]
        # The beta is symmetric, and one minus a share would round the smallest rates to zero.
        shares = np.interp(share * [1, -1], self._scores, self._logs[1])
        return np.exp(np.interp(total, self._scores, self._logs[0]) + shares)

    def faults(self) -> dict[str, Fault]:
        """Ways to spoil the first rate."""
        mean, sd, first = self.exact.mean().values, self.exact.std().values, np.array([1, 0])
        return {
            "0.2 sd up": lambda x, _: x + 0.2 * sd * first,
            "0.2 sd down": lambda x, _: x - 0.2 * sd * first,
            "20% wider": lambda x, _: mean + (x - mean) * [1.2, 1],
            "20% narrower": lambda x, _: mean + (x - mean) * [0.8, 1],
            "shuffled": lambda x, rng: np.where(first, rng.permutation(x, axis=1), x),
        }


def verdicts(runs: Iterable[NDArray], exact: Any) -> dict[str, int]:
    """How many of these ``(chain, draw, rate)`` arrays get each verdict at the default level."""
    counts: Counter[str] = Counter()
    for rates in runs:
        rate = xr.DataArray(rates, exact.mean().coords, ("chain", "draw", "rate_name"))
        groups = {"posterior": rate.to_dataset(name="rate")}
        fit = xr.DataTree.from_dict(groups) if PYMC_6 else az.InferenceData(**groups)
        counts[sb.check_draws(fit, exact).verdict] += 1
    return dict(counts)


def _remembered(exact: Any) -> SimpleNamespace:
    """The posterior, with its quantiles computed once for all trials."""

    @cache
    def marginal(name: str) -> SimpleNamespace:
        own = exact.marginal(name)
        ppf = cache(own.ppf)
        return SimpleNamespace(ppf=lambda levels: ppf(tuple(levels)), cdf=cache(own.cdf))

    moments = {name: cache(getattr(exact, name)) for name in ("mean", "std", "cov")}
    return SimpleNamespace(marginal=marginal, **moments)


def main(trials: int = 2000) -> None:
    """Print the counts."""
    rng = np.random.default_rng(0)
    mild, skewed, extreme = Masked(3, 6), Masked(1.25, 3), Masked(0.05, 1)
    print("Faulty draws, 2,000 effective")
    for name, case in {"mild": mild, "skewed": skewed}.items():
        for lag_one in (0, 0.6):
            for fault, spoil in case.faults().items():
                runs = (spoil(case.draws(2000, lag_one, rng), rng) for _ in range(FAULTY_TRIALS))
                print(name, lag_one, fault, verdicts(runs, case.exact), flush=True)
    print("Correct draws")
    for name, case, effective, lag_one in [
        ("mild", mild, 2000, 0),
        ("mild", mild, 2000, -0.3),
        ("mild", mild, 600, 0.8),
        ("skewed", skewed, 2000, 0.6),
        ("extreme", extreme, 600, 0.6),
    ]:
        runs = (case.draws(effective, lag_one, rng) for _ in range(trials))
        print(name, effective, lag_one, verdicts(runs, case.exact), flush=True)
    pair = sb.System(sb.parallel("A", "B"), {"AB": ["A", "B"]})
    vague = sb.exact.autopsy(pair, pd.DataFrame({"time": [0.5]}), sb.GammaPrior(0.02, 1))
    runs = (vague.rvs(600, rng=rng).values.reshape(CHAINS, -1, 3) for _ in range(trials))
    print("vague pair", 600, 0, verdicts(runs, _remembered(vague)))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
