"""The sampler's own signs of trouble."""

from dataclasses import dataclass
from typing import Any

import arviz as az
import numpy as np
from numpy.typing import NDArray

from shockbayes._compat import get_group

MOST_R_HAT = 1.01
FEWEST_EFFECTIVE_DRAWS = 400


@dataclass(frozen=True)
class Health:
    """The worst R-hat and bulk effective sample size over all variables, and the divergences."""

    r_hat: float
    ess: float
    divergences: int

    @property
    def problems(self) -> list[str]:
        """Each reason to doubt the draws, with its cure."""
        signs = {
            f"{self.divergences:,} transitions diverged; raise target_accept towards 1.": (
                self.divergences > 0
            ),
            f"R-hat is {self.r_hat:.3f}, above {MOST_R_HAT}; raise tune and draws.": (
                not self.r_hat <= MOST_R_HAT
            ),
            f"only {self.ess:.0f} effective draws, below {FEWEST_EFFECTIVE_DRAWS}; raise draws.": (
                not self.ess >= FEWEST_EFFECTIVE_DRAWS
            ),
        }
        return [sign for sign, seen in signs.items() if seen]

    def __str__(self) -> str:
        return (
            f"R-hat at most {self.r_hat:.3f}, at least {self.ess:,.0f} effective draws, "
            f"{self.divergences:,} divergences"
        )


def sampler_health(fit: Any, names: list[str]) -> Health:
    """The health of the named variables."""
    draws = get_group(fit, "posterior")
    series = []
    for name in names:
        values = draws[name].transpose("chain", "draw", ...).values.astype(float)
        series += list(np.moveaxis(values.reshape(*values.shape[:2], -1), -1, 0))
    r_hat, ess = np.transpose([_mixing(chains) for chains in series] or [_mixing(np.ones((1, 1)))])
    diverging = get_group(fit, "sample_stats").get("diverging", 0)
    return Health(float(r_hat.max()), float(ess.min()), int(np.sum(diverging)))


def effective_size(chains: NDArray) -> float:
    """How many independent draws would give as good a mean as these ``(chain, draw)`` values."""
    return float(az.ess(chains, method="mean"))


def _mixing(chains: NDArray) -> tuple[float, float]:
    if len(chains) == 1:  # R-hat needs two
        chains = chains[0, chains.size % 2 :].reshape(2, -1)
    if chains.shape[1] < 4 or not np.isfinite(chains).all() or not np.ptp(chains, axis=1).all():
        return np.inf, 0.0
    # ArviZ takes a spread below 1e-15 for a constant, whatever the unit.
    chains = chains / np.abs(chains).max()
    return float(az.rhat(chains)), float(az.ess(chains, method="bulk"))
