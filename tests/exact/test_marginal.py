import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import shockbayes as sb
from tests import oracle

LEVELS = np.array([1e-100, 1e-12, 0.01, 0.5, 0.9, 1 - 1e-12])


@pytest.mark.parametrize("shape", [0.001, 0.01, 0.5, 1, 7, 1e5])
def test_a_single_gamma(shape):
    nothing = pd.DataFrame({"time": []})
    ours = sb.exact.autopsy(sb.System("A"), nothing, sb.GammaPrior(shape, 1e9)).marginal("A")
    gamma = stats.gamma(shape, scale=1e-9)
    x = np.append(gamma.ppf(LEVELS), gamma.isf(1e-100))
    x = np.append(x[x > 1e-290], [-1, 0])
    assert_allclose(ours.ppf(LEVELS), gamma.ppf(LEVELS), rtol=1e-9, atol=1e-300)
    for method in ("pdf", "cdf", "sf"):
        assert_allclose(getattr(ours, method)(x), getattr(gamma, method)(x), rtol=1e-9)
    assert ours.ppf([0, 1]).tolist() == [0, np.inf]
    assert ours.cdf([[np.inf]]).tolist() == [[1]]


def test_far_tails_where_weights_cancel():
    model = oracle.Model([["A"], ["B"]], {}, {})
    table = pd.DataFrame({"time": [1.1, 2.3, 3.7], "status": "failed"}).assign(
        failed=[["A", "B"]] * 3, unknown=[[]] * 3
    )
    prior = {"A": sb.GammaPrior(2, 1e6), "B": sb.GammaPrior(3, 1e6)}
    ours = sb.exact.autopsy(model.system, table, prior).marginal("A")
    with mp.workdps(150):
        mixture = model.mixture(table.to_dict("records"), prior)
        for level, x in zip(LEVELS, ours.ppf(LEVELS), strict=True):
            below = oracle.average(
                mixture, lambda g, x=x: mp.gammainc(g["A"][0], 0, g["A"][1] * x, True)
            )
            assert_allclose([level, ours.cdf(x)], float(below), rtol=1e-9)
            assert_allclose(ours.sf(x), float(1 - below), rtol=1e-9)
