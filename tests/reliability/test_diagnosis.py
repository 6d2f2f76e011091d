"""Diagnoses against every history of the shocks, the paper's section 3, and masked field data."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import shockbayes as sb
from shockbayes.reliability import diagnose
from tests import oracle
from tests.cases import REFERENCE, SYSTEMS, as_fit, gammas, public_data

LAWS = {
    "weibull": lambda k, rate: stats.weibull_min(k, scale=1 / rate),
    "lognormal": lambda k, rate: stats.lognorm(1 / k, scale=1 / rate),
    "loglogistic": lambda k, rate: stats.fisk(k, scale=1 / rate),
}
PAIR = oracle.Model([["A"], ["B"]], {"AB": ["A", "B"]}, {})
CHAIN = sb.System(sb.series("1", "2", "3"))


def as_hazards(laws):
    family, rate, shape, p = ({name: law[i] for name, law in laws.items()} for i in range(4))
    return sb.Hazards(rate, family, shape, p)


def by_histories(model, laws, row, panels=120):
    """The likelihood, `fatal` and `dead`. Each shock is early, fatal, later but seen, or unseen."""
    lower, upper, status = row["lower"], row["upper"], row["status"]
    if status == "working" or lower == upper:
        time, weight = np.array([lower]), np.ones(1)
    else:
        x, w = special.roots_legendre(10)
        cuts = np.log(upper) - np.linspace(0, np.log(upper / lower) if lower else 60, panels + 1)
        half = -np.diff(cuts)[:, None] / 2
        time = np.exp(cuts[1:, None] + half * (1 + x)).ravel()
        weight = (half * w).ravel() * time
    end, chances = upper if status == "found failed" else time, {}
    for name, (family, rate, shape, p) in laws.items():
        law = LAWS[family](shape, rate)
        with np.errstate(all="ignore"):
            early, late = law.cdf(time), law.sf(end)
            between = np.where(early < 0.5, law.cdf(end) - early, law.sf(time) - late)
            chances[name] = p * early, p * law.pdf(time), p * between, 1 - p + p * late
    total, fatal, dead = 0, dict.fromkeys(model.shocks, 0), dict.fromkeys(model.components, 0)
    places = {"working": (0, 3), "failed": (0, 1, 3), "found failed": (0, 1, 2, 3)}[status]
    for came in product(places, repeat=len(model.shocks)):
        when = dict(zip(model.shocks, came, strict=True))
        before, then, seen = (model.dead(s for s in when if when[s] <= n) for n in range(3))
        if came.count(1) != (status != "working") or seen - set(row["unknown"]) != row["failed"]:
            continue
        if model.works(before) and model.works(then) == (status == "working"):
            each = [chances[model.rate_of[s]][i] * np.ones(len(time)) for s, i in when.items()]
            total += (mass := np.prod(each, axis=0) @ weight)
            fatal.update({s: fatal[s] + mass for s in when if when[s] == 1})
            dead.update({name: dead[name] + mass for name in seen})
    return total, pd.Series(fatal) / total, pd.Series(dead) / total


def as_table(rows):
    return pd.DataFrame([row | {"failed": sorted(row["failed"]) or "none"} for row in rows])


def agrees(found, fatal, dead):
    assert_allclose(found["fatal"].sel(shock=fatal.index), fatal, atol=1e-8, rtol=0)
    assert_allclose(found["dead"].sel(component=dead.index), dead, atol=1e-8, rtol=0)


@settings(max_examples=50)
@given(st.data())
def test_every_kind_of_record_and_family(data):
    model = data.draw(oracle.models(components=4, common=2))
    law = st.tuples(
        st.sampled_from(list(LAWS)),
        oracle.powers_of_ten(-2, 0),
        st.sampled_from([0.5, 1, 1.7, 4]),
        st.sampled_from([1, 1, 0.3]),
    )
    laws, rows = data.draw(oracle.by_rate(model, law)), []
    for row in data.draw(oracle.records(model, most=2)).to_dict("records"):
        time, status = 3 * row.pop("time"), row["status"]
        share = data.draw(st.sampled_from([0, 0.4, 0.99, *[1] * 2 * (status == "failed")]))
        ages = (time, np.inf) if status == "working" else (share * time, time)
        rows.append(row | {"lower": ages[0], "upper": ages[1], "failed": set(row["failed"])})
    found = diagnose(model.system, as_table(rows), as_hazards(laws))
    for i, row in enumerate(rows):
        agrees(found.sel(record=i), *by_histories(model, laws, row)[1:])


@pytest.mark.parametrize("status", ["failed", "found failed"])
@pytest.mark.parametrize(("lower", "upper"), [(0, 1e4), (0.01, 40), (0, 1e-3)])
def test_steep_shocks_in_a_wide_interval(status, lower, upper):
    laws = {"A": ("weibull", 1, 25, 1), "B": ("weibull", 3, 0.6, 1), "AB": ("weibull", 0.1, 30, 1)}
    row = {"lower": lower, "upper": upper, "status": status, "failed": {"A"}, "unknown": ["B"]}
    found = diagnose(PAIR.system, as_table([row]), as_hazards(laws))
    agrees(found.sel(record=0), *by_histories(PAIR, laws, row, 1500)[1:])


@pytest.mark.parametrize(
    ("status", "lower", "upper"),
    [("failed", 2, 2), ("failed", 1, 2), ("found failed", 1, 2), ("working", 2, np.inf)],
)
def test_a_new_record_weights_the_draws_by_its_likelihood(status, lower, upper):
    model = oracle.Model([["A", "C"], ["B", "C"]], {"AB": ["A", "B"]}, {})
    rates = np.random.default_rng(1).gamma(2, 0.2, (3, 4))
    row = {"lower": lower, "upper": upper, "status": status, "failed": set(), "unknown": ["A", "B"]}
    alive = row | {"lower": 0.7, "status": "working", "unknown": ["A", "B", "C"]}
    weights, parts = [], []
    for draw in rates:
        laws = {name: ("weibull", r, 1.5, 1) for name, r in zip(model.shocks, draw, strict=True)}
        total, *own = by_histories(model, laws, row)
        weights.append(total / by_histories(model, laws, alive)[0])
        parts.append(own)
    table, named = as_table([row | {"entry": 0.7}]), dict(zip(model.shocks, rates.T, strict=True))
    for new, w in [(True, np.array(weights) / sum(weights)), (False, [1 / 3] * 3)]:
        found = diagnose(model.system, table, named, new=new, weibull_shape=1.5).sel(record=0)
        agrees(found, *(sum(x * p[i] for x, p in zip(w, parts, strict=True)) for i in (0, 1)))


def histories_of_section_3(prior, time, size=40_000):
    rng = np.random.default_rng(0)
    levels = stats.qmc.Sobol(3, rng=rng).random(1 << size.bit_length()).T
    each = zip(prior.items(), levels, strict=True)
    rates = {name: stats.gamma.ppf(u, a, scale=1 / b) for (name, (a, b)), u in each}
    return diagnose(SYSTEMS["parallel"], pd.DataFrame({"time": [time]}), rates, new=True)


def test_section_3_from_the_prior_and_from_the_posterior():
    case, pair = REFERENCE["parallel_histories"], SYSTEMS["parallel"]
    p, record = case["p1_to_p5"], pd.DataFrame({"time": [case["time"]]})
    expected = [[p[0], p[1], sum(p[2:])]]
    found = histories_of_section_3(case["prior"], case["time"])
    assert_allclose(found["fatal"], expected, atol=1e-5)
    draws = sb.exact.autopsy(pair, record, gammas(case["prior"])).rvs(20_000, rng=1)
    assert_allclose(diagnose(pair, record, draws)["fatal"], expected, atol=2e-3)  # 5 errors


def test_the_limits_of_section_3():
    prior = {"A": (1, 5), "B": (4, 2), "AB": (3, 5)}
    assert histories_of_section_3(prior, 1e-9, 100)["fatal"].sel(shock="AB") > 1 - 1e-8
    record = pd.DataFrame({"time": [1e4]})
    draws = sb.exact.autopsy(SYSTEMS["parallel"], record, gammas(prior)).rvs(20_000, rng=1)
    found = diagnose(SYSTEMS["parallel"], record, draws)["fatal"]
    assert_allclose(found, [[1 / (1 + 3), 0, 3 / (1 + 3)]], atol=0.007)  # 5 errors


def test_usher_and_hodgsons_masked_causes():
    data = public_data("usher_hodgson_masked.csv")
    table = pd.DataFrame({"time": data["t"].astype(float), "unknown": data["general"]})
    rates = np.array([0.858, 0.988, 1.113])
    found = diagnose(CHAIN, table, dict(zip("123", rates, strict=True)))
    suspects = np.array([[name in cell for name in "123"] for cell in data["general"]]) * rates
    assert_allclose(found["fatal"], suspects / suspects.sum(axis=1, keepdims=True), atol=1e-12)
    assert_allclose(found["dead"], found["fatal"], atol=1e-12)
    # The published estimates are the unmasked counts over the time on test.
    assert_allclose(found["fatal"].sum("record") / table["time"].sum(), rates, atol=5e-4)


def test_a_fit_knows_its_own_records():
    rates = {"1": [[1.0, 9.0]], "2": [[2.0, 1.0]], "3": [[1.0, 1.0]]}
    fit, old = as_fit(rates), pd.DataFrame({"time": [0.1], "unknown": "1;2"})
    stored = sb.read_autopsy(old, CHAIN).add_prefix("autopsy_")
    fit["observed_data"] = xr.Dataset({name: ("row", list(x)) for name, x in stored.items()})
    table = pd.DataFrame({"time": [0.1, 0.5], "unknown": "1;2", "count": [1, 7]}, ["old", "new"])
    found = diagnose(CHAIN, table, fit)
    assert (list(found["new"]), list(found["count"])) == ([False, True], [1, 7])
    weight = np.exp(-0.5 * np.array([4, 11]))
    expected = [(1 / 3 + 0.9) / 2, weight @ [1, 9] / (weight @ [3, 10])]
    assert_allclose(found["fatal"].sel(record=["old", "new"], shock="1"), expected)


def test_rates_of_zero_and_risks_that_underflow():
    table = pd.DataFrame({"time": [1.0, 1.0, 0], "status": ["failed", "found failed", "working"]})
    tiny = diagnose(SYSTEMS["parallel"], table, {"A": 1e-200, "B": 3e-200, "AB": 0})
    assert_allclose(tiny["fatal"], [[0.5, 0.5, 0], [0.5, 0.5, 0], [0, 0, 0]], atol=1e-9)
    assert_allclose(tiny["dead"], [[1, 1], [1, 1], [0, 0]], atol=1e-9)
    for kind in (
        {"time": [1.0]},
        {"lower": [0], "upper": 1},
        {"time": [1], "status": "found failed"},
    ):
        with pytest.raises(sb.InputError, match="row 0 is impossible at these rates"):
            diagnose(SYSTEMS["parallel"], pd.DataFrame(kind), {"A": 0, "B": 1, "AB": 0})


def test_a_surprising_new_record_is_warned_of():
    rates = dict.fromkeys("123", np.linspace(1, 2, 500))
    with pytest.warns(UserWarning, match="fit again"):
        diagnose(CHAIN, pd.DataFrame({"time": [300.0]}), rates, new=True)


@pytest.mark.parametrize("status", ["failed", "found failed"])
def test_a_draw_that_hardly_allows_the_record_does_no_harm(status):
    table = pd.DataFrame({"lower": [100], "upper": 3000, "status": status})
    rates = {"1": [1e-3, 0.2], "2": [2e-3, 0.3], "3": [1e-3, 0.2]}
    found = diagnose(CHAIN, table, rates, weibull_shape=5)["fatal"]
    assert_allclose(found, [(np.array([1, 32, 1]) / 34 + np.array([32, 243, 32]) / 307) / 2], 1e-6)


@pytest.mark.parametrize("inspect_at", [None, [0.5, 1, 2]])
def test_a_lifetime_table_is_refused_by_name(inspect_at):
    pair, rates = sb.System(sb.parallel("A", "B")), {"A": 1, "B": 2}
    table = pair.simulate_lifetimes(rates, 5, rng=0, inspect_at=inspect_at)
    with pytest.raises(sb.InputError, match="table of component lifetimes"):
        sb.reliability.diagnose(pair, table, rates)
