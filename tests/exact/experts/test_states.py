import itertools
import math
from collections import defaultdict

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import shockbayes as sb
from shockbayes.exact.posterior import solution_of
from tests.experts.cases import by_expert, cases, close, each, panel_of, states_arguments

FIRST = cases("retrospective_dirichlet")[0]["inputs"]


def posterior_of(**changes):
    return sb.exact.experts.states(**states_arguments(FIRST | changes))


@each("retrospective_dirichlet")
def test_reference(case):
    for name, structure in [("series", sb.series), ("parallel", sb.parallel)]:
        posterior = sb.exact.experts.states(**states_arguments(case["inputs"], structure))
        assert posterior.reliability() == close(case, f"{name}_mean")
        assert 1 - posterior.unreliability() == close(case, f"{name}_mean")
        assert posterior.reliability_marginal().cdf(0.7) == close(case, f"{name}_cdf_at_0.7")
    assert len(solution_of(posterior).alphas) == case["expected"]["n_mixture_terms"]
    assert posterior.log_evidence == close(case, "log_evidence")
    assert posterior.mean().values == close(case, "mean_r")
    assert posterior.component_reliability().values == close(case, "mean_p")
    assert posterior.reliability_marginal("2").mean() == pytest.approx(
        case["expected"]["mean_p"][1]
    )
    for point in case["expected"].get("density", []):
        assert posterior.reliability_pdf(*point["p"]) == pytest.approx(point["value"], rel=1e-7)


@pytest.mark.parametrize("precision", [3.0, 1e5])
def test_every_weight_against_listing_the_tables(precision):
    sizes, seen = [2, 1, 2, 1], [[1, 2, 4], [2, 3, 4], [3]]
    posterior = posterior_of(block_sizes=sizes, expert_blocks=seen, precision=[precision] * 3)
    rows = [[y for y in np.ndindex((n + 1,) * 4) if sum(y) == n] for n in sizes]
    alpha, logs = np.array(FIRST["alpha"]), defaultdict(list)
    for table in map(np.array, itertools.product(*rows)):
        log = sum(math.lgamma(n + 1) for n in sizes) - special.gammaln(table + 1).sum()
        for report, blocks in zip(FIRST["reports"], seen, strict=True):
            own = table[np.array(blocks) - 1].sum(axis=0)
            log += stats.dirichlet.logpdf(report, precision * own / own.sum() + 0.5)
        shapes = alpha + table.sum(axis=0)
        log += special.gammaln(shapes).sum() - special.gammaln(alpha).sum()
        logs[tuple(shapes)].append(log + math.lgamma(alpha.sum()) - math.lgamma(shapes.sum()))
    expected = [special.logsumexp(logs[tuple(shapes)]) for shapes in solution_of(posterior).alphas]
    assert len(expected) == len(logs)
    assert solution_of(posterior).log_weights + posterior.log_evidence == pytest.approx(
        expected, rel=1e-11
    )
    terms = posterior.terms()
    listed = [special.logsumexp(logs[tuple(shapes)]) for shapes in terms["shapes"].values]
    assert terms["weights"].values == pytest.approx(np.sort(special.softmax(listed))[::-1])
    assert listed[0] == max(listed)


def test_three_blocks_of_ten_against_simulation():
    posterior, rng = posterior_of(block_sizes=[10] * 3), np.random.default_rng(0)
    r = rng.dirichlet(FIRST["alpha"], 200_000)
    counts = np.array([rng.multinomial(10, r) for _ in range(3)])
    log_weight = 0
    for j, (report, precision) in enumerate(zip(FIRST["reports"], FIRST["precision"], strict=True)):
        shapes = precision * (counts.sum(axis=0) - counts[j]) / 20 + 0.5
        log_weight += (shapes - 1) @ np.log(report) - special.gammaln(shapes).sum(axis=1)
    weights = special.softmax(log_weight)
    error = posterior.std().values * np.sqrt(weights @ weights)
    assert (abs(weights @ r - posterior.mean().values) < 4 * error).all()


def test_moments_quantiles_and_draws_agree():
    posterior = posterior_of()
    marginal = posterior.marginal("2 DOWN; 1 up")
    levels = [0, 1e-12, 0.3, 0.99, 1]
    assert marginal.cdf(marginal.ppf(levels)) == pytest.approx(levels, rel=1e-9, abs=0)
    assert marginal.std() == pytest.approx(posterior.std().sel(state="1 up, 2 down").item())
    assert integrate.quad(marginal.pdf, 0, 0.2)[0] == pytest.approx(marginal.cdf(0.2))
    assert np.cov(posterior.rvs(100_000, rng=1).T) == pytest.approx(
        posterior.cov().values, abs=4e-4
    )
    assert list(posterior.summary().index) == list(posterior.mean().state)


def test_density_with_small_shapes_has_the_right_margin():
    posterior = posterior_of(alpha=[0.6, 0.7, 0.8, 0.5], block_sizes=[1, 1, 1])
    density = integrate.quad(lambda p: posterior.reliability_pdf(0.8, p), 0, 1, points=[0.2, 0.8])
    assert density[0] == pytest.approx(posterior.reliability_marginal("1").pdf(0.8), rel=1e-6)
    assert posterior.reliability_pdf([-1, 0, 1.5], 0.5).tolist() == [0, 0, 0]
    assert posterior_of(alpha=[0.3, 0.3, 1, 1]).reliability_pdf(0.6, 0.6) == np.inf


def test_counts_are_a_further_update():
    arguments = states_arguments(FIRST)
    before = sb.exact.experts.states(**arguments)
    after = sb.exact.experts.states(**arguments, counts={"1 up, 2 up": 1})
    mean = before.mean().values
    assert np.exp(after.log_evidence - before.log_evidence) == pytest.approx(mean[2])
    assert after.mean().values == pytest.approx(mean + before.cov().values[2] / mean[2])


def test_reports_as_mappings_in_any_order():
    arguments = states_arguments(FIRST)
    rows = {
        e: dict(reversed(row.items())) for e, row in arguments["reports"].to_dict("index").items()
    }
    turned = sb.exact.experts.states(**arguments | {"reports": dict(reversed(rows.items()))})
    assert turned.mean().values[::-1] == pytest.approx(posterior_of().mean().values)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"reports": by_expert([[0.5, 0.4]] * 3, [(1, 1), (0, 0)])}, "'expert 1' add up to 0.9"),
        ({"reports": by_expert([[1, 0]] * 3, [(1, 1), (0, 0)])}, "from 'expert 1' must be"),
        ({"reports": by_expert([[0.5, 0.5]] * 3, ["both", "none"])}, "'1 up, 2 down'"),
        ({"prior": {(1, 1): 1}}, "nothing is given for '1 up, 2 down'"),
        ({"prior": sb.GammaPrior(1, 1)}, "mapping by state"),
        ({"precision": {"expert 1": 3}}, "nothing is given for 'expert 2'"),
        ({"epsilon": 0}, "epsilon must be finite and positive"),
        ({"panel": panel_of([1.5, 1, 1], FIRST["expert_blocks"])}, "whole number"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(sb.InputError, match=message):
        sb.exact.experts.states(**states_arguments(FIRST) | change)


@pytest.mark.parametrize("size", [60, 10**6])
def test_too_many_tables(size):
    with pytest.raises(sb.TooLargeError, match="max_tables="):
        posterior_of(block_sizes=[size] * 3)


def test_is_no_prior_for_rates():
    system, records = sb.System(sb.series("1", "2")), pd.DataFrame({"time": [1.0]})
    with pytest.raises(sb.InputError, match="no shock rates"):
        sb.exact.autopsy(system, records, posterior_of())
