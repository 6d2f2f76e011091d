"""The columns that ``covariates=`` and ``by=`` name: under what conditions each record ran."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from shockbayes.errors import InputError, listing, raise_faults, unknown, unknown_names
from shockbayes.hazards.regression import BY, LAWS, LEVELS
from shockbayes.inputs.cells import MISSING, fold, is_figure, to_cell
from shockbayes.inputs.columns import cell_faults, raise_row_faults
from shockbayes.inputs.table import Table

Covariates = str | Iterable[str] | Mapping[str, str | None] | None
Laws = Mapping[str, str | None]
"""By column. None leaves the choice to what the column holds."""

_OURS = {"time", "status", "failed", "unknown", "count", "entry", "lower", "upper"}


@dataclass(frozen=True, eq=False)
class Conditions:
    """Row ``i`` of a table ran until ``age[i]``, under the row ``which[i]`` of `distinct`."""

    laws: dict[str, str]
    distinct: pd.DataFrame
    """Numbers, or text for levels and groups."""
    which: NDArray
    age: NDArray
    assumptions: tuple[str, ...] = ()
    """What was assumed in reading these columns, as whole sentences."""

    def repeated(self, count: NDArray) -> Self:
        """With each row so many times."""
        return replace(self, which=self.which.repeat(count), age=self.age.repeat(count))

    def table(self) -> pd.DataFrame:
        """Each row's."""
        return self.distinct.iloc[self.which].reset_index(drop=True)


def as_laws(covariates: Any, by: Any = None) -> dict[str, str | None]:
    """Check the arguments `covariates` and `by`."""
    given = () if covariates is None else covariates
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(name, str) for name in names):
        raise InputError(
            "covariates must name columns of the table, as in ['load'] or {'celsius': 'arrhenius'}."
        )
    laws = {name: given[name] if isinstance(given, Mapping) else None for name in names}
    laws = {name: None if law is None else fold(law) for name, law in laws.items()}
    chosen = (law for law in laws.values() if law is not None)
    raise_faults(unknown_names("law", chosen, [*LAWS, LEVELS]), "covariates")
    if not isinstance(by, str | None):
        raise InputError("by must name one column, such as 'plant': to use two, join them in one.")
    if by in laws:
        raise InputError(f"{by!r} is both a covariate and by=: leave out one of them.")
    return laws | ({} if by is None else {by: BY})


def without(frame: pd.DataFrame, laws: Laws | None, own: Collection[str] = ()) -> pd.DataFrame:
    """A table less the columns of its conditions, which are none of its `own`."""
    if not laws:
        return frame
    _check_columns(laws, list(map(str, frame.columns)), own, "the table")
    return frame.drop(columns=[header for header in frame.columns if str(header) in laws])


def named_in(table: Table, covariates: Any, own: Collection[str]) -> list[str]:
    """Check a reader's argument `covariates`."""
    _check_columns(names := list(as_laws(covariates)), list(table.columns), own, table.source)
    return names


def _check_columns(
    names: Collection[str], headers: list[str], own: Collection[str], source: str
) -> None:
    """Require that each is there once, and is not part of what was observed."""
    faults = [unknown("column", name, headers) for name in names if name not in headers]
    if twice := [name for name in names if headers.count(name) > 1]:
        faults.append(f"two columns are called {listing(twice)}: rename one.")
    if ours := [name for name in names if fold(name) in _OURS or name in own]:
        faults.append(
            f"{listing(ours)} is part of the records themselves, and cannot be a covariate or "
            f"by=: if it means something else, rename it."
        )
    raise_faults(faults, source)


def read_conditions(
    frame: pd.DataFrame, laws: Laws | None, rows: NDArray, age: NDArray
) -> Conditions | None:
    """Those of the records at these positions in a table, which ran until `age`."""
    if not laws:
        return None
    given = frame.iloc[rows].rename(columns=str)
    table = Table({name: given[name].array for name in laws}, given.index.tolist(), "the table")
    settled = {name: law or _default_law(table, given[name]) for name, law in laws.items()}
    columns, faults = dict[str, Any](), []
    for name, law in settled.items():
        which, cells = table.distinct(name)
        blank = np.array([fold(cell) in MISSING for cell in cells], bool)[which]
        faults += cell_faults(table, name, ~blank, "fill it in, or delete the row.")
        if law in LAWS:
            _refuse_other_degrees(name, law)
            columns[name] = x = table.numbers(name)
            good = blank | (np.isfinite(x) & (x > LAWS[law].above))
            faults += cell_faults(table, name, good, LAWS[law].need)
        else:
            columns[name] = np.array(list(map(str, cells)), object)[which]
    raise_row_faults(table, set(faults))
    each = pd.DataFrame(columns)
    which = each.groupby(list(laws)).ngroup().to_numpy()
    distinct = each.iloc[np.unique(which, return_index=True)[1]].reset_index(drop=True)
    temperatures = [name for name, law in settled.items() if law == "arrhenius"]
    assumed = [f"The temperatures under {name!r} are taken to be in °C." for name in temperatures]
    return Conditions(settled, distinct, which, age, tuple(assumed))


def _default_law(table: Table, column: pd.Series) -> str:
    """A slip among numbers must not turn them into levels."""
    if column.dtype.kind == "b" or isinstance(column.dtype, pd.CategoricalDtype):
        return LEVELS
    cells = [cell for cell in map(to_cell, table.values(str(column.name))) if cell]
    return "linear" if 2 * sum(map(is_figure, cells)) >= len(cells) else LEVELS


def _refuse_other_degrees(name: str, law: str) -> None:
    if law == "arrhenius" and re.search(r"kelvin|fahrenheit|(^|[\W_]|deg)[kf]\W*$", fold(name)):
        raise InputError(
            f"the Arrhenius law takes °C, and {name!r} seems to be in other degrees: convert it, "
            f"and give it a name such as 'celsius'."
        )
