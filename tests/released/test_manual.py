"""The examples of each released manual still work, whatever today's manual shows."""

import shutil

import pytest

import shockbayes as sb
from tests.cases import ROOT
from tests.test_docs import PAGES, blocks

from .answers import of_sample
from .problems import FILES, PAIR, PUMPS
from .storage import assert_same, pins, plain, stored


@pytest.mark.slow
@pytest.mark.parametrize(("page", "released"), pins("manual", "python"))
def test_python(page, released, monkeypatch, tmp_path):
    code = "\n".join(released)
    if any("\n".join(blocks(today, "python")).startswith(code) for today in PAGES):
        pytest.skip("today's manual has the same code, which test_docs.py runs")
    shutil.copytree(FILES, tmp_path / "examples", ignore=shutil.ignore_patterns("*.nc"))
    shutil.copytree(ROOT / "tests/fixtures", tmp_path / "tests/fixtures")
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(compile(code, f"released {page}", "exec"), names)
    if {"idata", "exact"} <= names.keys():
        assert sb.check_draws(names["idata"], names["exact"]).verdict == "agree"


@pytest.mark.parametrize(("name", "released"), pins("manual", "samples"))
def test_sample_files(name, released, tmp_path):
    assert_same(plain(of_sample(*released["sample"], tmp_path)), released["answer"], 1e-8)


def test_sample_files_of_the_first_release(tmp_path):
    def sample(language, page, number):
        path = tmp_path / f"{page}{number}.{language}"
        path.write_text(stored("0.1", "manual")[language][f"docs/{page}.md"][number])
        return path

    assert sb.read_system(sample("toml", "formats", 0)).system == PUMPS
    assert sb.read_system(sample("toml", "formats", 1)).prior["A alone"] == sb.GammaPrior(1, 400)
    records = sb.read_autopsy(sample("csv", "formats", 0), PUMPS)
    assert records["time"].tolist() == [412.5, 930, 77, 1500, 1500, 640]
    lifetimes = sb.read_lifetimes(sample("csv", "formats", 1), ["A", "B"])
    assert lifetimes["A_event"].tolist() == [True, False, True]
    exposures = sb.experts.exposures(PAIR, sample("csv", "experts", 0), sb.GammaPrior(1, 1000))
    assert exposures.index.tolist() == ["expert 1"]
