import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import shockbayes as sb
from shockbayes.diagnostics.health import sampler_health
from tests.cases import SYSTEMS, as_fit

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


def test_the_level_sets_how_small_a_fault_is_caught(draws):
    standard = (draws["A"] - draws["A"].mean()) + GAMMA.mean()
    fit = as_fit(draws | {"A": standard + 3.5 * GAMMA.std() / np.sqrt(standard.size)})
    verdicts = [sb.check_draws(fit, EXACT, level=level).verdict for level in (1e-9, 0.05)]
    assert verdicts == ["agree", "disagree"]


def test_autocorrelation_is_allowed_for():
    """Each draw repeated 25 times is as good as it was, and five times further out if not."""
    values = GAMMA.rvs((2, 4, 500), random_state=0)
    once, repeated = (
        sb.check_draws(as_fit(dict(zip(SYSTEM.rate_names, v, strict=True))), EXACT)
        for v in (values, values.repeat(25, axis=-1))
    )
    assert repeated.verdict == "agree"
    np.testing.assert_allclose(repeated.table["z"], once.table["z"], rtol=0.2)


def fit_of(rates):
    """Independent draws of ``(draw, rate_name)``, as four chains."""
    return as_fit({n: rates.sel(rate_name=n).values.reshape(4, -1) for n in rates.rate_name.values})


def test_a_shift_is_not_blamed_on_the_spread_or_the_correlation(draws):
    right, shifted = (
        sb.check_draws(as_fit({n: x + by for n, x in draws.items()}), EXACT).table["z"]
        for by in (0, 3 * GAMMA.std())
    )
    rows = [("A", "sd"), ("A, <b>", "correlation")]
    np.testing.assert_allclose(shifted[rows], right[rows], rtol=1e-6)


def test_a_correlation_that_rests_on_rare_draws_raises_no_alarm():
    table = pd.DataFrame({"time": [0.5]})
    exact = sb.exact.autopsy(SYSTEMS["parallel"], table, sb.GammaPrior(0.02, 1))
    rates = exact.rvs(30_000, rng=0)
    # Runs that by chance have the least of both own rates together: the worst 3 of 50.
    runs = sorted(
        (rates[start : start + 600] for start in range(0, 30_000, 600)),
        key=lambda run: float(run.sel(rate_name=["A", "B"]).prod("rate_name").sum()),
    )
    for run in runs[:3]:
        assert abs(sb.check_draws(fit_of(run), exact).table.loc[("A, B", "correlation"), "z"]) < 4


def test_a_model_without_the_common_shock_disagrees():
    pair, prior = SYSTEMS["parallel"], sb.GammaPrior(2, 4)
    table = pd.DataFrame({"time": [0.1, 0.2, 0.2, 0.5, 0.9]})
    exact = sb.exact.autopsy(pair, table, prior)
    assert sb.check_draws(fit_of(exact.rvs(2000, rng=0)), exact).verdict == "agree"

    wrong = sb.exact.autopsy(sb.System(sb.parallel("A", "B")), table, prior).rvs(2000, rng=0)
    check = sb.check_draws(fit_of(wrong), exact)
    assert (check.verdict, "'AB'" in check.reason) == ("disagree", True)
    # The shock has a rate in the model, but the likelihood does not use it.
    unused = wrong.reindex(rate_name=list(pair.rate_names))
    unused.loc[:, "AB"] = stats.gamma(2, scale=1 / 4).rvs(2000, random_state=0)
    check = sb.check_draws(fit_of(unused), exact)
    assert check.verdict == "disagree"
    assert check.table.loc[("A", "mean"), "z"] > 5


def test_chains_in_one_of_two_modes_disagree():
    """Lifetimes do not say which part is the weak one. The draws come from an even grid."""
    system, rng = sb.System(sb.parallel("A", "B")), np.random.default_rng(0)
    table = system.simulate_autopsy({"A": 1, "B": 5}, 300, rng=rng)[["time"]]
    exact = sb.exact.autopsy(system, table, sb.GammaPrior(1, 0.5))
    u, step = np.linspace(-1, 3.5, 300, retstep=True)
    rate = np.exp(u)
    logs = np.add.outer(u - rate / 2, u - rate / 2)
    for t in table["time"]:
        last = np.outer(rate * np.exp(-rate * t), -np.expm1(-rate * t))
        logs += np.log(last + last.T)
    cells = rng.choice(logs.size, (4, 500), p=special.softmax(logs).ravel())
    both = rate[np.array(np.unravel_index(cells, logs.shape))]
    both *= np.exp(step * rng.uniform(-0.5, 0.5, both.shape))
    one = np.sort(both, axis=0)
    two_chains_each = np.concatenate([one[:, :2], one[::-1, 2:]], axis=1)
    fits = (as_fit({"A": a, "B": b}) for a, b in (both, one, two_chains_each))
    verdicts = [sb.check_draws(fit, exact).verdict for fit in fits]
    assert verdicts == ["agree", "disagree", "inconclusive"]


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


@pytest.mark.parametrize(
    ("chains", "spoil", "reason"),
    [
        ([2], lambda x: x[:, :1], "chain 2 is stuck, at one point for 500 of 500 draws; fit again"),
        ([0, 3], lambda x: x[:, np.minimum(range(500), 200)], "chains 0, 3 are stuck, at one"),
        ([1], lambda x: 3 * x, "chain 1 is stuck away from the others; fit again"),
        ([0, 1], lambda x: 3 * x, "R-hat is"),
    ],
)
def test_a_stuck_chain_is_named(draws, chains, spoil, reason):
    spoilt = {name: values.copy() for name, values in draws.items()}
    for values in spoilt.values():
        values[chains] = spoil(values[chains])
    assert sb.check_draws(as_fit(spoilt), EXACT).reason.startswith(reason)


def test_a_weibull_fit_is_refused(draws):
    with pytest.raises(sb.InputError, match="exponential"):
        sb.check_draws(as_fit(draws, weibull_shape=np.ones((4, 500, 2))), EXACT)


def test_a_constant_is_left_out_of_the_health_unless_nothing_moves(draws):
    known = np.full((4, 500, 2), 2.5)
    fit = as_fit(draws, weibull_shape=known)
    assert sampler_health(fit, ["rate", "weibull_shape"]) == sampler_health(fit, ["rate"])
    assert "stuck" in sampler_health(fit, ["weibull_shape"]).problems[0]
    apart = as_fit(draws, weibull_shape=known * np.arange(4)[:, None, None])
    assert sampler_health(apart, ["rate", "weibull_shape"]).r_hat == np.inf


def test_a_rate_that_never_moves_does_not_agree(draws):
    still = draws | {"A": np.full((4, 500), GAMMA.mean())}
    assert sb.check_draws(as_fit(still), EXACT).verdict == "disagree"


@pytest.mark.parametrize("shapes", [2.5, {"A": 2.5, "B": sb.GammaPrior(6, 3)}])
def test_a_known_shape_agrees(shapes):
    system = sb.System(sb.series("A", "B"))
    table = system.simulate_autopsy({"A": 1, "B": 1}, 30, rng=1, weibull_shape=2.5)
    options = {"family": "weibull", "shape_prior": shapes}
    fit = sb.fit(sb.models.autopsy(system, table, **options), random_seed=1, progressbar=False)
    exact = sb.exact.autopsy(system, table, accuracy=0.03, **options)
    assert sb.check_draws(fit, exact).verdict == "agree"
