import numpy as np
import pandas as pd
import pytest
from scipy import stats

import shockbayes as sb
from tests.cases import SYSTEMS, logp

BRIDGE = SYSTEMS["bridge"]
RATES = dict(zip(BRIDGE.rate_names, np.linspace(0.3, 0.9, 7), strict=True))


@pytest.mark.parametrize("shape", [None, 2.0])
def test_records_occur_as_often_as_the_likelihood_says(shape):
    size = 50_000
    table = BRIDGE.simulate_autopsy(RATES, size, rng=0, censor_at=1, weibull_shape=shape)
    nodes, weights = np.polynomial.legendre.leggauss(20)
    seen, expected = [], []
    for (status, failed), rows in table.groupby(["status", "failed"]):
        times, widths = ((nodes + 1) / 2, weights / 2) if status == "failed" else ([1.0], [1])
        grid = pd.DataFrame({"time": times, "status": status, "failed": failed})
        seen.append(len(rows))
        expected.append(size * np.exp(logp(BRIDGE, grid, RATES, shape)) @ widths)
    assert sum(expected) == pytest.approx(size, rel=1e-9)
    assert stats.chisquare(seen, expected).pvalue > 1e-3


def test_lifetimes_have_marshall_olkin_margins_and_ties():
    table = SYSTEMS["parallel"].simulate_lifetimes({"A": 1, "B": 2, "AB": 3}, 20_000, rng=0)
    assert stats.kstest(table["A"], stats.expon(scale=1 / 4).cdf).pvalue > 1e-3
    assert stats.binomtest(int((table["A"] == table["B"]).sum()), len(table), 0.5).pvalue > 1e-3


def test_censoring_by_record():
    ends = [1e-9, np.inf]
    table = BRIDGE.simulate_autopsy(RATES, 2, rng=0, censor_at=ends)
    assert table["status"].tolist() == ["working", "failed"]
    assert table.loc[0, ["time", "failed"]].tolist() == [1e-9, "none"]
    assert BRIDGE.simulate_lifetimes(RATES, 2, rng=0, censor_at=ends)["a_event"].tolist() == [0, 1]


def test_a_life_without_end_is_refused():
    with pytest.raises(sb.InputError, match="censor_at"):
        sb.System("A").simulate_autopsy({"A": 0}, 1)
