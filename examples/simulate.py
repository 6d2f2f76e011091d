"""Write the simulated tables returns.csv and fans.csv. No real equipment is behind them."""

from pathlib import Path

import numpy as np
import pandas as pd

import shockbayes as sb

HERE = Path(__file__).parent
TRUE_RATES = {"controller": 1.5e-5, "pump": 8e-5, "flood": 3e-5}


def records() -> pd.DataFrame:
    """Twenty-four skids that entered service at different dates, inspected unevenly."""
    rng = np.random.default_rng(1)
    system = sb.read_system(HERE / "pumps.toml").system
    hours_in_service = rng.integers(20, 70, 24) * 100
    table = system.simulate_autopsy(TRUE_RATES, 24, rng=rng, censor_at=hours_in_service)
    table["time"] = np.ceil(table["time"]).astype(int)
    table.loc[::4, "failed"] = ""  # nobody opened every fourth skid
    table.insert(0, "skid", [f"simulated-{number:02}" for number in range(1, 25)])
    return table


def fans() -> pd.DataFrame:
    """Thirty pairs of fans, each watched for 5,000 hours. A lone fan fails far sooner."""
    rates = {"intake": 2e-4, "exhaust": 3e-4, "intake alone": 8e-4, "exhaust alone": 6e-4}
    return sb.simulate_freund(rates, 30, rng=1, censor_at=5000).round(1)


if __name__ == "__main__":
    records().to_csv(HERE / "returns.csv", index=False)
    fans().to_csv(HERE / "fans.csv", index=False)
