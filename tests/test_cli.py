import errno
import hashlib
import re
import subprocess
import sys
import warnings
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import shockbayes as sb
from shockbayes.cli import main
from shockbayes.inputs import writing
from tests.cases import PUMP_PRIOR, PUMPS, PUMPS_FILE, RETURNS, RETURNS_FILE, ROOT

SAVEFIG = "matplotlib.figure.Figure.savefig"
FANS = ROOT / "examples/fans.toml", ROOT / "examples/fans.csv"
ONE = 'format = 1\n[structure]\nseries = ["A"]'
COUNTS = "name,exposure,n1,n2\npump,50000,9,1\n"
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


@pytest.mark.slow
def test_modes_that_swap_places_are_not_blamed(tmp_path):
    pair, system, table = sb.System(sb.series("A", "B")), tmp_path / "pair.toml", tmp_path / "t.csv"
    system.write_text('format = 1\nstructure = { series = ["A", "B"] }')
    truth = sb.Hazards({"A": 0.3, "B": 1}, "weibull", {"A": 0.6, "B": 6})
    pair.simulate_autopsy(truth, 100, rng=0)[["time", "status"]].to_csv(table, index=False)
    result = run(system, table, "--family", "weibull", "--seed", 1, "--out", tmp_path / "out")
    answer = " ".join(result.stdout.split("\n\n")[-1].split())
    assert "'A' stands for the mode with the smallest shape" in answer
    assert "constant rates" not in answer
    assert "which real part or cause" in (tmp_path / "out/report.html").read_text("utf-8")


def test_the_example(tmp_path):
    out = tmp_path / "new/results"
    result = run(PUMPS_FILE, RETURNS_FILE, "--out", out, "--seed", 1, "--time", 3000)
    assert result.exit_code == 0
    for part in ("Rates (1/hours)", "at 3000 hours", "0 divergences", "posterior: agree"):
        assert part in result.stdout
    questions, answer = (" ".join(part.split()) for part in result.stdout.split("\n\n")[-2:])
    assert questions.startswith("Did the sampler work? Yes (agree).")
    assert "on the prior? No (robust)" in questions
    assert re.search(r"suit the data\? (Yes \(fits|Cannot tell \(inconclusive)", questions)
    assert answer.startswith("Answer The chance that the system still works at 3,000 hours is 83%.")
    assert "constant rates, with no wear: if age may matter, fit with --family weibull" in answer
    assert "separate explanations" not in answer
    assert re.search(r"shares of the risk: A 3\d% \(\d+% to \d+%\), B .*, C ", result.stdout)
    written = {"report.html", "posterior.nc", "summary.csv", "rates.png", "reliability.png"}
    assert {path.name for path in out.iterdir()} == written

    summary = pd.read_csv(out / "summary.csv", index_col=[0, 1])["mean"]
    exact = sb.exact.autopsy(PUMPS, RETURNS, PUMP_PRIOR)
    assert summary["reliability"].item() == pytest.approx(exact.reliability(3000), abs=0.005)
    saved = az.from_netcdf(str(out / "posterior.nc")).posterior["rate"]
    assert summary["rate", "pump"] == pytest.approx(saved.sel(rate_name="pump").mean().item())

    assert sb.read_fit(out).time_unit == "hours"

    page = (out / "report.html").read_text("utf-8")
    assert "--seed 1 --time 3000" in page
    assert hashlib.sha256(RETURNS_FILE.read_bytes()).hexdigest() in page
    CliRunner().invoke(main, ["report", str(out), str(tmp_path / "again.html")])
    assert (tmp_path / "again.html").read_text("utf-8") == page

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
        ("time,event\n1,1\n", "pass --column status=event; if not, --ignore event."),
        ("hours\n1\n", "--column time=YOURS."),
        ('time\n"1,234"\n', '--decimal "." or --decimal ","'),
        ("time,A\n1,1\n", "--dead 1 or --dead 0."),
        ("time\n", "no records"),
        ("A,B,C\n1,2,3\n", "pass --model marshall-olkin"),
        ("time,status\n1,F\n", "--status F=MEANING"),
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
    assert "Yes (sensitive).\n  With " in result.stdout
    assert result.stdout.endswith("Read the 1 warning above too.\n")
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
        ((*FANS, "--column", "Fitted=start"), "pass --column start=Fitted."),
        ((PUMPS_FILE, FANS[1], "--model", "freund"), "no common shocks"),
        ((*FANS, "--by", "site"), "'site'"),
        ((*FANS, "--at", "site=north"), "no covariates or groups: leave out --at."),
        ((*FANS, "--forecast", 10), "leave out --forecast."),
        ((*FANS, "--limit", "rows=1"), "'bytes'"),
    ],
)
def test_options_that_do_not_fit(arguments, message):
    result = run(*arguments)
    assert (result.exit_code, message in result.stderr) == (2, True)


def write(folder, **files):
    for name, text in files.items():
        (folder / name.replace("_", ".")).write_text(text)
    return [folder / name.replace("_", ".") for name in files]


def summary_in(folder):
    return pd.read_csv(folder / "summary.csv", index_col=[0, 1])


def test_a_misfit_has_the_last_word(tmp_path):
    lives = 100 * np.random.default_rng(0).weibull(4, 80)
    files = write(tmp_path, s_toml=ONE, r_csv="\n".join(["time", *map(str, lives)]))
    result = run(*files, "--seed", 1)
    assert "suit the data? No (misfit)" in result.stdout
    assert re.search(r"--family\s+\W?weibull", result.stdout)
    assert result.stdout.endswith("the model does not suit the data.\n")


def test_counts_beside_records_and_a_forecast(tmp_path):
    """The rate is Gamma(1 + 2 + 6, 100 + 1,900 + 3,000), so a survivor's chance is closed."""
    files = write(
        tmp_path,
        s_toml=f"{ONE}\n[prior]\nshape = 1\nrate = 100",
        r_csv="time,status,count\n50,failed,2\n90,working,20\n",
        e_csv="hours,count,site\n3000,6,north\n",
    )
    beside = "--events", files[2], "--column", "exposure=hours", "--ignore", "site"
    result = run(*files[:2], *beside, "--forecast", 200, "--seed", 1, "--out", tmp_path)
    assert "6 events in 1 population" in result.stdout
    assert "Columns not used: 'site'" in result.stdout
    means = summary_in(tmp_path)["mean"]
    assert means["rate", "A"] == pytest.approx(9 / 5000, rel=0.03)
    assert means["forecast"].item() == pytest.approx(20 * (1 - (5000 / 5200) ** 9), rel=0.03)


def test_counts_feed_a_tree_whose_other_events_keep_their_values(tmp_path):
    files = write(tmp_path, a_xml=PAIR_TREE, b_xml=PAIR_GROUP, e_csv=COUNTS)
    result = run(*files, "--mission-time", 1000, "--seed", 1, "--out", tmp_path)
    assert "tree's own values for 'valve'" in " ".join(result.stdout.split())
    rate = sb.read_fit(tmp_path).idata.posterior["rate"].sel
    own, both = (np.exp(-1000 * rate(rate_name=f"pump {k} of 2")) for k in (1, 2))
    expected = 0.99 * both * (1 - (1 - own) ** 2)
    table = summary_in(tmp_path)
    assert table["mean"]["reliability"].item() == pytest.approx(expected.mean().item())
    assert "valve" not in table.loc["rate"].index
    assert "leave out --time" in run(*files, "--mission-time", 1000, "--time", 5).stderr


@pytest.mark.slow
def test_a_covariate_needs_its_conditions(tmp_path):
    rows = [
        f"{life * 8 / volts**3},failed,{volts}" for life in range(70, 140, 10) for volts in (2, 4)
    ]
    text = "\n".join(["time,status,volts", *rows, "50,working,2", "5,working,4"])
    given = *write(tmp_path, s_toml=ONE, r_csv=text), "--covariate", "volts=power"
    assert "above zero" in run(*given, "--at", "volts=low").stderr
    result = run(*given, "--seed", 1, "--out", tmp_path)
    assert "no conditions were given (--at)" in " ".join(result.stdout.split())
    assert not (tmp_path / "reliability.png").exists()
    assert summary_in(tmp_path)["50%"]["effect"].item() == pytest.approx(3, abs=0.15)

    def page(*asked):
        arguments = ["report", tmp_path, tmp_path / "page.html", *asked]
        assert CliRunner().invoke(main, list(map(str, arguments))).exit_code == 0
        return (tmp_path / "page.html").read_text("utf-8")

    rate = sb.Hazards.from_fit(sb.read_fit(tmp_path), at={"volts": 1}).rate
    cool = page("--at", "volts=1", "--time", 500)
    assert f"at time 500 is {np.exp(-500 * rate).mean().item():.0%}." in cool
    assert "beyond the tested volts of 2 to 4" in cool
    rates = [sb.Hazards.from_fit(sb.read_fit(tmp_path), at={"volts": v}).rate for v in (2, 4)]
    coming = sum(-np.expm1(-9 * own).mean().item() for own in rates)
    assert f"own conditions: about {coming:.2g} " in page("--forecast", 9)


def test_like_parts_under_a_load(tmp_path):
    """With the prior, the first stage has 1 + 3 failures in 10 + 3 * 9 part-hours."""
    system = 'format = 1\n[structure]\nseries = ["a", "b", "c"]\n[prior]\nshape = 1\nrate = 10'
    files = write(tmp_path, s_toml=system, r_csv="a,b,c\n2,5,6\n8,3,7\n9,6,4\n")
    run(*files, "--model", "load-sharing", "--time", 1, "--seed", 1, "--out", tmp_path)
    means = summary_in(tmp_path)["mean"]
    assert means["reliability"].item() == pytest.approx((37 / 40) ** 4, abs=0.01)


def test_only_warnings_for_the_user_are_printed(monkeypatch):
    def noisy(*args, **kwargs):
        warnings.warn("ArviZ is changing", FutureWarning, stacklevel=1)
        warnings.warn("mind the column", stacklevel=1)

    monkeypatch.setattr("shockbayes.cli.run.run", noisy)
    with warnings.catch_warnings(action="always"):
        assert run(*FANS).stderr == "Warning: mind the column\n"


@pytest.mark.parametrize("stage", ["sampling", "saving"])
def test_an_interrupt_leaves_nothing(tmp_path, monkeypatch, stage):
    def interrupt(*args, **kwargs):
        raise KeyboardInterrupt

    where = "nutpie.sample" if stage == "sampling" else SAVEFIG
    monkeypatch.setattr(where, interrupt)
    result = run(PUMPS_FILE, RETURNS_FILE, "--out", tmp_path, "--draws", 10)
    assert (result.exit_code, "Verdict" in result.stdout) == (1, stage == "saving")
    assert not list(tmp_path.iterdir())


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_data_are_never_replaced(tmp_path):
    system, table = write(tmp_path, s_toml=ONE, summary_csv="time\n1\n2\n")
    before = contents(tmp_path)
    saved = ROOT / "tests/fixtures/format_3.nc"
    for result in (
        CliRunner().invoke(main, ["report", str(saved), str(table)]),
        run(system, table, "--out", tmp_path, "--overwrite"),
    ):
        assert (result.exit_code, result.stdout) == (2, "")
        assert "summary.csv: exists and is not a" in result.stderr
    assert contents(tmp_path) == before


def test_a_second_run_on_one_folder_is_refused_before_it_samples(tmp_path):
    with writing.reserved(tmp_path):
        result = run(PUMPS_FILE, RETURNS_FILE, "--out", tmp_path, "--overwrite")
    assert (result.exit_code, result.stdout) == (2, "")
    assert "another run is writing" in result.stderr


def test_windows_with_a_code_page_and_a_file_open_in_excel(tmp_path, monkeypatch):
    (tmp_path / "s.toml").write_text(ONE.replace('"A"', '"Łożysko"'), "utf-8")
    out, [table] = tmp_path / "out", write(tmp_path, r_csv="time,status\n1,failed\n2,working\n")
    given = tmp_path / "s.toml", table, "--out", out, "--overwrite", "--draws", 50, "--seed"
    result = CliRunner(charset="cp1252").invoke(main, ["fit", *map(str, given), "1"])
    assert (result.exit_code, r"\u0141o\u017cysko" in result.stdout) == (0, True)
    before = contents(out)
    assert before["summary.csv"].startswith(b"\xef\xbb\xbfquantity,of,")
    assert "Łożysko" in summary_in(out).loc["rate"].index

    def locked(source, target, real=Path.rename):
        if source.name == "summary.csv":
            raise PermissionError(errno.EACCES, "Access is denied")
        return real(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "rename", locked)
        result = run(*given, 2)
    assert (result.exit_code, "\nAnswer\n" in result.stdout) == (2, True)
    assert "summary.csv: cannot be written (Access is denied)" in result.stderr
    assert contents(out) == before

    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr("os.fsync", full)
        with pytest.raises(sb.InputError, match="free some space"):
            sb.report(sb.read_fit(out), out / "report.html", title="Another")
    assert contents(out) == before
    assert writing.REPORT.includes((out / "report.html").rename(tmp_path / "renamed"))


def test_a_full_disk_elsewhere_is_one_line(monkeypatch):
    def full(*args, **kwargs):
        raise OSError(errno.ENOSPC, "No space left on device", "cache/module.so")

    monkeypatch.setattr("shockbayes.cli.run.run", full)
    assert run(*FANS).stderr == (
        "Error: cache/module.so cannot be written (No space left on device): free some space.\n"
    )


def test_pymc_loads_only_on_first_use():
    code = (
        "import sys, shockbayes as sb, shockbayes.cli; assert 'numpy' not in sys.modules;"
        "sb.System, sb.read_autopsy, sb.exact.autopsy; assert 'pymc' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
    assert all(hasattr(sb, name) for name in sb.__all__)
