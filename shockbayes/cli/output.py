"""Writing the command's results: all of them or none."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from shockbayes.errors import InputError

if TYPE_CHECKING:
    from shockbayes.reporting.results import Results

_FILES = ("report.html", "posterior.nc", "summary.csv", "rates.png", "reliability.png")
_MOST_PANELS = 48


def check_free(out: Path, overwrite: bool) -> None:
    """Fail now, not after sampling, if the results could not be written."""
    if not overwrite and (taken := [name for name in _FILES if (out / name).exists()]):
        raise InputError(f"{out} already holds {', '.join(taken)}: pass --overwrite to replace it.")
    existing = next(path for path in (out, *out.absolute().parents) if path.exists())
    try:
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise _unwritable(out, error) from None


def save(out: Path, results: "Results", title: str | None) -> list[str]:
    """Write everything to a scratch folder, and move it into place once it is whole."""
    import matplotlib

    matplotlib.use("agg")
    from shockbayes.reporting.page import page

    frames = {name: table.frame for name, table in results.tables.items()}
    summary, text = pd.concat(frames, names=["quantity", "of"]), page(results, title)
    try:
        out.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=out) as folder:
            scratch = Path(folder)
            (scratch / "report.html").write_text(text, "utf-8", "replace")
            results.study.idata.to_netcdf(str(scratch / "posterior.nc"), engine="h5netcdf")
            summary.rename(_as_text).to_csv(scratch / "summary.csv")
            for name, figure in _figures(results):
                figure.savefig(scratch / name, dpi=150)
            written = [name for name in _FILES if (scratch / name).exists()]
            for name in _FILES:
                if name in written:
                    (scratch / name).replace(out / name)
                else:
                    (out / name).unlink(missing_ok=True)  # it was of the fit that is replaced
    except OSError as error:
        raise _unwritable(out, error) from None
    return written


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


def _unwritable(out: Path, error: OSError) -> InputError:
    return InputError(f"{out}: cannot be written ({error.strerror}): choose another --out.")
