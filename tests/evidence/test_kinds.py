"""Every kind of data goes the whole way, and no code outside its package asks which kind it is."""

import ast

import numpy as np
import pandas as pd
import pytest

import shockbayes as sb
from shockbayes.evidence.base import Evidence
from shockbayes.evidence.stored import KINDS
from shockbayes.fitted.fit import resolve
from tests.cases import ROOT

PRIOR = sb.GammaPrior(2, 2)
PAIR = sb.System(sb.parallel("A", "B"))
RATES = {"A": 1.0, "B": 1.0}
LIVES = pd.DataFrame(np.random.default_rng(1).exponential(size=(20, 2)), columns=["A", "B"])


def analyzed(data, **options):
    return lambda: sb.analyze(data, PAIR, prior=PRIOR, time=0.5, random_seed=1, **options)


def of_statistics():
    model = sb.models.freund({"n": 20, "r": 9, "gamma1": 8, "gamma2": 11, "gamma3": 12}, PRIOR)
    return sb.Analysis(model, sb.fit(model, random_seed=1, progressbar=False), time=0.5)


EVENTS = pd.DataFrame({"name": ["A", "B"], "exposure": [10, 10], "count": [9, 12]})
TESTS = {"A": {"passed": 12, "failed": 8}, "B": {"passed": 13, "failed": 7}}
CASES = {
    # How to fit the simulated data, and a comparison that `check_model` must make of them.
    "autopsy": (analyzed(PAIR.simulate_autopsy(RATES, 20, rng=1)), "failures"),
    "marshall_olkin": (analyzed(LIVES), "failures of A"),
    "freund": (analyzed(LIVES, kind="freund"), "second failures"),
    "freund_statistics": (of_statistics, None),
    "load_sharing": (analyzed(LIVES, kind="load_sharing"), "second failures"),
    "event_counts": (analyzed(EVENTS), "events of A"),
    "bench_tests": (
        analyzed(None, counts={"A": 9, "B": 12}, time_on_test={"A": 10, "B": 10}),
        "failures of A on the bench",
    ),
    "demand_tests": (
        analyzed(None, component_tests=TESTS, mission_time=0.5),
        "failed tests of component A",
    ),
}


def test_every_registered_kind_has_a_case():
    assert CASES.keys() == KINDS.keys()


@pytest.mark.slow
@pytest.mark.parametrize("name", KINDS)
def test_a_kind_is_fitted_saved_checked_and_reported(name, tmp_path):
    fit, comparison = CASES[name]
    first = fit()
    result = sb.read_analysis(first.save(tmp_path / "result.nc"))
    before, after = (resolve(each).problem for each in (first, result))
    [batch] = after.batches
    assert type(batch) is KINDS[name]
    logs = np.random.default_rng(0).normal(size=(3, len(batch.rate_names)))
    point = logs, np.ones(logs.shape)
    assert after.log_likelihood(*point) == pytest.approx(before.log_likelihood(*point))

    checks = result.check()
    assert checks.sampler.verdict == "agree"
    assert checks.prior.verdict in ("robust", "sensitive")
    assert checks.model.verdict != "misfit"
    if comparison:
        assert comparison in checks.model.table.index
    assert bool(checks.model.unchecked) == (comparison is None)

    page = result.report(tmp_path / "report.html").read_text()
    title = "Component tests" if name == "demand_tests" else batch.describe(None).title
    assert f"{title}: " in page


def family_of(kind):
    return {kind}.union(*map(family_of, kind.__subclasses__()))


def probes_in(source):
    """The lines that name a concrete kind, or probe for a member or the name of one."""
    classes = {kind for kind in family_of(Evidence) if kind.__module__.startswith("shockbayes")}
    names = {kind.__name__ for kind in classes}
    concrete = names - {"Evidence", "Records", "LifeRecords"}
    members = {name for kind in classes for name in (*vars(kind), *kind.__dataclass_fields__)}
    members -= {"columns"}  # a DataFrame has these too
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Name(id=name) | ast.Attribute(attr=name) | ast.alias(name=name) if (
                name in concrete
            ):
                yield node.lineno
            case ast.Call(ast.Name("isinstance" | "issubclass"), [_, kinds]) if any(
                getattr(each, "id", None) in names for each in ast.walk(kinds)
            ):
                yield node.lineno
            case ast.Call(ast.Name("hasattr" | "getattr"), [held, ast.Constant(name), *_]) if (
                name in members and ast.unparse(held) != name
            ):
                yield node.lineno
            case ast.Subscript(ast.Attribute(attr="evidence"), ast.Constant()) | ast.Call(
                ast.Attribute(ast.Attribute(attr="evidence"), "get")
            ):
                yield node.lineno
            case ast.Compare() if any(
                getattr(each, "value", None) in tuple(KINDS) for each in ast.walk(node)
            ):
                yield node.lineno


@pytest.mark.parametrize(
    "line",
    [
        "from shockbayes.evidence.events import EventCounts",
        "isinstance(batch, Records | None)",
        "hasattr(batch, 'findings')",
        "getattr(batch.records, 'sharing', None)",
        "problem.evidence.get('autopsy')",
        "problem.evidence['event_counts']",
        "[*problem.evidence] == ['event_counts']",
    ],
)
def test_a_probe_is_found(line):
    assert list(probes_in(line)) == [1]


def test_no_code_outside_evidence_asks_which_kind_it_holds():
    package = ROOT / "shockbayes"
    paths = [path.relative_to(package) for path in package.rglob("*.py")]
    outside = [path for path in paths if path.parts[0] not in ("evidence", "inputs")]
    assert len(outside) > 100
    sources = {path: (package / path).read_text(encoding="utf-8") for path in outside}
    assert [f"{path}:{n}" for path, text in sources.items() for n in probes_in(text)] == []
