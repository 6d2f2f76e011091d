import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given as for_all
from hypothesis import strategies as st
from scipy import integrate, stats

import shockbayes as sb
from tests.cases import PUMPS
from tests.experts.cases import PAIR, close, each, panel_of, priors, system_of

BOTH = system_of()
VAGUE = sb.GammaPrior(2, 1)


def sheet(rows, expert="Expert 1"):
    table = pd.DataFrame(rows, columns=["time", "components", "probability"])
    return table.assign(expert=expert)


def pair_sheet(*rows):
    return sheet([(z, *q) for z, *p in rows for q in zip(["1;2", "1", "2"], p, strict=True)])


def survival(system, times, shape, scale):
    """Natvig's (2.2), shock by shock."""
    longest = [max(times.get(c, 0) for c in hit) for hit in system.shocks.values()]
    return np.prod((1 + np.array(longest) / scale) ** -np.array(shape, float))


def answered(system, sets, time, shape, scale):
    chances = (survival(system, dict.fromkeys(s, time), shape, scale) for s in sets)
    return sheet([(time, list(s), p) for s, p in zip(sets, chances, strict=True)])


def at_points(points, shape, scale):
    chances = (survival(BOTH, dict(zip("12", z, strict=True)), shape, scale) for z in points)
    return sheet([(z, "1;2", p) for z, p in zip(points, chances, strict=True)])


@each("inversion")
def test_reference(case):
    given = case["inputs"]
    system = system_of(given["shocks"])
    asked = sb.experts.questions(system, given["z"], ["Expert 1"])
    assert list(asked["components"]) == [";".join(map(str, s)) for s in given["question_sets"]]
    prior = priors(system, given["expert_shape"], given["expert_rate"])
    found = sb.experts.exposures(system, asked.assign(probability=given["probabilities"]), prior)
    assert found.loc["Expert 1"].to_numpy() == close(case, "exposure")
    assert (list(found.columns), found.attrs["warnings"]) == (list(system.shocks), [])


@each("inversion_general_points")
def test_reference_pairs_of_times(case):
    given = case["inputs"]
    prior = priors(BOTH, given["expert_shape"], given["expert_rate"])
    for spell in (tuple, lambda z: f"{z[0]}; {z[1]}"):
        rows = zip(map(spell, given["points"]), ["1;2"] * 3, given["probabilities"], strict=True)
        found = sb.experts.exposures(BOTH, sheet(rows), prior)
        assert found.to_numpy()[0] == close(case, "exposure")


@each("inversion_averaged")
def test_reference_average(case, caplog):
    rows, expected = case["inputs"]["rows_z_pBoth_p1_p2"], case["expected"]
    found = sb.experts.exposures(BOTH, pair_sheet(*rows), VAGUE)
    assert found.to_numpy()[0] == close(case, "average")
    first, second = found.attrs["warnings"]
    assert first.startswith("Expert 1, rows 6, 7 and 8: the answers amount to a time of 54.46")
    assert second.startswith("Expert 1, rows 9, 10 and 11: the chances 0.25 that 1 and 2 both")
    assert caplog.messages == [f"the table: {first}", f"the table: {second}"]
    for row, own, ok in zip(
        rows, expected["exposure_per_row"], expected["acceptable"], strict=True
    ):
        if ok:
            alone = sb.experts.exposures(BOTH, pair_sheet(row), VAGUE)
            assert alone.to_numpy()[0] == pytest.approx(own, rel=case["rtol"])
        else:
            with pytest.raises(sb.InputError, match="Expert 1, rows 0, 1 and 2"):
                sb.experts.exposures(BOTH, pair_sheet(row), VAGUE)


@for_all(st.sets(st.frozensets(st.integers(1, 4), min_size=2), max_size=5), st.integers(0, 99))
def test_any_shocks_give_back_the_exposures_of_survival_records(common, seed):
    system = system_of([[1], [2], [3], [4], *map(sorted, common)])
    rng, size = np.random.default_rng(seed), len(system.shocks)
    lives = pd.DataFrame(rng.exponential(10, (3, 4)), columns=system.components)
    exposure = np.array([lives[list(hit)].max(axis=1).sum() for hit in system.shocks.values()])
    shape, rate = rng.uniform(0.2, 3, (2, size))
    usual = [names.split(";") for names in sb.experts.questions(system)["components"]]
    answers = answered(system, usual, 2.0, shape, rate + exposure).sample(frac=1, random_state=seed)
    found = sb.experts.exposures(system, answers, priors(system, shape, rate))
    assert found.to_numpy()[0] == pytest.approx(exposure, rel=1e-9)
    assert found.attrs["warnings"] == []


def test_other_questions_need_full_rank():
    system, scale = system_of([[1], [2], [3], [1, 2, 3]]), np.array([11, 12, 13, 21])
    marginals = answered(system, ["1", "2", "3", "123"], 2, [2] * 4, scale)
    assert sb.experts.exposures(system, marginals, VAGUE).to_numpy()[0] == pytest.approx(scale - 1)
    with pytest.raises(sb.InputError, match=r"Expert 1, rows 0, 1 and 2: add the chance that 1, 2"):
        sb.experts.exposures(system, marginals[:3], VAGUE)
    singular = answered(system, ["1", "2", "12", "13"], 2, [2] * 4, scale)
    singular.loc[3, ["time", "components"]] = [3, "1"]
    with pytest.raises(sb.InputError, match="cannot tell the shocks apart"):
        sb.experts.exposures(system, singular, VAGUE)


def test_a_spare_answer_leaves_a_residual():
    system = system_of(PAIR[:2])
    found = sb.experts.exposures(system, pair_sheet([1, 0.7, 0.9, 0.8]), VAGUE)
    assert found.attrs["residual"] == {"Expert 1": pytest.approx(np.log(0.72 / 0.7))}
    assert "a residual of -0.028" in found.attrs["warnings"][0]
    assert not sb.experts.exposures(system, pair_sheet([1, 0.72, 0.9, 0.8]), VAGUE).attrs[
        "warnings"
    ]


@pytest.mark.parametrize(("background", "seen"), [("survivals", 0), ("shock times", 2)])
def test_a_lone_expert_with_a_shared_rate_is_believed(background, seen):
    shape, scale = np.array([1 + seen, 2 + 3 * seen, 1 + seen]), np.array([9e3, 20e3, 11e3])

    def chance(names):
        hit = [c for c in "ABC" if c in names]
        loads = ["controller" in names, len(hit), bool({"A", "B"} & set(hit))]
        return np.prod(
            [
                integrate.quad(
                    lambda x, a=a, c=500 * n / b: stats.gamma.pdf(x, a) * np.exp(-c * x), 0, 99
                )[0]
                for a, b, n in zip(shape, scale, loads, strict=True)
            ]
        )

    panel = panel_of([2], [[1]])
    answers = sb.experts.questions(PUMPS, 500, panel)
    answers["probability"] = [chance(names.split(";")) for names in answers["components"]]
    prior = dict(zip(PUMPS.rate_names, map(sb.GammaPrior, [1, 2, 1], [2000] * 3), strict=True))
    found = sb.experts.exposures(PUMPS, answers, prior, panel=panel, background=background)
    assert found.to_numpy()[0] == pytest.approx([7000, 6000, 6000, 6000, 9000])
    assert found.attrs["residual"]["expert 1"] < 1e-9
    posterior = sb.exact.experts.conjugate(PUMPS, found, panel, prior)
    assert posterior.mean().values == pytest.approx(shape / scale)


def test_a_table_that_has_lost_its_background_is_not_guessed_at():
    typed, panel = pd.DataFrame({"A": [50.0]}, ["e"]), sb.experts.Panel({"log": 2}, {"e": ["log"]})
    for package in (sb.exact, sb.models):
        with pytest.raises(sb.InputError, match="which background"):
            package.experts.conjugate(sb.System("A"), typed, panel, VAGUE)


def test_a_model_refuses_the_other_background():
    panel, answers = (
        panel_of([3], [[1]]),
        pair_sheet([1, 0.67, 0.76, 0.8]).assign(expert="Expert 1"),
    )
    survivals = sb.experts.exposures(BOTH, answers, VAGUE, panel=panel)
    times = sb.experts.exposures(BOTH, answers, VAGUE, panel=panel, background="shock times")
    assert times.iloc[0, 0] == pytest.approx(1 / ((0.8 / 0.67) ** (1 / 5) - 1) - 1)
    with pytest.raises(sb.InputError, match="background='shock times', panel=panel"):
        sb.exact.experts.overlap(BOTH, survivals, panel, VAGUE)
    with pytest.raises(sb.InputError, match="background='survivals'"):
        sb.exact.experts.pooled(BOTH, times.loc[["expert 1"]], VAGUE)
    with pytest.raises(sb.InputError, match="another number of observations"):
        sb.exact.experts.overlap(BOTH, times, panel_of([4], [[1]]), VAGUE)
    with pytest.raises(sb.InputError, match="give panel="):
        sb.experts.exposures(BOTH, answers, VAGUE, background="shock times")


def test_natvigs_sufficient_conditions_order_the_exposures():
    """His (2.11), for answers whose common shock is the rarest."""
    prior, rng = priors(BOTH, [2, 2, 2], [0.1, 0.2, 0.1]), np.random.default_rng(0)
    for common, *own in np.sort(rng.uniform(0.5, 0.99, (10, 3)))[:, ::-1]:
        both, first, second = common * np.prod(own), common * own[0], common * own[1]
        assert both**2 <= first * second * min(first, second)
        found = sb.experts.exposures(BOTH, pair_sheet((1, both, first, second)), prior).iloc[0]
        assert found["1&2"] == found.max()


def test_two_roots():
    answers = at_points([(1, 1), (4, 4), (10, 0)], [1, 2, 1], np.array([6, 9, 12]))
    only = sb.experts.exposures(BOTH, answers, priors(BOTH, [1, 2, 1], [1, 1, 1]))
    assert only.to_numpy()[0] == pytest.approx([5, 8, 11])
    unordered = {"panel": panel_of([0.5], [[1]]), "background": "shock times"}
    with pytest.raises(sb.InputError, match="as well as"):
        sb.experts.exposures(BOTH, answers, priors(BOTH, [0.5, 1.5, 0.5], [1] * 3), **unordered)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e7])
def test_pairs_of_times_in_any_unit_are_averaged_with_the_rest(unit):
    points = unit * np.array([(2, 3), (5, 1), (1, 6), (7, 7), (7, 0), (0, 7)])
    first, second = unit * np.array([[11, 15, 19], [13, 13, 21]])
    answers = pd.concat(
        [at_points(points[:3], [2] * 3, first), at_points(points[3:], [2] * 3, second)]
    )
    found = sb.experts.exposures(BOTH, answers, sb.GammaPrior(2, unit))
    assert found.to_numpy()[0] / unit == pytest.approx([11, 13, 19])


@pytest.mark.parametrize(
    ("chances", "words"),
    [
        (
            [0.8, 0.7, 0.9],
            r"0.8 that 1 and 2 both .* \(row 0\) is above the chance 0.7 that 1 still",
        ),
        ([0.8, 0.9, 0.8], "no chance that 1 can fail on its own"),
        ([0.72, 0.9, 0.8], "no chance that '1&2' destroys 1 and 2 at once"),
        ([0.9, 1, 0.95], r"\(row 1\) is a certainty"),
        ([0.01, 0.02, 0.3], "give '1' a failure rate of 8.95, but .* less than 2"),
    ],
)
def test_incoherent_answers(chances, words):
    with pytest.raises(sb.InputError, match=f"Expert 1, rows 0, 1 and 2: .*{words}"):
        sb.experts.exposures(BOTH, pair_sheet([1, *chances]), VAGUE)


def test_pairs_of_times_without_a_root():
    answers = sheet([((2, 3), "1;2", 0.9), ((5, 1), "1;2", 0.1), ((1, 6), "1;2", 0.1)])
    with pytest.raises(sb.InputError, match="no exposures give"):
        sb.experts.exposures(BOTH, answers, VAGUE)
    with pytest.raises(sb.InputError, match="3 rates need 3"):
        sb.experts.exposures(BOTH, answers[:2], VAGUE)


def test_doubtful_answers_are_used_and_reported():
    sets = ["12", "1", "2"]
    sure = answered(BOTH, sets, 1, [2] * 3, np.array([11, 11, 41]))
    found = sb.experts.exposures(BOTH, sure, VAGUE)
    assert "40 seen without '1&2', more than the 20" in found.attrs["warnings"][0]
    later = answered(BOTH, sets, 2, [2] * 3, np.array([91, 91, 101]))
    found = sb.experts.exposures(BOTH, pd.concat([sure, later], ignore_index=True), VAGUE)
    assert found.to_numpy()[0] == pytest.approx([50, 50, 70])
    assert "across the times" in found.attrs["warnings"][0]


def test_priors_by_expert():
    system = sb.System("A")
    answers = pd.concat(sheet([(100, "A", 0.9)], name) for name in (1, 2))
    mixed = {1: sb.GammaPrior(1, 200), "2": {"A": sb.GammaPrior(1, 300)}}
    for prior in (mixed, mixed | {"2": sb.GammaPrior(1, 300)}):
        found = sb.experts.exposures(system, answers, prior)["A"]
        assert found.to_dict() == pytest.approx({"1": 700, "2": 600})
    with pytest.raises(sb.InputError, match="nothing is given for '2'"):
        sb.experts.exposures(system, answers, {1: VAGUE})
    with pytest.raises(sb.InputError, match="by expert or by rate"):
        sb.experts.exposures(
            sb.System(sb.series("1", "2")),
            answers.assign(components="1"),
            dict.fromkeys("12", VAGUE),
        )


def test_shocks_with_the_same_victims():
    system = sb.System(
        sb.parallel("A", "B"), dict(itertools.product(["fire", "flood"], [["A", "B"]]))
    )
    with pytest.raises(sb.InputError, match="make them one shock"):
        sb.experts.questions(system)
