"""The Aralia trees and SCRAM's models, against their published probabilities."""

import pytest

import shockbayes as sb
from tests.cases import ROOT, public_data
from tests.inputs.open_psa.markup import chance

DATA = ROOT.parent / "shared/data/open-psa"


@pytest.mark.slow
def test_aralia():
    table = public_data("open-psa/aralia/expected.csv").set_index("tree")
    expected = table["p_top"].drop("nus9601").astype(float).to_dict()
    expected["das9204"] = 2.16942e-11  # the published table disagrees with its own tree
    for name in ("cea9601", "das9601", "das9701"):
        del expected[name]
        with pytest.raises(sb.InputError, match=r"line \d+.*: <not> is not supported"):
            sb.read_open_psa(DATA / f"aralia/{name}.xml")
    found = {name: chance(sb.read_open_psa(DATA / f"aralia/{name}.xml")) for name in expected}
    assert len(found) == 39
    assert {name: float(f"{value:.5e}") for name, value in found.items()} == expected


def test_scram():
    table = public_data("open-psa/scram/expected.csv").set_index("files")
    with pytest.raises(sb.InputError, match=r"line 38: <GLM>.*\n.*line 46.*<periodic-test>"):
        sb.read_open_psa(DATA / "scram/HIPPS.xml", mission_time=8760)
    for files, figure in table["p_recomputed"].fillna(table["p_exact"]).drop("HIPPS.xml").items():
        paths = [DATA / "scram" / name for name in files.split(";")]
        digits = len(figure.partition("e")[0].replace(".", "").lstrip("0"))
        found = chance(sb.read_open_psa(*paths, mission_time=8760))
        assert float(f"{found:.{digits}g}") == float(figure), files
