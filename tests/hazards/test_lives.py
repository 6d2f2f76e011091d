"""Systems that may never fail, and tails too heavy for a mean."""

import numpy as np
import pytest
from scipy import integrate, special, stats

import shockbayes as sb
from shockbayes import reliability

ONE, SERIES, PARALLEL = map(sb.System, ["A", sb.series("A", "B"), sb.parallel("A", "B")])


def means(family, shapes, system=ONE):
    return reliability.mean_life(
        system, sb.Hazards(0.5, family, np.array(shapes)[:, None] * np.ones(len(system.shocks)))
    )


def test_a_loglogistic_mean_is_infinite_up_to_a_shape_of_one():
    k = np.array([1.0001, 1.01, 1.3, 4, 300])
    assert means("loglogistic", k) == pytest.approx(2 * np.pi / k / np.sin(np.pi / k), rel=1e-9)
    assert means("loglogistic", [0.01, 0.5, 1, 2]) == pytest.approx([np.inf] * 3 + [np.pi])
    assert means("loglogistic", [1 + 1e-8]) == pytest.approx(2e8, rel=1e-5)


def test_shapes_add_up_along_a_path():
    k = np.array([0.51, 0.8])
    expected = 2 / k * special.beta(1 / k, 2 - 1 / k)
    assert means("loglogistic", [0.5, *k], SERIES) == pytest.approx([np.inf, *expected], rel=1e-9)
    assert means("loglogistic", [0.8], PARALLEL) == np.inf


def test_huge_means_are_right_until_they_overflow():
    k = np.array([0.03, 0.1, 1, 50])
    assert means("lognormal", k) == pytest.approx(2 * np.exp(0.5 / k**2), rel=1e-9)
    assert means("weibull", [0.007, 0.02]) == pytest.approx(2 * special.gamma([1 + 1 / 0.007, 51]))
    assert means("lognormal", [0.02, 1e-5]).tolist() == means("weibull", [5e-3, 1e-5]).tolist()
    assert means("weibull", [1e-3]) == np.inf


def test_a_faint_heavy_tail_beside_a_light_one():
    hazards = sb.Hazards({"A": 1, "B": np.exp(200)}, {"B": "lognormal"}, 0.05)
    assert reliability.mean_life(PARALLEL, hazards) == pytest.approx(2, rel=1e-9)


def test_a_limited_shock_may_leave_the_system_alive():
    hazards = sb.Hazards({"A": 0.5, "B": 0.1}, fraction={"A": 0.2})
    assert reliability.mean_life(PARALLEL, hazards) == np.inf
    assert reliability.mean_life(SERIES, hazards) == pytest.approx(0.8 / 0.1 + 0.2 / 0.6, rel=1e-9)
    lives = PARALLEL.simulate_autopsy(hazards, 5000, rng=1, censor_at=1e6)
    assert stats.binomtest(int((lives["time"] < 1e6).sum()), 5000, 0.2).pvalue > 0.001
    with pytest.raises(sb.InputError, match=r"limited shocks.*censor_at"):
        PARALLEL.simulate_autopsy(hazards, 50, rng=1)


@pytest.mark.parametrize("fraction", [0.2, 0.9, 1e-7])
def test_b_lives_end_at_the_fraction(fraction):
    shares = np.array([1e-6, 0.5, 0.999])
    found = reliability.b_life(
        ONE,
        sb.Hazards(0.5, "lognormal", 2, fraction),
        percent=100 * fraction * np.append(shares, [1, 1.01]),
    )
    assert found == pytest.approx([*stats.lognorm.ppf(shares, 0.5, scale=2), np.inf, np.inf], 1e-9)


def test_the_fatal_shock_is_among_the_systems_that_fail():
    hazards = sb.Hazards({"A": 0.5, "B": 0.1}, fraction={"A": 1e-9, "B": 1e-8})
    fatal = reliability.fatal_probability(PARALLEL, hazards)
    assert fatal.values == pytest.approx([1 / 6, 5 / 6], rel=1e-8)
    by = reliability.fatal_probability(PARALLEL, hazards, by=[3, 1e9]).sel(shock="A")
    early = integrate.quad(lambda t: 0.5 * np.exp(-0.5 * t) * -np.expm1(-0.1 * t), 0, 3)[0]
    assert by.values == pytest.approx([early / np.expm1(-1.5) / np.expm1(-0.3), 1 / 6], rel=1e-8)


@pytest.mark.parametrize("family", ["weibull", "lognormal", "loglogistic"])
def test_a_rate_of_zero_never_strikes(family):
    hazards = sb.Hazards({"A": 0, "B": 1}, family, 2, {"A": 0.5})
    assert PARALLEL.unreliability([0, 5], hazards).tolist() == [0, 0]
    assert reliability.fatal_probability(SERIES, hazards).values.tolist() == [0, 1]
    assert reliability.b_life(PARALLEL, hazards) == np.inf
    assert reliability.mean_life(SERIES, hazards) == pytest.approx(means(family, [2])[0] / 2)


def test_measures_at_a_time_follow_from_the_chances():
    pair = sb.System(sb.parallel("A", "B")).with_common_cause("g", ["A", "B"])
    own, common = pair.rate_names
    hazards = sb.Hazards({own: 0.5, common: 0.2}, {own: "lognormal"}, 2, {common: 0.1})
    chance = stats.norm.cdf(2 * np.log(1.5)), 0.1 * -np.expm1(-0.6)
    occurred = dict(zip(pair.shocks, [chance[0], *chance], strict=True))
    for name in ("importance", "independence_error"):
        function = getattr(reliability, name)
        expected = function(pair, occurred=occurred).to_dataarray().values
        assert function(pair, 3, hazards).to_dataarray().values == pytest.approx(expected)
    expected = reliability.bounds(pair, occurred=occurred).to_numpy(float)
    assert reliability.bounds(pair, 3, hazards).to_numpy(float) == pytest.approx(
        expected, nan_ok=True
    )
    hazard = -np.log1p(-np.array(chance))
    assert pair.beta_factor("g", hazards, t=3) == pytest.approx(hazard[1] / hazard.sum())
    with pytest.raises(sb.InputError, match="give t="):
        pair.beta_factor("g", sb.Hazards(0.5, fraction={common: 0.1}))


def test_the_figures_that_engineers_quote():
    twins = {
        "exponential": (stats.expon(scale=4), {"rate": 0.25}),
        "weibull": (stats.weibull_min(2, scale=4), {"eta": 4, "beta": 2}),
        "lognormal": (stats.lognorm(0.5, scale=4), {"mu": np.log(4), "sigma": 0.5}),
        "loglogistic": (stats.fisk(2, scale=4), {"shape": 2}),
    }
    for family, (twin, own) in twins.items():
        shape = None if family == "exponential" else 2
        table = reliability.summary(ONE, sb.Hazards(0.25, family, shape))["median"]
        lives = {"B10": twin.ppf(0.1), "median": twin.median(), "MTTF": twin.mean()}
        assert table["A"].to_dict() == pytest.approx(own | lives)
        assert table["whole system"].to_dict() == pytest.approx(lives)


def test_a_summary_outlasts_infinite_draws():
    shapes = np.append(np.full(9, 2.0), 0.5)[:, None]
    table = reliability.summary(ONE, sb.Hazards(0.25, "loglogistic", shapes))
    for of in ("A", "whole system"):
        assert table.loc[of, "MTTF"].tolist() == pytest.approx([2 * np.pi, 2 * np.pi, np.inf])
    table = reliability.summary(ONE, sb.Hazards(0.25, fraction=0.3))["median"]
    assert table["A"][["fraction", "MTTF if threatened"]].tolist() == pytest.approx([0.3, 4])
    assert table["whole system"].tolist() == pytest.approx([4 * np.log(1.5), np.inf, np.inf])
