"""Event counts: calibration by simulation, and how often the default prior's intervals hold.

python benchmarks/event_counts.py calibration | coverage
"""

import logging
import sys
from itertools import product

import numpy as np
import pandas as pd

import shockbayes as sb

MEMBERS = list("ABCD")
SKID = sb.System(sb.series(sb.k_of_n(2, *MEMBERS), "valve")).with_common_cause("pump", MEMBERS)
DESIGN = pd.DataFrame(
    {"name": ["pump"] * 3 + ["valve"], "exposure": [5, 3, 2, 10], "group_size": [4, 3, 2, 1]}
)
ALPHAS = {"rare": [0.97, 0.02, 0.007, 0.003], "frequent": [0.8, 0.1, 0.05, 0.05]}
TABLES = 200


def calibration() -> None:
    """Groups of four, three and two, beside a lone rate."""
    prior = {"pump": sb.SharesPrior(sb.GammaPrior(2, 1), [4, 0.6, 0.3, 0.1])}
    model = sb.models.event_counts(
        SKID, DESIGN.assign(n1=0, n2=0, n3=0, n4=0), prior | {"valve": sb.GammaPrior(1, 4)}
    )
    study = sb.calibrate(model, 300, random_seed=0, progressbar=False)
    print(f"{study.verdict}: {study.reason}", study.table.round(3).to_string(), sep="\n")


def coverage() -> None:
    """Central 90% intervals, by the true alpha factors and the pump events that are expected."""
    rng, found = np.random.default_rng(0), {}
    design = DESIGN.iloc[[0, 3]].assign(exposure=1)
    for (common, alphas), events in product(ALPHAS.items(), [1, 5, 30, 300]):
        rates = {
            f"pump {k} of 4": events * alphas[k - 1] / n for k, n in enumerate([4, 6, 4, 1], 1)
        }
        truth, sides = _judged(rates := rates | {"valve": events / 100}, 0.01 / events), []
        for _ in range(TABLES):
            posterior = sb.exact.event_counts(
                SKID, sb.simulate_events(SKID, rates, design, rng=rng)
            )
            drawn = _judged(posterior.rvs(1000, rng=rng), 0.01 / events)
            below = np.array([np.mean(drawn[name] < truth[name]) for name in truth])
            sides.append([abs(below - 0.5) <= 0.45, below > 0.95])
        columns = pd.MultiIndex.from_product([["held", "too low"], truth])
        found[common, events] = pd.Series(np.mean(sides, axis=0).ravel(), columns)
    print(pd.DataFrame(found).T.round(2).to_string())


def _judged(rates: object, t: float) -> dict[str, np.ndarray]:
    return {
        "unreliability": np.asarray(SKID.unreliability(t, rates)),
        "beta factor": np.asarray(SKID.beta_factor("pump", rates)),
        "alpha 4": np.asarray(SKID.alpha_factors("pump", rates))[..., 3],
    }


if __name__ == "__main__":
    logging.getLogger("shockbayes").setLevel(logging.ERROR)
    {"calibration": calibration, "coverage": coverage}[sys.argv[1]]()
