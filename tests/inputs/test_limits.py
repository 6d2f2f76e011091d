"""Past a limit, the refusal comes before the memory is taken."""

import tracemalloc

import pandas as pd
import pytest

import shockbayes as sb
from shockbayes.inputs import files
from tests.inputs.workbooks import rewritten, workbook

SYSTEM = sb.System("A")
BOOK = workbook([["time"], [1]])


def with_rows(rows):
    return rewritten(BOOK, lambda xml: xml.replace(b"</sheetData>", rows + b"</sheetData>"))


def peak_when_refused(error, message, read):
    tracemalloc.start()
    try:
        with pytest.raises(error, match=message):
            read()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: "time\n" + "1\n" * 10**7, "holds more than 200,000 bytes"),
        (lambda: with_rows(b" " * 20_000_000), "unpacks to more than 200,000 bytes"),
        (lambda: with_rows(b"<row>" + b"<c/>" * 20_000 + b"</row>"), "10,000 XML elements"),
        (lambda: with_rows(b'<row r="2000000000"/>'), "40,000 cells"),
        (lambda: with_rows(b'<row><c r="XFD3"/></row>' * 2000), "40,000 cells"),
        (lambda: "time\n" + "\n" * 100_000, "40,000 cells"),
        (lambda: "time" + ",x" * 2000 + "\n1" * 2000, "40,000 cells"),
        (lambda: "time,count\n1,1e15", "counts add up"),
        (lambda: "time,count\n1,1e308\n1,1e308", "counts add up"),
    ],
    ids=["size", "packed", "elements", "far row", "far column", "blank", "ragged", "count", "inf"],
)
def test_tables(save, monkeypatch, make, message):
    monkeypatch.setattr(files, "MAX_BYTES", 200_000)  # every limit scales with it
    path = save(make())
    peak = peak_when_refused(
        sb.TooLargeError,
        f"records.csv.*{message}.*max_bytes=",
        lambda: sb.read_autopsy(path, SYSTEM, max_bytes=200_000),
    )
    assert peak < 10_000_000


def test_max_bytes_raises_the_limits(save, monkeypatch):
    monkeypatch.setattr(files, "MAX_BYTES", 100)
    path = save("A,count\n1,500")
    with pytest.raises(sb.TooLargeError, match="counts add up"):
        sb.read_lifetimes(path, ["A"], max_bytes=100)
    assert len(sb.read_lifetimes(path, ["A"], max_bytes=1e12)) == 500


@pytest.mark.parametrize(
    ("text", "error", "message"),
    [
        ("structure = " + "{series = [" * 2501, sb.TooLargeError, "max_depth="),
        ("structure = " + "[" * 10**5, sb.TooLargeError, "max_depth="),
        ("structure" + ".series" * 10**4 + " = 1", sb.InputError, "dotted key"),
        ("[" + '"a" . ' * 10**4 + "b]", sb.InputError, "dotted key"),
        ("structure.paths = " + "[" * 2000 + "]" * 2000, sb.InputError, "nested|must be text"),
        ("#" * 5_000_000, sb.TooLargeError, "max_bytes="),
    ],
    ids=["gates", "lists", "dots", "quoted dots", "deep paths", "size"],
)
def test_system_files(save, text, error, message):
    path = save(f"format = 1\n{text}")
    assert peak_when_refused(error, message, lambda: sb.read_system(path)) < 20_000_000


def test_a_series_of_five_thousand(save):
    names = [f"c{i}" for i in range(5000)]
    system = sb.read_system(save(f"format = 1\nstructure.series = {names}")).system
    sheet = f"time,{','.join(names)}\n1,{'alive,' * 4999}dead"
    assert sb.read_autopsy(save(sheet), system)["failed"].item() == "c4999"


def test_thousands_of_misnamed_priors_get_one_message(save):
    lines = [f"format = 1\nstructure.series = {[f'pump{i}' for i in range(1000)]}"]
    lines += [f"prior.pmp{i} = {{shape = 1, rate = 1}}" for i in range(1000)]
    with pytest.raises(sb.InputError, match=r"(?s)1,000 errors.*did you mean 'pump0'"):
        sb.read_system(save("\n".join(lines)))


def test_every_fault_is_counted_and_the_first_few_are_shown():
    frame = pd.DataFrame({"time": 1, "failed": [f"pump{i}" for i in range(1000)]})
    with pytest.raises(sb.InputError, match=r"(?s)1,000 errors.*and 992 more") as error:
        sb.read_autopsy(frame, sb.System("pump"))
    assert str(error.value).count("did you mean 'pump'") == 8
