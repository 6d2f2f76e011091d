import shockbayes as sb
from tests.cases import ROOT
from tests.test_docs import blocks

PAGE = ROOT / "docs/formats.md"


def test_the_lifetime_table_and_freund_file_in_the_manual_go_together(save):
    described = sb.read_system(save(blocks(PAGE, "toml")[-1], "pair.toml"))
    lifetimes = sb.read_lifetimes(save(blocks(PAGE, "csv")[1]), described.system.components)
    assert lifetimes[["A_event", "B_event"]].to_numpy().tolist() == [[1, 1], [0, 0], [1, 0]]
    mean = sb.exact.freund(lifetimes[:2], described.prior).mean()
    assert abs(mean.sel(rate_name="B alone") / (2 / (400 + 30 - 12.5)) - 1) < 1e-12
