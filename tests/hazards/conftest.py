import pytest

from shockbayes.hazards.registry import FAMILIES
from tests.cases import ROOT
from tests.test_docs import blocks


@pytest.fixture(autouse=True)
def _the_family_of_the_contributors_guide(monkeypatch):
    names = {}
    exec(blocks(ROOT / "CONTRIBUTING.md", "python")[0], names)
    monkeypatch.setitem(FAMILIES, "frechet", names["Frechet"]())
