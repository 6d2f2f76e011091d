"""The code and sample files in the README and the manual work as written."""

import re

import pytest

import shockbayes as sb
from tests.cases import PUMPS, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.S | re.M)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python(page, monkeypatch):
    monkeypatch.chdir(ROOT)
    names = {}
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), names)
    if {"idata", "exact"} <= names.keys():
        assert sb.check_draws(names["idata"], names["exact"]).verdict == "agree"


def test_sample_files(tmp_path):
    page = ROOT / "docs/formats.md"
    (tmp_path / "system.toml").write_text(blocks(page, "toml")[0])
    (tmp_path / "records.csv").write_text(blocks(page, "csv")[0])
    assert sb.read_system(tmp_path / "system.toml").system == PUMPS
    for text in blocks(page, "toml"):
        (tmp_path / "system.toml").write_text(text)
        assert sb.read_system(tmp_path / "system.toml").prior
    assert len(sb.read_autopsy(tmp_path / "records.csv", PUMPS)) == 6


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
