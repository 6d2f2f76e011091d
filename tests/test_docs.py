"""The code and sample files in the README and the manual work as written."""

import io
import re
import shutil
from functools import partial

import pytest

import shockbayes as sb
from tests.cases import PUMPS, RETURNS, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SHOWING_ALL = ROOT / "README.md", ROOT / "docs/tutorial.md"  # of what their code prints


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.S | re.M)


def assert_shown(printed, shown):
    """The same words, and each number within one of its last digit, for Monte Carlo error."""
    number = r"(\d+(?:\.\d+)?)"
    ours, theirs = (re.split(number, " ".join(text.split())) for text in (printed, shown))
    assert ours[::2] == theirs[::2]
    for value, written in zip(ours[1::2], theirs[1::2], strict=True):
        unit = 10.0 ** -max(len(figure.partition(".")[2]) for figure in (value, written))
        assert float(value) == pytest.approx(float(written), abs=1.5 * unit), printed


def pages_with_code():
    """A page that samples is slow, but the two that a new user starts from are always run."""
    for page in PAGES:
        if code := "".join(blocks(page, "python")):
            slow = page not in SHOWING_ALL and re.search(r"sb\.(fit|calibrate|analyze)\(", code)
            yield pytest.param(page, id=page.name, marks=[pytest.mark.slow] if slow else [])


@pytest.mark.parametrize("page", list(pages_with_code()))
def test_python(page, monkeypatch, tmp_path):
    for folder in "examples", "tests/fixtures":  # a page may write files beside these
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    printed = io.StringIO()
    names = {"print": partial(print, file=printed)}
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), names)
    if {"idata", "exact"} <= names.keys():
        assert sb.check_draws(names["idata"], names["exact"]).verdict == "agree"
    if page in SHOWING_ALL:
        assert_shown(printed.getvalue(), "".join(blocks(page, "text")))


def test_the_figures_shown_are_those_of_the_exact_posterior():
    """A fit may be off by one in the last digit, so only the exact posterior can vouch for that."""
    draws = sb.exact.autopsy(PUMPS, RETURNS, method="importance", accuracy=0.002).rvs(
        400_000, rng=0
    )
    curve = sb.reliability.curve(PUMPS, [1000, 2000], draws).to_pandas().round(2)
    mean, _, low, high = curve.loc[2000]
    readme, tutorial = (" ".join(page.read_text().split()) for page in SHOWING_ALL)
    assert " ".join(str(curve).split()) in readme
    assert f"falls to {mean} at 2,000 hours, in a 95% band from {low} to {high}" in readme
    assert f"So {mean:.0%} of such skids" in readme
    assert f"between {low:.0%} and {high:.0%}" in readme
    assert f"{mean:.0%} last 2,000 hours, and plausibly {low:.0%} to {high:.0%}" in tutorial
    met = (PUMPS.reliability(2000, draws) > 0.85).mean()
    assert f"met with probability {met:.2f}" in tutorial
    shares = sb.reliability.importance(PUMPS, 2000, draws)["fussell_vesely"].mean("draw")
    assert str(shares.to_series().round(2).to_dict()) in tutorial


def test_the_readme_shows_rows_of_the_example():
    rows = blocks(ROOT / "README.md", "csv")[0].splitlines()
    assert set(rows) < set((ROOT / "examples/returns.csv").read_text().splitlines())


def test_sample_files(tmp_path):
    page = ROOT / "docs/formats.md"
    (tmp_path / "system.toml").write_text(blocks(page, "toml")[0])
    (tmp_path / "records.csv").write_text(blocks(page, "csv")[0])
    assert sb.read_system(tmp_path / "system.toml").system == PUMPS
    for text in blocks(page, "toml"):
        (tmp_path / "system.toml").write_text(text)
        assert sb.read_system(tmp_path / "system.toml").prior
    assert len(sb.read_autopsy(tmp_path / "records.csv", PUMPS)) == 6


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.S | re.M)


def anchors(page):
    titles = re.findall(r"^#+ (.+)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or target.suffix != ".md" or anchor in anchors(target), path


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_formulas_are_not_tex(page):
    """The site loads nothing that would render it."""
    assert "```math" not in page.read_text()
    assert not re.findall(r"\$\$|\$\S[^$\n]*\$", re.sub("`[^`]+`", "", prose(page)))
