"""The compiled likelihood of each family, against formulas and the reference values."""

import json

import mpmath as mp
import numpy as np
import pandas as pd
import pytest

import shockbayes as sb
from shockbayes.hazards import compiled
from shockbayes.hazards.registry import FAMILIES
from shockbayes.hazards.tables import tabulated
from tests.cases import ROOT, SYSTEMS, logp, value_and_gradient
from tests.hazards import precise
from tests.hazards.test_tails import SCORES

CASES = json.loads((ROOT / "tests/reference/field.json").read_text())["cases"]
every_family = pytest.mark.parametrize("name", ["weibull", "lognormal", "loglogistic"])


@every_family
@pytest.mark.parametrize("status", ["failed", "working", "found failed"])
def test_one_shock(name, status):
    record = pd.DataFrame({"time": [1.0], "status": status})

    def build(x):
        hazards = sb.Hazards(np.exp(x[0]), name, x[1], x[2])
        return sb.likelihoods.autopsy_logp(sb.System("A"), record, hazards)

    def true(log_rate, shape, fraction):
        chance, survival, density = precise.chances(name, shape * log_rate, fraction)
        return mp.log({"failed": shape * density, "working": survival}.get(status, chance))

    function = value_and_gradient(build, 3)
    for z in (z for z in SCORES if z < 6 or name != "weibull"):
        for p in (1, 0.3, 1e-9):
            point, size = [z / 2, 2, p], 3 if p == 1 else 4
            found, expected = np.append(*function(point)), precise.with_gradient(true, point)
            if p == 1 or precise.hazard(name, z) < 490:
                scale = np.array([1, 1, 1, p])
                assert (scale * found)[:size] == pytest.approx(
                    (scale * expected)[:size], 1e-8, 1e-8
                )


@every_family
def test_the_curve_and_its_inverse(name):
    z = np.array([x for x in SCORES if x < 6 or name != "weibull"], float)
    tables = tabulated([FAMILIES[name]] * len(z))
    forward = compiled.curve(z, np.array([False]), *tables)
    assert forward[0] == pytest.approx(
        FAMILIES[name].log_cumulative_hazard(z, np), rel=1e-11, abs=1e-11
    )
    back = compiled.curve(forward[0], np.array([True]), *tables)
    assert back[0] == pytest.approx(z, rel=1e-10, abs=1e-10)
    assert back[2] * FAMILIES[name].slope(z, np) == pytest.approx(1, rel=1e-9)


def test_the_reference_cases_with_known_times():
    def table(row, time, status):
        failed = "" if row.get("failed") is None else ";".join(row["failed"]) or "none"
        unknown = ";".join(row.get("unknown", []))
        return pd.DataFrame(
            {"time": [time], "status": status, "failed": failed, "unknown": unknown}
        )

    count = 0
    for case in CASES:
        system, each = SYSTEMS[case["system"]], case["hazards"]
        given = [
            {n: own[key] for n, own in each.items()}
            for key in ("rate", "family", "shape", "fraction")
        ]
        if set(given[1].values()) == {"exponential"}:
            continue
        hazards = sb.Hazards(*given)
        for row in (row for row in case["autopsies"] if row["upper"] in (None, row["lower"])):
            found = logp(system, table(row, row["lower"], row["status"]), hazards).item()
            found -= np.log(system.reliability(row["entry"], hazards))
            assert found == pytest.approx(row["logp"], abs=1e-8)
            count += 1
    assert count == 5
