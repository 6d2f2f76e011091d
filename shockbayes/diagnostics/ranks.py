"""Whether the ranks of a calibration study are uniform."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.stats import binom

from shockbayes.diagnostics.comparison import ROWS_SHOWN, Verdict

DRAWS_RANKED = 99
LEVELS = np.arange(1, 20) / 20
"""Where the ranks' distribution function is compared with the uniform one."""

_FEWEST_REPLICATIONS = 50
_MOST_FAILED = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Verdict):
    """The outcome of `calibrate`.

    Attributes
    ----------
    verdict : {"agree", "disagree", "inconclusive"}
        The last if more than one replication in twenty failed, or if fewer than 50 show no fault.
    reason : str
    table : DataFrame
        For each quantity: how often the central 50% and 90% intervals held the truth, and the
        ``p_value`` of uniform ranks.
    ranks : DataFrame
        By replication and quantity, how many of 99 draws lay below the truth.
    failures : dict
        The error of each replication that has no ranks.
    divergences : int
        Over all replications.
    """

    ranks: pd.DataFrame
    failures: dict[int, str]
    divergences: int

    def _shown(self) -> pd.DataFrame:
        worst = np.argsort(self.table["p_value"].to_numpy(), kind="stable")[:ROWS_SHOWN]
        return self.table.iloc[np.sort(worst)].map("{:.2g}".format)


def counts_below(ranks: pd.DataFrame) -> NDArray:
    """How many ranks lie below each of `LEVELS`, as ``(level, quantity)``."""
    limits = np.round(LEVELS * (DRAWS_RANKED + 1))
    return (ranks.to_numpy() < limits[:, None, None]).sum(axis=1)


def judge(
    ranks: pd.DataFrame, failures: dict[int, str], divergences: int, level: float
) -> Calibration:
    """Exact binomial tests at each level, with Bonferroni's allowance for their number."""
    count, below = len(ranks), counts_below(ranks)
    uniform = binom(count, LEVELS[:, None])
    tails = np.minimum(uniform.cdf(below), uniform.sf(below - 1)).min(axis=0)
    held = {"50% coverage": below[14] - below[4], "90% coverage": below[18] - below[0]}
    table = pd.DataFrame(held, ranks.columns) / (count or np.nan)
    table["p_value"] = p_values = np.minimum(2 * len(LEVELS) * tails, 1)

    limit, worst = level / len(table), ranks.columns[p_values.argmin()]
    reason = (
        f"in {count:,} replications with {divergences:,} divergences, the least uniform ranks are "
        f"those of {worst} (p = {p_values.min():.2g}, against a limit of {limit:.2g})."
    )
    if failures:
        first, error = next(iter(failures.items()))
        reason += f" {len(failures):,} more failed, such as number {first}: {error}"
    rest = table, ranks, failures, divergences
    if len(failures) > _MOST_FAILED * (count + len(failures)):
        return Calibration("inconclusive", reason, *rest)
    if p_values.min() < limit:
        return Calibration("disagree", reason, *rest)
    if count < _FEWEST_REPLICATIONS:
        return Calibration("inconclusive", f"{reason} That is too few to show a fault.", *rest)
    return Calibration("agree", reason, *rest)
