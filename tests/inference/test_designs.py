"""Simulating, fitting and saving fleets that enter late and are inspected."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import shockbayes as sb
from shockbayes._compat import get_group
from shockbayes.evidence.autopsies import as_autopsies
from shockbayes.evidence.lifetimes import as_shock_lifetimes
from shockbayes.fitted.fit import resolve
from shockbayes.hazards.parsing import as_draws
from shockbayes.inference.censoring import survival_curve
from shockbayes.systems.simulation import Schedule, unit_hazards

TRIO = sb.System(sb.k_of_n(2, "a", "b", "c"), {"ab": ["a", "b"]})
RATES = {"a": 0.4, "b": 0.9, "c": 0.6, "ab": 0.2}
MIXED = sb.Hazards(RATES, {"a": "lognormal", "b": "weibull"}, {"a": 2, "b": 1.5})
PRIOR = sb.GammaPrior(3, 6)


@pytest.mark.parametrize(
    ("hazards", "entry", "kind"),
    [
        (MIXED, 0.75, "failed"),
        (MIXED, 0.75, "found failed"),
        (MIXED, 0.75, "lifetimes"),
        (sb.Hazards(RATES), 60.0, "failed"),  # where R is below 1e-30
    ],
)
def test_simulated_records_are_as_frequent_as_they_are_likely(hazards, entry, kind):
    design = {"rng": 1, "entry": entry, "inspect_at": [0.5, entry + 0.3, entry + 0.8]}
    if kind == "lifetimes":
        table, check = TRIO.simulate_lifetimes(hazards, 20_000, **design), as_shock_lifetimes
    else:
        table, check = TRIO.simulate_autopsy(hazards, 20_000, status=kind, **design), as_autopsies
    seen = table.value_counts(dropna=False)
    draws, records = (
        as_draws(hazards, TRIO.rate_names),
        check(seen.index.to_frame(index=False), TRIO),
    )
    chance = np.exp(records.pointwise(draws.log_rates.T, draws.shapes.T, draws.families))
    assert chance.sum() == pytest.approx(1, abs=1e-3)
    assert stats.chisquare(seen, 20_000 * chance / chance.sum()).pvalue > 0.001


def test_schedules_are_read_from_the_bounds():
    def around(bounds, times):
        lower, upper = np.array(bounds, float).T
        schedule = Schedule.behind(lower, upper, lower < upper, 0 * lower)
        return np.transpose(schedule.around(np.array(times), 0, 30)).tolist()

    shared = [(0, 1), (1, 2), (5, 6), (6, 10), (12, 12)]
    assert around(shared, [0.5, 3.2, 7, 11, 29]) == [[0, 1], [3, 4], [6, 10], [10, 14], [26, 30]]
    assert around([(1, 3), (2, 7), (9, 9)], [6, 1, 6]) == [[5, 7], [0, 2], [5, 7]]


def test_a_table_is_simulated_with_its_own_design():
    parts = [
        TRIO.simulate_autopsy(
            RATES, 30, rng=1, entry=0.25, inspect_at=[1, 2], status="found failed"
        ),
        TRIO.simulate_autopsy(RATES, 10, rng=2),
    ]
    records = as_autopsies(pd.concat(parts).assign(count=2), TRIO)
    hazards = unit_hazards(as_draws(MIXED, TRIO.rate_names), 80)
    again = records.like(records.simulate(hazards, np.full(80, 3.0), 3)).table()
    assert again["entry"].tolist() == [0.25] * 60 + [0] * 20
    assert again["upper"][60:].isna().all()
    found = again[again["status"] == "found failed"]
    assert set(found["upper"].fillna(found["time"])) == {1, 2, 3}
    assert set(again["status"][again["upper"].notna()]) == {"found failed"}


def test_curves_with_entry_and_intervals():
    lower, upper = np.array([[0, 1, 2, 0.5, 3, 4, 2.5], [2, 3, 5, 0.5, 3, 4, 6]])
    failed, at = np.array([1, 1, 1, 1, 0, 1, 1], bool), np.array([0.5, 2, 3, 4, 6])
    data = [(a, b if f else np.inf) for a, b, f in zip(lower, upper, failed, strict=True)]
    inside = np.array([(at > a) & (at <= b) | (at == a) & (a == b) for a, b in data])
    best = optimize.minimize(lambda x: -np.log(inside @ x**2 / (x @ x)).sum(), np.ones(5)).x ** 2
    found = survival_curve(lower, upper, failed, 0 * lower, at)
    np.testing.assert_allclose(found, 1 - best.cumsum() / best.sum(), atol=0.005)
    time, entry = np.array([[2.0, 3, 4, 5], [0, 0, 2.5, 3.5]])
    curve = survival_curve(time, time, np.array([1, 1, 0, 1], bool), entry, time)
    np.testing.assert_allclose(curve, [0.5, 0.25, 0.25, 0])


def test_a_series_has_a_closed_form_and_redundancy_has_none():
    rows = {"lower": [1, 2, 3, 0], "upper": [2, 2, None, 4], "entry": [0.5, 0, 2.5, 0]}
    table = pd.DataFrame(rows).assign(count=[3, 1, 40, 2])
    exact = sb.exact.autopsy(sb.System("a"), table, PRIOR, method="closed form")
    x = np.linspace(1e-9, 3, 30_001)
    weight = stats.gamma.pdf(x, 3, scale=1 / 6) * x * np.exp(-x * (1.5 + 2 + 20))
    weight *= np.expm1(-x) ** 3 * np.expm1(-4 * x) ** 2
    assert exact.mean().item() == pytest.approx(weight @ x / weight.sum(), rel=1e-9)
    for records in table[:1], table[2:3], table[3:].assign(failed="a;b"):
        with pytest.raises(sb.TooLargeError, match="neither the closed form nor quadrature"):
            sb.exact.autopsy(TRIO, records, PRIOR, method="closed form")


def test_load_sharing_counts_from_entry():
    late = pd.DataFrame({"A": [5.0, 9], "B": [7, 4], "entry": [2, 3.5], "count": [2, 1]})
    new = pd.DataFrame({"A": [3, 3, 5.5], "B": [5, 5, 0.5]})
    with pytest.warns(UserWarning, match="'entry' is read"):
        found = sb.exact.freund(late, PRIOR)
    np.testing.assert_allclose(found.mean(), sb.exact.freund(new, PRIOR).mean())


@pytest.mark.slow
@pytest.mark.parametrize("family", ["exponential", {"b": "weibull", "a": "lognormal"}])
def test_a_fit_of_every_kind_of_row_is_right_and_is_kept(family, tmp_path):
    design = {"entry": 0.25, "inspect_at": [0.5, 1, 2]}
    parts = [
        TRIO.simulate_autopsy(RATES, 8, rng=1, status=s, **design)
        for s in ("failed", "found failed")
    ]
    table = pd.concat([*parts, TRIO.simulate_autopsy(RATES, 4, rng=2)]).assign(count=2)
    arguments = {"prior": PRIOR, "family": family}
    model = sb.models.autopsy(TRIO, table, **arguments)
    idata = sb.fit(model, random_seed=1, progressbar=False)
    assert sb.check_draws(idata, sb.exact.autopsy(TRIO, table, **arguments)).verdict == "agree"
    last = sb.Hazards.from_fit(get_group(idata, "posterior").isel(chain=0, draw=0))
    draws, records = as_draws(last, TRIO.rate_names), as_autopsies(table, TRIO)
    right = records.pointwise(draws.log_rates.T, draws.shapes.T, draws.families)
    np.testing.assert_allclose(idata.log_likelihood["autopsy"][0, 0], right)
    assert idata.observed_data.sizes["record"] == 40

    idata.to_netcdf(tmp_path / "fit.nc")
    kept = resolve(sb.read_fit(tmp_path / "fit.nc").idata).problem
    pd.testing.assert_frame_equal(kept.evidence["autopsy"].table(), records.units.table())
    again = sb.sample_predictive(model, idata, draws=3, censor_at=2, random_seed=1)
    assert len(again) == 120
    assert set(again["upper"].dropna()) == {0.5, 1, 2}
    study = sb.calibrate(
        model, 2, censor_at=2, draws=100, tune=100, random_seed=1, progressbar=False
    )
    assert not study.failures
