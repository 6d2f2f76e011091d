import tracemalloc

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import shockbayes as sb
from tests.cases import PUMP_PRIOR, PUMPS, RETURNS, as_fit

PRIOR = {r"$\broken$": sb.GammaPrior(3, 1000), "vague": sb.GammaPrior(0.1, 1000)}
SYSTEM = sb.System(sb.series(*PRIOR))
EXACT = sb.exact.autopsy(SYSTEM, pd.DataFrame({"time": []}), PRIOR)
FIT = as_fit(
    {n: stats.gamma.rvs(p.shape, 0, 1e-3, (4, 5000), random_state=0) for n, p in PRIOR.items()}
)


def test_the_density_lies_on_the_histogram():
    axes = sb.plots.exact_vs_sampled(FIT, EXACT, time_unit="hours")
    axes[0].figure.canvas.draw()
    assert [ax.get_xscale() for ax in axes] == ["linear", "log"]
    for ax in axes:
        heights, edges, _ = ax.patches[0].get_data()
        curve = np.interp((edges[1:] + edges[:-1]) / 2, *ax.lines[0].get_data())
        assert_allclose(heights, curve, atol=0.1 * heights.max())
        assert ax.get_xlabel() == "rate (1/hours)"


def test_given_axes_are_used():
    _, ax = plt.subplots()
    assert sb.plots.exact_vs_sampled(FIT, EXACT, rate_names=["vague"], ax=ax)[0] is ax
    with pytest.raises(sb.InputError, match="one for each"):
        sb.plots.exact_vs_sampled(FIT, EXACT, ax=ax)


def test_the_reliability_curve():
    t, mean = sb.plots.reliability(SYSTEM, [500, 0, 100], FIT).lines[0].get_data()
    assert_allclose(mean, (1 + np.array(t) / 1000) ** -3.1, atol=0.005)


def test_joint_contours_lie_where_the_function_has_their_level():
    lives = pd.DataFrame({"A": [1.0, 4, 2], "B": [2.0, 3, 9]})
    exact = sb.exact.freund(lives, sb.GammaPrior(2, 5))
    for kind, function in [("density", exact.predictive.pdf), ("survival", exact.predictive.sf)]:
        ax = sb.plots.joint_predictive(exact, kind, time_unit="days")
        checked = 0
        for lines in ax.collections[1::2]:
            for level, path in zip(lines.levels[1:], lines.get_paths()[1:], strict=True):
                assert_allclose(function(*path.vertices.T), level, rtol=0.03)
                checked += len(path.vertices)
        assert checked > 100
        assert ax.get_ylabel() == "life of B (days)"


def test_two_of_several_components_have_a_joint_survival_only():
    exact = sb.exact.autopsy(PUMPS, RETURNS[:0], PUMP_PRIOR)
    with pytest.raises(sb.InputError, match="components="):
        sb.plots.joint_predictive(exact)
    with pytest.raises(sb.InputError, match="kind='survival'"):
        sb.plots.joint_predictive(exact, components=["A", "B"])
    end = sb.plots.joint_predictive(exact, "survival", components=["A", "B"]).get_xlim()[1]
    assert exact.component_reliability(end).sel(component="A") == pytest.approx(0.15, abs=0.01)


def test_the_kaplan_meier_band_has_greenwoods_width_under_censoring():
    pair, rates = sb.System(sb.parallel("A", "B")), {"A": 1.0, "B": 2.0}
    ends = np.random.default_rng(0).exponential(0.5, 1000)
    lives = pair.simulate_lifetimes(rates, 1000, rng=1, censor_at=ends)
    truth = as_fit({name: np.full((1, 1), rate) for name, rate in rates.items()})
    model = sb.models.marshall_olkin(pair, lives, sb.GammaPrior(1, 1))
    axes = sb.plots.kaplan_meier(model, truth, random_seed=0)
    for ax, rate in zip(axes, [1, 2, 3], strict=True):
        corners = ax.collections[0].get_paths()[0].vertices
        t = corners[abs(corners[:, 0] - 0.6).argmin(), 0]
        low, high = np.sort(corners[corners[:, 0] == t, 1])
        sd = np.exp(-rate * t) * np.sqrt(rate / (rate + 2) * np.expm1((rate + 2) * t) / 1000)
        assert (low + high) / 2 == pytest.approx(np.exp(-rate * t), abs=0.5 * sd)
        assert high - low == pytest.approx(2 * 1.96 * sd, rel=0.2)  # 400 tables give 5%
    order = np.argsort(lives["A"].values)
    product = np.cumprod(1 - lives["A_event"].values[order] / np.arange(1000, 0, -1))
    assert_allclose(axes[0].lines[1].get_ydata()[1:], product)


def test_autopsies_have_one_kaplan_meier_curve():
    [ax] = sb.plots.kaplan_meier(sb.models.autopsy(PUMPS, RETURNS, PUMP_PRIOR), draws=20)
    assert ax.get_title() == "system"
    found = pd.DataFrame({"time": [1.0], "status": "found failed"})
    seen = pd.concat([found, found.assign(status="working"), found.assign(time=3.0)])
    [ax] = sb.plots.kaplan_meier(sb.models.autopsy(PUMPS, seen, PUMP_PRIOR), draws=20)
    assert_allclose(ax.lines[1].get_xydata(), [[0, 1], [1, 0.5], [3, 0]], atol=1e-3)


def band_at(ax, time):
    """The time of the grid that is nearest to this, and the band's two edges there."""
    corners = ax.collections[0].get_paths()[0].vertices
    time = corners[abs(corners[:, 0] - time).argmin(), 0]
    return time, *np.sort(corners[corners[:, 0] == time, 1])


@pytest.mark.parametrize("kind", ["autopsy", "marshall_olkin"])
def test_a_fleet_of_millions_has_a_binomial_band_and_takes_little_memory(kind):
    units, rate, part = 30_000_000, 1e-8, sb.System("A")
    time, count = [*np.linspace(1, 999, 300), 1000], [1] * 300 + [units - 300]
    table = pd.DataFrame({"time": time, "status": ["failed"] * 300 + ["working"], "count": count})
    if kind == "marshall_olkin":
        table = pd.DataFrame({"A": time, "A_event": [1] * 300 + [0], "count": count})
    model = getattr(sb.models, kind)(part, table, sb.GammaPrior(1, 1))
    tracemalloc.start()
    try:
        [ax] = sb.plots.kaplan_meier(model, as_fit({"A": np.full((1, 1), rate)}), random_seed=0)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * units  # not even one number for each unit
    at, low, high = band_at(ax, 800)
    failures = stats.binom(units, -np.expm1(-rate * at))
    # A quantile of 400 tables has an error of 0.13 sd.
    expected = pytest.approx(failures.interval(0.95), abs=0.5 * failures.std())
    assert (units * (1 - high), units * (1 - low)) == expected
    assert_allclose(units * (1 - ax.lines[1].get_ydata()), [*range(301), 300], atol=1e-5)
    assert ax.lines[1].get_label() == "observed"


def test_very_many_failures_are_drawn_from_a_stated_share_of_the_units():
    count = [20_000, 30_000, 150_000]
    table = pd.DataFrame({"time": [1.0, 2, 2], "status": ["found failed"] * 2 + ["working"]})
    model = sb.models.autopsy(sb.System("A"), table.assign(count=count), sb.GammaPrior(1, 1))
    fit = as_fit({"A": np.full((1, 1), 0.1)})
    [ax] = sb.plots.kaplan_meier(model, fit, draws=10, random_seed=0)
    assert ax.lines[1].get_label() == "observed, in a random 10% of the units"
    assert ax.lines[1].get_ydata()[-1] == pytest.approx(0.75, abs=4 * np.sqrt(0.75 * 0.25 / 20_000))


def test_the_dead_parts_of_very_many_failures_are_of_a_stated_share_too():
    table = pd.DataFrame({"time": 1.0, "status": "failed", "failed": ["A", "B"], "count": 25_000})
    model = sb.models.autopsy(sb.System(sb.series("A", "B")), table, sb.GammaPrior(1, 1))
    fit = as_fit({name: np.full((1, 1), 0.5) for name in "AB"})
    [ax] = sb.plots.dead_parts(model, fit, random_seed=0)
    assert ax.get_xlabel().endswith("in a random 10%")
    assert_allclose(ax.collections[1].get_offsets()[:, 0], 2500, atol=4 * np.sqrt(2500))
