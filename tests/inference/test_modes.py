"""The maps change how fast NUTS is, and never what it samples."""

from dataclasses import replace

import arviz as az
import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime
from scipy.special import logsumexp

import shockbayes as sb
from shockbayes.exact.importance.proposal import Proposal
from shockbayes.inference import compiled
from shockbayes.inference.density import Density, Direct
from shockbayes.inference.pilot import find_modes, fit_maps
from shockbayes.inference.reparameterisation import log_terms, warped
from tests.cases import SYSTEMS

PAIR, PRIOR = (
    sb.System(sb.parallel("A", "B")),
    {"A": sb.GammaPrior(6, 4), "B": sb.GammaPrior(6, 4.4)},
)
TIMES = PAIR.simulate_autopsy({"A": 0.5, "B": 3}, 400, rng=0)[["time"]]
MIRRORED = PAIR, TIMES, PRIOR


def fit(model, **options):
    return sb.fit(model, **{"random_seed": 1, "progressbar": False} | options)


@pytest.fixture(scope="module")
def exact():
    return sb.exact.autopsy(*MIRRORED)


@pytest.mark.parametrize("count", [1, 2])
def test_the_compiled_density_is_the_sum_over_the_maps(count):
    direct, rng = Direct.of(sb.models.autopsy(PAIR, TIMES[:150], PRIOR)), np.random.default_rng(0)
    density = direct.density({})
    maps = fit_maps(density, find_modes(density, direct.start, rng), rng, 1)[:count]
    maps = [replace(each, whitening=each.whitening / 5) for each in maps]  # so the gates overlap
    assert len(maps) == count
    points, logs = log_terms(maps, z := 2 * rng.standard_normal((20, 2)))
    expected = logsumexp(logs + [density.at(own)[0] for own in points], axis=0)
    found, gradients = (seen := warped(density, maps)).at(z)
    assert_allclose(found, expected, rtol=1e-12)
    slopes = [approx_fprime(point, lambda x: seen(x)[0], 1e-7) for point in z]
    assert_allclose(gradients, slopes, rtol=1e-4, atol=1e-4)


def test_mirrored_modes_get_their_weights_in_every_chain(exact, caplog):
    idata = fit(model := sb.models.autopsy(*MIRRORED))
    mass = exact.marginal("A").cdf(1.2)
    assert 0.15 < mass < 0.4
    assert exact.marginal("A").pdf(1.2) < 1e-3  # a valley that no chain would cross
    shares = (idata.posterior["rate"].sel(rate_name="A") < 1.2).mean("draw")
    assert_allclose(shares, mass, atol=4 * np.sqrt(mass * (1 - mass) / 1000))
    assert sb.check_draws(idata, exact).verdict == "agree"
    assert "2 separate explanations" in caplog.text
    logp, rates = model.compile_logp(mode="FAST_COMPILE"), idata.posterior["rate"].values[0, :20]
    own = [logp({"rate_log__": np.log(rate)}) for rate in rates]
    assert_allclose(idata.sample_stats["logp"][0, :20], own, atol=1e-3)


@pytest.mark.slow
def test_a_faint_and_distant_mode_gets_its_draws():
    """At shape 0.1, one part may all but never fail alone, and the common shock explain it all."""
    system = SYSTEMS["parallel"]
    table = system.simulate_autopsy({"A": 0.5, "B": 0.5, "AB": 0.01}, 110, rng=2)[["time"]]
    arguments = system, table, sb.GammaPrior(0.1, 0.2)
    mass = sum(sb.exact.autopsy(*arguments).marginal(name).cdf(0.01) for name in "AB")
    idata = fit(sb.models.autopsy(*arguments), draws=25_000, log_likelihood=False)
    found = (idata.posterior["rate"].sel(rate_name=["A", "B"]) < 0.01).sum()
    assert 1e-4 < mass < 1e-3
    assert abs(found - 1e5 * mass) < 4 * np.sqrt(1e5 * mass)


def test_modes_that_are_left_out_are_told_of_and_caught(exact, monkeypatch, caplog):
    monkeypatch.setattr(compiled, "_MOST_MODES", 1)
    idata = fit(sb.models.autopsy(*MIRRORED))
    assert "their weights are not right" in caplog.text
    assert sb.check_draws(idata, exact).verdict == "disagree"


def test_check_draws_catches_a_wrong_jacobian_in_the_map(monkeypatch):
    arguments = PAIR, TIMES[:10], PRIOR

    def stretched(density, maps):
        return warped(density, [replace(each, root=each.root / 1.2) for each in maps])

    monkeypatch.setattr(compiled, "warped", stretched)
    idata = fit(sb.models.autopsy(*arguments))
    reference = sb.exact.autopsy(*arguments, method="importance")
    assert sb.check_draws(idata, reference).verdict == "disagree"


def test_check_draws_catches_a_wrong_density_in_the_references_proposal(monkeypatch):
    arguments, right = (PAIR, TIMES[:10], PRIOR), Proposal.log_parts
    monkeypatch.setattr(Proposal, "log_parts", lambda self, x: right(self, x) + x[0] / 2)
    reference = sb.exact.autopsy(*arguments, method="importance")
    assert sb.check_draws(fit(sb.models.autopsy(*arguments)), reference).verdict == "disagree"


def test_tuning_is_short_under_a_map_unless_it_is_asked_for(monkeypatch):
    tuned, nuts = [], Density.nuts
    monkeypatch.setattr(
        Density,
        "nuts",
        lambda *given, **how: tuned.append(how["tune"]) or nuts(*given, **how),
    )
    model = sb.models.autopsy(PAIR, TIMES[:10], PRIOR)
    short, long = fit(model), fit(model, tune=777)
    assert [each.posterior.attrs["tuning_steps"] for each in (short, long)] == [100, 777]
    assert tuned[-1] == 777


@pytest.fixture
def _unsuited_maps(monkeypatch):
    stretch = np.array([[1, 0], [-1e3, 1e3]])  # to a ridge, which tuning each scale cannot undo

    def unsuited(*given):
        return [replace(each, root=each.root @ stretch) for each in fit_maps(*given)]

    monkeypatch.setattr(compiled, "fit_maps", unsuited)


@pytest.mark.slow
@pytest.mark.usefixtures("_unsuited_maps")
def test_a_map_that_does_not_suit_is_given_up():
    arguments = PAIR, TIMES[:2], PRIOR
    idata = fit(sb.models.autopsy(*arguments))
    assert (idata.posterior.attrs["modes"], idata.posterior.attrs["tuning_steps"]) == (0, 1000)
    assert sb.check_draws(idata, sb.exact.autopsy(*arguments)).verdict == "agree"


@pytest.mark.slow
@pytest.mark.usefixtures("_unsuited_maps")
def test_weights_are_not_vouched_for_where_chains_differ(caplog):
    fit(sb.models.autopsy(PAIR, TIMES[:10], PRIOR), draws=500)
    assert caplog.text.count("separate explanations") == 1
    assert "those weights may be wrong" in caplog.text


def test_a_density_with_no_peak_takes_the_plain_route():
    with pm.Model() as model:
        pm.Exponential("x", 1, default_transform=None)
    idata = fit(model, target_accept=0.8, draws=4000)
    assert (idata.posterior.attrs["modes"], idata.posterior.attrs["tuning_steps"]) == (0, 1000)
    assert idata.posterior["x"].mean() == pytest.approx(1, abs=4 * az.mcse(idata)["x"].item())
