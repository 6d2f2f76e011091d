import numpy as np
import pandas as pd
import pytest

import shockbayes as sb
from tests.cases import ROOT
from tests.inputs.open_psa.markup import TIME, chance, events, gate, group, tag

TREE = sb.read_open_psa(ROOT / "examples/cooling.xml", mission_time=72)
EVENTS = sb.read_events(ROOT / "examples/events.csv", TREE.system)


def of_group(name, size):
    members = [f"m{i}" for i in range(size)]
    return sb.System(sb.parallel(*members)).with_common_cause(name, members)


def tree_of(tmp_path, total, mission_time=None):
    text = gate("top", tag("or", tag("and", "a", "b"), "c")) + events(c=0.01)
    text += group("alpha-factor", "ab", total, [0.9, 0.1])
    (tmp_path / "tree.xml").write_text(tag("opsa-mef", text))
    return sb.read_open_psa(tmp_path / "tree.xml", mission_time=mission_time)


def test_a_larger_group_is_mapped_down_and_the_rest_is_kept(tmp_path):
    tree, rates = tree_of(tmp_path, 0.1), {"g 1 of 3": 1e-2, "g 2 of 3": 2e-3, "g 3 of 3": 5e-4}
    larger = of_group("g", 3)
    pair = sb.System(
        sb.parallel("m0", "m1", sb.series("m0", "m2")),
        {name: hit for name, hit in larger.shocks.items() if len(hit) > 1},
    )  # the third member makes no difference
    both = pair.unreliability(
        24, {s: rates[f"g {len(hit)} of 3"] for s, hit in pair.shocks.items()}
    )
    for t in (24, {"g": 24}):
        top = tree.system.failure_probability(tree.probabilities_from(rates, t=t))
        assert top == pytest.approx(1 - 0.99 * (1 - both), rel=1e-12)
    with pytest.raises(sb.InputError, match="no mission time: give t="):
        tree.probabilities_from(rates)


def test_the_files_own_rates_give_its_answer():
    top = TREE.system.failure_probability(TREE.probabilities_from(TREE.rates))
    assert top == pytest.approx(chance(TREE), rel=0.05)  # they differ by terms in Q squared


def test_events_without_counts_keep_the_files_value():
    rows = EVENTS[EVENTS["name"] == "pump"]
    draws = sb.exact.event_counts(TREE.system, rows).rvs(50, rng=1)
    chances = TREE.probabilities_from(draws)
    for shock, own in TREE.probabilities.items():
        assert np.ndim(chances[shock]) == 1 if "pump" in shock else chances[shock] == own
    np.testing.assert_allclose(chances["pump all"], -np.expm1(-72 * draws.loc[:, "pump 4 of 4"]))
    assert TREE.system.failure_probability(chances).dims == ("draw",)


def test_what_does_not_match_is_named(tmp_path, caplog):
    def rates(name, size):
        return pd.Series(1e-5, of_group(name, size).rate_names)

    for given, message in [
        (rates("pumps", 4), "none of the rates"),
        (rates("pump", 3), "has 4 members in the tree, but 3"),
    ]:
        with pytest.raises(sb.InputError, match=message):
            TREE.probabilities_from(given)
    TREE.probabilities_from({"controller": 1e-5, "fan": 1e-5})
    assert "no use for the rates 'fan'" in caplog.text
    half = tree_of(tmp_path, tag("exponential", 1e-3, tag("mul", 0.5, TIME)), 100)
    with pytest.raises(sb.InputError, match="at risk for 50"):
        half.probabilities_from(rates("g", 2))
    text = gate("top", tag("and", *"abc")) + group("beta-factor", "abc", 0.1, [0.1])
    (tmp_path / "beta.xml").write_text(tag("opsa-mef", text))
    with pytest.raises(sb.InputError, match="let 2 members of 'g' fail together"):
        sb.read_open_psa(tmp_path / "beta.xml").probabilities_from(rates("g", 3), t=1)
