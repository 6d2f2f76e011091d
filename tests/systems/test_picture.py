from itertools import combinations

import matplotlib.pyplot as plt
import pytest
from defusedxml.ElementTree import fromstring
from hypothesis import given

import shockbayes as sb
from shockbayes.systems.picture import picture
from shockbayes.systems.system import wiring
from tests import oracle
from tests.cases import PUMPS


def words(system):
    return [element.text for element in fromstring(system._repr_svg_()).findall("{*}text")]


def test_the_plot_and_the_notebook_show_the_same():
    expected = ["controller", "A", "1", "B", "1", "C", "2/3", "1", "flood: A, B"]
    assert words(PUMPS) == expected
    assert [text.get_text() for text in sb.plots.system(PUMPS).texts] == expected
    _, ax = plt.subplots()
    assert sb.plots.system(PUMPS, max_blocks=2, ax=ax) is ax
    assert ax.texts[1].get_text() == "2/3: 3 components"


@given(oracle.models())
def test_every_block_has_its_own_place(model):
    shapes = picture(wiring(model.system))
    assert len(shapes.boxes) == sum(map(len, model.paths))
    for x, y, width, height, _ in shapes.boxes:
        assert 0 < x < x + width < shapes.width
        assert 0 < y < y + height < shapes.height
    for a, b in combinations(shapes.boxes, 2):
        assert any(p[i] + p[i + 2] < q[i] for i in (0, 1) for p, q in [(a, b), (b, a)])


def test_names_stay_text():
    names = ["<b>&", r"$\frac$", "tab\there"]
    system = sb.System(sb.parallel(*names))
    assert words(system) == [*names[:2], "tab here"]
    sb.plots.system(system).figure.canvas.draw()


@pytest.mark.parametrize("deep", [False, True])
def test_a_large_system_fits_a_page(deep):
    names = [f"c{i}" for i in range(3000)]
    structure = sb.series(*names)
    for i, name in enumerate(names[:1500] if deep else []):
        structure = (sb.series if i % 2 else sb.parallel)(name, structure)
    system = sb.System(structure, {f"s{i}": names[i::30] for i in range(30)})
    shapes, shown = picture(wiring(system)), words(system)
    assert shapes.width < 800
    assert shapes.height < 650
    assert shown[-1] == "common shocks not shown: 22"
    summary = ": 3,000 components" if deep else f"{3001 - len(shapes.boxes):,} more"
    assert any(word.endswith(summary) for word in shown)
    assert len(repr(system)) < 1000
