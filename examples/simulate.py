"""Write the simulated tables in this folder. No real equipment or expert is behind them."""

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


def seals() -> pd.DataFrame:
    """Five batches of 40 seals that wear out, under a plant's own headers and codes."""
    wear = sb.Hazards({"seal": 1 / 9000}, "weibull", 2.5)
    ages = np.repeat([2000, 3500, 5000, 6000, 7000], 40)
    table = sb.System("seal").simulate_autopsy(wear, len(ages), rng=1, censor_at=ages)
    hours = np.ceil(table["time"]).astype(int)
    rows = pd.DataFrame(
        {"hours": hours, "state": table["status"].map({"failed": "F", "working": "S"})}
    )
    return rows.groupby(["hours", "state"]).size().reset_index(name="qty")


def fans() -> pd.DataFrame:
    """Thirty pairs of fans, each watched for 5,000 hours. A lone fan fails far sooner."""
    rates = {"intake": 2e-4, "exhaust": 3e-4, "intake alone": 8e-4, "exhaust alone": 6e-4}
    return sb.simulate_freund(rates, 30, rng=1, censor_at=5000).round(1)


def answers() -> pd.DataFrame:
    """Three experts who have all read one handbook, and answer to three decimals."""
    rng = np.random.default_rng(1)
    system = sb.read_system(HERE / "pumps.toml").system
    panel = sb.experts.Panel(
        {"handbook": 3, "plant log": 1, "factory tests": 1, "fleet survey": 1},
        {
            "operator": ["handbook", "plant log"],
            "vendor": ["handbook", "factory tests"],
            "consultant": ["handbook", "fleet survey"],
        },
    )
    rates = pd.Series({shock: TRUE_RATES.get(shock, TRUE_RATES["pump"]) for shock in system.shocks})
    blocks = {name: rng.gamma(size, 1 / rates) for name, size in panel.blocks.items()}
    sheet = sb.experts.questions(system, [2000, 5000], panel).drop(columns="question")
    for row in sheet.itertuples():
        sources = {name: panel.blocks[name] for name in panel.sees[row.expert]}
        seen = pd.DataFrame([sum(blocks[name] for name in sources)], [row.expert], rates.index)
        alone = sb.experts.Panel(sources, {row.expert: list(sources)})
        prior = sb.GammaPrior(1, 10_000)
        opinion = sb.exact.experts.conjugate(system, seen, alone, prior, background="shock times")
        times = [row.time * (name in row.components.split(";")) for name in system.components]
        sheet.loc[row.Index, "probability"] = round(float(opinion.predictive.sf(*times)), 3)
    return sheet


def events() -> pd.DataFrame:
    """Six plants, whose pumps fail together more often than the fault tree has it."""
    tree = sb.read_open_psa(HERE / "cooling.xml", mission_time=72)
    rates = tree.rates | {"pump 2 of 4": 1.5e-6, "pump 3 of 4": 1e-6, "pump 4 of 4": 2e-6}
    rates |= {"no-mobile-generator": 0, "no-manual-control": 0}
    design = pd.DataFrame(
        {
            "name": ["pump"] * 6 + ["diesel", "controller"],
            "exposure": [175_000, 140_000, 90_000, 120_000, 160_000, 60_000, 9000, 420_000],
            "group_size": [4, 4, 4, 3, 2, 2, 2, 1],
        }
    )
    return sb.simulate_events(tree.system, rates, design, rng=1)


if __name__ == "__main__":
    (HERE / "answers.csv").write_text(
        "Simulated answers about the skid in pumps.toml\n"
        + answers().to_csv(index=False, float_format="%g")
    )
    records().to_csv(HERE / "returns.csv", index=False)
    fans().to_csv(HERE / "fans.csv", index=False)
    (HERE / "events.csv").write_text(
        "Simulated counts of events for cooling.xml\n"
        + events().to_csv(index=False, float_format="%g")
    )
    (HERE / "seals.csv").write_text("Simulated seals\n" + seals().to_csv(index=False))
