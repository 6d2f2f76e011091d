"""Intervals, entries and counts, against reference values and brute force."""

import json

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import shockbayes as sb
from shockbayes.evidence.autopsies import as_autopsies
from shockbayes.evidence.lifetimes import as_shock_lifetimes
from shockbayes.hazards.parsing import as_draws
from tests import field_oracle, oracle
from tests.cases import ROOT, SYSTEMS, evaluate, value_and_gradient

CASES = json.loads((ROOT / "tests/reference/field.json").read_text())["cases"]
LOGP = {"autopsy": sb.likelihoods.autopsy_logp, "lifetimes": sb.likelihoods.marshall_olkin_logp}
CHECK = {"autopsy": as_autopsies, "lifetimes": as_shock_lifetimes}
TRIO = oracle.Model([["a", "b"], ["a", "c"], ["b", "c"]], {"ab": ["a", "b"]}, {})
LAWS = {
    "exponential": {
        n: ("exponential", r, 1, 1)
        for n, r in zip(["a", "b", "c", "ab"], [0.4, 1.1, 0.7, 0.2], strict=True)
    },
    "weibull": {
        "a": ("weibull", 0.4, 0.6, 1),
        "b": ("weibull", 1.1, 3, 1),
        "c": ("weibull", 0.7, 12, 1),
        "ab": ("weibull", 0.2, 0.3, 1),
    },
    "mixed": {
        "a": ("lognormal", 0.4, 2, 1),
        "b": ("loglogistic", 1.1, 1.7, 0.6),
        "c": ("exponential", 0.7, 1, 1),
        "ab": ("weibull", 0.2, 0.5, 0.03),
    },
}


def hazards(laws):
    def column(i, keep):
        return {name: law[i] for name, law in laws.items() if keep(law)} or None

    rate, family = (column(i, lambda law: True) for i in (1, 0))
    shape = column(2, lambda law: law[0] != "exponential")
    return sb.Hazards(rate, family, shape, column(3, lambda law: law[3] != 1))


def sure(rows):
    table = pd.DataFrame(rows)
    table.attrs["ages"] = ["entry"]
    return table


def lifetime_row(bounds, entry):
    ends = {
        f"{c}_{end}": x
        for c in bounds
        for end, x in zip(("lower", "upper"), bounds[c], strict=True)
    }
    return ends | {"entry": entry}


def by_numpy(kind, system, table, laws):
    """Each record's value, having checked the total that importance sampling takes."""
    records, draws = CHECK[kind](table, system), as_draws(hazards(laws), system.rate_names)
    point = np.log(draws.rate.values)[None], draws.shape[None]
    each = records.pointwise(*point, draws.families)
    totals = records.log_likelihood(*(x.repeat(2, axis=0) for x in point), draws.families)
    np.testing.assert_allclose(totals, each.sum(), rtol=1e-11, atol=1e-10)
    return each


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["system"])
def test_reference_values(case):
    system = SYSTEMS[case["system"]]
    laws = {
        n: (h["family"], h["rate"], h["shape"], h["fraction"]) for n, h in case["hazards"].items()
    }
    tables = {
        "autopsy": (pd.DataFrame(case["autopsies"]).drop(columns="logp"), case["autopsies"]),
        "lifetimes": (
            pd.DataFrame([lifetime_row(r["row"], r["entry"]) for r in case["lifetimes"]]),
            case["lifetimes"],
        ),
    }
    for kind, (table, rows) in tables.items():
        right = [row["logp"] for row in rows]
        found = evaluate(LOGP[kind](system, table, hazards(laws)))
        np.testing.assert_allclose(found, right, rtol=0, atol=1e-10)
        np.testing.assert_allclose(by_numpy(kind, system, table, laws), right, rtol=0, atol=1e-10)


def any_laws(model):
    def law(family):
        shape = (
            st.just(1)
            if family == "exponential"
            else oracle.powers_of_ten(0, 1).map(lambda x: x / 2)
        )
        return st.tuples(
            st.just(family), oracle.powers_of_ten(-1, 0), shape, st.sampled_from([1, 1, 0.3])
        )

    every = st.sampled_from(["exponential", "weibull", "lognormal", "loglogistic"]).flatmap(law)
    plain = [law(family).map(lambda x: (*x[:3], 1)) for family in ("exponential", "weibull")]
    return st.one_of([oracle.by_rate(model, each) for each in (every, *plain)])


@settings(max_examples=40)
@given(st.data())
def test_random_autopsies(data):
    model = data.draw(oracle.models(4, 2))
    laws, rows = data.draw(any_laws(model)), data.draw(oracle.records(model, 3)).to_dict("records")
    for row in rows:
        time, working = row.pop("time") * 3, row["status"] == "working"
        lower, entry = (time * data.draw(st.sampled_from([0, 0.01, 0.3, 0.9])) for _ in range(2))
        row |= {"lower": time if working else lower, "upper": np.inf if working else time}
        row |= {"entry": entry, "failed": row["failed"] or []}
    right = [float(field_oracle.autopsy_logp(model, laws, row)) for row in rows]
    found = by_numpy("autopsy", model.system, sure(rows), laws)
    np.testing.assert_allclose(found, right, rtol=1e-12, atol=1e-9)


@settings(max_examples=60)
@given(st.data())
def test_random_lifetimes(data):
    model = data.draw(oracle.models(4, 2))
    laws, entry = data.draw(any_laws(model)), data.draw(st.sampled_from([0, 0.25]))
    pairs = [(0, 1), (0.5, 1), (0.5, 2), (1, 2), (1, 1), (0.5, 0.5), (1, np.inf), (0, np.inf)]
    bounds = {name: data.draw(st.sampled_from(pairs)) for name in model.components}
    right, table = (
        field_oracle.lifetime_logp(model, laws, bounds, entry),
        sure([lifetime_row(bounds, entry)]),
    )
    if right == -np.inf:
        with pytest.raises(sb.InputError, match=r"row 0: .* fail together"):
            as_shock_lifetimes(table, model.system)
    else:
        assert by_numpy("lifetimes", model.system, table, laws)[0] == pytest.approx(
            float(right), abs=1e-9
        )


# Ordinary, a billionth wide, six decades, from new; and after an entry at which R is about 1e-30.
def hard_spans(family):
    old = {"exponential": 53.0, "weibull": 3.7, "mixed": 95.0}[family]
    spans = [(0.5, 2, 0.25), (1, 1 + 1e-9, 0), (1e-3, 1e3, 0), (0, 50, 0)]
    return [*spans, (old, 1.001 * old, old), (0, 4 * old, old)]


@pytest.mark.parametrize("family", LAWS)
@pytest.mark.parametrize("kind", LOGP)
def test_hard_intervals_with_gradients(kind, family):
    laws, rows = LAWS[family], []
    for lower, upper, entry in hard_spans(family):
        if kind == "lifetimes":
            rows.append(({"a": (lower, upper), "b": (lower, upper), "c": (upper, upper)}, entry))
            continue
        row = {
            "lower": lower,
            "upper": upper,
            "entry": entry,
            "failed": ["a", "b"],
            "unknown": ["c"],
        }
        rows += [row | {"status": status} for status in ("failed", "found failed")]
    table = sure([lifetime_row(*row) for row in rows] if kind == "lifetimes" else rows)
    free = [(n, i) for n, law in laws.items() for i in (1, 2, 3) if law[i] != 1]

    def moved(logs, exp):
        new = {name: list(law) for name, law in laws.items()}
        for k, (name, i) in enumerate(free):
            new[name][i] = new[name][i] * exp(logs[k])
        return new

    def right(logs):
        new = moved(logs, np.exp)
        if kind == "lifetimes":
            return np.array([field_oracle.lifetime_logp(TRIO, new, *row) for row in rows])
        return np.array([field_oracle.autopsy_logp(TRIO, new, row) for row in rows])

    zero = np.zeros(len(free))
    found = by_numpy(kind, TRIO.system, table, laws)
    np.testing.assert_allclose(found, right(zero).astype(float), rtol=1e-12, atol=1e-9)

    def build(logs):
        return LOGP[kind](TRIO.system, table, hazards(moved(logs, pt.exp)))

    value, gradient = value_and_gradient(build, len(free))(zero)
    assert value == pytest.approx(found.sum(), rel=1e-12)
    way, h = np.random.default_rng(0).uniform(-1, 1, len(free)), 1e-4
    near, far = (right(k * h * way).sum() - right(-k * h * way).sum() for k in (1, 2))
    assert gradient @ way == pytest.approx(float(8 * near - far) / (12 * h), rel=1e-8, abs=1e-8)


@pytest.mark.parametrize("family", LAWS)
@pytest.mark.parametrize("kind", LOGP)
def test_a_count_is_a_weight(kind, family):

    system, given = TRIO.system, hazards(LAWS[family])
    simulate = getattr(system, f"simulate_{kind}")
    parts = [
        simulate(given, 12, rng=1, entry=0.25, inspect_at=[0.5, 1, 2]),
        simulate(given, 4, rng=2, censor_at=1),
    ]
    table = pd.concat(parts, ignore_index=True).assign(count=np.arange(16) % 4)
    each = by_numpy(kind, system, table.drop(columns="count"), LAWS[family]).repeat(table["count"])
    np.testing.assert_allclose(by_numpy(kind, system, table, LAWS[family]), each, rtol=1e-12)
    np.testing.assert_allclose(evaluate(LOGP[kind](system, table, given)), each, rtol=1e-12)
    potential = getattr(sb.likelihoods, LOGP[kind].__name__.replace("logp", "potential"))
    with pm.Model():
        total = potential("fleet", system, table.assign(count=table["count"] * 10**9), given)
    assert evaluate(total) == pytest.approx(1e9 * each.sum(), rel=1e-11)


def test_rates_by_record():
    rows = {"lower": [0.5, 0.5, 1], "upper": [2, 2, None], "status": ["failed", "found failed", 0]}
    table = pd.DataFrame(rows).assign(failed=["a;b", "a;b", "c"], entry=0.25)
    rates = np.random.default_rng(0).uniform(0.2, 2, (3, 4))
    for family, shape in ("exponential", None), ("weibull", 1.5), ("lognormal", 1.5):
        found = evaluate(LOGP["autopsy"](TRIO.system, table, sb.Hazards(rates, family, shape)))
        for i, own in enumerate(rates):
            laws = {
                n: (family, r, shape or 1, 1)
                for n, r in zip(TRIO.system.rate_names, own, strict=True)
            }
            assert found[i] == pytest.approx(by_numpy("autopsy", TRIO.system, table, laws)[i])


def test_hazards_that_overflow_do_not_cancel():
    table = sure({"time": [4.0, 5], "status": [0, 1], "entry": [3, 3.5]})
    assert (
        by_numpy("autopsy", sb.System("A"), table, {"A": ("weibull", 1, 900, 1)}).max() == -np.inf
    )
