"""Covariates and fleets without a sampler: likelihoods, true posteriors and messages."""

import logging
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import shockbayes as sb
from shockbayes.evidence.arguments import autopsy_problem, marshall_olkin_problem
from shockbayes.evidence.autopsies import as_autopsies
from shockbayes.evidence.lifetimes import as_shock_lifetimes
from shockbayes.evidence.regression import group_scale
from shockbayes.priors.joint import GroupScale
from tests.cases import public_data

PART = sb.System("part")
PAIR = sb.System(sb.parallel("A", "B"), {"both": ["A", "B"]})
RATES = {"A": 0.6, "B": 0.9, "both": 0.2}
PRIOR = sb.GammaPrior(2, 300)
HOT = {"celsius": "arrhenius"}
TEST = pd.DataFrame(
    {
        "time": [400.0, 310, 90, 120, 35, 12, 20, 8],
        "status": ["working", *["failed"] * 7],
        "load": [1.0, 1, 2, 2, 3, 3, 4, 4],
        "plant": ["north", "south", "south", "south", "east", "east", "east", "east"],
    }
)
TIME, FAILED = TEST["time"].to_numpy(), (TEST["status"] == "failed").to_numpy()


@pytest.fixture(scope="module")
def loaded():
    return sb.exact.autopsy(PART, TEST, PRIOR, covariates="load", accuracy=0.003)


@pytest.fixture(scope="module")
def fleet():
    return sb.exact.autopsy(PART, TEST, PRIOR, by="plant", accuracy=0.003)


@pytest.mark.parametrize("family", ["exponential", "weibull", {"A": "lognormal"}])
@pytest.mark.parametrize("kind", ["autopsy", "lifetimes"])
@pytest.mark.parametrize("study", [{}, {"entry": 0.2}, {"entry": 0.2, "inspect_at": [0.5, 1, 2]}])
def test_each_row_has_the_likelihood_of_its_own_rates(family, kind, study):
    simulate, problem_of, plain = {
        "autopsy": (PAIR.simulate_autopsy, autopsy_problem, as_autopsies),
        "lifetimes": (PAIR.simulate_lifetimes, marshall_olkin_problem, as_shock_lifetimes),
    }[kind]
    rng = np.random.default_rng(0)
    bare = simulate(RATES, 40, rng=rng, censor_at=2, **study).assign(count=rng.integers(3, size=40))
    celsius, volts, load, maker, plant = np.tile(rng.integers(2, size=(5, 10)), 4)
    table = bare.assign(celsius=20 + 60 * celsius, volts=5 + volts, load=load, plant=plant)
    table["maker"] = np.array(["x", "y"])[maker]
    laws = {"celsius": "arrhenius", "volts": "power", "load": None, "maker": None}
    problem = problem_of(PAIR, table, family=family, covariates=laws, by="plant")
    prior, [batch] = problem.prior, problem.batches
    log_rate, shape = rng.normal(size=(2, 3)), prior.known_shapes + prior.free_shapes * [[0.4], [1]]
    effects = 0.3 * rng.normal(size=(2, 3, 5 + 1 + 2))

    (warm,), (mains,), (usual,), mix = (c.reference for c in prior.regression.covariates)
    terms = [11604.52 / (warm + 273.15) - 11604.52 / (table["celsius"] + 273.15)]
    terms += [np.log(table["volts"] / mains), load - usual, 1 - maker - mix[0], maker - mix[1]]
    own = (
        log_rate[..., None] + effects[..., :5] @ terms + effects[..., 6 + plant] / shape[..., None]
    )
    rows, kept = plain(bare, PAIR), table["count"] > 0
    right = [
        rows.pointwise(x.T[kept], k[None], prior.families) for x, k in zip(own, shape, strict=True)
    ]

    assert_allclose(problem.log_likelihood(log_rate, shape, effects), np.sum(right, axis=1))
    logs = problem.log_rates(batch, log_rate, shape, effects)[0]
    assert_allclose(batch.pointwise(logs, shape[:1], prior.families), right[0])
    assert_allclose(batch.units.pointwise(logs, shape[:1], prior.families), right[0])
    if isinstance(family, str) and not batch.integrated:
        from shockbayes.circuits.kernel import evaluate

        program = batch.summed_program(exponential=family == "exponential")
        shapes = shape[: int(family == "weibull")]
        total = evaluate(np.ascontiguousarray(logs), shapes, np.empty(0), program)[0]
        assert len(total) <= 10
        assert_allclose(total.sum(), right[0].sum())


def exponential_likelihood(log_rate):
    return np.exp((FAILED * log_rate - np.exp(log_rate) * TIME).sum(axis=-1))


def rate_density(log_rate):
    return stats.gamma.pdf(np.exp(log_rate), 2, scale=1 / 300) * np.exp(log_rate)


def test_a_covariate_against_a_grid(loaded):
    logs, effect = np.meshgrid(np.linspace(-11, -2, 301), np.linspace(-1.5, 3.5, 301))
    density = exponential_likelihood(
        logs[..., None] + effect[..., None] * (TEST["load"].values - 1)
    )
    density *= rate_density(logs) * stats.norm.pdf(effect, 0, np.log(1000) / 3)
    assert_allclose(loaded.log_evidence, np.log(density.sum() * 0.03 * 5 / 300), atol=0.003)
    mean = np.average(effect, weights=density)
    sd = np.average((effect - mean) ** 2, weights=density) ** 0.5
    assert_allclose(loaded.summary().loc["effect[part, load]", ["mean", "sd"]], [mean, sd], 0.005)
    survives = np.average(np.exp(-50 * np.exp(logs + 1.5 * effect)), weights=density)
    assert_allclose(loaded.at({"load": 2.5}).reliability(50), survives, 0.005)


def test_a_fleet_against_a_grid(fleet):
    logs, spread = np.linspace(-11, -2, 91), np.linspace(0.025, 7.975, 160)
    own = logs[:, None, None] + spread[:, None] * (z := np.linspace(-6, 6, 161))
    normal = stats.norm.pdf(z) * 0.075
    totals = TEST.assign(failed=FAILED).groupby("plant")[["failed", "time"]].sum()
    plants = {p: np.exp(n * own - time * np.exp(own)) for p, n, time in totals.itertuples()}
    density = np.prod([each @ normal for each in plants.values()], axis=0)
    density *= rate_density(logs)[:, None] * stats.gamma.pdf(spread, 2, scale=0.5)
    assert_allclose(fleet.log_evidence, np.log(density.sum() * 0.1 * 0.05), atol=0.005)
    density /= density.sum()
    means, north = fleet.summary()["mean"], plants["north"]
    assert_allclose(means["spread[part]"], (density * spread).sum(), 0.007)
    rate = (density * ((north * np.exp(own)) @ normal) / (north @ normal + 1e-300)).sum()
    assert_allclose(means["group_rate[part, north]"], rate, 0.01)
    assert_allclose(fleet.at({"plant": "north"}).mean(), rate, 0.01)
    new = (density * (np.exp(-50 * np.exp(own)) @ normal)).sum()
    assert_allclose(fleet.at({"plant": None}).reliability(50), new, 0.007)


def test_the_groups_scale_has_its_inverse_and_its_jacobian():
    rng, failures = np.random.default_rng(0), np.array([[0.25, 3, 40, 900]])
    scale, spread = GroupScale(failures, failures / 944), np.array([[0.7]])
    point = rng.normal(size=(1, 4))
    assert_allclose(scale.point(scale.effects(point, spread), spread), point)
    columns = scale.effects(np.eye(4), spread)
    assert_allclose(scale.log_jacobian(spread), np.linalg.slogdet(columns)[1])
    precision = np.eye(4) / 0.49 + np.diag(failures[0]) - failures.T @ failures / 944
    assert_allclose(columns.T @ columns, np.linalg.inv(precision))
    counted = group_scale(autopsy_problem(PART, TEST, by="plant")).failures
    assert_allclose(counted, [[4.25, 0.25, 3.25]], 1e-6)


@pytest.mark.parametrize(("unit", "offset"), [(1e-9, 0), (1e6, 1e9), (-1.8, 32)])
def test_units_and_offsets_change_nothing(unit, offset):
    def answers(unit, offset):
        table = TEST.assign(load=unit * TEST["load"] + offset)
        posterior = sb.exact.autopsy(PART, table, family="weibull", covariates=["load"])
        effect = posterior.summary().loc["effect[part, load]", "mean"]
        return posterior.at({"load": offset}).unreliability(300), unit * effect

    assert_allclose(answers(unit, offset), answers(1, 0), 1e-6 if unit > 0 else 0.02)


def test_levels_add_up_to_zero_and_a_negative_effect_has_its_distribution():
    posterior = sb.exact.autopsy(PART, TEST, PRIOR, covariates=["plant"])
    draws = posterior.rvs(2000, rng=0)
    assert list(draws["covariate"]) == ["plant=east", "plant=north", "plant=south"]
    assert_allclose(draws["effect"].sum("covariate"), 0, atol=1e-12)
    north = posterior.marginal("effect[part, plant=north]")
    assert north.ppf(0.9) < 0
    assert_allclose(north.cdf(draws["effect"][:, 0, 1].median()), 0.5, atol=0.04)
    grid = np.linspace(-12, 6, 500)
    assert_allclose(np.trapezoid(north.pdf(grid), grid), 1, atol=0.01)
    with pytest.raises(sb.InputError, match=r"saw no such level.*did you mean 'north'"):
        sb.Hazards.from_fit(draws, at={"plant": "nort"})


@pytest.mark.parametrize("how", [{"covariates": "load"}, {"by": "plant"}])
def test_batches_give_what_all_give_at_once(how, loaded, fleet):
    whole, rows = (loaded, [0, 2, 7]) if "covariates" in how else (fleet, [0, 1, 2])
    first = sb.exact.autopsy(PART, TEST.loc[rows], PRIOR, **how)
    second = sb.exact.autopsy(PART, TEST.drop(rows), first, **how)
    assert_allclose(second.summary()["50%"], whole.summary()["50%"], 0.03)
    assert_allclose(first.log_evidence + second.log_evidence, whole.log_evidence, atol=0.02)
    with pytest.raises(sb.InputError, match="pass the same covariates= and by="):
        sb.exact.autopsy(PART, TEST, first)
    with pytest.raises(sb.InputError, match="cannot be a prior"):
        sb.exact.autopsy(PART, TEST, first.at({c: TEST[c][0] for c in how.values()}))


def test_the_default_stands_at_the_oldest_record():
    prior = autopsy_problem(PART, TEST[::-1], covariates="load").prior
    assert prior.regression.covariates[0].reference == (1,)
    assert prior.shares[0].at == 400


@pytest.mark.parametrize(
    ("x", "how", "message"),
    [
        ([1, None] * 4, {"covariates": "x"}, "row 1: x is missing: fill it in"),
        (["a", " "] * 4, {"by": "x"}, "row 1: x is missing"),
        (["1", "2", "3", "4O"] * 2, {"covariates": "x"}, "row 3: x is '4O': give a number"),
        ([1, np.inf] * 4, {"covariates": "x"}, "row 1: x is 'inf'"),
        (["1,200", "1,500"] * 4, {"covariates": "x"}, "could be 1200 or 1.2"),
        (7, {"covariates": "x"}, "'x' is 7.0 in every record"),
        ("a", {"by": "x"}, "'x' is 'a' in every record"),
        ([20, -300] * 4, {"covariates": {"x": "arrhenius"}}, "row 1: .*above absolute zero"),
        ([0, 1] * 4, {"covariates": {"x": "power"}}, "row 0: .*above zero"),
        (32 + 1.8 * TEST["load"], {"covariates": ["x", "load"]}, "'x', 'load' are collinear"),
        (TEST["plant"] == "east", {"covariates": ["load", "x", "plant"]}, "s 'x', 'plant' are col"),
        (7, {"covariates": "lode"}, "unknown column 'lode': did you mean 'load'"),
        (7, {"covariates": {"load": "arhenius"}}, "did you mean 'arrhenius'"),
        (7, {"covariates": "time"}, "part of the records themselves"),
        (7, {"covariates": [3]}, "must name columns"),
        (7, {"covariates": "plant", "by": "plant"}, "both a covariate and the column of by="),
        (7, {"by": ["plant", "x"]}, "one column"),
        (7, {"covariates": {"temp_K": "arrhenius"}}, "takes °C"),
        (7, {"by": "plant", "method": "quadrature"}, "beyond quadrature"),
        (7, {"covariates": "load", "counts": {"part": 1}, "time_on_test": {"part": 9}}, "bench"),
    ],
)
def test_what_cannot_be_fitted_is_named(x, how, message):
    with pytest.raises(sb.InputError, match=message):
        sb.exact.autopsy(PART, TEST.assign(x=x, temp_K=300 + TEST["load"]), **how)


def test_there_is_no_answer_without_conditions(loaded, fleet, caplog):
    draws = loaded.rvs(50, rng=0)
    for call in [
        lambda: sb.Hazards.from_fit(draws),
        lambda: PART.reliability(1, draws),
        lambda: PART.reliability(1, draws["rate"]),
        lambda: PART.reliability(1, {"part": draws["rate"].sel(rate_name="part")}),
        lambda: sb.reliability.b_life(PART, draws.mean("draw", keep_attrs=True)),
        lambda: sb.reliability.summary(PART, fleet.rvs(5)),
        lambda: PART.simulate_autopsy(draws, 50),
        lambda: loaded.reliability(1),
        lambda: fleet.predictive,
    ]:
        with pytest.raises(sb.InputError, match=r"\(at=\)"):
            call()
    for at, message in [
        ({"lode": 1}, "did you mean 'load'"),
        ({"load": "high"}, "give a number"),
        ({"load": np.nan}, "give a number"),
    ]:
        with pytest.raises(sb.InputError, match=message):
            sb.Hazards.from_fit(draws, at=at)
    with pytest.raises(sb.InputError, match="lack 'effect'"):
        sb.Hazards.from_fit(draws[["rate"]], at={"load": 1})
    with caplog.at_level(logging.WARNING, "shockbayes"):
        sb.Hazards.from_fit(draws, at={"load": 4})
        assert not caplog.text
        sb.Hazards.from_fit(draws, at={"load": 0})
    assert "outside the tested range of 1 to 4" in caplog.text


def test_the_readers_take_a_named_column_on_trust(tmp_path):
    (path := tmp_path / "test.csv").write_text("time;coated;weight\n5,5;1;2,5\n7;0;3\n9;1;4\n")
    for read, first, columns in [
        (sb.read_autopsy, PART, None),
        (sb.read_lifetimes, ["part"], {"part": "time"}),
    ]:
        with pytest.raises(sb.InputError, match="'coated' could be it"):
            read(path, first, columns=columns)
        table = read(path, first, columns=columns, covariates=["coated", "weight"])
        assert list(table["weight"]) == [2.5, 3, 4]
    problem = marshall_olkin_problem(PART, table.assign(note="x"), covariates=["coated", "weight"])
    assert problem.unused == ("note",)


def test_the_effects_density_is_that_of_its_draws():
    prior = autopsy_problem(PART, TEST, covariates=["load", "plant"]).prior.effects
    draws, narrow = prior.draw(40_000, 1, np.random.default_rng(0)), replace(prior, width=0.6)
    weights = np.exp(narrow.log_density(draws) - prior.log_density(draws))
    assert_allclose(weights.mean(), 1, 0.03)
    assert_allclose((3 * draws[:, 0, 0]).std(), np.log(1000), 0.02)
    assert_allclose((draws[:, 0, 1] - draws[:, 0, 2]).std(), np.log(1000) / 2, 0.02)


def test_device_a():
    columns = {"time": "hours", "status": "event"}
    table = sb.read_autopsy(public_data("field/device_a.csv"), PART, columns=columns)
    summary = sb.exact.autopsy(PART, table, family="weibull", covariates=HOT).summary()
    assert_allclose(summary["50%"].iloc[1:], [1 / 0.7070, 0.6338], 0.03)


def test_the_motorettes():
    system = sb.System(sb.series("turn", "phase", "ground"))
    columns = {mode: f"{mode}_hours" for mode in system.components}
    data = public_data("field/motorettes_3mode.csv")
    table = sb.read_lifetimes(data, system.components, columns=columns, resolution=1)
    medians = sb.exact.marshall_olkin(system, table, family="weibull", covariates=HOT).summary()[
        "50%"
    ]
    assert_allclose(medians.filter(like="effect"), [0.5123, 0.5502, 0.9188], atol=0.025)
    assert_allclose(medians["weibull_shape[turn]"], 4.2, 0.06)


def test_the_heat_exchangers():
    table = sb.read_autopsy(
        public_data("field/heat_exchanger.csv"), PART, columns={"status": "event"}
    )
    posterior = sb.exact.autopsy(PART, table, family="weibull", by="plant")
    pooled = 1 - np.exp(-((2 / 23.6199) ** 1.34552))
    first, second = (posterior.at({"plant": f"Plant{i}"}).unreliability(2) for i in (1, 2))
    assert 0.03 < first < pooled < second < 0.05  # between the plants' own shares
