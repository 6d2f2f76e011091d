import subprocess
import sys

import arviz as az
import pandas as pd
import pytest
from click.testing import CliRunner

import shockbayes as sb
from shockbayes.cli import main
from tests.cases import PUMP_PRIOR, PUMPS, PUMPS_FILE, RETURNS, RETURNS_FILE, ROOT

SAVEFIG = "matplotlib.figure.Figure.savefig"
FANS = ROOT / "examples/fans.toml", ROOT / "examples/fans.csv"
PAIR_TREE = """<opsa-mef><define-fault-tree name="skid"><define-gate name="dry"><or>
<basic-event name="valve"/><and><basic-event name="A"/><basic-event name="B"/></and>
</or></define-gate><define-basic-event name="valve"><float value="0.01"/></define-basic-event>
</define-fault-tree></opsa-mef>"""
PAIR_GROUP = """<opsa-mef><define-CCF-group name="pump" model="beta-factor">
<members><basic-event name="A"/><basic-event name="B"/></members>
<distribution><exponential><gamma-deviate><float value="2"/><float value="1e-4"/></gamma-deviate>
<system-mission-time/></exponential></distribution><factor><float value="0.1"/></factor>
</define-CCF-group></opsa-mef>"""


def run(*arguments):
    return CliRunner().invoke(main, ["fit", *map(str, arguments)], catch_exceptions=False)


def test_the_example(tmp_path):
    out = tmp_path / "new/results"
    result = run(PUMPS_FILE, RETURNS_FILE, "--out", out, "--seed", 1, "--time", 3000)
    assert result.exit_code == 0
    for part in ("Rates (1/hours)", "at 3000 hours", "0 divergences", "posterior: agree"):
        assert part in result.stdout
    last = " ".join(result.stdout.split("\n\n")[-1].split())
    assert last.startswith("Did the sampler find this model's posterior? Yes (agree).")
    assert "on the prior? No (robust)" in last
    assert "suit the data? Not checked." in last
    written = {"posterior.nc", "summary.csv", "rates.png", "reliability.png"}
    assert {path.name for path in out.iterdir()} == written

    summary = pd.read_csv(out / "summary.csv", index_col=[0, 1])["mean"]
    exact = sb.exact.autopsy(PUMPS, RETURNS, PUMP_PRIOR)
    assert summary["reliability"].item() == pytest.approx(exact.reliability(3000), abs=0.005)
    saved = az.from_netcdf(str(out / "posterior.nc")).posterior["rate"]
    assert summary["rate", "pump"] == pytest.approx(saved.sel(rate_name="pump").mean().item())

    assert sb.read_fit(out).time_unit == "hours"

    again = run(PUMPS_FILE, RETURNS_FILE, "--out", out)
    assert (again.exit_code, "--overwrite" in again.stderr) == (2, True)


def test_weibull_with_the_default_prior_and_names_like_formulas(tmp_path):
    (tmp_path / "s.toml").write_text('format = 1\nstructure.series = ["=cmd"]')
    (tmp_path / "r.csv").write_text("hours\n10\n20\n30\n")
    options = "--family", "weibull", "--column", "time=hours", "--out", tmp_path, "--seed", 1
    result = run(tmp_path / "s.toml", tmp_path / "r.csv", *options)
    for part in ("GammaPrior(shape=0.5, rate=1.875)", "Weibull shapes", "by importance sampling"):
        assert part in result.stdout
    assert "\nrate,'=cmd," in (tmp_path / "summary.csv").read_text()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,failed\n1,controler\n", "row 2: unknown component 'controler'"),
        ("time,event\n1,1\n", "pass --column status='event'; if not, --ignore 'event'."),
        ("hours\n1\n", "with --column time=...."),
        ('time\n"1,234"\n', "--decimal '.' or --decimal ','"),
        ("time,A\n1,1\n", "with --dead 1 or --dead 0."),
        ("time\n", "no records"),
        ("A,B,C\n1,2,3\n", "pass --model marshall-olkin"),
        ("time,status\n1,F\n", "--status 'F'=..."),
        ("start,end\n01/02/2024,02/03/2024\n", "--day-first or --month-first."),
    ],
)
def test_bad_input_exits_2(tmp_path, content, message):
    (tmp_path / "r.csv").write_text(content)
    result = run(PUMPS_FILE, tmp_path / "r.csv", "--out", tmp_path / "out")
    assert result.exit_code == 2
    assert message in result.stderr
    assert not (tmp_path / "out").exists()


def test_load_sharing(tmp_path):
    result = run(*FANS, "--seed", 1, "--time", 2000, "--out", tmp_path)
    assert "posterior: agree" in result.stdout
    summary = pd.read_csv(tmp_path / "summary.csv", index_col=[0, 1])
    saved = sb.read_fit(tmp_path / "posterior.nc")
    exact = sb.exact.freund(pd.read_csv(FANS[1]), saved.prior)
    chance = summary.loc["load_factor"]["P(>1)"].values
    assert chance == pytest.approx(exact.load_factors()["P(>1)"].values, abs=0.02)
    expected = exact.reliability(2000, saved.system)
    assert summary["mean"]["reliability"].item() == pytest.approx(expected, abs=0.005)


def test_lifetimes_with_own_codes_and_a_limit(tmp_path):
    table = PUMPS.simulate_lifetimes(
        dict.fromkeys(PUMPS.rate_names, 1e-4), 30, rng=0, censor_at=2e4
    )
    events = table.filter(like="_event").map({0: "S", 1: "F"}.get)
    table.assign(**events).to_csv(tmp_path / "r.csv", index=False)
    given = PUMPS_FILE, tmp_path / "r.csv", "--model", "marshall-olkin", "--seed", 1
    codes = "--status", "S=working", "--status", "F=failed"
    assert "posterior: agree" in run(*given, *codes).stdout
    refused = run(*given, *codes, "--limit", "bytes=700")
    assert (refused.exit_code, "--limit bytes=N" in refused.stderr) == (2, True)


def test_a_fault_tree_with_its_factors_and_what_rests_on_the_prior(tmp_path):
    (tmp_path / "tree.xml").write_text(PAIR_TREE)
    (tmp_path / "data.xml").write_text(PAIR_GROUP)
    (tmp_path / "r.csv").write_text("time,status,failed\n10,working,none\n")
    files = [tmp_path / name for name in ("tree.xml", "data.xml", "r.csv")]
    assert "--mission-time" in run(*files).stderr
    result = run(*files, "--mission-time", 100, "--out", tmp_path, "--seed", 1)
    tree = sb.read_open_psa(*files[:2], mission_time=100)
    assert "By the default prior, 'valve' has GammaPrior(shape=0.5, rate=0.208333)" in result.stdout
    own = 1 - tree.system.failure_probability(tree.probabilities)
    assert f"the tree gives a reliability of {own:.6g}." in result.stdout
    assert "Resting on the prior alone: 'rate[pump 1 of 2]', 'rate[pump 2 of 2]'." in result.stdout
    assert "Yes (sensitive): with " in result.stdout
    summary = pd.read_csv(tmp_path / "summary.csv", index_col=[0, 1])["mean"]
    [(group, beta)] = summary["beta_factor"].items()
    saved = sb.read_fit(tmp_path / "posterior.nc")
    assert saved.system == tree.system
    assert {name: saved.prior[name] for name in tree.prior} == tree.prior
    assert saved.prior["valve"].mean == pytest.approx(2.4)
    assert beta == pytest.approx(tree.system.beta_factor(group, saved.idata).mean().item())
    assert summary["alpha_factor"].sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((*FANS, "--family", "weibull"), "constant rates"),
        ((*FANS, "--time-unit", "days"), "per 'hours'"),
        ((*FANS, "--top", "G1"), "for fault trees"),
        ((FANS[0], *FANS), "one TOML file"),
        (FANS[::-1], "the system first"),
        ((*FANS, "--column", "Fitted=start"), "so 'start' to 'Fitted'"),
        ((PUMPS_FILE, FANS[1], "--model", "freund"), "no common shocks"),
        ((*FANS, "--limit", "rows=1"), "'bytes'"),
    ],
)
def test_options_that_do_not_fit(arguments, message):
    result = run(*arguments)
    assert (result.exit_code, message in result.stderr) == (2, True)


@pytest.mark.parametrize("stage", ["sampling", "saving"])
def test_an_interrupt_leaves_nothing(tmp_path, monkeypatch, stage):
    def interrupt(*args, **kwargs):
        raise KeyboardInterrupt

    where = "nutpie.sample" if stage == "sampling" else SAVEFIG
    monkeypatch.setattr(where, interrupt)
    result = run(PUMPS_FILE, RETURNS_FILE, "--out", tmp_path, "--draws", 10)
    assert (result.exit_code, "Verdict" in result.stdout) == (1, stage == "saving")
    assert not list(tmp_path.iterdir())


def test_pymc_loads_only_on_first_use():
    code = (
        "import sys, shockbayes as sb, shockbayes.cli; assert 'numpy' not in sys.modules;"
        "sb.System, sb.read_autopsy, sb.exact.autopsy; assert 'pymc' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
    assert all(hasattr(sb, name) for name in sb.__all__)
