import sys
from pathlib import Path

import pytest

import shockbayes as sb
from tests.cases import PUMPS_FILE

FIXTURE = Path(__file__).parents[1] / "fixtures/format_1.toml"
PAIR = 'format = 1\nstructure.parallel = ["A", "B"]\n'


@pytest.fixture
def read(tmp_path):
    def run(text, encoding="utf-8", **options):
        path = tmp_path / "system.toml"
        path.write_bytes(text.encode(encoding))
        return sb.read_system(path, **options)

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
        (PAIR + "prior.Z = {shape = 1, rate = 1}", "unknown rate 'Z'"),
        (PAIR + "prior = {shape = -1, rate = 1}", "positive"),
        ("format = 1\nstructure = 3", "must be a table"),
        ('format = 1\nstructure.series = ["A", ["B", "C"]]', "bare list"),
        ("format = 1\nstructure.series = [“A”]", "line 2.*straight quotes"),
        ("format =\u00a01", "ordinary space"),
        (PAIR + "prior = {shape = 1,5, rate = 2}", "decimal point"),
        (PAIR + f"prior = {{shape = 1, rate = {10**400}}}", "over 100 digits"),
        (PAIR + "prior.A = {shape = 0, rate = 1}\nprior.B = {mean = 1}", "2 errors"),
        (PAIR + "prior.C = {shape = 1, rate = 1}", "unknown rate 'C'"),
        (PAIR + 'prior = "jeffreys"', 'model = "freund"'),
        (PAIR + 'prior."A alone" = {shape = 1, rate = 1}', 'model = "freund"'),
        (PAIR + 'model = "fruend"', "did you mean 'freund'"),
        (PAIR + 'model = "freund"\nshocks.fire = ["A", "B"]', "no common shocks"),
        ('format = 1\n[structure]\nseries = ["A"]\nmodel = "freund"', "model is inside"),
        (PAIR + "prior = 3", "must be a table"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(sb.InputError, match=message) as error:
        read(text)
    assert "system.toml" in str(error.value)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_file_of_format_1_opens_for_good(read, encoding):
    found = read(FIXTURE.read_text("utf-8").replace("\n", "\r\n"), encoding)
    structure = sb.series(
        "contrôleur",
        sb.k_of_n(2, "A", "B", "C"),
        sb.parallel("mains", sb.series("diesel", "starter")),
        sb.from_paths([["V1", "V2"], ["V3"]]),
        sb.from_cuts([["V1", "mains"], ["A", "V3"]]),
    )
    shocks = {"flood": ["A", "B"], "grid loss": ["mains", "starter"]}
    shared = {"pump": ["A", "B", "C"], "valve": ["V1", "V2", "V3"], "site": ["flood", "grid loss"]}
    assert found.system == sb.System(structure, shocks, shared)
    assert found.prior == {
        "contrôleur": sb.GammaPrior.from_mean(2e-5, error_factor=3),
        "pump": sb.GammaPrior(2, 20000),
        "mains": sb.GammaPrior(0.5, 1e4),
        "diesel": sb.GammaPrior.from_quantiles(1e-5, 1e-3, (0.05, 0.95)),
        "starter": sb.GammaPrior.from_quantiles(1e-5, 1e-3, (0.1, 0.8)),
        "valve": sb.GammaPrior(1, 50000),
        "site": sb.GammaPrior(0.001, 0.001),
    }
    assert (found.model, found.time_unit) == ("marshall-olkin", "hours")


def test_models_and_freunds_priors(read):
    assert read(PAIR).model == "autopsy"
    assert read(PAIR + 'model = "Marshall_Olkin"').model == "marshall-olkin"
    freund = PAIR + 'model = "freund"\n'
    assert read(freund + 'prior = "jeffreys"').prior == "jeffreys"
    shapes = {"A": 1, "B": 2, "A alone": 3, "B alone": 4}
    lines = [f'prior."{name}" = {{shape = {shape}, rate = 9}}' for name, shape in shapes.items()]
    found = read(freund + "\n".join(lines))
    assert found.model == "freund"
    assert found.prior == {name: sb.GammaPrior(shape, 9) for name, shape in shapes.items()}


def test_brackets_and_dots_in_names_and_comments_are_only_text(read):
    name = "[{." * 20
    text = f"format = 1 # {name}\nstructure.series = ['{name}', \"\\\"{name}\", '''{name}x''']"
    assert read(text, max_depth=1).system.components == (name, f'"{name}', f"{name}x")


def test_a_thousand_gates_deep(read):
    limit, structure, text = sys.getrecursionlimit(), "A", '"A"'
    for i in range(1000):
        gate = ("series", "parallel")[i % 2]
        structure, text = getattr(sb, gate)(f"c{i}", structure), f'{{{gate} = ["c{i}", {text}]}}'
    assert read(f"format = 1\nstructure = {text}").system == sb.System(structure)
    assert sys.getrecursionlimit() == limit
    with pytest.raises(sb.TooLargeError, match="max_depth="):
        read(f"format = 1\nstructure = {text}", max_depth=1999)


def test_the_limit_on_nodes_reaches_the_system(read):
    text = f"format = 1\nstructure = {{k = 30, of = {[f'c{i}' for i in range(60)]}}}"
    with pytest.raises(sb.TooLargeError, match="max_nodes"):
        read(text, max_nodes=100).system.reliability(1, {f"c{i}": 1 for i in range(60)})
