import numpy as np
import pandas as pd
import pytest
from scipy import stats

import shockbayes as sb
from tests.cases import SYSTEMS

PAIR, SIZE = SYSTEMS["parallel"], 20_000
TIMES = pd.DataFrame({"time": [0.3, 0.9, 1.4, 2.6]})
TRIO = sb.System(sb.k_of_n(2, "A", "B", "C"), {"AB": ["A", "B"]}, {"part": ["A", "B", "C"]})
CASES = {
    "signed weights": (PAIR, TIMES, sb.GammaPrior(2, 3)),
    "weights that cancel": (PAIR, TIMES, sb.GammaPrior(2, 1e7)),
    "a small shape": (PAIR, TIMES, sb.GammaPrior(0.05, 0.5)),
    "masked causes": (SYSTEMS["series"], pd.concat([TIMES] * 10), sb.GammaPrior(0.5, 1)),
    "a shared rate": (TRIO, TIMES, sb.GammaPrior(1, 2)),
    "separate blocks": (
        sb.System(sb.series("B", "A")),
        TIMES.assign(failed="A"),
        sb.GammaPrior(1, 2),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_draws_follow_the_posterior(case):
    exact = sb.exact.autopsy(*CASES[case])
    draws = exact.rvs(SIZE, rng=0)
    assert draws.dims == ("draw", "rate_name")
    for name in draws["rate_name"].values:
        assert stats.kstest(draws.sel(rate_name=name), exact.marginal(name).cdf).pvalue > 1e-4
    centred = (draws - exact.mean()).values
    together, lagged = (
        centred[1:, :, None] * other[:, None] for other in (centred[1:], centred[:-1])
    )
    for products, expected in [(together, exact.cov().values), (lagged, 0)]:
        assert (abs(products.mean(axis=0) - expected) < 4.5 * stats.sem(products)).all()


def test_the_seed_decides_and_the_route_does_not():
    closed, grid = (
        sb.exact.autopsy(*CASES["signed weights"], method=m) for m in ("closed form", "quadrature")
    )
    assert closed.rvs(5, rng=1).equals(grid.rvs(5, rng=np.random.default_rng(1)))
    assert not closed.rvs(5, rng=1).equals(closed.rvs(5, rng=2))
    assert closed.rvs(0).shape == (0, 3)
    with pytest.raises(sb.InputError, match="size"):
        closed.rvs(2.5)


def test_past_the_closed_form():
    table = PAIR.simulate_autopsy({"A": 1, "B": 2, "AB": 0.3}, 60, rng=0)
    exact = sb.exact.autopsy(PAIR, table, sb.GammaPrior(2, 2))
    draws = exact.rvs(5000, rng=0)
    assert exact.method == "quadrature"
    for name in PAIR.rate_names:
        assert stats.kstest(draws.sel(rate_name=name), exact.marginal(name).cdf).pvalue > 1e-3
