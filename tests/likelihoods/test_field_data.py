"""Maximising our likelihood of real fleets gives their known figures."""

import numpy as np
import pytest
from scipy import optimize

import shockbayes as sb
from shockbayes.evidence.autopsies import as_autopsies
from shockbayes.evidence.lifetimes import as_shock_lifetimes
from shockbayes.hazards.parsing import as_draws
from tests.cases import public_data

UNIT, MODES = sb.System("unit"), sb.System(sb.series("Mode1", "Mode2"))
EYES = sb.System(sb.parallel("one", "two"), {"both": ["one", "two"]})
HOURS = {"time": "hours", "status": "event"}


def likeliest(records, hazards, start):
    """The parameters and the log-likelihood at the maximum, from some way off."""

    def cost(logs):
        draws = as_draws(hazards(*np.exp(logs)), records.rate_names)
        return -records.log_likelihood(draws.log_rates.T, draws.shapes.T, draws.families)[0]

    options = {"xatol": 1e-7, "fatol": 1e-10, "maxfev": 5000}
    best = optimize.minimize(cost, np.log(start) + 0.1, method="Nelder-Mead", options=options)
    return np.exp(best.x), -best.fun


def weibull(shape, scale, fraction=None):
    return sb.Hazards(1 / scale, "weibull", shape, fraction)


def lognormal(mu, sigma):
    return sb.Hazards(np.exp(-mu), "lognormal", 1 / sigma)


def two_modes(shape_1, scale_1, shape_2, scale_2):
    return weibull(np.array([shape_1, shape_2]), np.array([scale_1, scale_2]))


@pytest.mark.parametrize(
    ("name", "columns", "hazards", "figures", "maximum"),
    [
        (
            "shock_absorber",
            {"time": "km"},
            two_modes,
            [3.38395, 31205.8, 2.82221, 40865.9],
            -81.4980 - 49.6361,
        ),
        ("bearing_cage", HOURS, weibull, [2.03532, 11792.2], -76.4369),
        ("rocket_motor", HOURS | {"time": "years"}, weibull, [8.12624, 21.2288], -15.7541),
        ("heat_exchanger", {}, weibull, [1.34552, 23.6199], -54.4147),
        ("heat_exchanger", {"status": "event"}, lognormal, [3.7376, 1.6963], -54.3505),
        ("ic_lfp1370", HOURS, weibull, [0.49598, 28.367, 0.0067445], -293.0329),
        ("ic_lfp1370", HOURS, weibull, [0.20017, 9.476e13], -303.0316),
        (
            "power_transformer",
            {"status": "event", "entry": "entry"},
            weibull,
            [3.46597, 81.4432],
            -1698.2428,
        ),
    ],
)
def test_fleets(name, columns, hazards, figures, maximum):
    system = MODES if hazards is two_modes else UNIT
    table = sb.read_autopsy(public_data(f"field/{name}.csv"), system, columns=columns, expand=False)
    found, value = likeliest(as_autopsies(table, system), hazards, figures)
    np.testing.assert_allclose(found, figures, rtol=1e-4)
    assert value == pytest.approx(maximum, abs=1e-4)


def test_pairs_of_eyes():
    columns = {"one_lower": "L1", "one_upper": "R1", "two_lower": "L2", "two_upper": "R2"}
    table = sb.read_lifetimes(public_data("field/areds_pairs.csv"), EYES, columns=columns)
    figures = [0.058473, 0.062105, 0.015920]
    found, value = likeliest(
        as_shock_lifetimes(table, EYES), lambda *x: sb.Hazards(np.array(x)), figures
    )
    np.testing.assert_allclose(found, figures, rtol=1e-4)
    assert value == pytest.approx(-2342.2846, abs=1e-4)
