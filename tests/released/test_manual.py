"""The examples of the released manual still work, whatever today's manual shows."""

import pytest

import shockbayes as sb
from tests.cases import ROOT
from tests.released.answers import stored
from tests.released.problems import PAIR, PUMPS
from tests.test_docs import PAGES, blocks

RELEASED = stored("manual")


@pytest.mark.parametrize("page", RELEASED["python"])
def test_python(page, monkeypatch):
    code = "\n".join(RELEASED["python"][page])
    if any("\n".join(blocks(today, "python")).startswith(code) for today in PAGES):
        pytest.skip("today's manual has the same code, which test_docs.py runs")
    monkeypatch.chdir(ROOT)
    names = {}
    exec(compile(code, f"released {page}", "exec"), names)
    if {"idata", "exact"} <= names.keys():
        assert sb.check_draws(names["idata"], names["exact"]).verdict == "agree"


def test_sample_files(tmp_path):
    def sample(language, page, number):
        path = tmp_path / f"{page}{number}.{language}"
        path.write_text(RELEASED[language][f"docs/{page}.md"][number])
        return path

    assert sb.read_system(sample("toml", "formats", 0)).system == PUMPS
    assert sb.read_system(sample("toml", "formats", 1)).prior["A alone"] == sb.GammaPrior(1, 400)
    records = sb.read_autopsy(sample("csv", "formats", 0), PUMPS)
    assert records["time"].tolist() == [412.5, 930, 77, 1500, 1500, 640]
    lifetimes = sb.read_lifetimes(sample("csv", "formats", 1), ["A", "B"])
    assert lifetimes["A_event"].tolist() == [True, False, True]
    exposures = sb.experts.exposures(PAIR, sample("csv", "experts", 0), sb.GammaPrior(1, 1000))
    assert exposures.index.tolist() == ["expert 1"]
