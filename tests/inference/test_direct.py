"""The density that needs no graph is the model's own, or else is not used."""

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime

import shockbayes as sb
from shockbayes.inference.density import Direct
from tests.cases import PUMP_PRIOR, PUMPS, RETURNS

VAGUE, WIDE = sb.GammaPrior(0.3, 900), sb.LogNormalPrior(1e-4, 10)
BENCH = {"counts": {"pump": 2}, "time_on_test": {"pump": 9000.0}}
SHARED = {"A": 1, "B": 2, "A alone": 3, "B alone": 4}


def pumps(prior=None, **options):
    return sb.models.autopsy(PUMPS, RETURNS, prior, **options)


SERVED = {
    "default": pumps,
    "gammas": lambda: pumps(PUMP_PRIOR),
    "mixed": lambda: pumps({"pump": VAGUE, "flood": WIDE}, **BENCH),
    "earlier": lambda: pumps(sb.exact.autopsy(PUMPS, RETURNS[:9], VAGUE)),
    "weibull": lambda: pumps(family="weibull"),
    "weibull gammas": lambda: pumps(VAGUE, family="weibull", shape_prior=sb.GammaPrior(4, 3)),
    "one weibull": lambda: pumps({"flood": WIDE}, family={"pump": "weibull"}),
    "a known shape": lambda: pumps(family="weibull", shape_prior={"controller": 2.5}),
}


def own_logp(model, values):
    """The model's density of its value variables, at each row of its variables' values."""
    free = model.free_RVs
    moved = [model.rvs_to_transforms[rv].forward(rv, *rv.owner.inputs) for rv in free]
    to_point = pm.pytensorf.compile(free, moved, mode="FAST_COMPILE")
    logp = model.compile_logp(mode="FAST_COMPILE")
    points = (to_point(*row) for row in zip(*(values[rv.name] for rv in free), strict=True))
    return [logp({v.name: x for v, x in zip(model.value_vars, p, strict=True)}) for p in points]


@pytest.mark.parametrize("build", SERVED.values(), ids=list(SERVED))
def test_it_is_the_models_density(build):
    direct = Direct.of(model := build())
    density, points = direct.density({}), np.array([direct.start(seed) for seed in range(4)])
    (logp, gradients), values = density.at(points), direct.values(points, {})
    assert values.keys() == {each.name for each in (*model.free_RVs, *model.deterministics)}
    assert_allclose(logp, own_logp(model, values), rtol=1e-9)
    slopes = approx_fprime(points[0], lambda point: density(point)[0], 1e-7)
    assert_allclose(gradients[0], slopes, rtol=1e-4, atol=1e-4)


def extended(add):
    with pumps() as model:
        add(model["rate"])
    return model


NOT_SERVED = {
    "lognormal": lambda: pumps(family="lognormal"),
    "limited": lambda: pumps(limited="flood"),
    "integrals": lambda: sb.models.autopsy(PUMPS, sb.read_autopsy(RETURNS, PUMPS, resolution=50)),
    "load factors": lambda: sb.models.freund(sb.simulate_freund(SHARED, 9, rng=0)),
    "jeffreys": lambda: sb.models.freund(sb.simulate_freund(SHARED, 30, rng=0), "jeffreys"),
    "a potential": lambda: extended(lambda rate: pm.Potential("more", -rate.sum())),
    "a deterministic": lambda: extended(lambda rate: pm.Deterministic("total", rate.sum())),
    "a start": lambda: extended(lambda r: pm.modelcontext(None).set_initval(r, np.full(3, 1e-4))),
    "covariates": lambda: sb.models.autopsy(PUMPS, RETURNS.assign(x=range(24)), covariates=["x"]),
    "a mixture": lambda: pumps(sb.exact.autopsy(PUMPS, RETURNS[:3], PUMP_PRIOR).terms()),
}


@pytest.mark.parametrize("build", NOT_SERVED.values(), ids=list(NOT_SERVED))
def test_any_other_model_takes_its_graph(build):
    assert Direct.of(build()) is None
