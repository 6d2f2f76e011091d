import math
import pickle
from itertools import product

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from flint import fmpz_mpoly_ctx
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import shockbayes as sb
from shockbayes import BetaPrior
from shockbayes.exact.experts.states import DirichletMixture, StatePosterior
from shockbayes.exact.posterior import solution_of
from tests import oracle
from tests.cases import SYSTEMS, gammas
from tests.experts import cases as experts
from tests.reliability import brute
from tests.reliability.brute import REFERENCE

BRIDGE, PAIR = SYSTEMS["bridge"], experts.system_of()
PRIOR = {name: BetaPrior(*shapes) for name, shapes in REFERENCE["beta_priors"].items()}
STATES = experts.states_arguments(experts.cases("retrospective_dirichlet")[0]["inputs"])
STATES["panel"] = experts.panel_of([1, 1, 1], [[2, 3], [1, 3], [1, 2]])


def outcome(passed, failed):
    return {"passed": passed, "failed": failed}


def likelihood(chance, passed, failed):
    return chance**passed * (1 - chance) ** failed


def test_the_reference_system_tests():
    posterior = sb.exact.demand_tests(BRIDGE, PRIOR, system_tests=outcome(2, 1))
    expected = REFERENCE["mean_after_two_passes_in_three_system_tests"]
    assert_allclose([posterior.reliability(), 1 - posterior.unreliability()], expected, rtol=1e-13)


@pytest.mark.parametrize("case", REFERENCE["predictive_life"], ids=lambda case: case["system"])
def test_the_reference_predictive_life(case):
    lifetimes = pd.DataFrame({"time": case["system_failure_times"]})
    posterior = sb.exact.autopsy(SYSTEMS[case["system"]], lifetimes, gammas(case["prior"]))
    assert_allclose(posterior.reliability(case["time"]), case["survival"], rtol=1e-12)


OUTCOMES = st.builds(outcome, st.integers(0, 2), st.integers(0, 1))


def draw_tests(data, model):
    """Tests of every kind, their likelihood, and that of the opinion alone."""
    h, spared = brute.polynomial(model)
    tests = {
        "shock_tests": data.draw(st.dictionaries(st.sampled_from(list(model.shocks)), OUTCOMES)),
        "component_tests": data.draw(st.dictionaries(st.sampled_from(model.components), OUTCOMES)),
        "opinion": data.draw(OUTCOMES),
        "system_tests": data.draw(OUTCOMES),
    }
    opinion = likelihood(h, **tests["opinion"])
    whole = opinion * likelihood(h, **tests["system_tests"])
    for shock, seen in tests["shock_tests"].items():
        whole *= likelihood(spared[model.rate_of[shock]], **seen)
    for name, seen in tests["component_tests"].items():
        alive = math.prod(
            spared[model.rate_of[s]] for s, hit in model.shocks.items() if name in hit
        )
        whole *= likelihood(alive, **seen)
    return tests, whole, opinion


@settings(max_examples=30)
@given(st.data(), oracle.models(3, 2))
def test_beta_priors_against_polynomials(data, model):
    prior, (tests, whole, opinion) = data.draw(brute.betas(model)), draw_tests(data, model)
    (h, spared), moments = brute.polynomial(model), brute.beta_moments(prior)
    evidence = brute.expect(whole, moments)

    def mean(polynomial):
        return brute.expect(whole * polynomial, moments) / evidence

    posterior, q = sb.exact.demand_tests(model.system, prior, **tests), list(spared.values())
    means = np.array([mean(one) for one in q])
    cov = (np.array([[mean(a * b) for a in q] for b in q]) - np.outer(means, means)).astype(float)
    scale = np.sqrt(np.outer(cov.diagonal(), cov.diagonal()))
    assert_allclose(posterior.mean(), means.astype(float), rtol=posterior.error)
    assert_allclose(posterior.cov() / scale, cov / scale, atol=posterior.error)
    assert_allclose(posterior.moments(), [float(mean(h)), float(mean(h**2))], rtol=posterior.error)
    name = model.components[0]
    p = math.prod(spared[model.rate_of[s]] for s, hit in model.shocks.items() if name in hit)
    found = posterior.moments(component=name, unreliability=True)
    assert_allclose(found, [float(mean(1 - p)), float(mean((1 - p) ** 2))], rtol=1e-11)
    expected = float(mp.log(evidence / brute.expect(opinion, moments)))
    assert_allclose(posterior.log_evidence, expected, rtol=0, atol=posterior.error)
    assert posterior.error < 1e-11


@settings(max_examples=20)
@given(st.data(), oracle.models(3, 1))
def test_priors_on_rates_against_polynomials(data, model):
    shapes = data.draw(oracle.by_rate(model, oracle.powers_of_ten(-1, 1)))
    prior = {name: sb.GammaPrior(shapes[name], 8) for name in model.system.rate_names}
    moments = [lambda k, p=p: (1 + mp.mpf(2) * k / 8) ** -p.shape for p in prior.values()]
    (tests, whole, opinion), h = draw_tests(data, model), brute.polynomial(model)[0]
    evidence = brute.expect(whole, moments)
    posterior = sb.exact.demand_tests(model.system, prior, mission_time=2, **tests)
    true = [float(brute.expect(whole * h**m, moments) / evidence) for m in (1, 2)]
    assert_allclose([posterior.reliability(), *posterior.moments()], [true[0], *true], rtol=1e-10)
    expected = float(mp.log(evidence / brute.expect(opinion, moments)))
    assert_allclose(posterior.log_evidence, expected, rtol=0, atol=1e-10)


def test_a_marginal_against_quadrature():
    prior = {"A": BetaPrior(3, 1), "B": BetaPrior(2, 2)}
    system = sb.System(sb.parallel("A", "B"))
    marginal = sb.exact.demand_tests(system, prior, system_tests=outcome(40, 3)).marginal("A")
    nodes, weights = np.polynomial.legendre.leggauss(30)  # exact for these polynomials
    b = (nodes + 1) / 2

    def mass(top):
        a = top * b[:, None]
        return top * weights @ (a**2 * b * (1 - b) * likelihood(a + b - a * b, 40, 3)) @ weights

    assert_allclose(marginal.cdf([0.1, 0.9]), [mass(0.1) / mass(1), mass(0.9) / mass(1)])


def test_draws_follow_the_posterior():
    tests = {"system_tests": outcome(6, 12), "component_tests": {"1": outcome(5, 4)}}
    posterior = sb.exact.demand_tests(PAIR, BetaPrior(1, 1), **tests)
    draws, size = posterior.rvs(40_000, rng=0), 40_000
    for name in PAIR.rate_names:
        assert stats.kstest(draws.sel(rate_name=name), posterior.marginal(name).cdf).pvalue > 1e-4
    sd = posterior.std().values
    correlation, tolerance = posterior.cov() / np.outer(sd, sd), 4 / size**0.5
    assert (abs(correlation) > 5 * tolerance).all()  # so that a lost dependence would show
    assert_allclose(np.corrcoef(draws.T), correlation, atol=tolerance)


STARTS = {
    "betas": {"prior": BetaPrior(4, 1)},
    "rates": {"prior": experts.gammas(PAIR, [2, 1, 0.5], [4, 5, 6]), "mission_time": 1},
    "states": {"prior": sb.exact.experts.states(**STATES)},
}


@pytest.mark.parametrize("start", STARTS.values(), ids=STARTS)
def test_batches_add_up(start):
    first = {"component_tests": {"1": outcome(3, 1)}, "opinion": outcome(2, 0)}
    earlier = pickle.loads(pickle.dumps(sb.exact.demand_tests(PAIR, **start, **first)))
    later = sb.exact.demand_tests(PAIR, earlier, system_tests=outcome(4, 1))
    whole = sb.exact.demand_tests(PAIR, **start, **first, system_tests=outcome(4, 1))
    assert_allclose(later.summary(), whole.summary())
    assert_allclose(earlier.log_evidence + later.log_evidence, whole.log_evidence)
    fourth, fifth = earlier.moments(5)[[4, 5]]
    assert_allclose(later.log_evidence, math.log(fourth - fifth))
    draws = whole.reliability_rvs(10_000, rng=0)
    assert abs(draws.mean() - whole.reliability()) < 4 * draws.std() / 100


def test_the_states_prior_against_polynomials():
    prior = STARTS["states"]["prior"]
    r = np.fromiter(fmpz_mpoly_ctx.get(("r", 4)).gens(), object)
    one, two = (r[works].sum() for works in solution_of(prior).working.T)
    h = r[solution_of(prior).working.any(axis=1)].sum()
    whole = likelihood(one, 2, 1) * likelihood(two, 0, 2) * likelihood(h, 2, 1)

    def mean(polynomial):
        def of(alpha):
            return mp.fsum(
                int(c) * mp.fprod(map(mp.rf, alpha, map(int, k))) / mp.rf(sum(alpha), int(sum(k)))
                for k, c in polynomial.terms()
            )

        return float(
            mp.fsum(
                w * of(a)
                for w, a in zip(solution_of(prior).weights, solution_of(prior).alphas, strict=True)
            )
        )

    tests = {"1": outcome(2, 1), "2": outcome(0, 2)}
    posterior = sb.exact.demand_tests(
        PAIR, prior, component_tests=tests, system_tests=outcome(2, 1)
    )
    evidence = mean(whole)
    assert_allclose(posterior.log_evidence, math.log(evidence), rtol=1e-12)
    assert_allclose(posterior.mean()[0], mean(whole * r[0]) / evidence, rtol=1e-12)
    assert_allclose(posterior.moments()[2], mean(whole * h**2) / evidence, rtol=1e-12)
    second = posterior.moments(component="2")[2]
    assert_allclose(second, mean(whole * two**2) / evidence, rtol=1e-12)


def assert_bracketed(posterior, methods):
    table = posterior.moment_bounds(3)
    assert set(table.index.get_level_values("method")) == methods
    true = posterior.moments(3)[table.index.get_level_values("order")].to_numpy()
    assert (table["lower"] <= true * (1 + 1e-12)).all()
    assert not (table["upper"] < true * (1 - 1e-12)).any()


FAILURES = {"1": outcome(5, 2), "2": outcome(3, 1)}
ALL_METHODS = {"min_max_components", "min_max_shocks", "product_shocks"}


@pytest.mark.parametrize(
    ("paths", "shapes"), list(product([[[1], [2]], [[1, 2]]], [(1, 1, 0.1), (3, 1.5, 4)]))
)
def test_a_certified_prior_keeps_the_bounds_on_components(paths, shapes):
    system = experts.system_of(paths=paths)
    prior = experts.gammas(system, shapes, [4, 5, 6])
    posterior = sb.exact.demand_tests(system, prior, component_tests=FAILURES, mission_time=1)
    assert_bracketed(posterior, {"min_max_components"})
    own = np.array([posterior.moments(3, component=name) for name in "12"])
    best_path = own.max(axis=0) if len(paths) == 2 else own.prod(axis=0)
    assert_allclose(posterior.moment_bounds(3)["lower"], best_path, rtol=1e-10)


def test_a_refuted_prior_has_bounds_only_while_its_rates_are_independent():
    start = {"prior": experts.gammas(PAIR, [0.5, 0.5, 1], [2, 2, 2]), "mission_time": 1}
    assert_bracketed(sb.exact.demand_tests(PAIR, **start, shock_tests=FAILURES), ALL_METHODS)
    posterior = sb.exact.demand_tests(PAIR, **start, component_tests=FAILURES)
    with pytest.raises(sb.InputError, match="MTP2 verdict is 'refuted'"):
        posterior.moment_bounds()
    with pytest.raises(sb.InputError, match="MTP2"):
        posterior.beta_approximation(source="bounds")


def dirichlet(states, alphas):
    working = np.array(states, bool)
    return StatePosterior(
        DirichletMixture(("1", "2"), working, working.any(axis=1), np.zeros(1), np.array([alphas]))
    )


def test_the_verdict_decides_for_states():
    nested = dirichlet([(1, 0), (1, 1), (0, 0)], [2.0, 3, 1])
    posterior = sb.exact.demand_tests(PAIR, nested, component_tests=FAILURES)
    assert_bracketed(posterior, {"min_max_components"})
    with pytest.raises(sb.InputError, match="no state"):
        sb.exact.demand_tests(PAIR, dirichlet([(1, 0), (1, 1)], [1.0, 1]), opinion=outcome(0, 1))
    # Even the bound on the mean fails here: 21 / 22 is above 1 - (1 / 2) ** 2.
    opposed = sb.exact.demand_tests(
        PAIR, dirichlet([(1, 0), (0, 1), (1, 1), (0, 0)], [10.0, 10, 1, 1])
    )
    assert_allclose([opposed.reliability(), *opposed.component_reliability()], [21 / 22, 0.5, 0.5])
    with pytest.raises(sb.InputError, match="MTP2"):
        opposed.moment_bounds()


@pytest.mark.parametrize("source", ["moments", "bounds"])
def test_the_papers_beta_is_exact_where_the_reliability_is_a_beta(source):
    system = sb.System(sb.series("A", "B"))
    posterior = sb.exact.demand_tests(
        system,
        {"A": BetaPrior(3, 1), "B": BetaPrior(4, 2)},
        shock_tests={"A": outcome(5, 1), "B": outcome(6, 0)},
        opinion=outcome(3, 0),
        system_tests=outcome(9, 2),
    )
    fitted = posterior.beta_approximation(source=source)
    assert_allclose([fitted.passed, fitted.failed], [8 + 12, 4 + 2])
    assert_allclose(posterior.moments(3), [stats.beta(20, 6).moment(m) for m in (1, 2, 3)])
    with pytest.raises(sb.InputError, match="after tests of the whole system"):
        posterior.moment_bounds()


def test_a_billion_bench_tests_are_conjugate():
    tests = {"A": outcome(10**9, 3)}
    posterior = sb.exact.demand_tests(sb.System("A"), BetaPrior(1, 1), component_tests=tests)
    assert_allclose(posterior.unreliability(), 4 / (10**9 + 5), rtol=1e-12)
    assert_allclose(
        posterior.std(), math.sqrt(4 * (10**9 + 1) / (10**9 + 6)) / (10**9 + 5), rtol=1e-12
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"system_tests": (2, 3)}, "which count is which"),
        ({"system_tests": {"pased": 2}}, "did you mean 'passed'"),
        ({"opinion": outcome(0.5, 0)}, "whole number"),
        ({"component_tests": {"1&2": outcome(1, 0)}}, "unknown component"),
        ({"shock_tests": [1]}, "mapping by shock"),
        ({"mission_time": 3}, "drop mission_time"),
        ({"prior": sb.GammaPrior(1, 1)}, "give mission_time"),
        ({"prior": None}, "must be a BetaPrior"),
        ({"prior": {"1": BetaPrior(1, 1)}}, "nothing is given"),
        (STARTS["states"] | {"shock_tests": {"1": outcome(1, 0)}}, "no shocks"),
        ({"prior": sb.exact.demand_tests(BRIDGE, PRIOR)}, "another system"),
    ],
)
@pytest.mark.parametrize("home", [sb.exact, sb.models], ids=["exact", "models"])
def test_refusals(home, arguments, message):
    with pytest.raises(sb.InputError, match=message):
        home.demand_tests(PAIR, **(STARTS["betas"] | arguments))


@pytest.mark.parametrize("kind", ["betas", "states"])
@pytest.mark.parametrize("count", [10**5, 10**12])
def test_too_many_tests_are_refused_before_the_work(kind, count):
    with pytest.raises(sb.TooLargeError, match="max_terms"):
        sb.exact.demand_tests(PAIR, **STARTS[kind], system_tests=outcome(count, 1), max_terms=10**5)
