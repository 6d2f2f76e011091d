import numpy as np
import pytest
import xarray as xr

import shockbayes as sb

VALUES = np.random.default_rng(0).normal(size=(2, 50, 3))
OVER_TIME = sb.Estimate(xr.DataArray(VALUES, {"time": [1, 5, 2]}, ["chain", "draw", "time"], "x"))
POOLED = VALUES.reshape(100, 3)


def test_each_summary_is_numpys():
    assert OVER_TIME.draws.dims == ("draw", "time")
    table = OVER_TIME.table(prob=0.8)
    assert (list(table.index), list(table)) == ([1, 5, 2], ["mean", "median", "lower", "upper"])
    assert (
        pytest.approx(
            np.array([POOLED.mean(axis=0), *np.quantile(POOLED, [0.5, 0.1, 0.9], axis=0)])
        )
        == table.values.T
    )
    assert OVER_TIME.quantile(0.3)[5] == pytest.approx(np.quantile(POOLED[:, 1], 0.3))
    assert OVER_TIME.quantile([0, 1]).loc[2].tolist() == [POOLED[:, 2].min(), POOLED[:, 2].max()]
    inside = ((POOLED > -1) & (POOLED < 0.5)).mean(axis=0)
    assert OVER_TIME.probability(above=-1, below=0.5).values == pytest.approx(inside)


def test_a_life_that_is_sometimes_infinite():
    life = sb.Estimate(xr.DataArray([1, 2, 3, np.inf, np.inf], dims="draw"))
    assert life.table().iloc[0].tolist() == pytest.approx([np.inf, 3, 1.1, np.inf])
    assert (life.quantile(0.5), life.probability(above=1e300)) == (3, 0.4)


def test_a_high_reliability_does_not_print_as_one():
    assert "0.9999972" in str(sb.Estimate(xr.DataArray([0.99999718] * 2, dims="draw")))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: x.probability(), "above=, below= or both"),
        (lambda x: x.probability(above=2, below=1), "swap"),
        (lambda x: x.probability(above="1"), "one number"),
        (lambda x: x.quantile(95), "such as 0.05"),
        (lambda x: x.table(95), "such as 0.95"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(sb.InputError, match=message):
        call(OVER_TIME)
