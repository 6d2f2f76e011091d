import html
import json
import re
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import shockbayes as sb
from shockbayes import wording
from shockbayes.reporting import markup, verdicts
from tests.browser import chromium
from tests.released.problems import FILES

SCRIPT, IMAGE = "<script>document.title='run'</script>", '"><img src=absent.png onerror=f()>'
LONG, COMMON = "W" * 70, "</svg></style>&amp $x^$ 泵"
SYSTEM = sb.System(sb.series(SCRIPT, sb.parallel(IMAGE, LONG)), shocks={COMMON: [IMAGE, LONG]})
PRIOR = sb.GammaPrior(2, 4000)
COLUMN, UNIT, TITLE = "<iframe src=absent.html>", "<b>h</b>", "</title><link href=absent.css>"


def words(path):
    page = re.sub(r"<style>.*?</style>", "", path.read_text("utf-8"), flags=re.S)
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", page)).split())


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    records = SYSTEM.simulate_autopsy(dict.fromkeys(SYSTEM.rate_names, 5e-4), 60, rng=0)
    records = records.assign(status="failed", **{COLUMN: "x"})
    model = sb.models.autopsy(SYSTEM, records, PRIOR)
    idata = sb.fit(model, random_seed=1, progressbar=False, log_likelihood=False)
    asked = {"t": [100, 400], "time_unit": UNIT, "title": TITLE}
    path = sb.report(model, idata, tmp_path_factory.mktemp("report") / "page.html", **asked)
    return SimpleNamespace(records=records, model=model, idata=idata, asked=asked, path=path)


@pytest.fixture(scope="module")
def tab(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as opened:
        yield opened


def test_the_answer_is_the_exact_posteriors(made):
    text, exact = words(made.path), sb.exact.autopsy(SYSTEM, made.records, PRIOR)
    found = re.search(
        rf"works at 400 {UNIT} is (\d+)%\. Its 95% interval is (\d+)% to (\d+)%", text
    )
    draws = SYSTEM.reliability(400, exact.rvs(20_000, rng=0))
    expected = [exact.reliability(400), *np.quantile(draws, [0.025, 0.975])]
    assert [int(x) / 100 for x in found.groups()] == pytest.approx(expected, abs=0.01)
    for reply in ("work? ✓ Yes (agree)", "data? ✓ Yes (fits)", "prior? ✓ No (robust)"):
        assert reply in text
    assert "Records: 60 failed." in text
    assert f"Columns not used: {COLUMN!r}" in text
    low, high = 0.2422 / 4000, 5.572 / 4000  # of a gamma with shape 2
    shown = re.search(r"in a time of 4,000 (\S+) to (\S+)", text).groups()
    assert list(map(float, shown)) == pytest.approx([low, high], rel=0.06)


def test_a_saved_result_gives_the_same_page(made, tmp_path):
    made.idata.to_netcdf(str(tmp_path / "fit.nc"), engine="h5netcdf")
    own = plt.figure()
    again = sb.report(sb.read_fit(tmp_path / "fit.nc"), tmp_path / "page.html", **made.asked)
    assert words(again) == words(made.path)
    assert plt.get_fignums() == [own.number]


@pytest.mark.parametrize(("width", "media"), [(320, "screen"), (673, "print"), (1200, "screen")])
def test_in_a_browser(made, tab, width, media):
    """673 pixels are A4 less its margins. Only on a screen may a wide table or diagram scroll."""
    assert tab.open(made.path, width, media) == [made.path.as_uri()]
    assert tab.value("document.title") == TITLE
    assert tab.value("document.querySelectorAll('script, img, iframe, a, td b').length") == 0
    text = tab.value("document.body.innerText")
    assert all(name in text for name in (SCRIPT, IMAGE, LONG, COMMON, COLUMN, UNIT))
    assert tab.value("document.documentElement.scrollWidth") <= width
    free = "main *" if media == "print" else "main :not(.wide *)"
    assert not tab.value(
        f"[...document.querySelectorAll('{free}')].filter(e => !e.closest('svg *') && "
        f"e.getBoundingClientRect().right > {width}).map(e => e.tagName)"
    )
    sizes = tab.value(
        "[...document.querySelectorAll('figure text')]"
        ".map(e => [parseFloat(getComputedStyle(e).fontSize), e.getCTM()])"
        ".map(([size, scale]) => size * Math.hypot(scale.a, scale.b))"
    )
    assert np.median(sizes) > 8


def test_the_browser_would_see_a_request(made, tab, tmp_path):
    text = made.path.read_text("utf-8").replace("<main>", "<main><img src=absent.png>")
    (page := tmp_path / "page.html").write_text(text, "utf-8")
    assert (tmp_path / "absent.png").as_uri() in tab.open(page, 800)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("demand_tests_pymc5", "works through a test is"),
        ("states_pymc6", "works through its mission is"),
        ("noisy_totals_pymc5", "There is no figure for the system's reliability"),
        ("overlap_pymc5", "It assumes constant rates"),
        ("jeffreys_pymc5", "taken to work while any of its parts does"),
        ("updated_pymc5", "updated by 2 earlier records"),
        ("common_cause_pymc6", "beta factor"),
    ],
)
def test_old_fits_of_each_kind_have_no_empty_section(name, expected, tmp_path):
    path = sb.report(sb.read_fit(FILES / f"{name}.nc"), path=tmp_path / "page.html")
    assert expected in words(path)
    assert "Do not use these figures" in words(path)  # they have a handful of draws
    found = re.findall(r"<h2>(.*?)</h2>(.*?)</section>", path.read_text("utf-8"), re.S)
    assert all(re.sub("<[^>]*>", "", body) for _, body in found)
    assert "It assumes no repair" in words(path)
    assert "To reproduce this" in dict(found)


def test_an_own_model_whose_shape_has_another_name_gets_no_reliability(tmp_path):
    saved = sb.read_fit(FILES / "weibull_pymc6.nc")
    draws = saved.idata.posterior
    content = json.loads(draws.attrs["shockbayes"]) | {"prior": "rate ~ Gamma(2, 1)"}
    draws.attrs["shockbayes"] = json.dumps(content)
    draws.attrs["shockbayes_records"] = '[{"family": "weibull", "structure": true}]'
    assert "takes the model's variable 'rate'" in words(sb.report(saved, tmp_path / "page.html"))
    draws["k"], draws["rate"] = draws["weibull_shape"], draws["rate"].drop_attrs()
    del draws["weibull_shape"]
    text = words(sb.report(saved, tmp_path / "page.html"))
    assert "There is no figure for the system's reliability" in text
    assert "ariable k " in text


def test_pass_fail_tests_from_their_file(tmp_path):
    """One part is Beta(9 + 40, 1 + 2), whose mean is 49 / 52."""
    tests = {"A": {"passed": 40, "failed": 2}}
    model = sb.models.demand_tests(sb.System("A"), sb.BetaPrior(9, 1), component_tests=tests)
    idata = sb.fit(model, random_seed=1, progressbar=False)
    idata.to_netcdf(str(tmp_path / "fit.nc"), engine="h5netcdf")
    text = words(sb.report(sb.read_fit(tmp_path / "fit.nc"), tmp_path / "page.html"))
    assert float(re.search(r"a test is (\S+)%", text)[1]) == pytest.approx(4900 / 52, abs=0.3)
    assert "Yes (agree)" in text
    assert "Component tests: passed failed A 40 2" in text


def test_event_counts_are_shown_as_read(tmp_path):
    part, counts = sb.System("pump"), pd.DataFrame({"exposure": [400, 600], "count": [3, 6]})
    model = sb.models.event_counts(part, counts, sb.GammaPrior(1, 1000))
    idata = sb.fit(model, random_seed=1, progressbar=False)
    text = words(sb.report(model, idata, tmp_path / "page.html", t=100, time_unit="hours"))
    assert "9 events in 2 populations, with an exposure of 1,000 hours in all." in text
    shown = int(re.search(r"works at 100 hours is (\d+)%", text)[1]) / 100
    assert shown == pytest.approx((2000 / 2100) ** 10, abs=0.01)


def test_refusals(made, tmp_path):
    page, other = tmp_path / "page.html", sb.models.autopsy(SYSTEM, made.records[:9], PRIOR)
    for message, arguments, options in [
        ("say where", (made.model, made.idata), {}),
        ("folder that exists", (made.idata, tmp_path / "absent/page.html"), {}),
        ("name an .html", (made.idata, tmp_path / "posterior.nc"), {}),
        ("pass a model", (SYSTEM, made.idata, page), {}),
        ("their data differ", (other, made.idata, page), {}),
        ("system of its own", (made.idata, page), {"system": sb.System("A")}),
        ("t is empty", (made.idata, page), {"t": []}),
        ("working units", (made.idata, page), {"horizon": 10}),
    ]:
        with pytest.raises(sb.InputError, match=message):
            sb.report(*arguments, **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("tones", "factor", "expected"),
    [
        ("good good good", 1, "All three"),
        ("good open good", 1, "not every question"),
        ("open good good", 1, "not every question"),
        ("good good caution", 2, "only with its prior"),
        ("good good caution", 1.2, "some other figures do not"),
        ("good bad caution", 2, "does not suit"),
        ("bad bad good", 1, "Do not use"),
    ],
)
def test_the_worst_verdict_leads(tones, factor, expected):
    names = pd.Index(["unreliability at 10", "unreliability at 110"], name="quantity")
    check = SimpleNamespace(table=pd.DataFrame({"factor": [factor, 9]}, names), tolerance=1.5)
    replies = [verdicts.Reply("", "", tone, "", check) for tone in tones.split()]
    assert (
        expected
        in verdicts.caution(SimpleNamespace(times=[10.0], fit=SimpleNamespace(run={})), *replies)[1]
    )


def test_numbers():
    values = 0, 0.012345, 999.6, 1234567, 2e7, 1.2e-5, -1e-10, 1e100, np.inf
    spelt = "0 0.0123 1,000 1,230,000 2e7 1.2e-5 -1e-10 1e100 infinite"
    assert list(map(wording.number, values)) == spelt.split()
    assert wording.percents(0.8324, 0.7295, 0.9151) == ["83%", "73%", "92%"]
    assert wording.percents(0.9876, 0.9, 0.99996) == ["98.8%", "90.0%", "99.996%"]
    assert wording.percents(0.5, 1e-9, 1) == ["50%", "nearly 0%", "100%"]


def test_a_long_table_says_what_it_leaves_out():
    shown = markup.table(["n"], [[i] for i in range(600)], "data", total=2000)
    assert shown.count("<td>") == 500
    assert "1,992 more rows" in shown
    assert "The last 1,500 are left out." in shown
