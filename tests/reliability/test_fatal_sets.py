"""Critical sets and G_A(t), against their definitions and the autopsy paper's example."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import quad

import shockbayes as sb
from shockbayes.reliability import critical_sets, fatal_set_probability
from tests import oracle
from tests.cases import SYSTEMS

NINE = [f"c{i}" for i in range(1, 10)]


def test_the_eleven_critical_sets_of_the_paper():
    listed = ["12", "14", "124", "126", "146", "1246", "24", "246", "4", "45", "46"]
    found = critical_sets(SYSTEMS["eleven"], NINE, one_shock=True)
    assert sorted("".join(sorted(name[1] for name in each)) for each in found) == sorted(listed)


@given(st.data())
def test_definition_1(data):
    model = data.draw(oracle.models())
    dead = frozenset(data.draw(oracle.some_of(model.components)))
    cuts = [cut for cut in oracle.subsets(dead) if not model.works(cut)]
    expected = {each for each in oracle.subsets(dead) if cuts and all(each & cut for cut in cuts)}
    found = critical_sets(model.system, dead)
    assert (set(found), len(found)) == (expected, len(expected))
    last = {
        dead - model.dead(earlier)
        for earlier, _, after in model.all_histories("failed")
        if after == dead
    }
    assert set(critical_sets(model.system, dead, one_shock=True)) == last


def test_listing_has_its_limit():
    names = [f"c{i}" for i in range(80)]
    wide = sb.System(sb.parallel(*names))
    with pytest.raises(sb.TooLargeError, match=r"critical sets.*max_sets="):
        critical_sets(wide, names)
    assert len(critical_sets(wide, names, one_shock=True)) == 80
    with pytest.raises(sb.InputError, match="did you mean 'c1'"):
        critical_sets(wide, ["C1"])


def test_g_is_the_integral_of_equation_2_6():
    system = SYSTEMS["eleven"]
    rate = {int(name[1:]): 0.05 * int(name[1:]) + 0.05 for name in system.shocks}

    def density(t):
        def s(*shocks):
            return np.exp(-t * sum(rate[i] for i in shocks))

        def f(*shocks):
            return np.prod([1 - s(i) for i in shocks])

        r = rate
        first = f(12, 13) + s(12) * f(1, 13) + s(13) * f(3, 12) + s(12, 13) * f(1, 2, 3)
        first *= s(4, 14, 15) * (
            f(5, 6) * (r[4] + r[14] + r[15]) + s(6) * f(5) * r[14] + s(5) * f(6) * r[15]
        )
        second = (f(15) + s(15) * f(4, 5)) * s(1, 2, 12, 13, 14) * f(3)
        second *= f(6) * (r[12] + r[14]) + s(6) * r[14]
        third = (f(13) + s(13) * f(2, 3)) * s(1, 4, 12, 14, 15) * f(5) * r[14]
        fourth = s(2, 4, 12, 13, 14, 15) * f(3, 5) * r[14]
        before = s(10, 11, 16, 17, 19) * f(9) * (f(18) + s(18) * f(7, 8))
        return before * (first + second + third + fourth)

    times, rates = [2, 0, 0.01, np.inf, 2], {name: rate[int(name[1:])] for name in system.shocks}
    expected = [quad(density, 0, t, epsabs=0, epsrel=1e-11)[0] for t in times]
    assert_allclose(fatal_set_probability(system, times, rates, failed=NINE), expected, rtol=1e-9)


@settings(max_examples=20)
@given(st.data())
def test_the_fatal_sets_share_out_the_unreliability(data):
    system = (model := data.draw(oracle.models(4, 2))).system
    family = data.draw(st.sampled_from(["weibull", "lognormal", "loglogistic"]))
    rates = data.draw(oracle.by_rate(model, oracle.powers_of_ten(-3, 1)))
    shapes = data.draw(oracle.by_rate(model, st.sampled_from([0.5, 1, 6])))
    hazards = sb.Hazards(rates, family, shapes, data.draw(st.sampled_from([None, 0.4])))
    total = 0
    for dead in oracle.subsets(model.components):
        total += (own := fatal_set_probability(system, [0.3, 5, np.inf], hazards, failed=dead))
        assert own[-1] == 0 or dead in system.fatal_sets()
    assert_allclose(total, system.unreliability([0.3, 5, 1e200], hazards), rtol=1e-8)


def test_draws_keep_their_labels():
    rates = xr.DataArray([[1, 3], [1, 0], [0, 0]], {"draw": range(3), "rate_name": ["A", "B"]})
    found = fatal_set_probability(sb.System(sb.series("A", "B")), [np.inf], rates, failed=["A"])
    assert found.dims == ("draw", "time")
    assert_allclose(found.sel(time=np.inf), [0.25, 1, 0])
