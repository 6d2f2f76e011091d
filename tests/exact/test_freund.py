import json
import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import shockbayes as sb
from shockbayes.evidence.arguments import freund_problem
from shockbayes.exact.records import solve
from shockbayes.exact.routes import Route
from tests.cases import ROOT

*CASES, IMPROPER = json.loads((ROOT / "tests/reference/freund.json").read_text())["cases"]
NAMES = {"lam": "X", "eta": "Y", "lam_prime": "X alone", "eta_prime": "Y alone"}
MOMENTS = {"E_X": (1, 0), "E_Y": (0, 1), "E_XY": (1, 1), "E_X2": (2, 0), "E_Y2": (0, 2)}
SERIES = sb.System(sb.series("X", "Y"))


def pairs_with(n, r, gamma1, gamma2, gamma3):
    """Complete pairs that have the paper's sufficient statistics."""
    first = gamma2 / n
    rows = [(first, first + gamma1 / r) for _ in range(r)]
    rows += [(first + gamma3 / (n - r), first) for _ in range(n - r)]
    return pd.DataFrame(rows, columns=["X", "Y"])


def posterior(case):
    given = case["inputs"]
    if case["model"] == "freund_jeffreys":
        return sb.exact.freund(given, "jeffreys")
    table = pd.DataFrame(
        given["rows_x_y_xfailed_yfailed"], columns=["X", "Y", "X_event", "Y_event"]
    )
    prior = {NAMES[name]: sb.GammaPrior(*pair) for name, pair in given["prior_shape_rate"].items()}
    return sb.exact.freund(table, prior)


@pytest.mark.parametrize("case", [c for c in CASES if c["model"] != "series_masked"])
def test_reference(case):
    exact, expected = posterior(case), case["expected"]
    new, pairs = exact.predictive, []
    for name, (shape, rate) in expected["posterior_shape_rate"].items():
        pairs += [(exact.marginal(NAMES[name]).ppf(0.1), stats.gamma.ppf(0.1, shape) / rate)]
        pairs += [(exact.mean().sel(rate_name=NAMES[name]), shape / rate)]
    pairs += [(new.first_to_fail()["X"], expected["prob_1_fails_first"])]
    for point in expected["points"]:
        functions = {"density": new.pdf, "joint_survival": new.sf, "hazard": new.hazard}
        pairs += [(f(point["x"], point["y"]), point[key]) for key, f in functions.items()]
    for row in expected["systems"]:
        pairs += [(exact.reliability(row["t"], s), row[s]) for s in ("series", "parallel")]
    pairs += [(new.moment(*MOMENTS[key]), expected[key]) for key in MOMENTS if key in expected]
    pairs += [(new.mgf(row["s1"], row["s2"]), row["value"]) for row in expected["mgf"]]
    assert_allclose(*np.array(pairs, float).T, rtol=case["rtol"])


@pytest.mark.parametrize("case", [c for c in CASES if c["model"] == "series_masked"])
def test_reference_series_pair(case):
    given, expected = case["inputs"], case["expected"]
    d, total, shapes, rates = (
        given[key] for key in ("failures", "total_time", "prior_shape", "prior_rate")
    )
    prior = dict(zip("XY", map(sb.GammaPrior, shapes, rates), strict=True))
    exact = sb.exact.autopsy(SERIES, pd.DataFrame({"time": [total / d] * d}), prior)
    at = given["x"], given["y"]
    found = [*exact.mean().values, exact.predictive.pdf(*at), exact.predictive.sf(*at)]
    keys = ["E_lam1", "E_lam2", "density", "joint_survival", "series_survival"]
    assert_allclose(
        [*found, exact.reliability(given["t"])], [expected[k] for k in keys], rtol=case["rtol"]
    )
    x = np.linspace(0.1, 3, 2 * d + 2) * expected["E_lam1"]
    terms = stats.gamma.pdf(x[:, None], shapes[0] + np.arange(d + 1), 0, 1 / (rates[0] + total))
    assert_allclose(exact.marginal("X").pdf(x), terms @ expected["weights"], rtol=case["rtol"])


def test_improper_posteriors_are_refused():
    for build in (sb.exact.freund, sb.models.freund):
        with pytest.raises(sb.InputError, match=IMPROPER["expected"]["error"] + ".*'X'"):
            build(pairs_with(**IMPROPER["inputs"]), "jeffreys")
        with pytest.raises(sb.InputError, match=IMPROPER["expected"]["error"] + ".*'X'"):
            build(IMPROPER["inputs"], "jeffreys")
    for build in (sb.exact.autopsy, sb.models.autopsy):
        with pytest.raises(sb.InputError, match=r"improper posterior.*infinite mass"):
            build(SERIES, pd.DataFrame({"time": [1.0, 2.0]}), "jeffreys")


@pytest.mark.parametrize(
    ("row", "message"),
    [((2, 2), "Marshall-Olkin"), (("1+", 2), "censored before"), ((1, None), "blank")],
)
def test_rows_that_load_sharing_cannot_give(row, message):
    with pytest.raises(sb.InputError, match=f"row 1: .*{message}"):
        sb.exact.freund(pd.DataFrame([(1, 2), row], columns=["X", "Y"]), sb.GammaPrior(1, 1))


def test_a_moment_that_does_not_exist_is_infinite():
    exact = sb.exact.freund(pairs_with(3, 1, 1, 2, 3), "jeffreys")  # shapes 1, 2, 2 and 1
    new = exact.predictive
    assert new.moment(1, 0) == pytest.approx(2 / 2 + 2 / 3 * 3 / 1)
    assert [new.moment(0, 1), new.moment(2, 0), new.mgf(1e-9, -5)] == [math.inf] * 3
    assert exact.load_factors()["mean"].tolist() == [math.inf, pytest.approx(2)]
    assert math.isnan(new.pdf(1, 1))


def test_draws_load_factors_and_survival_agree_with_each_other():
    exact = posterior(CASES[2])
    new, size = exact.predictive, 100_000
    lives, rates = new.rvs(size, rng=0), exact.rvs(size, rng=1).values
    noise = 4 * 0.5 / math.sqrt(size)
    for x, y in [(0.2, 1.5), (2, 0.1), (0, 3)]:
        share = ((lives["X"] > x) & (lives["Y"] > y)).mean()
        assert share == pytest.approx(new.sf(x, y), abs=noise)
    factors, table = rates[:, 2:] / rates[:, :2], exact.load_factors()
    assert_allclose((factors > 1).mean(axis=0), table["P(>1)"], atol=noise)
    assert_allclose((factors < table["97.5%"].values).mean(axis=0), 0.975, atol=noise / 3)
    above = integrate.dblquad(lambda y, x: new.pdf(x, y), 0, np.inf, lambda x: x, np.inf)[0]
    assert above == pytest.approx(new.first_to_fail()["X"], rel=1e-7)


@pytest.mark.parametrize("structure", ["series", "parallel", sb.series("X")], ids=str)
def test_unreliability_complements_reliability(structure):
    exact, t = posterior(CASES[2]), [0, 0.3, 40]
    assert_allclose(exact.unreliability(t, structure) + exact.reliability(t, structure), 1)


def test_a_tiny_unreliability_keeps_its_digits():
    exact = posterior(CASES[2])
    x, y, x_alone, y_alone = exact.mean().values
    expected = (x * y_alone + y * x_alone) * 1e-24 / 2
    assert_allclose(exact.unreliability(1e-12, "parallel"), expected, rtol=1e-9)


def test_two_batches_give_what_one_does():
    rates = {"X": 1, "Y": 2, "X alone": 3, "Y alone": 0.5}
    table, prior = sb.simulate_freund(rates, 20_000, rng=0, censor_at=1), sb.GammaPrior(1, 1)
    whole, first = sb.exact.freund(table, prior), sb.exact.freund(table[:50], prior)
    second = sb.exact.freund(table[50:], first)
    assert_allclose(second.mean(), whole.mean(), rtol=1e-12)
    assert first.log_evidence + second.log_evidence == pytest.approx(whole.log_evidence)
    assert (abs(whole.mean() - list(rates.values())) < 4 * whole.std()).all()


def test_the_summary_says_all_that_the_pairs_do():
    table = sb.simulate_freund({"P": 1, "Q": 2, "P alone": 3, "Q alone": 0.5}, 12, rng=0)
    (x, y), prior = table.values.T, sb.GammaPrior(2, 3)
    sums = (y - x)[x < y].sum(), np.minimum(x, y).sum(), (x - y)[y < x].sum()
    summary = {f"gamma{i}": total for i, total in enumerate(sums, 1)}
    summary |= {"n": 12, "r": (x < y).sum(), "components": ["P", "Q"]}
    short, full = sb.exact.freund(summary, prior), sb.exact.freund(table, prior)
    pd.testing.assert_frame_equal(short.summary(), full.summary(), rtol=1e-9)
    assert short.log_evidence == pytest.approx(full.log_evidence)
    assert_allclose(sb.exact.freund(table, short).mean(), sb.exact.freund(table, full).mean())
    assert_allclose(sb.exact.freund(summary).mean(), sb.exact.freund(table).mean(), rtol=0.03)


def test_the_evidence_is_the_papers_normalising_constant():
    given, tiny = CASES[1]["inputs"], 1e-9
    n, r, gamma1, gamma2, gamma3 = given.values()
    constant = (math.gamma(n - r) * math.gamma(r)) ** 2 / gamma2**n / gamma1**r / gamma3 ** (n - r)
    evidence = sb.exact.freund(given, sb.GammaPrior(tiny, tiny)).log_evidence  # tiny / rate each
    assert math.exp(evidence) / tiny**4 == pytest.approx(constant, rel=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"r": 11}, "r is 11"),
        ({"r": 10}, "gamma3 is a sum of 0 times"),
        ({"gamma2": 0}, "gamma2 is a sum of 10 times"),
        ({"gamma1": -1}, "gamma1 must be"),
        ({"gamma_1": 1}, "did you mean 'gamma1'"),
        ({"components": ["A"]}, "two components"),
    ],
)
def test_summaries_that_no_pairs_have(change, message):
    with pytest.raises(sb.InputError, match=message):
        sb.exact.freund(CASES[0]["inputs"] | change, "jeffreys")


def test_the_marginal_density_integrates_the_joint():
    new, t = posterior(CASES[2]).predictive, [0, 0.4, 30]
    for name, joint in {"X": lambda u, t: new.pdf(t, u), "Y": new.pdf}.items():
        sides = [
            [integrate.quad(joint, *ends, (at,), epsabs=0)[0] for ends in [(0, at), (at, np.inf)]]
            for at in t[1:]
        ]
        assert_allclose(new.marginal_pdf(name, t[1:]), np.sum(sides, axis=1), rtol=1e-7)
    assert new.marginal_pdf("X", 0) == pytest.approx(5 / 6.3)
    with pytest.raises(sb.InputError, match="unknown component"):
        new.marginal_pdf("Z", 1)


def test_at_known_rates_the_marginal_density_is_the_papers():
    rates, t = {"X": 7, "Y": 5, "X alone": 4, "Y alone": 3.5}, np.array([0.05, 0.3, 1])
    sure = {name: sb.GammaPrior(1e10, 1e10 / rate) for name, rate in rates.items()}
    new = sb.exact.freund(CASES[0]["inputs"], sure).predictive
    for name, partner in ["XY", "YX"]:
        own, other, alone = rates[name], rates[partner], rates[f"{name} alone"]
        terms = (own - alone) * 12 * np.exp(-12 * t) + alone * other * np.exp(-alone * t)
        assert_allclose(new.marginal_pdf(name, t), terms / (12 - alone), rtol=1e-7)


def test_the_mean_life_of_the_draws_is_the_predictive_one():
    exact, (n, r, gamma1, gamma2, gamma3) = posterior(CASES[1]), CASES[1]["inputs"].values()
    lives = sb.reliability.mean_life(sb.System(sb.parallel("X", "Y")), exact.rvs(40_000, rng=0))
    expected = gamma2 / (n - 1) + r / n * gamma1 / (r - 1) + (n - r) / n * gamma3 / (n - r - 1)
    assert lives.mean() == pytest.approx(expected, abs=4 * lives.values.std() / 200)


def test_importance_sampling_gives_every_member_of_the_closed_form():
    problem = freund_problem(CASES[1]["inputs"], sb.GammaPrior(3, 0.1))

    def answers(exact):
        new, x, y = exact.predictive, [0.1, 0.3, 0], [0.2, 0.15, 0.2]
        found = [new.pdf(x, y), new.sf(x, y), new.hazard(x, y), new.first_to_fail()]
        found += [new.marginal_pdf("X", x), new.marginal_pdf("Y", y), new.mgf([-1, 0], -2)]
        found += [[new.moment(*powers) for powers in [(0, 0), (1, 0), (1, 1), (0, 2), (7, 0)]]]
        found += [exact.unreliability(y, "parallel"), exact.component_reliability(0.2)]
        return np.concatenate([*found, exact.load_factors(0.8).values.ravel()])

    sampled = solve(problem, Route("importance", accuracy=0.002))
    assert_allclose(answers(sampled), answers(solve(problem, Route())), rtol=0.01)
    assert sampled.predictive.rvs(20_000, rng=0)["X"].mean() == pytest.approx(
        sampled.predictive.moment(1, 0), rel=0.03
    )


def test_importance_sampling_knows_which_means_are_infinite():
    """Y never failed first, so its rate keeps the shape 1/2, and X has never been alone."""
    summary, known = (
        {"n": 4, "r": 4, "gamma1": 1, "gamma2": 2, "gamma3": 0},
        sb.LogNormalPrior(2, 3),
    )
    exact = sb.exact.freund(summary, {"X": known, "Y alone": known})
    assert exact.method == "importance sampling"
    assert np.isinf(exact.load_factors()["mean"]).tolist() == [False, True]
    assert np.isinf([exact.predictive.moment(1, 0), exact.predictive.moment(0, 1)]).tolist() == [
        True,
        False,
    ]
