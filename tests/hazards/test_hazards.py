"""What is accepted as rates, and what is refused because it would be misread."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import shockbayes as sb
from tests.cases import as_fit

DEVICE = sb.System(sb.series("surge", "wear"))
RATES = {"surge": 0.1, "wear": 0.2}
EXPECTED = np.exp(-0.3 - 0.6**2)
PAIR = sb.System(sb.parallel("A", "B"), {"both": ["A", "B"]})


@pytest.fixture(scope="module")
def weibull_fit():
    hazards = sb.Hazards([0.5, 0.4, 0.1], "weibull", 2)
    records = PAIR.simulate_autopsy(hazards, 20, rng=1)
    model = sb.models.autopsy(PAIR, records, family="weibull")
    options = {"draws": 50, "tune": 100, "compute_convergence_checks": False}
    return sb.fit(model, random_seed=1, progressbar=False, **options)


@pytest.mark.parametrize(
    "arguments",
    [
        (RATES, {"wear": "weibull"}, {"wear": 2}),
        (RATES, {"wear": "Weibull"}, 2),
        (RATES, "weibull", {"wear": 2}),
        (pd.Series(RATES)[::-1], "weibull", pd.Series({"wear": 2})),
        ([0.1, 0.2], ["exponential", "weibull"], [1, 2]),
        (xr.DataArray([0.2, 0.1], {"rate_name": ["wear", "surge"]}), "weibull", np.array([1, 2])),
    ],
)
def test_each_way_to_write_them(arguments):
    assert float(DEVICE.reliability(3, sb.Hazards(*arguments))) == pytest.approx(EXPECTED)


def test_one_value_and_draws():
    assert DEVICE.reliability(3, sb.Hazards(0.1)) == pytest.approx(np.exp(-0.6))
    draws = sb.Hazards([[0.1, 0.2], [0.1, 0.1]], {"wear": "weibull"}, 2)
    assert DEVICE.reliability(3, draws) == pytest.approx([EXPECTED, np.exp(-0.39)])


def test_they_are_taken_wherever_rates_are():
    hazards, old = sb.Hazards(RATES, "weibull", 2), {"weibull_shape": 2}
    for name in ("curve", "importance", "independence_error", "bounds"):
        function = getattr(sb.reliability, name)
        assert function(DEVICE, 3, hazards).equals(function(DEVICE, 3, RATES, **old))
    assert sb.reliability.conditional_survival(DEVICE, 1, hazards, age=2) == pytest.approx(
        np.exp(-0.25)
    )
    estimate = sb.reliability.monte_carlo(DEVICE, 3, hazards, rng=1)
    assert estimate.reliability == pytest.approx(np.exp(-0.45), abs=4 * estimate.standard_error)
    lives = DEVICE.simulate_lifetimes(hazards, 5, rng=1)
    assert lives.equals(DEVICE.simulate_lifetimes(RATES, 5, rng=1, **old))
    curve = sb.plots.reliability(DEVICE, [0, 3], hazards).lines[0].get_ydata()
    assert curve == pytest.approx([1, np.exp(-0.45)])
    assert sb.plots.importance(DEVICE, 3, hazards).get_yticklabels()[0].get_text() == "wear"
    pair = {"A": 1, "B": 2, "A alone": 3, "B alone": 4}
    assert sb.simulate_freund(sb.Hazards(pair), 3, rng=1).equals(sb.simulate_freund(pair, 3, rng=1))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((RATES, "weibul", 2), "did you mean 'weibull'"),
        ((RATES, "weibull"), "needs a shape"),
        ((RATES, "exponential", 2), "have no shape"),
        ((RATES, {"wear": "weibull"}, {"surge": 2}), "'surge', but exponential"),
        ((RATES, {"waer": "weibull"}, 2), "did you mean 'wear'"),
        ((RATES, "weibull", {"waer": 2}), "did you mean 'wear'"),
        ((RATES, ["weibull"], 2), "lists 1 for 2"),
        ((RATES, "weibull", 0), "positive"),
        (([1, 2, 3],), "last axis follows 'surge', 'wear'"),
        ((RATES, "exponential", None, 1.5), "above 0 and at most 1"),
        ((RATES, "exponential", None, {"waer": 0.5}), "did you mean 'wear'"),
    ],
)
def test_faults(arguments, message):
    with pytest.raises(sb.InputError, match=message):
        DEVICE.reliability(3, sb.Hazards(*arguments))


def test_shapes_cannot_be_given_twice():
    with pytest.raises(sb.InputError, match="leave out weibull_shape"):
        DEVICE.reliability(3, sb.Hazards(RATES), weibull_shape=2)


def test_from_a_fit(weibull_fit):
    hazards, draws = sb.Hazards.from_fit(weibull_fit), weibull_fit.posterior
    expected = PAIR.reliability(1, draws["rate"], weibull_shape=draws["weibull_shape"])
    xr.testing.assert_equal(PAIR.reliability(1, hazards), expected)
    assert "family='weibull'" in repr(hazards)
    with pytest.raises(sb.InputError, match="leave out at="):
        sb.Hazards.from_fit(weibull_fit, at={"heat": 40})
    with pytest.raises(sb.InputError, match="expected a fit"):
        sb.Hazards.from_fit(RATES)


def test_a_weibulls_rates_are_not_taken_for_constant(weibull_fit, tmp_path):
    weibull_fit.to_netcdf(str(path := tmp_path / "fit.nc"))
    rate = weibull_fit.posterior["rate"]
    for alone in [
        rate,
        rate.sel(chain=0),
        az.extract(weibull_fit, var_names="rate"),
        {name: rate.sel(rate_name=name) for name in PAIR.rate_names},
        rate.to_dataset(),
        sb.Hazards(rate),
        sb.read_fit(path).idata.posterior["rate"],
    ]:
        with pytest.raises(sb.InputError, match="from a fit with weibull_shape"):
            PAIR.unreliability(1, alone)
    assert PAIR.reliability(1, rate, weibull_shape=1).shape == (4, 50)


def test_a_fit_serves_a_subsystem(weibull_fit):
    draws = weibull_fit.posterior
    hazard = (2 * draws["rate"]) ** draws["weibull_shape"]
    part = sb.System("A", {"both": ["A"]})
    expected = np.exp(-hazard.sel(rate_name=["A", "both"]).sum("rate_name"))
    assert part.reliability(2, weibull_fit).values == pytest.approx(expected.values)
    with pytest.warns(UserWarning, match="'both' are not in this system"):
        sb.System("A").reliability(2, weibull_fit)


def test_a_named_model():
    draws = as_fit({"surge": [[0.1]], "wear": [[0.2]]}, weibull_shape=[[[1, 2]]]).posterior
    named = xr.Dataset({f"plant::{name}": draws[name] for name in ("rate", "weibull_shape")})
    assert DEVICE.reliability(3, named).item() == pytest.approx(EXPECTED)
    with pytest.raises(sb.InputError, match="choose one model"):
        DEVICE.reliability(3, named.assign({"other::rate": draws["rate"]}))


def test_load_sharing_has_no_subsystem():
    fit = as_fit({name: [[1.0]] for name in ("A", "B", "A alone", "B alone")})
    with pytest.raises(sb.InputError, match="load-sharing pair"):
        sb.System("A").reliability(1, fit)


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("normal", "close to a normal"),
        ("Gaussian", "close to a normal"),
        ("logistic", "close to a logistic"),
        ("gamma", "as a gamma's"),
        ("gumbel", "smallest extreme value"),
        ("Rayleigh", "known to be 2"),
        ("Weibull_3P", "threshold"),
        ("mixed weibull", "in series"),
        ("inverse weibull", "$"),
        ("generalized gamma", "$"),
    ],
)
def test_another_family_is_not_taken_for_a_misspelling(name, advice):
    supported = "'exponential', 'weibull', 'lognormal', 'loglogistic'"
    with pytest.raises(sb.InputError, match=f"is not supported: use one of {supported}.*{advice}"):
        sb.Hazards({"A": 1}, name, 2)


@pytest.mark.parametrize(
    ("name", "meant"), [("log-normal", "lognormal"), ("Log Logistic", "loglogistic")]
)
def test_a_misspelt_family_is_named(name, meant):
    with pytest.raises(sb.InputError, match=f"did you mean '{meant}'"):
        sb.Hazards({"A": 1}, name, 2)
