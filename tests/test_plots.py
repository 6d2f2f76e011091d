import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import shockbayes as sb
from tests.cases import as_fit

PRIOR = {r"$\broken$": sb.GammaPrior(3, 1000), "vague": sb.GammaPrior(0.1, 1000)}
SYSTEM = sb.System(sb.series(*PRIOR))
EXACT = sb.exact.autopsy(SYSTEM, pd.DataFrame({"time": []}), PRIOR)
FIT = as_fit(
    {n: stats.gamma.rvs(p.shape, 0, 1e-3, (4, 5000), random_state=0) for n, p in PRIOR.items()}
)


def test_the_density_lies_on_the_histogram():
    axes = sb.plots.exact_vs_sampled(FIT, EXACT, time_unit="hours")
    axes[0].figure.canvas.draw()
    assert [ax.get_xscale() for ax in axes] == ["linear", "log"]
    for ax in axes:
        heights, edges, _ = ax.patches[0].get_data()
        curve = np.interp((edges[1:] + edges[:-1]) / 2, *ax.lines[0].get_data())
        assert_allclose(heights, curve, atol=0.1 * heights.max())
        assert ax.get_xlabel() == "rate (1/hours)"


def test_given_axes_are_used():
    _, ax = plt.subplots()
    assert sb.plots.exact_vs_sampled(FIT, EXACT, rate_names=["vague"], ax=ax)[0] is ax
    with pytest.raises(sb.InputError, match="one for each"):
        sb.plots.exact_vs_sampled(FIT, EXACT, ax=ax)


def test_the_reliability_curve():
    t, mean = sb.plots.reliability(SYSTEM, [500, 0, 100], FIT).lines[0].get_data()
    assert_allclose(mean, (1 + np.array(t) / 1000) ** -3.1, atol=0.005)
