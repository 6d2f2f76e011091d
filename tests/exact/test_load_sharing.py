"""Like parts that share a load, from a table to their exact posterior."""

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import shockbayes as sb
from shockbayes.evidence.arguments import freund_problem, load_sharing_problem
from shockbayes.exact.records import solve
from shockbayes.exact.routes import Route
from tests.cases import public_data

PRIOR = sb.GammaPrior(2, 3)
TABLE = pd.DataFrame(
    [(1, 4, 2, 0, 1), (5, "6+", "6+", 0, 2), ("3+", 3, 2.5, 2, 1), ("7+", "7+", "7+", 0, 1)],
    columns=["A", "B", "C", "entry", "count"],
)
FAILURES, PART_HOURS = np.array([4, 2, 1]), np.array([3 * 18.5, 2 * 3.5, 2])


def lifetimes():
    return sb.read_lifetimes(TABLE, list("ABC"), columns={"entry": "entry"}, expand=False)


def with_gammas(shapes, rates):
    """A posterior of these gammas: their prior, after a group that was not watched."""
    table = pd.DataFrame([[np.nan] * len(shapes)]).add_prefix("part ")
    each = enumerate(map(sb.GammaPrior, shapes, rates))
    return sb.exact.load_sharing(table, {f"after {j}": prior for j, prior in each})


def test_failures_and_part_hours_with_censoring_entry_and_counts():
    exact = sb.exact.load_sharing(lifetimes(), PRIOR)
    true = stats.gamma(2 + FAILURES, scale=1 / (3 + PART_HOURS))
    assert_allclose([exact.mean(), exact.std()], [true.mean(), true.std()], rtol=1e-12)
    at = np.array([0.1, 0.2, 0.3])  # Bayes' rule holds at any point
    likelihood = (FAILURES * np.log(at) - PART_HOURS * at).sum()
    ratio = (stats.gamma(2, scale=1 / 3).logpdf(at) - true.logpdf(at)).sum()
    assert exact.log_evidence == pytest.approx(likelihood + ratio)
    first = sb.exact.load_sharing(lifetimes()[:2], PRIOR)
    assert_allclose(sb.exact.load_sharing(lifetimes()[2:], first).mean(), exact.mean())


def test_the_default_prior_follows_each_stages_longest_sojourn():
    longest = np.array([7, 1, 2])
    expected = (0.5 + FAILURES) / (longest / (16 * 3) + PART_HOURS)
    assert_allclose(sb.exact.load_sharing(lifetimes()).mean(), expected)


def test_kim_and_kvams_rates():
    gaps = public_data("field/kim_kvam_loadshare.csv").astype(float).query("sample == 1")
    with pytest.raises(sb.InputError, match="'sample' does not look like a part"):
        sb.exact.load_sharing(gaps)
    with pytest.raises(sb.InputError, match="gaps between failures"):
        sb.exact.load_sharing(gaps := gaps.drop(columns="sample"))
    exact = sb.exact.load_sharing(gaps.cumsum(axis=1), "jeffreys")
    assert_allclose(exact.mean(), [0.06963303, 0.17873101, 0.32404407], atol=5e-9, rtol=0)


def test_two_parts_are_the_symmetric_freund_model():
    table = sb.simulate_load_sharing({"after 0": 1, "after 1": 3}, 30, rng=0, censor_at=0.8)
    logs = np.random.default_rng(0).normal(size=(5, 2))
    like, pair = load_sharing_problem(table, PRIOR), freund_problem(table, PRIOR)
    assert_allclose(
        like.log_likelihood(logs, np.ones((5, 2))),
        pair.log_likelihood(logs.repeat(2, axis=1), np.ones((5, 4))),
        rtol=1e-12,
    )
    system, t = sb.System(sb.parallel("A", "B")), [0.1, 2]
    assert_allclose(
        system.reliability(t, {"after 0": 1, "after 1": 3}),
        system.reliability(t, {"A": 1, "B": 1, "A alone": 3, "B alone": 3}),
    )


@pytest.mark.parametrize("shapes", [(0.01, 0.5), (0.5, 40), (3, 2), (5000, 700)])
@pytest.mark.parametrize("t", [1e-9, 0.7, 1e5])
def test_two_stages_against_their_convolution(shapes, t):
    (a, c), (b, d) = shapes, (2 * shapes[0], 0.3 * shapes[1])
    with mp.workdps(25):
        half = [0, *(x for x in (1e-4, 0.01, 1, 10, 100, 3000) if x < t / 2), mp.mpf(t) / 2]

        def density(u):
            second = -mp.expm1(-c * mp.log1p((t - u) / d))
            return 2 * a / b * (1 + 2 * u / b) ** (-a - 1) * second / min(t, 1) ** 2

        expected = float(mp.quad(lambda u: density(u) + density(t - u), half)) * min(t, 1) ** 2
    exact = with_gammas(shapes, (b, d))
    assert_allclose(exact.unreliability(t, "parallel"), expected, rtol=1e-11)
    assert_allclose(exact.reliability(t, "series"), (1 + 2 * t / b) ** -a, rtol=0, atol=1e-12)


def test_forty_sure_and_equal_stages_are_a_gamma():
    exact, t = with_gammas([1e13] * 40, 1e13 * np.arange(40, 0, -1)), [0, 0.01, 5, 40, 70, 300]
    assert_allclose(exact.unreliability(t, 1), stats.gamma(40).cdf(t), rtol=1e-9)


def test_reliabilities_draws_and_load_factors_agree():
    exact, size = sb.exact.load_sharing(lifetimes(), PRIOR), 100_000
    lives, rates = exact.predictive.rvs(size, rng=0), exact.rvs(size, rng=1)
    noise, t = 4 * 0.5 / size**0.5, 4.0
    alive = lives > t
    assert_allclose(exact.component_reliability(t), alive.mean(), atol=noise)
    for structure, works in [
        (2, alive.sum(axis=1) >= 2),
        (sb.System(sb.k_of_n(2, *"XYZ")), alive.sum(axis=1) >= 2),
        (sb.parallel("A", "C"), alive["A"] | alive["C"]),
        (sb.series("A", sb.parallel("B", "C")), alive["A"] & (alive["B"] | alive["C"])),
    ]:
        assert exact.reliability(t, structure) == pytest.approx(works.mean(), abs=noise)
    factors, table = rates.values[:, 1:] / rates.values[:, :1], exact.load_factors()
    assert_allclose((factors < table["50%"].values).mean(axis=0), 0.5, atol=noise)
    sampled = solve(load_sharing_problem(lifetimes(), PRIOR), Route("importance"))
    assert sampled.reliability(t, 2) == pytest.approx(exact.reliability(t, 2), abs=0.002)
    assert_allclose(sampled.load_factors(0.5), exact.load_factors(0.5), rtol=0.02)


@pytest.mark.parametrize(
    ("structure", "message"),
    [
        (None, "say how the parts are connected"),
        (4, "only 3 parts"),
        (sb.parallel("X", "Y"), "a structure of 'A', 'B', 'C'"),
        (sb.System(sb.parallel(*"ABC"), {"flood": ["A", "B"]}), "no common shocks"),
    ],
)
def test_structures_that_are_not_of_the_parts(structure, message):
    with pytest.raises(sb.InputError, match=message):
        sb.exact.load_sharing(lifetimes(), PRIOR).reliability(1, structure)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ((2, 5, 2), "row 1: two fail at the same time"),
        (("1+", 2, 3), "row 1: .*censored before"),
        ((1, "2+", "3+"), "row 1: .*censored before"),
        ((1, 2, None), "row 1: .*blank"),
        ((1, "2+", "2+"), "improper.*'after 1', 'after 2'"),
    ],
)
def test_rows_that_like_parts_cannot_give(row, message):
    table = pd.DataFrame([(1, "4+", "4+"), row], columns=list("ABC"))
    with pytest.raises(sb.InputError, match=message):
        sb.exact.load_sharing(table, "jeffreys")


def test_the_joint_plot_names_what_it_cannot_draw_and_marks_a_jump():
    with pytest.raises(sb.InputError, match="like parts"):
        sb.plots.joint_predictive(sb.exact.load_sharing(lifetimes(), PRIOR))
    pair = sb.exact.freund(pd.DataFrame({"A": [1.0, 4, 2], "B": [2.0, 3, 9]}), PRIOR)
    marked = [sb.plots.joint_predictive(pair, kind).get_legend() for kind in ("hazard", "survival")]
    assert [legend is not None for legend in marked] == [True, False]


def test_a_column_of_row_numbers_is_no_part():
    table = sb.simulate_load_sharing({"after 0": 1, "after 1": 3}, 12, rng=0)
    numbered = table.assign(cabinet=range(1, 13))
    with pytest.raises(sb.InputError, match="'cabinet' does not look like a part"):
        sb.exact.load_sharing(numbered)
    assert sb.exact.load_sharing(sb.read_lifetimes(numbered, table.columns)).mean().size == 2
    with pytest.raises(sb.InputError, match="two parts or more"):
        sb.exact.load_sharing(table[["part 1"]])
