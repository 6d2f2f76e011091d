"""The gamma mixture as arrays, against brute force and the paper; and such a mixture as a prior."""

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import quad

import shockbayes as sb
from tests import oracle
from tests.cases import REFERENCE, SYSTEMS, gammas

PAIR, PRIOR = SYSTEMS["parallel"], gammas({"A": (2.3, 3), "B": (0.7, 2), "AB": (1.5, 6)})
RECORDS = pd.DataFrame({"time": [0.41, 0.93, 1.57, 2.2]})


def mixture(weights, shapes, rates, names=("A", "B", "AB")):
    dims = "term", "rate_name"
    arrays = {"weights": ("term", weights), "shapes": (dims, shapes), "rates": (dims, rates)}
    return xr.Dataset(arrays, {"rate_name": list(names)})


def means(terms):
    return (terms["weights"] * terms["shapes"] / terms["rates"]).sum("term")


# Two schools of thought, one of them sharp. No two shapes differ by a whole number.
SCHOOLS = mixture([0.3, 0.7], [[40.5, 1.2, 3], [0.8, 2.5, 3]], [[30, 2, 9], [4, 1.1, 9]])


@settings(max_examples=30)
@given(st.data())
def test_the_terms_are_those_of_brute_force(data):
    model = data.draw(oracle.models(3, 2))
    times = st.sampled_from([0.25, 1.0, 2.0**-20])  # the last cancels far beyond a double
    records = data.draw(oracle.records(model, 2, times))
    prior = gammas(data.draw(oracle.by_rate(model, st.sampled_from([(0.5, 2), (3, 0.75)]))))
    listed = [(w, g) for w, g in model.mixture(records.to_dict("records"), prior) if w]
    total = mp.fsum(w for w, _ in listed)
    expected = {tuple(float(x) for pair in g.values() for x in pair): w / total for w, g in listed}
    terms = sb.exact.autopsy(model.system, records, prior).terms()
    keys = np.stack([terms["shapes"], terms["rates"]], axis=-1).reshape(terms.sizes["term"], -1)
    assert len(keys) == len(expected)
    assert_allclose(terms["weights"], [float(expected[tuple(key)]) for key in keys], rtol=1e-14)


@pytest.mark.parametrize("case", REFERENCE["posterior"][:2], ids=lambda case: case["what"])
def test_the_reference_counts_and_cancellations(case):
    records = pd.DataFrame(case["records"])[["time"]]
    terms = sb.exact.autopsy(SYSTEMS[case["system"]], records, gammas(case["prior"])).terms()
    assert terms.sizes["term"] == case["terms"]
    assert terms.attrs["cancellation"] == pytest.approx(case["cancellation"], rel=1e-12)


def test_equations_3_1_and_3_3():
    a, b, t = np.array([2.3, 0.7, 1.5]), np.array([3, 2, 6]), 0.41
    stays, x = (b / (b + t)) ** a, np.array([0.3, 0.8, 0.1])
    later, now = (stats.gamma.pdf(x, a + k, scale=1 / (b + t)) for k in (0, 1))
    earlier = (stats.gamma.pdf(x, a, scale=1 / b) - stays * later) / (1 - stays)
    histories = [(2, 1, 0), (1, 2, 0), (0, 1, 2), (1, 0, 2), (0, 0, 2)]  # later, earlier, fatal
    chance, density = np.array([stays, 1 - stays, stays * a / (b + t)]), [later, earlier, now]
    alpha, given = (np.array(v)[histories, range(3)].prod(axis=1) for v in (chance, density))
    terms = sb.exact.autopsy(PAIR, RECORDS[:1], PRIOR).terms()
    each = stats.gamma.pdf(x, terms["shapes"], scale=1 / terms["rates"]).prod(axis=1)
    assert terms["weights"].values @ each == pytest.approx(alpha @ given / alpha.sum(), rel=1e-12)


def test_independent_rates_can_be_listed_apart():
    system = sb.System(sb.series(sb.parallel("A", "B"), sb.parallel("C", "D")))
    records = pd.DataFrame({"time": [1, 2.1, 3.3, 4.7], "failed": ["A;B", "C;D"] * 2})
    posterior = sb.exact.autopsy(system, records, sb.GammaPrior(2, 4))
    whole, part = posterior.terms(), posterior.terms(["D"])
    assert list(part["rate_name"]) == ["C", "D"]
    assert whole.sizes["term"] == part.sizes["term"] ** 2
    assert_allclose([*means(whole), *means(part)], posterior.mean()[[0, 1, 2, 3, 2, 3]], rtol=1e-11)
    with pytest.raises(sb.TooLargeError, match="choose fewer rates with names="):
        posterior.terms(max_terms=100)


@pytest.mark.parametrize("more", [{}, {"prior": PRIOR, "family": "weibull", "accuracy": 0.1}])
def test_other_posteriors_have_no_terms(more):
    with pytest.raises(sb.InputError, match="no finite mixture"):
        sb.exact.autopsy(PAIR, RECORDS[:1], **more).terms()


@pytest.mark.parametrize("method", ["closed form", "quadrature"])
def test_the_signed_mixture_is_conjugate(method):
    first, both = (sb.exact.autopsy(PAIR, some, PRIOR) for some in (RECORDS[:2], RECORDS))
    terms = first.terms().sel(rate_name=["AB", "B", "A"])
    assert terms["weights"].min() < 0
    second = sb.exact.autopsy(PAIR, RECORDS[2:], terms, method=method)
    assert second.error < 1e-6
    assert first.log_evidence + second.log_evidence == pytest.approx(both.log_evidence, abs=1e-7)
    assert_allclose(second.cov(), both.cov(), rtol=1e-6)
    assert_allclose(second.summary(), both.summary(), rtol=1e-6)
    assert second.reliability(1) == pytest.approx(both.reliability(1), rel=1e-6)
    assert_allclose(means(second.terms()), both.mean(), rtol=1e-9)
    assert stats.kstest(second.rvs(4000, rng=1)[:, 1], both.marginal("B").cdf).pvalue > 0.001


def test_a_density_that_vanishes_by_cancellation():
    part, seen = sb.System("A"), pd.DataFrame({"time": [0.3, 0.7, 1.1], "status": "found failed"})
    terms = sb.exact.autopsy(part, seen, sb.GammaPrior(0.5, 1)).terms()
    posterior = sb.exact.autopsy(part, pd.DataFrame({"time": [2], "status": "working"}), terms)

    def density(x):
        return x**-0.5 * np.exp(-3 * x) * -np.expm1(-x * seen["time"]).prod()

    below, whole = (quad(density, 0, end, epsabs=0)[0] for end in (0.05, np.inf))
    assert posterior.marginal("A").cdf(0.05) == pytest.approx(below / whole, rel=1e-5)


@pytest.mark.parametrize("method", ["closed form", "quadrature", "importance"])
def test_a_mixture_by_hand_is_its_parts_weighted_by_their_evidence(method):
    each = zip(SCHOOLS["shapes"].values, SCHOOLS["rates"].values, strict=True)
    priors = [dict(zip(PAIR.rate_names, map(sb.GammaPrior, a, b), strict=True)) for a, b in each]
    parts = [sb.exact.autopsy(PAIR, RECORDS[:2], prior) for prior in priors]
    weights = SCHOOLS["weights"].values * np.exp([part.log_evidence for part in parts])
    found = sb.exact.autopsy(PAIR, RECORDS[:2], SCHOOLS, method=method)
    tolerance = max(5 * found.error, 1e-11)
    assert found.log_evidence == pytest.approx(np.log(weights.sum()), abs=tolerance)
    assert_allclose(found.mean(), np.average([p.mean() for p in parts], 0, weights), tolerance)
    below = np.average([part.marginal("A").cdf(0.9) for part in parts], 0, weights)
    assert found.marginal("A").cdf(0.9) == pytest.approx(below, abs=max(tolerance, 1e-8))


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (mixture([2, -1], [[1] * 3] * 2, [[1, 1, 1], [3, 1, 1]]), "no density"),
        (mixture([2, -1], [[1] * 3] * 2, [[1.5, 1, 1], [1, 1, 1]]), "no density"),
        (mixture([1e8 + 1, -1e8], [[1] * 3] * 2, [[1, 1, 1], [1 + 1e-8, 1, 1]]), "itself"),
        (mixture([-1], [[1] * 3], [[1] * 3]), "add up to 1"),
        (mixture([1], [[1, 0, 1]], [[1] * 3]), "shapes must be"),
        (mixture([1], [[1] * 3], [[1] * 3], "ABC"), "nothing is given for 'AB'"),
        (SCHOOLS.rename(rates="rate"), "only as a gamma mixture"),
    ],
)
def test_bad_mixtures(prior, message):
    with pytest.raises(sb.InputError, match=message):
        sb.exact.autopsy(PAIR, RECORDS, prior)


@pytest.mark.parametrize("prior", [PRIOR, SCHOOLS], ids=["gammas", "mixture"])
def test_opinions_are_multiplied_out_too(prior):
    exposures = pd.DataFrame([[2.0, 3.0, 7.0], [2.5, 1.0, 6.0]], ["x", "y"], PAIR.rate_names)
    first = sb.exact.experts.pooled(PAIR, exposures, prior, {"A": 1, "AB": 2})
    posterior = sb.exact.autopsy(PAIR, RECORDS[:1], first, method="quadrature")
    assert_allclose(means(posterior.terms()), posterior.mean(), rtol=1e-6)
