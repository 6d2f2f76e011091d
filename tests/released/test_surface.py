"""Each release's names, signatures, result types and flags still work. Additions pass."""

from types import SimpleNamespace

import click
import pandas as pd
import pytest
from click.testing import CliRunner

from shockbayes.cli import main

from .problems import COMMANDS, HERE
from .results import RESULTS, RETURNS, of_command
from .storage import assert_same, pins, plain, stored
from .surface import breaks, exports, flags, form, members, parameters


@pytest.mark.parametrize(("module", "released"), pins("surface", "exports"))
def test_exports(module, released):
    assert breaks(released, exports(module)) == []


@pytest.mark.parametrize(("name", "released"), pins("surface", "results"))
def test_members_of_results(name, released):
    assert breaks(released, members(RESULTS[name](), released)) == []


@pytest.mark.parametrize(("name", "released"), pins("surface", "attributes"))
def test_types_of_attributes(name, released):
    result = RESULTS[name]()
    assert_same(plain({key: form(getattr(result, key)) for key in released}), released, 0)


@pytest.mark.parametrize(("name", "released"), pins("surface", "returns"))
def test_types_of_results(name, released, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    assert_same(plain(form(RETURNS[name]())), released, 0)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "released"), pins("files", "commands"))
def test_files_of_the_command(name, released, tmp_path):
    assert_same(plain(of_command(COMMANDS[name], tmp_path)), released, 0)


@pytest.mark.parametrize("release", sorted(p.parent.name for p in HERE.glob("*/surface.json")))
def test_command(release):
    assert breaks(stored(release, "surface")["command"], flags()) == []
    assert CliRunner().invoke(main, ["fit", "-h"]).exit_code == 0


@pytest.mark.parametrize("name", ["bytes", "depth", "nodes", "shocks", "terms", "points"])
def test_names_of_limits(name):
    context = main.commands["fit"].make_context("fit", ["a.toml", "b.csv", "--limit", f"{name}=7"])
    assert {name: 7} in context.params.values()


@pytest.mark.parametrize(
    ("today", "faults"),
    [
        (lambda a, b=1, *, c=2, d=3: 0, []),
        (lambda a=0, b=1, e=0, *, d=3, f=0, c=2, **more: 0, []),
        (lambda a, b=1, c=2, d=3: 0, []),
        (lambda a, b=1, *, c=2: 0, ["d is gone"]),
        (lambda b=1, a=0, *, c=2, d=3: 0, ["a has moved", "b has moved"]),
        (lambda a, e=0, b=1, *, c=2, d=3: 0, ["b has moved"]),
        (lambda a, *, b=1, c=2, d=3: 0, ["b has become keyword only"]),
        (lambda a, /, b=1, *, c=2, d=3: 0, ["a has become positional only"]),
        (lambda a, b, *, c=2, d=3: 0, ["b no longer defaults to 1"]),
        (lambda a, b=1, *, c=5, d=3: 0, ["c no longer defaults to 2"]),
        (lambda a, b=1, *, c=2, d=3, e: 0, ["e is new and required"]),
    ],
)
def test_the_comparison_of_signatures(today, faults):
    released = {"f": {"parameters": parameters(lambda a, b=1, *, c=2, d=3: 0)}}
    found = breaks(released, {"f": {"parameters": parameters(today)}})
    assert found == [f"f: {fault}" for fault in faults]


def test_the_comparison_of_members():
    released = members(SimpleNamespace(x=1, f=lambda *parts: 0), ["x", "f"])

    def faults(**today):
        return breaks(released, members(SimpleNamespace(**today), released))

    assert faults(x=2, y=3, f=lambda *names: 0) == []
    assert faults(f=lambda *parts: 0) == ["x is gone"]
    assert faults(x=1, f=lambda k=1, *parts: 0) == ["f: parts has moved"]
    assert len(faults(x=1, f=0)) == 1


def test_the_comparison_of_types():
    table = pd.DataFrame({"mean": [1.0], "lower": [0.5]}).rename_axis("time")
    released = plain(form(table))
    assert_same(plain(form(table.assign(upper=2.0, mean=3.0))), released, 0)
    for changed in table[["mean"]], table.rename_axis("age"), table.to_xarray(), table.to_numpy():
        with pytest.raises(AssertionError):
            assert_same(plain(form(changed)), released, 0)


def test_the_comparison_of_flags():
    def command(arguments, **options):
        given = [click.Option([f"--{k}"], type=click.Choice(v)) for k, v in options.items()]
        return flags(click.Command("c", params=[*(click.Argument([a]) for a in arguments), *given]))

    released = command("ab", model="xy")
    assert breaks(released, command("ab", model="xyz", new="x")) == []
    assert breaks(released, command("ab")) == ["--model is gone"]
    assert breaks(released, command("ab", model="x")) == ["--model: y has left its choices"]
    assert len(breaks(released, command("ba", model="xy"))) == 2
