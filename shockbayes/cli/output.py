"""Writing the command's results: all of them or none."""

from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from shockbayes.errors import InputError
from shockbayes.inputs import writing

if TYPE_CHECKING:
    from shockbayes.reporting.results import Results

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


def save(out: Path, results: "Results", title: str | None) -> list[str]:
    """Write all the files into a folder that is `reserved`, and list them."""
    import matplotlib

    matplotlib.use("agg")
    from shockbayes import _compat
    from shockbayes.reporting.page import page

    frames = {name: table.frame for name, table in results.tables.items()}
    summary = pd.concat(frames, names=["quantity", "of"]).rename(_as_text)
    contents = {
        "report.html": page(results, title).encode("utf-8", "replace"),
        "posterior.nc": _compat.as_netcdf(results.study.idata),
        # Without the byte-order mark, Excel takes the text for a Windows code page.
        "summary.csv": summary.to_csv().encode("utf-8-sig", "replace"),
    }
    for name, figure in _figures(results):
        figure.savefig(picture := BytesIO(), format="png", dpi=150)
        contents[name] = picture.getvalue()
    _check_targets(out)
    # A figure that this fit does not have is deleted, since it was of the fit that is replaced.
    writing.write_files({out / name: contents.get(name) for name in _FILES})
    return list(contents)


def _check_targets(out: Path) -> None:
    for name, kind in _FILES.items():
        writing.check_target(out / name, kind)


def _figures(results: "Results") -> Iterator[tuple[str, Any]]:
    from shockbayes.plots import rates, reliability

    study = results.study
    every = [name for name in study.draws["rate_name"].values if name not in study.guessed]
    names = every[:_MOST_PANELS]
    draws = {name: study.draws["rate"].sel(rate_name=name).values.ravel() for name in names}
    panels = rates.rate_panels(draws, results.sampling.exact, study.time_unit)[0].figure
    if len(names) < len(every):
        panels.suptitle(f"The first {len(names)} of {len(every):,} rates")
    yield "rates.png", panels
    if study.system and not study.timeless:
        times = np.linspace(0, study.end, 200)
        curve = reliability(study.system, times, study.hazards, time_unit=study.time_unit)
        yield "reliability.png", curve.figure


def _as_text(label: object) -> object:
    """Keep a spreadsheet from running a name as a formula."""
    return f"'{label}" if isinstance(label, str) and label.startswith(tuple("=+-@")) else label
