"""Writing the command's results: all of them or none."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from shockbayes.errors import InputError
from shockbayes.inputs import writing

if TYPE_CHECKING:
    from shockbayes.reporting.results import Results
    from shockbayes.reporting.tables import Table

_FILES = {
    "report.html": writing.REPORT,
    "posterior.nc": writing.SAVED_FIT,
    "summary.csv": writing.SUMMARY,
    "rates.png": writing.FIGURE,
    "reliability.png": writing.FIGURE,
}
_MOST_PANELS = 48


@contextmanager
def reserved(out: Path, overwrite: bool) -> Iterator[None]:
    """Hold the folder for this run. Fail now, not after sampling, if it cannot take the results."""
    with writing.reserved(out):
        _check_targets(out)
        if not overwrite and (taken := [name for name in _FILES if (out / name).exists()]):
            raise InputError(
                f"{out} already holds {', '.join(taken)}: pass --overwrite to replace it."
            )
        yield


def save(
    out: Path, results: "Results", tables: Mapping[str, "Table"], title: str | None
) -> list[str]:
    """Write all the files into a folder that is `reserved`, and list them."""
    import matplotlib

    matplotlib.use("agg")
    from shockbayes import _compat
    from shockbayes.reporting.page import page
    from shockbayes.reporting.tables import by_level

    prob = results.study.question.prob
    frames = {name: by_level(table.frame, prob) for name, table in tables.items()}
    summary = pd.concat(frames, names=["quantity", "of"]).rename(_as_text)
    contents = {
        "report.html": page(results, title).encode("utf-8", "replace"),
        "posterior.nc": _compat.as_netcdf(results.study.fit.idata),
        # Without the byte-order mark, Excel takes the text for a Windows code page.
        "summary.csv": summary.to_csv().encode("utf-8-sig", "replace"),
    }
    for name, figure in _figures(results, every_rate="rate" in tables):
        figure.savefig(picture := BytesIO(), format="png", dpi=150)
        contents[name] = picture.getvalue()
    _check_targets(out)
    # A figure that this fit does not have is deleted, since it was of the fit that is replaced.
    writing.write_files({out / name: contents.get(name) for name in _FILES})
    return list(contents)


def _check_targets(out: Path) -> None:
    for name, kind in _FILES.items():
        writing.check_target(out / name, kind)


def _figures(results: "Results", *, every_rate: bool) -> Iterator[tuple[str, Any]]:
    """Unless `every_rate` is wanted, those that are only one over a scale are not drawn."""
    from shockbayes.plots.rates import rate_panels
    from shockbayes.reporting.figures import Plots

    study = results.study
    constant = [name for name, family in study.families.items() if not family.has_shape]
    every = [n for n in (study.families if every_rate else constant) if n not in study.guessed]
    if names := every[:_MOST_PANELS]:
        rate = study.fit.variables["rate"]
        draws = {name: rate.sel(rate_name=name).values.ravel() for name in names}
        panels = rate_panels(draws, results.checker.sampling.exact, study.time_unit)[0].figure
        if len(names) < len(every):
            panels.suptitle(f"The first {len(names)} of {len(every):,} rates")
        yield "rates.png", panels
    if not study.why_no_curve:
        yield "reliability.png", Plots(results).reliability().figure


def _as_text(label: object) -> object:
    """Keep a spreadsheet from running a name as a formula."""
    return f"'{label}" if isinstance(label, str) and label.startswith(tuple("=+-@")) else label
