"""Models with limited shocks: their priors, their fits, and what reads those."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from click.testing import CliRunner
from scipy import stats

import shockbayes as sb
from shockbayes.cli import main
from shockbayes.diagnostics.health import effective_size
from shockbayes.evidence.arguments import autopsy_problem, marshall_olkin_problem
from tests.cases import evaluate, logp

DEVICE = sb.System(sb.series("flaw", "wear"))
TRUTH = sb.Hazards({"flaw": 2, "wear": 0.25}, {"wear": "lognormal"}, 2, {"flaw": 0.3})
RECORDS = DEVICE.simulate_autopsy(TRUTH, 40, rng=1, censor_at=5)
PRIOR = sb.GammaPrior(2, 2)
OPTIONS = {
    "family": {"wear": "lognormal"},
    "shape_prior": sb.GammaPrior(4, 2),
    "limited": {"flaw": sb.BetaPrior(passed=3, failed=2)},
}


@pytest.fixture(scope="module")
def fitted():
    model = sb.models.autopsy(DEVICE, RECORDS, PRIOR, **OPTIONS)
    return model, sb.fit(model, random_seed=1, progressbar=False, draws=500, tune=500)


def test_a_point_carries_the_odds():
    problem = autopsy_problem(DEVICE, RECORDS, PRIOR, **OPTIONS)
    log_rate, shape = problem.prior.draw(2000, np.random.default_rng(1))
    assert problem.prior.free_shapes.tolist() == [False, True, True, False]
    rate, k, p = np.exp(log_rate), shape[:, 1], 1 / (1 + shape[:, 2])
    assert stats.kstest(p, stats.beta(2, 3).cdf).pvalue > 0.001
    density = (stats.gamma(2, scale=0.5).pdf(rate) * rate).prod(axis=1)
    density *= stats.gamma(4, scale=0.5).pdf(k) * k * stats.beta(2, 3).pdf(p) * p * (1 - p)
    assert problem.prior.log_density(log_rate, shape) == pytest.approx(np.log(density))
    each = [sb.Hazards(rate[i], {"wear": "lognormal"}, k[i], {"flaw": p[i]}) for i in range(2)]
    expected = [logp(DEVICE, RECORDS, hazards).sum() for hazards in each]
    assert problem.log_likelihood(log_rate[:2], shape[:2]) == pytest.approx(expected)


@pytest.mark.slow
def test_both_samplers_match_a_grid(fitted):
    rate, p = np.meshgrid(np.arange(0.01, 9, 0.02), np.arange(0.002, 1, 0.004))
    flawed, time = RECORDS["failed"] == "flaw", RECORDS["time"]
    logs = np.log(rate * p * (1 - p) ** 2) - 2 * rate
    logs += sum(np.log(p * rate) - rate * t for t in time[flawed])
    logs += sum(np.log(1 - p + p * np.exp(-rate * t)) for t in time[~flawed])
    expected = [np.average(x, weights=np.exp(logs - logs.max())) for x in (rate, p)]
    draws = fitted[1].posterior
    for values, true in zip([draws["rate"], draws["fraction"]], expected, strict=True):
        values = values.values[..., 0]
        assert values.mean() == pytest.approx(
            true, abs=4 * values.std() / effective_size(values) ** 0.5
        )
    exact = sb.exact.autopsy(DEVICE, RECORDS, PRIOR, **OPTIONS, accuracy=0.02)
    found = exact.summary().loc[["flaw", "fraction[flaw]"]]
    assert (abs(found["mean"] - expected) < 0.08 * found["sd"]).all()
    check = sb.check_draws(fitted[1], exact)
    assert check.verdict == "agree"
    assert ("fraction[flaw]", "mean") in check.table.index
    drawn = DEVICE.reliability(2, exact.rvs(4000, rng=1))
    assert drawn.values.mean() == pytest.approx(exact.reliability(2), abs=drawn.values.std() / 15)


@pytest.mark.slow
def test_the_fit_brings_its_fractions(fitted, tmp_path):
    draws, path = fitted[1].posterior, tmp_path / "fit.nc"
    fitted[1].to_netcdf(str(path))
    rate, p, k = (draws[name].values for name in ("rate", "fraction", "lognormal_shape"))
    flaw = 1 + p[..., 0] * np.expm1(-2 * rate[..., 0])
    expected = flaw * stats.norm.sf(k[..., 0] * np.log(2 * rate[..., 1]))
    by_hand = sb.Hazards(
        draws["rate"], OPTIONS["family"], draws["lognormal_shape"], draws["fraction"]
    )
    for rates in (fitted[1], sb.read_fit(path), by_hand):
        assert DEVICE.reliability(2, rates).values == pytest.approx(expected)
    assert sb.System("flaw").reliability(2, fitted[1]).values == pytest.approx(flaw)
    assert sb.System("wear").reliability(2, fitted[1]).values == pytest.approx(expected / flaw)
    assert sb.read_fit(path).limited == OPTIONS["limited"]
    first = sb.Hazards(rate[0, 0], OPTIONS["family"], k[0, 0, 0], {"flaw": p[0, 0, 0]})
    pointwise = fitted[1].log_likelihood["autopsy"].values[0, 0]
    assert pointwise == pytest.approx(logp(DEVICE, RECORDS, first))


@pytest.mark.slow
def test_part_of_a_fit_is_refused(fitted):
    draws = fitted[1].posterior
    rate, shape = draws["rate"], draws["lognormal_shape"]
    for rates, shorthand, message in [
        (rate, None, "with lognormal_shape and fraction"),
        (rate, 2, "with lognormal_shape and fraction"),
        (sb.Hazards(rate, {"wear": "lognormal"}, shape), None, "with fraction"),
        (fitted[1], 2, "leave out weibull_shape"),
    ]:
        with pytest.raises(sb.InputError, match=message):
            DEVICE.reliability(1, rates, weibull_shape=shorthand)
    plain = sb.models.autopsy(DEVICE, RECORDS, PRIOR, **OPTIONS | {"limited": None})
    with pytest.raises(sb.InputError, match="limited exponential"):
        sb.sample_predictive(plain, fitted[1])


@pytest.mark.slow
def test_predictive_draws_and_the_prior_check(fitted):
    table = sb.sample_predictive(*fitted, draws=400, censor_at=2, random_seed=1)
    shares = (table["status"] == "working").groupby("draw").mean()
    expected = DEVICE.reliability(2, fitted[1]).mean().item()
    assert shares.mean() == pytest.approx(expected, abs=4 * shares.sem())
    row = sb.check_prior(*fitted, random_seed=1).loc["fraction[flaw]"]
    assert row["prior_mean"] == pytest.approx(0.4, abs=0.013)
    assert not row["prior_only"]


@pytest.mark.slow
def test_the_answer_under_other_priors(fitted):
    table = sb.check_sensitivity(*fitted, t=2, random_seed=1).table.droplevel("quantity")
    assert table.iloc[0, 0] == pytest.approx(np.median(DEVICE.unreliability(2, fitted[1])))
    assert {"the default prior", "a prior on the fractions 3 times as weak"} <= set(table.index)


@pytest.mark.slow
def test_a_fraction_of_another_meaning_is_left_alone(fitted):
    rate = fitted[1].posterior["rate"].drop_attrs()
    draws = rate.to_dataset().assign(fraction=rate / rate.sum("rate_name"))
    assert DEVICE.reliability(1, draws).equals(DEVICE.reliability(1, rate))


def test_a_symbolic_fraction_out_of_range_is_impossible():
    for p in (-0.1, 1.1):
        hazards = sb.Hazards([1, 1], fraction={"flaw": pm.math.constant(p)})
        assert evaluate(sb.likelihoods.autopsy_logp(DEVICE, RECORDS, hazards)).sum() == -np.inf


@pytest.mark.parametrize("limited", ["flaw", ["flaw"], {"flaw"}, {"flaw": sb.BetaPrior(1, 1)}])
def test_each_way_to_write_it(limited):
    lives = pd.DataFrame({"flaw": [1.0], "wear": [2.0]})
    prior = marshall_olkin_problem(DEVICE, lives, PRIOR, limited=limited).prior
    assert prior.fractions == {"flaw": sb.BetaPrior(1, 1)}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"limited": "flew"}, "did you mean 'flaw'"),
        ({"limited": True}, "must name the rates"),
        ({"limited": {"flaw": 0.1}}, "needs a BetaPrior"),
        (
            {"limited": "flaw", "counts": {"flaw": 1}, "time_on_test": {"flaw": 2}},
            "out of limited=",
        ),
    ],
)
def test_faults(options, message):
    with pytest.raises(sb.InputError, match=message):
        sb.models.autopsy(DEVICE, RECORDS, PRIOR, **options)


@pytest.mark.slow
def test_the_system_file_and_the_command(tmp_path):
    (file := tmp_path / "device.toml").write_text(
        'format = 1\n[structure]\nseries = ["flaw", "wear"]\n[family]\nwear = "lognormal"\n'
        "[limited]\nflaw = { passed = 3, failed = 2 }\n"
    )
    assert sb.read_system(file).limited == OPTIONS["limited"]
    RECORDS.to_csv(tmp_path / "r.csv", index=False)
    arguments = ["fit", file, tmp_path / "r.csv", "--seed", 1, "--out", tmp_path]
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    print(result.stdout)
    assert "posterior: agree" in result.stdout
    summary = pd.read_csv(tmp_path / "summary.csv", index_col=[0, 1])["50%"]
    draws = sb.read_fit(tmp_path).idata.posterior
    assert summary["fraction", "flaw"] == pytest.approx(np.median(draws["fraction"]))
    assert summary["life", "wear: sigma"] == pytest.approx(np.median(1 / draws["lognormal_shape"]))
