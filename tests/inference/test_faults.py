import dataclasses
import functools
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import nutpie
import pymc as pm
import pytensor
import pytest

import shockbayes as sb
from shockbayes.inference.sampling_errors import explained
from tests.cases import PUMP_PRIOR, PUMPS, RETURNS

QUICK = {"draws": 100, "tune": 100, "random_seed": 0, "progressbar": False}
COORDS = {"rate_name": PUMPS.rate_names}


@pytest.fixture(scope="module")
def model():
    return sb.models.autopsy(PUMPS, RETURNS, PUMP_PRIOR)


def with_data(values, use):
    with pm.Model(coords=COORDS) as model:
        rate = pm.LogNormal("rate", -9, dims="rate_name")
        sb.likelihoods.autopsy_potential("field", PUMPS, RETURNS, use(rate, pm.Data("x", values)))
    return model


def scaled(rate, x):
    return rate * x[:, None]


@pytest.mark.parametrize(
    "call",
    [
        lambda model: sb.fit(model, **QUICK),
        lambda model: sb.fit(model, discard_tuned_samples=False, **QUICK),
        lambda model: sb.calibrate(model, **QUICK),
        sb.sample_predictive,
    ],
    ids=["fit", "pm.sample", "calibrate", "sample_predictive"],
)
def test_data_of_the_wrong_length_are_named(call, capfd):
    with pytest.raises(sb.InputError, match=r"'field' cannot.*'x' has shape \(5,\).*one value for"):
        call(with_data(np.ones(5), scaled))
    assert "backtrace" not in capfd.readouterr().err


def test_data_that_do_not_match_their_labels_are_named():
    model = with_data(np.ones(len(RETURNS)), scaled)
    with model:
        pm.Deterministic("twice", 2 * model["x"], dims="rate_name")
    with pytest.raises(sb.InputError, match="'twice' has 24 values along 'rate_name', which has 3"):
        sb.fit(model, **QUICK)


@pytest.mark.parametrize("held", [np.array, functools.partial(pm.Data, "x")])
def test_an_index_past_the_end_is_refused(held):
    with pm.Model(coords=COORDS | {"plant": ["N", "E"]}) as model:
        rate = pm.LogNormal("rate", -9, dims=("plant", "rate_name"))
        sb.likelihoods.autopsy_potential("field", PUMPS, RETURNS, rate[held([1, 2] * 12)])
    with pytest.raises(sb.InputError, match=r"'field' cannot.*index 2.*from 0"):
        sb.fit(model, **QUICK)


def test_an_impossible_start_is_named():
    with pytest.raises(sb.InputError, match=r"start from.*'field' is -inf.*initval") as caught:
        sb.fit(with_data(-np.ones(len(RETURNS)), scaled), **QUICK)
    assert caught.value.__suppress_context__


def test_another_error_is_left_as_it_is(model):
    with pytest.raises(OSError, match="full"), explained(model):
        raise OSError("the disk is full")


def test_threads_leave_pytensors_settings_alone(model):
    def settings():
        return {name: getattr(pytensor.config, name) for name in pytensor.config._config_var_dict}

    def work(_):
        own = sb.models.autopsy(PUMPS, RETURNS, PUMP_PRIOR)
        idata = sb.fit(own, chains=1, **QUICK)
        table = sb.sample_predictive(own, idata, draws=2, random_seed=0)
        moved = sb.check_prior(own, idata, random_seed=0)["moved"]
        return [*table["time"], *moved, *sb.calibrate(model, 1, **QUICK).ranks.values[0]]

    alone, before, interval = work(0), settings(), sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as threads:
            assert list(threads.map(work, range(4))) == [alone] * 4
    finally:
        sys.setswitchinterval(interval)
    assert settings() == before


def nutpie_with(monkeypatch, **field):
    later = dataclasses.make_dataclass(
        "Later",
        [("added", int, dataclasses.field(kw_only=True, **field))],
        bases=(nutpie.compile_pymc.CompiledPyMCModel,),
        frozen=True,
    )
    monkeypatch.setattr(nutpie.compile_pymc, "CompiledPyMCModel", later)


def test_a_field_that_nutpie_adds_keeps_its_default(model, monkeypatch):
    nutpie_with(monkeypatch, default=7)
    seen, sample = [], nutpie.sample
    monkeypatch.setattr(nutpie, "sample", lambda m, **k: seen.append(m.added) or sample(m, **k))
    sb.fit(model, target_accept=0.9, **QUICK)
    assert set(seen) == {7}


def test_a_field_that_we_cannot_fill_sends_the_fit_through_pymc(model, monkeypatch):
    @functools.wraps(pm.sample)
    def sample(**options):
        raise InterruptedError(options["nuts_sampler"])

    nutpie_with(monkeypatch)
    monkeypatch.setattr(pm, "sample", sample)
    with pytest.raises(InterruptedError, match="nutpie"):
        sb.fit(model)
    with pytest.raises(RuntimeError, match="upgrade shockbayes"):
        sb.calibrate(model)
