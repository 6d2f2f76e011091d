import pickle

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import shockbayes as sb
from shockbayes.exact.posterior import solution_of
from tests import oracle
from tests.cases import PUMP_PRIOR, PUMPS, REFERENCE, RETURNS, SYSTEMS, gammas

CLOSED_FORMS = [case for case in REFERENCE["posterior"] if "terms" in case]


def solve(case, rows=slice(None), prior=None):
    table = pd.DataFrame(case["records"])[rows]
    return sb.exact.autopsy(SYSTEMS[case["system"]], table, prior or gammas(case["prior"]))


@pytest.mark.parametrize("case", CLOSED_FORMS, ids=lambda case: case["what"])
def test_reference(case):
    exact, names = solve(case), list(case["mean"])
    assert_allclose(exact.mean().sel(rate_name=names), list(case["mean"].values()), rtol=1e-13)
    assert_allclose(exact.std().sel(rate_name=names), list(case["sd"].values()), rtol=1e-13)
    assert_allclose(exact.cov().loc[names[0], names[1]], case["cov_first_two"], rtol=1e-9)
    assert_allclose(exact.log_evidence, case["log_evidence"], rtol=1e-13)
    assert np.prod([len(block) for block in solution_of(exact).blocks]) <= case["terms"]
    assert exact.method == "closed form"


@settings(max_examples=40)
@given(st.data(), oracle.models(components=3, common=2), st.sampled_from([(0, 1), (-1, 9)]))
def test_against_brute_force(data, model, scale):
    table, names = data.draw(oracle.records(model, most=3)), model.system.rate_names
    priors = st.builds(sb.GammaPrior, oracle.powers_of_ten(-2, 1), oracle.powers_of_ten(*scale))
    prior = data.draw(oracle.by_rate(model, priors))
    exact = sb.exact.autopsy(model.system, table, prior)
    mixture = model.mixture(table.to_dict("records"), prior)
    evidence = mp.fsum(weight for weight, _ in mixture)

    def moment(*which):
        def of_term(g):
            return mp.fprod(
                mp.rf(g[n][0], which.count(n)) / g[n][1] ** which.count(n) for n in set(which)
            )

        return oracle.average(mixture, of_term)

    assert_allclose(exact.log_evidence, float(mp.log(evidence)), rtol=1e-12, atol=1e-12)
    assert_allclose(exact.mean(), [float(moment(n)) for n in names], rtol=1e-12)
    cov = np.array([[moment(m, n) - moment(m) * moment(n) for m in names] for n in names], float)
    scales = np.sqrt(np.outer(cov.diagonal(), cov.diagonal()))
    assert_allclose(exact.cov() / scales, cov / scales, atol=1e-12, rtol=0)

    name = data.draw(st.sampled_from(names))
    x = float(moment(name)) * data.draw(oracle.powers_of_ten(-2, 1))
    below = oracle.average(mixture, lambda g: mp.gammainc(g[name][0], 0, g[name][1] * x, True))
    assert_allclose(exact.marginal(name).cdf(x), float(below), rtol=1e-9)

    for status, method in [("working", exact.reliability), ("found failed", exact.unreliability)]:
        one_more = {"time": 0.5, "status": status, "failed": [], "unknown": model.components}
        more = model.mixture([*table.to_dict("records"), one_more], prior)
        assert_allclose(method(0.5), float(mp.fsum(w for w, _ in more) / evidence), rtol=1e-12)


@pytest.mark.parametrize("case", CLOSED_FORMS[1:5], ids=lambda case: case["what"])
def test_two_batches_give_what_one_does(case):
    first = pickle.loads(pickle.dumps(solve(case, slice(2))))
    second, whole = solve(case, slice(2, None), first), solve(case)
    assert_allclose(second.mean(), whole.mean(), rtol=1e-14)
    assert_allclose(second.cov(), whole.cov(), rtol=1e-12)
    assert_allclose(first.log_evidence + second.log_evidence, whole.log_evidence, rtol=1e-14)


def test_an_earlier_batch_may_come_from_another_structure():
    prior = gammas({"A": (2, 3), "B": (1, 4)})
    table = pd.DataFrame({"time": [1.0], "failed": ["A"]})
    first = sb.exact.autopsy(sb.System(sb.series("B", "A")), table, prior)
    pair, later = sb.System(sb.parallel("A", "B")), pd.DataFrame({"time": [2.0]})
    by_hand = sb.exact.autopsy(pair, later, gammas({"A": (3, 4), "B": (1, 5)}))
    assert_allclose(sb.exact.autopsy(pair, later, first).mean(), by_hand.mean(), rtol=1e-14)


def test_joint_survival():
    prior = gammas({"A": (2, 3), "B": (1, 4), "AB": (0.5, 5)})
    exact = sb.exact.autopsy(SYSTEMS["series"], pd.DataFrame({"time": []}), prior)
    y = np.array([0.5, 2])
    expected = (1 + 1 / 3) ** -2 * (1 + y / 4) ** -1 * (1 + np.maximum(1, y) / 5) ** -0.5
    assert_allclose(exact.predictive.sf(1, y), expected, rtol=1e-14)
    assert exact.log_evidence == pytest.approx(0, abs=1e-15)


def test_known_causes_stay_independent_gammas():
    system = sb.System(sb.series(*(f"c{i}" for i in range(20))))
    table = system.simulate_autopsy(dict.fromkeys(system.rate_names, 1), 2000, rng=0)
    summary = sb.exact.autopsy(system, table, sb.GammaPrior(0.5, 1), max_terms=1).summary(0.9)
    counts = table["failed"].value_counts()[summary.index]
    gamma = stats.gamma(0.5 + counts, scale=1 / (1 + table["time"].sum()))
    assert_allclose(summary["95%"], gamma.ppf(0.95), rtol=1e-10)


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (PUMP_PRIOR | {"flod": sb.GammaPrior(1, 1)}, "did you mean 'flood'"),
        ((2, 4), "must be a GammaPrior"),
        (PUMP_PRIOR | {"pump": (2, 4)}, "needs a GammaPrior"),
        (solve(CLOSED_FORMS[0]), "the posterior given as prior"),
    ],
)
def test_bad_priors(prior, message):
    with pytest.raises(sb.InputError, match=message):
        sb.exact.autopsy(PUMPS, RETURNS, prior)


def test_too_large():
    system = SYSTEMS["eleven"]
    table = system.simulate_autopsy(dict.fromkeys(system.rate_names, 0.3), 20, rng=0)
    with pytest.raises(sb.TooLargeError, match="max_terms"):
        sb.exact.autopsy(system, table, sb.GammaPrior(2, 4), method="closed form")
