import pytest

import shockbayes as sb
from tests.experts.cases import by_expert, close, each, panel_of


@each("total_exposure_estimate")
def test_reference(case, caplog):
    panel, totals = panel_of(**case["inputs"]), case["inputs"]["expert_totals"]

    def total(own):
        return panel.total_exposure(by_expert([[t] for t in own], "A")).item()

    assert total(totals) == close(case, "total")
    assert total(totals) == close(case, "unclipped")
    more = [[t + (i == j) for i, t in enumerate(totals)] for j in range(len(totals))]
    assert [total(own) - total(totals) for own in more] == close(case, "weights")
    assert caplog.messages == []


def test_clipping_is_reported(caplog):
    total = panel_of([9, 1, 1], [[1, 2], [1, 3]]).total_exposure(by_expert([[100], [1]], "A"))
    assert total.item() == 100
    assert "clipped to 100, the largest expert's" in caplog.text


@pytest.mark.parametrize(
    ("sees", "message"),
    [
        ({"first": ["plant"]}, "no expert sees 'handbook'"),
        ({"first": ["plant", "handbok"]}, "did you mean 'handbook'"),
        ({"first": ["plant", "handbook"], "second": []}, "sees no block"),
        ({"first": "plant"}, "list of names"),
    ],
)
def test_bad_panels(sees, message):
    with pytest.raises(sb.InputError, match=message):
        sb.experts.Panel({"plant": 2, "handbook": 3}, sees)
