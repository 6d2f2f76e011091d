import math
import pickle

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import shockbayes as sb
from tests import oracle
from tests.cases import PUMPS, SYSTEMS, as_fit

RATES = {"controller": 0.1, "pump": 0.5, "flood": 0.2}


@given(st.data(), oracle.models(), st.booleans())
def test_reliability_against_brute_force(data, model, weibull):
    rates = data.draw(oracle.by_rate(model, oracle.powers_of_ten(-12, 1)))
    shapes = data.draw(oracle.by_rate(model, st.floats(0.5, 1.5))) if weibull else None
    system = model.system
    for status, method in [("working", system.reliability), ("found failed", system.unreliability)]:
        record = {"time": 0.7, "status": status, "failed": [], "unknown": model.components}
        expected = float(mp.exp(model.logp(record, rates, shapes)))
        assert_allclose(method(0.7, rates, weibull_shape=shapes), expected, rtol=1e-12)
    occurred = {
        shock: -math.expm1(-((0.7 * rates[name]) ** (shapes[name] if shapes else 1)))
        for shock, name in model.rate_of.items()
    }
    assert_allclose(system.failure_probability(occurred), expected, rtol=1e-12)


@given(oracle.models())
def test_sets_against_brute_force(model):
    every, system = frozenset(model.components), model.system

    def minimal(sets):
        return {s for s in sets if not any(other < s for other in sets)}

    cuts = minimal([s for s in oracle.subsets(every) if not model.works(s)])
    assert set(system.minimal_cuts()) == cuts
    assert set(system.minimal_paths()) == minimal(list(map(frozenset, model.paths)))
    assert set(sb.System(sb.from_cuts(cuts)).minimal_paths()) == set(system.minimal_paths())
    failures = list(model.all_histories("failed"))
    assert set(system.fatal_sets()) == {dead for *_, dead in failures}
    for failed in oracle.subsets(every):
        assert system.critical_shocks(failed) == {j for _, j, dead in failures if dead == failed}


def test_the_papers_critical_shocks():
    failed = [f"c{i}" for i in range(1, 10)]
    assert SYSTEMS["eleven"].critical_shocks(failed) == {"c4", "s12", "s14", "s15"}


def test_15_of_30_needs_no_sets():
    names = [f"c{i}" for i in range(30)]
    system = sb.System(sb.k_of_n(15, *names), {"all": names, "ten": names[::3]}, {"own": names})
    p, q = math.exp(-0.5), math.exp(-0.1)
    expected = q * (q * stats.binom.sf(14, 30, p) + (1 - q) * stats.binom.sf(14, 20, p))
    assert system.reliability(1, {"own": 0.5, "all": 0.1, "ten": 0.1}) == pytest.approx(expected)
    for listed in (system.minimal_paths, system.minimal_cuts, system.fatal_sets):
        with pytest.raises(sb.TooLargeError, match="max_sets"):
            listed(max_sets=1000)
    with pytest.raises(sb.TooLargeError, match="max_nodes"):
        sb.System(system.structure, max_nodes=50).reliability(1, dict.fromkeys(names, 1))


def test_wide_and_deep_structures():
    names = [f"c{i}" for i in range(5000)]
    deep = names[0]
    for name in names[1:1500]:
        deep = sb.series(name, deep)
    for structure, size in [(sb.series(*names), 5000), (deep, 1500)]:
        system = sb.System(structure, shared_rates={"all": names[:size]})
        assert pickle.loads(pickle.dumps(system)) == system
        assert system.reliability(1e-3, {"all": 1}) == pytest.approx(math.exp(-size * 1e-3))
        assert repr(system).startswith("System(series(")


def test_labelled_rates_give_labelled_results():
    rng = np.random.default_rng(0)
    rates = {name: rng.gamma(2, 0.2, (2, 3)) for name in reversed(PUMPS.rate_names)}
    shapes = rng.gamma(5, 0.3, (2, 3, 3))
    fit = as_fit(rates, weibull_shape=shapes)
    curve = PUMPS.reliability([0, 1, 2], fit)
    assert curve.dims == ("chain", "draw", "time")
    one = {name: values[1, 2] for name, values in rates.items()}
    expected = PUMPS.reliability(
        [0, 1, 2], one, weibull_shape=dict(zip(rates, shapes[1, 2], strict=True))
    )
    assert_allclose(curve.sel(chain=1, draw=2), expected)
    assert PUMPS.reliability(1, fit).dims == ("chain", "draw")
    for form in (pd.Series(one), xr.DataArray(list(one.values()), {"rate_name": list(one)})):
        assert float(PUMPS.reliability(1, form)) == PUMPS.reliability(1, one)


@pytest.mark.parametrize("t", [0.5, [0.5], [0.5, 2], []])
@pytest.mark.parametrize("draws", [{"draw": [1]}, {"draw": 1}, {"chain": 0, "draw": 1}])
def test_one_draw_and_one_time_broadcast_as_many_do(t, draws):
    rng = np.random.default_rng(0)
    rate = as_fit({n: rng.gamma(2, 0.2, (2, 3)) for n in PUMPS.rate_names}).posterior["rate"]
    many = PUMPS.reliability([0.5, 2], rate)
    xr.testing.assert_allclose(PUMPS.reliability(t, rate.sel(draws)), many.sel(draws).sel(time=t))


def test_a_system_is_immutable_and_hashable():
    with pytest.raises(AttributeError):
        PUMPS.shocks = {}
    with pytest.raises(TypeError):
        PUMPS.shocks["fire"] = {"A"}
    assert len({PUMPS, pickle.loads(pickle.dumps(PUMPS)), sb.System(PUMPS.structure)}) == 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sb.series(), "at least one part"),
        (lambda: sb.series(["A", "B"]), "unpack"),
        (lambda: sb.series(1, 2), "quotes"),
        (lambda: sb.series("None"), "cannot be a name"),
        (lambda: sb.k_of_n(3, "A", "B"), "only 2 parts"),
        (lambda: sb.k_of_n(0, "A"), "at least 1"),
        (lambda: sb.from_paths(["AB"]), "list of names"),
        (lambda: sb.System("pump", {"fire": ["pupm"]}), "did you mean 'pump'"),
        (lambda: sb.System("A", {"A": ["A"]}), "already the name"),
        (lambda: sb.System("A", {"fire": []}), "empty"),
        (lambda: sb.System("A", None, {"x": ["A"], "y": ["A"]}), "in both"),
        (lambda: PUMPS.reliability(-1, RATES), "zero or more"),
        (lambda: PUMPS.reliability(pd.Timedelta("1h").to_numpy(), RATES), "plain numbers"),
        (lambda: PUMPS.reliability(1, RATES | {"pump": np.nan}), "finite"),
        (lambda: PUMPS.reliability(1, {"pump": 1}), "nothing is given for 'controller', 'flood'"),
        (lambda: PUMPS.reliability(1, [1, 2, 3]), "mapping"),
        (lambda: PUMPS.failure_probability(dict.fromkeys(PUMPS.shocks, 2)), "from 0 to 1"),
        (lambda: PUMPS.critical_shocks(["D"]), "unknown component"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(sb.InputError, match=message):
        call()
