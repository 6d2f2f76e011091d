import math
import pickle
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import shockbayes as sb
from tests import oracle
from tests.inputs.open_psa.markup import (
    STATION,
    TIME,
    chance,
    define,
    either,
    events,
    gate,
    group,
    parameter,
    tag,
)

CHANCES = {"a": 0.1, "b": 0.25, "c": 0.4, "d": 0.003, "e": 0.7}
HOUSES = define("house-event", "on", tag("constant", value="true")) + define("house-event", "off")


@st.composite
def gates(draw):
    """Each gate's number of inputs that must occur, and those inputs."""
    made = {}
    for i in range(draw(st.integers(1, 5))):
        names = [*made, *CHANCES, "on", "off"]
        inputs = draw(st.lists(st.sampled_from(names), min_size=1, max_size=5, unique=True))
        made[f"g{i}"] = draw(st.integers(1, len(inputs))), inputs
    return made


@given(gates())
def test_against_brute_force(read, made):
    def formula(k, inputs):
        if k in (1, len(inputs)):
            return tag("or" if k == 1 else "and", *inputs)
        return tag("atleast", *inputs, min=k)

    top, terms = list(made)[-1], []
    for occurred in oracle.subsets(CHANCES):
        true = {"on", *occurred}
        for name, (k, inputs) in made.items():
            true |= {name} if len(true & set(inputs)) >= k else set()
        if top in true:
            terms.append(math.prod(p if e in occurred else 1 - p for e, p in CHANCES.items()))
    files = "".join(gate(name, formula(*g)) for name, g in made.items()), HOUSES + events(**CHANCES)
    tree = read(*files, top=top)
    assert chance(tree) == pytest.approx(sum(terms), rel=1e-12)
    if len(terms) in (0, 2 ** len(CHANCES)):
        assert ("always occurs" if terms else "never occurs") in tree.notes[0]


def test_a_house_event_switches_between_branches(read):
    top = tag("or", tag("and", "on", "a"), tag("and", tag("not", "on"), "b"))
    assert read(gate("top", top) + HOUSES + events(**CHANCES)).probabilities == {"a": 0.1}


def test_private_names(read):
    def train(name, p):
        inside = define("gate", "down", tag("or", "pump", "power")), events(pump=p)
        return define("component", name, *inside, role="private")

    top = gate("top", tag("and", "left.down", "plant.right.down"))
    plant = define("fault-tree", "plant", top, train("left", 0.1), train("right", 0.2))
    tree = read(plant, events(power=0.5, pump=0.9))
    assert tree.probabilities == {"plant.left.pump": 0.1, "power": 0.5, "plant.right.pump": 0.2}
    assert chance(tree) == pytest.approx(0.5 + 0.5 * 0.02)


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        (tag("add", 0.1, 0.2, tag("neg", 0.05)), 0.25),
        (tag("sub", 0.7, 0.3, 0.1), 0.3),
        (tag("div", tag("mul", 2, 3), 4, tag("int", value=5)), 0.3),
        (tag("mean", tag("min", 0.2, 0.4), tag("max", 0.2, 0.6)), 0.4),
        (tag("pow", tag("sqrt", 0.25), tag("log10", 1000)), 0.125),
        (tag("abs", tag("log", tag("exp", tag("div", -1, tag("pi"))))), 1 / math.pi),
        (tag("exponential", 1e-20, TIME), 1e-18),
        (tag("Weibull", 1000, 2, 10, 300), 0.0806607),  # this and the next are as SCRAM prints
        (tag("lognormal-deviate", -9, 0.5), 0.000139842),
    ],
)
def test_arithmetic(read, expression, value):
    assert chance(read(either(a=expression), mission_time=100)) == pytest.approx(value, 4e-6, 0)


@pytest.mark.parametrize(
    ("model", "factors", "shares"),
    [
        ("beta-factor", [0.2], [0.8, 0, 0.2]),
        ("beta-factor", {3: 0.2}, [0.8, 0, 0.2]),
        ("MGL", {3: 0.1, 2: 0.2}, [0.8, 0.2 * 0.9 / 2, 0.02]),
        ("MGL", [0.2], [0.8, 0.1, 0]),
        ("alpha-factor", [0.7, 0.2, 0.1], [0.7 / 1.4, 0.2 / 1.4, 0.3 / 1.4]),
        ("alpha-factor", [0.9, 0, 0.1], [0.9 / 1.2, 0, 0.3 / 1.2]),
        ("phi-factor", [0.7, 0.2, 0.1], [0.7, 0.2, 0.1]),
    ],
)
@pytest.mark.parametrize("used", ["abc", "ac"])
def test_groups(read, model, factors, shares, used):
    shocks = {s: 0.1 * shares[len(s) - 1] for s in oracle.subsets("abc") if s}
    expected = sum(
        math.prod(p if shock in occurred else 1 - p for shock, p in shocks.items())
        for occurred in oracle.subsets(shocks)
        if len(set(used) & set().union(*occurred)) >= 2
    )
    tree = read(gate("top", tag("atleast", *used, min=2)) + group(model, "abc", 0.1, factors))
    assert chance(tree) == pytest.approx(expected, rel=1e-12)


def test_a_group_gives_its_factors_back(read):
    pumps = group("alpha-factor", "abc", tag("exponential", 1e-3, TIME), [0.7, 0.2, 0.1])
    declared = define("basic-event", "a", "<label>the first pump</label>")
    tree = read(declared + gate("top", tag("and", *"abc")) + pumps, mission_time=10)
    assert tree.system == sb.System(sb.parallel(*"abc")).with_common_cause("g", list("abc"))
    assert tree.system.alpha_factors("g", tree.rates).values == pytest.approx([0.7, 0.2, 0.1])
    assert sum(n * rate for n, rate in zip([1, 2, 1], tree.rates.values(), strict=True)) == (
        pytest.approx(1e-3)
    )
    assert "only while failure is rare" in tree.notes[0]


def test_the_example(caplog):
    tree = pickle.loads(pickle.dumps(sb.read_open_psa(STATION, mission_time=8760)))
    rates = {"antenna": 2e-6, "radio": 9e-6, "converter": 4e-6, "battery": 15e-6}
    assert tree.rates == pytest.approx(rates)
    assert (tree.prior["radio"].shape, tree.prior["radio"].rate) == pytest.approx((3, 1e6 / 3))
    antenna, radio, converter, battery = (math.exp(-8760 * rate) for rate in rates.values())
    works = antenna * (1 - (1 - radio * converter) ** 2) * (3 * battery**2 - 2 * battery**3)
    assert chance(tree) == pytest.approx(1 - works)
    assert tree.system.reliability(8760, tree.rates) == pytest.approx(works)
    assert (tree.top, tree.notes, caplog.text) == ("off-air", (), "")


def test_a_tree_can_be_fitted(read):
    rate = define("parameter", "rate", tag("gamma-deviate", 2, 0.01))
    life = tag("exponential", parameter("rate"), TIME)
    tree = read(either(a=life, b=life) + rate, mission_time=1)
    records = tree.system.simulate_autopsy(tree.rates, 5, rng=0)
    posterior = sb.exact.autopsy(tree.system, records, tree.prior)
    assert posterior.mean().item() == pytest.approx(7 / (100 + 2 * records["time"].sum()))


def test_which_events_have_rates(read):
    rate = parameter("a")
    body = either(
        a=tag("exponential", rate, TIME),
        b=tag("exponential", parameter("alias"), 100),
        c=tag("exponential", rate, tag("div", TIME, 4)),
        d=tag("exponential", rate, 24),
        e=tag("exponential", rate, tag("mul", TIME, TIME)),
        f=tag("exponential", tag("mul", rate, TIME), TIME),
        g=0.01,
    )
    body += define("parameter", "a", 1e-5) + define("parameter", "alias", rate)
    tree = read(body, mission_time=100)
    assert tree.rates == {"a rate": 1e-5, "c": 2.5e-6}
    assert tree.prior is None
    assert [note.split("'")[1] for note in tree.notes] == ["d", "e", "f"]


def test_one_fixed_time_is_the_mission_time(read):
    tree = read(either(a=tag("exponential", 0.001, 24), b=tag("exponential", 0.002, 24)))
    assert (tree.mission_time, tree.rates) == (24, {"a": 0.001, "b": 0.002})


@pytest.mark.parametrize(
    ("deviate", "mean", "std"),
    [
        (tag("normal-deviate", 0.01, 0.002), 0.01, 0.002),
        (tag("uniform-deviate", 0.01, 0.04), 0.025, 0.03 / 12**0.5),
        (tag("beta-deviate", 1, 9), 0.1, (9 / 1100) ** 0.5),
    ],
)
def test_priors_by_moments(read, deviate, mean, std):
    tree = read(either(a=tag("exponential", tag("div", deviate, 2), TIME)), mission_time=1)
    prior, original = tree.prior["a"], tree.distributions["a"]
    assert (prior.mean, prior.shape**0.5 / prior.rate) == pytest.approx((mean / 2, std / 2))
    assert (original.mean(), original.std()) == pytest.approx((mean, std))
    assert "same mean and variance" in tree.notes[0]


def test_a_lognormal_keeps_its_mean_and_error_factor(read):
    life = tag("exponential", tag("lognormal-deviate", 1e-4, 3, 0.95), TIME)
    tree = read(either(a=life), mission_time=1)
    original, expected = tree.distributions["a"], sb.GammaPrior.from_mean(1e-4, 3)
    assert (original.mean(), original.ppf(0.95) / original.median()) == pytest.approx((1e-4, 3))
    assert (tree.prior["a"].shape, tree.prior["a"].mean) == pytest.approx((expected.shape, 1e-4))


X = parameter("x")


@pytest.mark.parametrize(
    ("body", "note"),
    [
        (either(a=X), "reduced to its mean, 0.2"),
        (either(a=tag("exponential", X, TIME), b=X), "reduced"),
        (either(a=tag("exponential", tag("add", X, 1), TIME)), "reduced"),
        (either(a=tag("exponential", tag("div", 1, X), TIME)), "reduced"),
        (either(a=tag("exponential", tag("mul", X, X), TIME)), "reduced"),
        (either(a=tag("exponential", X, tag("mul", X, TIME))), "reduced"),
        (either(a=tag("exponential", tag("gamma-deviate", 2, X), TIME)), "reduced"),
        (gate("top", "a") + group("beta-factor", "ab", 0.1, [X]), "reduced"),
        (
            either(a=tag("exponential", X, TIME), b=tag("exponential", tag("mul", 2, X), TIME)),
            "ties 'a', 'b' together",
        ),
    ],
)
def test_no_distribution_is_dropped_silently(read, caplog, body, note):
    tree = read(body + define("parameter", "x", tag("gamma-deviate", 2, 0.1)), mission_time=1)
    assert any(f"<gamma-deviate> of 'x' {verb}{note}" in caplog.text for verb in ("", "is "))
    assert note in repr(tree)
    assert tree.distributions["x"].mean() == pytest.approx(0.2)


def test_units_and_blank_events_are_reported(read):
    body = gate("top", tag("or", "a", "b")) + events(a=X) + define("basic-event", "b")
    tree = read(body + define("parameter", "x", 0.5, unit="years-1"))
    assert tree.probabilities == {"a": 0.5}
    assert "a probability is given in 'years-1'" in tree.notes[0]
    assert "no probability for 'b'" in tree.notes[1]
    assert "'years-1' is not converted" in tree.notes[2]


def stated(unit):
    return parameter(f"in {unit}")


@pytest.mark.parametrize(
    ("expression", "clash"),
    [
        (tag("exponential", stated("hours-1"), stated("hours")), None),
        (tag("exponential", stated("years-1"), stated("years")), None),
        (tag("exponential", stated("hours-1"), TIME), None),
        (tag("mul", stated("hours-1"), stated("hours")), None),
        (tag("add", stated("demands"), stated("float")), None),
        (tag("exponential", stated("hours-1"), stated("years")), "a time in years"),
        (tag("exponential", stated("fit"), stated("hours")), "a rate in fit"),
        (tag("exponential", stated("hours"), TIME), "a rate in hours is"),
        (tag("exponential", 1, stated("hours-1")), "a time in hours-1"),
        (tag("exponential", tag("add", stated("hours-1"), stated("fit")), TIME), "<add> mixes"),
        (tag("Weibull", stated("years"), 2, 0, stated("hours")), "'years', 'hours'"),
        (tag("parameter", name="in hours", unit="demands"), "'demands', 'hours'"),
    ],
)
def test_units_that_clash(read, caplog, expression, clash):
    units = "hours", "hours-1", "years", "years-1", "fit", "demands", "float"
    data = "".join(define("parameter", f"in {unit}", 0.1, unit=unit) for unit in units)
    read(either(a=expression) + data, mission_time=1)
    assert caplog.text.count("units clash") == bool(clash)
    assert not clash or clash in caplog.text


@pytest.mark.parametrize(
    ("name", "scram", "note"),
    [
        ("alpha_rounded", 0.0347265, "sum to 0.99"),
        ("shadowed_gate", 0.325, ""),
        ("constant_top", 0, "never occurs"),
    ],
)
def test_files_that_scram_solves(name, scram, note):
    tree = sb.read_open_psa(Path(__file__).parent / f"files/{name}.xml")
    assert chance(tree) == pytest.approx(scram, rel=2e-6, abs=0)
    assert note in "".join(tree.notes)


@pytest.mark.parametrize("nested", [False, True])
def test_1500_gates_deep(read, nested):
    formula, body, value, expected = "e0", "", 0.5, 0.5
    for i in range(1, 1501):
        formula = tag("or" if i % 2 else "and", formula, f"e{i}")
        expected = 0.3 + 0.7 * expected if i % 2 else 0.3 * expected
        value = tag("abs", value)
        if not nested:
            body += gate(f"g{i}", formula) + define("parameter", f"p{i}", value)
            formula, value = f"g{i}", parameter(f"p{i}")
    body += gate("top", formula) + events(e0=value, **{f"e{i}": 0.3 for i in range(1, 1501)})
    assert chance(read(body)) == pytest.approx(expected, rel=1e-12)
