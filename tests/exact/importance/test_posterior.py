import pickle
import re
import signal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import shockbayes as sb
from shockbayes.exact.importance import sampler, solution
from tests.cases import SYSTEMS, as_fit

PAIR, ONE, PRIOR = SYSTEMS["parallel"], sb.System("A"), sb.GammaPrior(2, 3)
TABLE = PAIR.simulate_autopsy({"A": 1, "B": 2, "AB": 0.3}, 12, rng=0)
LIVES = pd.DataFrame({"time": [3.0, 4.5, 5, 6.5, 7, 7], "status": ["failed"] * 4 + ["working"] * 2})
SHAPE, ROUTES = "weibull_shape[A]", ("importance", "auto")


def both_routes(*arguments, **options):
    sampled = sb.exact.autopsy(*arguments, method="importance", **options)
    true = sb.exact.autopsy(*arguments)
    for member in ("mean", "std"):
        assert_allclose(getattr(sampled, member)(), getattr(true, member)(), 3 * sampled.error)
    assert abs(sampled.log_evidence - true.log_evidence) < 3 * sampled.error
    assert (abs(sampled.mean() - true.mean()) < 3 * sampled.accuracy * true.std()).all()
    return sampled, true


def test_it_has_what_the_other_routes_have():
    sampled, true = both_routes(PAIR, TABLE, PRIOR)
    sampled = pickle.loads(pickle.dumps(sampled))
    assert isinstance(sampled, sb.exact.Posterior)
    assert (sampled.method, "Monte Carlo" in repr(sampled)) == ("importance sampling", True)
    assert sampled.accuracy <= 0.01
    assert_allclose(sampled.summary(0.9), true.summary(0.9), 0.03)
    assert_allclose(sampled.cov(), true.cov(), atol=0.02 * true.cov().max().item())
    for member in ("reliability", "unreliability", "component_reliability"):
        assert_allclose(*(getattr(e, member)([0, 1e-9, 1]) for e in (sampled, true)), 0.01)
    for member in ("sf", "pdf", "hazard"):
        assert_allclose(
            *(getattr(e.predictive, member)([0, 1, 2], 1) for e in (sampled, true)), 0.02
        )
    x = np.array([-1, 0, *true.marginal("A").ppf([0.1, 0.5, 0.9]), np.inf])
    for member, tolerance in {"cdf": 0.04, "sf": 0.04, "pdf": 0.12}.items():
        assert_allclose(*(getattr(e.marginal("A"), member)(x) for e in (sampled, true)), tolerance)
    draws = sampled.rvs(2000, rng=0).sel(rate_name="A")
    assert stats.kstest(draws, true.marginal("A").cdf).pvalue > 1e-3
    assert sampled.rvs(0).shape == (0, 3)


def test_it_is_reproducible_and_more_accuracy_can_be_had():
    first, again = (sb.exact.autopsy(PAIR, TABLE, PRIOR, method="importance") for _ in range(2))
    assert first.mean().equals(again.mean())
    finer, _ = both_routes(PAIR, TABLE, PRIOR, accuracy=0.001)
    assert finer.accuracy <= 0.001
    assert finer.error < first.error / 2
    with pytest.raises(sb.InputError, match="accuracy"):
        sb.exact.autopsy(PAIR, TABLE, PRIOR, accuracy=0)


def test_every_kind_of_evidence_at_once():
    totals = {"A": 4.0, "B": 5.0, "AB": 20.0}
    opinion = sb.exact.experts.noisy_totals(PAIR, totals, 5, PRIOR, precision=10, ordered=True)
    tested = sb.exact.demand_tests(PAIR, opinion, system_tests={"failed": 1}, mission_time=0.5)
    lives = PAIR.simulate_lifetimes({"A": 1, "B": 2, "AB": 0.3}, 5, rng=0)
    arguments = PAIR, lives, tested
    more = {"records": TABLE[:2], "counts": {"AB": 1}, "time_on_test": {"AB": 4}}
    sampled, true = (sb.exact.marshall_olkin(*arguments, **more, method=m) for m in ROUTES)
    assert true.error < 1e-4
    assert_allclose(sampled.mean(), true.mean(), 3 * sampled.error)
    assert sampled.log_evidence == pytest.approx(true.log_evidence, abs=3 * sampled.error)


def test_mirrored_modes_get_their_weights():
    pair = sb.System(sb.parallel("A", "B"))
    table = pair.simulate_autopsy({"A": 1, "B": 4}, 1000, rng=1)[["time"]]
    sampled, true = both_routes(pair, table, {"A": sb.GammaPrior(2, 1), "B": sb.GammaPrior(2, 1.5)})
    assert 0.1 < true.marginal("A").cdf(2) < 0.3
    assert sampled.marginal("A").cdf(2) == pytest.approx(true.marginal("A").cdf(2), abs=0.01)


@pytest.mark.parametrize("records", [8, 300])
def test_a_mode_that_needs_two_rates_of_tiny_shape(records):
    table = PAIR.simulate_autopsy({"A": 0.5, "B": 0.5, "AB": 0.1}, records, rng=1)[["time"]]
    both_routes(PAIR, table, sb.GammaPrior(0.01, 0.02))


def test_a_faint_and_distant_mode():
    """At shape 0.1, one part may all but never fail alone, and the common shock explain it all."""
    table = PAIR.simulate_autopsy({"A": 0.5, "B": 0.5, "AB": 0.01}, 110, rng=2)[["time"]]
    sampled, true = both_routes(PAIR, table, sb.GammaPrior(0.1, 0.2))
    found, mass = (sum(e.marginal(name).cdf(0.01) for name in "AB") for e in (sampled, true))
    assert 1e-4 < mass < 1e-3
    assert found == pytest.approx(mass, rel=0.3)


def on_a_grid(log_survival, log_density):
    """One shock's rates, shapes and posterior masses, which add up to the evidence."""
    rate, shape = np.exp(np.meshgrid(np.arange(-7, 1, 0.02), np.arange(-4, 3.5, 0.02)))
    mass = stats.gamma.pdf(rate, 2, scale=1 / 8) * stats.gamma.pdf(shape, 3) * rate * shape * 4e-4
    for time, status in LIVES.values:
        mass *= np.exp(
            (log_density if status == "failed" else log_survival)(time, shape, 0, 1 / rate)
        )
    return rate, shape, mass


@pytest.mark.parametrize(
    ("family", "law"), [("weibull", stats.weibull_min), ("loglogistic", stats.fisk)]
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning:scipy")  # in the far corners of the grid
def test_a_family_against_a_grid(family, law):
    rate, shape, mass = on_a_grid(law.logsf, law.logpdf)
    options = {"family": family, "shape_prior": sb.GammaPrior(3, 1)}
    exact = sb.exact.autopsy(ONE, LIVES, sb.GammaPrior(2, 8), **options)
    assert exact.log_evidence == pytest.approx(np.log(mass.sum()), abs=3 * exact.error)
    means = [np.average(values, weights=mass) for values in (rate, shape)]
    assert_allclose(
        exact.summary().loc[["A", f"{family}_shape[A]"], "mean"], means, 3 * exact.error
    )
    survival, density = (
        np.average(f(4, shape, 0, 1 / rate), weights=mass) for f in (law.sf, law.pdf)
    )
    assert_allclose([exact.reliability(4), exact.predictive.pdf(4)], [survival, density], 0.01)
    assert (exact.predictive.rvs(20_000, rng=0)["A"] > 4).mean() == pytest.approx(survival, 0.02)


@pytest.mark.parametrize("family", ["weibull", {"B": "weibull"}])
def test_draws_carry_their_shapes(family):
    exact = sb.exact.autopsy(PAIR, TABLE, PRIOR, family=family, accuracy=0.03)
    by_draw = PAIR.reliability(0.2, exact.rvs(20_000, rng=0))
    assert by_draw.dims == ("draw",)
    assert by_draw.mean().item() == pytest.approx(
        exact.reliability(0.2), abs=3 * stats.sem(by_draw)
    )


def test_it_can_be_the_next_prior():
    whole = sb.exact.autopsy(ONE, LIVES, PRIOR, family="weibull")
    first = sb.exact.autopsy(ONE, LIVES[:3], PRIOR, family="weibull")
    second = sb.exact.autopsy(ONE, LIVES[3:], first, family="weibull")
    assert_allclose(second.summary()["mean"], whole.summary()["mean"], 3 * whole.error)
    assert first.log_evidence + second.log_evidence == pytest.approx(whole.log_evidence, abs=0.01)


def test_a_forced_route_is_refused():
    with pytest.raises(sb.TooLargeError, match="exponential shocks"):
        sb.exact.autopsy(ONE, LIVES, PRIOR, family="weibull", method="quadrature")
    with pytest.raises(sb.TooLargeError, match="max_points="):
        sb.exact.autopsy(ONE, LIVES, PRIOR, family="weibull", max_points=100)


def test_load_sharing_under_a_lognormal_prior():
    table = pd.DataFrame({"X": [1.0, 2.5, 0.7], "Y": [1.5, 2.0, 1.9]})
    exact = sb.exact.freund(table, sb.LogNormalPrior(0.5, 4))
    rate = np.exp(np.arange(-9, 4, 0.01))  # X failed first twice, in 3.7 of time together
    mass = (
        stats.norm.pdf(np.log(rate / 0.5), 0, np.log(4) / 1.6448536) * rate**2 * np.exp(-3.7 * rate)
    )
    assert exact.mean()[0] == pytest.approx(np.average(rate, weights=mass), 3 * exact.error)
    draws = exact.rvs(40_000, rng=0)
    for join in (sb.series, sb.parallel):
        true = sb.System(join("X", "Y")).reliability(1, draws).mean().item()
        assert exact.reliability(1, join.__name__) == pytest.approx(true, 0.01)
        assert exact.unreliability(1, join.__name__) == pytest.approx(1 - true, 0.01)
    series, either = (exact.reliability(1, name) for name in ("series", "parallel"))
    assert exact.component_reliability(1).sum() == pytest.approx(series + either)


def grid_fit(factor=1.0, size=4000):
    rate, shape, mass = on_a_grid(stats.weibull_min.logsf, stats.weibull_min.logpdf)
    rng = np.random.default_rng(0)
    at = rng.choice(mass.size, (4, size // 4), p=mass.ravel() / mass.sum())
    rate, shape = (x.flat[at] * np.exp(rng.uniform(-0.01, 0.01, at.shape)) for x in (rate, shape))
    return as_fit({"A": rate}, weibull_shape=factor * shape[..., None])


def weibull(**options):
    options |= {"family": "weibull", "shape_prior": sb.GammaPrior(3, 1)}
    return sb.exact.autopsy(ONE, LIVES, sb.GammaPrior(2, 8), **options)


def test_the_verdict_covers_shapes():
    exact = weibull()
    assert sb.check_draws(grid_fit(), exact).verdict == "agree"
    check = sb.check_draws(grid_fit(1.06), exact)
    assert (check.verdict, SHAPE in check.reason) == ("disagree", True)
    assert [ax.get_title() for ax in sb.plots.exact_vs_sampled(grid_fit(), exact)] == ["A", SHAPE]
    with pytest.raises(sb.InputError, match="same family="):
        sb.check_draws(as_fit({"A": np.ones((4, 100))}), exact)


def test_the_verdict_allows_for_the_error_of_a_rough_reference():
    fit, rough = grid_fit(size=100_000), weibull(accuracy=0.1)
    check = sb.check_draws(fit, rough)
    row = check.table.loc[SHAPE, "sd"]
    assert check.verdict == "agree"
    assert abs(row["z"]) < abs(row["sampled"] / row["exact"] - 1) * np.sqrt(100_000) / 2


def test_short_of_its_accuracy_it_says_so(caplog):
    exact = weibull(accuracy=1e-4, max_points=500_000)
    assert "short of 0.0001" in caplog.text
    assert "short of what was asked" in repr(exact)
    check = sb.check_draws(grid_fit(), exact)
    assert (check.verdict, "max_points=" in check.reason) == ("inconclusive", True)


def test_a_long_run_shows_progress_and_can_be_interrupted(monkeypatch, capsys):
    monkeypatch.setattr(solution, "_QUIET_SECONDS", -1)
    weibull()
    assert not capsys.readouterr().err  # not at a terminal
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    monkeypatch.setattr(sampler, "accuracy_of", lambda *_: signal.default_int_handler(2, None))
    with pytest.raises(KeyboardInterrupt):
        weibull()
    assert re.search(r"Importance sampling: about \d+%\r +\r$", capsys.readouterr().err)


def test_a_mean_that_is_infinite_is_not_passed_off(caplog):
    """With no failure the shape may be near zero, and the rate is then a huge power."""
    exact = sb.exact.autopsy(ONE, LIVES[:1].assign(status="working"), family="weibull")
    assert exact.error > 0.25
    assert "The posterior of 'A' has so long a tail" in caplog.text
