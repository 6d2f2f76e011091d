"""Ratios of risks that are too small for a double."""

import numpy as np
import pytest
import xarray as xr

import shockbayes as sb

PAIR = sb.System(sb.parallel("A", "B"), {"both": ["A", "B"]})
MEASURES = {
    "fatal": lambda rates: sb.reliability.fatal_probability(PAIR, rates),
    "fatal by": lambda rates: sb.reliability.fatal_probability(PAIR, rates, by=100),
    "importance": lambda rates: sb.reliability.importance(PAIR, 100, rates),
    "independence": lambda rates: sb.reliability.independence_error(PAIR, 100, rates),
}


@pytest.mark.parametrize("measure", MEASURES)
def test_draws_that_underflowed_are_refused(measure):
    vague = np.random.default_rng(1).gamma(0.001, 1e-3, (400, 3))
    rates = xr.DataArray(vague, {"draw": range(400), "rate_name": list(PAIR.rate_names)})
    with pytest.raises(sb.InputError, match=r"GammaPrior\(0.001, 0.001\)"):
        MEASURES[measure](rates)


def test_a_groups_factors_likewise():
    group = sb.System(sb.parallel("A", "B")).with_common_cause("pump", ["A", "B"])
    rates = xr.DataArray([[1, 1], [0, 0]], {"draw": [0, 1], "rate_name": list(group.rate_names)})
    with pytest.raises(sb.InputError, match="below the smallest double"):
        group.beta_factor("pump", rates)


def test_a_risk_that_underflows_keeps_its_shares():
    # At 1e-3 the hazards are 1e-200, 3e-200 and 1e-400, so the risk is 3e-400 + 1e-400.
    shapes = {"A": 100, "B": 50, "both": 200}
    hazards = sb.Hazards({"A": 10, "B": 0.1 * 3**0.02, "both": 10}, "weibull", shapes)
    found = sb.reliability.importance(PAIR, 1e-3, hazards)
    assert found["fussell_vesely"].values == pytest.approx([0.75, 0.75, 0.25])
    assert found["risk_reduction_worth"].values == pytest.approx([4, 4, 4 / 3])
    assert found["risk_achievement_worth"].values[:2] == pytest.approx([0.75e200, 0.25e200])
    fatal = sb.reliability.fatal_probability(PAIR, hazards, by=[0, 1e-3])
    assert np.isnan(fatal[0]).all()
    assert fatal[1].values == pytest.approx([0.5, 0.25, 0.25])
    ratio = sb.reliability.independence_error(PAIR, 1e-3, hazards)["ratio"]
    assert ratio.item() == pytest.approx(4 / 3)
