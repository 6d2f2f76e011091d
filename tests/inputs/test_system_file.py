import pytest

import shockbayes as sb
from tests.cases import PUMPS_FILE

PAIR = 'format = 1\nstructure.parallel = ["A", "B"]\n'


@pytest.fixture
def read(tmp_path):
    def run(text, encoding="utf-8"):
        path = tmp_path / "system.toml"
        path.write_bytes(text.encode(encoding))
        return sb.read_system(path)

    return run


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_example(read, encoding):
    found = read(PUMPS_FILE.read_text().replace("\n", "\r\n"), encoding)
    structure = sb.series("controller", sb.k_of_n(2, "A", "B", "C"))
    assert found.system == sb.System(structure, {"flood": ["A", "B"]}, {"pump": ["A", "B", "C"]})
    assert found.prior == {
        "pump": sb.GammaPrior(2, 20000),
        "controller": sb.GammaPrior.from_mean(2e-5, 3),
        "flood": sb.GammaPrior.from_quantiles(2e-6, 1e-4),
    }
    assert found.time_unit == "hours"


def test_other_forms(read):
    assert read(PAIR).prior is None
    assert read(PAIR + "prior = {rate = 3, shape = 2}").prior == sb.GammaPrior(2, 3)
    for form in ('paths = [["A"], ["B"]]', 'cuts = [["A", "B"]]'):
        assert read(f"format = 1\n[structure]\n{form}").system.minimal_cuts() == [{"A", "B"}]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "format = 1"),
        ("format = 2", "newer shockbayes"),
        ("format = 1", "no structure"),
        ("format = ", "not valid TOML"),
        (PAIR + "[shock]", "did you mean 'shocks'"),
        (PAIR + "structure.k = 1", "sets of keys"),
        ('format = 1\nstructure.serie = ["A"]', "did you mean 'series'"),
        ('format = 1\nstructure.series = "AB"', "must be a list"),
        ("format = 1\nstructure.series = [1]", "quotes"),
        (PAIR + 'shocks.fire = "A"', "list of names"),
        (PAIR + "prior.A = {shape = 1, scale = 1}", "unknown key 'scale'"),
        (PAIR + "prior.A = {shape = 1, rate = 1}", "nothing is given for 'B'"),
        (PAIR + "prior = {shape = -1, rate = 1}", "positive"),
        (PAIR + "prior = 3", "must be a table"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(sb.InputError, match=message) as error:
        read(text)
    assert "system.toml" in str(error.value)


def test_deep_nesting(read):
    with pytest.raises(sb.TooLargeError, match="nested too deeply"):
        read("format = 1\nstructure = " + "{series = [" * 2000 + '"A"' + "]}" * 2000)
