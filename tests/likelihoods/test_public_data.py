"""Maximum-likelihood fits of published series-system data, against the published figures."""

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import shockbayes as sb
from tests.cases import logp, public_data, value_and_gradient

THREE = sb.System(sb.series("1", "2", "3"))


def maximise(system, table, weibull=False):
    """The rates, the Weibull shapes and the log-likelihood at the maximum."""
    size = len(system.rate_names)

    def loss(logs):
        shape = pt.exp(logs[size:]) if weibull else None
        return -sb.likelihoods.autopsy_logp(system, table, pt.exp(logs[:size]), shape)

    start = np.append(np.full(size, -np.log(table["time"].astype(float).mean())), np.zeros(size))
    best = minimize(value_and_gradient(loss, 2 * size), start, jac=True, tol=1e-10)
    return np.exp(best.x[:size]), np.exp(best.x[size:]), -best.fun


@pytest.mark.parametrize(
    ("masking", "rates"), [("general", [0.858, 0.988, 1.113]), ("case1", [0.657, 1.205, 1.096])]
)
def test_usher_hodgson(masking, rates):
    data = public_data("usher_hodgson_masked.csv")
    table = pd.DataFrame({"time": data["t"].astype(float), "unknown": data[masking]})
    assert_allclose(maximise(THREE, table)[0], rates, atol=5e-4, rtol=0)


def test_guo():
    data = public_data("guo_masked_series.csv")
    candidates = [[n for n in "123" if row[f"x{n}"] == "1"] for _, row in data.iterrows()]
    table = pd.DataFrame({"time": data["t"], "status": data["delta"], "unknown": candidates})
    rates, shapes, best = maximise(THREE, table, weibull=True)
    assert best == pytest.approx(-228.6851, abs=5e-5)
    assert_allclose(shapes, [1.2576, 1.1635, 1.1308], atol=5e-5, rtol=0)
    # The published scales stop 1.3e-8 short of the maximum, which shows in their sixth digit.
    # The others are from Newton's method on the series formula, in 40 digits.
    published = 1 / np.array([994.3661, 908.9458, 840.1141])
    assert 0 < best - logp(THREE, table, published, shapes).sum() < 2e-8
    assert_allclose(1 / rates, [994.3711291, 908.945718, 840.1103263], atol=5e-5, rtol=0)


def device_g():
    data = public_data("device_g.csv")
    working = data["mode"] == "Suspended"
    columns = {
        "status": np.where(working, "working", "failed"),
        "failed": data["mode"].mask(working),
    }
    return pd.DataFrame({"time": data["kilocycles"], **columns})


def test_device_g():
    rates, shapes, best = maximise(sb.System(sb.series("Surge", "Wearout")), device_g(), True)
    assert best == pytest.approx(-148.5264, abs=5e-5)
    assert [f"{x:.6g}" for x in (*shapes, *1 / rates)] == [
        "0.670993",
        "4.33728",
        "449.469",
        "340.384",
    ]


def test_nelson():
    data = public_data("nelson_appliance.csv").query("group == '1'")
    failed = data["failure_code"].map(lambda code: {"0": "none", "11": "11"}.get(code, "other"))
    table = pd.DataFrame({"time": data["time"], "status": failed != "none", "failed": failed})
    rates = maximise(sb.System(sb.series("11", "other")), table)[0]
    assert_allclose(rates, [0.0002009848, 0.0003266003], atol=5e-11, rtol=0)
