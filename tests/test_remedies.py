"""The commonest mistakes get a remedy in the user's own terms, which works as it is printed."""

import json
import re
import shlex
import warnings
from dataclasses import dataclass

import click
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import shockbayes as sb
from shockbayes.analysis import fitting
from shockbayes.cli import main
from shockbayes.cli.flags import with_flags
from shockbayes.errors import Message, Option, for_analyze
from shockbayes.reporting import assumptions
from shockbayes.reporting.summary import wrapped

SYSTEM = 'format = 1\n[structure]\nseries = ["A", "B"]\n'
LOWER_LEVEL = re.compile(r"read_\w+|the reader|models\.")
KEYWORD = re.compile(r"\b(columns|ignore|statuses|kind|dead|decimal|dayfirst|as_of|time_unit)=")

# A table, the remedy for analyze, that for the command, and the failures and survivors then read.
MISTAKES = {
    "a status under another header": (
        "time,Zustand ($ A)\n1,Ausfall\n2,Ausfall\n9,intakt\n3,Ausfall\n9,intakt",
        "columns={'status': 'Zustand ($ A)'}",
        "--column status='Zustand ($ A)'",
        (3, 2),
    ),
    "a header that reads like an option": (
        "time,fail by= family='x'\n1,Ausfall\n2,Ausfall\n9,intakt\n3,Ausfall\n9,intakt",
        """columns={'status': "fail by= family='x'"}""",
        """--column status="fail by= family='x'\"""",
        (3, 2),
    ),
    "bounds as start and end": (
        "start,end\n0,5\n5,9",
        "columns={'lower': 'start', 'upper': 'end'}",
        "--column lower=start --column upper=end",
        (2, 0),
    ),
    "a comma that has two readings": (
        'time\n"1,200"\n"3,400"',
        "decimal=','",
        '--decimal ","',
        (2, 0),
    ),
    "dates with no unit": (
        "start,end\n2024-01-01,2024-02-15\n2024-01-01,2024-03-20",
        "time_unit='hours'",
        "--time-unit hours",
        (2, 0),
    ),
    "the month or the day first": (
        "start,end\n01/02/2024,03/04/2024\n01/02/2024,05/06/2024",
        "dayfirst=False",
        "--month-first",
        (2, 0),
    ),
}


@dataclass
class ReadError(Exception):
    """Ends a run once its tables are read, since sampling is tested elsewhere."""

    job: object


@pytest.fixture(autouse=True)
def _stop_before_sampling(monkeypatch, tmp_path):
    def stop(job, *arguments, **options):
        raise ReadError(job)

    monkeypatch.setattr(fitting, "fit_job", stop)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "system.toml").write_text(SYSTEM)


def command(line):
    """What the command prints as an error or a warning, and the job if it read one."""
    result = CliRunner().invoke(main, shlex.split(line))
    assert isinstance(result.exception, ReadError) or result.exit_code == 2, result.exception
    return result.stderr, getattr(result.exception, "job", None)


def analyze(arguments=""):
    """The same for `analyze`, with these arguments as they would be typed."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        with pytest.raises((ReadError, sb.InputError)) as found:
            eval(f"sb.analyze('t.csv', {arguments})")
    if isinstance(found.value, sb.InputError):
        return str(found.value), None
    return " ".join(str(warning.message) for warning in caught), found.value.job


def tally(job):
    statuses = job.problem.batches[0].stored()["status"]
    return (statuses == "failed").sum(), (statuses == "working").sum()


@pytest.mark.parametrize("mistake", MISTAKES)
def test_the_remedy_for_analyze(mistake, tmp_path):
    table, remedy, _, expected = MISTAKES[mistake]
    (tmp_path / "t.csv").write_text(table)
    given = "time_unit='days', " if "dayfirst" in remedy else ""
    said, _ = analyze(given)
    assert remedy in said
    assert not LOWER_LEVEL.search(said)
    said, job = analyze(given + remedy)
    assert (said, tally(job)) == ("", expected)


@pytest.mark.parametrize("line", ["analyze t.csv", "fit system.toml t.csv"])
@pytest.mark.parametrize("mistake", MISTAKES)
def test_the_remedy_for_the_command(mistake, line, tmp_path):
    table, _, remedy, expected = MISTAKES[mistake]
    (tmp_path / "t.csv").write_text(table)
    line += " --time-unit days" if remedy == "--month-first" else ""
    said, _ = command(line)
    assert remedy in said
    assert not LOWER_LEVEL.search(said)
    assert not KEYWORD.search(said)
    said, job = command(f"{line} {remedy}")
    assert (said, tally(job)) == ("", expected)


def test_two_columns_that_could_be_the_age(tmp_path):
    (tmp_path / "t.csv").write_text("Run hours,Total km\n5,70\n9,30\n7,90")
    remedy = '--column time="Run hours"'
    assert remedy in command("analyze t.csv")[0]
    assert tally(command(f"analyze t.csv {remedy}")[1]) == (3, 0)


def test_a_table_of_another_kind(tmp_path):
    (tmp_path / "t.csv").write_text("A,B\n5,7\n9,3\n7,8")
    said, _ = command("fit system.toml t.csv --model autopsy")
    assert "--model marshall-olkin, --model freund or --model load-sharing" in said
    assert not command("fit system.toml t.csv --model marshall-olkin")[0]


def test_advice_names_the_model_as_its_reader_would(tmp_path):
    pair = sb.System(sb.parallel("A", "B"))
    first = np.random.default_rng(1).exponential(100, 60)
    lives = pd.DataFrame({"A": first, "B": first + np.linspace(0.5, 3, 60)})
    lives.loc[::2] = lives.loc[::2].to_numpy()[:, ::-1]
    draws = sb.exact.marshall_olkin(pair, lives).rvs(400, rng=1)
    reason = sb.check_model(sb.models.marshall_olkin(pair, lives), draws, random_seed=1).reason
    assert "Try models.load_sharing, if" in reason
    assert "Try kind='load_sharing', if" in for_analyze(reason)
    with click.Context(main.commands["analyze"]):
        assert "Try --model load-sharing, if" in with_flags(reason)
    lives.to_csv(tmp_path / "t.csv", index=False)
    assert analyze("kind='load_sharing'")[1].problem.system is None
    assert command("analyze t.csv --model load-sharing")[1].problem.system is None


def test_a_saved_assumption_is_worded_for_its_reader_and_not_split(tmp_path):
    rows = "".join(f"{10 + i},{'ab'[i % 2]}\n" for i in range(8))
    (tmp_path / "t.csv").write_text(f"hours,Made in which plant\n{rows}")
    stored = json.dumps(list(map(assumptions.stored_parts, analyze()[1].assumptions)))
    said = Message(" ").join(assumptions._of_run({"assumption_parts": json.loads(stored)}))
    assert "by='Made in which plant'" in said
    remedy = '--by "Made in which plant"'
    with click.Context(main.commands["analyze"]):
        assert all(remedy in wrapped(with_flags(said), " " * indent) for indent in range(80))
    assert command(f"analyze t.csv {remedy}")[1].problem.prior.regression.groups == ("a", "b")


def test_a_tie_needs_a_shock_in_the_system_file(tmp_path):
    (tmp_path / "t.csv").write_text("A,B\n5,5\n9,3\n7,8")
    line = "fit system.toml t.csv --model marshall-olkin"
    entry = 'common = ["A", "B"]'
    assert f"{entry} under [shocks] in the system file" in command(line)[0]
    (tmp_path / "system.toml").write_text(f"{SYSTEM}[shocks]\n{entry}\n")
    assert "common" in command(line)[1].system.shocks


def test_a_warning_names_flags(tmp_path):
    (tmp_path / "t.csv").write_text("time,Age at entry\n500,50\n900,0\n700,300")
    remedy = '--column entry="Age at entry"'
    said, _ = command("fit system.toml t.csv")
    assert said.startswith("Warning")
    assert f"{remedy}. " in said
    assert 'If not, pass --ignore "Age at entry".' in said
    assert not command(f"fit system.toml t.csv {remedy}")[0]


@pytest.mark.parametrize(
    ("name", "value", "parsed"),
    [
        ("columns", {"time": 'it\'s "$5" a day'}, None),
        ("statuses", {"": "working", "-1": "found failed"}, None),
        ("ignore", ["a b", "-c", "(d)"], ("a b", "-c", "(d)")),
        ("covariates", {"temp °C": "arrhenius"}, None),
        ("at", {"volts": "12", "plant": None}, None),
        ("kind", "load_sharing", "load-sharing"),
        ("by", "a_b", None),
        ("dead", 0, None),
        ("dayfirst", True, None),
        ("candidates", True, None),
        ("target_accept", 0.99, None),
    ],
)
def test_the_command_parses_a_flag_back_to_the_option(name, value, parsed):
    analyze = main.commands["analyze"]
    with click.Context(analyze):
        flags = with_flags(Message(Option(name, value)))
    found = analyze.make_context("analyze", shlex.split(flags)).params[name]
    assert found == (value if parsed is None else parsed)


def test_options_with_no_flag_of_their_own():
    message = Message(Option("max_bytes"), " or ", Option("max_sets"))
    with click.Context(main.commands["fit"]):
        assert with_flags(message) == "--limit bytes=N or max_sets= (in Python)"
