"""The command refuses the tables that the readers do, and each remedy works as a flag."""

import shlex
from dataclasses import dataclass

import pytest
from click.testing import CliRunner

from shockbayes.cli import main, run
from tests.inputs.test_lookalikes import DATED, GERMAN, MINITAB, PIECES
from tests.inputs.test_repeated_units import LOG, SNAPSHOTS

SYSTEM = 'format = 1\n[structure]\nseries = ["A", "B"]\n'
DATES = "--column start=installed --column 'end=date failed' --time-unit days"


@dataclass
class LoadedError(Exception):
    """Ends the command once it has read its files, since sampling is tested elsewhere."""

    job: object


@pytest.fixture
def fit(save, monkeypatch):
    """Run the command. Give its error message, or else the problem that it would fit."""
    prepare = run.prepare

    def fit(content, flags="", **given):
        def stop(*arguments, **options):
            raise LoadedError(prepare(*arguments, **options | given))

        monkeypatch.setattr(run, "prepare", stop)
        files = map(str, [save(SYSTEM, "system.toml"), save(content)])
        result = CliRunner().invoke(main, ["fit", *files, *shlex.split(flags)])
        if isinstance(result.exception, LoadedError):
            assert not result.stderr
            return result.exception.job.problem
        assert result.exit_code == 2, result.exception
        return result.stderr

    return fit


def tally(problem):
    statuses = problem.batches[0].stored()["status"]
    return (statuses == "failed").sum(), (statuses == "working").sum()


@pytest.mark.parametrize(
    ("content", "flags", "remedy", "expected"),
    [
        (LOG.to_csv(index=False), "", "--ignore serial", (6, 4)),
        (SNAPSHOTS.to_csv(index=False), "", "--ignore serial", (2, 25)),
        (GERMAN, "", "--column status=Zustand", (2, 3)),
        (PIECES, "", "--column count=LikelihoodFactors", (2, 80)),
        (
            "time,c\n5,0\n7,1\n9,0",
            "--column status=c",
            "--status 1=working --status 0=failed",
            (2, 1),
        ),
        ("start,end\n0,5\n5,9", "", "--column lower=start --column upper=end", (2, 0)),
        ("time,A,B\n5,1,1\n7,0,1\n9,0,0", "", "--candidates", (2, 1)),
    ],
    ids=["log", "snapshots", "status", "count", "surpyval", "bounds", "candidates"],
)
def test_the_remedy_in_a_refusal(fit, content, flags, remedy, expected):
    assert remedy in fit(content, flags)
    assert tally(fit(content, f"{flags} {remedy}")) == expected


def test_the_date_of_the_analysis(fit):
    assert "--as-of 2025-03-31" in fit(DATED, DATES)
    assert tally(fit(DATED, DATES, as_of="2024-03-31")) == (1, 2)


def test_other_layouts_need_no_flags(fit):
    assert tally(fit(MINITAB)) == (30, 83)
    assert tally(fit("time,failures,suspensions\n10,2,0\n20,1,30")) == (3, 30)


def test_units_and_assumptions(fit, save):
    events = save("name,exposure (years),count\nA,2,5", "events.csv")
    refusal = fit("time (hours)\n5\n9", f"--events '{events}'")
    assert "the records are in hours, but the event counts are in years" in refusal
    problem = fit("time (years)\n5\n9", f"--events '{events}'")
    assert problem.time_unit == "years"
    assert problem.assumptions[0].startswith("Every row is taken as a failure")


def test_labels_and_temperatures(fit):
    content = "time,status,lot,temp\n5,1,1.1,283\n9,1,1.10,313\n7,0,007,333"
    assert fit(content, "--by lot").prior.regression.groups == ("1.1", "1.10", "007")
    assert "looks like kelvin" in fit(content, "--covariate temp=arrhenius")
