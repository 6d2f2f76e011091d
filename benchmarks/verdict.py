"""How often `check_draws` raises a false alarm, and how often it catches faulty draws.

The draws are simulated without a sampler, so that their distribution is known. The arguments
are the number of trials of correct draws in each setting, and the route of the reference.
"""

import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from itertools import count, repeat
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

CHAINS, TRIALS_A_REFERENCE = 4, 10
Fault = Callable[[NDArray, np.random.Generator], NDArray]


class Masked:
    """A series of two after `failures` of unknown cause, in a total time of one.

    The sum of the rates is gamma, and the first one's share is an independent beta. The rates'
    correlation is ``-failures / (4 * shape + failures + 2)``.
    """

    def __init__(self, shape: float, failures: int) -> None:
        records = pd.DataFrame({"time": np.ones(failures) / failures})
        self.arguments = sb.System(sb.series("A", "B")), records, sb.GammaPrior(shape, 1)
        self.exact, scores = sb.exact.autopsy(*self.arguments), np.linspace(-7, 7, 20_001)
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


def references(arguments: tuple, method: str) -> Iterator[Any]:
    """One for each trial. Times that differ by millionths give importance sampling a new seed."""
    system, records, prior = arguments
    if method != "importance":
        yield from repeat(_remembered(sb.exact.autopsy(*arguments)))
    for nudge in count():
        nudged = records.assign(time=records["time"] * (1 + 1e-6 * nudge))
        yield from repeat(
            sb.exact.autopsy(system, nudged, prior, method=method), TRIALS_A_REFERENCE
        )


def verdicts(runs: Iterable[NDArray], exacts: Iterable[Any]) -> dict[str, int]:
    """How many of these ``(chain, draw, rate)`` arrays get each verdict at the default level."""
    counts: Counter[str] = Counter()
    for rates, exact in zip(runs, exacts, strict=False):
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


def main(trials: int = 2000, method: str = "auto") -> None:
    """Print the counts."""
    rng = np.random.default_rng(0)
    mild, skewed, extreme = Masked(3, 6), Masked(1.25, 3), Masked(0.05, 1)
    print("Faulty draws, 2,000 effective")
    for name, case in {"mild": mild, "skewed": skewed}.items():
        exacts = references(case.arguments, method)
        for lag_one in (0, 0.6):
            for fault, spoil in case.faults().items():
                runs = (spoil(case.draws(2000, lag_one, rng), rng) for _ in range(trials // 10))
                print(name, lag_one, fault, verdicts(runs, exacts), flush=True)
    print("Correct draws")
    for name, case, effective, lag_one in [
        ("mild", mild, 2000, 0),
        ("mild", mild, 2000, -0.3),
        ("mild", mild, 600, 0.8),
        ("skewed", skewed, 2000, 0.6),
        ("extreme", extreme, 600, 0.6),
    ]:
        runs = (case.draws(effective, lag_one, rng) for _ in range(trials))
        print(
            name, effective, lag_one, verdicts(runs, references(case.arguments, method)), flush=True
        )
    pair = sb.System(sb.parallel("A", "B"), {"AB": ["A", "B"]})
    arguments = pair, pd.DataFrame({"time": [0.5]}), sb.GammaPrior(0.02, 1)
    vague = sb.exact.autopsy(*arguments)
    runs = (vague.rvs(600, rng=rng).values.reshape(CHAINS, -1, 3) for _ in range(trials))
    print("vague pair", 600, 0, verdicts(runs, references(arguments, method)))
    if method == "importance":  # chains so long that the reference's own error counts
        runs = (skewed.draws(40_000, 0, rng) for _ in range(trials // 4))
        print("skewed", 40_000, 0, verdicts(runs, references(skewed.arguments, method)))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]), *sys.argv[2:])
