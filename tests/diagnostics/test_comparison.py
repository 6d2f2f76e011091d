import numpy as np
import pandas as pd
import pytest
from scipy import stats

import shockbayes as sb
from tests.cases import as_fit

SYSTEM = sb.System(sb.series("A", "<b>"))
EXACT = sb.exact.autopsy(SYSTEM, pd.DataFrame({"time": []}), sb.GammaPrior(5, 1e20))
GAMMA = stats.gamma(5, scale=1e-20)


@pytest.fixture
def draws():
    values = GAMMA.rvs((2, 4, 500), random_state=0)
    return dict(zip(SYSTEM.rate_names, values, strict=True))


def test_correct_draws_agree(draws):
    check = sb.check_draws(as_fit(draws), EXACT)
    assert check.verdict == "agree"
    assert check.table.loc[("A", "5% quantile"), "exact"] / GAMMA.ppf(0.05) == pytest.approx(1)
    assert repr(check).startswith("agree: the largest of 11")
    assert "&lt;b&gt;" in check._repr_html_()
    one_chain = {name: values.reshape(1, -1) for name, values in draws.items()}
    assert sb.check_draws(as_fit(one_chain), EXACT).verdict == "agree"
    assert sb.check_draws(as_fit(draws), EXACT, level=0.99999).table.equals(check.table)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda a, b: a + 0.2 * GAMMA.std(),
        lambda a, b: GAMMA.mean() + 0.8 * (a - GAMMA.mean()),
        lambda a, b: np.where(np.arange(500) % 3, a, b),
    ],
    ids=["shift", "spread", "correlation"],
)
def test_wrong_draws_disagree(draws, spoil):
    assert (
        sb.check_draws(as_fit(draws | {"A": spoil(*draws.values())}), EXACT).verdict == "disagree"
    )


def test_a_missing_rate_disagrees(draws):
    check = sb.check_draws(as_fit({"A": draws["A"]}), EXACT)
    assert (check.verdict, "'<b>'" in check.reason) == ("disagree", True)


@pytest.mark.parametrize(
    ("spoil", "diverging", "reason"),
    [
        (lambda x: x, 1, "diverged"),
        (lambda x: x[:, :50], 0, "effective draws"),
        (lambda x: x * np.array([[1], [1], [1], [2]]), 0, "R-hat"),
        (lambda x: x * 0 + 1e-20, 0, "R-hat"),
        (lambda x: x[:, :2], 0, "effective draws"),
    ],
)
def test_poor_draws_are_inconclusive(draws, spoil, diverging, reason):
    check = sb.check_draws(as_fit({n: spoil(x) for n, x in draws.items()}, diverging), EXACT)
    assert check.verdict == "inconclusive"
    assert reason in repr(check)


def test_a_weibull_fit_is_refused(draws):
    with pytest.raises(sb.InputError, match="exponential"):
        sb.check_draws(as_fit(draws, weibull_shape=np.ones((4, 500, 2))), EXACT)
