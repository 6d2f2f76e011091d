"""Writing the command's results: all of them or none."""

import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import NDArray

from shockbayes.errors import InputError
from shockbayes.systems import System

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FILES = ("posterior.nc", "summary.csv", "rates.png", "reliability.png")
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


def figures(
    system: System, idata: Any, exact: Any, times: NDArray, unit: str | None
) -> dict[str, "Figure"]:
    """The figures by file name."""
    import matplotlib

    matplotlib.use("agg")
    from shockbayes.plots import rates, reliability

    every = list(idata.posterior["rate_name"].values)
    names = every[:_MOST_PANELS]
    draws = {name: idata.posterior["rate"].sel(rate_name=name).values.ravel() for name in names}
    panels = rates.rate_panels(draws, exact, unit)[0].figure
    if len(names) < len(every):
        panels.suptitle(f"The first {len(names)} of {len(every):,} rates")
    curve: Any = reliability(system, times, idata, time_unit=unit).figure
    return {"rates.png": panels, "reliability.png": curve}


def save(
    out: Path, idata: Any, summary: pd.DataFrame, drawn: dict[str, "Figure"]
) -> tuple[str, ...]:
    """Write everything to a scratch folder, and move it into place once it is whole."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=out) as folder:
            scratch = Path(folder)
            idata.to_netcdf(str(scratch / "posterior.nc"), engine="h5netcdf")
            summary.rename(_as_text).to_csv(scratch / "summary.csv")
            for name, figure in drawn.items():
                figure.savefig(scratch / name, dpi=150)
            for name in _FILES:
                (scratch / name).replace(out / name)
    except OSError as error:
        raise _unwritable(out, error) from None
    return _FILES


def _as_text(label: object) -> object:
    """Keep a spreadsheet from running a name as a formula."""
    return f"'{label}" if isinstance(label, str) and label.startswith(tuple("=+-@")) else label


def _unwritable(out: Path, error: OSError) -> InputError:
    return InputError(f"{out}: cannot be written ({error.strerror}): choose another --out.")
