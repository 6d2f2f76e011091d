"""The kind of data in the contributors' guide works in both twins."""

import numpy as np
import pytest
from scipy import integrate

import shockbayes as sb
from shockbayes.evidence.arguments import as_problem
from shockbayes.exact.routes import Route
from shockbayes.exact.twins import solve
from shockbayes.models.variables import as_model
from tests.cases import ROOT
from tests.test_docs import blocks


def density(rate):
    return np.exp(-2 * rate) * 2 * np.exp(-rate) * -np.expm1(-3 * rate)


def test_the_guides_example():
    system, names = sb.System("A"), {"__name__": __name__}
    exec(blocks(ROOT / "CONTRIBUTING.md", "python")[1], names)
    readings = names["as_sensor_readings"](system, "A", [1.0, 3.0], [False, True])
    problem = as_problem(system, sb.GammaPrior(1, 2)).plus(sensors=readings)
    evidence = integrate.quad(density, 0, np.inf)[0]
    mean = integrate.quad(lambda rate: rate * density(rate), 0, np.inf)[0] / evidence
    assert solve(problem, Route()).mean().item() == pytest.approx(mean)
    sampled = solve(problem, Route("importance"))
    assert sampled.mean().item() == pytest.approx(mean, rel=3 * sampled.error)
    logp = as_model(problem).compile_logp(jacobian=False, mode="FAST_COMPILE")
    assert logp({"rate_log__": np.log([0.4])}) == pytest.approx(np.log(density(0.4)))
