from collections import Counter

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import shockbayes as sb
from tests import oracle

LEVELS = np.array([1e-100, 1e-12, 2e-5, 0.01, 0.5, 0.9, 1 - 2e-5, 1 - 1e-12])


@pytest.mark.parametrize("route", ["closed form", "quadrature"])
@pytest.mark.parametrize("shape", [0.001, 0.01, 0.5, 1, 7, 1e5])
def test_a_single_gamma(shape, route):
    nothing, prior = pd.DataFrame({"time": []}), sb.GammaPrior(shape, 1e9)
    ours = sb.exact.autopsy(sb.System("A"), nothing, prior, method=route).marginal("A")
    gamma = stats.gamma(shape, scale=1e-9)
    x = np.append(gamma.ppf(LEVELS), gamma.isf(1e-100))
    x = np.append(x[x > 1e-290], [-1, 0])
    assert_allclose(ours.ppf(LEVELS), gamma.ppf(LEVELS), rtol=1e-9, atol=1e-300)
    for method in ("pdf", "cdf", "sf"):
        assert_allclose(getattr(ours, method)(x), getattr(gamma, method)(x), rtol=1e-9)
    assert ours.ppf([0, 1]).tolist() == [0, np.inf]
    assert ours.cdf([[np.inf]]).tolist() == [[1]]


@pytest.mark.slow
@pytest.mark.parametrize(("route", "rtol"), [("closed form", 1e-9), ("quadrature", 1e-6)])
@pytest.mark.parametrize(
    ("common", "name", "shape", "rate"),
    [({}, "A", 2, 1e6), ({}, "B", 0.01, 0.1), ({"AB": ["A", "B"]}, "AB", 0.5, 2)],
    ids=["weights that cancel", "a small shape", "a common shock"],
)
def test_far_tails(common, name, shape, rate, route, rtol):
    model = oracle.Model([["A"], ["B"]], common, {})
    table = pd.DataFrame({"time": [1.1, 2.3, 3.7], "status": "failed"}).assign(
        failed=[["A", "B"]] * 3, unknown=[[]] * 3
    )
    prior = dict.fromkeys(model.shocks, sb.GammaPrior(shape, rate))
    ours = sb.exact.autopsy(model.system, table, prior, method=route).marginal(name)
    with mp.workdps(250):
        weights = Counter()
        for weight, gammas in model.mixture(table.to_dict("records"), prior):
            weights[gammas[name]] += weight
        mixture = [(weight, gamma) for gamma, weight in weights.items()]

        def below(x):
            return oracle.average(mixture, lambda g: mp.gammainc(g[0], 0, g[1] * x, True))

        def density(x):
            return oracle.average(
                mixture, lambda g: (g[1] * x) ** g[0] * mp.exp(-g[1] * x) / mp.gamma(g[0]) / x
            )

        points = ours.ppf(LEVELS)
        assert_allclose([float(below(x)) for x in points[:-1]], LEVELS[:-1], rtol=rtol)
        assert_allclose(float(1 - below(points[-1])), 1 - LEVELS[-1], rtol=rtol)
        for x in [*points, 6 * points[-1]]:
            truth = [float(value) for value in (below(x), 1 - below(x), density(x))]
            assert_allclose([ours.cdf(x), ours.sf(x), ours.pdf(x)], truth, rtol=rtol)
