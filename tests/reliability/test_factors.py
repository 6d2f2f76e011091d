import math

import pytest

import shockbayes as sb
from tests.inputs.open_psa.markup import TIME, gate, group, tag


@pytest.mark.parametrize(
    ("model", "factors", "rows"),
    [
        ("alpha-factor", [0.9, 0.06, 0.03, 0.01], [f"alpha {k}" for k in range(1, 5)]),
        ("MGL", [0.1, 0.3, 0.6], ["MGL beta", "MGL gamma", "MGL delta"]),
        ("MGL", [0.1, 0.3], ["MGL beta", "MGL gamma"]),
        ("beta-factor", [0.07], ["beta factor"]),
    ],
)
def test_a_files_factors_come_back_from_its_rates(tmp_path, model, factors, rows):
    text = gate("top", tag("and", *"abcd"))
    text += group(model, "abcd", tag("exponential", 1e-4, TIME), factors)
    (tmp_path / "tree.xml").write_text(tag("opsa-mef", text))
    tree = sb.read_open_psa(tmp_path / "tree.xml", mission_time=1)
    table = sb.reliability.common_cause_factors(tree.system, tree.rates)["median"]["g"]
    assert table[rows].tolist() == pytest.approx(factors)
    assert table["member rate"] == pytest.approx(1e-4)
    assert table["beta factor"] == table["MGL beta"]
    for name, rate in tree.rates.items():
        k = int(name.split()[1])
        assert table[f"staggered alpha {k}"] * 1e-4 / math.comb(3, k - 1) == pytest.approx(rate)


def test_letters_of_shocks_that_never_come_are_zero():
    system = sb.System(sb.parallel(*"ABC")).with_common_cause("g", list("ABC"))
    rates = dict(zip(system.rate_names, [1.0, 0.0, 0.0], strict=True))
    assert system.greek_letters("g", rates).values.tolist() == [0, 0]
    assert system.alpha_factors("g", rates, staggered=True).values.tolist() == [1, 0, 0]


def test_shapes_need_an_age_and_a_system_needs_a_group():
    system = sb.System(sb.parallel(*"AB")).with_common_cause("g", list("AB"))
    hazards = sb.Hazards(1.0, {"g 1 of 2": "weibull"}, 2)
    with pytest.raises(sb.InputError, match="give t="):
        sb.reliability.common_cause_factors(system, hazards)
    table = sb.reliability.common_cause_factors(system, hazards, t=3)["mean"]["g"]
    assert table["beta factor"] == pytest.approx(3 / 12)
    assert "member rate" not in table
    with pytest.raises(sb.InputError, match="no common-cause group"):
        sb.reliability.common_cause_factors(sb.System("A"), {"A": 1})


def test_only_the_groups_own_rates_are_needed():
    system = sb.System(sb.parallel(*"ABCDE")).with_common_cause("g", list("AB"))
    system, rates = system.with_common_cause("h", list("CD")), {"h 2 of 2": 1, "h 1 of 2": 3}
    table = sb.reliability.common_cause_factors(system, rates)["mean"]
    assert table.xs("beta factor", level="quantity").to_dict() == {"h": pytest.approx(0.25)}
    with pytest.raises(sb.InputError, match="nothing is given"):
        system.beta_factor("g", rates)
