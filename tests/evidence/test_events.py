from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import gammaln, xlogy

import shockbayes as sb
from shockbayes.evidence.events import as_event_counts
from shockbayes.hazards.registry import as_families
from tests.cases import public_data

PUMPS = sb.System(sb.k_of_n(2, *"ABCD")).with_common_cause("pump", list("ABCD"))
SKID = sb.System(sb.series(PUMPS.structure, "valve")).with_common_cause("pump", list("ABCD"))
RATES = dict(zip(SKID.rate_names, [1e-4, 4e-5, 8e-6, 3e-6, 1e-5], strict=True))
EVENTS = pd.DataFrame(
    [
        ("pump", 87600, 4, 35, 1, 0, 0),
        ("pump", 26280, 2, 6, 1, 0, 0),
        ("valve", 87600, 1, 3, 0, 0, 0),
    ],
    columns=["name", "exposure", "group_size", "n1", "n2", "n3", "n4"],
)


def by_subsets(members, sizes, watched, rates):
    """The rate of events that fail 1, 2, ... of the first `watched` members, shock by shock."""
    total = np.zeros(members + 1)
    for size, rate in zip(sizes, rates, strict=True):
        for hit in combinations(range(members), size):
            total[sum(member < watched for member in hit)] += rate
    return total[1:]


def poisson(count, mean):
    return xlogy(count, mean) - mean - gammaln(count + 1)


@given(st.integers(2, 6), st.sampled_from(["alpha", "beta"]), st.integers(0, 10**6))
def test_each_row_has_its_poisson_probability(members, model, seed):
    rng, names = np.random.default_rng(seed), list("ABCDEF"[:members])
    system = sb.System(sb.parallel(*names)).with_common_cause("g", names, model=model)
    sizes = range(1, members + 1) if model == "alpha" else (1, members)
    rates = 10 ** rng.uniform(-9, -1, (5, len(sizes)))
    watched, exposure = rng.integers(1, members + 1, 4), 10 ** rng.uniform(0, 7, 4)
    means = np.array([[by_subsets(members, sizes, s, r) for s in watched] for r in rates])
    means *= exposure[:, None]
    seen = rng.choice([0, 0, 1e-4, 0.5, 1, 7, 12345.6], (4, members)) * (means[0] > 0)
    table = pd.DataFrame(seen).rename(columns=lambda k: f"n{k + 1}")
    counts = as_event_counts(table.assign(exposure=exposure, group_size=watched), system)
    truth, families = (
        poisson(seen, means).sum(axis=2),
        as_families("exponential", system.rate_names),
    )
    ours = counts.pointwise(np.log(rates[:1]), np.empty((0, len(sizes))), families)
    np.testing.assert_allclose(ours, truth[0], rtol=1e-10, atol=1e-10)
    total = counts.log_likelihood(np.log(rates), np.ones(rates.shape), families)
    np.testing.assert_allclose(total, truth.sum(axis=1), rtol=1e-10)


def test_simulated_counts_are_those_of_the_shocks():
    design = pd.DataFrame({"name": "pump", "exposure": 1e5, "group_size": np.tile([4, 3, 1], 4000)})
    table = sb.simulate_events(SKID, RATES, design.assign(plant="north"), rng=1)
    assert (table["plant"] == "north").all()
    own = [RATES[f"pump {k} of 4"] for k in range(1, 5)]
    for size, rows in table.groupby("group_size"):
        mean, seen = 1e5 * by_subsets(4, range(1, 5), size, own), rows.filter(regex=r"^n\d")
        assert (abs(seen.mean() - mean) <= 4 * np.sqrt(mean / 4000)).all()
        np.testing.assert_allclose(seen.var(), mean, rtol=0.1)


def test_the_simulator_refuses_what_counts_cannot_be():
    with pytest.raises(sb.InputError, match="constant rates: make 'valve' exponential"):
        sb.simulate_events(SKID, sb.Hazards(RATES, {"valve": "weibull"}, 2), EVENTS)
    with pytest.raises(sb.InputError, match="too many to simulate"):
        sb.simulate_events(SKID, RATES | {"valve": 1e20}, EVENTS)


def test_kelly_and_atwood():
    table = public_data("field/kelly_atwood_alpha.csv").astype(float)
    events = pd.DataFrame([{f"n{k:g}": n for k, n in zip(table.k, table.events, strict=True)}])
    prior = sb.SharesPrior(sb.GammaPrior(0.5, 100), 10 * table["prior_mean"].to_numpy())
    posterior = sb.exact.event_counts(PUMPS, events.assign(exposure=1e5), prior)
    alphas = PUMPS.alpha_factors("pump", posterior.mean())  # the shares are free of their total
    np.testing.assert_allclose(alphas, np.array([44.5, 1.3, 0.15, 0.05]) / 46, rtol=1e-9)


def test_whole_groups_are_dirichlet_even_with_fractions():
    seen, weights = np.array([12.4, 0.7, 0.05, 0]), np.array([9.5, 0.3, 0.15, 0.05])
    events = pd.DataFrame([[5e4, *seen]], columns=["exposure", "n1", "n2", "n3", "n4"])
    posterior = sb.exact.event_counts(PUMPS, events, sb.SharesPrior(sb.GammaPrior(2, 1e4), weights))
    assert posterior.method == "closed form"
    n, a = seen.sum(), seen + weights
    means = (2 + n) / 6e4 * a / a.sum() / [4, 6, 4, 1]
    np.testing.assert_allclose(posterior.mean(), means, rtol=1e-9)
    total = gammaln(2 + n) - gammaln(2) + 2 * np.log(1 / 6) + n * np.log(5 / 6)
    shares = (gammaln(a) - gammaln(weights) - gammaln(seen + 1)).sum() + gammaln(10)
    assert posterior.log_evidence == pytest.approx(total + shares - gammaln(a.sum()), abs=1e-9)
    table = sb.reliability.common_cause_factors(PUMPS, posterior.rvs(40_000, rng=1), prob=0.9)
    levels = stats.beta(a[1], a.sum() - a[1]).cdf(table.loc["pump", "alpha 2"].iloc[1:])
    np.testing.assert_allclose(levels, [0.5, 0.05, 0.95], atol=0.01)


@pytest.mark.parametrize(("count", "method"), [(5, "closed form"), (4.5, "importance sampling")])
def test_a_smaller_group_against_its_own_algebra(count, method):
    """One member shows the sum of two rates. With equal gamma rates, their shares do not move."""
    pair = sb.System(sb.parallel("A", "B")).with_common_cause("g", ["A", "B"])
    prior = {"g 1 of 2": sb.GammaPrior(3, 100), "g 2 of 2": sb.GammaPrior(1, 100)}
    events = pd.DataFrame({"exposure": [400], "group_size": [1], "count": [count]})
    posterior = sb.exact.event_counts(pair, events, prior)
    assert posterior.method == method
    means, error = (4 + count) / 500 * np.array([0.75, 0.25]), 4 * posterior.error
    np.testing.assert_allclose(posterior.mean(), means, rtol=error)
    evidence = (
        gammaln(4 + count) - gammaln(4) - gammaln(count + 1) + xlogy([4, count], [0.2, 0.8]).sum()
    )
    assert posterior.log_evidence == pytest.approx(evidence, abs=error)


def test_batches_add_up():
    prior = sb.GammaPrior(0.5, 1e4)
    whole, first = (sb.exact.event_counts(SKID, rows, prior) for rows in (EVENTS, EVENTS[:1]))
    second = sb.exact.event_counts(SKID, EVENTS[1:], first)
    np.testing.assert_allclose(second.mean(), whole.mean(), rtol=1e-10)
    assert first.log_evidence + second.log_evidence == pytest.approx(whole.log_evidence)
    none = sb.exact.event_counts(SKID, EVENTS[:0], prior)
    np.testing.assert_allclose(none.mean(), prior.mean)


@pytest.mark.parametrize("count", [0, 1, 30, 100_000])
@pytest.mark.parametrize("exposure", [1e-3, 1e9])
def test_the_default_is_all_but_jeffreys(count, exposure):
    events = pd.DataFrame({"exposure": [exposure], "count": [count]})
    posterior = sb.exact.event_counts(sb.System("valve"), events)
    assert abs(posterior.mean().item() * exposure - count - 0.5) < 0.07


def test_the_default_invents_no_failures_for_many_parts():
    names = [f"part {i}" for i in range(19)]
    events = pd.DataFrame({"name": names, "exposure": 1e4, "count": [2] + [0] * 18})
    posterior = sb.exact.event_counts(sb.System(sb.series(*names)), events)
    assert posterior.mean().sum() * 1e4 == pytest.approx(2.5, rel=0.01)


def test_a_rate_without_row_or_prior_is_called_a_guess(caplog):
    sb.exact.event_counts(SKID, EVENTS[:2], {"valve": sb.GammaPrior(1, 1e4)})
    assert "guess" not in caplog.text
    assert "an event of 'pump 3 of 4', 'pump 4 of 4', so" in caplog.text
    sb.exact.event_counts(SKID, EVENTS[:2])
    assert "No row tells of 'valve'" in caplog.text


def test_beside_records_counts_are_bench_tests():
    system, prior = sb.System(sb.parallel("A", "B")), sb.GammaPrior(1, 3)
    records = pd.DataFrame({"time": [1.0, 2.5]})
    lifetimes = pd.DataFrame({"A": [1.0], "B": [2.0]})
    events = pd.DataFrame({"name": ["A", "B"], "exposure": [7, 9], "count": [3, 0]})
    bench = {"counts": {"A": 3, "B": 0}, "time_on_test": {"A": 7, "B": 9}}
    for twin, table in [(sb.exact.autopsy, records), (sb.exact.marshall_olkin, lifetimes)]:
        ours, theirs = (
            twin(system, table, prior, events=events),
            twin(system, table, prior, **bench),
        )
        np.testing.assert_allclose(ours.mean(), theirs.mean(), rtol=1e-10)
        assert ours.log_evidence - theirs.log_evidence == pytest.approx(np.log(7**3 / 6))
        with pytest.raises(sb.InputError, match="only with a constant failure rate"):
            twin(system, table, prior, events=events, family="weibull")
