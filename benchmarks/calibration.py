"""Simulation-based calibration on `eleven`: 500 simulated data sets of 30 autopsies."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from cases import eleven

import shockbayes as sb

FIGURE = Path(__file__).parents[1] / "docs/calibration.png"


def main() -> None:
    """Print the verdict and the coverage, and draw the ranks."""
    system, rates = eleven()
    model = sb.models.autopsy(
        system, system.simulate_autopsy(rates, 30, rng=0), sb.GammaPrior(2, 4)
    )
    with ThreadPoolExecutor(2) as threads:
        study = sb.calibrate(model, 500, executor=threads, random_seed=0)
    print(f"{study.verdict}: {study.reason}", study.table.describe().round(3), sep="\n")
    sb.plots.calibration(study)[0].figure.savefig(FIGURE, dpi=70)


if __name__ == "__main__":
    main()
