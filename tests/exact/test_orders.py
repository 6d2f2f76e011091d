"""A posterior is the same prior for a system that is written in another order."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import shockbayes as sb
from shockbayes import exact
from tests.exact.test_posterior import LIVES, OF_A_MISSION, OF_RATES, PAIR

SWAPPED = sb.System(sb.from_paths([["A"], ["B"]]), {"both": ["B", "A"]})
MORE = {"component_tests": {"B": {"passed": 1, "failed": 2}}}


def assert_alike(one, other):
    assert_allclose(one.mean().to_series()[other.mean().to_series().index], other.mean(), 1e-8)
    assert_allclose(one.log_evidence, other.log_evidence, rtol=1e-8)


@pytest.mark.parametrize("name", [*OF_A_MISSION, "marshall_olkin", "pooled", "tested totals"])
def test_before_demand_tests(name):
    prior, time = (OF_RATES | OF_A_MISSION)[name](), {"mission_time": 1} if name in OF_RATES else {}
    tests = MORE | time | ({} if "totals" in name else {"system_tests": {"failed": 1}})
    assert_alike(*(exact.demand_tests(system, prior, **tests) for system in (PAIR, SWAPPED)))


@pytest.mark.parametrize("name", ["autopsy", "pooled", "ordered totals", "tested rates"])
def test_before_records(name):
    prior, records = (OF_RATES | OF_A_MISSION)[name](), LIVES[:1]
    assert_alike(*(exact.marshall_olkin(system, records, prior) for system in (PAIR, SWAPPED)))


def test_before_a_freund_pair_with_swapped_columns():
    prior, more = OF_RATES["freund"](), pd.DataFrame({"A": [0.2], "B": [0.9]})
    assert_alike(exact.freund(more, prior), exact.freund(more[["B", "A"]], prior))


def test_arguments_by_position_follow_the_new_system():
    prior = OF_A_MISSION["tested states"]()
    old, new = (exact.demand_tests(system, prior, **MORE) for system in (PAIR, SWAPPED))
    assert_allclose(new.reliability_pdf(0.6, 0.3), old.reliability_pdf(0.3, 0.6))
    assert new.marginal((1, 0)).mean() == old.marginal((0, 1)).mean() != old.marginal((1, 0)).mean()
    assert_allclose(new.summary(), old.summary())


def test_another_structure_on_the_same_shocks_is_refused():
    other = sb.System(sb.series("B", "A"), {"both": ["A", "B"]})
    with pytest.raises(sb.InputError, match="another system"):
        exact.demand_tests(other, OF_A_MISSION["tested betas"]())
