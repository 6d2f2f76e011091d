import re
from datetime import date, datetime, timedelta

import pytest

import shockbayes as sb
from tests.inputs.test_autopsy import EXPECTED, SYSTEM, same
from tests.inputs.workbooks import rewritten, workbook

ROWS = [list(EXPECTED), *EXPECTED.to_numpy().tolist()]


@pytest.fixture
def read(save):
    return lambda content, **options: sb.read_autopsy(save(content, "b.xlsx"), SYSTEM, **options)


def test_a_merged_title_margins_and_notes_make_no_difference(read):
    rows = [["Returns"], [], *([None, *row] for row in ROWS)]
    same(read(workbook(rows, merge=["A1:E1"], notes=[["From the depot"]])))


def test_understated_dimensions_drop_no_row(read):
    same(read(rewritten(workbook(ROWS), lambda xml: xml.replace(b"A1:D7", b"A1:B2"))))


def test_two_tables_need_a_choice(read):
    content = workbook(ROWS, Older=ROWS[:3])
    with pytest.raises(sb.InputError, match=r"'Older', 'Sheet'.*sheet="):
        read(content)
    same(read(content, sheet="older"), EXPECTED[:2])
    with pytest.raises(sb.InputError, match="did you mean 'Older'"):
        read(content, sheet="Oldr")


def test_typed_cells(read):
    rows = [["time", "status", "failed"], [timedelta(hours=36), False, 1], ["2", 1, None]]
    found = read(workbook(rows), time_unit="days")
    assert found.to_numpy().tolist() == [[1.5, "working", "1", ""], [2, "failed", "", ""]]
    dated = workbook([["start", "end"], [date(2024, 2, 28), datetime(2024, 3, 1, 6)]])
    assert read(dated, time_unit="hours")["time"].item() == 54


def test_a_formula_counts_by_its_stored_value(read):
    content = workbook([["time", "failed"], ["=2*3", '=""']])
    with pytest.raises(sb.InputError, match="formula in A2 was never calculated"):
        read(content)

    def calculate(xml):
        xml = re.sub(rb"<v ?/>|<v></v>", b"<v>6</v>", xml, count=1)
        return xml.replace(b'r="B2"', b'r="B2" t="str"')

    assert read(rewritten(content, calculate)).iloc[0].tolist() == [6, "failed", "", ""]


@pytest.mark.parametrize(
    ("rows", "merge", "message"),
    [
        ([], [], "is empty"),
        ([["Returns"], [], ["time"], [1], [], [-1]], [], "row 6: time is '-1'"),
        ([["time", "failed"], [1, "1;NA"], [2]], ["B2:B3"], "row 2 has the merged cells B2:B3"),
        ([["time", "failed"], [1, "1", "NA"]], [], "row 2 has 'NA' beyond the last column"),
        ([["time"], ["#DIV/0!"]], [], "time is '#DIV/0!'"),
        ([["start", "end"], [date(2024, 1, 2), "13/02/2024"]], [], "text among real dates"),
    ],
)
def test_refusals(read, rows, merge, message):
    with pytest.raises(sb.InputError, match=f"b.xlsx.*{message}"):
        read(workbook(rows, merge), time_unit="days")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_xml_entities_are_refused(read, encoding):
    def declare(xml):
        text = '<!DOCTYPE worksheet [<!ENTITY e "77">]>' + xml.decode().replace(">77<", ">&e;<")
        return text.encode(encoding)

    with pytest.raises(sb.InputError, match=r"XML entities|not a readable"):
        read(rewritten(workbook(ROWS), declare))
