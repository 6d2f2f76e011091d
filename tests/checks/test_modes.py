"""The plots of records against a posterior, whose numbers are from `checks.modes`."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import shockbayes as sb
from tests.cases import as_fit

ONE, TWO = sb.System("A"), sb.System(sb.series("A", "B"))
TIED, WEAK = sb.System(sb.parallel("A", "B"), {"both": ["A", "B"]}), sb.GammaPrior(1, 1)


def known(rates, **shapes):
    shapes = {name: np.full((1, 1, len(rates)), shape) for name, shape in shapes.items()}
    return as_fit({name: np.full((1, 1), float(rate)) for name, rate in rates.items()}, **shapes)


@pytest.mark.parametrize(
    ("family", "twin"),
    [
        ("weibull", stats.weibull_min(2)),
        ("lognormal", stats.lognorm(0.5)),
        ("loglogistic", stats.fisk(2)),
    ],
)
def test_each_family_is_straight_on_its_own_paper(family, twin):
    table = pd.DataFrame({"time": twin.rvs(30, random_state=0)})
    model = sb.models.autopsy(ONE, table, WEAK, family=family)
    fit = known({"A": 1}, **{f"{family}_shape": 2.0})
    for paper, straight in [(None, True), ("lognormal", family == "lognormal")]:
        [ax] = sb.plots.probability(model, fit, family=paper)
        time, percent = ax.lines[0].get_data()
        assert_allclose(percent, 100 * twin.cdf(time), rtol=1e-9)
        x, y = ax.transData.transform(ax.lines[0].get_xydata()).T
        assert (abs(y - np.polyval(np.polyfit(x, y, 1), x)).max() < 1e-3) == straight
    assert_allclose(ax.lines[1].get_ydata(), 100 * (np.arange(30) + 0.5) / 30)


def test_a_mode_has_the_curve_in_which_the_others_censor_it():
    table = TWO.simulate_autopsy({"A": 1, "B": 2}, 40, rng=1, censor_at=0.6)
    _, ax, _ = sb.plots.probability(sb.models.autopsy(TWO, table, WEAK), known({"A": 1, "B": 2}))
    lives = stats.CensoredData.right_censored(table["time"], table["failed"] != "A")
    curve, (time, percent) = stats.ecdf(lives).cdf, ax.lines[1].get_data()
    assert len(time) == (table["failed"] == "A").sum()
    assert_allclose(percent, 50 * (curve.evaluate(time) + curve.evaluate(time - 1e-9)))


def test_the_points_lie_on_the_line_despite_masks_entries_and_inspections():
    rates, entry = {"A": 1, "B": 2}, np.tile([0.1, 0.3], 4000)
    table = TWO.simulate_autopsy(rates, 8000, rng=1, entry=entry, inspect_at=[0.1, 0.3, 0.5, 0.7])
    table.loc[::3, "failed"] = ""
    axes = sb.plots.probability(sb.models.autopsy(TWO, table, WEAK), known(rates))
    for ax, rate in zip(axes, [3, 1, 2], strict=True):
        time, percent = ax.lines[1].get_data()
        assert_allclose(time, [0.3, 0.5, 0.7])
        assert_allclose(percent, -100 * np.expm1(-rate * time), atol=2.5)


def test_six_failures_in_a_large_fleet_fill_the_axes():
    status, count = ["failed"] * 6 + ["working"], [1] * 6 + [1697]
    table = pd.DataFrame({"time": np.arange(1.0, 8), "status": status, "count": count})
    model, fit = sb.models.autopsy(ONE, table, WEAK), known({"A": 6e-4})
    for plot in (sb.plots.probability, sb.plots.kaplan_meier):
        [ax] = plot(model, fit)
        heights = (ax.transData - ax.transAxes).transform(ax.lines[1].get_xydata())[:, 1]
        assert 0 < heights.min() < heights.max() - 0.4 < 0.6


def test_the_hazard_of_a_parallel_pair():
    rates = {"A": 1, "B": 1, "both": 0.5}
    model = sb.models.autopsy(TIED, TIED.simulate_autopsy(rates, 4000, rng=1, censor_at=1.5), WEAK)
    [ax] = sb.plots.hazard(model, known(rates))

    def hazard(t):
        return 0.5 + 2 * (1 - np.exp(-t)) / (2 - np.exp(-t))

    assert_allclose(ax.lines[0].get_ydata(), hazard(ax.lines[0].get_xdata()), rtol=1e-5)
    time, heights = np.mean(ax.collections[1].get_segments(), axis=1).T
    assert_allclose(heights, hazard(time), rtol=0.15)  # 400 failures each give 5%


def test_lifetimes_have_a_panel_for_each_part_and_load_sharing_for_each_stage():
    rates = {"A": 1, "B": 2, "both": 0.5}
    model = sb.models.marshall_olkin(TIED, TIED.simulate_lifetimes(rates, 20, rng=1), WEAK)
    loaded = {"A": 1, "B": 2, "A alone": 4, "B alone": 8}
    pair = sb.models.freund(sb.simulate_freund(loaded, 20, rng=1), WEAK)
    axes = [*sb.plots.hazard(model, known(rates)), *sb.plots.hazard(pair, known(loaded))]
    assert {ax.get_title(): round(ax.lines[0].get_ydata()[0], 6) for ax in axes} == {
        "A": 1.5, "B": 2.5, "until the first failure": 3, "A alone": 4, "B alone": 8,
    }  # fmt: skip


def test_dead_parts_have_the_binomial_range():
    long = "a name that goes on and on for seventy characters, $and then some more"
    system = sb.System(sb.series("A", long))
    table = system.simulate_autopsy({"A": 1, long: 1}, 200, rng=1)
    [ax] = sb.plots.dead_parts(
        sb.models.autopsy(system, table, WEAK), known({"A": 3, long: 1}), random_seed=1
    )
    ax.figure.canvas.draw()
    assert ax.get_yticklabels()[0].get_text() == "A"
    assert ax.collections[1].get_offsets()[0, 0] == (table["failed"] == "A").sum()
    assert_allclose(
        ax.collections[0].get_segments()[0][:, 0], stats.binom.interval(0.95, 200, 0.75), atol=2
    )


def test_what_cannot_be_drawn_is_refused_by_name():
    fit, counts = known({"A": 1}), pd.DataFrame({"exposure": [1.0], "count": 3})
    for plot in (sb.plots.probability, sb.plots.hazard, sb.plots.dead_parts, sb.plots.kaplan_meier):
        with pytest.raises(sb.InputError, match=r"For counts.*check_model"):
            plot(sb.models.event_counts(ONE, counts, WEAK), fit)
    model = sb.models.autopsy(ONE, pd.DataFrame({"time": [1.0, 2]}), WEAK, events=counts)
    assert len(sb.plots.kaplan_meier(model, fit, draws=10)) == 1
    with pytest.raises(sb.InputError, match="no sets of dead parts"):
        sb.plots.dead_parts(model, fit)
    with pytest.raises(sb.InputError, match="'autopsy'"):
        sb.plots.hazard(model, fit, name="autopsies")
