import numpy as np
import pytensor
import pytest
import xarray as xr
from scipy import integrate, special, stats

import shockbayes as sb
from tests.cases import PUMP_PRIOR, PUMPS
from tests.exact.experts.test_noisy import SHAPES, log_reports, longest_arguments, noise_law
from tests.experts import cases as reference
from tests.experts.cases import REFERENCE, arguments_of, by_expert, close, each, panel_of


def twins(name, **arguments):
    return (getattr(layer.experts, name)(**arguments) for layer in (sb.models, sb.exact))


def function_of(model, outputs):
    outputs = model.replace_rvs_by_values(outputs)
    return pytensor.function(
        model.value_vars, outputs, mode="FAST_COMPILE", on_unused_input="ignore"
    )


def log_density(model):
    function = function_of(model, [model.logp(jacobian=False)])
    return lambda *values: function(*values)[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "number", "options"),
    [
        ("pooled", 0, {}),
        ("states", 0, {}),
        ("conjugate", 0, {}),
        ("overlap", 2, {}),
        ("noisy_lifetimes", 0, {}),
        ("noisy_totals", 0, {"ordered": True}),
    ],
)
def test_draws_follow_the_exact_posterior(name, number, options, tmp_path):
    arguments = arguments_of(name, number) | options
    model = getattr(sb.models.experts, name)(**arguments)
    idata = sb.fit(model, random_seed=1, progressbar=False, log_likelihood=False)
    assert not idata.sample_stats["diverging"].any()
    idata.to_netcdf(tmp_path / "fit.nc")
    saved = sb.read_fit(tmp_path / "fit.nc")
    assert sb.check_draws(idata, saved.exact()).verdict == "agree"
    assert saved.system == arguments["system"]


@pytest.mark.parametrize(
    ("name", "number", "determinant"),
    [
        ("pooled", 0, 1),
        ("conjugate", 0, 1),
        ("conjugate", 1, 1),
        ("overlap", 1, 2),
        ("overlap", 3, 1),
    ],
)
def test_the_density_is_the_evidence_times_the_posterior(name, number, determinant):
    # The potential of overlap is a density of the blocks' exposures, not of the experts' sums.
    model, exact = twins(name, **arguments_of(name, number))
    density = log_density(model)
    unconstrained = np.linspace(-3, -1, 3)[:, None] + np.linspace(0, 1, exact.mean().size)
    rates = function_of(model, [model["rate"]])
    for point in unconstrained:
        marginals = map(exact.marginal, model.coords["rate_name"])
        posterior = np.prod([m.pdf(x) for m, x in zip(marginals, rates(point)[0], strict=True)])
        expected = exact.log_evidence + np.log(determinant * posterior)
        assert density(point) == pytest.approx(expected, abs=1e-7)


@each("retrospective_dirichlet")
def test_the_potential_of_states_averages_to_the_evidence(case):
    model = sb.models.experts.states(**reference.states_arguments(case["inputs"]))
    names = ["experts", "system_reliability", "component_reliability"]
    outputs = [model[name] for name in names]
    at = pytensor.function([model["probability"]], outputs, mode="FAST_COMPILE")
    points = np.random.default_rng(0).dirichlet(case["inputs"]["alpha"], 1500)
    logs, series, components = map(np.array, zip(*map(at, points), strict=True))
    weights, expected = np.exp(logs - case["expected"]["log_evidence"]), case["expected"]
    errors = np.column_stack([series - expected["series_mean"], components - expected["mean_p"]])
    for values in (weights - 1, *(weights * errors.T)):
        assert abs(values.mean()) < 4 * stats.sem(values)


def test_one_free_block_integrates_to_the_exact_posterior():
    model, exact = twins("overlap", **arguments_of("overlap"))
    density = log_density(model)

    def ratio(rate):
        def at(x):
            return np.exp(density(np.log([rate]), [[x]]) - exact.log_evidence)

        halves = (integrate.quad(at, *ends, epsrel=1e-6)[0] for ends in [(-60, 0), (0, 60)])
        return sum(halves) / exact.marginal("1").pdf(rate)

    assert ratio(0.2) == pytest.approx(ratio(0.9), rel=1e-6)


@each("noisy_independent")
def test_unordered_totals_integrate_to_the_reference(case):
    arguments = reference.totals_arguments(case["inputs"])
    model = sb.models.experts.noisy_totals(**arguments, mission_time=case["inputs"]["mission_time"])
    terms = sum(model.logp(sum=False))  # each shock's own share, as they are independent
    at = function_of(model, [terms, model["component_reliability"]])
    rates, times = np.linspace(-6, 1, 25), np.linspace(1.5, 6, 22)
    values = [at(np.full(3, u), np.full(3, v)) for u in rates for v in times]
    logs, reliabilities = map(np.array, zip(*values, strict=True))
    weights = special.softmax(logs, axis=0)
    assert np.exp(rates).repeat(len(times)) @ weights == close(case, "mean_phi")
    assert (weights[:, :2] * reliabilities).sum(axis=0) == close(case, "mean_p")
    assert "system_reliability" not in model


@pytest.mark.parametrize("noise", ["gamma", "lognormal"])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_density_of_longest_reports_by_hand(shape, noise):
    arguments = longest_arguments(shape, noise)
    model, size = sb.models.experts.noisy_lifetimes(**arguments), len(arguments["system"].shocks)
    density, rng = log_density(model), np.random.default_rng(0)
    for _ in range(5):
        rates, hazards = rng.gamma(6, 1 / 24, size), rng.exponential(size=(2, size))
        expected = stats.gamma.logpdf(rates, 6, scale=1 / 24).sum() - hazards.sum()
        times = (hazards / rates)[None, ::-1]  # the model has the shared observation last
        expected += log_reports(times, **arguments).item()
        assert density(np.log(rates), np.log(hazards)) == pytest.approx(expected)


def test_the_density_of_lognormal_totals_by_hand():
    arguments = arguments_of("noisy_totals") | {"precision": {"1": 2, "2": 5, "1&2": 30}}
    density = log_density(sb.models.experts.noisy_totals(**arguments, noise="lognormal"))
    rates, times = np.array([0.3, 0.2, 0.1]), np.array([20.0, 30, 45])
    shape, rate = np.transpose([(p.shape, p.rate) for p in arguments["prior"].values()])
    expected = stats.gamma.logpdf(rates, shape, scale=1 / rate)
    expected += stats.gamma.logpdf(times, arguments["observations"], scale=1 / rates)
    law = noise_law("lognormal", times, np.array([2, 5, 30]))
    expected += law.logpdf(list(arguments["reports"].values()))
    assert density(np.log(rates), np.log(times)) == pytest.approx(expected.sum())


def test_the_gradient_of_noisy_lifetimes_at_a_tie():
    model = sb.models.experts.noisy_lifetimes(**arguments_of("noisy_lifetimes"))
    density, slope = function_of(model, [model.logp()]), function_of(model, [model.dlogp()])
    common_shock_first = np.log([0.3, 0.2, 0.1, 2, 3, 0.1, 1, 2, 0.2, 3, 1, 0.15])

    def at(function, x):
        return function(x[:3], x[3:].reshape(3, 3))[0]

    steps = 1e-6 * np.eye(12)
    ahead, behind = ([at(density, common_shock_first + s * h) for h in steps] for s in (1, -1))
    differences = np.subtract(ahead, behind) / 2e-6
    assert at(slope, common_shock_first) == pytest.approx(differences, abs=1e-6)


@pytest.mark.parametrize("name", [name for name in REFERENCE if name != "states"])
def test_reliability_at_a_mission_time(name):
    system = sb.System(PUMPS.structure, {"flood": ["A", "B"]}) if "totals" in name else PUMPS
    panel, table = panel_of([2], [[1]]), by_expert([[9e3] * 5], system.shocks)
    arguments = {
        "pooled": (table, PUMP_PRIOR),
        "noisy_lifetimes": (table[list(system.components)], panel, PUMP_PRIOR),
        "noisy_totals": (table.iloc[0], panel, sb.GammaPrior(1, 1e4)),
    }.get(name, (table, panel, PUMP_PRIOR))
    options = {"precision": 5} if "noisy" in name else {}
    options |= {"ordered": True} if "totals" in name else {}
    options |= {"background": "survivals"} if name == "conjugate" else {}
    model = getattr(sb.models.experts, name)(system, *arguments, mission_time=2000, **options)

    rates = np.linspace(1e-4, 3e-4, len(system.rate_names))
    outputs = [model["component_reliability"], model["system_reliability"]]
    each_one, whole = pytensor.function([model["rate"]], outputs, mode="FAST_COMPILE")(rates)
    own = rates[:4] if "totals" in name else rates[[0, 1, 1, 1]]
    assert each_one == pytest.approx(np.exp(-2000 * (own + rates[-1] * np.array([0, 1, 1, 0]))))
    labelled = xr.DataArray(rates, {"rate_name": list(system.rate_names)})
    assert whole == pytest.approx(float(system.reliability(2000, labelled)))


@pytest.mark.parametrize("time", [0, [1, 2], "soon"])
@pytest.mark.parametrize("twin", [sb.models, sb.exact], ids=["models", "exact"])
def test_a_bad_mission_time(twin, time):
    with pytest.raises(sb.InputError, match="mission_time"):
        twin.experts.pooled(**arguments_of("pooled"), mission_time=time)


@pytest.mark.parametrize("name", [name for name in REFERENCE if name != "states"])
def test_the_mission_time_is_the_exact_twins_default(name):
    posterior = getattr(sb.exact.experts, name)(**arguments_of(name), mission_time=0.7)
    assert posterior.component_reliability().identical(posterior.component_reliability(0.7))
    if name != "noisy_totals":
        assert posterior.reliability() == posterior.reliability(0.7) < posterior.reliability(0.6)
    if name == "pooled":
        points = [[0.9, 0.8], [0.8, 0.9]]
        assert posterior.reliability_pdf(0.9, 0.8) == posterior.reliability_pdf(
            0.9, 0.8, mission_time=0.7
        )
        ratios = (sb.experts.mtp2(posterior, points=points, mission_time=t) for t in (None, 0.7))
        assert len({check.log_ratio for check in ratios}) == 1


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("states", {"epsilon": 0}, "epsilon must be"),
        ("states", {"prior": [1, 2]}, "mapping by state"),
        ("noisy_totals", {"noise": "log-normal"}, "did you mean 'lognormal'"),
        ("noisy_totals", {"reports": {"first": {"1": 3}}}, "give a Panel"),
        ("noisy_totals", {"observations": 0.5}, "whole number"),
        ("noisy_lifetimes", {"noise": None}, "unknown noise"),
        ("noisy_lifetimes", {"precision": -1}, "precision must be"),
    ],
)
def test_the_twins_refuse_alike(name, change, message):
    said = set()
    for twin in sb.models, sb.exact:
        with pytest.raises(sb.InputError, match=message) as caught:
            getattr(twin.experts, name)(**arguments_of(name) | change)
        said.add(str(caught.value))
    assert len(said) == 1
