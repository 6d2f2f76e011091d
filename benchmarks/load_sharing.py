"""Load sharing among like parts: calibration by simulation, and the default prior's intervals."""

import logging
from itertools import product

import numpy as np
import pandas as pd

import shockbayes as sb

TABLES = 200


def calibration() -> None:
    """Fits of 15 groups of four parts, with censoring."""
    rates = {f"after {j}": 1.0 + j for j in range(4)}
    prior = {name: sb.GammaPrior(2, 2 / rate) for name, rate in rates.items()}
    model = sb.models.load_sharing(sb.simulate_load_sharing(rates, 15, rng=0), prior)
    study = sb.calibrate(model, 400, censor_at=1.4, random_seed=0, progressbar=False)
    print(f"{study.verdict}: {study.reason}", study.table.round(3), sep="\n")


def coverage() -> None:
    """How often a 90% interval holds the true mean life, in groups that are run to failure."""
    rng, shares = np.random.default_rng(0), {}
    for parts, groups, last in product([3, 10], [3, 20], [1, 50]):
        rates = {f"after {j}": rate for j, rate in enumerate(np.geomspace(1, last, parts))}
        names = list(sb.simulate_load_sharing(rates, 1))
        system = sb.System(sb.k_of_n(parts // 2 + 1, *names))
        truth, held = sb.reliability.mean_life(system, rates), 0
        for _ in range(TABLES):
            exact = sb.exact.load_sharing(sb.simulate_load_sharing(rates, groups, rng=rng))
            shape, scale = (exact.mean() / exact.std()) ** 2, exact.std() ** 2 / exact.mean()
            draws = dict(zip(rates, rng.gamma(shape, scale, (1000, parts)).T, strict=True))
            low, high = np.quantile(sb.reliability.mean_life(system, draws), [0.05, 0.95])
            held += low < truth < high
        shares[parts, groups, last] = held / TABLES
    print(pd.Series(shares).rename_axis(["parts", "groups", "last load factor"]).unstack())


if __name__ == "__main__":
    logging.getLogger("shockbayes").setLevel(logging.ERROR)
    calibration()
    coverage()
