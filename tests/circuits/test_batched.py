import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import shockbayes as sb
from shockbayes.circuits.batched import BatchedLikelihood
from shockbayes.evidence.autopsies import as_autopsies
from tests import oracle


def lanes(system, table, exponential):
    return BatchedLikelihood(
        as_autopsies(table, system).factors, len(system.rate_names), exponential=exponential
    )


@settings(max_examples=30)
@given(st.data(), oracle.models(4, 2), st.booleans(), st.sampled_from([(-2, 1), (-900, 9)]))
def test_against_brute_force_even_where_sums_underflow(data, model, exponential, span):
    table, names = data.draw(oracle.records(model)), model.system.rate_names
    rng = np.random.default_rng(0)
    log_rate = rng.choice([*span, -1.0], (70, len(names))) + rng.random((70, len(names)))
    shape = np.ones(log_rate.shape) if exponential else rng.uniform(0.3, 3, log_rate.shape)
    found = lanes(model.system, pd.concat([table, table]), exponential)(log_rate, shape)
    for point in (0, 63, 69):
        rates = dict(zip(names, map(oracle.mp.exp, log_rate[point]), strict=True))
        shapes = dict(zip(names, shape[point], strict=True))
        true = 2 * sum(model.logp(record, rates, shapes) for record in table.to_dict("records"))
        assert found[point] == pytest.approx(float(true), rel=1e-11, abs=1e-11)


def test_zero_rates_are_allowed_and_nonsense_is_ruled_out():
    series = lanes(sb.System(sb.series("A", "B")), pd.DataFrame({"time": [2.0]}), False)
    log_rate = np.array([[0, -np.inf], [-np.inf, -np.inf], [0, np.nan], [0, np.inf], [0, 0]])
    shape = np.array([[1, 1]] * 4 + [[1, 0]])
    assert series(log_rate, shape) == pytest.approx([-2, *[-np.inf] * 4])
    assert series(log_rate[:0], shape[:0]).shape == (0,)
