import subprocess
import sys

import arviz as az
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure

import shockbayes as sb
from shockbayes.cli import main
from tests.cases import PUMP_PRIOR, PUMPS, PUMPS_FILE, RETURNS, RETURNS_FILE, as_fit


def run(*arguments):
    return CliRunner().invoke(main, ["fit", *map(str, arguments)], catch_exceptions=False)


def test_the_example(tmp_path):
    out = tmp_path / "new/results"
    result = run(PUMPS_FILE, RETURNS_FILE, "--out", out, "--seed", 1, "--time", 3000)
    assert result.exit_code == 0
    for part in ("Rates (1/hours)", "at 3000 hours", "0 divergences", "posterior: agree"):
        assert part in result.stdout
    written = {"posterior.nc", "summary.csv", "rates.png", "reliability.png"}
    assert {path.name for path in out.iterdir()} == written

    summary = pd.read_csv(out / "summary.csv", index_col=[0, 1])["mean"]
    exact = sb.exact.autopsy(PUMPS, RETURNS, PUMP_PRIOR)
    assert summary["reliability"].item() == pytest.approx(exact.reliability(3000), abs=0.005)
    saved = az.from_netcdf(str(out / "posterior.nc")).posterior["rate"]
    assert summary["rate", "pump"] == pytest.approx(saved.sel(rate_name="pump").mean().item())

    again = run(PUMPS_FILE, RETURNS_FILE, "--out", out)
    assert (again.exit_code, "--overwrite" in again.stderr) == (2, True)


def test_weibull_with_the_default_prior_and_names_like_formulas(tmp_path):
    (tmp_path / "s.toml").write_text('format = 1\nstructure.series = ["=cmd"]')
    (tmp_path / "r.csv").write_text("hours\n10\n20\n30\n")
    options = "--family", "weibull", "--column", "time=hours", "--out", tmp_path, "--seed", 1
    result = run(tmp_path / "s.toml", tmp_path / "r.csv", *options)
    for part in ("GammaPrior(shape=1, rate=20)", "Weibull shapes", "none, because Weibull"):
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
    ],
)
def test_bad_input_exits_2(tmp_path, content, message):
    (tmp_path / "r.csv").write_text(content)
    result = run(PUMPS_FILE, tmp_path / "r.csv", "--out", tmp_path / "out")
    assert result.exit_code == 2
    assert message in result.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("stage", ["sampling", "saving"])
def test_an_interrupt_leaves_nothing(tmp_path, monkeypatch, stage):
    def interrupt(*args, **kwargs):
        raise KeyboardInterrupt

    draws = {
        name: sb.exact.autopsy(PUMPS, RETURNS[:0], PUMP_PRIOR)
        .marginal(name)
        .ppf([[i / 11 for i in range(1, 11)]] * 4)
        for name in PUMPS.rate_names
    }
    partial = as_fit(draws)
    partial.posterior.attrs["random_seed"] = "1"
    monkeypatch.setattr("shockbayes.inference.fit", lambda *args, **kwargs: partial)
    monkeypatch.setattr(Figure, "savefig", interrupt)
    result = run(
        PUMPS_FILE, RETURNS_FILE, "--out", tmp_path, "--draws", 10 if stage == "saving" else 20
    )
    assert (result.exit_code, "Verdict" in result.stdout) == (1, stage == "saving")
    assert not list(tmp_path.iterdir())


def test_pymc_loads_only_on_first_use():
    code = (
        "import sys, shockbayes as sb, shockbayes.cli; assert 'numpy' not in sys.modules;"
        "sb.System, sb.read_autopsy, sb.exact.autopsy; assert 'pymc' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
    assert all(hasattr(sb, name) for name in sb.__all__)
