"""Every model, and its exact posterior, come back from a saved fit alone. The data are made up."""

import inspect

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import shockbayes as sb
from shockbayes import _compat, saved
from shockbayes.fitted.fit import resolve
from shockbayes.inference import groups
from shockbayes.inference.potentials import record_potentials
from tests.checks.test_fitted import after_everything
from tests.released.problems import (
    BENCH,
    BETA,
    CHANCES,
    EXPOSURES,
    FILES,
    GAMMA,
    PAIR,
    PANEL,
    SUMS,
    TESTS,
    TIMES,
    TWINS,
    UNTIED,
    earlier,
)

EVENTS = pd.DataFrame({"exposure": [900], "count": [3]})
STATISTICS = {"n": 10, "r": 4, "gamma1": 3e3, "gamma2": 1e4, "gamma3": 4e3}
SHARES = sb.SharesPrior(GAMMA, {"A": 1, "B": 1, "both": np.float64(0.5)})


def remembered():
    table = EXPOSURES.copy()
    table.attrs["background"] = "shock times"
    return table


def by_tuples(twin):
    reports = pd.DataFrame(CHANCES).T.set_axis([(1, 1), (1, 0), (0, 1), (0, 0)], axis=1)
    precision = pd.Series({"first": 5, "second": 8})
    return twin.experts.states(PAIR, reports, PANEL, 1, precision=precision, counts={(1, 0): 2})


def one_more_test(name):
    return lambda twin: twin.demand_tests(PAIR, TWINS[name](sb.exact), system_tests={"failed": 1})


CASES = TWINS | {
    "after everything": after_everything,
    "bench and shares": lambda twin: twin.experts.conjugate(
        PAIR, remembered(), PANEL, SHARES, mission_time=np.int64(100), **BENCH
    ),
    "overlap after records": lambda twin: twin.experts.overlap(
        PAIR, EXPOSURES.rename_axis("expert").reset_index(), PANEL, earlier(), **BENCH
    ),
    "a mixture, then experts": lambda twin: twin.experts.pooled(PAIR, EXPOSURES, earlier().terms()),
    "events": lambda twin: twin.event_counts(sb.System("A"), EVENTS),
    "load sharing": lambda twin: twin.load_sharing(UNTIED, GAMMA),
    "statistics": lambda twin: twin.freund(STATISTICS, GAMMA),
    "states by tuples": by_tuples,
    "betas twice": one_more_test("demand_tests"),
    "states twice": one_more_test("demand_states"),
    "tests after experts": lambda twin: twin.demand_tests(
        PAIR, TWINS["overlap"](twin), mission_time=300, **TESTS
    ),
}


def reopened(model, path):
    """What `fit` would save, with any two points for its draws."""
    draws = xr.Dataset()
    for variable in (*model.free_RVs, *model.deterministics):
        if dims := model.named_vars_to_dims.get(variable.name):
            coords = {"chain": [0], "draw": [0, 1]} | {d: list(model.coords[d]) for d in dims}
            draws[variable.name] = xr.DataArray(1e-3, coords, list(coords))
    saved.describe(draws, model, [])
    fit = _compat.from_tree(xr.DataTree.from_dict({"posterior": draws}))
    for potential in record_potentials(model):
        _compat.add_to_group(fit, "observed_data", groups.observed(potential, potential.name))
    fit.to_netcdf(str(path / "fit.nc"))
    return sb.read_fit(path / "fit.nc")


def densities(model):
    """At two points."""
    rng, logp = np.random.default_rng(0), model.compile_logp(mode="FAST_COMPILE")
    shapes = {}
    for rv, value in zip(model.free_RVs, model.value_vars, strict=True):
        shape = [len(model.coords[dim]) for dim in model.named_vars_to_dims[rv.name]]
        shapes[value.name] = np.subtract(shape, "simplex" in value.name)
    centre = {name: -7 * ("rate" in name) + 9 * ("time" in name) for name in shapes}
    return [logp({n: rng.normal(centre[n], 1, s) for n, s in shapes.items()}) for _ in range(2)]


@pytest.mark.parametrize("name", CASES)
def test_both_twins_from_the_file_alone(name, tmp_path):
    model = CASES[name](sb.models)
    fit = reopened(model, tmp_path)
    expected = densities(model)
    assert np.isfinite(expected).all()
    assert_allclose(densities(again := fit.model()), expected, rtol=1e-9)
    assert again.named_vars.keys() == model.named_vars.keys()
    if name != "noisy_lifetimes":  # which is slow, and is compared with a real fit elsewhere
        assert_allclose(fit.exact().mean(), CASES[name](sb.exact).mean(), rtol=1e-9)


@pytest.mark.parametrize("name", ["bench", "demand_tests"])
def test_a_named_model_keeps_its_names(name, tmp_path):
    with pm.Model(name="plant"):
        model = TWINS[name](sb.models)
    assert reopened(model, tmp_path).model().named_vars.keys() == model.named_vars.keys()


def test_later_changes_to_the_arguments_are_not_saved(tmp_path):
    tests = {"passed": 3}
    model = sb.models.demand_tests(sb.System("A"), BETA, system_tests=tests)
    tests["failed"] = 50
    assert reopened(model, tmp_path).exact().reliability() == pytest.approx(12 / 13)


def test_the_checks_get_the_model_where_a_problem_is_not_all(tmp_path):
    fitted = resolve(reopened(model := TWINS["overlap"](sb.models), tmp_path), None)
    assert (fitted.whole, densities(fitted.built_model)) == (False, densities(model))


def test_a_file_that_lacks_something_is_refused(tmp_path):
    with sb.models.experts.noisy_lifetimes(PAIR, SUMS, PANEL, GAMMA, precision=10) as model:
        sb.likelihoods.autopsy_potential("autopsy", PAIR, TIMES, model["rate"])
    for fit in reopened(model, tmp_path), sb.read_fit(FILES / "states_pymc6.nc"):
        for twin in fit.model, fit.exact:
            with pytest.raises(sb.InputError, match="Build the model again"):
                twin()


@pytest.mark.parametrize("name", [*sb.models.experts.__all__, "demand_tests"])
def test_the_exact_twin_takes_every_argument_of_the_model(name):
    ours, theirs = (
        inspect.signature(getattr(twin, name, None) or getattr(twin.experts, name)).parameters
        for twin in (sb.models, sb.exact)
    )
    assert [(p.name, p.default) for p in ours.values()] == [
        (p.name, p.default) for p in list(theirs.values())[: len(ours)]
    ]
