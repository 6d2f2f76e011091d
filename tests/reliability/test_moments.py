import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import shockbayes as sb
from shockbayes import BetaPrior
from tests import oracle
from tests.cases import SYSTEMS
from tests.reliability import brute
from tests.reliability.brute import REFERENCE

R = sb.reliability
BRIDGE = SYSTEMS["bridge"]
PRIOR = {name: BetaPrior(*shapes) for name, shapes in REFERENCE["beta_priors"].items()}


@pytest.mark.parametrize("row", REFERENCE["moments"], ids=lambda row: row["order"])
def test_the_reference_moments_and_their_bounds(row):
    table = R.moment_bounds(BRIDGE, PRIOR, 3).loc[row["order"]]
    found = [*table.loc["min_max_shocks"], table.loc["product_shocks", "lower"]]
    assert_allclose(found, [row["path_lower"], row["cut_upper"], row["product_lower"]], rtol=1e-13)
    assert_allclose(R.moments(BRIDGE, PRIOR, 3)[row["order"]], row["exact"], rtol=1e-13)


@given(st.data(), oracle.models())
def test_moments_are_exact_and_every_bound_brackets_them(data, model):
    prior = data.draw(brute.betas(model))
    h, moments = brute.polynomial(model)[0], brute.beta_moments(prior)
    true, failing = ([float(brute.expect(p**m, moments)) for m in (1, 2, 3)] for p in (h, 1 - h))
    assert_allclose(R.moments(model.system, prior, 3), true, rtol=1e-12)
    assert_allclose(R.moments(model.system, prior, 3, unreliability=True), failing, rtol=1e-12)
    table = R.moment_bounds(model.system, prior, 3)
    value = np.array(true)[table.index.get_level_values("order") - 1]
    assert (table["lower"] <= value * (1 + 1e-15)).all()
    assert not (table["upper"] < value * (1 - 1e-15)).any()


def test_a_shared_rate_is_one_variable_and_voids_the_product_bounds():
    pair = sb.System(sb.parallel("A", "B"), shared_rates={"pump": ["A", "B"]})
    assert_allclose(R.moments(pair, BetaPrior(9, 1), 1), 54 / 55)
    table = R.moment_bounds(pair, BetaPrior(9, 1))
    assert "product_shocks" not in table.index.get_level_values("method")
    assert_allclose(table, [[0.9, 0.99]] * 2 + [[9 / 11, np.nan]] * 2)


def test_independent_components_have_upper_bounds_of_every_order():
    pair = sb.System(sb.parallel("A", "B"))
    upper = R.moment_bounds(pair, BetaPrior(9, 1), 3)["upper"][:, "min_max_components"]
    assert_allclose(upper, R.moments(pair, BetaPrior(9, 1), 3), rtol=1e-13)
    assert np.isnan(R.moment_bounds(BRIDGE, PRIOR).loc[(2, "min_max_components"), "upper"])


@pytest.mark.parametrize(("source", "column"), [("moments", "exact"), ("bounds", "product_lower")])
def test_the_beta_has_the_moments_it_was_given(source, column):
    fitted = R.beta_approximation(BRIDGE, PRIOR, source=source)
    beta = stats.beta(fitted.passed, fitted.failed)
    assert_allclose([beta.moment(1), beta.moment(2)], [r[column] for r in REFERENCE["moments"][:2]])
    assert_allclose(fitted.interval(0.8), beta.interval(0.8))


@pytest.mark.parametrize("source", ["moments", "bounds"])
def test_a_product_of_betas_that_is_a_beta_is_recovered_at_any_scale(source):
    prior = {"A": BetaPrior(1e12, 0.5), "B": BetaPrior(1e12 + 0.5, 2)}
    fitted = R.beta_approximation(sb.System(sb.series("A", "B")), prior, source=source)
    assert_allclose([fitted.passed, fitted.failed], [1e12, 2.5], rtol=1e-11)


def test_refusals():
    with pytest.raises(sb.InputError, match=r"BetaPrior\(passed, failed\)"):
        R.moments(BRIDGE, sb.GammaPrior(1, 1))
    with pytest.raises(sb.InputError, match="positive"):
        BetaPrior(3, 0)
    with pytest.raises(sb.TooLargeError, match="max_terms"):
        R.moments(BRIDGE, PRIOR, 30, max_terms=1000)


@settings(max_examples=20)
@given(st.data(), oracle.models(4, 2))
def test_theorem_4(data, model):
    model = oracle.Model(model.paths, model.common, {})
    lower = R.moment_bounds(model.system, data.draw(brute.betas(model)), 3)["lower"].unstack()
    assert (lower["min_max_shocks"] >= lower["min_max_components"] * (1 - 1e-14)).all()
