"""The sampler's own signs of trouble."""

from dataclasses import dataclass
from typing import Any

import arviz as az
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from shockbayes._compat import get_group
from shockbayes.errors import Message, Option, Phrase

MOST_R_HAT = 1.01
FEWEST_EFFECTIVE_DRAWS = 400

_APART = 1.05  # an R-hat that is worth tracing to one chain


@dataclass(frozen=True)
class Health:
    """The worst R-hat and bulk effective sample size over all variables, and the divergences."""

    r_hat: float
    ess: float
    divergences: int
    stuck: tuple[str, ...] = ()
    """A sentence for each way in which some chains are stuck."""

    @property
    def problems(self) -> list[str]:
        """Each reason to doubt the draws, with its remedy."""
        found, more_draws = list(self.stuck), Option("draws")
        if self.divergences > 0:
            sign = f"{self.divergences:,} transitions diverged"
            found.append(Message(sign, "; raise ", Option("target_accept"), " towards 1."))
        if not self.r_hat <= MOST_R_HAT:
            sign = f"R-hat is {self.r_hat:.3f}, above {MOST_R_HAT}"
            tune = Phrase("tune= and ", command="")
            found.append(Message(sign, "; raise ", tune, more_draws, "."))
        if not self.ess >= FEWEST_EFFECTIVE_DRAWS:
            sign = f"only {self.ess:.0f} effective draws, below {FEWEST_EFFECTIVE_DRAWS}"
            found.append(Message(sign, "; raise ", more_draws, "."))
        return found

    def __str__(self) -> str:
        return (
            f"R-hat at most {self.r_hat:.3f}, at least {self.ess:,.0f} effective draws, "
            f"{self.divergences:,} divergences"
        )


def sampler_health(fit: Any, names: list[str]) -> Health:
    """The health of a fit's named variables."""
    return health_of(get_group(fit, "posterior")[names], get_group(fit, "sample_stats"))


def health_of(draws: xr.Dataset, sample_stats: xr.Dataset) -> Health:
    """The health of all these variables.

    A quantity that has one value in every draw, such as a known shape, is not sampled and is left
    out. But if all are like that, the sampler never moved.
    """
    series = []
    for variable in draws.data_vars.values():
        values = variable.transpose("chain", "draw", ...).values.astype(float)
        series += list(np.moveaxis(values.reshape(*values.shape[:2], -1), -1, 0))
    series = [x for x in series if not (np.isfinite(x).all() and np.ptp(x) == 0)] or series
    r_hat, ess = np.transpose([_mixing(chains) for chains in series] or [_mixing(np.ones((1, 1)))])
    diverging = sample_stats.get("diverging", 0)
    stuck = []
    if series and r_hat.max() > MOST_R_HAT:
        stuck = _stuck(np.array(series), r_hat, draws["chain"].values)
    return Health(float(r_hat.max()), float(ess.min()), int(np.sum(diverging)), tuple(stuck))


def effective_size(chains: NDArray) -> float:
    """How many independent draws would give as good a mean as these ``(chain, draw)`` values."""
    return float(az.ess(chains, method="mean"))


def _stuck(series: NDArray, r_hat: NDArray, labels: NDArray) -> list[str]:
    """Name the chains that stand still, or else one that keeps away from all the others."""
    count = series.shape[2]
    moves = (series[..., 1:] != series[..., :-1]).any(axis=0)
    longest = np.array([np.diff(np.flatnonzero([True, *moved, True])).max() for moved in moves])
    if (still := longest >= max(count / 5, 20)).any():
        which = ", ".join(map(str, labels[still]))
        return [
            Message(
                f"{f'chains {which} are' if still.sum() > 1 else f'chain {which} is'} stuck, at "
                f"one point for {longest.max():,} of {count:,} draws; fit again with ",
                Option("target_accept", 0.99),
                Phrase(" and more tune", command=""),
                ".",
            )
        ]
    if len(labels) < 3 or not _APART < r_hat.max() < np.inf:
        return []
    worst = series[r_hat.argmax()]
    without = np.array([_mixing(np.delete(worst, i, axis=0))[0] for i in range(len(labels))])
    if (without < 1 + (r_hat.max() - 1) / 4).sum() != 1:
        return []
    return [
        Message(
            f"chain {labels[without.argmin()]} is stuck away from the others; fit again with ",
            Phrase("more tune and more chains", command=Option("target_accept", 0.99)),
            ". If some still keep apart, the posterior has several modes, and dropping those "
            "chains would hide one: give the rates that differ firmer priors.",
        )
    ]


def _mixing(chains: NDArray) -> tuple[float, float]:
    if len(chains) == 1:  # R-hat needs two
        chains = chains[0, chains.size % 2 :].reshape(2, -1)
    if chains.shape[1] < 4 or not np.isfinite(chains).all() or not np.ptp(chains, axis=1).all():
        return np.inf, 0.0
    # ArviZ takes a spread below 1e-15 for a constant, whatever the unit.
    chains = chains / np.abs(chains).max()
    return float(az.rhat(chains)), float(az.ess(chains, method="bulk"))
