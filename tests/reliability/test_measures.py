import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import shockbayes as sb
from shockbayes.systems import sweeps
from tests import oracle
from tests.cases import SYSTEMS, as_fit
from tests.reliability import brute

R = sb.reliability
BRIDGE = SYSTEMS["bridge"]


@given(st.data(), oracle.models(4, 2))
def test_importance_keeps_its_digits_at_any_probability(data, model):
    occurred = {s: 0.999 * data.draw(oracle.powers_of_ten(-9, 0)) for s in model.shocks}
    table = R.importance(model.system, occurred=occurred).to_dataframe()
    risk = brute.chance(model, occurred, works=False)
    for shock in model.shocks:
        without, given = (brute.chance(model, occurred | {shock: p}, False) for p in (0, 1))
        worth = risk / without if without else mp.inf
        expected = [given - without, 1 - without / risk, given / risk, worth]
        assert_allclose(table.loc[shock], np.array(expected, float), rtol=1e-12, atol=1e-70)


def test_a_shock_in_every_cut_set_has_infinite_risk_reduction_worth():
    system = sb.System(sb.parallel("backup", sb.series("A", "B")))
    result = R.importance(system, [0, 5], {"backup": 0.1, "A": 0.2, "B": 0.3})
    assert result["risk_reduction_worth"].sel(time=5, shock="backup") == np.inf
    assert_allclose(result["fussell_vesely"].sel(time=5, shock="backup"), 1)
    assert result["fussell_vesely"].sel(time=0).isnull().all()


def test_slopes_by_subtraction_agree_with_those_by_pairs(monkeypatch):
    system = SYSTEMS["eleven"]
    rates = dict(zip(system.rate_names, np.linspace(0.1, 1, 19), strict=True))
    by_pairs = R.importance(system, [0.01, 1], rates).to_dataarray()
    monkeypatch.setattr(sweeps, "_MOST_PAIRS", 0)
    assert_allclose(R.importance(system, [0.01, 1], rates).to_dataarray(), by_pairs, rtol=1e-10)


@given(st.data(), oracle.models(), st.sampled_from([1, 1, 0.2, 4, 200]))
def test_the_fatal_shock_in_closed_form(data, model, k):
    rates = data.draw(oracle.by_rate(model, oracle.powers_of_ten(-1, 0)))
    times = np.array([1e-8, 0.3, 2, 1e30]) ** (1 / k) / max(rates.values())
    hazard = {s: mp.mpf(rates[name]) ** k for s, name in model.rate_of.items()}

    def shares(t):
        parts = dict.fromkeys(model.system.shocks, 0)
        for shocks, c in brute.terms(model).items():
            total = mp.fsum(hazard[s] for s in shocks)
            for s in shocks:
                parts[s] -= c * hazard[s] / total * mp.expm1(-total * mp.mpf(t) ** k)
        return [float(part / sum(parts.values())) for part in parts.values()]

    by = R.fatal_probability(model.system, rates, by=times, weibull_shape=k)
    possible = model.system.unreliability(times, rates, weibull_shape=k) > 1e-60
    assert_allclose(by[possible], [shares(t) for t in times[possible]], atol=1e-8)
    whole = R.fatal_probability(model.system, rates, weibull_shape=k)
    assert_allclose(whole, shares(mp.inf), atol=1e-8)


def test_a_sudden_wear_out_is_not_missed():
    system, rates = sb.System(sb.series("worn", "random")), {"worn": 1e6, "random": 1.0}
    result = R.fatal_probability(system, rates, weibull_shape={"worn": 1e5, "random": 0.05})
    assert_allclose(result.sel(shock="worn"), np.exp(-(1e-6**0.05)), rtol=1e-6)


def test_no_shock_is_fatal_where_nothing_fails():
    pair = sb.System(sb.parallel("A", "B"))
    assert_allclose(R.fatal_probability(pair, {"A": [0, 1], "B": 3}), [[np.nan] * 2, [0.75, 0.25]])
    assert R.fatal_probability(pair, {"A": 1, "B": 3}, by=0).isnull().all()


@given(st.data(), oracle.models(4, 2), oracle.powers_of_ten(-6, 1))
def test_the_error_of_assuming_independence(data, model, t):
    rates = data.draw(oracle.by_rate(model, oracle.powers_of_ten(-2, 0)))
    occurred = brute.occurred_by(model, t, rates)
    marginal = {
        name: 1 - mp.fprod(1 - occurred[s] for s, hit in model.shocks.items() if name in hit)
        for name in model.components
    }
    true = brute.chance(model, occurred, works=False)
    assumed = brute.chance(oracle.Model(model.paths, {}, {}), marginal, works=False)
    result = R.independence_error(model.system, t, rates)
    found = [result[name] for name in ["unreliability", "independent", "ratio"]]
    assert_allclose(found, np.array([true, assumed, true / assumed], float), rtol=1e-12)
    scale = float(min(max(true, assumed), 100 * (1 - min(true, assumed))))
    assert_allclose(result["error"], float(true - assumed), atol=1e-12 * scale)


FIT = as_fit(
    {n: np.random.default_rng(i).gamma(3, 0.1, (2, 50)) for i, n in enumerate(BRIDGE.rate_names)}
)


@pytest.mark.parametrize("measure", ["birnbaum", "risk_achievement_worth"])
def test_the_ranking_plot_shows_the_largest_medians(measure):
    ax = sb.plots.importance(BRIDGE, 0.1, FIT, measure=measure, top=4, time_unit="years")
    medians = R.importance(BRIDGE, 0.1, FIT)[measure].median(["chain", "draw"]).to_series()
    assert [label.get_text() for label in ax.get_yticklabels()] == list(medians.nlargest(4).index)
    assert_allclose([bar.get_x() + bar.get_width() for bar in ax.patches], medians.nlargest(4))
    assert ax.get_xlabel().endswith("at 0.1 years")


def test_the_ranking_plot_keeps_like_parts_in_order():
    system = sb.System(sb.k_of_n(3, *"ABCDEFG"))
    for chance in (0.03, 0.1, 0.3):
        ax = sb.plots.importance(system, occurred=dict.fromkeys(system.shocks, chance))
        assert "".join(label.get_text() for label in ax.get_yticklabels()) == "ABCDEFG"


def test_the_ranking_plot_marks_an_infinite_worth():
    system = sb.System(sb.parallel("backup", sb.series("A", "B")))
    occurred = dict.fromkeys(system.shocks, 0.1)
    ax = sb.plots.importance(system, occurred=occurred, measure="risk_reduction_worth")
    assert [(text.get_text(), text.get_position()[1]) for text in ax.texts] == [("infinite ", 0)]
    with pytest.raises(sb.InputError, match="several of 'time'"):
        sb.plots.importance(BRIDGE, [1, 2], FIT)


def test_survival_from_pass_fail_tests_is_a_chance_and_never_a_rate():
    pair = sb.System(sb.parallel("A", "B"), {"both": ["A", "B"]}, {"own": ["A", "B"]})
    tested = sb.exact.demand_tests(
        pair, sb.BetaPrior(9, 1), system_tests={"passed": 3, "failed": 1}
    )
    draws = tested.rvs(5, rng=0)
    own, both = draws.sel(rate_name="own").values, draws.sel(rate_name="both").values
    for source in (draws, draws.to_dataset()):
        birnbaum = R.importance(pair, survived=source)["birnbaum"].sel(shock="A")
        assert_allclose(birnbaum, both * (1 - own))
        for function in (pair.reliability, lambda t, rates: R.curve(pair, [t], rates)):
            with pytest.raises(sb.InputError, match="pass/fail"):
                function(1, source)
