"""Each other prior's answer, against conjugate formulas and `exact`. The data are made up."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import shockbayes as sb
from shockbayes import _compat
from shockbayes.checks import other_priors
from shockbayes.checks.other_priors import alternatives
from shockbayes.exact.importance.solution import weighted_points
from shockbayes.fitted.fit import resolve
from shockbayes.saved import problem_of
from tests.checks.test_fitted import as_saved
from tests.released.problems import EXPOSURES, FILES, GAMMA, MODELS, PAIR, PANEL, TIMES, UNTIED

STRONG, WEAK = "a prior 3 times as strong", "a prior 3 times as weak"
LIKELY, UNLIKELY = "common shocks 3 times as likely", "common shocks 3 times as unlikely"
WIDER, DEFAULT = "a wider prior on the shapes", "the default prior"
GROUP = sb.System(sb.k_of_n(2, "A", "B", "C")).with_common_cause("pump", ["A", "B", "C"])
THREE = pd.DataFrame({"time": 1000, "status": "working", "failed": [*"ABC", *["none"] * 47]})


def drawn(model, size=600):
    """A bare posterior of independent draws, which needs no compiling."""
    prior, rng = problem_of(model).prior, np.random.default_rng(1)
    found = weighted_points(problem_of(model), 0.015, rng)
    at = rng.choice(len(found.weights), size, p=found.weights)
    coords = {"chain": [0], "draw": range(size), "rate_name": list(prior.names)}
    draws = xr.DataArray(np.exp(found.log_rate[None, at]), coords).to_dataset(name="rate")
    for family in {family for family in prior.families if family.has_shape}:
        own = [i for i, each in enumerate(prior.families) if each == family]
        shapes = xr.DataArray(found.shape[None, at], coords).isel(rate_name=own)
        draws[family.variable] = shapes.rename(rate_name=f"{family.name}_rate_name")
    return _compat.from_tree(xr.DataTree.from_dict({"posterior": draws}))


def checked(model, t, **options):
    return sb.check_sensitivity(model, drawn(model), t=t, random_seed=1, **options)


def test_reweighted_and_refitted_limits_are_the_conjugate_ones():
    model = sb.models.autopsy(sb.System("A"), TIMES[:2], sb.GammaPrior(3, 30_000))
    rates = np.random.default_rng(1).gamma(5, 1 / 31_300, (4000, 1))
    check = sb.check_sensitivity(as_saved(model, rates), t=100, random_seed=1)
    rows = check.table.loc["unreliability at 100"]
    for name, (a, b) in {"as fitted": (3, 30_000), STRONG: (9, 90_000), WEAK: (1, 10_000)}.items():
        limits = -np.expm1(-100 * stats.gamma.ppf([0.5, 0.95], a + 2) / (b + 1300))
        assert list(rows.loc[name, ["median", "upper"]]) == pytest.approx(limits, rel=0.03)
    assert list(rows["method"]) == ["draws", "reweighted", "refitted", "refitted"]
    assert (check.verdict, check.reason.startswith(f"with {DEFAULT},")) == ("sensitive", True)
    loose = sb.check_sensitivity(as_saved(model, rates), t=100, tolerance=50, random_seed=1)
    assert (loose.verdict, loose.table.equals(check.table)) == ("robust", True)


def test_a_groups_factors_follow_the_dirichlet():
    prior = sb.SharesPrior(sb.GammaPrior(1, 5000), [6, 0.9, 0.6])
    lives = pd.DataFrame(np.where(np.eye(3), 500.0, 1000.0), columns=list("ABC"))
    lives[["A_event", "B_event", "C_event"]] = np.eye(3, dtype=int)
    model = sb.models.marshall_olkin(GROUP, lives, prior)
    table = sb.check_sensitivity(model, drawn(model, 4000), t=1000, random_seed=1).table
    rng = np.random.default_rng(2)
    for name, (a, weights) in {
        STRONG: (3, [18, 2.7, 1.8]),
        WEAK: (1 / 3, [2, 0.3, 0.2]),
        LIKELY: (1, [6, 2.7, 1.8]),
        UNLIKELY: (1, [6, 0.3, 0.2]),
    }.items():
        # Single shocks were watched for 2,500 of 3,000 each, and the total integrates out.
        alpha = rng.dirichlet(np.add(weights, [3, 0, 0]), 400_000)
        chance = (5000 * a + alpha @ [2500, 3000, 3000]) ** -(a + 3)
        beta = 1 - alpha[:, 0] / (alpha @ [1, 2, 3])
        limits = np.quantile(beta, [0.5, 0.95], weights=chance, method="inverted_cdf")
        found = table.loc[("beta factor of pump", name), ["median", "upper"]]
        assert list(found) == pytest.approx(limits, rel=0.1)


def test_three_single_failures_are_sensitive_and_200_in_series_robust():
    check = checked(sb.models.autopsy(GROUP, THREE), 1000)
    assert check.verdict == "sensitive"
    assert "of the unreliability at 1000 goes from" in check.reason
    assert DEFAULT not in check.table.index.get_level_values("prior")
    assert len(repr(check).splitlines()) < 16
    assert "<b>sensitive</b>" in check._repr_html_()
    axes = sb.plots.sensitivity(check)
    assert [ax.get_xlabel().split()[0] for ax in axes] == ["unreliability", "beta", "alpha"]
    medians = axes[0].collections[1].get_offsets()[:, 0]
    assert list(medians) == list(check.table.loc["unreliability at 1000", "median"])

    series = sb.System(sb.series(*"ABC"))
    records = series.simulate_autopsy(sb.Hazards([1e-3, 2e-3, 5e-4]), 200, rng=1)
    assert checked(sb.models.autopsy(series, records), [10, 100]).verdict == "robust"


def test_a_factor_that_moves_is_told_apart_from_an_unreliability_that_holds():
    series = sb.System(sb.series(*"AB")).with_common_cause("pump", ["A", "B"])
    records = pd.DataFrame({"time": np.arange(1.0, 61), "failed": ["A", "B"] * 30})
    check = checked(sb.models.autopsy(series, records), 10)
    assert check.verdict == "sensitive"
    assert check.reason.startswith("the unreliability holds, but with")
    assert "the beta factor of pump goes" in check.reason


def test_the_other_priors_of_every_kind():
    prior = {"A": sb.LogNormalPrior(1e-3, 9), "B": GAMMA, "both": GAMMA}
    shapes = {"A": sb.GammaPrior(6, 3), "both": 2}
    family = {"A": "lognormal", "both": "weibull"}
    model = sb.models.autopsy(PAIR, TIMES, prior, family=family, shape_prior=shapes)
    others = alternatives(problem_of(model))
    assert list(others) == [STRONG, WEAK, LIKELY, UNLIKELY, WIDER, DEFAULT]
    sigma = prior["A"].sigma
    assert others[WEAK].singles["A"].sigma ** 2 == pytest.approx(3 * sigma**2)
    assert (others[LIKELY].singles["both"].mean / GAMMA.mean) ** 2 == pytest.approx(3)
    assert others[WIDER].shapes == {"A": sb.GammaPrior(2, 1), "both": 2}
    assert {other.shapes["both"] for other in others.values()} == {2}

    wider = sb.models.autopsy(
        PAIR, TIMES, prior, family=family, shape_prior=shapes | {"A": sb.GammaPrior(2, 1)}
    )
    limits = PAIR.unreliability(800, drawn(wider, 4000)).quantile([0.5, 0.95]).values
    row = checked(model, 800).table.loc[("unreliability at 800", WIDER)]
    assert list(row[["median", "upper"]]) == pytest.approx(limits, rel=0.1)


def test_a_pair_is_judged_both_ways_and_jeffreys_against_the_default():
    exact = sb.exact.freund(UNTIED, "jeffreys")
    fit = as_saved(sb.models.freund(UNTIED, "jeffreys"), exact.rvs(600, rng=1).values)
    table = sb.check_sensitivity(fit, t=500, random_seed=1).table
    assert set(table.index.get_level_values("prior")) == {"as fitted", DEFAULT}
    draws = sb.exact.freund(UNTIED).rvs(20_000, rng=2)
    for name, values in {
        "unreliability in series at 500": sb.System(sb.series(*"AB")).unreliability(500, draws),
        "unreliability in parallel at 500": sb.System(sb.parallel(*"AB")).unreliability(500, draws),
        "load factor of B": draws.sel(rate_name="B alone") / draws.sel(rate_name="B"),
    }.items():
        assert table["median"][name, DEFAULT] == pytest.approx(np.median(values), rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("whole", [True, False])
def test_nuts_takes_over_and_keeps_the_models_other_terms(whole, monkeypatch):
    monkeypatch.setattr(other_priors, "_MOST_WORK", 1)
    arguments = (PAIR, TIMES) if whole else (PAIR, EXPOSURES, PANEL)
    build, solve = (t.autopsy if whole else t.experts.overlap for t in (sb.models, sb.exact))
    fit = as_saved(model := build(*arguments, GAMMA), np.full((2, 3), 1e-3))
    fitted, other = resolve(model, fit), sb.GammaPrior(6, 40_000)
    prior = replace(fitted.problem.prior, singles=dict.fromkeys(PAIR.rate_names, other))
    found = other_priors.refitted(fitted, prior, np.random.default_rng(1))
    assert (fitted.whole, found.doubt) == (whole, "")
    mean = solve(*arguments, other).mean().values
    assert np.exp(found.log_rate).mean(axis=0) == pytest.approx(mean, rel=0.04)


def test_a_released_file_of_eight_draws_is_fitted_again():
    saved = sb.read_fit(FILES / "autopsy_pymc5.nc")
    row = sb.check_sensitivity(saved, t=300, random_seed=1).table.iloc[0]
    draws = MODELS["autopsy"](sb.exact).rvs(20_000, rng=1)
    median = np.median(saved.system.unreliability(300, draws))
    assert row["median"] == pytest.approx(median, rel=0.03)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("demand_tests_pymc5", "Beta priors"),
        ("states_pymc6", "experts.states"),
        ("ordered_totals_pymc6", "experts.noisy_totals"),
        ("updated_pymc5", "only in words"),
        ("conjugate_pymc5", "does not hold all"),
    ],
)
def test_what_cannot_be_served_is_named(name, message):
    with pytest.raises(sb.InputError, match=message):
        sb.check_sensitivity(sb.read_fit(FILES / f"{name}.nc"), t=1)


def test_bad_arguments():
    tested = sb.read_fit(FILES / "demand_tests_pymc5.nc")
    saved = sb.read_fit(FILES / "autopsy_pymc5.nc")
    with pm.Model(coords={"rate_name": PAIR.rate_names}) as own:
        pm.LogNormal("rate", dims="rate_name")
    for given, options, message in [
        ((own, saved.idata), {}, "your own"),
        ((MODELS["demand_tests"](sb.models), tested.idata), {}, "Beta priors"),
        ((MODELS["demand_tests"](sb.models), saved.idata), {}, "another system"),
        ((own,), {}, "pass a model and"),
        ((saved,), {"t": 0}, "above zero"),
        ((saved,), {"tolerance": 0.5}, "above 1"),
    ]:
        with pytest.raises(sb.InputError, match=message):
            sb.check_sensitivity(*given, **{"t": 1} | options)
